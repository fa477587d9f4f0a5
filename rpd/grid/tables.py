"""An operating point as users see it: tables in MW and MVAr, by element name."""

import numpy as np
import pandas as pd

from rpd.grid.grid import Grid, State
from rpd.grid.network import end_shunts, inner_shunts, load_power
from rpd.grid.topology import BASE_MVA, column
from rpd_numba.jit import Complexes, Floats


def bus_table(
    grid: Grid, state: State, vm0: Floats | None = None, **by_node: np.ndarray
) -> pd.DataFrame:
    """Every energised bus, with any starting voltages and further columns."""
    buses = [bus for bus in grid.case.buses if bus.name in grid.topology.node_of_bus]
    node = grid.topology.nodes(buses, "name")
    columns = {
        "area": [bus.area for bus in buses],
        **({} if vm0 is None else {"vm0_pu": vm0[node]}),
        "vm_pu": state.vm[node],
        "va_deg": np.degrees(state.va[node]),
        "v_min_pu": grid.v_min[node],
        "v_max_pu": grid.v_max[node],
        **{name: values[node] for name, values in by_node.items()},
    }
    return pd.DataFrame(columns, pd.Index([bus.name for bus in buses], name="bus"))


def branch_table(grid: Grid, state: State) -> pd.DataFrame:
    """Every energised branch, with the power into each end. Switches come last."""
    switches = grid.topology.switches
    branches = grid.topology.branches + switches
    power = branch_mva(grid, state)
    rating = np.append(grid.rating * BASE_MVA, column(switches, "rating_mva"))
    rating[np.isinf(rating)] = np.nan
    columns = {
        "from_bus": [branch.from_bus for branch in branches],
        "to_bus": [branch.to_bus for branch in branches],
        "p_from_mw": power[0].real,
        "q_from_mvar": power[0].imag,
        "p_to_mw": power[1].real,
        "q_to_mvar": power[1].imag,
        "losses_mw": power.real.sum(axis=0),
        "rating_mva": rating,
        "loading_pct": 100 * rated_mva(grid, state, power) / rating,
    }
    return pd.DataFrame(
        columns, pd.Index([branch.name for branch in branches], dtype=str, name="branch")
    )


def rated_mva(grid: Grid, state: State, power: Complexes) -> Floats:
    """What the ratings limit, from the `branch_mva` of that state."""
    size = np.abs(power)
    size[:, : len(grid.rating)] /= grid.network.rated_voltage(state.vm)
    return size.max(axis=0)


def branch_mva(grid: Grid, state: State) -> Complexes:
    """The power into both ends of every energised branch, then of every closed switch."""
    power = grid.network.branch_power(state.vm, state.va) * BASE_MVA
    if not grid.topology.switches:
        return power
    return np.hstack([power, _switch_power(grid, state, power)])


def unit_table(grid: Grid, state: State) -> pd.DataFrame:
    """Every live unit, with its reactive range at this point."""
    low, high = grid.fleet.q_range(state.p, state.vm)
    columns = {
        "bus": [unit.bus for unit in grid.topology.live(grid.case.units)],
        "p_mw": state.p * BASE_MVA,
        "q_mvar": state.q * BASE_MVA,
        "vm_pu": state.vm[grid.fleet.node],
        "q_min_mvar": low * BASE_MVA,
        "q_max_mvar": high * BASE_MVA,
    }
    return pd.DataFrame(columns, pd.Index(grid.fleet.names, name="unit"))


def _switch_power(grid: Grid, state: State, in_branches: Complexes) -> Complexes:
    """What each bus must pass on through its switches; a ring of them shares as equal lines do."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.linalg import lsqr

    case, topology = grid.case, grid.topology
    number = {name: k for k, name in enumerate(topology.node_of_bus)}
    v_squared = state.vm[list(topology.node_of_bus.values())] ** 2
    surplus = np.zeros(len(number), complex)

    def at(elements: list, end: str = "bus") -> list[int]:
        return [number[getattr(element, end)] for element in elements]

    loads, shunts = topology.live(case.loads), topology.live(case.shunts)
    switches = topology.switches
    ends = np.array([at(switches, "from_bus"), at(switches, "to_bus")])
    own = end_shunts(switches) + inner_shunts(switches) / 2
    drawn = own.conj() * v_squared[ends] * case.base_mva
    shunt_mva = column(shunts, "g_mw") - 1j * column(shunts, "b_mvar")
    np.add.at(surplus, at(topology.live(case.units)), (state.p + 1j * state.q) * BASE_MVA)
    np.subtract.at(surplus, at(loads), load_power(loads))
    np.subtract.at(surplus, at(shunts), shunt_mva * v_squared[at(shunts)])
    np.subtract.at(surplus, at(topology.branches, "from_bus"), in_branches[0])
    np.subtract.at(surplus, at(topology.branches, "to_bus"), in_branches[1])
    np.subtract.at(surplus, ends, drawn)
    count = len(switches)
    entries = (np.repeat([1.0, -1.0], count), (ends.ravel(), np.tile(np.arange(count), 2)))
    incidence = csr_matrix(entries, shape=(len(number), count))
    active, reactive = (
        lsqr(incidence, part, atol=1e-14, btol=1e-14)[0] for part in (surplus.real, surplus.imag)
    )
    return drawn + np.outer([1, -1], active + 1j * reactive)
