"""A branch as a two-port: seen from its other end, and its flows at given voltages."""

import cmath
import dataclasses
import math

from rpd.case import Branch, Case


def reversed_branch(branch: Branch) -> Branch:
    """The same two-port, with its ends and so its ideal transformer swapped."""
    square = branch.ratio**2
    return dataclasses.replace(
        branch,
        from_bus=branch.to_bus,
        to_bus=branch.from_bus,
        r_pu=branch.r_pu * square,
        x_pu=branch.x_pu * square,
        g_pu=branch.g_pu / square,
        b_pu=branch.b_pu / square,
        ratio=1 / branch.ratio,
        shift_deg=0.0 - branch.shift_deg,
        g_from_pu=branch.g_to_pu,
        b_from_pu=branch.b_to_pu,
        g_to_pu=branch.g_from_pu,
        b_to_pu=branch.b_from_pu,
        ratio_min=branch.ratio_max and 1 / branch.ratio_max,
        ratio_max=branch.ratio_min and 1 / branch.ratio_min,
        tap_numbers=branch.tap_numbers and (branch.tap_numbers[1], branch.tap_numbers[0]),
    )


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
