"""Automatic tap changers and shunts, which move until what they watch is within their bands."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rpd.case import Branch, Shunt
from rpd.grid.grid import Grid
from rpd.grid.network import Network
from rpd.grid.newton import Solved
from rpd.grid.topology import BASE_MVA, column
from rpd_numba.jit import Floats, Ints

_MOST_ROUNDS = 200
# In per unit: a file rounds its voltages and targets by less.
_IN_BAND = 1e-5
# A stepless device stops on one of so many parts of a step, which its instruction names exactly.
_PARTS = 100


def steps_of(device: Branch | Shunt) -> Floats:
    """Its ratios, or its MVAr at 1 p.u., in rising order."""
    if isinstance(device, Shunt):
        return np.unique(device.steps_mvar)
    return np.linspace(device.ratio_min or 1, device.ratio_max or 1, device.tap_positions)


def position_of(device: Branch | Shunt) -> float:
    return device.ratio if isinstance(device, Branch) else device.b_mvar


def at_position(device: Any, position: float) -> Any:
    return replace(device, **{"ratio" if isinstance(device, Branch) else "b_mvar": float(position)})


def may_move(grid: Grid) -> bool:
    return bool(len(grid.fleet.regulators.on_standby) or grid.automatic)


def settled(grid: Grid, solved: Solved) -> tuple[Grid, Solved]:
    """The grid and its case, once the controls have acted on this power flow of it.

    Units that it has woken from standby stay awake.
    """
    if not may_move(grid):
        return grid, solved
    devices = [it for it in grid.automatic if len(steps_of(it)) > 1]
    moved: list[Branch | Shunt] = []
    if devices:
        positions, solved = _Bands.of(grid, devices).settle(solved)
        pairs = zip(devices, positions, strict=True)
        moved = [at_position(it, at) for it, at in pairs if at != position_of(it)]
    woken = [k for k in grid.fleet.regulators.on_standby if not np.isnan(solved.problem.v_set[k])]
    if not (moved or woken):
        return grid, solved
    case, topology, fleet = grid.case, grid.topology, grid.fleet
    new: dict[tuple[type, str], Any] = {(type(it), it.name): it for it in moved}
    units = topology.live(case.units)
    for k in woken:
        field = "target_pu" if fleet.regulators.is_remote[k] else "v_set_pu"
        target: dict[str, Any] = {field: float(solved.problem.v_set[k])}
        new[type(units[k]), units[k].name] = replace(units[k], standby_pu=(), **target)

    def renewed(elements: Any) -> list[Any]:
        return [new.get((type(it), it.name), it) for it in elements]

    if woken:
        is_awake, regulators = np.isin(np.arange(len(fleet)), woken), fleet.regulators
        regulators = replace(
            regulators,
            target=np.where(is_awake, solved.problem.v_set, regulators.target),
            thresholds=np.where(is_awake, [[-np.inf], [np.inf]], regulators.thresholds),
        )
        fleet = replace(fleet, regulators=regulators)
    tables = {it: renewed(getattr(case, it)) for it in ("branches", "shunts", "units")}
    names = [name for _, name in new]
    grid = replace(
        grid,
        case=case.replace(**tables),
        topology=replace(topology, branches=renewed(topology.branches)),
        network=solved.problem.network,
        fleet=fleet,
        settling=[*grid.settling, *names],
    )
    return grid, replace(solved, problem=replace(solved.problem, fleet=fleet))


@dataclass(frozen=True)
class _Bands:
    """`places` are the tap changers' branches, and then the shunts' nodes."""

    devices: list[Branch | Shunt]
    network: Network
    places: Ints
    watch: Ints
    n_taps: int

    @classmethod
    def of(cls, grid: Grid, devices: list[Branch | Shunt]) -> "_Bands":
        nodes, number = grid.topology.node_of_bus, {it: k for k, it in enumerate(grid.branch_names)}
        places = [number[it.name] if isinstance(it, Branch) else nodes[it.bus] for it in devices]
        watch = grid.topology.nodes(devices, "regulated_bus")
        n_taps = sum(isinstance(it, Branch) for it in devices)
        return cls(devices, grid.network, np.array(places), watch, n_taps)

    def settle(self, solved: Solved) -> tuple[Floats, Solved]:
        """All that are outside move a step at a time, as they do in the grid.

        One that has to turn back halves its stride. If that is a single step, its band lies between
        two positions, and it stays on the nearer.
        """
        target, band = column(self.devices, "target_pu"), column(self.devices, "band_pu")
        tables, at = [*map(_positions, self.devices)], np.array([*map(position_of, self.devices)])
        stride = np.where(column(self.devices, "stepless"), _PARTS, 1)
        last, raises = np.zeros(len(at)), np.zeros(len(at))
        for _ in range(_MOST_ROUNDS):
            lacking = target - solved.vm[self.watch]
            # No device can change a voltage that a unit holds.
            is_held = np.isin(self.watch, solved.problem.node_watch[solved.regulated])
            moves = (np.abs(lacking) > band / 2 + _IN_BAND) & (stride > 0) & ~is_held
            turns = moves & (lacking * last < 0)
            stride = np.where(turns, stride // 2, stride)
            moves &= (stride > 0) | (np.abs(last) < np.abs(lacking))
            new = at.copy()
            for k in np.flatnonzero(moves).tolist():
                raises[k] = raises[k] or self._effect(k, at, solved)
                way = np.sign(lacking[k]) * raises[k]
                beyond = tables[k][way * (tables[k] - at[k]) > 1e-9][:: -1 if way < 0 else 1]
                new[k] = beyond[: max(stride[k], 1)][-1] if len(beyond) else at[k]
            if (new == at).all() or not (again := self._solve(new, solved)):
                break
            at, solved, last = new, again, lacking * moves
        return at, solved

    def _effect(self, k: int, at: Floats, solved: Solved) -> float:
        """Whether a higher position raises what the device watches (1), or lowers it (−1)."""
        if k >= self.n_taps:
            return 1.0
        first, second = self.network.ends[:, self.places[k]]
        if self.watch[k] in (first, second):
            return 1.0 if self.watch[k] == first else -1.0
        tried = self._solve(at * (1 + 1e-3 * (np.arange(len(at)) == k)), solved)
        return float(np.sign((tried.vm - solved.vm)[self.watch[k]].round(9))) if tried else 0.0

    def _solve(self, positions: Floats, near: Solved) -> Solved | None:
        present, n = np.array([*map(position_of, self.devices)]), self.n_taps
        turns, shunt = self.network.turns.copy(), self.network.shunt.copy()
        turns[self.places[:n]] *= positions[:n] / present[:n]
        np.add.at(shunt, self.places[n:], 1j * (positions - present)[n:] / BASE_MVA)
        network = replace(self.network, turns=turns, shunt=shunt)
        return replace(near.problem, network=network).solve(near.state, near.limited)


def _positions(device: Branch | Shunt) -> Floats:
    steps, parts = steps_of(device), _PARTS if device.stepless else 1
    return np.interp(np.arange((len(steps) - 1) * parts + 1) / parts, range(len(steps)), steps)
