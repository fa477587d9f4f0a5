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
    limits, periods, least = (
        StepLimits(most, step_cost, random.choice([np.nan, 0, 2], 2)),
        np.arange(4),
        np.inf,
    )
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
    given = (np.array([9, 9]), np.tile([1.0, 1.3], (8, 1)), free)
    limits = StepLimits(2, 0.5, np.full(2, np.nan))

    def cost(path):
        return sum(it.cost for (it,) in evaluate(path[:, None])) + limits.cost_of(path)

    best = cost(plan_switching(evaluate, *given, limits))
    monkeypatch.setattr(switching, "_MOST_TO_TRY", 0)
    path, unmoved = plan_switching(evaluate, *given, limits), cost(given[1])
    assert (path % 1 == 0).all()
    assert not limits.exceeded_by(path).any()
    assert best <= cost(path) <= best + 0.1 * (unmoved - best)


def planned(free, before, cap, weights, low=-np.inf, high=np.inf):
    """Each period takes the target in its window that is nearest its own, as far as it can."""
    targets, (low, high) = free.copy(), np.broadcast_arrays(low, high, free)[:2]

    def solve(asked):
        for k, window in asked.items():
            inside = np.fmin(np.fmax(free[k], window.low), window.high).clip(low[k], high[k])
            targets[k] = np.where(np.isnan(free[k]), np.nan, inside)
        return {k: targets[k] for k in asked}

    list(plan_windows(solve, free, np.array(weights, float), np.array(before), cap))
    return targets


@given(generators, st.sampled_from([0.0, 0.01]))
def test_windows_keep_the_cap_from_the_day_before_on(random, cap):
    free, before = 1 + 0.05 * random.random((7, 3)), np.array([1.0, 1.08, np.nan])
    free[random.random((7, 3)) < 0.1] = np.nan
    assert np.nanmax(moves(planned(free, before, cap, random.random(7)), before)) <= cap + 1e-7


@given(generators)
def test_a_cap_that_some_path_keeps_is_kept_though_periods_have_little_room(random):
    path = 1 + np.cumsum(random.uniform(-0.008, 0.008, (12, 1)), axis=0)
    low, high = (path + it * random.choice([0, 0.1], (12, 1)) for it in (-1, 1))
    targets = planned(random.uniform(low, high), [np.nan], 0.01, np.ones(12), low, high)
    assert np.nanmax(moves(targets, [np.nan])) <= 0.01
