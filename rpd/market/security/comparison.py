"""Outages at the new set points, against the same outages at the starting ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpd.market.security.limits import OutageLimits
from rpd.market.security.scan import Scan
from rpd_numba.jit import Flags, Floats, Ints

# An outage is worse once a violation has grown by this many tolerances: 0.0001 p.u. or 0.1 MVA.
WORSE = 10.0


@dataclass(frozen=True)
class Comparison:
    """`before` may hold more outages than `after`. A breach is a limit passed in `after`."""

    limits: OutageLimits
    before: Scan
    after: Scan

    @cached_property
    def row(self) -> Ints:
        """Each breach's outage, as a place in `after`."""
        return np.searchsorted(self.after.outages, self.after.keys // len(self.limits))

    @cached_property
    def limit(self) -> Ints:
        return self.after.keys % len(self.limits)

    @cached_property
    def growth(self) -> Floats:
        """How far each breach has grown, in per unit; NaN where the start has no power flow."""
        growth = self.after.excess - np.fmax(self.before.excess_at(self.after.keys), 0)
        return np.where(self.before.solved[self._in_before][self.row], growth, np.nan)

    @cached_property
    def has_grown(self) -> Flags:
        return self.growth > WORSE * self.limits.tolerance[self.limit]

    @property
    def nearly_worse(self) -> Ints:
        """The outages that are worse, or halfway there."""
        is_halfway = self.growth > WORSE / 2 * self.limits.tolerance[self.limit]
        return self.after.outages[np.union1d(np.flatnonzero(self.worse), self.row[is_halfway])]

    @cached_property
    def collapses(self) -> Flags:
        """By outage, whether a power flow or some load is lost that the start would keep."""
        darker = self.after.lost_load_mw > self.before.lost_load_mw[self._in_before] + 1e-6
        return self.before.solved[self._in_before] & (~self.after.solved | darker)

    @cached_property
    def worse(self) -> Flags:
        grown = np.bincount(self.row[self.has_grown], minlength=len(self.after.outages))
        return self.collapses | (grown > 0)

    @property
    def _in_before(self) -> Ints:
        return np.searchsorted(self.before.outages, self.after.outages)


def largest_of_each(group: Ints, *sizes: Floats) -> Ints:
    """The place of each group's largest member. Later sizes only break ties."""
    order = np.lexsort([-1.0 * size for size in sizes[::-1]])
    return order[np.unique(group[order], return_index=True)[1]]
