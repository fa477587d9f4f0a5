"""What a run must leave as it is: borders' voltages, and regulators that get no new target."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rpd_numba.jit import Flags, Floats


class Tie(NamedTuple):
    """A sum that stays from `low` to `high`. A term is a factor and one or two variables.

    A variable is a block's name and an index. `limit` is its name if it binds, or else empty.
    """

    terms: Sequence[tuple[float, *tuple[tuple[str, int], ...]]]
    low: float
    high: float
    element: str = ""
    limit: str = ""


@dataclass(frozen=True)
class Held:
    """In per unit. Voltages go by node, and are infinite where nothing is held."""

    v_low: Floats
    v_high: Floats
    is_border: Flags
    # Each unit's Q and its weight among regulators, at the case's own set points.
    q: Floats
    weight: Floats
    # The units that keep that Q, and those whose Q moves, unpaid.
    keeps_q: Flags
    floats: Flags
    # The units that are told no new target, and those of them that a limit keeps from it.
    keeps_target: Flags
    rests: Flags
    ties: list[Tie]
    # The same with the TSO's own sources free, if it has any.
    freed: "Held | None" = None
