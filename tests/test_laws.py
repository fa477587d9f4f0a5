"""What must hold on any grid."""

import numpy as np
import physics
import pytest
from hypothesis import given
from hypothesis import strategies as st
from networks import beside, between, cases, on_base, triangle
from numpy.testing import assert_allclose

import rpd

# What the price curve takes for rounding.
NOISE_MW = 1e-4


def assert_same_answer(found, wanted, factor=1.0):
    """Equal after `factor` on all money. Prices are held as closely as the reference values."""
    assert found.status == wanted.status
    assert found.base_losses_mw == pytest.approx(wanted.base_losses_mw, abs=1e-4)
    for name in ("price", "exit_price"):
        assert getattr(found, name) / factor == pytest.approx(getattr(wanted, name), abs=0.002)
    assert found.curve.income.max() / factor == pytest.approx(wanted.curve.income.max(), abs=0.01)
    assert found.savings / factor == pytest.approx(wanted.savings, abs=0.01)
    assert found.losses_mw == pytest.approx(wanted.losses_mw, abs=1e-3)


@given(cases())
def test_less_is_bought_and_less_is_saved_as_the_price_rises(case):
    result = rpd.predispatch(case, paper=True)
    steps = result.curve.drop(columns="pareto").diff().dropna()
    assert (steps.delta_q_mvar <= 1e-3).all()
    assert (steps.losses_mw >= -NOISE_MW).all()
    assert (steps.savings <= 70 * NOISE_MW).all()
    assert (result.curve.savings >= -70 * NOISE_MW).all()
    assert result.search["failed_prices"] == []


@given(cases(), st.lists(between(0, 0.3), min_size=2, max_size=5, unique=True))
def test_each_prices_dispatch_is_the_cheapest_at_that_price_in_any_order_of_solving(case, prices):
    follower = rpd.Follower(case, paper=True)
    answers = [follower.solve(price) for price in prices]
    for price, own in zip(prices, answers, strict=True):
        costs = [70 * answer.losses_mw + price * answer.delta_q_mvar for answer in answers]
        assert 70 * own.losses_mw + price * own.delta_q_mvar <= min(costs) + 1e-3


@given(cases(), st.sampled_from([0.01, 3.0, 41.5, 800.0, 1e5]))
def test_prices_and_money_scale_with_the_energy_price(case, energy_price):
    scaled = rpd.predispatch(case, paper=True, energy_price=energy_price)
    assert_same_answer(
        scaled, rpd.predispatch(case, paper=True, energy_price=70), energy_price / 70
    )


@given(cases(), st.data())
def test_the_order_of_elements_changes_nothing(case, data):
    tables = ("buses", "branches", "shunts", "loads", "units")
    shuffled = case.replace(**{t: data.draw(st.permutations(getattr(case, t))) for t in tables})
    found, wanted = rpd.predispatch(shuffled, paper=True), rpd.predispatch(case, paper=True)
    assert_same_answer(found, wanted)
    powers = ["q0_mvar", "q_mvar", "p_mw"]
    assert_allclose(
        found.setpoints.loc[wanted.setpoints.index, powers], wanted.setpoints[powers], atol=0.01
    )


@given(cases(), st.sampled_from([0.1, 7.0, 1000.0, 1e5]))
def test_the_base_changes_nothing(case, base_mva):
    found, wanted = (
        rpd.predispatch(on_base(case, base_mva), paper=True),
        rpd.predispatch(case, paper=True),
    )
    assert_same_answer(found, wanted)
    assert_allclose(found.setpoints.q_mvar, wanted.setpoints.q_mvar, atol=0.01)


@given(cases())
def test_the_set_points_balance_every_bus_and_keep_every_limit_not_listed_as_relaxed(case):
    result = rpd.predispatch(case, paper=True)
    points, relaxed = result.setpoints, {row["element"] for row in result.relaxed_limits}
    vm, va = result.buses.vm_pu.to_numpy(), np.radians(result.buses.va_deg.to_numpy())
    p, q = points.p_mw.to_numpy(), points.q_mvar.to_numpy()
    assert_allclose(physics.imbalance(case, vm, va, p / 100, q / 100), 0, atol=1e-7)
    excess = {bus.name: abs(vm[k] - 1) - 0.1 for k, bus in enumerate(case.buses)}
    for k, unit in enumerate(case.units):
        excess[unit.name] = max(physics.capability_excess(unit, p[k], q[k], vm[int(unit.bus)]))
    for branch, ends in physics.branch_powers(case, vm, va):
        if branch.rating_mva:
            excess[branch.name] = max(np.hypot(*end) for end in ends) - branch.rating_mva / 100
    assert {name for name, amount in excess.items() if amount > 1e-6} <= relaxed


def test_two_equal_islands_have_the_price_of_one_and_twice_its_money():
    both, one = (
        rpd.predispatch(beside(triangle(), triangle()), paper=True),
        rpd.predispatch(triangle(), paper=True),
    )
    assert both.price == pytest.approx(one.price, abs=1e-4)
    assert (both.savings, both.income) == pytest.approx((2 * one.savings, 2 * one.income), rel=1e-3)
