"""CasADi: vectorised SX expressions, warm-started from the last primal and dual values."""

import time
from functools import wraps

import casadi as ca
import numpy as np
from scipy.sparse import csc_matrix

from peers import tuning
from peers.problem import BASE_MVA, CODE_PRODUCING, Point, price_in_mw

WARM = tuning.PRIMAL_DUAL


def _building(method):
    @wraps(method)
    def timed(*given):
        started = time.perf_counter()
        built = method(*given)
        Model.building_seconds += time.perf_counter() - started
        return built

    return timed


class Model:
    building_seconds = 0.0

    @_building
    def __init__(self, problem):
        self.problem = problem
        n, units = len(problem.load), len(problem.node)
        vm, va, slack = ca.SX.sym("vm", n), ca.SX.sym("va", n), ca.SX.sym("slack")
        price = ca.SX.sym("price")
        swing = np.where(np.arange(n) == problem.reference, 0, np.inf)
        variables = [
            (vm, problem.v_min, problem.v_max, problem.vm),
            (va, problem.va - swing, problem.va + swing, problem.va),
            (slack, *problem.slack_range, 0),
        ]
        if problem.is_allocation:
            q = ca.SX.sym("q", units)
            variables.append((q, problem.q_min, problem.q_max, 0))
            objective = ca.sum1(q**2 / problem.rating)
        else:
            up, down = ca.SX.sym("up", units), ca.SX.sym("down", units)
            variables += [(up, 0, *problem.changes[0]), (down, 0, *problem.changes[1])]
            q = up - down + problem.q0
            objective = BASE_MVA * slack + price * ca.sum1(up + down)
        real, imaginary = vm * ca.cos(va), vm * ca.sin(va)
        rows = [
            *_balance(problem, real, imaginary, slack, q),
            _ratings(problem, real, imaginary),
            *_capability(problem, vm, slack, q),
        ]
        x, low_x, high_x, start = _stack(variables)
        g, low_g, high_g = _stack(rows)
        self._nlp = {"x": x, "p": price, "f": objective, "g": g}
        self._bounds = {"lbx": low_x, "ubx": high_x, "lbg": low_g, "ubg": high_g}
        self._start = {"x0": start}
        self._solvers, self._derivatives = {}, {}

    def solve(self, options, price=0.0):
        solver = self._solver(options)
        found = solver(p=price_in_mw(price), **self._bounds, **self._start)
        stats = solver.stats()
        if not stats["success"]:
            raise RuntimeError(f"CasADi at price {price:g}: {stats['return_status']}")
        self._start = {"x0": found["x"], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        n = len(self.problem.load)
        vm, va, slack, q = np.split(found["x"].full().ravel(), [n, 2 * n, 2 * n + 1])
        if not self.problem.is_allocation:
            q = self.problem.q0 + np.subtract(*q.reshape(2, -1))
        return Point(vm, va, float(slack[0]), q, stats["iter_count"])

    @_building
    def _solver(self, options):
        """CasADi fixes a solver's options, so each set has its own. They share the derivatives."""
        key = tuple(options.items())
        if key not in self._solvers:
            quiet = {"print_time": False, "calc_lam_p": False, "no_nlp_grad": True}
            settings = {"ipopt": options, **quiet, **self._derivatives}
            solver = self._solvers[key] = ca.nlpsol("solver", "ipopt", self._nlp, settings)
            names = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
            self._derivatives = {role: solver.get_function(name) for role, name in names.items()}
        return self._solvers[key]


def _stack(blocks):
    """Join blocks of an expression and its numbers, column by column."""
    sizes = [block[0].numel() for block in blocks]
    expressions, *columns = zip(*blocks, strict=True)
    numbers = (np.concatenate(list(map(np.broadcast_to, column, sizes))) for column in columns)
    return ca.vertcat(*expressions), *map(ca.DM, numbers)


def _balance(problem, real, imaginary, slack, q):
    g, b = (ca.DM(csc_matrix(part)) for part in (problem.ybus.real, problem.ybus.imag))
    units = np.arange(len(problem.node))
    shape = len(problem.load), len(units)
    at_node = ca.DM(csc_matrix((np.ones(len(units)), (problem.node, units)), shape))
    current = g @ real - b @ imaginary, g @ imaginary + b @ real
    active = real * current[0] + imaginary * current[1] - slack * problem.node_shares
    reactive = imaginary * current[0] - real * current[1] - at_node @ q
    demand = problem.fixed_demand
    return [(active, -demand.real, -demand.real), (reactive, -demand.imag, -demand.imag)]


def _ratings(problem, real, imaginary):
    """|S|² = |V|²·|I|²."""
    near, far = ((real[at.tolist()], imaginary[at.tolist()]) for at in (problem.near, problem.far))
    current = [0, 0]
    for (e, f), y in ((near, problem.own), (far, problem.mutual)):
        current = [current[0] + e * y.real - f * y.imag, current[1] + f * y.real + e * y.imag]
    return (near[0] ** 2 + near[1] ** 2) * (current[0] ** 2 + current[1] ** 2), -np.inf, 1


def _capability(problem, vm, slack, q):
    """Eqs. 11–13 on the machine's base, and the grid code in the allocation."""
    at = problem.rotors
    if not len(at):
        return []
    p = (slack * problem.shares[at] + problem.p0[at]) / problem.rating[at]
    q, v, xd = q[at.tolist()] / problem.rating[at], vm[problem.node[at].tolist()], problem.xd[at]
    rows = [
        (p**2 + q**2, -np.inf, 1),
        (q + problem.absorbing_slope * p, 0, np.inf),
        (p**2 + (q + v**2 / xd) ** 2 - (v * problem.eq_max[at] / xd) ** 2, -np.inf, 0),
    ]
    return [*rows, (q - CODE_PRODUCING * p, -np.inf, 0)] if problem.is_allocation else rows
