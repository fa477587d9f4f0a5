"""The window within which each period's voltage targets must lie, so that none moves too far.

First all periods aim at targets that keep the cap. Even and odd ones take turns, each within the
cap of its two neighbours, so half of the day is solved at once. Where a period cannot get there,
the day is then swept forwards and backwards, and each period follows the one that it comes after.
Once the cap is kept, more turns take up the room that is left.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from rpd_numba.jit import Floats

_MOST_SWEEPS, _LAST_TURNS = 8, 4
# Windows are this much narrower than the cap, in per unit, for the solver's rounding.
_MARGIN = 1e-7
# A sweep that aims at the cap itself would only ever come nearer to it. So it aims this much lower.
_TIGHTER = 0.9
_LEVELLING_ROUNDS, _LEAST_WEIGHT = 200, 1e-3


class Window(NamedTuple):
    """By unit, in per unit; NaN where it has no say."""

    low: Floats
    high: Floats

    @classmethod
    def of(cls, low: Floats, high: Floats) -> "Window":
        """Where the bounds cross, it is the point halfway."""
        return cls(np.minimum(low, (low + high) / 2), np.maximum(high, (low + high) / 2))

    def missed_by(self, targets: Floats) -> float:
        """How far the targets lie outside it, in all."""
        outside = np.fmax(self.low - targets, targets - self.high)
        return float(outside[outside > _MARGIN / 2].sum())


# Solves some periods within their windows, and gives their targets.
Solve = Callable[[Mapping[int, Window]], Mapping[int, Floats]]


def plan_windows(
    solve: Solve, free: Floats, weights: Floats, before: Floats, cap: float
) -> Iterator[None]:
    """`free` are the targets by period and unit, and `before` those that the first period follows.

    `weights` say what it costs each period to give way. It pauses now and then, when each
    period's last answer from `solve` makes a plan.
    """
    cap, count = max(cap - _MARGIN, 0), len(free)
    edge = np.full(len(before), np.nan)
    targets = np.vstack([before, free, edge])
    aims = np.vstack([before, _levelled(_weighed(free, weights, before, cap), before, cap), edge])

    def ask(windows: Mapping[int, Window]) -> None:
        for period, found in solve(windows).items():
            targets[period + 1] = found

    yield  # a cap that is out of reach may be missed by less with no windows at all
    for turn in range(2):
        asked = {t: _between(aims[t], aims[t + 2], cap) for t in range(turn, count, 2)}
        ask({t: it for t, it in asked.items() if it.missed_by(targets[t + 1])})
        aims[1 + turn : -1 : 2] = targets[1 + turn : -1 : 2]
    for sweep in range(_MOST_SWEEPS):
        way, aim = (-1) ** sweep, cap * _TIGHTER
        for t in range(count)[::way]:
            leading, own, other = targets[t + 1 - way], targets[t + 1], targets[t + 1 + way]
            kept = Window(leading - cap, leading + cap)
            if not kept.missed_by(own):
                continue
            # As near to its other neighbour as the leading one allows; failing that, anywhere.
            near = Window(leading - aim, leading + aim)
            low, high = (np.fmin(np.fmax(other + it, near.low), near.high) for it in (-cap, cap))
            ask({t: Window(low, np.where(np.isnan(other), near.high, high))})
            if kept.missed_by(own) and not np.isnan(other).all():
                ask({t: near})
        yield
        if not (moves(targets[1:-1], before) > cap + _MARGIN).any():
            for turn in range(_LAST_TURNS):
                periods = range(turn % 2, count, 2)
                bound = [t for t in periods if not np.array_equal(targets[t + 1], free[t], True)]
                ask({t: _between(targets[t], targets[t + 2], cap) for t in bound})
            yield
            return


def moves(targets: Floats, before: Floats) -> Floats:
    """How far each target moves into each period."""
    return np.abs(np.diff(np.vstack([before, targets]), axis=0))


def _between(earlier: Floats, later: Floats, cap: float) -> Window:
    return Window.of(np.fmax(earlier, later) - cap, np.fmin(earlier, later) + cap)


def _weighed(free: Floats, weights: Floats, before: Floats, cap: float) -> Floats:
    """Nearly the least weighted squares from `free` that keep the cap, by Hildreth's method."""
    give = 1 / np.maximum(weights / (weights.max() or 1), _LEAST_WEIGHT)
    give, targets = np.append(0, give)[:, None], np.vstack([before, free])
    pulls = np.zeros(free.shape)
    for turn in range(2 * _LEVELLING_ROUNDS):
        early, late = slice(turn % 2, len(free), 2), slice(turn % 2 + 1, None, 2)
        both = give[early] + give[late]
        unpulled = np.nan_to_num(targets[late] - targets[early]) + pulls[early] * both
        more = (unpulled - unpulled.clip(-cap, cap)) / both - pulls[early]
        pulls[early] += more
        targets[early] += more * give[early]
        targets[late] -= more * give[late]
    return targets[1:]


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
