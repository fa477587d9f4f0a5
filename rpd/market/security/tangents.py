"""Limits after an outage as the follower sees them: tangents, inside a box on the voltages."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from rpd.grid.grid import State
from rpd.market.deal import Settled
from rpd.market.devices.switchgear import Devices
from rpd.market.follower.dispatch import Dispatch
from rpd.market.follower.purchase import Purchase
from rpd.market.model.bounded import Bounded
from rpd.market.model.problems import Basis
from rpd.market.security.aftermath import aftermath
from rpd.market.security.scan import Scanner
from rpd.market.security.sensitivity import Sensitivities, coordinates
from rpd.solver.optimum import Optimum
from rpd.solver.program import Nlp, Program
from rpd_numba.jit import Floats, Ints

# A slope is dropped, to keep the follower sparse, if a voltage must move by more than this, in per
# unit, before that makes an outage worse.
_NO_MOVE = 0.1
# A tangent with less room than this, in per unit of its strongest control, binds.
_BINDING = 1e-5
# A stiff branch gives huge slopes that cancel. Scaled by those, its limit's growth would drown in
# the solver's tolerance, so that growth is kept to at least this.
_LEAST_GROWTH = 1e-3
# A unit rests if it is further from its target than this share of the box.
_RESTS_BEYOND = 0.1
# What passing a tangent by a per unit costs, as a multiple of the losses. Raising every voltage as
# far gains about twice the losses. A much higher cost only gives multipliers that stall the solver.
_PAST_IN_LOSSES = 10.0


@dataclass(frozen=True, eq=False)
class Tangent:
    """slope·coordinates ≤ bound. In `unit`, the limit is passed by about scale·that sum + offset.

    `key` is that of its outage and limit in a scan. `growth` is the limit's, in that sum.
    """

    key: int
    slope: Floats
    bound: float
    growth: float
    element: str
    unit: str
    scale: float
    offset: float

    def excess(self, dispatch: Dispatch) -> float:
        return float(self.slope @ coordinates(dispatch.state, dispatch.devices)) - self.bound

    def binds(self, dispatch: Dispatch) -> bool:
        return self.excess(dispatch) > -_BINDING


def tangents_at(
    dispatch: Dispatch, devices: Devices, scanner: Scanner, keys: Ints, aims: Floats
) -> Iterator[Tangent]:
    """For each of the rising `keys`, the tangent that keeps its limit's excess to its aim."""
    limits, here = scanner.limits, coordinates(dispatch.state, dispatch.devices)
    pairs = zip(keys.tolist(), aims.tolist(), strict=True)
    for number, group in groupby(pairs, lambda pair: pair[0] // len(limits)):
        outage = scanner.outages[number]
        if not (after := aftermath(dispatch, outage)).solved:
            continue
        sensitivities = Sensitivities(dispatch, after.solved, devices)
        for key, aim in group:
            k = key % len(limits)
            negligible = limits.tolerance[k] / _NO_MOVE
            slope = limits.side[k] * sensitivities.of(limits.reads[k], negligible)
            offset = limits.excess(after.values, k) - slope @ here
            size = min(np.abs(slope).max(), limits.growth[k] / _LEAST_GROWTH)
            if size > 0 and np.isfinite(offset):
                yield Tangent(
                    key=key,
                    slope=slope / size,
                    bound=float((aim - offset) / size),
                    growth=limits.growth[k] / size,
                    element=f"{limits.name[k]} of {limits.element[k]} without {outage.name}",
                    unit=str(limits.unit[k]),
                    scale=limits.scale[k] * size,
                    offset=limits.scale[k] * offset,
                )


class Box(NamedTuple):
    """Bounds on the voltages."""

    low: Floats | float = -np.inf
    high: Floats | float = np.inf

    @classmethod
    def around(cls, vm: Floats, radius: float) -> "Box":
        return cls(vm - radius, vm + radius)


_OPEN = Box()


@dataclass(frozen=True, eq=False)
class Tangents:
    """The block. `watched` are the outages that the next round tries.

    The `box` holds the voltages near a secure point, and the `leash` near the last answer. Each
    tangent gives way at a cost, since no point inside may keep them all. The `resting` units keep
    these values of Q, and their old targets.
    """

    watched: Ints
    rows: Sequence[Tangent] = ()
    box: Box = _OPEN
    leash: Box = _OPEN
    resting: Mapping[int, float] = field(default_factory=dict)

    @staticmethod
    def of(purchase: Purchase) -> "Tangents | None":
        return next((it for it in purchase.blocks if isinstance(it, Tangents)), None)

    def put_in(self, purchase: Purchase, hint: Optimum | None) -> Purchase:
        """A new purchase, in which they take the place of any earlier ones."""
        others = [it for it in purchase.blocks if not isinstance(it, Tangents)]
        return purchase.with_blocks([*others, self], hint)

    def __call__(self, program: Program, basis: Basis) -> None:
        state = State(*(program.x[name] for name in ("vm", "va", "p", "q")))
        for box in (self.box, self.leash):
            limits = program.bounds_of(state.vm)
            program.bound(state.vm, *(np.clip(it, *limits) for it in box))
        q = list(self.resting.values())
        program.bound(state.q[list(self.resting)], q, q)
        if not self.rows:
            return
        controls = coordinates(state, program.x.get("devices", np.empty(0, np.int64)))
        slopes = self._slopes
        # Each sum is a variable, to keep the Hessian sparse.
        at_start = slopes @ program.start_of(controls)
        sums = program.variables("outage", at_start, high=self._bounds)
        past = program.variables("outage passed", at_start - self._bounds, low=0)
        program.minimise(past, _PAST_IN_LOSSES * max(basis.start.p.sum() - basis.grid.demand, 0.01))
        program.couple(sums[np.argsort(np.abs(slopes).argmax(axis=1), kind="stable")])
        rows = program.equations("outage", sums)
        program.linear(rows, sums, -1)
        program.linear(rows, past, -1)
        row, control = np.nonzero(slopes)
        program.linear(rows[row], controls[control], slopes[row, control])

    def admitting(self, dispatch: Dispatch) -> "Tangents":
        """The same, eased as far as it takes to let the dispatch in."""
        rows = [
            replace(it, bound=it.bound + max(it.excess(dispatch) + _BINDING, 0)) for it in self.rows
        ]
        (low, high), near = self.box, Box.around(dispatch.state.vm, _BINDING)
        box = Box(np.minimum(low, near.low), np.maximum(high, near.high))
        return replace(self, rows=rows, box=box, leash=_OPEN)

    def boxed(self, safe: Dispatch, radius: float) -> "Tangents":
        """The box holds the targets too.

        A unit at its Q limit would be told the voltage that it has reached. If that is far from
        its target, it can harm however little else moves, so the unit rests from then on.
        """
        resting = {**self.resting, **safe.resting_beyond(_RESTS_BEYOND * radius)}
        return replace(self, box=Box.around(safe.state.vm, radius), resting=resting)

    def told(self, dispatch: Dispatch) -> Dispatch:
        """The dispatch, with the resting units at their old targets."""
        is_known = dispatch.stays or dispatch.resting == tuple(self.resting)
        return dispatch if is_known else replace(dispatch, resting=tuple(self.resting))

    def confines(self, dispatch: Dispatch) -> bool:
        """Whether the dispatch rests on the box."""
        return bool((self.excess(dispatch)[len(self.rows) :] > -_BINDING / 2).any())

    def excess(self, dispatch: Dispatch) -> Floats:
        vm = dispatch.state.vm
        of_rows = [it.excess(dispatch) for it in self.rows]
        return np.concatenate([of_rows, self.box.low - vm, vm - self.box.high])

    def limits(self, nlp: Nlp) -> list[Bounded]:
        sums = nlp.x.get("outage", np.empty(0, np.int64))[:, None]
        return [
            Bounded("", "excess after an outage", it.unit, [it.element], x, it.scale, it.offset)
            for it, x in zip(self.rows, sums, strict=True)
        ]

    @cached_property
    def _slopes(self) -> Floats:
        return np.array([it.slope for it in self.rows])

    @cached_property
    def _bounds(self) -> Floats:
        return np.array([it.bound for it in self.rows])


def reopened(settled: Settled) -> Purchase:
    """Its purchase, for another price or other steps: buying nothing is open to it again."""
    purchase, tangents = settled.purchase, Tangents.of(settled.purchase)
    if tangents is None or purchase.idle_reason:
        return purchase
    return tangents.admitting(purchase.baseline).put_in(purchase, settled.dispatch.optimum)
