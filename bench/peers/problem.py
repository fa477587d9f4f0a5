"""What every peer is given: one island in per unit, as plain arrays.

All peers use the same compact form. P = P0 + share·slack and Q = Q0 + up − down are substituted,
so that the limits on P and the box limits on Q become bounds, and the losses are the slack.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

BASE_MVA = 100.0
ENERGY_PRICE = 70.0
LEADING_SLOPE = math.tan(math.acos(0.86))
CODE_ABSORBING, CODE_PRODUCING = math.tan(math.acos(0.95)), math.tan(math.acos(0.86))
DROOP_MARGIN = 0.02
# A price of zero means the limit from above.
LOWEST_PRICE = 1e-6 * ENERGY_PRICE
# IPOPT needs an interior, so a variable with less room than this is fixed.
NARROWEST_RANGE = 1e-6


@dataclass(frozen=True)
class Point:
    vm: np.ndarray
    va: np.ndarray
    slack: float
    q: np.ndarray
    iterations: int


@dataclass(frozen=True)
class Problem:
    """The allocation if `q0` is None, and else the follower.

    `vm`, `va` and the follower's `q` are where to start.
    `near`, `far`, `own` and `mutual` list the rated branch ends, with admittances over the rating.
    """

    ybus: csr_array
    load: np.ndarray
    reference: int
    v_min: np.ndarray
    v_max: np.ndarray
    near: np.ndarray
    far: np.ndarray
    own: np.ndarray
    mutual: np.ndarray
    node: np.ndarray
    rating: np.ndarray
    p_min: np.ndarray
    p_max: np.ndarray
    q_min: np.ndarray
    q_max: np.ndarray
    rotors: np.ndarray
    has_droop: np.ndarray
    xd: np.ndarray
    eq_max: np.ndarray
    vm: np.ndarray
    va: np.ndarray
    p0: np.ndarray
    q0: np.ndarray | None = None
    q: np.ndarray | None = None

    @property
    def is_allocation(self):
        return self.q0 is None

    @property
    def absorbing_slope(self):
        """The grid code is the tighter of the two limits on absorbing."""
        return CODE_ABSORBING if self.is_allocation else LEADING_SLOPE

    @cached_property
    def shares(self):
        """Eq. 9's gains, scaled to sum to one."""
        room = np.minimum(self.p_max - self.p0, self.p0 - self.p_min)
        gain = self.rating * (self.has_droop & (self.p0 > 0) & (room > DROOP_MARGIN * self.rating))
        return gain / gain.sum()

    @cached_property
    def slack_range(self):
        """Eq. 10."""
        moves = self.shares > 0
        low, high = ((p - self.p0)[moves] / self.shares[moves] for p in (self.p_min, self.p_max))
        return float(low.max()), float(high.min())

    @cached_property
    def changes(self):
        """For up and for down, the upper bounds and where to start."""
        room = np.stack([self.q_max - self.q0, self.q0 - self.q_min])
        most = np.where(room < NARROWEST_RANGE, 0.0, room)
        start = np.clip([self.q - self.q0, self.q0 - self.q], 0.0, most)
        return list(zip(most, start, strict=True))

    @cached_property
    def fixed_demand(self):
        """Each node's load less its units' P0."""
        return self.load - np.bincount(self.node, self.p0, len(self.load))

    @cached_property
    def node_shares(self):
        return np.bincount(self.node, self.shares, len(self.load))

    @cached_property
    def units_at(self):
        units = [[] for _ in self.load]
        for unit, node in enumerate(self.node.tolist()):
            units[node].append(unit)
        return units

    def admittances(self, node):
        """The node's own admittance, and each neighbour with its mutual one."""
        row = slice(*self.ybus.indptr[node : node + 2])
        entries = dict(
            zip(self.ybus.indices[row].tolist(), self.ybus.data[row].tolist(), strict=True)
        )
        return entries.pop(node), entries

    def follower(self, allocated):
        p0 = self.p0 + self.shares * allocated.slack
        return replace(self, vm=allocated.vm, va=allocated.va, p0=p0, q0=allocated.q, q=allocated.q)

    def losses_mw(self, point):
        return float(self.p0.sum() + point.slack - self.load.real.sum()) * BASE_MVA

    def delta_q_mvar(self, point):
        return float(np.abs(point.q - self.q0).sum()) * BASE_MVA


def price_in_mw(price):
    """The weight on Σ|ΔQ| in per unit, for an objective in MW."""
    return BASE_MVA * max(price, LOWEST_PRICE) / ENERGY_PRICE
