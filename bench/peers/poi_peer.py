"""pyoptinterface with its stock autodiff, started from the last solution."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pyoptinterface as poi
from pyoptinterface import ipopt, nl

from peers import scalar, tuning
from peers.problem import BASE_MVA, CODE_PRODUCING, Point, price_in_mw

# It can also pass on the last duals, as tuning.PRIMAL_DUAL, but that is no faster.
WARM = tuning.PRIMAL
# LLVM takes a second or more to compile, which only a long sweep repays. TCC takes milliseconds.
_LLVM_FROM_NODES = 1000

# The same IPOPT build as CasADi and rpd use.
_CASADI = Path(find_spec("casadi").origin).parent
_LIBRARIES = ("libipopt.so.3", "libipopt.3.dylib", "libipopt-3.dll")
ipopt.load_library(str(next(_CASADI / name for name in _LIBRARIES if (_CASADI / name).exists())))


class Model:
    def __init__(self, problem):
        is_long = len(problem.load) >= _LLVM_FROM_NODES and not problem.is_allocation
        self._problem, self._model = problem, ipopt.Model("LLVM" if is_long else "C")
        self._variables = []
        swing = np.where(np.arange(len(problem.load)) == problem.reference, 0, np.inf)
        vm = self._add(problem.v_min, problem.v_max, problem.vm)
        va = self._add(problem.va - swing, problem.va + swing, problem.va)
        [slack] = self._add(*problem.slack_range, [0.0])
        if problem.is_allocation:
            q = self._add(problem.q_min, problem.q_max, 0.0)
            weights = (1 / problem.rating).tolist()
            self._model.set_objective(
                poi.quicksum(w * x * x for w, x in zip(weights, q, strict=True))
            )
        else:
            up, down = (self._add(0.0, *change) for change in problem.changes)
            q = [u - d + q0 for u, d, q0 in zip(up, down, problem.q0.tolist(), strict=True)]
            self._losses, self._change = BASE_MVA * slack, poi.quicksum(up + down)
        _add_network(self._model, problem, vm, va, slack, q)
        _add_capability(self._model, problem, vm, slack, q)
        self._options = None

    def solve(self, options, price=0.0):
        model, problem = self._model, self._problem
        if options is not self._options:
            self._options = options
            for name, value in options.items():
                model.set_raw_parameter(name, value)
        if not problem.is_allocation:
            model.set_objective(self._losses + price_in_mw(price) * self._change)
        model.optimize()
        status = model.get_model_attribute(poi.ModelAttribute.RawStatusString)
        if status not in ("Solve_Succeeded", "Solved_To_Acceptable_Level"):
            raise RuntimeError(f"pyoptinterface at price {price:g}: {status}")
        x, n = list(map(model.get_value, self._variables)), len(problem.load)
        for variable, value in zip(self._variables, x, strict=True):
            model.set_variable_start(variable, value)
        vm, va, slack, q = np.split(np.array(x), [n, 2 * n, 2 * n + 1])
        if not problem.is_allocation:
            q = problem.q0 + np.subtract(*q.reshape(2, -1))
        # pyoptinterface does not report IPOPT's iterations.
        return Point(vm, va, float(slack[0]), q, 0)

    def _add(self, low, high, start):
        columns = (column.tolist() for column in np.broadcast_arrays(low, high, start))
        added = [
            self._model.add_variable(lb=low, ub=high, start=start)
            for low, high, start in zip(*columns, strict=True)
        ]
        self._variables += added
        return added


def _add_network(model, problem, vm, va, slack, q):
    """A graph a node and a graph a branch end, so that those of one shape share their code."""
    for node, demand in enumerate(problem.fixed_demand.tolist()):
        with nl.graph():
            active, reactive = scalar.injection(problem, node, vm, va, nl.cos, nl.sin)
            if share := float(problem.node_shares[node]):
                active = active - share * slack
            for unit in problem.units_at[node]:
                reactive = reactive - q[unit]
            model.add_nl_constraint(active, poi.Eq, -demand.real)
            model.add_nl_constraint(reactive, poi.Eq, -demand.imag)
    for end in range(len(problem.near)):
        with nl.graph():
            loading = scalar.loading_squared(problem, end, vm, va, nl.cos)
            model.add_nl_constraint(loading, poi.Leq, 1.0)


def _add_capability(model, problem, vm, slack, outputs):
    for unit in problem.rotors.tolist():
        p, q = scalar.on_machine_base(problem, unit, slack, outputs[unit])
        model.add_quadratic_constraint(p * p + q * q, poi.Leq, 1.0)
        model.add_linear_constraint(q + problem.absorbing_slope * p, poi.Geq, 0.0)
        if problem.is_allocation:
            model.add_linear_constraint(q - CODE_PRODUCING * p, poi.Leq, 0.0)
        with nl.graph():
            excess = scalar.field_excess(problem, unit, p, q, vm[problem.node[unit]])
            model.add_nl_constraint(excess, poi.Leq, 0.0)
