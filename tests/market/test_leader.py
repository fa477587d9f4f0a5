"""The search, the sweep and the compromise, on price curves whose answers are known."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from networks import between, generators

import rpd
from rpd.market.leader.compromise import on_front
from rpd.market.leader.curve import Columns, Curve, Outcome
from rpd.market.leader.leader import explore
from rpd.market.leader.search import income_bounds

TOLERANCE = 1e-4


def wedge(price, _origin=None):
    """Σ|ΔQ| = 100·(1 − c), so the income is 100·c·(1 − c) and the savings are 50·(1 − c)²."""
    bought = 100 * max(1 - price, 0)
    return Outcome(price, bought, 0.0, bought - bought**2 / 200)


def offers(worth, mvar):
    """A follower that buys each block while the price is below its worth: a peak at every block."""
    worth, mvar = np.array(worth), np.array(mvar)

    def respond(price, _origin=None):
        taken = mvar * (worth > price)
        return Outcome(price, float(taken.sum()), 0.0, float(taken @ worth))

    return respond


def failing(respond, fails):
    def unreliable(price, origin):
        if fails(price):
            raise rpd.SolveError(f"no optimum at {price:g}")
        return respond(price, origin)

    return unreliable


def led(respond, **settings):
    curve = Curve(respond, noise=1e-9)
    return explore(curve, rpd.Settings(paper=True, **settings)), curve


def wedge_price(weights=(1, 1), factor=1.001):
    """Where w1·(z1 − I) = w2·(z2 − S): the lower root of a quadratic."""
    income, savings = np.array([-100, 100, -25 * factor]), np.array([50, -100, 50 - 50 * factor])
    return min(root for root in np.roots(weights[0] * income - weights[1] * savings) if root > 0)


def test_the_search_finds_the_three_prices_of_a_smooth_curve():
    choice, _ = led(wedge)
    assert choice.fair.price == pytest.approx(wedge_price(), abs=TOLERANCE)
    assert choice.genco_best.price == pytest.approx(0.5, abs=TOLERANCE)
    assert choice.exit.price == pytest.approx(0.9999, abs=TOLERANCE)
    assert (choice.utopia.income, choice.utopia.savings) == pytest.approx((25.025, 50.05))


@pytest.mark.parametrize("weights", [(1, 3), (3, 1), (0.2, 0.2), (20, 1)])
def test_weights_move_the_price_to_where_the_weighted_gaps_are_equal(weights):
    choice, _ = led(wedge, weights=weights)
    assert choice.fair.price == pytest.approx(wedge_price(weights), abs=TOLERANCE)


def test_the_first_weight_favours_the_income():
    prices = [led(wedge, weights=weights)[0].fair.price for weights in ((1, 5), (1, 1), (5, 1))]
    assert prices[0] < prices[1] < prices[2]


def test_the_utopia_factor_moves_the_price():
    choice, _ = led(wedge, utopia_factor=1.2)
    assert choice.fair.price == pytest.approx(wedge_price(factor=1.2), abs=TOLERANCE)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-5])
def test_the_stated_brackets_hold_the_answers_and_are_as_narrow_as_asked(tolerance):
    summary = led(wedge, tolerance=tolerance)[0].summary()
    answers = {"price": wedge_price(), "genco_price": 0.5, "exit_price": 0.9999}
    for name, answer in answers.items():
        low, high = summary[f"{name}_bracket"]
        assert low <= answer <= high
        assert high - low <= 2 * tolerance
    assert 25 <= summary["income_bound"] <= 25 + 100 * tolerance


@given(st.integers(1, 40), generators, between(0.2, 5))
def test_no_income_peak_and_no_fairer_price_is_missed(n, random, weight):
    worth = 0.05 + 3 * random.random(n)
    # Blocks that shrink as their worth grows make peaks of nearly one height.
    respond = offers(worth, 10 / worth**2)
    choice, _ = led(respond, weights=(weight, 1.0))
    peaks = [respond(price - 1e-12) for price in worth]
    slip = TOLERANCE * respond(0.0).delta_q_mvar
    assert choice.genco_best.income >= max(peak.income for peak in peaks) * (1 - TOLERANCE / 0.05)
    everywhere = [*peaks, *map(respond, np.linspace(0, 3.1, 2000))]
    fairest = min(map(choice.utopia.distance, everywhere))
    assert choice.utopia.distance(choice.fair) <= fairest + max(weight, 1) * slip
    assert 0 <= choice.exit.price - worth.max() <= TOLERANCE


@pytest.mark.parametrize(("far_mvar", "best_price"), [(2.43, 41.0), (2.41, 0.1)])
def test_of_two_distant_peaks_within_half_a_percent_the_higher_is_found(far_mvar, best_price):
    choice, _ = led(offers([0.1, 0.7, 41.0], [900, 90, far_mvar]))
    assert choice.genco_best.price == pytest.approx(best_price, abs=TOLERANCE)


def test_the_stated_income_bound_covers_peaks_too_alike_for_the_tolerance_to_rank():
    choice, _ = led(offers([0.1, 0.7, 41.0], [900, 90, 2.42]))
    assert choice.genco_best.income <= 0.1 * 992.42 <= choice.summary()["income_bound"]


def test_the_searched_curve_is_dense_enough_to_plot():
    prices = [outcome.price for outcome in led(wedge, tolerance=0.01)[0].outcomes]
    assert prices[0] == 0
    assert 0 < np.diff(prices).min() <= np.diff(prices).max() < 0.05


def test_the_sweep_takes_round_steps_up_to_the_first_price_that_buys_nothing():
    choice, _ = led(wedge, step=0.1)
    assert [outcome.price for outcome in choice.outcomes] == [k / 10 for k in range(11)]
    assert (choice.fair.price, choice.genco_best.price, choice.exit.price) == (0.1, 0.5, 1.0)


@pytest.mark.parametrize("settings", [{}, {"step": 0.05}], ids=["search", "sweep"])
class TestBothWays:
    def test_a_follower_that_buys_nothing_is_asked_once(self, settings):
        choice, curve = led(offers([], []), **settings)
        assert list(curve) == [choice.fair] == [choice.exit] == [Outcome(0.0, 0.0, 0.0, 0.0)]

    def test_the_exit_threshold_is_a_setting(self, settings):
        assert led(wedge, exit_mvar=20.001, **settings)[0].exit.price == pytest.approx(
            0.8, abs=2e-4
        )

    def test_a_failing_price_is_recorded_and_the_answer_stands(self, settings):
        wanted, whole = led(wedge, **settings)
        lost = min((outcome.price for outcome in whole), key=lambda price: abs(price - 0.82))
        choice, curve = led(failing(wedge, lambda price: price == lost), **settings)
        assert curve.failed == {lost: f"no optimum at {lost:g}"}
        assert lost not in [outcome.price for outcome in choice.outcomes]
        assert choice.fair.price == pytest.approx(wanted.fair.price, abs=TOLERANCE)

    @pytest.mark.parametrize("first_failure", [0.0, 0.3])
    def test_a_follower_that_keeps_failing_is_an_error(self, settings, first_failure):
        with pytest.raises(rpd.SolveError, match="no optimum at"):
            led(failing(wedge, lambda price: price >= first_failure), **settings)

    def test_the_follower_hears_of_most_prices_ahead_and_of_none_twice(self, settings):
        batches = []
        curve = Curve(wedge, 1e-9, batches.append)
        explore(curve, rpd.Settings(paper=True, **settings))
        told = [price for batch in batches for price in batch]
        assert len(told) == len(set(told)) > 3 * len(batches)
        assert len({outcome.price for outcome in curve} - set(told)) <= 2

    def test_a_batch_that_fails_is_asked_for_price_by_price(self, settings):
        def expect(_prices):
            raise rpd.SolveError("no optimum")

        curve = Curve(wedge, 1e-9, expect)
        assert explore(curve, rpd.Settings(paper=True, **settings)) == led(wedge, **settings)[0]

    def test_a_purchase_that_never_ends_is_an_error(self, settings):
        with pytest.raises(rpd.SolveError, match=r"must buy 5\.00 MVAr at a loss"):
            led(lambda price, _: Outcome(price, 5.0, 0.0, 1.0), **settings)


def test_a_step_that_is_far_too_fine_is_refused_early():
    asked = []
    with pytest.raises(rpd.InputError, match="step 1e-09 needs more than 100,000 prices"):
        led(lambda price, _: asked.append(price) or wedge(price), step=1e-9)
    assert len(asked) < 2000


def stuck_at(poor_price, recovers):
    """At one price, the follower stays with the dispatch of price zero."""

    def respond(price, origin):
        if price == poor_price and not (recovers and origin is not None):
            return Outcome(price, 100.0, 0.0, 50.0)
        return wedge(price)

    return respond


@pytest.mark.parametrize("poor_price", [0.3, 0.7])
def test_a_poor_local_optimum_is_solved_again(poor_price):
    _, curve = led(stuck_at(poor_price, recovers=True), step=0.1)
    assert list(curve) == [wedge(k / 10) for k in range(11)]
    assert curve.doubtful() == []


def test_a_poor_local_optimum_that_stays_is_reported():
    assert led(stuck_at(0.3, recovers=False), step=0.1)[1].doubtful() == [0.3]


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=1, unique=True))
def test_the_front_holds_the_outcomes_that_no_other_beats_for_both_parties(pairs):
    outcomes = [Outcome(1.0, income, math.nan, income + savings) for income, savings in pairs]
    wanted = [not any(b != a and b[0] >= a[0] and b[1] >= a[1] for b in pairs) for a in pairs]
    assert on_front(outcomes) == wanted


@pytest.mark.parametrize("leader", ["tchebycheff", "nash", lambda curve: 0.25])
def test_no_answer_is_a_rough_outcome(leader):
    def respond(price, origin):
        exact = wedge(price)
        if origin is not None or exact.delta_q_mvar < 1 or not price:
            return exact
        return replace(exact, delta_q_mvar=exact.delta_q_mvar * 1.0001, is_rough=True)

    curve = Curve(respond, noise=1e-2)
    found, wanted = (
        explore(curve, rpd.Settings(paper=True, leader=leader)),
        led(wedge, leader=leader)[0],
    )
    assert any(outcome.is_rough for outcome in found.outcomes)
    assert found.fair == wedge(found.fair.price)
    assert found.fair.price == pytest.approx(wanted.fair.price, abs=TOLERANCE)
    assert found.genco_best == wedge(found.genco_best.price)


@pytest.mark.parametrize(("weights", "price"), [((1, 1), 1 / 4), ((3, 1), 3 / 8), ((1, 3), 1 / 8)])
def test_nash_takes_the_largest_weighted_product(weights, price):
    """(c·(1 − c))^w1 · (1 − c)^(2·w2) is largest at c = w1 / (2·w1 + 2·w2)."""
    choice, _ = led(wedge, leader="nash", weights=weights)
    assert choice.fair.price == pytest.approx(price, abs=TOLERANCE)
    assert "utopia_income" not in choice.summary()


@given(st.integers(1, 25), generators)
def test_nash_misses_no_peak_of_the_product(n, random):
    worth = 0.05 + 3 * random.random(n)
    respond = offers(worth, 10 / worth**2)
    fair = led(respond, leader="nash")[0].fair
    everywhere = [*map(respond, worth - 1e-12), *map(respond, np.linspace(0, 3.1, 2000))]
    largest = max(it.income * it.savings for it in everywhere)
    assert fair.income * fair.savings >= largest * (1 - 2 * TOLERANCE / 0.025)


@given(st.integers(1, 10), generators, between(0, 1), between(0.01, 1))
def test_the_income_bound_holds_between_any_two_prices(n, random, low, width):
    worth = 2 * random.random(n)
    respond = offers(worth, random.random(n))
    inside = [
        *np.linspace(low, low + width, 50),
        *(c - 1e-12 for c in worth if 0 < c - low < width),
    ]
    (bound,) = income_bounds(Columns.of([respond(low), respond(low + width)]))
    assert max(respond(price).income for price in inside) <= bound + 1e-9


def test_a_leader_of_ones_own_may_return_a_row_or_a_price():
    def most_for_both(curve):
        return curve.loc[(2 * curve.income + curve.savings).idxmax()]

    assert led(wedge, leader=most_for_both)[0].fair.price == pytest.approx(1 / 3, abs=TOLERANCE)
    assert led(wedge, leader=lambda curve: 0.123456)[0].fair == wedge(0.123456)
    past_the_exit, _ = led(wedge, leader=lambda curve: 7.0, step=0.1)
    assert (past_the_exit.fair, past_the_exit.buys_nothing) == (wedge(7.0), True)


@pytest.mark.parametrize("returned", [3, -0.1, math.nan, None, "0.2"])
def test_a_leader_that_returns_no_price_is_refused(returned):
    with pytest.raises(rpd.InputError, match="leader: the function returned"):
        led(wedge, leader=lambda curve: returned)


def test_a_given_price_is_the_only_one_solved():
    choice, curve = led(wedge, price=0.3)
    assert list(curve) == choice.outcomes == [choice.fair] == [wedge(0.3)]
    assert (choice.genco_best, choice.exit, choice.summary()) == (None, None, {})


def test_the_exit_moves_on_when_its_price_is_solved_again_and_buys():
    """A third optimum is found only between 0.6 and 0.9, or from a price that has it."""
    has_third = set()

    def respond(price, origin):
        optima = [Outcome(price, 0.0, 0.0, 0.0), Outcome(price, 100.0, 0.0, 100.0)]
        if 0.6 < price < 0.9 or origin in has_third:
            optima.append(Outcome(price, 50.0, 0.0, 90.0))
        found = max(optima, key=lambda outcome: outcome.savings)
        has_third.update([price] * (found.delta_q_mvar == 50))
        return found

    assert led(respond)[0].exit.price == pytest.approx(1.8, abs=TOLERANCE)


@given(generators)
def test_a_rule_of_ones_own_is_asked_again_until_its_row_and_the_peak_are_exact(random):
    def respond(price, origin):
        exact = wedge(price)
        if origin is not None or exact.delta_q_mvar < 1:
            return exact
        bought = exact.delta_q_mvar * (1 + random.uniform(-1e-4, 1e-4))
        return replace(exact, delta_q_mvar=bought, is_rough=True)

    settings = rpd.Settings(paper=True, leader=lambda curve: curve[curve.income >= 24.99].iloc[0])
    found = explore(Curve(respond, noise=1e-2), settings)
    assert found.fair.income >= 24.99
    assert (found.fair.is_rough, found.genco_best.is_rough) == (False, False)


def test_a_rough_price_that_cannot_be_finished_is_left_out():
    def respond(price, origin):
        if origin == "rough":
            raise rpd.SolveError("no optimum")
        return replace(wedge(price), is_rough=price == 0.546875)

    curve = Curve(respond, noise=1e-9)
    curve.at(0.546875)
    curve.at(0.1)
    curve.finish(0.546875)
    assert (curve.failed, list(curve)) == ({0.546875: "no optimum"}, [wedge(0.1)])
