"""SVCs, STATCOMs, converters and batteries that are made in code, and every kind's limits."""

from dataclasses import replace

import numpy as np
import pytest
from controlled import line
from files_support import DATA
from networks import adding

import rpd
from rpd import Branch, Bus, Load, Shunt, Unit
from rpd.market.devices.switchgear import Devices
from rpd.market.follower.dispatch import Dispatch
from rpd.market.security import scan
from rpd.market.security.aftermath import aftermath, listed_outages
from rpd.market.security.limits import OutageLimits
from rpd.market.security.sensitivity import Sensitivities, coordinates
from rpd.method import Method
from rpd_numba.bordered import empty_border
from rpd_numba.outages import after_outages
from rpd_numba.settling import room_for_damage

RANGE = {"q_min_mvar": -60, "q_max_mvar": 60}
SMALL = {"q_min_mvar": -10, "q_max_mvar": 10}


def ring(*sources):
    """Two plants and two towns. The sources stand at c and d."""
    box = {"q_min_mvar": -150, "q_max_mvar": 200, "p_min_mw": 0, "p_max_mw": 400}
    lines = zip(["ac", "bd", "cd", "ab", "ad"], [0.08, 0.1, 0.06, 0.1, 0.25], strict=True)
    return rpd.Case(
        buses=[Bus(it, reference=it == "a", v_min_pu=0.9, v_max_pu=1.06) for it in "abcd"],
        branches=[line(*ends, x_pu) for ends, x_pu in lines],
        loads=[Load("C", "c", p_mw=130, q_mvar=60), Load("D", "d", p_mw=80, q_mvar=30)],
        units=[
            Unit("A", "a", p_mw=110, v_set_pu=1.0, **box),
            Unit("B", "b", p_mw=100, v_set_pu=1.03, **box),
            *sources,
        ],
    )


def svc(**fields):
    return Unit("S", "c", **{"kind": "svc", "v_set_pu": 0.99} | RANGE | fields)


def link(**fields):
    both = {"kind": "converter", "rating_mva": 200, "mw_per_deg": 8} | fields
    return (
        Unit("in", "b", other_end="out", p_in_phase_mw=-10, **both),
        Unit("out", "c", other_end="in", p_in_phase_mw=10, v_set_pu=0.98, **both),
    )


CASES = {
    "svc": ring(svc()),
    "svc at its limit": ring(svc(**SMALL)),
    "statcom at its limit": ring(svc(kind="statcom", **SMALL)),
    "slope": ring(svc(slope_pu_per_mvar=5e-4)),
    "slope at its limit": ring(svc(slope_pu_per_mvar=5e-4, **SMALL)),
    "remote slope": ring(svc(slope_pu_per_mvar=1e-3, regulated_bus="d", target_pu=1.0)),
    "standby": ring(svc(v_set_pu=None, standby_pu=(0.92, 0.94, 0.97, 0.975))),
    "battery": ring(Unit("S", "c", kind="battery", p_mw=-20, rating_mva=40, v_set_pu=0.99)),
    "link": ring(*link()),
    "link at its limit": ring(*link(p_min_mw=-20, p_max_mw=20)),
    "pilot": ring().with_unit(["A", "B"], regulated_bus="c", target_pu=0.96, q_sharing="range"),
}
EACH = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("svc at its limit", lambda v: 10 * v**2),
        ("statcom at its limit", lambda v: 10 * v),
        ("slope at its limit", lambda v: 10 * v**2),
        ("battery", lambda v: (40**2 - 20**2) ** 0.5),
        ("slope", lambda v: (0.99 - v) / 5e-4),
    ],
)
def test_each_kind_has_its_own_range_and_slope(name, most):
    source = rpd.power_flow(CASES[name], q_limits=True).units.loc["S"]
    assert source.vm_pu < 0.985
    assert source.q_mvar == pytest.approx(most(source.vm_pu), abs=1e-5)


