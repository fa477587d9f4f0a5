"""The starting set points, the limits that give way, and who shares in a purchase."""

import numpy as np
import physics
import pytest
from hypothesis import assume, given
from networks import ENGINES, adding, beside, cases, feeder, published, solved, triangle
from numpy.testing import assert_allclose

import rpd
from rpd import Branch, Bus, Unit


def relaxed(result):
    return {(row["element"], row["limit"]): row for row in result.relaxed_limits}


def passed_limits(case, flow):
    """The voltages and flows that lie past the case's own limits, by element and limit."""
    passed = {}
    for bus in case.buses:
        vm = flow.buses.vm_pu[bus.name]
        if vm < (bus.v_min_pu or 0.9) - 1e-6:
            passed[bus.name, "voltage min"] = vm
        if vm > (bus.v_max_pu or 1.1) + 1e-6:
            passed[bus.name, "voltage max"] = vm
    for branch in case.branches:
        row = flow.branches.loc[branch.name]
        mva = max(np.hypot(row.p_from_mw, row.q_from_mvar), np.hypot(row.p_to_mw, row.q_to_mvar))
        if mva > (branch.rating_mva or np.inf) + 1e-3:
            passed[branch.name, "rating"] = mva
    return passed


def with_tight_line():
    """The city imports 185 MW over two lines, and one of them is rated for 20."""
    return triangle().with_branch("north-city", rating_mva=20.0)


def with_second_unit(**fields):
    """A unit beside "hydro", with a third of its rating."""
    fields = {"kind": "round-rotor", "p_mw": 40, "rating_mva": 100, "v_set_pu": 1.02, **fields}
    return adding(triangle().with_unit("hydro", p_mw=110), units=[Unit("small", "north", **fields)])


@pytest.mark.parametrize("name", ["case30", "case57", "case60nordic", "case300"])
def test_a_grid_that_cannot_keep_its_schedule_or_limits_gets_an_answer(name):
    result, case = solved(name), published(name)
    assert result.status == "solved"
    assert min(result.savings, result.income) > 0
    flow, listed = rpd.power_flow(result.apply(case)), relaxed(result)
    assert flow.losses_mw == pytest.approx(result.losses_mw, abs=1e-3)
    passed = passed_limits(case, flow)
    assert passed.keys() <= listed.keys()
    assert len(passed) <= 3
    for key, value in passed.items():
        low, high = sorted((listed[key]["original"], listed[key]["relaxed"]))
        assert low - 1e-5 <= value <= high + 1e-5
        assert listed[key]["amount"] == pytest.approx(high - low)
        assert f"{key[1]} of {key[0]}" in str(result)


@pytest.mark.parametrize("engine", ENGINES)
def test_only_the_rating_that_cannot_be_met_is_widened_and_the_follower_keeps_it(engine):
    result = rpd.predispatch(with_tight_line(), paper=True, engine=engine)
    (row,) = result.relaxed_limits
    assert (row["element"], row["limit"], row["unit"]) == ("north-city", "rating", "MVA")
    assert row["original"] == 20
    line = result.branches.loc["north-city"]
    assert line.rating_mva == 20
    assert 20 < line.loading_pct / 100 * 20 <= row["relaxed"] + 1e-4


def test_a_rating_is_met_down_to_the_least_that_voltages_allow():
    needed = 106.206
    # With no operating point of its own to fall back on.
    case = triangle().with_unit("local", v_set_pu=0.7)
    enough, short = (case.with_branch("north-city", rating_mva=needed + d) for d in (0, -0.1))
    assert rpd.predispatch(enough, paper=True, strict=True).relaxed_limits == []
    assert rpd.predispatch(short, paper=True).relaxed_limits != []


def test_a_voltage_that_cannot_be_met_is_widened_to_what_the_grid_gives():
    result = rpd.predispatch(feeder().with_bus("end", v_min_pu=1.099), paper=True)
    best = rpd.power_flow(feeder().with_unit("grid", v_set_pu=1.1)).buses.vm_pu["end"]
    (row,) = result.relaxed_limits
    assert row["limit"].startswith("voltage")
    assert row["amount"] == pytest.approx(1.099 - best, abs=1e-3)


@pytest.mark.parametrize("name", ["case30", "case300"])
def test_strict_turns_the_whole_list_into_the_error(name):
    with pytest.raises(rpd.SolveError, match="turn strict off") as caught:
        rpd.predispatch(published(name), paper=True, strict=True)
    assert relaxed(solved(name))
    for element, limit in relaxed(solved(name)):
        assert f"{limit} of {element} (" in str(caught.value)


def test_strict_changes_nothing_where_the_limits_can_be_met():
    assert solved("case14", strict=True).price == pytest.approx(solved("case14").price)


