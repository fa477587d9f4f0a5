"""Outages at the new set points, against the same outages at the old ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpd.market.security.limits import OutageLimits
from rpd.market.security.scan import Scan
from rpd_numba.jit import Flags, Floats, Ints


@dataclass(frozen=True)
class Comparison:
    """`before` holds every outage, and `after` some. A breach is a limit passed in `after`."""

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
    def over(self) -> Floats:
        """How far each breach is past what is allowed; NaN if it had no value before."""
        allowed = self.limits.allowed(self.limit, self.before.excess_at(self.after.keys))
        was_solved = self.before.solved[self.after.outages][self.row]
        return np.where(was_solved & np.isfinite(allowed), self.after.excess, np.nan) - allowed

    @cached_property
    def breach_harm(self) -> Floats:
        """The same, in units of what the limit may grow, so that voltages and flows compare."""
        return self.over / self.limits.growth[self.limit]

    @cached_property
    def collapses(self) -> Flags:
        """By outage, whether a power flow or some load is lost that was kept before."""
        before, after = self.before, self.after
        darker = after.lost_load_mw > before.lost_load_mw[after.outages] + 1e-6
        return before.solved[after.outages] & (~after.solved | darker)

    @cached_property
    def worse(self) -> Flags:
        grown = np.bincount(self.row[self.over > 0], minlength=len(self.after.outages))
        return self.collapses | (grown > 0)

    @property
    def harm(self) -> float:
        return np.inf if self.collapses.any() else self.harm_to_limits

    @property
    def harm_to_limits(self) -> float:
        """How far the limits are past what is allowed, each in units of what it may grow."""
        return float((np.maximum(self.after.over[0], 0) / self.limits.growth).sum())
