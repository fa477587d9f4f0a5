"""The best real steps with every unit at Q0, by a search on the power flow.

Nothing makes up for a rounded step then, so the steps nearest a smooth optimum mostly break a
limit, and so does any single step from there. The search therefore moves many devices at once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from rpd.grid.flow import held_flow
from rpd.grid.grid import State
from rpd.grid.limits import all_limits
from rpd.market.devices.purchase import MovingDevices
from rpd.market.devices.switchgear import ON_A_STEP
from rpd.market.follower.dispatch import Dispatch
from rpd.solver.optimum import Optimum
from rpd_numba.jit import Floats

_MOST_MOVES = 8
# Searches set out so far towards the smooth optimum, where the limits may leave no room to round.
_SHARES = (1.0, 0.9, 0.75)
# So many combinations of steps are kept as each device is added, and so many of them are tried.
_BEAM, _TRIED = 300, 4
# Among those, passing a limit by one step's effect weighs as much as this many steps' gain.
_PENALTY = 10.0
_ROUNDING, _NO_LIMIT = 1e-8, -1e9


@runtime_checkable
class HasExcess(Protocol):
    """A block whose limits can be measured at any dispatch."""

    def excess(self, dispatch: Dispatch) -> Floats:
        """How far each is passed, in per unit."""


class _Trial(NamedTuple):
    positions: Floats
    state: State
    # The losses' cost, and then the excess over each limit.
    values: Floats

    @property
    def broken(self) -> float:
        excess = self.values[1:]
        return float(excess[excess > _ROUNDING].sum())


class StepSearch:
    """What each single step does is measured at one point, and again only if that misleads."""

    def __init__(self, purchase: MovingDevices) -> None:
        self._purchase, self._devices = purchase, purchase.devices
        start, floats = purchase.start, purchase.start.grid.floats
        blocks: Sequence[object] = purchase.blocks
        self._blocks = [it for it in blocks if isinstance(it, HasExcess)]
        flow = held_flow(start.grid, start.state, floats, start.basis.shares)
        self._flow = replace(flow, v_set=np.where(floats, flow.v_set, np.nan))
        self._measured: tuple[_Trial, Floats] | None = None

    def best(self, switching: float) -> Dispatch:
        """The cheapest dispatch that is found to buy nothing, at a cost of `switching` a step."""
        purchase, devices = self._purchase, self._devices
        price, unmoved = purchase.prohibitive_price, purchase.unmoved
        smooth = purchase.smooth(price, switching)
        origins = [(devices.present, unmoved.state)]
        if smooth:
            if devices.steps_moved(smooth.positions).max(initial=0) < ON_A_STEP:
                return self._unswitched(smooth.optimum)
            ways = (devices.present + it * (smooth.positions - devices.present) for it in _SHARES)
            origins[:0] = [(devices.nearest_two(it)[0], smooth.dispatch.state) for it in ways]
        for positions in (it for origin in origins for it in self._trail(*origin, switching)):
            # The search knows nothing of a user's own constraints. The follower has the last word.
            held = purchase.holder.solve(price, positions, smooth.optimum if smooth else None)
            if held and held.dispatch.shifted_mvar < purchase.settings.exit_mvar:
                found = self._unswitched(held.optimum), held.dispatch
                return min(found, key=partial(purchase.cost_if, 0.0, switching))
        return self._unswitched(smooth.optimum if smooth else None)

    def _unswitched(self, near: Optimum | None) -> Dispatch:
        """With no step taken. The TSO's own sources of Q have none, and may still move."""
        purchase = self._purchase
        if purchase.start.grid.fleet.is_adjustable.any():
            held = purchase.holder.solve(purchase.prohibitive_price, self._devices.present, near)
            if held and held.dispatch.shifted_mvar < purchase.settings.exit_mvar:
                return min(purchase.unmoved, held.dispatch, key=partial(purchase.cost, 0.0))
        return purchase.unmoved

    def _trail(self, positions: Floats, near: State, switching: float) -> list[Floats]:
        """Positions within the limits that are met on the way from `positions`, the best first."""

        def merit(trial: _Trial) -> tuple[float, float]:
            steps = self._devices.steps_moved(trial.positions).sum()
            return trial.broken, trial.values[0] + switching * steps

        def move(here: _Trial) -> _Trial:
            trials = (self._tried(it, here.state) for it in self._promising(here, switching))
            return min([here, *filter(None, trials)], key=merit)

        trail = list(filter(None, [self._tried(positions, near)]))
        while 0 < len(trail) <= _MOST_MOVES:
            best = move(here := trail[-1])
            if best is here and here.broken and self._measured and self._measured[0] is not here:
                self._measured = None
                best = move(here)
            if best is here:
                break
            trail.append(best)
            if here.broken and not best.broken:
                break  # A rounded optimum has been mended, so there is little more to gain.
        moved = (it for it in reversed(trail) if (it.positions != self._devices.present).any())
        return [it.positions for it in moved if not it.broken]

    def _tried(self, positions: Floats, near: State) -> _Trial | None:
        start = self._purchase.start
        grid = self._devices.moved(start.grid, positions)
        if not (solved := replace(self._flow, network=grid.network).solve(near)):
            return None
        dispatch = Dispatch(start, grid, solved.state, positions)
        excess = [it.excess for it in all_limits(grid, solved.state)]
        excess += [block.excess(dispatch) for block in self._blocks]
        values = np.append(dispatch.loss_cost, np.fmax(np.concatenate(excess), _NO_LIMIT))
        return _Trial(positions, solved.state, values)

    def _promising(self, here: _Trial, switching: float) -> Iterator[Floats]:
        """The best combinations of single steps, if their effects were to add up."""
        devices, at = self._devices, here.positions
        if self._measured is None:
            self._measured = here, np.array([self._slopes(here, k) for k in range(len(at))])
        choices = np.vstack([at, devices.neighbours(at)])
        steps = np.array([devices.steps_moved(it) for it in choices]) - devices.steps_moved(at)
        effects = self._measured[1][:, [0, 0, 1]] * (choices - at).T[:, :, None]
        effects[:, :, 0] += switching * steps.T
        is_open = np.isfinite(effects[:, :, 0]) & (choices != at).T
        is_open[:, 0], effects[:, 0] = True, 0
        tables = [own[rows] for own, rows in zip(effects, is_open, strict=True)]
        for picks in _best_sums(here.values[1:], tables):
            if picks.any():
                yield np.array([choices[is_open[k], k][pick] for k, pick in enumerate(picks)])

    def _slopes(self, here: _Trial, device: int) -> Floats:
        """Over a step down and a step up. One stands in for the other; NaN if there is neither."""
        slopes = []
        for step in self._devices.neighbours(here.positions)[:, device]:
            positions = here.positions.copy()
            change, positions[device] = step - positions[device], step
            if change and (trial := self._tried(positions, here.state)):
                slopes.append((trial.values - here.values) / change)
        return np.array(slopes or [here.values * np.nan])[[0, -1]]


