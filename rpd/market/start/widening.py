"""Widening the limits that a point cannot keep, and listing them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rpd.errors import name_list
from rpd.grid.grid import Grid, State
from rpd.grid.limits import Limit, network_limits, unit_limits
from rpd.grid.topology import BASE_MVA
from rpd_numba.jit import Floats

# A widened limit lies this far past the point, in per unit, so that the follower has an interior.
MARGIN = 1e-4
# An excess below this is a solver's rounding.
NEGLIGIBLE = 1e-7


def widen(grid: Grid, state: State) -> tuple[Grid, list[dict[str, Any]]]:
    """The grid with limits that `state` keeps, and a record of each one that moved."""
    limits = network_limits(grid, state.vm, state.va) + unit_limits(grid, state)
    return widened_to(grid, limits, state.p)


def widened_to(grid: Grid, limits: list[Limit], p: Floats) -> tuple[Grid, list[dict[str, Any]]]:
    """Likewise for the values in `limits`, which are the network's and then the units'."""
    v_min, v_max, rating, p_min, p_max, q_min, q_max = map(widened, limits)
    # A capability curve cannot be stretched, so a machine that is past it gets a box instead.
    outside = np.maximum(limits[-2].excess, limits[-1].excess) > NEGLIGIBLE
    fleet = grid.fleet
    is_box = outside | ~fleet.is_shaped | (fleet.has_circle & (np.abs(p) > fleet.rating))
    fleet = replace(fleet.boxed(is_box, q_min, q_max), p_min=p_min, p_max=p_max)
    records = [record for limit in limits for record in relaxations(limit)]
    return replace(grid, fleet=fleet, v_min=v_min, v_max=v_max, rating=rating), records


def relaxations(limit: Limit) -> list[dict[str, Any]]:
    moved = replace(limit, value=widened(limit)).records(limit.excess > NEGLIGIBLE)
    return [
        {
            "element": record["element"],
            "limit": record["limit"],
            "original": record["bound"],
            "relaxed": record["value"],
            "amount": abs(record["value"] - record["bound"]),
            "unit": record["unit"],
        }
        for record in moved
    ]


def severity(record: Mapping[str, Any]) -> float:
    """How far a limit was widened, as a share of it. A unit's limit may be zero, so has a floor."""
    floor = BASE_MVA if record["unit"] in ("MW", "MVAr") else NEGLIGIBLE
    return record["amount"] / max(abs(record["original"]), floor)


def worst_first(records: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    return sorted(records, key=severity, reverse=True)


def describe_relaxed(records: list[dict[str, Any]], most: int | None = 8) -> str:
    text = "{limit} of {element} ({original:.6g} to {relaxed:.6g} {unit})"
    return name_list((text.format(**record) for record in records), most)


def widened(limit: Limit) -> Floats:
    excess = np.maximum(limit.excess, 0)
    return limit.bound + limit.side * (excess + MARGIN * (excess > NEGLIGIBLE))
