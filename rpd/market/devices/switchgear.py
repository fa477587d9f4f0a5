"""The TSO's tap changers and switched shunts, and the block that makes them controls."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rpd.grid.bands import steps_of
from rpd.grid.grid import Grid, State
from rpd.grid.network import Network
from rpd.grid.newton import Solved
from rpd.grid.topology import BASE_MVA
from rpd.market.model.blocks import add_shunts
from rpd.market.model.problems import Basis
from rpd.solver.program import Program
from rpd_numba.jit import Complexes, Flags, Floats, Ints

# A smooth position within this share of a step needs no rounding.
ON_A_STEP = 1e-3
_ROUNDING = 1e-8


def freed(grid: Grid) -> Grid:
    """The grid in which the TSO's own SVCs, STATCOMs, converters and batteries get new targets."""
    return replace(grid, held=grid.held.freed) if grid.held and grid.held.freed else grid


@dataclass(frozen=True)
class Devices:
    """Tap changers first, then shunts. A position is a ratio, or a susceptance in per unit."""

    names: list[str]
    branches: Ints
    nodes: Ints
    steps: list[Floats]
    present: Floats

    @classmethod
    def of(cls, grid: Grid, wanted: bool = True) -> "Devices":
        topology = grid.topology
        branches = [k for k, it in enumerate(topology.branches) if wanted and it.tap_positions > 1]
        taps = [topology.branches[k] for k in branches]
        shunts = [it for it in topology.live(grid.case.shunts) if wanted and it.steps_mvar]
        steps = [*map(steps_of, taps), *(steps_of(shunt) / BASE_MVA for shunt in shunts)]
        return cls(
            [element.name for element in (*taps, *shunts)],
            np.array(branches, np.int64),
            topology.nodes(shunts),
            [np.unique(positions) for positions in steps],
            np.array([tap.ratio for tap in taps] + [it.b_mvar / BASE_MVA for it in shunts], float),
        )

    @cached_property
    def is_tap(self) -> Flags:
        return np.arange(len(self.names)) < len(self.branches)

    @cached_property
    def step_size(self) -> Floats:
        return np.array([np.ptp(steps) / max(len(steps) - 1, 1) or 1.0 for steps in self.steps])

    def nearest_two(self, positions: Floats) -> Floats:
        """Each device's nearest step, and its next nearest. One that has not moved stays."""
        order = np.argsort(abs(self._table - positions[:, None]), axis=1)[:, :2]
        two = np.take_along_axis(self._table, order, axis=1).T
        has_stayed = abs(positions - self.present) < ON_A_STEP * self.step_size
        return np.where(has_stayed | np.isinf(two), self.present, two)

    def neighbours(self, positions: Floats) -> Floats:
        """Each device's next step down, and its next up. At the end of its range it stays."""
        at, table = positions[:, None], self._table
        below = np.where(table < at - _ROUNDING, table, -np.inf).max(axis=1)
        two = np.stack([below, np.where(table > at + _ROUNDING, table, np.inf).min(axis=1)])
        return np.where(np.isinf(two), positions, two)

    @cached_property
    def _table(self) -> Floats:
        """Each device's steps as a row, filled up with infinity."""
        table = np.full((len(self.steps), max(map(len, self.steps), default=0) + 1), np.inf)
        for row, steps in zip(table, self.steps, strict=True):
            row[: len(steps)] = steps
        return table

    @cached_property
    def _gaps(self) -> tuple[Floats, Floats]:
        """Where each gap between two steps starts, and its width."""
        starts, ends = self._table[:, :-1], self._table[:, 1:]
        is_real = np.isfinite(ends)
        starts = np.where(is_real, starts, 0)
        return starts, ends - starts

    def strength(self, grid: Grid) -> Floats:
        """About the most reactive power that a step of each device moves."""
        by_tap = np.abs(grid.network.series[self.branches])
        return self.step_size * np.append(by_tap, np.ones(len(self.nodes)))

    def shown(self, positions: Floats) -> Floats:
        """As users give them: ratios, and MVAr at 1 p.u."""
        return (positions * np.where(self.is_tap, 1.0, BASE_MVA)).round(12)

    def steps_moved(self, positions: Floats) -> Floats:
        """How many steps each device is from where the case has it."""
        return np.abs(self.numbers_of(positions) - self._present_numbers).round(9)

    @cached_property
    def _present_numbers(self) -> Floats:
        return self.numbers_of(self.present)

    @cached_property
    def counts(self) -> Ints:
        return np.array([len(steps) for steps in self.steps], np.int64)

    def numbers_of(self, positions: Floats) -> Floats:
        """Each device's step, counted from 0; a fraction between two steps."""
        starts, widths = self._gaps
        return ((positions[:, None] - starts) / widths).clip(0, 1).sum(axis=1).round(9)

    def at_numbers(self, numbers: Floats) -> Floats:
        """The inverse of `numbers_of`, which keeps the case's own positions as they are."""
        positions = [
            np.interp(k, range(len(it)), it) for k, it in zip(numbers, self.steps, strict=True)
        ]
        return np.where(numbers == self._present_numbers, self.present, positions)

    def moved(self, grid: Grid, positions: Floats) -> Grid:
        """The starting grid with its devices at `positions`."""
        network, is_tap = grid.network, self.is_tap
        turns, shunt = network.turns.copy(), network.shunt.copy()
        turns[self.branches] *= positions[is_tap] / self.present[is_tap]
        np.add.at(shunt, self.nodes, 1j * (positions - self.present)[~is_tap])
        return replace(freed(grid), network=replace(network, turns=turns, shunt=shunt))

    def gradient(
        self, network: Network, at: State | Solved, on_nodes: Complexes, on_ends: Complexes
    ) -> Floats:
        """How a weighted sum of the power into shunts and branch ends moves with each device."""
        k = self.branches
        ends = network.ends[:, k]
        voltage = (at.vm * np.exp(1j * at.va))[ends]
        # The mutual part of a flow goes with 1/ratio, and the from end's own part with 1/ratio².
        change = voltage * np.conj(network.mutual[:, k] * voltage[::-1])
        change[0] += 2 * at.vm[ends[0]] ** 2 * np.conj((network.own - network.end_shunt)[0, k])
        by_tap = -(on_ends[:, k].conj() * change).real.sum(axis=0) / np.abs(network.turns[k])
        return np.append(by_tap, -on_nodes[self.nodes].imag * at.vm[self.nodes] ** 2)


