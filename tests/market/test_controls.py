"""Set points in a grid with remote control, curves, borders and units that sell nothing."""

import numpy as np
import pytest
from controlled import hub, line, upstream
from day_support import CASE
from networks import ENGINES, adding, feeder, triangle

import rpd
from rpd import Bus, Load, Unit

STARTS = ("allocate", "case")
CURVE = ((0, -100, 200), (60, -80, 60), (120, -20, 10), (200, -20, 8))


def assert_delivers(case, result):
    flow = rpd.power_flow(result.apply(case), q_limits=True)
    assert flow.losses_mw == pytest.approx(result.losses_mw, abs=1e-5)
    assert flow.buses.vm_pu.tolist() == pytest.approx(result.buses.vm_pu.tolist(), abs=1e-6)


@pytest.mark.parametrize("start", STARTS)
def test_targets_and_shares_move_with_the_answer(start):
    result = rpd.predispatch(hub(), paper=True, start=start)
    _, far, near = result.apply(hub()).units
    assert far.target_pu == near.target_pu == result.buses.vm_pu["hub"] > 0.98
    assert far.q_share_pct / near.q_share_pct == pytest.approx(far.q_mvar / near.q_mvar)
    assert result.own_losses_mw == pytest.approx(rpd.power_flow(hub()).losses_mw)
    assert_delivers(hub(), result)


def test_a_unit_that_opposes_its_group_holds_its_q():
    case = adding(hub(), shunts=[rpd.Shunt("bank", "far", b_mvar=50)])
    result = rpd.predispatch(case, paper=True, price=0)
    _, far, near = result.apply(case).units
    assert (far.q_mvar < 0 < near.q_mvar, far.v_set_pu, far.target_pu) == (True, None, None)
    assert_delivers(case, result)


def test_the_target_of_a_flow_moves():
    control = {"regulated_bus": "hub", "regulated_branch": "near-hub", "target_mvar": -12.0}
    case = hub().with_unit("near", v_set_pu=None, **control)
    result = rpd.predispatch(case, paper=True, start="case")
    assert result.apply(case).units[2].target_mvar == result.branches.q_to_mvar["near-hub"] < -20
    assert_delivers(case, result)


def test_outages_keep_the_remote_target_and_survive_losing_it():
    case = hub().with_bus("hub", v_min_pu=0.99).with_unit("far", q_max_mvar=900)
    result = rpd.predispatch(
        case.with_bus(["far", "near"], v_max_pu=1.06), paper=True, outages=True
    )
    table = result.studies["outages"].table.set_index("outage")
    # With `near` gone, `far` holds the hub alone, and its own voltage rises for that.
    flow = rpd.power_flow(
        result.apply(case).with_unit("near", in_service=False), slack="distributed"
    )
    assert "no power flow" not in set(table.after)
    row = table[table.kind == "unit"].loc["near"]
    assert (row.element, row.value_after) == (
        "far",
        pytest.approx(flow.buses.vm_pu["far"], abs=2e-3),
    )


def test_secure_holds_under_remote_control():
    assert (
        rpd.predispatch(hub(), paper=True, start="case", outages=True)
        .studies["outages"]
        .numbers["worse"]
    )
    result = rpd.predispatch(hub(), paper=True, start="case", secure=True)
    assert result.savings > 0
    assert not result.studies["outages"].numbers["worse"]
    assert_delivers(hub(), result)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("p_mw", [30, 58, 62, 110])
def test_a_unit_ends_on_its_curve_at_its_own_p(engine, p_mw):
    case = hub().with_unit("near", q_curve=np.array(CURVE) * [1, 1, 0.5], p_mw=p_mw)
    result = rpd.predispatch(case, paper=True, price=0, engine=engine, reserve_mvar=1)
    near, (p, _, high) = result.setpoints.loc["near"], np.transpose(CURVE)
    assert near.p_mw != near.p0_mw
    assert near.q_mvar == pytest.approx(np.interp(near.p_mw, p, high / 2), abs=1e-4)
    assert result.binding.set_index(["element", "limit"]).shadow_price["near", "Q max"] > 0
    assert "q_curve is not covered" in result.search["proof"]


