"""The passive grid in per unit: branches, shunts and loads between numbered nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from rpd.case import Case, Load
from rpd.case.elements import drawn_mva
from rpd.grid.topology import BASE_MVA, SWITCH_IMPEDANCE, Topology, column
from rpd_numba.elimination import analyse, locate
from rpd_numba.jit import Complexes, Flags, Floats, Ints
from rpd_numba.powerflow import Admittance


@dataclass(frozen=True)
class Network:
    """Branch arrays of shape (2, n) hold the from ends, then the to ends."""

    ends: Ints
    series: Complexes
    inner_shunt: Complexes
    turns: Complexes
    end_shunt: Complexes
    shunt: Complexes
    load: Complexes
    # The part of each node's shunt conductance that stands for a load.
    load_conductance: Floats
    island: Ints
    references: Ints
    # The branches whose ratings limit the current.
    rates_current: Flags

    @property
    def n_nodes(self) -> int:
        return len(self.island)

    @cached_property
    def shift(self) -> Floats:
        return np.angle(self.turns)

    @cached_property
    def own(self) -> Complexes:
        """The current into each branch end for 1 p.u. at that end."""
        inner = self.series + self.inner_shunt / 2
        return np.stack([inner / np.abs(self.turns) ** 2, inner]) + self.end_shunt

    @cached_property
    def mutual(self) -> Complexes:
        """The current into each branch end for 1 p.u. at the other."""
        return -self.series / np.stack([self.turns.conj(), self.turns])

    @cached_property
    def admittance(self) -> Admittance:
        shape, entry = _admittance_shape(self.n_nodes, self.ends.tobytes())
        parts = np.concatenate([self.own.ravel(), self.mutual.ravel(), self.shunt])
        return shape._replace(values=sum_by(entry, parts, len(shape.columns)))

    def branch_power(self, vm: Floats, va: Floats) -> Complexes:
        """The power into both ends of every branch."""
        voltage = (vm * np.exp(1j * va))[self.ends]
        return voltage * np.conj(self.own * voltage + self.mutual * voltage[::-1])

    def rated_flow(self, vm: Floats, va: Floats) -> Floats:
        """What each branch's rating limits, at its fuller end: |S|, or the current."""
        return (np.abs(self.branch_power(vm, va)) / self.rated_voltage(vm)).max(axis=0)

    def rated_voltage(self, vm: Floats) -> Floats:
        """The factor on the rating that gives the most |S| at each branch end."""
        return np.where(self.rates_current, vm[self.ends], 1.0)

    def scaled(self, series: Complexes | Floats, shunt: Floats) -> "Network":
        """A copy with each branch's series and shunt admittances multiplied by factors."""
        return replace(
            self,
            series=self.series * series,
            inner_shunt=self.inner_shunt * shunt,
            end_shunt=self.end_shunt * shunt,
        )


def sum_by(group: Ints, values: Complexes, size: int) -> Complexes:
    return np.bincount(group, values.real, size) + 1j * np.bincount(group, values.imag, size)


def build_network(case: Case, topology: Topology, paper: bool = False) -> Network:
    """In the `paper`, every rating limits |S|."""
    n = len(topology.node_names)
    to_base = case.base_mva / BASE_MVA
    branches, switches = topology.branches, topology.switches
    impedance = (column(branches, "r_pu") + 1j * column(branches, "x_pu")) / to_base
    impedance[np.abs(impedance) < SWITCH_IMPEDANCE] = 10j * SWITCH_IMPEDANCE
    shunts, loads = topology.live(case.shunts), topology.live(case.loads)
    shunt_mva = column(shunts, "g_mw") + 1j * column(shunts, "b_mvar")
    load_mva = load_power(loads)
    switch_shunt = end_shunts(switches).sum(axis=0) + inner_shunts(switches)
    # A from end's shunt that follows the tap goes into the pi section, and off its far end again.
    at_ends, at_ratio = end_shunts(branches), column(branches, "magnetised_at_ratio", 0.0)
    following = at_ends[0] * at_ratio**2
    at_ends -= np.stack([at_ends[0] * (at_ratio > 0), following])
    return Network(
        ends=np.stack([topology.nodes(branches, "from_bus"), topology.nodes(branches, "to_bus")]),
        series=1 / impedance,
        inner_shunt=(inner_shunts(branches) + 2 * following) * to_base,
        turns=column(branches, "ratio") * np.exp(1j * np.radians(column(branches, "shift_deg"))),
        end_shunt=at_ends * to_base,
        shunt=sum_by(topology.nodes(shunts), shunt_mva / BASE_MVA, n)
        + sum_by(topology.nodes(switches, "from_bus"), switch_shunt * to_base, n),
        load=sum_by(topology.nodes(loads), load_mva / BASE_MVA, n),
        load_conductance=np.bincount(
            topology.nodes(shunts), column(shunts, "is_load") * shunt_mva.real / BASE_MVA, n
        ),
        island=topology.island,
        references=topology.references,
        rates_current=np.array([it.rates_current and not paper for it in branches], bool),
    )


def load_power(loads: Sequence[Load]) -> Complexes:
    """The constant power that stands for each load, in MVA."""
    power = column(loads, "p_mw") + 1j * column(loads, "q_mvar")
    for k in np.flatnonzero(column(loads, "taken_at_pu") != 1).tolist():
        power[k] = drawn_mva(loads[k])
    return power


def inner_shunts(branches: list) -> Complexes:
    """The pi sections' total shunt admittance, on the case's base."""
    return column(branches, "g_pu") + 1j * column(branches, "b_pu")


def end_shunts(branches: list) -> Complexes:
    """The branches' end shunts, on the case's base."""
    return np.stack(
        [
            column(branches, f"g_{end}_pu") + 1j * column(branches, f"b_{end}_pu")
            for end in ("from", "to")
        ]
    )


@lru_cache(maxsize=4)
def _admittance_shape(n: int, ends_bytes: bytes) -> tuple[Admittance, Ints]:
    """The matrix without values, and the entry of each own, mutual and shunt admittance."""
    ends = np.frombuffer(ends_bytes, np.int64).reshape(2, -1)
    near, far, nodes = ends.ravel(), ends[::-1].ravel(), np.arange(n)
    keys = np.concatenate([near * n + near, near * n + far, nodes * n + nodes])
    unique, entry = np.unique(keys, return_inverse=True)
    rows, columns = np.divmod(unique, n)
    pattern = analyse(n, ends[0], ends[1])
    row_place, column_place = pattern.place[rows], pattern.place[columns]
    blocks = locate(pattern, row_place, column_place)
    blocks[row_place < column_place] += len(pattern.rows)
    start = np.searchsorted(rows, np.arange(n + 1))
    return Admittance(start, columns, np.empty(0, complex), entry[-n:], blocks, pattern), entry
