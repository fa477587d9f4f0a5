"""An energy price for each area, and shunts that stand for loads."""

from dataclasses import replace

import casadi
import numpy as np
import physics
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import ENGINES, adding, between, cases, published, solved, triangle
from numpy.testing import assert_allclose

import rpd

PRICES = {"N": 20.0, "E": 55.0, "C": 90.0}


def zoned(case=None):
    """Each bus in the area of its initial."""
    case = case or triangle()
    return case.replace(buses=[replace(bus, area=bus.name[0].upper()) for bus in case.buses])


def cost_of_losses(case, prices, vm, va):
    """Per hour, element by element."""
    price = {bus.name: max(prices[bus.area], 0) for bus in case.buses}
    voltage = {bus.name: vm[k] for k, bus in enumerate(case.buses)}
    cost = sum(price[s.bus] * s.g_mw * voltage[s.bus] ** 2 for s in case.shunts if not s.is_load)
    for branch, (near, far) in physics.branch_powers(case, vm, va):
        mean = (price[branch.from_bus] + price[branch.to_bus]) / 2
        cost += mean * (near[0] + far[0]) * case.base_mva
    return cost


def cost_of(result, case, prices):
    buses = result.buses
    return cost_of_losses(case, prices, buses.vm_pu.values, np.radians(buses.va_deg.values))


def independent_follower(case, prices, price, p0, q0):
    """The least cost per hour and its Q, in CasADi. Every unit is a round rotor with droop."""
    opti, n = casadi.Opti(), len(case.units)
    vm, va, slack = opti.variable(len(case.buses)), opti.variable(len(case.buses)), opti.variable()
    up, down = opti.variable(n), opti.variable(n)
    ratings = np.array([unit.rating_mva for unit in case.units])
    p, q = p0 + slack * ratings / ratings.sum(), q0 + up - down
    opti.subject_to([row == 0 for row in physics.imbalance(case, vm, va, p / 100, q / 100)])
    opti.subject_to([va[0] == 0, opti.bounded(0.9, vm, 1.1), up >= 0, down >= 0])
    for k, unit in enumerate(case.units):
        at = [bus.name for bus in case.buses].index(unit.bus)
        opti.subject_to([row <= 0 for row in physics.capability_excess(unit, p[k], q[k], vm[at])])
    cost = cost_of_losses(case, prices, vm, va) + price * casadi.sum1(up + down)
    opti.minimize(cost)
    opti.set_initial(vm, 1.05)
    exact = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0}
    opti.solver("ipopt", {"print_time": False}, exact)
    solution = opti.solve()
    return solution.value(cost), solution.value(q)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "prices", [PRICES, PRICES | {"N": -15.0}, dict.fromkeys(PRICES, 70.0)], ids=str
)
def test_an_independent_model_finds_the_same_dispatch(engine, prices):
    shunts = [
        rpd.Shunt("corona", "north", g_mw=0.4),
        rpd.Shunt("ward", "city", g_mw=15, b_mvar=-3, is_load=True),
    ]
    case = zoned(adding(triangle(), shunts=shunts))
    result = rpd.predispatch(case, paper=True, energy_price=prices, engine=engine, tolerance=1e-3)
    units = result.setpoints
    cost, q = independent_follower(
        case, prices, result.price, units.p0_mw.values, units.q0_mvar.values
    )
    assert result.delta_q_mvar > 1
    assert result.money["total_cost"] == pytest.approx(cost, abs=1e-4)
    assert_allclose(units.q_mvar, q, atol=0.01)


def test_equal_prices_give_the_single_prices_result():
    case, wanted = published("nordic44"), solved("nordic44")
    found = rpd.predispatch(case, paper=True, energy_price={bus.area: 70 for bus in case.buses})
    assert found.price == pytest.approx(wanted.price, abs=1e-9)
    assert found.money == pytest.approx(wanted.money, abs=1e-5)
    assert_allclose(found.setpoints.q_mvar, wanted.setpoints.q_mvar, atol=1e-6)


