"""The follower in W = V·Vᴴ, and the lower limit on its cost that any multipliers give.

Each limit but the boxes joins the cost through an inequality that holds for every multiplier, such
as Re(μ̄·S) ≤ |μ|·rating. So poor multipliers give a poor limit, but never a false one. Reserves,
outages and the user's constraints are left out, which can only lower the limit.

With its multipliers, the cost is Vᴴ·A·V plus terms of one variable each. If A's diagonal is split
so that the matrix left is positive definite, the first part cannot be negative, and each other term
has a least value within its variable's limits. Their sum is the limit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpd.grid.grid import Grid
from rpd.grid.network import sum_by
from rpd.grid.topology import BASE_MVA
from rpd.market.follower.dispatch import Dispatch, sellers, tariff_of
from rpd.market.start.start import Start
from rpd_numba.elimination import factorise, locate
from rpd_numba.jit import Complexes, Flags, Floats

# The share of the matrix's diagonal that is given up for rounding: some 500 times a double's.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Multipliers:
    """By node, branch end and unit. The real part goes with P, and the imaginary part with Q."""

    balance: Complexes
    rating: Complexes
    stator: Complexes
    field: Complexes
    leading: Floats


@dataclass(frozen=True)
class Relaxation:
    """Costs are in per unit of losses at the reference price. `ratio` is the price over that."""

    start: Start
    ratio: float

    @property
    def grid(self) -> Grid:
        return self.start.grid

    def cost(self, dispatch: Dispatch) -> float:
        """Of the losses and the payment."""
        reference = self.grid.prices.reference
        paid = float(dispatch.bill(self.ratio * reference).payment.sum())
        return (dispatch.loss_cost + paid) / reference / BASE_MVA

    @cached_property
    def rates(self) -> Floats:
        """What each unit's |ΔQ| costs."""
        reference = self.grid.prices.reference
        return tariff_of(self.start).rates(self.ratio * reference) / reference

    @cached_property
    def curved(self) -> Flags:
        """The rated units whose P moves, so that their circles are no box."""
        return self.grid.fleet.has_circle & self.start.basis.moves

    @cached_property
    def leads(self) -> Flags:
        """Those of them that have a leading limit."""
        return self.curved & self.grid.fleet.has_leading

    @cached_property
    def leading_slope(self) -> Floats:
        """Eq. 12 is Q ≥ −slope·P."""
        return self.grid.fleet.leading_slope * np.where(self.start.state.p < 0, -1, 1)

    @cached_property
    def q_box(self) -> Floats:
        fleet, state = self.grid.fleet, self.start.state
        widest = np.clip([fleet.q_min, fleet.q_max], -fleet.rating, fleet.rating)
        box = np.where(self.curved, widest, fleet.q_range_at(state.p))
        return np.where(sellers(self.start), box, state.q)

    @cached_property
    def slack_box(self) -> Floats:
        """How far each island's generation can fall and rise: eqs. 9 and 10."""
        fleet, basis = self.grid.fleet, self.start.basis
        box = np.tile([[-np.inf], [np.inf]], len(self.grid.network.references))
        moves = basis.moves
        low, high = ([fleet.p_min, fleet.p_max] - basis.p0)[:, moves] / basis.shares[moves]
        np.maximum.at(box[0], fleet.island[moves], low)
        np.minimum.at(box[1], fleet.island[moves], high)
        return box


