"""The window within which each period's voltage targets must lie, so that none moves too far.

Even and odd periods take turns: each keeps near where its two neighbours are. So half of the day
can be solved at once, and the order in which workers finish has no say.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from rpd_numba.jit import Floats

_MOST_TURNS = 16
# Windows are this much narrower than the cap, in per unit, for the solver's rounding.
_MARGIN = 1e-7


class Window(NamedTuple):
    """By unit, in per unit; NaN where it has no say."""

    low: Floats
    high: Floats

    @classmethod
    def of(cls, low: Floats, high: Floats) -> "Window":
        """Where the bounds cross, it is the point halfway."""
        return cls(np.minimum(low, (low + high) / 2), np.maximum(high, (low + high) / 2))

    def holds(self, targets: Floats) -> bool:
        return not ((targets < self.low - _MARGIN / 2) | (targets > self.high + _MARGIN / 2)).any()


# Solves some periods within their windows, and gives their targets; None for one that fails.
Solve = Callable[[Mapping[int, Window]], Mapping[int, Floats | None]]


def plan_windows(solve: Solve, free: Floats, before: Floats, cap: float) -> dict[int, Window]:
    """`free` are the targets by period and unit, and `before` those that the first period follows.

    A period that needs no window gets none.
    """
    cap = max(cap - _MARGIN, 0)
    targets, aims, windows = free.copy(), _levelled(free, before, cap), dict[int, Window]()
    for turn in range(_MOST_TURNS):
        around = np.vstack([before, aims, np.full(len(before), np.nan)])
        asked = {t: _between(around[t], around[t + 2], cap) for t in range(turn % 2, len(free), 2)}
        asked = {t: it for t, it in asked.items() if not it.holds(targets[t])}
        for period, found in solve(asked).items():
            if found is not None:
                targets[period], windows[period] = found, asked[period]
        aims[turn % 2 :: 2] = targets[turn % 2 :: 2]
        if not (moves(targets, before) > cap + _MARGIN).any():
            break
    return windows


def moves(targets: Floats, before: Floats) -> Floats:
    """How far each target moves into each period."""
    return np.abs(np.diff(np.vstack([before, targets]), axis=0))


def _between(earlier: Floats, later: Floats, cap: float) -> Window:
    return Window.of(np.fmax(earlier, later) - cap, np.fmin(earlier, later) + cap)


def _levelled(free: Floats, before: Floats, cap: float) -> Floats:
    """Targets that keep the cap, as near to `free` as they can be in their worst period."""
    below, above, order = free.copy(), free.copy(), np.arange(len(free))
    for period, previous in (
        *zip(order[1:], order, strict=False),
        *zip(order[-2::-1], order[::-1], strict=False),
    ):
        below[period] = np.fmin(below[period], below[previous] + cap)
        above[period] = np.fmax(above[period], above[previous] - cap)
    reach = cap * (order[:, None] + 1)
    levelled = np.fmin(np.fmax((below + above) / 2, before - reach), before + reach)
    return np.where(np.isnan(free), np.nan, levelled)