@EACH
@pytest.mark.parametrize("settings", [{}, {"paper": True}, {"secure": False, "devices": True}])
def test_the_applied_case_gives_what_is_promised(case, settings):
    own = [it for it in case.units if not it.is_plant]
    if "devices" in settings and all(it.standby_pu for it in own):
        return
    result = rpd.predispatch(case, price=0.02, **settings)
    new = result.apply(case)
    flow = rpd.power_flow(new, q_limits=True)
    assert flow.buses.vm_pu.tolist() == pytest.approx(result.buses.vm_pu.tolist(), abs=1e-6)
    assert result.losses_mw == pytest.approx(result.branches.losses_mw.sum(), abs=1e-6)
    assert result.losses_mw < result.own_losses_mw - 1e-3
    assert not result.setpoints.payment[[it.name for it in own]].any()
    if "devices" not in settings:
        targets = [[(it.v_set_pu, it.target_pu) for it in c.units[2:]] for c in (case, new)]
        assert targets[0] == targets[1]


def test_the_tsos_own_get_new_targets_with_devices_and_an_owned_one_sells():
    case, settings = CASES["svc"], {"secure": False, "price": 0.01}
    kept, moved = (rpd.predispatch(case, devices=it, **settings) for it in (False, True))
    sold = rpd.predispatch(case.with_unit("S", owner="Statics"), **settings)
    sloped = rpd.predispatch(CASES["slope"], **settings)
    for result, limit in ((kept, "held voltage max"), (sloped, "held target max")):
        assert result.binding.set_index("limit").shadow_price[limit] > 100
    for result in (moved, sold):
        assert result.instructions.target_pu["S"] > 1.02
        assert result.losses_mw < kept.losses_mw - 0.1
    assert moved.setpoints.payment["S"] == 0 < sold.setpoints.payment["S"]


@pytest.mark.parametrize("case", [*CASES.values(), ring(*link(rating_mva=90))])
def test_the_kernel_and_newton_agree_after_each_outage(case):
    dispatch = Method(rpd.Settings(secure=False, price=0.02)).deal(case).dispatch
    intact = dispatch.operated_flow.solve(dispatch.start.state)
    assert intact.state.q == pytest.approx(dispatch.state.q, abs=1e-5)
    outages, n = listed_outages(dispatch.grid, rpd.Settings()), len(case.buses)
    arrays, lost = scan._kernel_arrays(dispatch), np.arange(len(case.branches))
    values, found = np.empty((len(lost), n + len(lost))), np.zeros((len(lost), 3))
    after_outages(*arrays, empty_border(n), room_for_damage(*arrays), lost, values, found)
    assert found[:, 0].sum() >= 3
    for k in np.flatnonzero(found[:, 0]):
        full = aftermath(dispatch, outages[k])
        if np.isnan(full.solved.problem.v_set[dispatch.grid.fleet.regulators.on_standby]).all():
            assert values[k] == pytest.approx(full.values, abs=1e-5)


def test_the_kernel_settles_on_no_solution_past_a_collapse():
    """With its reference unit lost, this grid has one with every regulator at its Q min."""
    start = Method(rpd.Settings()).start(rpd.load_case(DATA / "defaults" / "pinned.m"))
    dispatch = Dispatch(start, start.grid, start.state)
    outages, limits = (
        listed_outages(start.grid, rpd.Settings()),
        OutageLimits.of(start.grid, rpd.Settings()),
    )
    keys, scanner = (
        np.arange(len(outages) * len(limits)),
        scan.Scanner(outages, limits, lambda: None),
    )
    scanned = scanner.scan(dispatch, np.arange(len(outages)), also=keys)
    for outage, excess in zip(outages, scanned.excess.reshape(len(outages), -1), strict=True):
        full = limits.excess(aftermath(dispatch, outage).values, keys[: len(limits)])
        assert excess[np.isfinite(full)] == pytest.approx(full[np.isfinite(full)], abs=1e-5)


