"""Reactive reserves: room that each area must keep, up and down, to its units' real curves."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from rpd.errors import InputError, SolveError, name_list, suggestion
from rpd.grid.grid import Grid, State
from rpd.grid.topology import BASE_MVA
from rpd.market.follower.dispatch import Dispatch
from rpd.market.follower.purchase import Purchase
from rpd.market.interface import Deal, Option, Settle, Without
from rpd.market.model import blocks
from rpd.market.model.bounded import Bounded
from rpd.market.model.problems import Basis, state_of
from rpd.market.start.allocation import reallocate
from rpd.market.start.start import Start
from rpd.market.start.widening import MARGIN
from rpd.market.study import Study
from rpd.market.with_and_without import effect
from rpd.settings import Settings
from rpd.solver.program import Nlp, Program
from rpd_numba.jit import Flags, Floats, Ints

_WAYS = {"up": 1, "down": -1}
_BINDING = 1e-4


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
            _WAYS.items(), limits, rooms, self.required, self.held, strict=True
        ):
            counts = held[area]
            curved = counts & (fleet.is_rotor | fleet.has_curve)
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
            for way, held in zip(_WAYS, self.held, strict=True)
        ]


class ReserveOption(Option):
    name, switches = "reserves", ("reserve_mvar", "reserve_share")

    def check(self, grid: Grid) -> None:
        self._asked(Areas.of(grid))

    def prepared(self, purchase: Purchase, settle: Settle) -> Purchase:
        """Starting set points that hold the reserves, and the follower's block for them."""
        start, areas = purchase.start, Areas.of(purchase.start.grid)
        least, share = self._asked(areas)
        room = areas.room(start.grid, start.state)
        is_limited = np.isfinite(room)
        if (room < least).any():
            strict = Reserves(areas, least + MARGIN * (least > 0), is_limited)
            start = _allocated_again(start, self.settings, strict)
        room = np.nan_to_num(areas.room(start.grid, start.state), posinf=0)
        block = Reserves(
            areas, np.maximum(least, share * room), is_limited, start is not purchase.start
        )
        return Purchase(start, purchase.settings, [*purchase.blocks, block])

    def study(self, deal: Deal, without: Without) -> Study:
        with suppress(SolveError):
            if _changes_nothing(deal):
                return _study(deal, deal)
        return _study(deal, without())

    def _asked(self, areas: Areas) -> tuple[Floats, Floats]:
        least = areas.amounts("reserve_mvar", self.settings.reserve_mvar) / BASE_MVA
        return np.tile(least, (2, 1)), areas.amounts("reserve_share", self.settings.reserve_share)


def _changes_nothing(deal: Deal) -> bool:
    """Whether the reserves bind at no price, so that a run without them would repeat the deal."""
    for purchase, dispatch in deal.dispatches.items():
        if _reserves_of(purchase).has_moved_start or purchase.idle_reason:
            return False
        if _binds(purchase, dispatch.state) or _binds(purchase, purchase.baseline.state):
            return False
    for purchase, outcome in product(deal.searched, deal.choice.outcomes):
        x = purchase.optimiser.estimate(outcome.price).x
        if _binds(purchase, state_of(purchase.optimiser.problem.nlp, x)):
            return False
    return True


def _binds(purchase: Purchase, state: State) -> bool:
    reserves = _reserves_of(purchase)
    room = reserves.areas.room(purchase.start.grid, state)
    return bool((room < reserves.required + _BINDING)[reserves.held].any())


def _reserves_of(purchase: Purchase) -> Reserves:
    return next(block for block in purchase.blocks if isinstance(block, Reserves))


def _allocated_again(start: Start, settings: Settings, reserves: Reserves) -> Start:
    grid, areas = start.grid, reserves.areas
    room = areas.room(grid, start.state)
    short = name_list(
        f"area {areas.names[k]!r} has {room[way, k] * BASE_MVA:.1f} MVAr {list(_WAYS)[way]}"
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


def _study(deal: Deal, plain: Deal | None) -> Study:
    """What is held, and what that costs against `plain`, the same run with no reserve."""
    reserves = _reserves_of(deal.purchase)
    start, areas, money = deal.purchase.start, reserves.areas, deal.purchase.settings.currency
    before, after = areas.room(start.grid, start.state), areas.room(start.grid, deal.dispatch.state)
    columns = {}
    for k, way in enumerate(_WAYS):
        columns[f"required_{way}_mvar"] = reserves.required[k] * BASE_MVA
        columns[f"room_{way}0_mvar"] = before[k] * BASE_MVA
        columns[f"room_{way}_mvar"] = after[k] * BASE_MVA
    binds = ((after < reserves.required + _BINDING) & (reserves.required > 0)).any(axis=0)
    table = pd.DataFrame(columns | {"binds": binds}, pd.Index(areas.names, name="area"))
    comparison, numbers = effect("the reserve", deal, plain)
    binding = name_list(table.index[table["binds"]].map(repr)) or "none"
    summary = f"Each area with a unit holds its reserve. It binds in: {binding}. {comparison}"
    if plain and abs(start.losses_mw - plain.purchase.start.losses_mw) > 1e-3:
        summary += (
            " The starting set points moved to hold it, so the TSO's whole cost changes by "
            f"{numbers['extra_cost']:+.2f} {money}/h."
        )
    return Study(summary, numbers, table)
