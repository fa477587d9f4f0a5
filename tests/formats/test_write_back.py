"""Other programs' power flows at our set points give our losses."""

import pytest
from files_support import DATA, pandapower_losses, plain_ppc, pypower_losses
from hypothesis import given
from networks import cases, published, solved, triangle
from numpy.testing import assert_allclose

import rpd

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::FutureWarning", "ignore:::pandapower.pypower.pfsoln"
)
MW = 0.01


@pytest.mark.parametrize(
    "name",
    ["nordic44", "nordic44-wind", "case30", "case57", "case118", "case300", "case_ACTIVSg500"],
)
def test_a_written_matpower_file_gives_our_losses(tmp_path, name):
    from_ppc = pytest.importorskip("pandapower.converter.pypower").from_ppc
    result, path = solved(name), tmp_path / "new.m"
    rpd.save_case(result.apply(published(name)), path)
    assert result.base_losses_mw - result.losses_mw > 5 * MW
    assert pypower_losses(plain_ppc(path)) == pytest.approx(result.losses_mw, abs=MW)
    assert pandapower_losses(from_ppc(plain_ppc(path))) == pytest.approx(result.losses_mw, abs=MW)


@given(case=cases())
def test_pypower_gives_our_losses_on_any_network(tmp_path_factory, case):
    case = case.with_unit("unit 1", participates=len(case.units) == 2)
    result, path = rpd.predispatch(case, paper=True), tmp_path_factory.getbasetemp() / "random.m"
    rpd.save_case(result.apply(case), path)
    assert pypower_losses(plain_ppc(path), shunts=True) == pytest.approx(result.losses_mw, abs=1e-4)


@pytest.mark.parametrize("suffix", [".json", ".m", ".raw"])
def test_every_format_carries_the_set_points(tmp_path, suffix):
    case = rpd.load_case(DATA / "fjord.raw")
    result = rpd.predispatch(case, paper=True)
    notes = rpd.save_case(result.apply(case), tmp_path / f"new{suffix}")
    flow = rpd.power_flow(rpd.load_case(tmp_path / f"new{suffix}"))
    assert flow.units.p_mw.sum() == pytest.approx(result.setpoints.p_mw.sum(), abs=1e-4)
    assert any("now counts as load" in it for it in notes) == (suffix != ".json")
    assert abs(rpd.power_flow(case).losses_mw - result.losses_mw) > MW


@pytest.mark.parametrize("name", ["case14", "case24_ieee_rts", "case39", "case118"])
def test_an_updated_pandapower_net_gives_our_losses(name):
    net = getattr(pytest.importorskip("pandapower.networks"), name)()
    before, case = pandapower_losses(net), rpd.load_case(net)
    result = rpd.predispatch(case, paper=True)
    updated = rpd.update_pandapower(net, result.apply(case))
    assert pandapower_losses(updated) == pytest.approx(result.losses_mw, abs=MW)
    assert pandapower_losses(net) == pytest.approx(before)
    assert abs(before - result.losses_mw) > MW


@pytest.mark.parametrize("slack", ["single", "distributed"])
def test_the_applied_case_runs_at_the_results_own_point(slack):
    result = solved("nordic44-wind")
    flow = rpd.power_flow(result.apply(published("nordic44-wind")), slack=slack)
    assert_allclose(flow.buses.vm_pu, result.buses.vm_pu, atol=1e-7)
    assert_allclose(flow.units.p_mw, result.setpoints.p_mw, atol=1e-3)
    by_bus = [table.groupby("bus").q_mvar.sum() for table in (flow.units, result.setpoints)]
    assert_allclose(*by_bus, atol=1e-3)


def test_a_result_is_not_applied_to_another_case():
    with pytest.raises(rpd.InputError, match=r"triangle has no units .* the case that was solved"):
        solved("case14").apply(triangle())