@given(cases())
def test_the_allocation_keeps_the_grid_code_and_the_schedule_up_to_droop(case):
    result = rpd.predispatch(case, paper=True, energy_price=0)
    assume(not result.relaxed_limits)
    start = result.setpoints
    rotors = start[start.kind == "round-rotor"]
    assert (rotors.q0_mvar <= physics.tan_phi(0.86) * rotors.p0_mw + 1e-5).all()
    assert (rotors.q0_mvar >= -physics.tan_phi(0.95) * rotors.p0_mw - 1e-5).all()
    moved = start.p0_mw - [unit.p_mw for unit in case.units]
    gains = start.rating_mva * (start.kind != "wind")
    assert_allclose(moved, moved.sum() * gains / gains.sum(), atol=1e-6)


def test_the_allocation_loads_units_on_one_bus_in_proportion_to_their_ratings():
    q0 = rpd.predispatch(with_second_unit(), paper=True).setpoints.q0_mvar
    assert q0["hydro"] == pytest.approx(3 * q0["small"], abs=1e-4)
    assert q0["small"] > 1


@pytest.mark.parametrize("load_mw", [20, 440])
def test_a_large_imbalance_is_spread_over_the_units_with_room(load_mw):
    case = triangle().with_load("homes", p_mw=load_mw, q_mvar=10).with_unit("gas", p_min_mw=40.0)
    case = case.with_unit("gas", p_max_mw=100.0)
    result = rpd.predispatch(case, paper=True)
    points = result.setpoints
    assert points.p0_mw.between(points.p_min_mw, points.p_max_mw).all()
    assert points.p0_mw.sum() == pytest.approx(load_mw + 30 + result.base_losses_mw)
    assert "spread over the units with room" in " ".join(result.notes)


def test_more_load_than_all_units_can_give_is_said_in_megawatts():
    with pytest.raises(rpd.SolveError, match=r"5030\.0 MW of load, and its units can give 550\.0"):
        rpd.predispatch(triangle().with_load("homes", p_mw=5000), paper=True)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_cases_own_set_points_can_be_the_start(engine):
    result = rpd.predispatch(triangle(), paper=True, start="case", engine=engine)
    flow = rpd.power_flow(triangle(), q_limits=True)
    assert result.base_losses_mw == pytest.approx(flow.losses_mw)
    start = result.setpoints[["p0_mw", "q0_mvar", "v0_pu"]]
    assert_allclose(start, flow.units[["p_mw", "q_mvar", "vm_pu"]], atol=1e-6)
    assert result.losses_mw < flow.losses_mw - 0.1


def test_limits_that_the_cases_own_set_points_pass_are_listed():
    case = triangle().with_bus("east", v_max_pu=1.01)
    row = relaxed(rpd.predispatch(case, paper=True, start="case"))["east", "voltage max"]
    assert row["relaxed"] == pytest.approx(1.02, abs=2e-4)
    with pytest.raises(rpd.SolveError, match="voltage max of east"):
        rpd.predispatch(case, paper=True, start="case", strict=True)


def test_a_start_from_a_case_with_no_flow_names_the_place():
    with pytest.raises(rpd.SolveError, match=r"no power flow was found.*bus end"):
        rpd.predispatch(feeder(load_mw=2000), paper=True, start="case")


IDLE = {
    "a feeder": (feeder, {}, "one bus feeds the grid"),
    "a feeder, swept": (feeder, {"step": 0.01}, "one bus feeds the grid"),
    "case33bw": (lambda: published("case33bw"), {}, "one bus feeds the grid"),
    "two feeders": (lambda: beside(feeder(), feeder()), {}, "one bus feeds each island"),
    "free energy": (triangle, {"energy_price": 0}, "energy price is not above zero"),
    "negative price": (triangle, {"energy_price": -12.5}, "energy price is not above zero"),
    "negative, swept": (triangle, {"energy_price": -1, "step": 0.1}, "not above zero"),
    "no seller": (
        lambda: triangle().with_unit(["hydro", "gas", "local"], participates=False),
        {},
        "no unit that takes part",
    ),
}


@pytest.mark.parametrize(("make", "settings", "reason"), IDLE.values(), ids=IDLE)
def test_with_nothing_to_buy_the_units_keep_their_start(make, settings, reason):
    result = rpd.predispatch(make(), paper=True, **settings)
    assert result.status == "nothing to buy"
    assert reason in result.message
    assert (result.price, result.savings, result.income, result.delta_q_mvar) == (0, 0, 0, 0)
    assert result.losses_mw == result.base_losses_mw > 0
    assert result.setpoints.q_mvar.tolist() == result.setpoints.q0_mvar.tolist()


