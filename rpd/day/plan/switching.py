"""Where each device stands in each period. It knows nothing of grids: only costs and their slopes.

A small day tries every position. A larger one learns each period's cost from its tangents (Kelley's
cutting planes), first with steps that may be fractions, and then rounds a few devices at a time.
Only a path that has been solved in every period is ever taken.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rpd_numba.jit import Flags, Floats, Ints

# Up to so many solves, every position is tried in every period.
_MOST_TO_TRY = 1000
# Each round solves every period once.
_SMOOTH_ROUNDS, _ROUNDING_ROUNDS, _WHOLE_ROUNDS = 5, 3, 4
# Tangents are trusted this many steps away.
_REACH = 1.5
_ROUNDING = 1e-6
# Of the ways so far that differ in their position or their steps, the cheapest so many go on.
_MOST_WAYS = 20_000


@dataclass(frozen=True)
class StepLimits:
    """A path holds step numbers, by period and device.

    The steps into its first period count from `before`. They are free where that is NaN.
    """

    most: float
    cost: float
    before: Floats

    def steps_in(self, numbers: Floats) -> Floats:
        return np.nan_to_num(np.abs(numbers - self.before))

    def cost_of(self, path: Floats) -> float:
        return self.cost * float(self._steps_of(path).sum())

    def exceeded_by(self, path: Floats) -> Flags:
        return self._steps_of(path) > self.most + _ROUNDING

    def _steps_of(self, path: Floats) -> Floats:
        return self.steps_in(path[0]) + np.abs(np.diff(path, axis=0)).sum(axis=0)


class Tangent(NamedTuple):
    """A period's cost at some step numbers, counted from its own best, and its slope by each."""

    cost: float
    slope: Floats


# Solves step numbers, given by period, choice and device. None where no set points keep the limits.
Evaluate = Callable[[Floats], Sequence[Sequence[Tangent | None]]]


def plan_switching(
    evaluate: Evaluate, counts: Ints, present: Floats, free: Floats, limits: StepLimits
) -> Floats:
    """`counts` are the devices' positions, `present` each period's own, and `free` its best."""
    if not limits.cost and not limits.exceeded_by(free).any():
        return free
    search = _Search(evaluate, counts, present, free, limits)
    if math.prod(counts.tolist()) * len(free) <= _MOST_TO_TRY:
        search.try_all()
    else:
        search.refine(search.rounded(search.smooth()))
    return search.best


