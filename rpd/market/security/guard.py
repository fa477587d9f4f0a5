"""The loop that keeps set points from making any outage worse.

Each round solves the follower, and tries its answer against the outages with the true power flow.
So a poor tangent can cost savings, but not safety. If an outage is worse, the limits that are near
join the follower as tangents, beside those that bound it. If that has not halved the harm, the
voltages are also held to a box around the best secure point, half as wide as the last step.
"""

from collections import deque
from collections.abc import Callable
from functools import cached_property

import numpy as np

from rpd.errors import SolveError
from rpd.grid.grid import Grid
from rpd.market.deal import Advance, Settled, Solve
from rpd.market.devices.purchase import devices_of
from rpd.market.devices.switchgear import Devices
from rpd.market.follower.dispatch import Dispatch
from rpd.market.follower.purchase import Purchase
from rpd.market.security.aftermath import Outage, aftermath, listed_outages
from rpd.market.security.comparison import Comparison
from rpd.market.security.limits import OutageLimits
from rpd.market.security.scan import Scan, Scanner, joined
from rpd.market.security.tangents import Tangent, Tangents, tangents_at
from rpd.settings import Settings
from rpd_numba.jit import Floats, Ints

MOST_ROUNDS = 12
# Once a secure point is found, a better one is sought for so many rounds, and only while it would
# add this share to the savings. No regulator is set finer than the smallest box, in per unit.
_ROUNDS_TO_IMPROVE, _WORTH_A_ROUND, _SMALLEST_BOX = 3, 0.02, 5e-4
# A limit is near within this many times what it may grow. Each tangent slows the follower.
_NEAR, _MOST_TANGENTS = 2, 60
# Of more outages than twice this, so many are tried in the rounds, and the rest only at the end.
_SUSPECTS = 200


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
        safe: Dispatch,
        is_draft: bool = False,
    ) -> Settled | None:
        """The cheapest secure answer that is found, if any is cheaper than the `safe` one.

        A draft has passed only the suspects.
        """
        dispatch, idle_cost = solve(purchase), cost(safe)
        if dispatch.state is safe.state or not len(self._judged):
            return Settled(purchase, dispatch)
        block = Tangents.of(purchase) or Tangents([], -np.inf, np.inf, self._suspects(dispatch))
        best, radius, last_harm, rounds_left = None, np.inf, np.inf, MOST_ROUNDS
        while True:
            found = self._tried(dispatch, block.watched, is_draft)
            step = float(np.abs(dispatch.state.vm - safe.state.vm).max())
            if not found.worse.any():
                best, safe, radius = Settled(purchase, dispatch), dispatch, 2 * step
                rounds_left, last_harm = min(rounds_left, _ROUNDS_TO_IMPROVE), np.inf
                if not block.confines(dispatch) or len(found.after.outages) > len(block.watched):
                    return best
            else:
                radius = radius if found.harm < last_harm / 2 else step / 2
                last_harm = found.harm
            if not rounds_left or radius < _SMALLEST_BOX:
                return best
            rounds_left -= 1
            rows = [it for it in block.rows if it.binds(dispatch)]
            rows += self._tangents(found, dispatch, safe, devices_of(purchase), step)
            watched = np.union1d(block.watched, self._offenders(found))
            block = Tangents(rows, safe.state.vm - radius, safe.state.vm + radius, watched)
            block = block.admitting(safe)
            purchase = block.put_in(purchase, dispatch.optimum)
            try:
                dispatch = solve(purchase)
            except SolveError:
                return best
            if cost(safe) - cost(dispatch) <= _WORTH_A_ROUND * (idle_cost - cost(dispatch)):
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
            before = scan(self.old, every, also=after.keys[is_new])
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

    def _suspects(self, dispatch: Dispatch) -> Ints:
        """The outages that would harm most, if each moved all values as it did before."""
        if len(self._judged) <= 2 * _SUSPECTS:
            return self._judged
        limits, before = self._limits, self._before
        old, new = (limits.excess(_intact_values(it), slice(None)) for it in (self.old, dispatch))
        growth = (np.minimum(before.over, 0) + new - old) / limits.growth
        # The further an outage takes a broken limit, the less the intact grid says of it.
        number, limit = np.divmod(before.keys, len(limits))
        upset = np.nan_to_num((before.excess - old[limit]) / limits.growth[limit], posinf=-np.inf)
        rankings = (
            before.harshest.ravel()[np.argsort(-growth.ravel(), kind="stable")],
            number[np.argsort(-upset, kind="stable")],
        )
        return np.intersect1d(np.concatenate([_first_of(it) for it in rankings]), self._judged)

    def _offenders(self, found: Comparison) -> Ints:
        """The outages that are worse, and those that bring a limit nearest to that."""
        after = found.after
        near = after.harshest[after.over > -self._limits.growth / 2]
        return np.union1d(after.outages[found.worse], near)

    def _tangents(
        self, found: Comparison, dispatch: Dispatch, safe: Dispatch, devices: Devices, step: float
    ) -> list[Tangent]:
        """For the limits that are near, and against each collapse."""

        def at(point: Dispatch, keys: list[int] | Ints) -> list[Tangent]:
            keys = np.sort(np.array(keys, np.int64))
            aims = self._limits.aim(keys % len(self._limits), self._before.excess_at(keys))
            return list(tangents_at(point, devices, self._scanner, keys, aims))

        here = at(dispatch, self._near(found, dispatch))
        # Where a limit bends the other way, its tangent shuts out the safe point. That point's own
        # tangent then errs on the safe side.
        rows = [it for it in here if it.excess(safe) <= 0]
        rows += at(safe, [it.key for it in here if it not in rows])
        for number in found.after.outages[found.collapses][:_MOST_TANGENTS]:
            rows += self._against_collapse(number, safe, devices, step)
        return rows

    def _near(self, found: Comparison, dispatch: Dispatch) -> Ints:
        """The keys of each limit's two harshest outages, if they bring it near. The worst first."""
        limits, after = self._limits, found.after
        rank, limit = np.nonzero(after.over > -_NEAR * limits.growth)
        keys, over = after.harshest[rank, limit] * len(limits) + limit, after.over[rank, limit]
        # An outage that leaves a value as it is adds nothing to the limits of the intact grid.
        excess = over + limits.allowed(limit, self._before.excess_at(keys))
        intact = limits.excess(_intact_values(dispatch), limit)
        matters = (over > 0) | (excess > intact + limits.tolerance[limit])
        order = np.argsort(-(over / limits.growth[limit])[matters], kind="stable")
        return keys[matters][order[:_MOST_TANGENTS]]

    def _against_collapse(
        self, number: int, safe: Dispatch, devices: Devices, step: float
    ) -> list[Tangent]:
        """The voltage that the outage pulls down most shows where the collapse comes from.

        Near the collapse it falls many times as fast as the others, so it may fall only a little.
        """
        values, limits = aftermath(safe, self.outages[number]).values, self._limits
        fall = safe.state.vm - values[: len(safe.state.vm)]
        node = np.nan_to_num(fall, nan=-np.inf).argmax(keepdims=True)
        aim = limits.excess(values, node) + step / 16
        return list(tangents_at(safe, devices, self._scanner, number * len(limits) + node, aim))


def _first_of(ranked: Ints) -> Ints:
    return ranked[np.sort(np.unique(ranked, return_index=True)[1])[:_SUSPECTS]]


def _intact_values(dispatch: Dispatch) -> Floats:
    """Voltages and flows with no outage, in the order of an aftermath's."""
    state = dispatch.state
    return np.append(state.vm, dispatch.grid.network.rated_flow(state.vm, state.va))