def test_an_outage_wakes_a_unit_from_standby_and_a_link_trips_as_a_whole():
    start = Method(rpd.Settings()).start(CASES["standby"])
    outages = listed_outages(start.grid, rpd.Settings(outages=["a-d", "b-d"]))
    limits = OutageLimits.of(start.grid, rpd.Settings())
    dispatch, at_c = Dispatch(start, start.grid, start.state), np.array([2])
    scanned = scan.Scanner(outages, limits, lambda: None).scan(dispatch, np.arange(2), also=at_c)
    # Without the line b-d, the voltage passes the threshold of 0.92.
    assert rpd.power_flow(ring().with_branch("b-d", in_service=False)).buses.vm_pu["c"] < 0.92
    assert scanned.excess_at(at_c) == pytest.approx(0.9 - 0.94)
    start = Method(rpd.Settings()).start(CASES["link"])
    assert listed_outages(start.grid, rpd.Settings(outages=["in"]))[0].lost == (7, 8)


@EACH
@pytest.mark.parametrize("few_slopes", [-1, 60])
def test_sensitivities_match_differences(case, few_slopes, monkeypatch):
    monkeypatch.setattr("rpd.market.security.sensitivity._FEW_SLOPES", few_slopes)
    start = Method(rpd.Settings()).start(case)
    flow, devices = Dispatch(start, start.grid, start.state).operated_flow, Devices.of(start.grid)
    is_told = start.grid.fleet.is_plant * np.where(flow.watched == flow.watched[0], 1.0, -2.0)

    def moved(change, outage):
        state = replace(flow, v_set=flow.v_set + change * is_told).solve(start.state).state
        before = Dispatch(start, start.grid, state)
        return before, aftermath(before, outage)

    for outage in listed_outages(start.grid, rpd.Settings())[1:5]:
        (before, after), (up, above), (down, below) = (moved(it, outage) for it in (0, 1e-4, -1e-4))
        change = coordinates(up.state, up.devices) - coordinates(down.state, down.devices)
        for value in (2, 3, 4):
            slopes = Sensitivities(before, after.solved, devices).of(value, negligible=1e-12)
            difference = above.values[value] - below.values[value]
            assert slopes @ change == pytest.approx(difference, rel=2e-3, abs=1e-7)


def with_a_town(target_pu):
    tap = {"ratio_min": 0.9, "ratio_max": 1.1, "tap_positions": 21}
    band = {"regulated_bus": "e", "target_pu": target_pu, "band_pu": 0.02}
    return adding(
        CASES["svc at its limit"],
        buses=[Bus("e")],
        branches=[Branch("T", "d", "e", r_pu=0.005, x_pu=0.1, **tap, **band)],
        loads=[Load("E", "e", p_mw=20, q_mvar=10)],
        shunts=[Shunt("K", "d", steps_mvar=(-10, 0, 10, 20), **band | {"regulated_bus": "d"})],
    )


def test_taps_and_shunts_settle_and_no_target_changes_if_nothing_is_bought():
    case = with_a_town(1.0)
    flow = rpd.power_flow(case, q_limits=True)
    assert abs(flow.buses.vm_pu["e"] - 1) <= 0.01
    assert rpd.power_flow(case, settle=False).buses.vm_pu["e"] < 0.98
    result = rpd.predispatch(case, price=50)
    told, new = result.instructions, result.apply(case)
    assert result.losses_mw == pytest.approx(flow.losses_mw, abs=1e-8)
    assert told.target_pu.tolist() == told.target0_pu.tolist()
    assert (new.branches[-1].target_pu, new.shunts[0].target_pu) == (1, 1)
    assert [it.v_set_pu for it in new.units] == [it.v_set_pu for it in case.units]
    again = rpd.power_flow(new, q_limits=True, settle=False)
    assert again.losses_mw == pytest.approx(flow.losses_mw, abs=1e-8)


@pytest.mark.parametrize("case", [with_a_town(1.0), CASES["slope"], CASES["link"]])
def test_the_outturn_of_the_planned_conditions_is_the_plan(case):
    result = rpd.predispatch(case, secure=False, price=0.02)
    period = result.outturn(case, case).periods.iloc[0]
    assert period.own_losses_mw == pytest.approx(result.own_losses_mw, abs=1e-5)
    assert period.losses_mw == pytest.approx(result.losses_mw, abs=1e-5)


