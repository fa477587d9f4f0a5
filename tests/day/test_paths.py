"""The planners on made-up costs and targets, with no grid."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from networks import generators

from rpd.day.plan import switching
from rpd.day.plan.switching import StepLimits, Tangent, cheapest_path, plan_switching
from rpd.day.plan.targets import moves, plan_windows


@given(generators, st.sampled_from([0, 1, 3, np.inf]), st.sampled_from([0, 0.2]))
def test_the_cheapest_path_is_that_of_trying_all(random, most, step_cost):
    choices = random.integers(0, 3, (4, 4, 2)).astype(float)
    costs = np.where(random.random((4, 4)) < 0.2, np.inf, random.random((4, 4)))
    limits, periods, least = StepLimits(most, step_cost), np.arange(4), np.inf
    for picks in product(range(4), repeat=4):
        if not limits.exceeded_by(path := choices[periods, picks]).any():
            least = min(least, costs[periods, picks].sum() + limits.cost_of(path))
    path = cheapest_path(choices, costs, limits)
    assert (path is None) == np.isinf(least)
    if path is not None:
        paid = np.where((choices == path[:, None]).all(axis=2), costs, np.inf).min(axis=1).sum()
        assert paid + limits.cost_of(path) == pytest.approx(least)
        assert not limits.exceeded_by(path).any()


def bowls(random, ceiling):
    """Two devices that want to stand near each other, and near a point that drifts.

    There is no answer where their sum is above `ceiling`, and above that of the point.
    """
    wanted = np.cumsum(random.normal(0, 1, (8, 2)), axis=0).round().clip(-3, 3) + 4
    curvature = np.array([[3.0, -1.0], [-1.0, 2.0]])

    def evaluate(choices):
        return [
            [
                Tangent((it - aim) @ curvature @ (it - aim), 2 * curvature @ (it - aim))
                if it.sum() <= max(ceiling, aim.sum())
                else None
                for it in own
            ]
            for own, aim in zip(choices, wanted, strict=True)
        ]

    return evaluate, wanted


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("ceiling", [99, 9])
def test_the_search_by_tangents_keeps_most_of_what_trying_all_gains(monkeypatch, seed, ceiling):
    evaluate, free = bowls(np.random.default_rng(seed), ceiling)
    given, limits = (np.array([9, 9]), np.array([1.0, 1.3]), free), StepLimits(2, 0.5)

    def cost(path):
        return sum(it.cost for (it,) in evaluate(path[:, None])) + limits.cost_of(path)

    best = cost(plan_switching(evaluate, *given, limits))
    monkeypatch.setattr(switching, "_MOST_TO_TRY", 0)
    path, unmoved = plan_switching(evaluate, *given, limits), cost(np.tile(given[1], (8, 1)))
    assert (path % 1 == 0).all()
    assert not limits.exceeded_by(path).any()
    assert best <= cost(path) <= best + 0.1 * (unmoved - best)


@given(generators, st.sampled_from([0.0, 0.01]))
def test_windows_keep_the_cap_from_the_day_before_on(random, cap):
    free, before = 1 + 0.05 * random.random((7, 3)), np.array([1.0, 1.08, np.nan])
    free[random.random((7, 3)) < 0.1] = np.nan

    def within(period, window):
        inside = np.fmin(np.fmax(free[period], window.low), window.high)
        return np.where(np.isnan(free[period]), np.nan, inside)

    windows = plan_windows(lambda asked: {k: within(k, asked[k]) for k in asked}, free, before, cap)
    targets = np.array([within(k, windows[k]) if k in windows else free[k] for k in range(7)])
    assert np.nanmax(moves(targets, before)) <= cap + 1e-7