@dataclass(frozen=True)
class Controls:
    """The block: position = anchor + free·(up − down), where up and down cost `cost_per_step`.

    Anchor and free are fixed variables, so that one model serves whichever devices are held. As
    it is built, all move smoothly from their present positions.
    """

    devices: Devices
    cost_per_step: float

    def __call__(self, program: Program, basis: Basis) -> None:
        devices, at = self.devices, self.devices.present
        x = program.variables("devices", at)
        anchor = program.variables("device anchor", at, at, at)
        free = program.variables("device is free", np.ones(len(at)), 1, 1)
        rows = program.equations("devices", x)
        program.linear(rows, x, -1)
        program.linear(rows, anchor)
        ends = np.array([steps[[-1, 0]] for steps in devices.steps]).reshape(-1, 2).T
        ways = program.up_and_down("switching", len(at))
        for way, side, end in zip(ways, (1, -1), ends, strict=True):
            program.product(rows, way, free, side)
            program.bound(way, high=np.maximum(side * (end - at), 0))
            program.minimise(way, self.cost_per_step / devices.step_size)
        is_tap = devices.is_tap
        _taps(program, basis, devices.branches, x[is_tap], at[is_tap])
        _shunts(program, basis, devices.nodes, x[~is_tap], at[~is_tap])


def _taps(program: Program, basis: Basis, branches: Ints, ratio: Ints, built: Floats) -> None:
    """A branch built for one ratio sees the voltage u, where u·ratio = V·built."""
    network = basis.grid.network
    nodes = network.ends[0, branches]
    vm, seen = program.x["vm"][nodes], program.variables("tapped vm", basis.start.vm[nodes])
    rows = program.equations("tapped vm", seen)
    program.product(rows, seen, ratio)
    program.linear(rows, vm, -built)
    program.x["vm at branch ends"][0, branches] = seen
    # An end shunt stays on the bus's side of the tap.
    add_shunts(program, nodes, vm, network.end_shunt[0, branches])
    add_shunts(program, nodes, seen, -network.end_shunt[0, branches])


def _shunts(program: Program, basis: Basis, nodes: Ints, b: Ints, built: Floats) -> None:
    """The extra injection is V·I, where I = V·(b − built)."""
    vm, current = program.x["vm"][nodes], program.variables("shunt current", 0 * built)
    rows = program.equations("shunt current", current)
    program.linear(rows, current, -1)
    program.product(rows, vm, b)
    program.linear(rows, vm, -built)
    program.product(program.rows["reactive balance"][nodes], vm, current, -1)
