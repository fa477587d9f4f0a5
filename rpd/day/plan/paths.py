"""The cheapest way through a day, given some choices of positions in each period."""

from dataclasses import dataclass

import numpy as np

from rpd_numba.jit import Flags, Floats, Ints

# Of the ways so far that differ in their position or their steps, the cheapest so many go on.
_MOST_WAYS = 20_000
_ROUNDING = 1e-6


@dataclass(frozen=True)
class StepLimits:
    """A path holds step numbers, by period and device. The move into its first period is free."""

    most: float
    cost: float

    def cost_of(self, path: Floats) -> float:
        return self.cost * float(steps_of(path).sum())

    def exceeded_by(self, path: Floats) -> Flags:
        return steps_of(path) > self.most + _ROUNDING


def steps_of(path: Floats) -> Floats:
    return np.abs(np.diff(path, axis=0)).sum(axis=0)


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
    last, total, used = np.arange(n_choices), costs[0], np.zeros((n_choices, counted.sum()))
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