@settings(max_examples=12)
@given(cases(), st.lists(between(-20, 120), min_size=2, max_size=2))
def test_the_curve_and_the_settlement_value_each_element_at_its_own_price(case, others):
    case = case.replace(buses=[replace(b, area=str(k % 3)) for k, b in enumerate(case.buses)])
    prices = {"0": 60.0, "1": others[0], "2": others[1]}
    result = rpd.predispatch(case, paper=True, energy_price=prices)
    money, units = result.money, result.setpoints
    assert money["loss_cost"] == pytest.approx(cost_of(result, case, prices), abs=1e-4)
    fair = result.curve.set_index("price").loc[result.price]
    assert fair.loss_cost == pytest.approx(money["loss_cost"], abs=1e-3)
    assert fair.savings == pytest.approx(money["base_cost"] - money["total_cost"], abs=1e-3)
    given_up = units.area.map(prices) * (units.p0_mw - units.p_mw)
    assert_allclose(units.revenue_given_up, given_up, atol=1e-9)
    assert money["genco_net"] == pytest.approx(result.income - given_up.sum())


def test_a_switch_between_two_areas_leaves_each_element_in_its_own():
    case = adding(
        triangle(),
        buses=[rpd.Bus("yard")],
        branches=[
            rpd.Branch("coupler", "city", "yard", r_pu=0, x_pu=0),
            rpd.Branch("north-yard", "north", "yard", r_pu=0.03, x_pu=0.2),
        ],
        shunts=[rpd.Shunt("leak", "yard", g_mw=1)],
    )
    case, prices = zoned(case), PRICES | {"Y": 5.0}
    result = rpd.predispatch(case, paper=True, energy_price=prices)
    lines = case.replace(branches=[it for it in case.branches if it.name != "coupler"])
    assert result.money["loss_cost"] == pytest.approx(cost_of(result, lines, prices), abs=1e-5)
    assert result.curve.set_index("price").savings[result.price] == pytest.approx(result.savings)


def test_a_tap_on_a_tie_is_valued_as_the_grid_that_it_leaves():
    tap = {"ratio_min": 0.95, "ratio_max": 1.05, "tap_positions": 2001, "g_from_pu": 0.01}
    case = zoned().with_branch("north-city", **tap)
    result = rpd.predispatch(case, paper=True, energy_price=PRICES, devices=True, price=0.02)
    moved = result.apply(case)
    assert abs(moved.branches[1].ratio - 1) > 1e-3
    assert result.money["loss_cost"] == pytest.approx(cost_of(result, moved, PRICES), abs=1e-4)
    assert result.curve.loss_cost[0] == pytest.approx(result.money["loss_cost"], abs=5e-3)


def test_scenarios_and_line_errors_count_in_the_areas_prices():
    result = rpd.predispatch(
        zoned(), PRICES, paper=True, scenarios=[{"name": "as is"}], line_error=0.0, line_samples=1
    )
    assert result.studies["scenarios"].numbers["expected_savings"] == pytest.approx(result.savings)
    replayed = result.studies["line_error"].numbers["savings_median"]
    assert replayed == pytest.approx(result.savings, abs=1e-4)


def test_nothing_is_bought_or_gained_where_no_area_has_a_price_above_zero():
    result = rpd.predispatch(zoned(), paper=True, energy_price={"N": -5, "E": 0, "C": -30})
    assert result.status == "nothing to buy"
    assert set(result.money.values()) == {0}


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ({"N": 1, "E": 2}, "no price for the areas 'C'"),
        (PRICES | {"CC": 4}, r"names the area 'CC' \(did you mean 'C'"),
        ({}, "such numbers by area name"),
        (PRICES | {"C": float("nan")}, "such numbers by area name"),
    ],
)
def test_prices_that_do_not_match_the_areas_are_refused(prices, message):
    with pytest.raises(rpd.InputError, match=message):
        rpd.predispatch(zoned(), paper=True, energy_price=prices)


def test_a_result_keeps_its_areas_prices(tmp_path):
    result = rpd.predispatch(zoned(), paper=True, energy_price=PRICES)
    result.save(tmp_path / "zones")
    assert rpd.Result.load(tmp_path / "zones").settings.energy_price == PRICES
