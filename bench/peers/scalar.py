"""The non-linear rows one at a time, for the tools whose expressions are scalar."""

import cmath


def injection(problem, node, vm, va, cos, sin):
    """The active and reactive power from a node into the grid."""
    own, neighbours = problem.admittances(node)
    active, reactive = own.real * vm[node], -own.imag * vm[node]
    for other, y in neighbours.items():
        angle = va[node] - va[other]
        even, odd = cos(angle), sin(angle)
        active = active + vm[other] * (y.real * even + y.imag * odd)
        reactive = reactive + vm[other] * (y.real * odd - y.imag * even)
    return vm[node] * active, vm[node] * reactive


def loading_squared(problem, end, vm, va, cos):
    """|S|² = |V|²·|I|² at a branch end, over its rating."""
    near, far = int(problem.near[end]), int(problem.far[end])
    own, mutual = complex(problem.own[end]), complex(problem.mutual[end])
    cross = own * mutual.conjugate()
    turned = cos(va[near] - va[far] + cmath.phase(cross))
    current_squared = (
        abs(own) ** 2 * vm[near] ** 2
        + abs(mutual) ** 2 * vm[far] ** 2
        + 2 * abs(cross) * vm[near] * vm[far] * turned
    )
    return vm[near] ** 2 * current_squared


def on_machine_base(problem, unit, slack, q):
    scale = 1 / float(problem.rating[unit])
    return scale * (float(problem.shares[unit]) * slack + float(problem.p0[unit])), scale * q


def field_excess(problem, unit, p, q, v):
    """Eq. 13, which holds where this is not above zero."""
    xd, eq = float(problem.xd[unit]), float(problem.eq_max[unit])
    return p**2 + (q + v**2 / xd) ** 2 - (eq / xd) ** 2 * v**2