def test_the_quick_outage_scan_follows_a_curve(monkeypatch):
    case = triangle().with_unit("local", kind="box", q_curve=CURVE).with_bus("city", v_min_pu=1.07)
    quick = rpd.predispatch(case, paper=True, outages=True).studies["outages"].table
    monkeypatch.setattr("rpd.market.security.scan._kernel_arrays", lambda _: None)
    full = rpd.predispatch(case, paper=True, outages=True).studies["outages"].table
    assert quick.value_after.notna().any()
    assert quick.value_after.tolist() == pytest.approx(full.value_after.tolist(), nan_ok=True)


def with_border():
    tie = {"buses": [Bus("abroad", border=True)], "branches": [line("east", "abroad", 0.02)]}
    return adding(triangle(), loads=[Load("export", "abroad", p_mw=20, scalable=False)], **tie)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("band", [0, 0.002, 0.01])
def test_a_border_keeps_its_voltage(engine, start, band):
    own = rpd.power_flow(with_border()).buses.vm_pu["abroad"]
    result = rpd.predispatch(
        with_border(), paper=True, start=start, engine=engine, border_band_pu=band
    )
    assert result.buses.vm_pu["abroad"] == pytest.approx(own + band, abs=1e-5)
    assert_delivers(with_border(), result)


def test_binding_shows_what_a_border_costs():
    near, far, free = (
        rpd.predispatch(with_border(), paper=True, start="case", price=0.01, border_band_pu=band)
        for band in (0.002, 0.0021, 0.5)
    )
    row = near.binding.set_index("limit").loc["border voltage max"]
    assert row.shadow_price == pytest.approx((far.savings - near.savings) / 1e-4, rel=0.01)
    assert (row.element, free.savings > 2 * near.savings) == ("abroad", True)


def test_a_border_outside_its_limits_stays_there_and_that_is_said():
    result = rpd.predispatch(with_border().with_bus("abroad", v_max_pu=1.0), paper=True)
    assert [(it["element"], it["limit"]) for it in result.relaxed_limits] == [
        ("abroad", "voltage max")
    ]
    assert result.buses.vm_pu["abroad"] > 1.01


@pytest.mark.parametrize("start", STARTS)
def test_an_upstream_grid_keeps_its_voltage_and_sells_nothing(start):
    result = rpd.predispatch(upstream(), paper=True, start=start, price=0.001)
    points = result.setpoints
    best = rpd.power_flow(upstream().with_unit("park", q_mvar=15))
    assert result.losses_mw == pytest.approx(best.losses_mw, abs=1e-6)
    assert (points.v_set_pu["neighbour"], points.payment["neighbour"]) == (1, 0)
    assert result.delta_q_mvar == pytest.approx(abs(points.delta_q_mvar["park"]))
    assert result.search["proof"].startswith("No proof")


def test_an_upstream_grid_keeps_its_active_exchange_if_others_have_droop():
    case = triangle().with_bus("north", border=True)
    result = rpd.predispatch(case, paper=True)
    assert result.setpoints.p_mw["hydro"] == pytest.approx(
        rpd.power_flow(case, q_limits=True).units.p_mw["hydro"]
    )
    assert result.setpoints.v_set_pu["hydro"] == pytest.approx(1.02)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("idle", [["far"], ["far", "near"]])
def test_regulators_that_take_no_part_may_keep_their_target(engine, start, idle):
    case = hub((20, 60)).with_unit(idle, participates=False)
    result = rpd.predispatch(
        case, paper=True, start=start, engine=engine, non_sellers="hold-voltage"
    )
    assert result.buses.vm_pu["hub"] == pytest.approx(0.98)
    assert (
        result.setpoints.payment[idle].sum() == 0 < result.setpoints.delta_q_mvar[idle].abs().min()
    )
    if len(idle) == 2:
        assert result.setpoints.q_mvar["near"] == pytest.approx(3 * result.setpoints.q_mvar["far"])
    assert_delivers(case, result)


