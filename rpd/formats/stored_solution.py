"""A solved file checks its reader: at the voltages that it stores, our model must balance."""

from dataclasses import dataclass, replace

import numpy as np

from rpd.case import Branch, Bus, Case
from rpd.errors import InputError, name_list
from rpd.formats.draft import INNER_LIMITS
from rpd.grid.network import Network, build_network, sum_by
from rpd.grid.topology import BASE_MVA, Topology, column, find_topology
from rpd_numba.jit import Complexes, Floats

# Solvers stop short of a perfect balance. An imbalance counts once it is past both of these:
# a share of the power that passes through its bus, and a share of that of the median bus.
_SHARE_OF_OWN = 0.02
_SHARE_OF_MEDIAN = 0.01
# Voltages that meet fewer of the equations than this were not solved for this grid.
_SOLVED_SHARE = 0.5
_MOST_DECIMALS = 9
_JUMPER_PU = 1e-4

WARNING_START = "The file stores a solved power flow, and at its voltages the grid does not balance"
CAUSES = "Either the file was changed after it was solved, or rpd approximates or misreads a part."


@dataclass(frozen=True)
class Imbalance:
    """What a bus would have to be fed, beyond what the case gives it."""

    bus: str
    p_mw: float
    q_mvar: float

    def __str__(self) -> str:
        parts = ((self.p_mw, "MW"), (self.q_mvar, "MVAr"))
        sizes = [f"{size:+.{1 if abs(size) >= 1 else 3}f} {unit}" for size, unit in parts if size]
        return f"{self.bus} ({', '.join(sizes)})"


def checked(case: Case) -> Case:
    """The case, with a warning if it holds a solution at which it does not balance."""
    try:
        found = imbalances(case)
    except InputError:  # no unit is in service, which any use of the case reports
        return case
    if not found:
        return case
    where = f"{len(found)} buses" if len(found) > 1 else "one bus"
    warning = (
        f"{WARNING_START}: {where}, {name_list(map(str, found), 3)}. {CAUSES} "
        "`rpd check` lists the buses."
    )
    return case.replace(warnings=[*case.warnings, warning])


def imbalances(case: Case) -> list[Imbalance] | None:
    """Where the case does not balance at its stored voltages, worst first; None if not solved.

    Files often hold units' set points, not their outputs. So active power is not judged at a bus
    with a unit, nor reactive power at a bus where a unit regulates.
    """
    found = _imbalances(case)
    if found != [] and any(load.taken_at_pu != 1 for load in case.loads):
        # Many programs solve a file with its loads held constant, whatever their law.
        loads = [replace(load, taken_at_pu=1.0) for load in case.loads]
        constant = _imbalances(case.replace(loads=loads))
        if constant is not None and (found is None or len(constant) < len(found)):
            return constant
    return found


def _imbalances(case: Case) -> list[Imbalance] | None:
    by_name = {bus.name: bus for bus in case.buses}
    if jumpers := [branch.name for branch in case.branches if _is_jumper(branch, by_name)]:
        case = case.with_branch(jumpers, x_pu=0.0)
    topology = find_topology(case)
    buses = [by_name[name] for name in topology.node_names]
    vm, va = column(buses, "vm_pu"), column(buses, "va_deg")
    if np.ptp(va) == 0:
        return None
    network = build_network(case, topology)
    units = topology.live(case.units)
    at, n = topology.nodes(units), network.n_nodes
    output = sum_by(at, (column(units, "p_mw") + 1j * column(units, "q_mvar")) / BASE_MVA, n)
    drawn = network.load + network.shunt.conj() * vm**2 - output
    is_end = _inner_ends(network, buses)
    voltage = _with_open_ends(network, vm * np.exp(1j * np.radians(va)), is_end & (drawn == 0))
    flows = network.branch_power(np.abs(voltage), np.angle(voltage)).ravel()
    lack = sum_by(network.ends.ravel(), flows, n) + drawn
    passing = (np.bincount(network.ends.ravel(), np.abs(flows), n) + np.abs(drawn)) / 2

    judged = _judged(network, topology, units, (vm == 1) & (va == 0), is_end)
    # A DC power flow leaves angles, and every load at 1 p.u.
    if not judged.any() or (judged[1].any() and (vm[judged[1]] == 1).all()):
        return None
    rounding = _rounding(network, buses)
    allowed = rounding + np.maximum(_SHARE_OF_OWN * passing, _SHARE_OF_MEDIAN * np.median(passing))
    parts = np.stack([lack.real, lack.imag])
    fails = judged & (np.abs(parts) > allowed)
    # A bus through which less passes than is allowed balances at any voltages.
    telling = judged & (passing > 4 * allowed)
    if (telling & ~fails).sum() < max(1, _SOLVED_SHARE * (telling | fails).sum()):
        return None
    shown = np.where(fails, parts * BASE_MVA, 0)
    worst = sorted(np.flatnonzero(fails.any(axis=0)), key=lambda k: -np.hypot(*shown[:, k]))
    return [Imbalance(buses[k].name, *shown[:, k].tolist()) for k in worst]


