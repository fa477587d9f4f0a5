"""The best real steps with every unit at Q0, by a search on the power flow.

Nothing makes up for a rounded step then, so the steps nearest a smooth optimum mostly break a
limit, and so does any single step from there. The search therefore moves many devices at once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from rpd.follower.dispatch import Dispatch
from rpd.grid.flow import held_flow
from rpd.grid.grid import State
from rpd.grid.limits import all_limits
from rpd.options.devices.purchase import MovingDevices
from rpd.options.devices.switchgear import ON_A_STEP
from rpd_numba.jit import Floats

_MOST_MOVES = 8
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
    cost: float
    excess: Floats

    @property
    def broken(self) -> float:
        return float(self.excess[self.excess > _ROUNDING].sum())


def best_alone(purchase: MovingDevices, switching: float) -> Dispatch:
    """The cheapest dispatch that is found to buy nothing, at a cost of `switching` a step."""
    devices, price, unmoved = purchase.devices, purchase.prohibitive_price, purchase.unmoved
    smooth = purchase.smooth(price, switching)
    origins = [(devices.present, unmoved.state)]
    if smooth:
        nearest = devices.nearest_two(smooth.positions)[0]
        if devices.steps_moved(smooth.positions).max() < ON_A_STEP:
            return unmoved
        origins.insert(0, (nearest, smooth.dispatch.state))
    search = _Search(purchase, switching)
    for positions in (it for origin in origins for it in search.trail(*origin)):
        # The search knows nothing of a user's own constraints, so the follower has the last word.
        held = purchase.holder.solve(price, positions, smooth.optimum if smooth else None)
        if held and held.dispatch.shifted_mvar < purchase.settings.exit_mvar:
            return min(unmoved, held.dispatch, key=partial(purchase.cost_if, 0.0, switching))
    return unmoved


class _Search:
    def __init__(self, purchase: MovingDevices, switching: float) -> None:
        start, self._devices, self._switching = purchase.start, purchase.devices, switching
        self._start, floats = start, start.grid.floats
        blocks: Sequence[object] = purchase.blocks
        self._blocks = [it for it in blocks if isinstance(it, HasExcess)]
        flow = held_flow(start.grid, start.state, floats, start.basis.shares)
        self._flow = replace(flow, v_set=np.where(floats, flow.v_set, np.nan))

    def trail(self, positions: Floats, near: State) -> list[Floats]:
        """Positions within the limits that are met on the way from `positions`, the best first."""
        trail = list(filter(None, [self._tried(positions, near)]))
        while 0 < len(trail) <= _MOST_MOVES:
            here = trail[-1]
            trials = (self._tried(it, here.state) for it in self._promising(here))
            best = min([here, *filter(None, trials)], key=lambda it: (it.broken, it.cost))
            if best is here:
                break
            trail.append(best)
            if here.broken and not best.broken:
                break  # A rounded optimum has been mended, so there is little more to gain.
        moved = (it for it in reversed(trail) if (it.positions != self._devices.present).any())
        return [it.positions for it in moved if not it.broken]

    def _tried(self, positions: Floats, near: State) -> _Trial | None:
        grid = self._devices.moved(self._start.grid, positions)
        if not (solved := replace(self._flow, network=grid.network).solve(near)):
            return None
        dispatch = Dispatch(self._start, grid, solved.state, positions)
        excess = [it.excess for it in all_limits(grid, solved.state)]
        excess += [block.excess(dispatch) for block in self._blocks]
        cost = dispatch.loss_cost + self._switching * self._devices.steps_moved(positions).sum()
        return _Trial(positions, solved.state, cost, np.fmax(np.concatenate(excess), _NO_LIMIT))

    def _promising(self, here: _Trial) -> Iterator[Floats]:
        """The best combinations of single steps, if their effects were to add up."""
        choices = [[here, *self._single_steps(here, k)] for k in range(len(here.positions))]
        at_present = np.append(here.cost, here.excess)
        effects = [
            np.array([np.append(it.cost, it.excess) for it in own]) - at_present for own in choices
        ]
        for picks in _best_sums(here.excess, effects):
            if picks.any():
                yield np.array([choices[k][pick].positions[k] for k, pick in enumerate(picks)])

    def _single_steps(self, here: _Trial, device: int) -> Iterator[_Trial]:
        steps, at = self._devices.steps[device], here.positions[device]
        for step in (*steps[steps < at - _ROUNDING][-1:], *steps[steps > at + _ROUNDING][:1]):
            positions = here.positions.copy()
            positions[device] = step
            if trial := self._tried(positions, here.state):
                yield trial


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
