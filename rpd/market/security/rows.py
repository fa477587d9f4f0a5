"""Which tangents the follower gets after a round, and where they aim."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rpd.market.devices.switchgear import Devices
from rpd.market.follower.dispatch import Dispatch
from rpd.market.security.aftermath import aftermath
from rpd.market.security.comparison import Comparison
from rpd.market.security.scan import Scanner
from rpd.market.security.tangents import Tangent, tangents_at

# In units of what a limit may grow: how far off it counts as near, at most and at least.
NEAR, _NEAREST = 2, 0.5
# In the same units: a tangent aims up to this far short of its limit, as that bends.
_MARGIN = 0.1
# Each tangent slows the follower. A round adds so many, and one more for every so many nodes.
_MOST_TANGENTS, _NODES_A_TANGENT, _WORST_BREACHES = 60, 20, 12


@dataclass(frozen=True)
class Round:
    """What was `found` at the answer `dispatch`. `safe` is the best point that passes."""

    scanner: Scanner
    devices: Devices
    found: Comparison
    dispatch: Dispatch
    safe: Dispatch

    def rows(
        self, last: Sequence[Tangent], bound: Collection[Tangent], step: float
    ) -> list[Tangent]:
        """Of the `last`, those that have `bound` or are near; and new ones where they fail."""
        too_strict = [it for it in last if is_too_strict(it, self.dispatch, self.found)]
        last = [it for it in last if it not in too_strict]
        # The less harm is left, the less the next answer moves.
        near = np.clip(self.found.harm, _NEAREST, NEAR)
        keys = self._near(near, {it.key for it in last}) | {it.key for it in too_strict}
        kept = [
            it
            for it in last
            if it in bound or (it.key not in keys and it.excess(self.dispatch) > -near * it.growth)
        ]
        return [*kept, *map(self._with_margin, self._fresh(keys)), *self._against_collapse(step)]

    def _near(self, within: float, known: set[int]) -> set[int]:
        """The keys of each limit's two harshest outages, if they break it or newly bring it near.

        Then come a few more of the worst breaches, as many outages may break one limit.
        """
        found, limits, after = self.found, self.found.limits, self.found.after
        rank, limit = np.nonzero(after.over > -within * limits.growth)
        keys, over = after.harshest[rank, limit] * len(limits) + limit, after.over[rank, limit]
        # An outage that leaves a value as it is adds nothing to the limits of the intact grid.
        state, network = self.dispatch.state, self.dispatch.grid.network
        intact = limits.excess(np.append(state.vm, network.rated_flow(state.vm, state.va)), limit)
        excess = over + limits.allowed(limit, found.before.excess_at(keys))
        is_new = (excess > intact + limits.tolerance[limit]) & ~np.isin(keys, list(known))
        matters = (over > 0) | is_new
        order = np.argsort(-(over / limits.growth[limit])[matters], kind="stable")
        near = keys[matters][order[: _MOST_TANGENTS + len(state.vm) // _NODES_A_TANGENT]]
        broken = np.flatnonzero(found.over > 0)
        worst = np.argsort(-found.breach_harm[broken], kind="stable")
        return {*near.tolist(), *after.keys[broken[worst[:_WORST_BREACHES]]].tolist()}

    def _fresh(self, keys: Collection[int]) -> Collection[Tangent]:
        """Where a limit bends the other way, its tangent shuts out the safe point.

        That point's own tangent then errs on the safe side.
        """
        dispatch, safe = self.dispatch, self.safe
        rows = {it.key: it for it in self._at(dispatch, keys)}
        for other in self._at(safe, [key for key, it in rows.items() if it.excess(safe) > 0]):
            cuts_off = other.excess(dispatch) > 0 or rows[other.key].excess(dispatch) <= 0
            if cuts_off and other.excess(safe) <= 0:
                rows[other.key] = other
        return rows.values()

    def _at(self, point: Dispatch, chosen: Collection[int]) -> Iterator[Tangent]:
        keys, limits = np.array(sorted(chosen), np.int64), self.found.limits
        limit = keys % len(limits)
        aims = (
            limits.allowed(limit, self.found.before.excess_at(keys)) - limits.tolerance[limit] / 2
        )
        return tangents_at(point, self.devices, self.scanner, keys, aims)

    def _with_margin(self, row: Tangent) -> Tangent:
        """It takes half the room that the safe point has, or the size of a narrow miss."""
        most, missed = _MARGIN * row.growth, row.excess(self.dispatch)
        wanted = max(-row.excess(self.safe) / 2, missed if missed < most else 0, 0)
        return replace(row, bound=row.bound - min(wanted, most))

    def _against_collapse(self, step: float) -> Iterator[Tangent]:
        """The voltage that an outage pulls down most shows where its collapse comes from.

        Near the collapse it falls many times as fast as the others, so it may fall only a little.
        """
        safe, limits = self.safe, self.found.limits
        for number in self.found.after.outages[self.found.collapses][:_MOST_TANGENTS]:
            values = aftermath(safe, self.scanner.outages[number]).values
            fall = safe.state.vm - values[: len(safe.state.vm)]
            node = np.nan_to_num(fall, nan=-np.inf).argmax(keepdims=True)
            aim = limits.excess(values, node) + step / 16
            yield from tangents_at(
                safe, self.devices, self.scanner, number * len(limits) + node, aim
            )


def is_too_strict(row: Tangent, dispatch: Dispatch, found: Comparison) -> bool:
    """Whether it binds while its limit is far from that, whichever outage comes."""
    limit = row.key % len(found.limits)
    return bool(
        found.after.over[0, limit] < -found.limits.growth[limit] / 2 and row.binds(dispatch)
    )
