"""What a run must leave as it is: borders' voltages, and the targets of unpaid regulators."""

from dataclasses import dataclass

from rpd_numba.jit import Flags, Floats


@dataclass(frozen=True)
class Held:
    """In per unit. Voltages go by node, and are infinite where nothing is held."""

    v_low: Floats
    v_high: Floats
    is_border: Flags
    # Each unit's Q and its weight among regulators, at the case's own set points.
    q: Floats
    weight: Floats
    # The units that keep that Q, and those whose Q moves, unpaid, so that a voltage stays.
    keeps_q: Flags
    floats: Flags
