"""Reactive reserves: room that each area must keep, up and down, to its units' real curves."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rpd.errors import InputError, SolveError, name_list, suggestion
from rpd.grid.grid import Grid, State
from rpd.grid.topology import BASE_MVA
from rpd.market.follower.dispatch import Dispatch
from rpd.market.model import blocks
from rpd.market.model.bounded import Bounded
from rpd.market.model.problems import Basis, Block
from rpd.market.start.allocation import reallocate
from rpd.market.start.start import Start
from rpd.market.start.widening import MARGIN
from rpd.settings import Settings
from rpd.solver.program import Nlp, Program
from rpd_numba.jit import Flags, Floats, Ints

WAYS = {"up": 1, "down": -1}


@dataclass(frozen=True)
class Areas:
    """The areas that have a live unit. Rooms come as two rows, up and down, by area."""

    names: list[str]
    of_unit: Ints

    @classmethod
    def of(cls, grid: Grid) -> "Areas":
        area = {bus.name: bus.area for bus in grid.case.buses}
        units = grid.topology.live(grid.case.units)
        names, of_unit = np.unique([area[unit.bus] for unit in units], return_inverse=True)
        return cls(names.tolist(), of_unit)

    def room(self, grid: Grid, state: State) -> Floats:
        parts = grid.fleet.room(state.p, state.q, state.vm)
        return np.stack([np.bincount(self.of_unit, part) for part in parts])

    def amounts(self, setting: str, given: float | Mapping[str, float] | None) -> Floats:
        if not isinstance(given, Mapping):
            return np.full(len(self.names), given or 0.0, float)
        for name in given.keys() - set(self.names):
            raise InputError(
                f"settings: {setting} names the area {name!r}{suggestion(name, self.names)}, "
                f"which has no live unit; the areas are {name_list(map(repr, self.names))}"
            )
        return np.array([given.get(name, 0.0) for name in self.names], float)


@dataclass(frozen=True)
class Reserves:
    """The block. A round rotor's limit is a second Q, which its capability curve confines too."""

    areas: Areas
    required: Floats
    # An area with a unit that has no limit always has room.
    is_limited: Flags
    has_moved_start: bool = False

    @property
    def held(self) -> Flags:
        return (self.required > 0) & self.is_limited

    def __call__(self, program: Program, basis: Basis) -> None:
        fleet, area = basis.grid.fleet, self.areas.of_unit
        limits = fleet.q_range(basis.start.p, basis.start.vm)[::-1]
        rooms = self.areas.room(basis.grid, basis.start)
        for (way, side), limit, room, required, held in zip(
            WAYS.items(), limits, rooms, self.required, self.held, strict=True
        ):
            counts = held[area]
            curved = counts & fleet.is_shaped
            reach = program.variables(f"q {way}", np.where(counts, limit, 0))
            fixed = np.where(counts, limit, 0)[~curved]
            program.bound(reach[~curved], fixed, fixed)
            blocks.capability(program, basis.grid, basis.p0, basis.moves, curved, f"q {way}")
            total = program.variables(f"room {way}", room[held], required[held])
            rows = program.equations(f"room {way}", total)
            program.linear(rows, total, -1)
            of_unit = rows[np.cumsum(held)[area[counts]] - 1]
            program.linear(of_unit, reach[counts], side)
            program.linear(of_unit, program.x["q"][counts], -side)

    def excess(self, dispatch: Dispatch) -> Floats:
        return (self.required - self.areas.room(dispatch.grid, dispatch.state))[self.held]

    def limits(self, nlp: Nlp) -> list[Bounded]:
        names = np.array(self.areas.names)
        return [
            Bounded(
                f"reserve {way}", "", "MVAr", names[held].tolist(), nlp.x[f"room {way}"], BASE_MVA
            )
            for way, held in zip(WAYS, self.held, strict=True)
        ]


def with_reserves(start: Start, settings: Settings) -> tuple[Start, list[Block]]:
    """Starting set points that hold the reserves, and the follower's block for them, if any."""
    if settings.reserve_mvar is None and settings.reserve_share is None:
        return start, []
    areas = Areas.of(start.grid)
    least = np.tile(areas.amounts("reserve_mvar", settings.reserve_mvar) / BASE_MVA, (2, 1))
    share = areas.amounts("reserve_share", settings.reserve_share)
    room = areas.room(start.grid, start.state)
    is_limited, is_short = np.isfinite(room), bool((room < least).any())
    if is_short:
        strict = Reserves(areas, least + MARGIN * (least > 0), is_limited)
        start = _allocated_again(start, settings, strict)
    room = np.nan_to_num(areas.room(start.grid, start.state), posinf=0)
    return start, [Reserves(areas, np.maximum(least, share * room), is_limited, is_short)]


def _allocated_again(start: Start, settings: Settings, reserves: Reserves) -> Start:
    grid, areas = start.grid, reserves.areas
    room = areas.room(grid, start.state)
    short = name_list(
        f"area {areas.names[k]!r} has {room[way, k] * BASE_MVA:.1f} MVAr {list(WAYS)[way]}"
        for way, k in np.argwhere(room < reserves.required)
    )
    if settings.start == "case":
        raise SolveError(
            f"{grid.case.name}: the case's own set points do not hold the reserve: {short}. "
            "Lower reserve_mvar, or let rpd allocate the start"
        )
    again = reallocate(start, settings, [reserves])
    if again is None:
        raise SolveError(
            f"{grid.case.name}: no set points were found that hold the reserve. Without it, "
            f"{short}. Lower reserve_mvar there"
        )
    return again
