"""A cut: one limit after one outage, linearised in the units' voltages and the devices."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rpd.grid.grid import State
from rpd.market.devices.switchgear import Devices
from rpd.market.follower.dispatch import Dispatch
from rpd.market.model.bounded import Bounded
from rpd.market.model.problems import Basis
from rpd.market.security.aftermath import Aftermath, aftermath, outage_names
from rpd.market.security.comparison import WORSE
from rpd.market.security.limits import OutageLimits
from rpd.market.security.sensitivity import Sensitivities, coordinates
from rpd.solver.program import Nlp, Program
from rpd_numba.jit import Flags, Floats, Ints

_BISECTIONS = 6
# A tangent that must be turned by this share of what it asks is tried again nearer the start.
_ASTRAY, _TOWARDS_START = 0.5, (1 / 4, 1 / 16, 1 / 64)
# A cut allows this share of what counts as worse, which leaves the start strictly inside it.
_ALLOWANCE = 0.25
# A cut asks for at most this many times as much beyond what is needed.
_MOST_OVERSHOOT = 2.0
# A slope is dropped, to keep the follower sparse, if a voltage must move by more than this, in per
# unit, before that makes an outage worse.
_NO_MOVE = 0.1
# A cut with less room than this, in per unit of its strongest control, binds.
_BINDING = 1e-5


@dataclass(frozen=True, eq=False)
class Cut:
    """slope·controls ≤ bound. In `unit`, the limit is passed by about scale·that sum + offset.

    `key` is that of its outage and limit in a scan, or None if it stands against a collapse.
    """

    key: int | None
    slope: Floats
    bound: float
    # Whether it is far from a tangent, so as to let the start in, and by what share of its demand.
    is_turned: bool
    turned_share: float
    element: str
    unit: str
    scale: float
    offset: float

    def binds(self, dispatch: Dispatch) -> bool:
        return self.excess(dispatch) > -_BINDING

    def excess(self, dispatch: Dispatch) -> float:
        return float(self.slope @ coordinates(dispatch.state, dispatch.devices)) - self.bound


@dataclass(frozen=True)
class Cuts:
    """The block. Each sum is a variable, to keep the Hessian sparse."""

    cuts: list[Cut]
    # The outages that were worse in the last round, and nearly so in any.
    last_offenders: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    offenders: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    # How often a cut with each key has been taken back. A limit on that ends any cycling.
    withdrawn: Counter[int | None] = field(default_factory=Counter)

    def __call__(self, program: Program, basis: Basis) -> None:
        state = State(*(program.x[name] for name in ("vm", "va", "p", "q")))
        controls = coordinates(state, program.x.get("devices", np.empty(0, np.int64)))
        slopes = self._slopes
        sums = program.variables("cuts", slopes @ program.start_of(controls), high=self._bounds)
        program.couple(sums[np.argsort(np.abs(slopes).argmax(axis=1), kind="stable")])
        rows = program.equations("cuts", sums)
        program.linear(rows, sums, -1)
        cut, control = np.nonzero(slopes)
        program.linear(rows[cut], controls[control], slopes[cut, control])

    def excess(self, dispatch: Dispatch) -> Floats:
        controls = coordinates(dispatch.state, dispatch.devices)
        return (self._slopes * controls).sum(axis=1) - self._bounds

    @cached_property
    def _slopes(self) -> Floats:
        return np.array([it.slope for it in self.cuts])

    @cached_property
    def _bounds(self) -> Floats:
        return np.array([it.bound for it in self.cuts])

    def limits(self, nlp: Nlp) -> list[Bounded]:
        return [
            Bounded("", "excess after an outage", it.unit, [it.element], x, it.scale, it.offset)
            for it, x in zip(self.cuts, nlp.x["cuts"][:, None], strict=True)
        ]


@dataclass(frozen=True)
class _Point:
    dispatch: Dispatch
    after: Aftermath
    devices: Devices

    @cached_property
    def sensitivities(self) -> Sensitivities:
        assert self.after.solved is not None
        return Sensitivities(self.dispatch, self.after.solved, self.devices)


class Offender:
    """An outage that a dispatch makes worse, or did before it was cut."""

    def __init__(
        self, dispatch: Dispatch, outage: int, limits: OutageLimits, devices: Devices
    ) -> None:
        self._dispatch, self._outage = dispatch, outage
        self._limits, self._devices = limits, devices
        self._points = {1.0: _Point(dispatch, aftermath(dispatch, outage), devices)}

    def against_collapse(self) -> Cut | None:
        """Short of a collapse, the voltage that has fallen most shows where it comes from."""
        before = self._at(0.0).after
        if not before.solved:
            return None
        low, high = 0.0, 1.0
        for _ in range(_BISECTIONS):
            after = self._at(share := (low + high) / 2).after
            has_failed = not after.solved or after.lost_load > before.lost_load
            low, high = (low, share) if has_failed else (share, high)
        last = self._at(low)
        fall = (before.values - last.after.values)[: len(self._dispatch.state.vm)]
        node = int(np.nanargmax(fall))
        return replace(self._cut(last, node, max(fall[node], 0) / 4), key=None)

    def against(self, limit: int, at_start: float, overshoots: bool) -> Cut | None:
        """The cut that brings a limit's excess to what it is `at_start`.

        One that `overshoots` asks a little more, as tangents only creep up on a curved limit.
        """
        here = self._tangent(1.0, limit, at_start, overshoots)
        if here is None or here.turned_share < _ASTRAY:
            return here
        # A unit reaches or leaves a limit on the way here, and the excess grows on its near side.
        shares = filter(self._has_other_limits, _TOWARDS_START)
        nearer = (self._tangent(share, limit, at_start, False) for share in shares)
        sound = (it for it in nearer if it and it.turned_share < _ASTRAY)
        return next((it for it in sound if it.excess(self._dispatch) > _BINDING), here)

    def _has_other_limits(self, share: float) -> bool:
        here, there = (self._at(it).after.solved for it in (1.0, share))
        return bool(here and there and (here.regulated != there.regulated).any())

    def _tangent(self, share: float, limit: int, at_start: float, overshoots: bool) -> Cut | None:
        point = self._at(share)
        growth = self._limits.excess(point.after.values, limit) - at_start
        if np.isnan(growth):
            return None
        fall = growth - self._allowance(limit)
        if overshoots and fall > 0:
            fall += min(fall, _MOST_OVERSHOOT * WORSE * self._limits.tolerance[limit])
        return self._cut(point, limit, fall)

    def _allowance(self, limit: int) -> float:
        return _ALLOWANCE * WORSE * self._limits.tolerance[limit]

    def _may_turn(self, slope: Floats, back: Floats) -> Flags:
        """The voltages and devices in the cut; or all, if those in it have hardly moved."""
        n, n_devices = len(self._dispatch.state.vm), len(self._devices.names)
        every = np.zeros(len(back), bool)
        every[n : 2 * n] = every[len(back) - n_devices :] = True
        own = every & (slope != 0)
        return (
            own
            if own.any() and 100 * np.mean(back[own] ** 2) > np.mean(back[every] ** 2)
            else every
        )

    def _at(self, share: float) -> _Point:
        if share not in self._points:
            start, present = self._dispatch.start, self._devices.present
            ends = vars(start.state).values(), vars(self._dispatch.state).values()
            state = State(*(old + share * (new - old) for old, new in zip(*ends, strict=True)))
            positions = present + share * (self._dispatch.devices - present)
            between = Dispatch(start, self._devices.moved(start.grid, positions), state, positions)
            self._points[share] = _Point(between, aftermath(between, self._outage), self._devices)
        return self._points[share]

    def _cut(self, point: _Point, limit: int, fall: float) -> Cut:
        """The excess at `point` must `fall`. The start is no worse than itself, so stays inside."""
        dispatch, limits = point.dispatch, self._limits
        negligible = WORSE * limits.tolerance[limit] / _NO_MOVE
        slope = limits.side[limit] * point.sensitivities.of(limits.reads[limit], negligible)
        here = coordinates(dispatch.state, dispatch.devices)
        back = coordinates(dispatch.start.state, self._devices.present) - here
        # Where the tangent would shut out the start, it is turned about `point` until it does not.
        allowance = self._allowance(limit)
        if (at_start := slope @ back + fall + allowance) > 0:
            turn = back * self._may_turn(slope, back)
            slope = slope - at_start * turn / (turn @ back or 1.0)
        bound = max(slope @ here - fall, slope @ (here + back) + allowance)
        size, lost = np.abs(slope).max() or 1.0, outage_names(dispatch.grid)[self._outage]
        offset = limits.excess(point.after.values, limit) - slope @ here
        return Cut(
            key=int(self._outage * len(limits) + limit),
            slope=slope / size,
            bound=float(bound / size),
            is_turned=bool(at_start > allowance / _ALLOWANCE),
            turned_share=float(at_start / max(fall + allowance, allowance / _ALLOWANCE)),
            element=f"{limits.name[limit]} of {limits.element[limit]} without {lost}",
            unit=str(limits.unit[limit]),
            scale=limits.scale[limit] * size,
            offset=limits.scale[limit] * offset,
        )
