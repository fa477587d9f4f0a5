"""Many outages of one dispatch, in batches on threads, kept as the limits that they pass."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rpd.grid.newton import LOWEST_VOLTAGE
from rpd.grid.topology import BASE_MVA
from rpd.market.follower.dispatch import Dispatch, operated_flow
from rpd.market.interface import Advance
from rpd.market.security.aftermath import aftermath
from rpd.market.security.limits import OutageLimits
from rpd.solver.threads import thread_count
from rpd_numba.bordered import empty_border
from rpd_numba.jit import Flags, Floats, Ints
from rpd_numba.outages import after_outages
from rpd_numba.settling import Intact, Units, room_for_damage

# A batch shares its columns, so a larger one is quicker; but it holds all its voltages and flows.
_BATCH = 96
_NO_KEYS = np.empty(0, np.int64)


class Scan(NamedTuple):
    """By outage, and then by key: outage·len(limits) + limit. Both rise.

    Last come each limit's highest excess, passed or not, and the outage that brings it.
    """

    outages: Ints
    solved: Flags
    splits: Flags
    lost_load_mw: Floats
    keys: Ints
    excess: Floats
    highest: Floats
    harshest: Ints

    def excess_at(self, keys: Ints) -> Floats:
        """NaN for a limit that is kept, unless the scan was asked for it."""
        at = np.searchsorted(self.keys, keys)
        return np.where(np.append(self.keys, -1)[at] == keys, np.append(self.excess, 0)[at], np.nan)


def scan(
    dispatch: Dispatch, outages: Ints, limits: OutageLimits, advance: Advance, also: Ints = _NO_KEYS
) -> Scan:
    """The excess over each limit that is passed, and at the keys `also`."""
    job, threads = _Job(dispatch, limits, also, _plain_arrays(dispatch)), thread_count()
    # Each thread gets as many batches. Sharing them out differently changes no digit.
    count = threads * math.ceil(len(outages) / (threads * _BATCH))
    batches = np.array_split(outages, min(count, len(outages)))
    pool, parts = ThreadPoolExecutor(threads), []
    try:
        for part in pool.map(job.run, batches):
            parts.append(part)
            advance()
    finally:
        pool.shutdown(cancel_futures=True)
    return joined(parts)


def joined(parts: list[Scan]) -> Scan:
    """One scan from several of other outages."""
    *lists, highest, harshest = zip(*parts, strict=True)
    *by_outage, keys, excess = map(np.concatenate, lists)
    order, by_key = np.argsort(by_outage[0], kind="stable"), np.argsort(keys, kind="stable")
    worst = np.argmax(highest, axis=0), np.arange(len(highest[0]))
    by_limit = np.array(highest)[worst], np.array(harshest)[worst]
    return Scan._make([*(it[order] for it in by_outage), keys[by_key], excess[by_key], *by_limit])


@dataclass(frozen=True)
class _Job:
    dispatch: Dispatch
    limits: OutageLimits
    also: Ints
    arrays: tuple[Intact, Units] | None

    def run(self, outages: Ints) -> Scan:
        limits, n = self.limits, self.dispatch.grid.network.n_nodes
        values, found = np.empty((len(outages), len(limits) - n)), np.zeros((len(outages), 3))
        if self.arrays:
            room = empty_border(n), room_for_damage(*self.arrays)
            after_outages(*self.arrays, *room, outages, values, found)
        for k in np.flatnonzero(found[:, 0] == 0):
            full = aftermath(self.dispatch, outages[k])
            values[k], found[k] = full.values, (bool(full.solved), full.splits, full.lost_load)
        excess = np.fmax(limits.side * (values[:, limits.reads] - limits.bound), -np.inf)
        wanted = excess > 0
        first, last = np.searchsorted(self.also, np.add(outages[[0, -1]], [0, 1]) * len(limits))
        outage, limit = np.divmod(self.also[first:last], len(limits))
        wanted[np.searchsorted(outages, outage), limit] = True
        row, limit = np.divmod(np.flatnonzero(wanted), len(limits))
        at_keys = limits.side[limit] * (values[row, limits.reads[limit]] - limits.bound[limit])
        return Scan(
            *(outages, found[:, 0] > 0, found[:, 1] > 0, found[:, 2] * BASE_MVA),
            *(outages[row] * len(limits) + limit, at_keys),
            *(excess.max(axis=0), outages[excess.argmax(axis=0)]),
        )


def _plain_arrays(dispatch: Dispatch) -> tuple[Intact, Units] | None:
    """For the kernel, which knows of no remote control."""
    problem = operated_flow(dispatch)
    if problem.is_remote:
        return None
    solved = problem.solve(dispatch.state)
    if solved is None or (at := solved.linearised) is None:
        return None
    network, fleet, ybus = problem.network, problem.fleet, problem.network.admittance
    n, ends = network.n_nodes, network.ends
    keys = np.repeat(np.arange(n), np.diff(ybus.start)) * n + ybus.columns
    intact = Intact(
        *(ybus, at, solved.vm, solved.regulated, np.flatnonzero(solved.regulated)),
        *(network.load, network.island, network.references),
        *(ends, network.own, network.mutual, np.searchsorted(keys, ends * n + [ends, ends[::-1]])),
        problem.tolerance,
        LOWEST_VOLTAGE,
    )
    holds = problem.holds_voltage
    output = problem.p + 1j * np.where(holds, 0, problem.q)
    units = Units(
        *(fleet.node, output, holds, problem.shares, np.maximum(fleet.p_max, problem.p)),
        *(fleet.q_min, fleet.q_max, fleet.is_rotor, fleet.rating, fleet.xd, fleet.eq_max),
        *(fleet.leading_slope, fleet.has_curve, fleet.curve_start, fleet.curve_points),
    )
    return intact, units
