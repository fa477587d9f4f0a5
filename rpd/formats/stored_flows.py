"""What flows in a branch at the voltages that a case stores."""

import cmath
import math

from rpd.case import Branch, Case


def phasors(case: Case) -> dict[str, complex]:
    return {bus.name: cmath.rect(bus.vm_pu, math.radians(bus.va_deg)) for bus in case.buses}


def end_powers(branch: Branch, voltage: dict[str, complex]) -> list[complex]:
    """In per unit, into the branch at its from end and at its to end. It needs an impedance."""
    at_from, at_to = voltage[branch.from_bus], voltage[branch.to_bus]
    inner = at_from / cmath.rect(branch.ratio, math.radians(branch.shift_deg))
    z, half = complex(branch.r_pu, branch.x_pu), complex(branch.g_pu, branch.b_pu) / 2
    ends = (
        (inner, at_to, abs(at_from) ** 2 * complex(branch.g_from_pu, -branch.b_from_pu)),
        (at_to, inner, abs(at_to) ** 2 * complex(branch.g_to_pu, -branch.b_to_pu)),
    )
    return [near * ((near - far) / z + near * half).conjugate() + own for near, far, own in ends]
