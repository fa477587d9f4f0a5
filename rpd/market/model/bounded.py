"""Limits that a block writes as bounds on its variables, so that a result can list them."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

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


@runtime_checkable
class HasLimits(Protocol):
    def limits(self, nlp: Nlp) -> list[Bounded]: ...