class Lagrangian:
    """Vᴴ·A·V, plus terms that have one variable each. `mutual` is A off its diagonal, by branch."""

    def __init__(self, relaxation: Relaxation, multipliers: Multipliers) -> None:
        grid = self._grid = relaxation.grid
        network, fleet, prices, n = grid.network, grid.fleet, grid.prices, grid.network.n_nodes
        leading = np.maximum(multipliers.leading, 0) * (relaxation.leading_slope + 1j)
        on_units = multipliers.stator + multipliers.field - leading
        balance, on_slack = _repaired(relaxation, multipliers.balance, on_units)
        on_units = on_units - balance[fleet.node]

        on_ends = balance[network.ends] + multipliers.rating + prices.branch / prices.reference
        mutual, is_loop = on_ends * network.mutual, network.ends[0] == network.ends[1]
        self.mutual = np.where(is_loop, 0, mutual[0] + mutual[1].conj()) / 2
        own = (on_ends * network.own + is_loop * mutual).real
        field = multipliers.field * fleet.rating / fleet.xd
        # Each node adds squared·V² − linear·V.
        self._squared = np.bincount(network.ends.ravel(), own.ravel(), n)
        self._squared += (balance * network.shunt).real + prices.shunt / prices.reference
        self._squared += np.bincount(fleet.node, field.imag, n)
        self._linear = np.bincount(fleet.node, np.abs(field) * fleet.eq_max, n)

        rated = multipliers.rating != 0
        self._rest = (
            np.vdot(balance, network.load).real
            - np.sum(np.abs(multipliers.rating) * np.where(rated, grid.rating, 0))
            - np.abs(multipliers.stator) @ fleet.rating
            + on_units.real @ relaxation.start.state.p
            + _least(on_slack, relaxation.slack_box)
            + _least_by_q(relaxation, on_units.imag)
        )

    def diagonal_at(self, voltage: Complexes) -> Floats:
        """The diagonal with which A·V = 0, as at an optimum."""
        ends = self._grid.network.ends
        across = (voltage[ends[0]].conj() * self.mutual * voltage[ends[1]]).real
        return -np.bincount(ends.ravel(), np.tile(across, 2), len(voltage)) / np.abs(voltage) ** 2

    def is_definite(self, diagonal: Floats) -> bool:
        """Whether A with this diagonal is positive definite. One factorisation decides it."""
        pattern = self._grid.network.admittance.pattern
        first, second = pattern.place[self._grid.network.ends]
        below = np.where(first > second, self.mutual, self.mutual.conj())
        entries = sum_by(locate(pattern, first, second), below, len(diagonal) + len(pattern.rows))
        entries[pattern.place] = diagonal
        blocks = np.stack([entries.real, -entries.imag, entries.imag, entries.real], axis=1)
        return factorise(pattern, blocks.ravel(), True) == 0

    def least_cost(self, diagonal: Floats) -> float:
        """A cost that no dispatch is below, provided that `is_definite(diagonal)`."""
        squared, linear = self._squared - diagonal - _ROUNDING * np.abs(diagonal), self._linear
        vertex = np.divide(linear, 2 * squared, out=np.full(len(linear), np.inf), where=squared > 0)
        v = np.clip(vertex, self._grid.v_min, self._grid.v_max)
        return float(self._rest + (squared * v - linear) @ v)


def _repaired(
    relaxation: Relaxation, balance: Complexes, on_units: Complexes
) -> tuple[Complexes, Floats]:
    """Multipliers with which no unlimited Q or slack lowers the cost for ever; the slack's cost."""
    fleet, network = relaxation.grid.fleet, relaxation.grid.network
    on_q = balance.imag.copy()
    for clip, limit, side in zip((np.maximum, np.minimum), relaxation.q_box, (-1, 1), strict=True):
        is_open = np.isinf(limit)
        clip.at(on_q, fleet.node[is_open], side * relaxation.rates[is_open])
    by_unit = relaxation.start.basis.shares * (on_units - balance[fleet.node]).real
    on_slack = np.bincount(fleet.island, by_unit, len(network.references))
    excess = on_slack * np.isinf(np.where(on_slack > 0, *relaxation.slack_box))
    return balance.real + excess[network.island] + 1j * on_q, on_slack - excess


def _least(cost: Floats, box: Floats) -> float:
    return float(cost @ np.select([cost > 0, cost < 0], list(box), 0.0))


def _least_by_q(relaxation: Relaxation, cost: Floats) -> float:
    """The least of cost·Q + rate·|Q − Q0|, from the Q nearest Q0 that the box allows."""
    q0, rates, box = relaxation.start.state.q, relaxation.rates, relaxation.q_box
    nearest = np.clip(q0, *box)
    gain = np.sign(cost) * np.maximum(np.abs(cost) - rates, 0)
    return float(cost @ nearest + rates @ np.abs(nearest - q0)) + _least(gain, box - nearest)