def _inner_ends(network: Network, buses: list[Bus]) -> np.ndarray:
    """Which buses are no busbars, and have one branch only. Files store no voltage for them."""
    is_inner = np.all([column(buses, key, 0.0) == pu for key, pu in INNER_LIMITS.items()], axis=0)
    return is_inner & (np.bincount(network.ends.ravel(), minlength=len(buses)) == 1)


def _with_open_ends(network: Network, voltage: Complexes, is_open: np.ndarray) -> Complexes:
    """The voltage at a branch's open end is the one at which nothing flows there."""
    ends, at, voltage = network.ends, is_open[network.ends], voltage.copy()
    voltage[ends[at]] = -(network.mutual * voltage[ends[::-1]])[at] / network.own[at]
    return voltage


def _is_jumper(branch: Branch, buses: dict[str, Bus]) -> bool:
    """PSS/E solves a line of tiny reactance as a switch, and stores one voltage for both ends."""
    if branch.r_pu or not 0 < abs(branch.x_pu) <= _JUMPER_PU or branch.ratio != 1:
        return False
    near, far = buses[branch.from_bus], buses[branch.to_bus]
    return (near.vm_pu, near.va_deg) == (far.vm_pu, far.va_deg)


def _judged(
    network: Network, topology: Topology, units: list, is_flat: np.ndarray, is_end: np.ndarray
) -> np.ndarray:
    """Which buses' active (row 0) and reactive (row 1) balance the file vouches for."""
    judged = np.ones((2, network.n_nodes), bool)
    judged[0, topology.nodes(units)] = False
    regulating = (it for it in units if it.v_set_pu is not None or it.target_mvar is not None)
    judged[1, topology.nodes(regulating)] = False
    judged[1, network.references] = False
    # 1 p.u. at 0 degrees, away from a unit, is a placeholder, and spoils its neighbours' balance.
    # So is the angle of a source inside an element, such as an extended ward.
    is_placeholder = np.where(judged[0], is_flat, is_end)
    judged[:, network.ends[:, is_placeholder[network.ends].any(axis=0)].ravel()] = False
    return judged


def _rounding(network: Network, buses: list[Bus]) -> Floats:
    """The most that rounding the stored voltages can unbalance each bus."""
    vm, kv = column(buses, "vm_pu"), column(buses, "base_kv", 1.0)
    error = np.maximum(_last_digit(vm), _last_digit(vm * kv) / kv)
    error = error + np.radians(_last_digit(column(buses, "va_deg")))
    by_branch = np.abs(network.mutual) * (error * vm**2)[network.ends].sum(axis=0) / 2
    return np.bincount(network.ends.ravel(), by_branch.ravel(), network.n_nodes)


def _last_digit(values: Floats) -> float:
    """The place of the last digit that most values have. Others may have been computed."""
    for decimals in range(_MOST_DECIMALS):
        if np.mean(np.abs(values - values.round(decimals)) < 1e-10) > 0.7:
            return 10.0**-decimals
    return 10.0**-_MOST_DECIMALS
