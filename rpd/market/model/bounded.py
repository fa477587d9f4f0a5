"""Limits that a block writes as bounds on its variables, so that a result can list them."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from rpd.grid.grid import Grid
from rpd.solver.program import Nlp
from rpd_numba.jit import Floats, Ints


@dataclass(frozen=True)
class Bounded:
    """One variable for each element. The user sees scale·x + offset, in `unit`."""

    low_name: str
    high_name: str
    unit: str
    elements: list[str]
    x: Ints
    scale: Floats | float = 1.0
    offset: Floats | float = 0.0


def named_ties(grid: Grid, nlp: Nlp) -> list[Bounded]:
    """The targets of units with a slope, which are no bounds on a voltage."""
    return [
        Bounded(f"{tie.limit} min", f"{tie.limit} max", "p.u.", [tie.element], nlp.x["ties"][[k]])
        for k, tie in enumerate(grid.held.ties if grid.held else ())
        if tie.limit
    ]


@runtime_checkable
class HasLimits(Protocol):
    def limits(self, nlp: Nlp) -> list[Bounded]: ...