@pytest.mark.parametrize("engine", ENGINES)
def test_a_lossless_grid_has_nothing_to_buy(engine):
    case = triangle().with_branch([branch.name for branch in triangle().branches], r_pu=0.0)
    result = rpd.predispatch(case, paper=True, engine=engine)
    assert result.status == "nothing to buy"
    assert result.delta_q_mvar < 0.01


@pytest.mark.parametrize("engine", ENGINES)
def test_units_on_one_bus_share_the_change_and_the_pay_by_rating(engine):
    points = rpd.predispatch(with_second_unit(), paper=True, engine=engine).setpoints
    assert abs(points.delta_q_mvar["small"]) > 0.5
    for column in ("delta_q_mvar", "payment"):
        assert points[column]["hydro"] == pytest.approx(3 * points[column]["small"])


def test_units_joined_by_a_switch_share_as_on_one_bus():
    case = adding(with_second_unit(), buses=[Bus("bay")], branches=[Branch("b", "north", "bay")])
    apart = rpd.predispatch(case.with_unit("small", bus="bay"), paper=True).setpoints.delta_q_mvar
    assert_allclose(
        apart, rpd.predispatch(with_second_unit(), paper=True).setpoints.delta_q_mvar, atol=1e-4
    )


def test_a_unit_at_its_limit_leaves_the_rest_to_its_neighbour():
    free = rpd.predispatch(with_second_unit(), paper=True).setpoints.loc["small"]
    limits = {"q_min_mvar": free.q0_mvar - 0.2, "q_max_mvar": free.q0_mvar + 0.2}
    change = rpd.predispatch(
        with_second_unit(kind="box", **limits), paper=True
    ).setpoints.delta_q_mvar
    assert change["small"] == pytest.approx(0.2 * np.sign(free.delta_q_mvar), abs=1e-3)
    assert change["hydro"] + change["small"] == pytest.approx(4 * free.delta_q_mvar, abs=0.01)


@pytest.mark.parametrize("engine", ENGINES)
def test_at_a_price_of_zero_units_on_one_bus_do_not_oppose_each_other(engine):
    follower = rpd.Follower(published("nordic44"), paper=True, engine=engine)
    free, cheap = follower.solve(0.0).delta_q_mvar, follower.solve(1e-3).delta_q_mvar
    assert free == pytest.approx(cheap, rel=5e-3)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", ["small", "gas"])
def test_a_unit_that_does_not_take_part_holds_its_start_and_is_not_paid(engine, name):
    case = with_second_unit().with_unit(name, participates=False)
    result = rpd.predispatch(case, paper=True, engine=engine)
    unit = result.setpoints.loc[name]
    assert (unit.q_mvar, unit.payment, unit.sells) == (unit.q0_mvar, 0, False)
    assert result.delta_q_mvar > 1


def test_wind_keeps_its_output_and_its_power_factors():
    case = triangle().with_unit("local", kind="wind")
    wind = rpd.predispatch(case, paper=True).setpoints.loc["local"]
    assert (wind.p0_mw, wind.p_mw) == pytest.approx((35, 35))
    assert wind.q_min_mvar == pytest.approx(-35 * physics.tan_phi(0.95))
    assert wind.q_mvar == pytest.approx(35 * physics.tan_phi(0.85), abs=1e-3)


def test_a_unit_at_its_active_limit_does_not_freeze_the_others():
    result = rpd.predispatch(triangle().with_unit("gas", p_max_mw=70.0), paper=True)
    moved = result.setpoints.p_mw - result.setpoints.p0_mw
    assert moved["gas"] == pytest.approx(0, abs=1e-9)
    assert moved.sum() == pytest.approx(result.losses_mw - result.base_losses_mw)
    assert result.savings > 0.1


def test_a_unit_with_only_reactive_limits_is_rated_by_its_largest_number():
    case = triangle().with_unit(["hydro", "gas", "local"], kind="box", rating_mva=None)
    case = case.with_unit("gas", p_max_mw=90.0, q_min_mvar=-120.0, q_max_mvar=50.0)
    case = case.with_unit("local", p_mw=0.0, p_max_mw=0.0, q_min_mvar=0.0, q_max_mvar=0.2)
    boxes = rpd.predispatch(case, paper=True).setpoints
    assert boxes.rating_mva.tolist() == pytest.approx([10_000, 120, 1])
    assert set(boxes.kind) == {"box"}


def test_a_setting_gives_boxes_the_round_rotor_model():
    case = triangle().with_unit("gas", kind="box", q_min_mvar=-1.0, q_max_mvar=1.0)
    result = rpd.predispatch(case, paper=True, round_rotor=True)
    assert result.price == pytest.approx(rpd.predispatch(triangle(), paper=True).price)
    assert result.setpoints.kind["gas"] == "round-rotor"


