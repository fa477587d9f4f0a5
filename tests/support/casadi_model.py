"""The follower in CasADi, from `physics` and with no help from rpd."""

import casadi
import numpy as np
import physics


def casadi_follower(case, start, price, held=()):
    """Eqs. 8–15 around the `start` of a result: the least cost per hour. `held` keep Q0."""
    opti, n, m = casadi.Opti(), len(case.buses), len(case.units)
    vm, va, up, down, slack = (opti.variable(size) for size in (n, n, m, m, 1))
    gain = np.array([unit.rating_mva * (unit.kind != "wind") for unit in case.units])
    p = start.p0_mw.to_numpy() + gain / gain.sum() * slack
    is_free = np.array([float(unit.name not in held) for unit in case.units])
    q = start.q0_mvar.to_numpy() + is_free * (up - down)
    limits = [-up, -down, vm - 1.1, 0.9 - vm]
    for k, unit in enumerate(case.units):
        limits += physics.capability_excess(unit, p[k], q[k], vm[int(unit.bus)])
    for branch, ends in physics.branch_powers(case, vm, va):
        if branch.rating_mva:
            limits += [a**2 + b**2 - (branch.rating_mva / 100) ** 2 for a, b in ends]
    opti.subject_to(casadi.vertcat(*limits) <= 0)
    opti.subject_to(casadi.vertcat(va[0], *physics.imbalance(case, vm, va, p / 100, q / 100)) == 0)
    losses = casadi.sum1(p) - sum(load.p_mw for load in case.loads)
    rates = np.array([unit.offer_per_mvarh + price for unit in case.units])
    opti.minimize(70 * losses + casadi.dot(rates, up + down))
    opti.set_initial(vm, 1.05)
    options = {"print_level": 0, "sb": "yes", "bound_relax_factor": 0}
    opti.solver("ipopt", {"print_time": False, "expand": True}, options)
    return opti.solve().value(opti.f)
