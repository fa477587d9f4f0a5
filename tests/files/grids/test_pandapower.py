import copy
import json

import pytest
from files_support import losses, named, pandapower_losses, refusal

import rpd
from rpd.files.grids.save import update_pandapower

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture(scope="module")
def template():
    net = pp.create_empty_network(sn_mva=10)
    high, far, low, spare = (pp.create_bus(net, kv) for kv in (110, 110, 20, 110))
    net.bus.loc[spare, "in_service"] = False
    pp.create_ext_grid(net, high, vm_pu=1.02, name="Grid")
    pp.create_gen(net, far, p_mw=20, vm_pu=1.01, scaling=0.5, name="Foss")
    pp.create_sgen(net, low, p_mw=3, q_mvar=1, name="Sol")
    pp.create_load(net, low, p_mw=25, q_mvar=8, name="Town")
    pp.create_motor(net, low, pn_mech_mw=1, cos_phi=0.85, efficiency_percent=95)
    pp.create_storage(net, low, p_mw=1, max_e_mwh=5)
    pp.create_shunt(net, low, q_mvar=-2, vn_kv=21, step=1, max_step=3, name="Bank")
    pp.create_dcline(net, high, far, 5, 1, 0.1, 1.02, 1.01)
    for end in (far, spare):
        pp.create_line(net, high, end, 40, "149-AL1/24-ST1A 110.0")
    for side in ("hv", "lv"):
        index = pp.create_transformer(net, far, low, "25 MVA 110/20 kV", name=side)
        net.trafo.loc[index, "tap_side"] = side
    return net


@pytest.fixture
def net(template):
    return copy.deepcopy(template)


@pytest.mark.parametrize(
    "name", ["example_multivoltage", "create_cigre_network_mv", "case89pegase"]
)
def test_a_net_gives_pandapowers_losses(name):
    net = getattr(networks, name)()
    assert losses(rpd.load_case(net)) == pytest.approx(pandapower_losses(net), abs=1e-5)


def test_a_file_gives_what_the_net_gives(net, tmp_path):
    pp.to_json(net, str(tmp_path / "mine.json"))
    case = rpd.load_case(tmp_path / "mine.json")
    assert net.res_bus.empty
    assert losses(case) == pytest.approx(pandapower_losses(net), abs=1e-6)
    assert list(named(case.units)) == ["Grid", "Foss", "Sol"]
    assert case.shunts[0].steps_mvar == pytest.approx([2 * k * (20 / 21) ** 2 for k in range(4)])


def test_objects_in_a_file_are_not_built(net, tmp_path):
    document = json.loads(pp.to_json(net))
    document["_object"]["extra"] = {"_module": "not_installed", "_class": "Thing", "_object": "{}"}
    (tmp_path / "mine.json").write_text(json.dumps(document))
    assert len(rpd.load_case(tmp_path / "mine.json").units) == 3


def test_set_points_go_back_into_a_copy(net):
    case = rpd.load_case(net)
    for name, steps in (("hv", 7), ("lv", 10)):
        changer = named(case.branches)[name]
        step = (changer.ratio_max - changer.ratio_min) / (changer.tap_positions - 1)
        case = case.with_branch(name, ratio=changer.ratio_min + steps * step)
    case = case.with_unit("Foss", p_mw=14, v_set_pu=1.03).with_unit("Sol", q_mvar=-1)
    case = case.with_shunt("Bank", b_mvar=case.shunts[0].steps_mvar[3]).with_load("Town", p_mw=28)
    for bus, vm_pu in rpd.power_flow(case).buses.vm_pu.items():
        case = case.with_bus(bus, vm_pu=vm_pu)
    updated = update_pandapower(net, case)
    assert updated.trafo.tap_pos.tolist() == [-2, 1]
    assert (updated.shunt.step[0], updated.gen.p_mw[0], net.gen.p_mw[0]) == (3, 28, 20)
    assert pandapower_losses(updated) == pytest.approx(losses(case), abs=1e-3)


def test_another_nets_case_is_refused(net):
    with pytest.raises(rpd.InputError, match="pass the net that the case was loaded from"):
        update_pandapower(net, rpd.load_case("nordic44"))


def test_faults_are_named(net):
    net.load.loc[0, "p_mw"] = float("nan")
    assert "load 'Town': p_mw is nan" in str(refusal(net))
    net.load.loc[0, "bus"] = 9
    pp.create_asymmetric_load(net, 2, p_a_mw=1)
    places = [problem.split(" is ")[0] for problem in refusal(net).problems]
    assert places == ["asymmetric_load 0", "load 0: bus 9"]
