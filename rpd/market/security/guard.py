"""The loop that keeps set points from making any outage worse.

Each round solves the follower, and tries its answer against the outages with the true power flow.
So a poor tangent can cost savings, but not safety. If an outage is worse, the limits that are near
join the follower as tangents, beside those that have bound it. If that has not halved the harm, the
voltages are also held to a box around the best secure point, half as wide as the last step.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import chain, count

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
# A draft only has to show where the limits lie, so it may do this much harm.
_HARM_OF_A_DRAFT = 0.3
# A limit is near within this many times what it may grow.
_NEAR = 2
# Each tangent slows the follower. A round adds so many, and one more for every so many nodes.
_MOST_TANGENTS, _NODES_A_TANGENT, _WORST_BREACHES = 60, 20, 12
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
        dispatch, safe = solve(purchase), safe or idle
        if dispatch.state is idle.state or not len(self._judged):
            return Settled(purchase, dispatch)
        block = Tangents.of(purchase) or Tangents([], -np.inf, np.inf, self._judged)
        best, bound = None, list[Tangent]()
        radius, last_harm, last_round = np.inf, np.inf, MOST_ROUNDS
        for rounds in count():
            found = self._tried(dispatch, block.watched, is_draft)
            step = float(np.abs(dispatch.state.vm - safe.state.vm).max())
            if found.worse.any() and not (is_draft and rounds and found.harm < _HARM_OF_A_DRAFT):
                radius, last_harm = radius if found.harm < last_harm / 2 else step / 2, found.harm
            else:
                best, safe, radius, last_harm = (
                    Settled(purchase, dispatch),
                    dispatch,
                    2 * step,
                    np.inf,
                )
                last_round = min(last_round, rounds + _ROUNDS_TO_IMPROVE)
                # More freedom is worth a try if these rounds took it, but not another full scan.
                loose = [
                    it for it in block.rows if it.binds(dispatch) and self._has_room(it, found)
                ]
                has_scanned_more = len(found.after.outages) > len(block.watched)
                if has_scanned_more or not (rounds and (loose or block.confines(dispatch))):
                    break
                radius = radius if block.confines(dispatch) else np.inf
                block = replace(block, rows=[it for it in block.rows if it not in loose])
            if rounds == last_round or radius < _SMALLEST_BOX:
                break
            bound = [it for it in block.rows if it in bound or it.binds(dispatch)]
            rows = bound + self._tangents(found, dispatch, safe, devices_of(purchase), step)
            box = safe.state.vm - radius, safe.state.vm + radius
            block = Tangents(rows, *box, self._watched(found, block.watched))
            purchase = block.put_in(purchase, dispatch.optimum)
            try:
                dispatch = solve(purchase)
                if cost(dispatch) >= cost(idle):  # Tangents from far away may ask the impossible.
                    radius = step / 4
                    box = safe.state.vm - radius, safe.state.vm + radius
                    block = Tangents(rows, *box, block.watched).admitting(safe)
                    dispatch = solve(purchase := block.put_in(purchase, dispatch.optimum))
            except SolveError:
                break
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

    def _has_room(self, tangent: Tangent, found: Comparison) -> bool:
        """Whether the tangent's limit is far from binding, whichever outage comes."""
        limit = tangent.key % len(self._limits)
        return bool(found.after.over[0, limit] < -self._limits.growth[limit] / 2)

    def _watched(self, found: Comparison, watched: Ints) -> Ints:
        """Of many outages, those that harm most, and those that bring a limit nearest to that."""
        after, limits = found.after, self._limits
        if len(self._judged) <= _FEW_OUTAGES:
            return self._judged
        harm = np.where(found.collapses, np.inf, -np.inf)
        np.fmax.at(harm, found.row, found.breach_harm)
        worst = np.argsort(-harm, kind="stable")[: max(_WATCHED, int(_WATCHED_SHARE * len(harm)))]
        near = after.harshest[after.over > -_NEAR * limits.growth]
        earlier = watched if len(watched) < len(self._judged) else near
        return np.union1d(np.union1d(after.outages[worst[harm[worst] > -1]], near), earlier)

    def _tangents(
        self, found: Comparison, dispatch: Dispatch, safe: Dispatch, devices: Devices, step: float
    ) -> list[Tangent]:
        """For the limits that are near, and against each collapse."""

        def at(point: Dispatch, keys: list[int] | Ints) -> list[Tangent]:
            keys = np.sort(np.array(keys, np.int64))
            aims = self._limits.aim(keys % len(self._limits), self._before.excess_at(keys))
            return list(tangents_at(point, devices, self._scanner, keys, aims))

        here = at(dispatch, self._near(found, dispatch))
        # Where a limit bends the other way, its tangent shuts out the safe point, and that point's
        # own tangent errs on the safe side. It is taken under new targets, like any answer's: a
        # unit at a limit gets the voltage that it has reached, and that can harm by itself.
        safe, rows = replace(safe, state=replace(safe.state)), {it.key: it for it in here}
        for other in at(safe, [it.key for it in here if it.excess(safe) > 0]):
            cuts_off = other.excess(dispatch) > 0 or rows[other.key].excess(dispatch) <= 0
            if cuts_off and other.excess(safe) <= 0:
                rows[other.key] = other
        collapsing = found.after.outages[found.collapses][:_MOST_TANGENTS]
        against = (self._against_collapse(it, safe, devices, step) for it in collapsing)
        return [*rows.values(), *chain.from_iterable(against)]

    def _near(self, found: Comparison, dispatch: Dispatch) -> Ints:
        """The keys of each limit's two harshest outages, if they bring it near. The worst first.

        Then come a few more of the worst breaches, as many outages may break one limit.
        """
        limits, after = self._limits, found.after
        rank, limit = np.nonzero(after.over > -_NEAR * limits.growth)
        keys, over = after.harshest[rank, limit] * len(limits) + limit, after.over[rank, limit]
        # An outage that leaves a value as it is adds nothing to the limits of the intact grid.
        excess = over + limits.allowed(limit, self._before.excess_at(keys))
        intact = limits.excess(_intact_values(dispatch), limit)
        matters = (over > 0) | (excess > intact + limits.tolerance[limit])
        order = np.argsort(-(over / limits.growth[limit])[matters], kind="stable")
        near = keys[matters][order[: _MOST_TANGENTS + len(dispatch.state.vm) // _NODES_A_TANGENT]]
        broken = np.flatnonzero(found.over > 0)
        worst = np.argsort(-found.breach_harm[broken], kind="stable")
        return np.union1d(near, after.keys[broken[worst[:_WORST_BREACHES]]])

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


def _intact_values(dispatch: Dispatch) -> Floats:
    """Voltages and flows with no outage, in the order of an aftermath's."""
    state = dispatch.state
    return np.append(state.vm, dispatch.grid.network.rated_flow(state.vm, state.va))
