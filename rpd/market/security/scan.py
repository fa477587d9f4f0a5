"""Many outages of one dispatch, in batches on threads, kept as the limits that they pass."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rpd.grid.newton import LOWEST_VOLTAGE
from rpd.grid.topology import BASE_MVA
from rpd.market.follower.dispatch import Dispatch
from rpd.market.security.aftermath import Outage, aftermath, capacity
from rpd.market.security.limits import OutageLimits
from rpd.solver.threads import thread_count
from rpd_numba.bordered import empty_border
from rpd_numba.jit import Flags, Floats, Ints
from rpd_numba.outages import after_outages
from rpd_numba.settling import Intact, Units, room_for_damage

# A batch shares its columns, so a larger one is quicker; but it holds all its voltages and flows.
_BATCH = 96
# With less work than this, in outages times nodes, threads would only wait for Python.
_WORTH_THREADS = 50_000
# In per unit: far below what makes an outage worse.
_TOLERANCE = 1e-8
_NO_KEYS = np.empty(0, np.int64)


class Scan(NamedTuple):
    """By outage, and then by key: outage·len(limits) + limit. Both rise.

    Last come two rows by limit: the two outages that bring it nearest to what is allowed, and
    how far they take it over that.
    """

    outages: Ints
    solved: Flags
    splits: Flags
    lost_load_mw: Floats
    keys: Ints
    excess: Floats
    harshest: Ints
    over: Floats

    def excess_at(self, keys: Ints) -> Floats:
        """NaN for a limit that is kept, unless the scan was asked for it."""
        at = np.searchsorted(self.keys, keys)
        if not len(self.keys):
            return np.full(len(keys), np.nan)
        at = np.minimum(at, len(self.keys) - 1)
        return np.where(self.keys[at] == keys, self.excess[at], np.nan)

    def with_excess(self, more: "Scan") -> "Scan":
        """With the keys of a second scan of some of its outages."""
        keys, first = np.unique(np.append(self.keys, more.keys), return_index=True)
        return self._replace(keys=keys, excess=np.append(self.excess, more.excess)[first])


@dataclass(frozen=True)
class Scanner:
    """An outage's number is its place in `outages`."""

    outages: list[Outage]
    limits: OutageLimits
    advance: Callable[[], object]

    def scan(
        self, dispatch: Dispatch, numbers: Ints, before: Scan | None = None, also: Ints = _NO_KEYS
    ) -> Scan:
        """The excess over each limit that is passed, and at the keys `also`.

        What is allowed follows from the scan `before`. With none, it is the limit itself.
        """
        is_large = len(numbers) * dispatch.grid.network.n_nodes >= _WORTH_THREADS
        threads = thread_count() if is_large else 1
        # Each thread gets as many batches. Sharing them out differently changes no digit.
        count = threads * math.ceil(len(numbers) / (threads * _BATCH))
        batches = np.array_split(numbers, min(count, len(numbers)))
        run = partial(self._batch, dispatch, _kernel_arrays(dispatch), before, also)
        pool, parts = ThreadPoolExecutor(threads), []
        try:
            for part in (pool.map if threads > 1 else map)(run, batches):
                parts.append(part)
                self.advance()
        finally:
            pool.shutdown(cancel_futures=True)
        return joined(parts)

    def _batch(
        self,
        dispatch: Dispatch,
        arrays: tuple[Intact, Units] | None,
        before: Scan | None,
        also: Ints,
        numbers: Ints,
    ) -> Scan:
        limits, (values, found) = self.limits, self._flows(dispatch, arrays, numbers)
        excess = limits.side * (values[:, limits.reads] - limits.bound)
        if before is None:  # Any voltage or flow is better than a part that was dark.
            excess[np.isnan(excess) & (found[:, :1] > 0) & np.isfinite(limits.bound)] = np.inf
        wanted, over = excess > 0, np.fmax(excess - limits.tolerance, -np.inf)
        wanted[self._places(also, numbers)[1]] = True
        if before:
            known, at = self._places(before.keys, numbers)
            over[at] += limits.tolerance[at[1]] - limits.allowed(at[1], before.excess[known])
        row, limit = np.divmod(np.flatnonzero(wanted), len(limits))
        return Scan(
            *(numbers, found[:, 0] > 0, found[:, 1] > 0, found[:, 2] * BASE_MVA),
            *(numbers[row] * len(limits) + limit, excess[row, limit]),
            *_two_highest(np.broadcast_to(numbers[:, None], over.shape), over),
        )

    def _flows(
        self, dispatch: Dispatch, arrays: tuple[Intact, Units] | None, numbers: Ints
    ) -> tuple[Floats, Floats]:
        """As the kernel gives them. What it does not settle goes to the full Newton method."""
        n, outages = dispatch.grid.network.n_nodes, [self.outages[k] for k in numbers]
        values, found = np.empty((len(numbers), len(self.limits) - n)), np.zeros((len(numbers), 3))
        if arrays:
            lost = np.array([it.lost[0] if len(it.lost) == 1 else -1 for it in outages])
            after_outages(*arrays, empty_border(n), room_for_damage(*arrays), lost, values, found)
            # The kernel wakes no unit from standby.
            regulators = dispatch.grid.fleet.regulators
            low, high = regulators.thresholds[:, regulators.on_standby]
            watched = values[:, regulators.watch[regulators.on_standby]]
            found[((watched < low) | (watched > high)).any(axis=1), 0] = 0
        for k in np.flatnonzero(found[:, 0] == 0):
            full = aftermath(dispatch, outages[k])
            values[k], found[k] = full.values, (bool(full.solved), full.splits, full.lost_load)
        return values, found

    def _places(self, keys: Ints, numbers: Ints) -> tuple[Ints, tuple[Ints, Ints]]:
        """Which of `keys` belong to these outages, and their rows and columns."""
        width = len(self.limits)
        first, last = (np.searchsorted(keys, (numbers + it) * width) for it in (0, 1))
        known = np.concatenate(list(map(np.arange, first, last)))
        return known, (np.repeat(np.arange(len(numbers)), last - first), keys[known] % width)


