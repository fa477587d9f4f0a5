"""The secure setting: outages that the set points make worse join the follower as linear cuts.

A cut is one limit after one outage, linearised in the controls: the units' voltages and the
devices. The true power flow judges every round, so the linearisation can cost savings, not safety.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from rpd.errors import SolveError, name_list
from rpd.follower.dispatch import Dispatch
from rpd.follower.purchase import Purchase
from rpd.grid.grid import State
from rpd.grid.limits import Limit
from rpd.model.problems import Basis
from rpd.model.program import Program
from rpd.options.devices.purchase import devices_of
from rpd.options.interface import Advance
from rpd.options.outages.aftermath import aftermath, listed_outages
from rpd.options.outages.sensitivity import sensitivity
from rpd.options.outages.study import WORSE, Comparison
from rpd_numba.jit import Floats

MOST_ROUNDS = 40
_MOST_CUTS_A_ROUND = 60
_BISECTIONS = 6
# A cut allows this share of what counts as worse, which leaves the start strictly inside it.
_ALLOWANCE = 0.25
_NEGLIGIBLE_SLOPE = 1e-4


@dataclass(frozen=True)
class Cuts:
    """The block: slopes·controls ≤ bounds. Each sum is a variable, to keep the Hessian sparse."""

    slopes: Floats
    bounds: Floats

    def __call__(self, program: Program, basis: Basis) -> None:
        controls = np.append(program.x["vm"], program.x.get("devices", np.empty(0, np.int64)))
        name = f"cuts {len(program.rows)}"
        at_start = self.slopes @ program.start_of(controls)
        sums = program.variables(name, at_start, high=self.bounds)
        rows = program.equations(name, sums)
        program.linear(rows, sums, -1)
        cut, control = np.nonzero(self.slopes)
        program.linear(rows[cut], controls[control], self.slopes[cut, control])


@dataclass(frozen=True)
class _Offence:
    """At `dispatch`, a limit's value after an outage must fall by `excess`, on the limit's side."""

    comparison: Comparison
    dispatch: Dispatch
    kind: int
    element: int
    excess: float
    severity: float

    @property
    def key(self) -> tuple[int, int]:
        return self.kind, self.element

    @property
    def limit(self) -> Limit:
        return self.comparison.after.limits[self.kind]

    @property
    def allowance(self) -> float:
        return _ALLOWANCE * WORSE * self.limit.tolerance


_Judged = tuple[Comparison, Dispatch]


class Security:
    """Watches one purchase's dispatches. It does nothing unless the settings say `secure`."""

    def __init__(self, purchase: Purchase, advance: Advance) -> None:
        self._purchase, self._advance, self._rounds = purchase, advance, 0
        self._devices = devices_of(purchase)
        settings = purchase.settings
        # Also without `secure`, so that a wrong name is refused before any price is solved.
        asked = settings.secure or settings.outages
        self._outages = listed_outages(purchase.start.grid, settings) if asked else []

    def tightened(self, dispatch: Dispatch) -> bool:
        """Whether the dispatch makes an outage worse, so that the follower has got new cuts."""
        if not self._purchase.settings.secure:
            return False
        worst: dict[tuple[int, int], _Offence] = {}
        offenders = []
        for outage in self._outages:
            self._advance()
            comparison = Comparison.of(dispatch, outage)
            offenders += [outage.name] if comparison.is_worse else []
            for offence in self._offences(comparison, dispatch):
                if offence.severity >= worst.get(offence.key, offence).severity:
                    worst[offence.key] = offence
        self._rounds = self._rounds + 1 if offenders else 0
        if not offenders:
            return False
        if self._rounds > MOST_ROUNDS or not worst:
            raise SolveError(
                f"{dispatch.grid.case.name}: no secure set points were found. After "
                f"{self._rounds - 1} rounds of cuts, these outages are still worse than at the "
                f"start: {name_list(offenders)}. Leave them out of outages, or turn secure off"
            )
        chosen = sorted(worst.values(), key=lambda it: -it.severity)[:_MOST_CUTS_A_ROUND]
        slopes, bounds = zip(*map(self._cut, chosen), strict=True)
        self._purchase.add(Cuts(np.array(slopes), np.array(bounds)))
        return True

    def _offences(self, comparison: Comparison, dispatch: Dispatch) -> Iterator[_Offence]:
        if comparison.collapses:
            (comparison, dispatch), _ = self._bisect(comparison, dispatch, lambda it: it.collapses)
            # Short of a collapse, the voltage that has fallen most shows where it comes from.
            old, new = comparison.before.limits[0], comparison.after.limits[0]
            node = int(np.argmax(old.value - new.value))
            fall = max(old.value[node] - new.value[node], 0)
            yield _Offence(comparison, dispatch, 0, node, fall / 4, np.inf)
        for kind, (_, new, growth) in enumerate(comparison.growths()):
            for k in np.flatnonzero(growth > WORSE).tolist():
                excess = (growth[k] - _ALLOWANCE * WORSE) * new.tolerance
                yield _Offence(comparison, dispatch, kind, k, excess, excess / new.bound[k])

    def _bisect(
        self, comparison: Comparison, dispatch: Dispatch, fails: Callable[[Comparison], bool]
    ) -> tuple[_Judged, _Judged]:
        """From the start towards the dispatch: the last point that passes, and the next."""
        low, high = 0.0, 1.0
        passing = replace(comparison, after=comparison.before), self._between(dispatch, 0.0)
        failing = comparison, dispatch
        for _ in range(_BISECTIONS):
            share = (low + high) / 2
            trial = self._between(dispatch, share)
            judged = replace(comparison, after=aftermath(trial, comparison.outage))
            if fails(judged):
                high, failing = share, (judged, trial)
            else:
                low, passing = share, (judged, trial)
        return passing, failing

    def _between(self, dispatch: Dispatch, share: float) -> Dispatch:
        start, present = dispatch.start, self._devices.present
        pairs = zip(vars(start.state).values(), vars(dispatch.state).values(), strict=True)
        state = State(*(old + share * (new - old) for old, new in pairs))
        positions = present + share * (dispatch.devices - present)
        return Dispatch(start, self._devices.moved(start.grid, positions), state, positions)

    def _cut(self, offence: _Offence) -> tuple[Floats, float]:
        """The start is never worse than itself, so no cut may exclude it."""
        slope, here, back, wrong = self._tangent(offence)
        # A unit that has reached a reactive limit hides its own part in the offence.
        if wrong > offence.excess / 2 and (nearer := self._where_it_begins(offence)):
            offence = nearer
            slope, here, back, wrong = self._tangent(offence)
        if wrong > 0 and back.any():
            turn = back * (slope != 0)
            turn = turn if turn @ turn > (back @ back) / 100 else back
            slope = slope - wrong * turn / (turn @ back)
        scale = np.abs(slope).max() or 1.0
        bound = max(slope @ here - offence.excess, slope @ (here + back) + offence.allowance)
        return slope / scale, float(bound / scale)

    def _tangent(self, offence: _Offence) -> tuple[Floats, Floats, Floats, float]:
        """The slope, the controls, their way back to the start, and the tangent's excess there."""
        dispatch, solved, limit = offence.dispatch, offence.comparison.after.solved, offence.limit
        assert solved is not None
        slope = limit.side * sensitivity(solved, self._devices, limit.name, offence.element)
        slope[np.abs(slope) < _NEGLIGIBLE_SLOPE * np.abs(slope).max()] = 0
        here = np.append(dispatch.state.vm, dispatch.devices)
        back = np.append(dispatch.start.state.vm, self._devices.present) - here
        return slope, here, back, float(slope @ back + offence.excess + offence.allowance)

    def _where_it_begins(self, offence: _Offence) -> _Offence | None:
        def same(comparison: Comparison, dispatch: Dispatch) -> _Offence | None:
            found = () if comparison.collapses else self._offences(comparison, dispatch)
            return next((it for it in found if it.key == offence.key), None)

        def fails(comparison: Comparison) -> bool:
            return comparison.collapses or bool(same(comparison, offence.dispatch))

        return same(*self._bisect(offence.comparison, offence.dispatch, fails)[1])