class _Search:
    """`best` is the cheapest path on real steps so far. At worst it leaves the devices alone."""

    def __init__(
        self, evaluate: Evaluate, counts: Ints, unmoved: Floats, free: Floats, limits: StepLimits
    ) -> None:
        self._evaluate, self._counts, self._free, self._limits = evaluate, counts, free, limits
        self._offsets = np.empty((len(free), 0))
        self._slopes = np.empty((len(free), 0, len(counts)))
        self.best, self._least, self._wall = unmoved, math.inf, 1.0
        median = np.tile(np.median(free, axis=0).round(), (len(free), 1))
        self._offer(unmoved, median, free)
        if not np.isnan(limits.before).all():
            self._offer(np.where(np.isnan(limits.before), median, limits.before))

    def try_all(self) -> None:
        every = np.array(list(product(*map(range, self._counts))), float)
        choices = np.tile(every, (len(self._free), 1, 1))
        if (path := cheapest_path(choices, self._costs(choices), self._limits)) is not None:
            self._offer(path)

    def smooth(self) -> Floats:
        """A good path with fractions of steps."""
        centre, least = self.best, self._least
        for _ in range(_SMOOTH_ROUNDS):
            path = self._by_tangents(centre, np.zeros(len(self._counts), bool))
            if (cost := self._costs(path[:, None]).sum() + self._limits.cost_of(path)) < least:
                centre, least = path, cost
        return centre

    def rounded(self, path: Floats) -> Floats:
        """The devices that matter most are put on real steps first, and the rest make up for it."""
        is_whole = np.zeros(len(self._counts), bool)
        order = np.argsort(-np.abs(self._slopes).mean(axis=(0, 1)), kind="stable")
        for batch in np.array_split(order, min(_ROUNDING_ROUNDS, len(order))):
            for device in batch:
                below = np.floor(path[:, device] + _ROUNDING)
                path = self._with_best(path, device, np.add.outer(below, [0, 1]))
            is_whole[batch] = True
            if not is_whole.all():
                path = self._by_tangents(path, is_whole)
                self._costs(path[:, None])
        return path

    def refine(self, path: Floats) -> None:
        """Let each device in turn stray by a step, for as long as the tangents promise a gain."""
        for _ in range(_WHOLE_ROUNDS):
            self._offer(path)
            tried, path = path, self.best if (self.best % 1 == 0).all() else path
            for device in range(len(self._counts)):
                path = self._with_best(path, device, np.add.outer(path[:, device], [0, -1, 1]))
            if (path == tried).all() or (path == self.best).all():
                break

    def _offer(self, *paths: Floats) -> None:
        for path, cost in zip(paths, self._costs(np.stack(paths, axis=1)).sum(axis=0), strict=True):
            cost += self._limits.cost_of(path)
            if cost < self._least and not self._limits.exceeded_by(path).any():
                self.best, self._least = path, cost

    def _costs(self, choices: Floats) -> Floats:
        """Solve them, and keep their tangents."""
        costs, slopes = np.full(choices.shape[:2], np.inf), np.zeros(choices.shape)
        for period, tangents in enumerate(self._evaluate(choices)):
            for k, tangent in enumerate(tangents):
                if tangent:
                    costs[period, k], slopes[period, k] = tangent
        # Where there is no answer, a steep wall starts a step nearer to the period's own best.
        is_shut, away = np.isinf(costs), choices - self._free[:, None]
        distance = np.linalg.norm(away, axis=2)
        self._wall = max(self._wall, float(np.abs(slopes).sum(axis=2).max()))
        slopes[is_shut] = (
            self._wall * away[is_shut] / np.maximum(distance, _ROUNDING)[is_shut, None]
        )
        heights = np.where(
            is_shut, self._wall * np.where(distance > 0, np.minimum(distance, 1), -1), costs
        )
        offsets = heights - (slopes * choices).sum(axis=2)
        self._offsets, self._slopes = (
            np.hstack([self._offsets, offsets]),
            np.hstack([self._slopes, slopes]),
        )
        return costs

    def _estimates(self, choices: Floats) -> Floats:
        """By period and choice, the highest of the tangents."""
        return (self._offsets[:, None] + choices @ self._slopes.mT).max(axis=2)

    def _with_best(self, path: Floats, device: int, numbers: Floats) -> Floats:
        """The path in which one device takes the best of `numbers`, going by the tangents."""
        numbers = numbers.clip(0, self._counts[device] - 1)
        choices = np.repeat(path[:, None], numbers.shape[1], axis=1)
        choices[..., device] = numbers
        limits = replace(self._limits, before=self._limits.before[[device]])
        found = cheapest_path(numbers[..., None], self._estimates(choices), limits)
        path = path.copy()
        path[:, device] = np.round(path[:, device].mean()) if found is None else found[:, 0]
        return path

    def _by_tangents(self, centre: Floats, is_fixed: Flags) -> Floats:
        """A linear program in the step numbers, the sizes of their moves and the periods' costs."""
        (periods, devices), limits = centre.shape, self._limits
        n, later = centre.size, np.zeros(centre.size - devices)
        before = np.append(limits.before, later)
        moves = sparse.diags(1.0 * ~np.isnan(before)) @ (sparse.eye(n) - sparse.eye(n, k=-devices))
        before = np.nan_to_num(before)
        rows = [
            [moves, -sparse.eye(n), None],
            [-moves, -sparse.eye(n), None],
            [None, sparse.kron(np.ones((1, periods)), sparse.eye(devices)), None],
            [
                sparse.block_diag(list(self._slopes)),
                None,
                -sparse.kron(sparse.eye(periods), np.ones((self._offsets.shape[1], 1))),
            ],
        ]
        most = np.minimum(limits.most, periods * self._counts)
        near = [np.clip(centre + way * ~is_fixed, 0, self._counts - 1) for way in (-_REACH, _REACH)]
        from scipy.optimize import linprog

        found = linprog(
            np.repeat([0, limits.cost, 1], [n, n, periods]),
            sparse.bmat(rows),
            np.concatenate([before, -before, most, -self._offsets.ravel()]),
            bounds=[
                *zip(*map(np.ravel, near), strict=True),
                *[(0, None)] * n,
                *[(None, None)] * periods,
            ],
        )
        return (
            np.where(is_fixed, centre, found.x[:n].reshape(centre.shape))
            if found.success
            else centre
        )


def cheapest_path(choices: Floats, costs: Floats, limits: StepLimits) -> Floats | None:
    """`choices` go by period, choice and device; `costs` are infinite for those that are not open.

    Counting every device's steps would multiply the ways to compare. So a device's are counted
    only once the cheapest path has used too many of them.
    """
    counted = np.zeros(choices.shape[2], bool)
    while (path := _cheapest(choices, costs, limits, counted)) is not None:
        if not (exceeded := limits.exceeded_by(path)).any():
            break
        counted |= exceeded
    return path


def _cheapest(choices: Floats, costs: Floats, limits: StepLimits, counted: Flags) -> Floats | None:
    """Dynamic programming. A way is known by its last choice and by the steps that it has used."""
    n_choices = costs.shape[1]
    last, steps = np.arange(n_choices), limits.steps_in(choices[0])
    total, used = costs[0] + limits.cost * steps.sum(axis=1), steps[:, counted]
    total[(used > limits.most + _ROUNDING).any(axis=1)] = np.inf
    trail: list[tuple[Ints, Ints]] = [(last, last)]
    for period in range(1, len(costs)):
        steps = np.abs(choices[period][None] - choices[period - 1][:, None])
        total = (total[:, None] + (costs[period] + limits.cost * steps.sum(axis=2))[last]).ravel()
        used = (used[:, None] + steps[..., counted][last]).reshape(len(total), used.shape[1])
        ways = np.flatnonzero(np.isfinite(total) & (used <= limits.most + _ROUNDING).all(axis=1))
        keys = np.column_stack([used[ways].round(6), ways % n_choices])
        order = np.lexsort([total[ways], *keys.T])
        is_best = np.diff(keys[order], axis=0, prepend=np.inf).any(axis=1)
        ways = ways[order[is_best]]
        ways = ways[np.argsort(total[ways], kind="stable")[:_MOST_WAYS]]
        before, last = np.divmod(ways, n_choices)
        total, used = total[ways], used[ways]
        trail.append((before, last))
    if not np.isfinite(total).any():
        return None
    way, picks = int(total.argmin()), []
    for before, last in reversed(trail):
        picks.append(last[way])
        way = before[way]
    return choices[np.arange(len(costs)), picks[::-1]]