def joined(parts: list[Scan]) -> Scan:
    """One scan from several of other outages."""
    if len(parts) == 1:
        return parts[0]
    *by_outage, keys, excess, harshest, over = map(np.concatenate, zip(*parts, strict=True))
    order, by_key = np.argsort(by_outage[0], kind="stable"), np.argsort(keys, kind="stable")
    by_limit = _two_highest(harshest, over)
    return Scan._make([*(it[order] for it in by_outage), keys[by_key], excess[by_key], *by_limit])


def _two_highest(outages: Ints, over: Floats) -> tuple[Ints, Floats]:
    """In each column of `over`, which it uses up."""
    found = []
    for _ in range(2):
        at = over.argmax(axis=0), np.arange(over.shape[1])
        found.append((outages[at], over[at]))
        over[at] = -np.inf
    harshest, highest = map(np.array, zip(*found, strict=True))
    return harshest, highest


def _kernel_arrays(dispatch: Dispatch) -> tuple[Intact, Units] | None:
    """None if a regulator watches a flow, which the kernel does not know."""
    problem, state = dispatch.operated_flow, dispatch.state
    network, fleet, ybus = problem.network, problem.fleet, problem.network.admittance
    n, ends, regulated = network.n_nodes, network.ends, ~np.isnan(problem.node_v_set)
    laws = problem.laws
    asked, (low, high) = laws.asked(state.vm, state.va), problem.law_limits(state.p, state.vm)
    # A law's slope on another node has no place in the factors. On its own node it damps the steps.
    followed, stiffness = laws.only((low < asked) & (asked < high)), np.zeros((n, 2))
    np.add.at(stiffness.ravel(), followed.rows, np.abs(followed.factors[0]))
    at, negative_pivots = problem.linearised(state, regulated, stiffness)
    if negative_pivots < 0 or problem.node_watch.max() >= n:
        return None
    # Most units at a limit stay there, so the factors have them so; unless that is past a collapse.
    if (side := problem.sides(state) * regulated).any():
        pinned, then = problem.linearised(state, regulated & (side == 0), stiffness)
        at, side = (pinned, side) if then == negative_pivots else (at, 0 * side)
    keys = np.repeat(np.arange(n), np.diff(ybus.start)) * n + ybus.columns
    intact = Intact(
        *(ybus, at, state.vm, regulated, np.flatnonzero(regulated), side),
        *(problem.node_watch, problem.node_v_set, stiffness),
        *(network.load, network.island, network.references),
        *(ends, network.own, network.mutual, network.rates_current),
        np.searchsorted(keys, ends * n + [ends, ends[::-1]]),
        max(problem.tolerance, _TOLERANCE),
        LOWEST_VOLTAGE,
    )
    units = Units(
        *(fleet.node, problem.output, problem.holds_voltage, problem.weights, problem.shares),
        capacity(problem),
        *(fleet.q_min, fleet.q_max, fleet.exponent, fleet.has_circle, fleet.has_leading),
        *(fleet.is_rotor, fleet.rating, fleet.xd, fleet.eq_max, fleet.leading_slope),
        *(fleet.has_curve, fleet.curve_start, fleet.curve_points, fleet.p_min, fleet.p_max),
        *map(np.ascontiguousarray, laws),
    )
    return intact, units
