"""The loading margin, and the power flow past it."""

import numpy as np
import pytest
from networks import published, solved, triangle

import rpd


def loaded(case, factor):
    loads = case.table("loads")
    loads.loc[loads.scalable, ["p_mw", "q_mvar"]] *= factor
    return case.with_table("loads", loads)


def has_flow(case, factor, slack="distributed"):
    try:
        return bool(rpd.power_flow(loaded(case, factor), slack=slack, q_limits=True))
    except rpd.SolveError:
        return False


def bisected_pct(solves, high=2.0):
    low = 1.0
    assert solves(low)
    while high - low > 1e-4:
        middle = (low + high) / 2
        low, high = (middle, high) if solves(middle) else (low, middle)
    return 100 * (low - 1)


def test_the_papers_purchase_widens_the_margin_and_a_bisection_agrees():
    result = solved("nordic44", loading_margin=True)
    numbers = result.studies["loading_margin"].numbers
    assert numbers == pytest.approx({"before_pct": 2.15, "after_pct": 3.26}, abs=0.02)
    applied = result.apply(published("nordic44"))
    found = bisected_pct(lambda factor: has_flow(applied, factor))
    assert found == pytest.approx(numbers["after_pct"], abs=0.02)


@pytest.mark.parametrize("slack", ["single", "distributed"])
@pytest.mark.parametrize("name", ["nordic44", "case14", "case39"])
def test_the_power_flow_fails_at_every_load_past_the_collapse(name, slack):
    case = solved(name).apply(published(name))
    solves = [has_flow(case, factor, slack) for factor in np.arange(1, 2.6, 0.25)]
    assert (solves[0], solves[-1]) == (True, False)
    assert solves == sorted(solves, reverse=True)


def powsybl_margin_pct(path):
    powsybl = pytest.importorskip("pypowsybl")
    network, flow = powsybl.network.load(path), powsybl.loadflow
    loads = network.get_loads()[["p0", "q0"]]
    schedule = network.get_generators()[["target_p"]].query("target_p > 0")
    parameters = flow.Parameters(
        use_reactive_limits=True,
        distributed_slack=True,
        balance_type=flow.BalanceType.PROPORTIONAL_TO_GENERATION_P_MAX,
        voltage_init_mode=flow.VoltageInitMode.DC_VALUES,
        provider_parameters={"slackBusPMaxMismatch": "0.001", "maxOuterLoopIterations": "100"},
    )

    def solves(factor):
        network.update_loads(loads * factor)
        network.update_generators(schedule + (factor - 1) * loads.p0.sum() / len(schedule))
        if flow.run_ac(network, parameters)[0].status != flow.ComponentStatus.CONVERGED:
            return False
        # It also accepts points past the collapse, where a unit at Q max is above its target.
        units = network.get_generators()
        is_above = network.get_buses().v_mag[units.bus_id].to_numpy() > 1.00001 * units.target_v
        return not (is_above & (-units.q > units.max_q - 0.01)).any()

    return bisected_pct(solves, high=2.5)


@pytest.mark.parametrize("name", ["case39", "case118"])
def test_powsybl_finds_the_same_margins_with_its_reactive_limits_on(name, tmp_path):
    # Both programs then share the growth equally among the units that produce.
    case = published(name)
    case = case.with_unit(case.table("units").index, p_min_mw=-4000.0, p_max_mw=4000.0)
    case = case.with_bus(case.table("buses").index, v_min_pu=0.94, v_max_pu=1.07)
    result = rpd.predispatch(case, price=0.05, secure=False, loading_margin=True)
    theirs = {}
    for key, at in (("before_pct", case), ("after_pct", result.apply(case))):
        rpd.save_case(at, path := tmp_path / f"{key}.raw")
        theirs[key] = powsybl_margin_pct(path)
    assert abs(theirs["after_pct"] - theirs["before_pct"]) > 0.5
    assert result.studies["loading_margin"].numbers == pytest.approx(theirs, abs=0.05)


def test_the_margin_is_stored_and_printed(tmp_path):
    result = rpd.predispatch(triangle(), loading_margin=True)
    result.save(tmp_path)
    assert rpd.Result.load(tmp_path) == result
    assert "before the voltage collapses" in " ".join(str(result).split())
    result.report(tmp_path / "report.html")
    assert "before the voltage collapses" in (tmp_path / "report.html").read_text("utf-8")


def test_loads_that_do_not_scale_have_no_margin():
    case = triangle().with_load(["homes", "mill"], scalable=False)
    study = rpd.predispatch(case, loading_margin=True).studies["loading_margin"]
    assert study.numbers == {}
    assert study.summary == "There is no loading margin: no load is scalable."