def test_the_tsos_own_are_on_its_sheet_and_in_the_report(tmp_path):
    result = rpd.predispatch(CASES["svc"], secure=False, price=0.02)
    assert len(sheets := result.write_sheets(tmp_path)) == 3
    assert [it.stem for it in sheets if "\nS," in it.read_text("utf-8")] == ["TSO devices"]
    result.report(tmp_path / "report.html")
    assert result.setpoints.kind["S"] == "svc"


def test_a_target_stays_in_its_allowed_range():
    case = ring().with_unit("A", target_min_pu=0.99, target_max_pu=1.02)
    assert rpd.predispatch(case, secure=False).instructions.target_pu["A"] == pytest.approx(1.02)


def test_a_schedule_counts_a_converter_as_a_load_that_does_not_scale(tmp_path):
    case = ring(Unit("S", "c", kind="converter", p_mw=30, v_set_pu=0.99))
    (tmp_path / "day.csv").write_text("time,load:S,generation:total\n2025-01-01 00:00,-50,170\n")
    day = rpd.run_day(case, tmp_path / "day.csv", workers=1, price=50)
    p_mw = day.result(day.labels[0]).setpoints.p_scheduled_mw
    assert (p_mw["S"], p_mw["B"]) == pytest.approx((50, 170 * 100 / 210))


@pytest.mark.parametrize(
    "fields",
    [
        {"kind": "round-rotor", "rating_mva": 400, "q_max_mvar": 20},
        {"kind": "round-rotor", "rating_mva": 400, "q_curve": [(0, -50, 20), (400, -50, 20)]},
        {"kind": "wind", "q_max_mvar": 20},
        {"kind": "wind", "rating_mva": (100**2 + 20**2) ** 0.5},
        {"rating_mva": (100**2 + 20**2) ** 0.5, "droop_pct": 0},
    ],
)
def test_every_limit_that_is_given_holds(fields):
    case = ring().with_unit("B", **{"q_max_mvar": 200} | fields)
    assert rpd.power_flow(ring()).units.q_mvar["B"] > 40
    assert rpd.power_flow(case, q_limits=True).units.q_mvar["B"] == pytest.approx(20)
    assert rpd.predispatch(case, secure=False).setpoints.q_mvar["B"] <= 20 + 1e-3


@pytest.mark.parametrize("paper", [False, True])
def test_a_machine_base_limits_the_applied_case_only_if_it_limits_the_run(paper):
    case = ring().with_unit("B", mbase_mva=(100**2 + 20**2) ** 0.5, droop_pct=0)
    result = rpd.predispatch(case, mbase_as_rating=True, paper=paper, secure=False, price=0)
    q_mvar = result.setpoints.q_mvar["B"]
    assert (q_mvar > 20.001) == paper
    flow = rpd.power_flow(result.apply(case), q_limits=True)
    assert flow.units.q_mvar["B"] == pytest.approx(q_mvar, abs=1e-3)


@pytest.mark.parametrize("paper", [False, True])
def test_a_condenser_absorbs_as_a_round_rotor(paper):
    case = adding(
        ring(Unit("K", "d", p_min_mw=0, p_max_mw=0, v_set_pu=1.0, **RANGE)),
        shunts=[Shunt("cable", "d", b_mvar=130)],
    )
    result = rpd.predispatch(case, round_rotor=True, paper=paper, secure=False, price=0)
    assert result.setpoints.q_mvar["K"] < -30


@EACH
@pytest.mark.parametrize("suffix", [".json", ".m", ".raw"])
def test_a_conversion_has_the_answers_flow(case, suffix, tmp_path):
    result = rpd.predispatch(case, secure=False, price=0.02)
    rpd.save_case(new := result.apply(case), tmp_path / f"new{suffix}")
    again = rpd.load_case(tmp_path / f"new{suffix}")
    assert suffix != ".json" or again.units == new.units
    flow = rpd.power_flow(again, q_limits=True)
    assert flow.losses_mw == pytest.approx(result.losses_mw, abs=1e-4)