def _best_sums(excess: Floats, effects: list[Floats]) -> Floats:
    """Pick one row of each table, so that their sums keep the limits and cost least.

    A row is a change in the cost, and then in each excess. Returns some picks, the best first.
    """
    largest = np.array([np.abs(it).max(axis=0) for it in effects])
    scale = np.maximum(largest.max(axis=0), _ROUNDING)
    matters = np.append(True, (excess + largest[:, 1:].sum(axis=0) > _ROUNDING))
    sums = (np.append(0, excess - _ROUNDING) / scale)[None, matters]
    picks = np.zeros((1, len(effects)), np.int8)
    # The strongest devices go first, so that the weaker can make up for them.
    for device in np.argsort(-(largest / scale)[:, matters].sum(axis=1), kind="stable"):
        effect = (effects[device] / scale)[:, matters]
        sums = (sums[:, None] + effect).reshape(-1, sums.shape[1])
        broken = np.maximum(sums[:, 1:], 0).sum(axis=1)
        kept = np.argsort(sums[:, 0] + _PENALTY * broken, kind="stable")[:_BEAM]
        picks, sums, broken = picks[kept // len(effect)], sums[kept], broken[kept]
        picks[:, device] = kept % len(effect)
    return picks[np.lexsort([sums[:, 0], broken])[:_TRIED]]
