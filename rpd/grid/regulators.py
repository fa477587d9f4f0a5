"""The table of regulators: a row for each unit, with what it watches, its target and its share.

A regulator watches a *reading*. Those are the nodes' voltages, and then the reactive power into
each branch at its from end, and at its to end.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rpd.case import Unit
from rpd.errors import InputError, name_list
from rpd.grid.network import Network
from rpd.grid.topology import BASE_MVA, Topology, column
from rpd_numba.jit import Flags, Floats, Ints

# A smaller part of a group's Q is no share that a plant could be given.
_LEAST_SHARE = 1e-4
# In per unit. It stands for a limit that is not given.
_WIDEST_Q = 100.0


def readings(network: Network, vm: Floats, va: Floats) -> Floats:
    return np.append(vm, network.branch_power(vm, va).imag)


class Laws(NamedTuple):
    """Outputs that follow the grid along a line: a Q by its slope, or a P by AC emulation.

    The state x has each node's angle and then its voltage, and `rows` its P and then its Q.
    Within its limits, the output of each of `units` is offset + Σ factors·x[columns].
    """

    units: Ints
    rows: Ints
    columns: Ints
    factors: Floats
    offset: Floats

    @property
    def is_q(self) -> Flags:
        return self.rows % 2 == 1

    def asked(self, vm: Floats, va: Floats) -> Floats:
        x = np.column_stack([va, vm]).ravel()
        return self.offset + (self.factors * x[self.columns]).sum(axis=0)

    def only(self, chosen: Flags) -> "Laws":
        return Laws(*(it[..., chosen] for it in self))


@dataclass(frozen=True)
class Regulators:
    """By unit, in per unit. `target` and `share` are NaN where the case gives none."""

    node: Ints
    n_nodes: int
    watch: Ints
    target: Floats
    share: Floats
    # Groups whose shares cannot be set. They share what they give beyond their `centre`.
    is_fixed: Flags
    centre: Floats
    slope: Floats
    # Two rows, the lowest and the highest: the targets that are allowed, the voltages past which a
    # unit on standby wakes, and what it then holds. The first two are infinite if there are none.
    allowed: Floats
    thresholds: Floats
    on_waking: Floats
    # The unit at a converter's other end, or −1, and the P for each radian by which that leads.
    other_end: Ints
    by_angle: Floats
    p_in_phase: Floats
    # What is watched, by name. The branch is empty unless that is a flow.
    bus: list[str]
    branch: list[str]
    notes: list[str]

    @cached_property
    def is_remote(self) -> Flags:
        return self.watch != self.node

    @cached_property
    def watches_flow(self) -> Flags:
        return self.watch >= self.n_nodes

    @cached_property
    def is_plain(self) -> bool:
        """Whether every unit watches its own bus, and shares its Q by rating."""
        return not self.is_remote.any() and bool(np.isnan(self.share).all())

    @cached_property
    def has_laws(self) -> bool:
        return bool(self.slope.any() or self.by_angle.any())

    @cached_property
    def on_standby(self) -> Ints:
        return np.flatnonzero(np.isfinite(self.thresholds[0]))

    def laws(self, watch: Ints, target: Floats) -> Laws:
        """Those of the units with a slope and a target, and then those under AC emulation."""
        sloped = np.flatnonzero((self.slope > 0) & ~np.isnan(target))
        linked, node = np.flatnonzero(self.by_angle), self.node
        gain, by_angle = 1 / self.slope[sloped], self.by_angle[linked]
        return Laws(
            np.append(sloped, linked),
            np.append(2 * node[sloped] + 1, 2 * node[linked]),
            np.hstack([[2 * watch[sloped] + 1] * 2, 2 * node[[self.other_end[linked], linked]]]),
            np.hstack([[-gain, 0 * gain], [by_angle, -by_angle]]),
            np.append(gain * target[sloped], self.p_in_phase[linked]),
        )

    def given_weights(self, holds: Flags, watch: Ints, rating: Floats) -> Floats:
        """The shares of a group in which all have one, and else the ratings."""
        holds = holds & (self.slope == 0)
        lacks_one = np.bincount(watch, holds & np.isnan(self.share))[watch] > 0
        return np.where(holds & ~lacks_one, self.share, rating)

    def shares_for(self, holds: Flags, q: Floats) -> tuple[Flags, Floats]:
        """Which of `holds` can regulate at outputs `q`, and their shares: NaN where none is needed.

        A share cannot be negative, so a unit that opposes its group must hold its Q instead.
        """
        regulates, holds = holds, holds & ~self.is_fixed & (self.slope == 0)

        def in_group(values: Floats) -> Floats:
            return np.bincount(self.watch, values * holds)[self.watch]

        some_node = np.zeros(self.watch.max() + 1, np.int64)
        some_node[self.watch[holds]] = self.node[holds]
        is_spread = in_group(self.node != some_node[self.watch]) > 0
        is_shared = is_spread | (in_group(~np.isnan(self.share)) > 0)
        is_shared &= holds & (in_group(np.ones(len(q))) > 1) & (in_group(np.abs(q)) > 0)
        along = np.maximum(np.where(in_group(q) < 0, -q, q), 0)
        opposes = is_shared & (along < _LEAST_SHARE * in_group(along))
        along, is_shared = along * ~opposes, is_shared & ~opposes
        shares = np.divide(along, in_group(along), np.full(len(q), np.nan), where=is_shared)
        return regulates & ~opposes, shares


def build_regulators(
    units: list[Unit], topology: Topology, case_name: str, q_range: tuple[Floats, Floats]
) -> Regulators:
    node, n = topology.nodes(units), len(topology.node_names)
    watch, target, lost = node.copy(), np.full(len(units), np.nan), []
    bus, branch = [unit.bus for unit in units], [""] * len(units)
    named = [k for k, unit in enumerate(units) if unit.regulated_bus is not None]
    branches = {it.name: k for k, it in enumerate(topology.branches)} if named else {}
    for k in named:
        unit, at = units[k], topology.node_of_bus.get(units[k].regulated_bus or "")
        is_flow = unit.regulated_branch is not None
        is_dead = at is None or (is_flow and unit.regulated_branch not in branches)
        if is_dead or topology.island[at] != topology.island[node[k]]:
            lost.append(unit.name)
            continue
        bus[k], branch[k] = unit.regulated_bus or "", unit.regulated_branch or ""
        if is_flow:
            watch[k] = n + _branch_end(unit, branches, topology, case_name)
            target[k] = np.nan if unit.target_mvar is None else unit.target_mvar / BASE_MVA
        else:
            watch[k], target[k] = at, unit.target_pu or np.nan
    # One node's Q can hold only one thing, so all its regulators follow the first remote one.
    is_on, overruled = ~np.isnan(target) | ~np.isnan(column(units, "v_set_pu")), []
    slope = column(units, "slope_pu_per_mvar") * BASE_MVA
    is_on &= slope == 0
    for at in np.unique(node[is_on & (watch != node)]):
        together = np.flatnonzero(is_on & (node == at))
        first = min(together, key=lambda k: (watch[k] == at, np.isnan(target[k])))
        overruled += [units[k].name for k in together if watch[k] != watch[first]]
        watch[together], target[together] = watch[first], target[first]
        for k in together.tolist():
            bus[k], branch[k] = bus[first], branch[first]
    notes = [
        f"{text}: {name_list(names, most=None)}."
        for text, names in (
            ("What these units regulate is out of their reach, so they act on their own bus", lost),
            ("These units regulate what another unit at their bus does", overruled),
        )
        if names
    ]
    share = column(units, "q_share_pct") / 100
    is_fixed, centre = np.zeros(len(units), bool), np.zeros(len(units))
    if any(unit.q_sharing != "free" for unit in units):
        is_fixed, by_range = (
            is_on & np.isin(watch, watch[is_on & [unit.q_sharing in ways for unit in units]])
            for ways in (("fixed", "range"), ("range",))
        )
        low, high = np.clip(q_range, -_WIDEST_Q, _WIDEST_Q)
        share = np.where(by_range, np.maximum(high - low, _LEAST_SHARE), share)
        centre = by_range * (low + high) / 2
    allowed = [column(units, "target_min_pu", -np.inf), column(units, "target_max_pu", np.inf)]
    standby = np.tile([[-np.inf], [np.nan], [np.nan], [np.inf]], len(units))
    for k in (k for k, unit in enumerate(units) if unit.standby_pu):
        standby[:, k] = units[k].standby_pu
    return Regulators(
        *(node, n, watch, target, share, is_fixed, centre, slope, np.array(allowed)),
        *(standby[[0, 3]], standby[1:3], *_links(units, topology.island[node]), bus, branch, notes),
    )


def _links(units: list[Unit], island: Ints) -> tuple[Ints, Floats, Floats]:
    """Angles in two islands have nothing to do with each other, so such a link holds its P."""
    other_end, by_angle, p_in_phase = np.full(len(units), -1), *np.zeros((2, len(units)))
    linked = [(k, unit) for k, unit in enumerate(units) if unit.other_end is not None]
    number = {unit.name: k for k, unit in enumerate(units)} if linked else {}
    for k, unit in linked:
        other_end[k] = far = number.get(unit.other_end or "", -1)
        if far >= 0 and island[far] == island[k]:
            by_angle[k] = np.degrees(unit.mw_per_deg) / BASE_MVA
            p_in_phase[k] = unit.p_in_phase_mw / BASE_MVA
    return other_end, by_angle, p_in_phase


def _branch_end(unit: Unit, branches: dict[str, int], topology: Topology, case_name: str) -> int:
    k = branches[unit.regulated_branch or ""]
    ends = topology.branches[k].from_bus, topology.branches[k].to_bus
    if unit.regulated_bus not in ends:
        raise InputError(
            f"{case_name}: unit {unit.name!r}: regulated_bus {unit.regulated_bus!r} is no end of "
            f"branch {unit.regulated_branch!r}; give {ends[0]!r} or {ends[1]!r}"
        )
    return ends.index(unit.regulated_bus) * len(branches) + k
