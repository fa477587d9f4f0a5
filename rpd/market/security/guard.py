"""The loop that keeps set points from making any outage worse.

Each round solves the follower, and tries its answer against the outages with the true power flow.
So a poor tangent can cost savings, but not safety. If an outage is worse, the limits that are near
join the follower as tangents. While that halves the harm, a leash keeps the next answer near the
last, where the tangents hold. If it does not, a box closes in on the best secure point.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import count

import numpy as np

from rpd.errors import SolveError
from rpd.grid.grid import Grid
from rpd.market.deal import Advance, Settled, Solve
from rpd.market.devices.purchase import devices_of
from rpd.market.follower.dispatch import Dispatch
from rpd.market.follower.purchase import Purchase
from rpd.market.security.aftermath import Outage, listed_outages
from rpd.market.security.comparison import Comparison
from rpd.market.security.limits import OutageLimits
from rpd.market.security.rows import NEAR, Round, is_too_strict
from rpd.market.security.scan import Scan, Scanner, joined
from rpd.market.security.tangents import Box, Tangent, Tangents
from rpd.settings import Settings
from rpd_numba.jit import Floats, Ints

MOST_ROUNDS = 12
# Once a secure point is found, a better one is sought for so many rounds, and only while it would
# add this share to the savings. No regulator is set finer than the smallest box, in per unit.
_ROUNDS_TO_IMPROVE, _WORTH_A_ROUND, _SMALLEST_BOX = 3, 0.02, 5e-4
# In per unit: the leash for each unit of the worst breach's harm, and the shortest.
_LEASH, _SHORTEST_LEASH = 0.02, 0.001
# Each round should halve the harm. A narrow miss need only be under this, halved for each in a row.
_NARROW_MISS = 1
# A draft only has to show where the limits lie: it may do this harm, or this share of the first.
_HARM_OF_A_DRAFT, _SHARE_OF_A_DRAFT = 0.3, 0.01
# Of more outages than this, the rounds watch the worst so many, or this share if that is more.
_FEW_OUTAGES, _WATCHED, _WATCHED_SHARE = 400, 200, 0.1


class Guard:
    """Judges set points against the `old` ones. It remembers scans, but nothing that changes one.

    `given` has the limits before any was widened.
    """

    def __init__(self, old: Dispatch, given: Grid, settings: Settings, advance: Advance) -> None:
        self.old, self._limits = old, OutageLimits.of(given, settings)
        self._scanner = Scanner(listed_outages(given, settings), self._limits, advance)
        self._passed: deque[tuple[Floats, Comparison]] = deque(maxlen=4)

    @property
    def outages(self) -> list[Outage]:
        return self._scanner.outages

    def secured(
        self,
        purchase: Purchase,
        solve: Solve,
        cost: Callable[[Dispatch], float],
        idle: Dispatch,
        safe: Dispatch | None = None,
        is_draft: bool = False,
    ) -> Settled | None:
        """The cheapest secure answer that is found, if any is cheaper than the `idle` one.

        The box shrinks towards `safe`, or else `idle`. A draft is only nearly secure.
        """
        block = Tangents.of(purchase) or Tangents(self._judged)
        dispatch, safe = block.told(solve(purchase)), safe or idle
        if dispatch.state is idle.state or not len(self._judged):
            return Settled(purchase, dispatch)
        best, bound, last_round = None, list[Tangent](), MOST_ROUNDS
        radius, hoped, enough = np.inf, np.inf, 0.0
        for rounds in count():
            found = self._tried(dispatch, block.watched, is_draft)
            step, leash = float(np.abs(dispatch.state.vm - safe.state.vm).max()), np.inf
            # What only the other outages show is news, and says nothing against the tangents.
            is_news = len(found.after.outages) > len(block.watched)
            if found.worse.any() and found.harm >= enough:
                hoped = np.inf if is_news else hoped
                if found.harm < hoped:
                    leash = max(_LEASH * np.nanmax(found.breach_harm), _SHORTEST_LEASH)
                else:
                    radius = step / 2
                hoped = max(found.harm, min(hoped, _NARROW_MISS)) / 2
                if is_draft and not rounds:
                    enough = max(_HARM_OF_A_DRAFT, _SHARE_OF_A_DRAFT * found.harm_to_limits)
            else:
                best, safe, hoped = Settled(purchase, dispatch), dispatch, np.inf
                last_round = min(last_round, rounds + _ROUNDS_TO_IMPROVE)
                radius = 2 * step if block.confines(dispatch) else np.inf
                is_strict = radius < np.inf or any(
                    is_too_strict(it, dispatch, found) for it in block.rows
                )
                # More freedom is worth a try if these rounds took it, but not another full scan.
                if is_news or not (rounds and is_strict):
                    break
            if rounds == last_round or radius < _SMALLEST_BOX:
                break
            bound = [it for it in block.rows if it in bound or it.binds(dispatch)]
            block = block.boxed(safe, radius)
            # The safe point is taken under new targets, like any answer, as those can harm alone.
            told = block.told(replace(safe, state=replace(safe.state)))
            this = Round(self._scanner, devices_of(purchase), found, dispatch, told)
            block = replace(
                block,
                watched=self._watched(found, block.watched),
                rows=this.rows(block.rows, bound, step),
                leash=Box.around(dispatch.state.vm, leash),
            )
            try:
                dispatch = solve(purchase := block.put_in(purchase, dispatch.optimum))
                if cost(dispatch) >= cost(idle):  # Tangents from far away may ask the impossible.
                    block = block.boxed(safe, radius := step / 2).admitting(safe)
                    dispatch = solve(purchase := block.put_in(purchase, dispatch.optimum))
            except SolveError:
                break
            dispatch = block.told(dispatch)
            savings, more = cost(idle) - cost(dispatch), cost(safe) - cost(dispatch)
            if savings <= 0 or (best and more <= _WORTH_A_ROUND * savings):
                break
        return best

    def compared(self, dispatch: Dispatch) -> Comparison:
        """Every outage, with the old value of each limit that the dispatch breaks."""
        every, scan, before = np.arange(len(self.outages)), self._scanner.scan, self._before
        if dispatch.state is self.old.state:
            return Comparison(self._limits, before, before)
        known = self._known_to_pass(dispatch)
        parts = [known.after] if known else []
        if len(rest := np.setdiff1d(every, known.after.outages if known else [])):
            parts.append(scan(dispatch, rest, before))
        after = joined(parts)
        is_new = (after.excess > 0) & np.isnan(before.excess_at(after.keys))
        if not known and is_new.any():
            keys = after.keys[is_new]
            before = before.with_excess(
                scan(self.old, np.unique(keys // len(self._limits)), also=keys)
            )
        return Comparison(self._limits, before, after)

    @cached_property
    def _before(self) -> Scan:
        return self._scanner.scan(self.old, np.arange(len(self.outages)))

    @cached_property
    def _judged(self) -> Ints:
        """An outage that has no power flow at the old set points cannot get worse."""
        return np.flatnonzero(self._before.solved)

    def _tried(self, dispatch: Dispatch, watched: Ints, is_draft: bool) -> Comparison:
        """The `watched` outages; and if those pass, all the others."""
        if known := self._known_to_pass(dispatch):
            return known
        scan, before = self._scanner.scan, self._before
        found = Comparison(self._limits, before, scan(dispatch, watched, before))
        rest = np.setdiff1d(self._judged, watched)
        if len(rest) and not (is_draft or found.worse.any()):
            after = joined([found.after, scan(dispatch, rest, before)])
            found = Comparison(self._limits, before, after)
        if len(found.after.outages) == len(self._judged) and not found.worse.any():
            self._passed.append((dispatch.state.vm, found))
        return found

    def _known_to_pass(self, dispatch: Dispatch) -> Comparison | None:
        same = (it for known, it in self._passed if np.array_equal(known, dispatch.state.vm))
        return next(same, None)

    def _watched(self, found: Comparison, watched: Ints) -> Ints:
        """Of many outages, those that harm most, and those that bring a limit nearest to that."""
        after, limits = found.after, self._limits
        if len(self._judged) <= _FEW_OUTAGES:
            return self._judged
        harm = np.where(found.collapses, np.inf, -np.inf)
        np.fmax.at(harm, found.row, found.breach_harm)
        worst = np.argsort(-harm, kind="stable")[: max(_WATCHED, int(_WATCHED_SHARE * len(harm)))]
        near = after.harshest[after.over > -NEAR * limits.growth]
        earlier = watched if len(watched) < len(self._judged) else near
        return np.union1d(np.union1d(after.outages[worst[harm[worst] > -1]], near), earlier)
