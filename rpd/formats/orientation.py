"""A branch seen from its other end."""

import dataclasses

from rpd.case import Branch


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