def test_the_default_voltage_limits_hold_only_where_the_case_has_none():
    case = triangle().with_bus("north", v_max_pu=1.08)
    buses = rpd.predispatch(case, paper=True, voltage_limits_pu=(0.95, 1.05)).buses
    assert buses.v_max_pu.tolist() == [1.08, 1.05, 1.05]
    assert (buses.vm_pu <= buses.v_max_pu + 1e-8).all()
    assert buses.vm_pu["north"] > 1.05


def test_a_voltage_band_tightens_every_bus_and_loosens_none():
    case = triangle().with_bus("north", v_max_pu=1.08).with_bus("east", v_max_pu=1.03)
    buses = rpd.predispatch(case, paper=True, voltage_band_pu=(0.95, 1.05)).buses
    assert buses.v_max_pu.tolist() == [1.05, 1.03, 1.05]
    assert buses.v_min_pu.tolist() == [0.95] * 3
    assert (buses.vm_pu <= buses.v_max_pu + 1e-8).all()
    assert (
        rpd.predispatch(triangle(), paper=True, voltage_band_pu=(0.95, 1.05)).buses.vm_pu.max()
        < 1.05001
    )
    assert rpd.predispatch(triangle(), paper=True).buses.vm_pu.max() > 1.09


def test_a_voltage_band_that_misses_a_buss_own_limits_is_refused():
    with pytest.raises(rpd.InputError, match="outside the limits of buses east"):
        rpd.predispatch(
            triangle().with_bus("east", v_min_pu=1.06), paper=True, voltage_band_pu=(0.95, 1.05)
        )


def test_mbase_serves_as_the_rating_on_request():
    plain = triangle().with_unit("gas", kind="box", q_min_mvar=-20.0, q_max_mvar=20.0)
    case = plain.with_unit("gas", rating_mva=None, mbase_mva=150.0)
    assert rpd.predispatch(case, paper=True).setpoints.rating_mva["gas"] == pytest.approx(70)
    found = rpd.predispatch(case, paper=True, mbase_as_rating=True, round_rotor=True).setpoints
    wanted = rpd.predispatch(plain, paper=True, round_rotor=True).setpoints
    assert_allclose(found.select_dtypes(float), wanted.select_dtypes(float), atol=1e-6)


def test_mbase_yields_to_a_rating_and_is_none_below_the_units_output():
    case = triangle().with_unit(["hydro", "gas"], mbase_mva=100.0)
    case = case.with_unit("hydro", kind="box", rating_mva=None, q_min_mvar=-90.0, q_max_mvar=90.0)
    ratings = rpd.predispatch(case, paper=True, mbase_as_rating=True).setpoints.rating_mva
    assert ratings.tolist() == pytest.approx([150, 150, 100])


def test_an_island_with_no_droop_leaves_the_others_schedule_alone():
    lone = {"buses": [rpd.Bus("rock")], "loads": [rpd.Load("light", "rock", p_mw=10)]}
    case = adding(triangle(), **lone, units=[rpd.Unit("mill", "rock", kind="wind", p_mw=10)])
    found, wanted = (rpd.predispatch(it, paper=True).setpoints.p0_mw for it in (case, triangle()))
    assert_allclose(found[wanted.index], wanted, atol=1e-6)


def test_each_islands_imbalance_is_noted_with_its_real_amount():
    light, heavy = (triangle().with_load("homes", p_mw=mw, q_mvar=10) for mw in (60, 380))
    case = beside(light, heavy)
    result = rpd.predispatch(case, paper=True)
    moved = result.setpoints.p0_mw - [unit.p_mw for unit in case.units]
    for part in (moved[:3], moved[3:]):
        assert any(f"{part.sum():+.5g} MW" in note for note in result.notes)


def test_a_condenser_at_the_reference_bus_takes_no_slack():
    condenser = rpd.Unit("spin", "north", p_min_mw=0, p_max_mw=0, rating_mva=300, v_set_pu=1.02)
    flow = rpd.power_flow(adding(triangle().with_unit("hydro", p_mw=50), units=[condenser]))
    assert flow.units.p_mw["spin"] == 0


def test_nothing_to_buy_means_that_nothing_moves():
    result = rpd.predispatch(triangle(), paper=True, exit_mvar=1e6)
    assert (result.delta_q_mvar, result.savings) == (0, 0)
    assert "no shift of 1e+06 MVAr or more" in result.message


def test_a_step_that_misses_the_fair_price_is_noted():
    assert any(
        "too coarse" in note for note in rpd.predispatch(triangle(), paper=True, step=5).notes
    )
