"""A case made ready to solve, and a point at which it operates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from rpd.case import Branch, Case, Shunt
from rpd.errors import InputError, name_list
from rpd.grid.energy_prices import EnergyPrices, build_prices
from rpd.grid.fleet import Fleet, build_fleet
from rpd.grid.held import Held
from rpd.grid.network import Network, build_network
from rpd.grid.topology import BASE_MVA, SWITCH_IMPEDANCE, Topology, column, find_topology
from rpd.settings import USUAL_VOLTAGES_PU, WIDEST_VOLTAGES_PU, Settings
from rpd_numba.jit import Flags, Floats


class Operating(Protocol):
    """A `State`, or a solved power flow."""

    @property
    def vm(self) -> Floats: ...
    @property
    def va(self) -> Floats: ...
    @property
    def p(self) -> Floats: ...


@dataclass(frozen=True)
class State:
    """Voltages by node, and outputs by unit, in per unit and radians."""

    vm: Floats
    va: Floats
    p: Floats
    q: Floats


@dataclass(frozen=True)
class Grid:
    """The network, the units and the limits in force, which may be wider than the case's."""

    case: Case
    topology: Topology
    network: Network
    fleet: Fleet
    v_min: Floats
    v_max: Floats
    rating: Floats
    prices: EnergyPrices
    # The voltages to keep where that is possible: a row of the lowest, and one of the highest.
    v_usual: Floats
    paper: bool
    held: Held | None = None
    # The grid of the case as it was given, if a schedule or a scenario has made this one from it.
    unscaled: "Grid | None" = None
    # The controls that have acted by themselves, so that `case` is not as it was given.
    settling: Sequence[str] = ()

    @cached_property
    def stored(self) -> State:
        """The voltages and outputs that the case holds, whether or not they balance."""
        by_name = {bus.name: bus for bus in self.case.buses}
        buses = [by_name[name] for name in self.topology.node_names]
        angles = np.radians(column(buses, "va_deg"))
        return State(column(buses, "vm_pu"), angles, self.fleet.p, self.fleet.q)

    @property
    def floats(self) -> Flags:
        """The units whose Q moves, unpaid, to hold a voltage."""
        return self.held.floats if self.held else ~self.fleet.every

    @cached_property
    def branch_names(self) -> list[str]:
        return [branch.name for branch in self.topology.branches]

    @cached_property
    def automatic(self) -> list[Branch | Shunt]:
        """The live tap changers, and then the shunts, that watch a live bus."""
        topology = self.topology
        devices: list[Branch | Shunt] = [*topology.branches, *topology.live(self.case.shunts)]
        return [it for it in devices if it.regulated_bus in topology.node_of_bus]

    @cached_property
    def demand(self) -> float:
        return float(self.network.load.real.sum())

    @cached_property
    def single_slack(self) -> Floats:
        """Shares that leave each island's imbalance to the units at its reference bus."""
        fleet = self.fleet
        at_reference = fleet.rating * fleet.is_plant * np.isin(fleet.node, self.network.references)
        # A condenser, a pump or a wind plant takes it only if no other unit is there.
        can_move = at_reference * (fleet.gain > 0) * (fleet.p_max > fleet.p_min)
        return fleet.shares(can_move * (fleet.p > 0), can_move, at_reference)

    @property
    def notes(self) -> list[str]:
        notes = [*self.case.notes, *self.topology.notes, *self.fleet.regulators.notes]
        if self.settling:
            names = name_list(self.settling, most=None)
            notes.append(f"These controls find their voltage outside its band, and act: {names}.")
        floored = np.flatnonzero(self.network.series == 1 / (10j * SWITCH_IMPEDANCE))
        if len(floored):
            names = name_list((self.branch_names[k] for k in floored), most=None)
            notes.append(f"Transformers with no impedance get 1e-6 p.u. on 100 MVA: {names}.")
        return notes

    def droop_slack(self, p: Floats) -> Floats:
        """Shares by droop. Where no unit has droop left, those that can back down step in."""
        fleet = self.fleet
        can_fall = fleet.gain * (p > np.maximum(fleet.p_min, 0) + fleet.droop_margin * fleet.rating)
        return fleet.shares(fleet.droop_gains(p), can_fall, self.single_slack)

    def losses_mw(self, point: Operating) -> float:
        """Generation less load, and less what shunts that are loads draw."""
        return float(self.unconsumed_mw(point.p.sum(), point.vm))

    def unconsumed_mw(self, generation: Floats, vm: Floats) -> Floats:
        """Of one point, or of several with a row of `vm` each."""
        drawn = (self.network.load_conductance * vm * vm).sum(axis=-1)
        return (generation - self.demand - drawn) * BASE_MVA

    def loss_cost(self, point: Operating) -> float:
        """What the losses cost per hour."""
        prices = self.prices
        if prices.common is not None:
            return prices.common * self.losses_mw(point)
        in_branches = self.network.branch_power(point.vm, point.va).real.sum(axis=0)
        return float(prices.branch @ in_branches + prices.shunt @ point.vm**2) * BASE_MVA


def build_grid(case: Case, settings: Settings) -> Grid:
    if not isinstance(case, Case):
        raise InputError(f"expected a Case, not {type(case).__name__}; call rpd.load_case first")
    topology = find_topology(case)
    buses = [bus for bus in case.buses if bus.name in topology.node_of_bus]
    node = topology.nodes(buses, "name")
    given_min, given_max = (np.full(len(topology.node_names), np.nan) for _ in range(2))
    with np.errstate(invalid="ignore"):
        np.fmax.at(given_min, node, column(buses, "v_min_pu"))
        np.fmin.at(given_max, node, column(buses, "v_max_pu"))
    default_min, default_max = settings.voltage_limits_pu or WIDEST_VOLTAGES_PU
    v_min = np.where(np.isnan(given_min), np.fmin(default_min, given_max), given_min)
    v_max = np.where(np.isnan(given_max), np.fmax(default_max, given_min), given_max)
    if clash := [bus.name for bus, k in zip(buses, node, strict=True) if v_min[k] > v_max[k]]:
        raise InputError(
            f"{case.name}: closed switches join buses {name_list(clash)}, whose voltage limits "
            "do not overlap; correct the limits or open a switch"
        )
    if settings.voltage_band_pu:
        low, high = settings.voltage_band_pu
        v_min, v_max = np.maximum(v_min, low), np.minimum(v_max, high)
        if outside := [topology.node_names[k] for k in np.flatnonzero(v_min > v_max)]:
            raise InputError(
                f"settings: voltage_band_pu, {low:g} to {high:g}, lies outside the limits of buses "
                f"{name_list(outside)}; widen the band, or correct those limits"
            )
    v_usual = np.stack([v_min, v_max])
    if not (settings.voltage_limits_pu or settings.voltage_band_pu):
        usual = np.clip(np.array(USUAL_VOLTAGES_PU)[:, None], v_min, v_max)
        v_usual = np.where(np.isnan([given_min, given_max]), usual, v_usual)
    network, fleet = (
        build_network(case, topology, settings.paper),
        build_fleet(case, topology, settings),
    )
    rating = column(topology.branches, "rating_mva", np.inf) / BASE_MVA
    prices = build_prices(case, topology, network, settings)
    return Grid(
        case, topology, network, fleet, v_min, v_max, rating, prices, v_usual, settings.paper
    )
