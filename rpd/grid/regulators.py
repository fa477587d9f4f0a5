"""What each unit's regulator watches, and how the units that watch one thing share the Q for it.

A regulator watches a *reading*. Those are the nodes' voltages, and then the reactive power into
each branch at its from end, and at its to end.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpd.case import Unit
from rpd.errors import InputError, name_list
from rpd.grid.network import Network
from rpd.grid.topology import BASE_MVA, Topology, column
from rpd_numba.jit import Flags, Floats, Ints

# A smaller part of a group's Q is no share that a plant could be given.
_LEAST_SHARE = 1e-4


def readings(network: Network, vm: Floats, va: Floats) -> Floats:
    return np.append(vm, network.branch_power(vm, va).imag)


@dataclass(frozen=True)
class Regulators:
    """By unit, in per unit. `target` and `share` are NaN where the case gives none."""

    node: Ints
    n_nodes: int
    watch: Ints
    target: Floats
    share: Floats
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

    def given_weights(self, holds: Flags, watch: Ints, rating: Floats) -> Floats:
        """The shares of a group in which all have one, and else the ratings."""
        lacks_one = np.bincount(watch, holds & np.isnan(self.share))[watch] > 0
        return np.where(holds & ~lacks_one, self.share, rating)

    def shares_for(self, holds: Flags, q: Floats) -> tuple[Flags, Floats]:
        """Which of `holds` can regulate at outputs `q`, and their shares: NaN where none is needed.

        A share cannot be negative, so a unit that opposes its group must hold its Q instead.
        """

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
        return holds & ~opposes, shares


def build_regulators(units: list[Unit], topology: Topology, case_name: str) -> Regulators:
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
    return Regulators(node, n, watch, target, share, bus, branch, notes)


def _branch_end(unit: Unit, branches: dict[str, int], topology: Topology, case_name: str) -> int:
    k = branches[unit.regulated_branch or ""]
    ends = topology.branches[k].from_bus, topology.branches[k].to_bus
    if unit.regulated_bus not in ends:
        raise InputError(
            f"{case_name}: unit {unit.name!r}: regulated_bus {unit.regulated_bus!r} is no end of "
            f"branch {unit.regulated_branch!r}; give {ends[0]!r} or {ends[1]!r}"
        )
    return ends.index(unit.regulated_bus) * len(branches) + k