@pytest.mark.parametrize("start", STARTS)
def test_one_that_is_at_its_limit_stays_there_below_its_target(start):
    case = triangle().with_unit("local", kind="box", participates=False, q_max_mvar=20)
    result = rpd.predispatch(case, paper=True, start=start, non_sellers="hold-voltage")
    local = result.setpoints.loc["local"]
    assert (local.q_mvar, local.v_set_pu) == pytest.approx((20, 1.02))
    assert local.v0_pu < 1.02 + 1e-9


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize(("p_min_mw", "sells"), [(12, False), (0, True)])
def test_a_stopped_plant_sells_nothing_and_a_condenser_does(start, p_min_mw, sells):
    idle = Unit("idle", "city", v_set_pu=1.02, p_min_mw=p_min_mw, q_min_mvar=-50, q_max_mvar=90)
    case = adding(triangle().with_unit("local", in_service=False), units=[idle])
    result = rpd.predispatch(case, paper=True, start=start)
    point = result.setpoints.loc["idle"]
    assert (point.sells, point.q_mvar != 0, point.p_mw, result.relaxed_limits) == (
        sells,
        sells,
        0,
        [],
    )
    assert any("are stopped" in note for note in result.notes) != sells
    assert_delivers(case, result)


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize(
    "limit", [{}, {"eq_max_pu": 9, "rating_mva": 60}, {"kind": "box", "q_curve": CURVE[2:]}]
)
def test_one_that_rests_on_a_curved_limit_delivers_what_is_promised(start, limit):
    case = triangle().with_unit("local", participates=False, **limit)
    own = rpd.power_flow(case, q_limits=True).units.loc["local"]
    assert own.q_mvar == pytest.approx(own.q_max_mvar)
    result = rpd.predispatch(case, paper=True, start=start, non_sellers="hold-voltage")
    assert (result.apply(case).units[2].v_set_pu, result.relaxed_limits) == (1.02, [])
    assert_delivers(case, result)


def test_one_at_its_limit_keeps_the_target_that_it_shares_with_a_seller():
    case = hub().with_unit("far", participates=False, q_max_mvar=20)
    result = rpd.predispatch(case, paper=True, non_sellers="hold-voltage")
    assert result.instructions.target_pu[["far", "near"]].tolist() == pytest.approx([0.98, 0.98])
    assert_delivers(case, result)


def test_a_stopped_plant_is_no_second_source():
    case = adding(feeder(), units=[Unit("idle", "end", p_min_mw=12, q_max_mvar=90)])
    assert "one bus feeds the grid" in rpd.predispatch(case, paper=True, start="case").message


def test_a_stopped_unit_takes_no_share_of_its_group():
    case = hub().with_unit("far", p_mw=0, p_min_mw=20, q_mvar=10).with_unit("dam", p_mw=143)
    result = rpd.predispatch(case, paper=True)
    flow = rpd.power_flow(result.apply(case).with_load("town", q_mvar=80))
    assert result.instructions.at["far", "mode"] == "reactive power"
    assert flow.units.at["far", "q_mvar"] == pytest.approx(10)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_limit_that_gives_way_is_not_that_of_a_unit_which_keeps_its_q(engine):
    case = CASE.with_unit("steam", kind="box", q_min_mvar=0, q_max_mvar=5, participates=False)
    result = rpd.predispatch(case, paper=True, non_sellers="hold-voltage", engine=engine)
    assert result.setpoints.at["steam", "q_mvar"] == pytest.approx(5)
    assert "steam" not in [it["element"] for it in result.relaxed_limits]
    flow = rpd.power_flow(result.apply(case), q_limits=True)
    assert flow.losses_mw == pytest.approx(result.losses_mw)


def test_a_unit_goes_on_watching_what_a_stopped_one_at_its_bus_did():
    case = hub().with_unit("far", p_mw=0, p_min_mw=20).with_unit("near", participates=False)
    twin = Unit("twin", "far", p_mw=90, v_set_pu=1.0, q_min_mvar=-60, q_max_mvar=120)
    case = adding(case, units=[twin])
    result = rpd.predispatch(case, paper=True, non_sellers="hold-voltage", start="case")
    applied = result.apply(case)
    assert applied.units[-1].regulated_bus == result.instructions.at["twin", "bus"] == "hub"
    assert rpd.power_flow(applied, q_limits=True).losses_mw == pytest.approx(result.losses_mw)
