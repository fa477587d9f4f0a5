"""Pyomo: one concrete model with a mutable price, started from the last solution."""

import shutil

import numpy as np
import pyomo.environ as pyo

from peers import scalar, tuning
from peers.problem import BASE_MVA, CODE_PRODUCING, Point, price_in_mw

WARM = tuning.PRIMAL
SOLVER = "ipopt" if shutil.which("ipopt") else "cyipopt"


class Model:
    def __init__(self, problem):
        m = self._model = pyo.ConcreteModel()
        m.nodes, m.units = (
            pyo.RangeSet(0, len(problem.load) - 1),
            pyo.RangeSet(0, len(problem.node) - 1),
        )
        m.price = pyo.Param(initialize=0.0, mutable=True)
        m.vm = _variables(m.nodes, problem.v_min, problem.v_max, problem.vm)
        m.va = _variables(m.nodes, -np.inf, np.inf, problem.va)
        m.va[problem.reference].fix()
        m.slack = pyo.Var(bounds=problem.slack_range, initialize=0.0)
        if problem.is_allocation:
            m.q = _variables(m.units, problem.q_min, problem.q_max, 0.0)
            cost = sum(m.q[k] ** 2 / float(problem.rating[k]) for k in m.units)
        else:
            m.up, m.down = (_variables(m.units, 0.0, *change) for change in problem.changes)
            m.q = pyo.Expression(
                m.units, rule=lambda m, k: float(problem.q0[k]) + m.up[k] - m.down[k]
            )
            cost = BASE_MVA * m.slack + m.price * sum(m.up[k] + m.down[k] for k in m.units)
        m.cost = pyo.Objective(expr=cost)
        _add_network(m, problem)
        _add_capability(m, problem)
        self._solver = pyo.SolverFactory(SOLVER)

    def solve(self, options, price=0.0):
        m, counted = self._model, [0]
        m.price.set_value(price_in_mw(price))

        def count(_nlp, _mode, iteration, *_):
            counted[0] = iteration
            return True

        extra = {"intermediate_callback": count} if SOLVER == "cyipopt" else {}
        results = self._solver.solve(m, options=options, **extra)
        if not pyo.check_optimal_termination(results):
            raise RuntimeError(f"Pyomo at price {price:g}: {results.solver.message}")
        vm, va, q = (np.array([item() for item in block.values()]) for block in (m.vm, m.va, m.q))
        return Point(vm, va, m.slack.value, q, counted[0])


def _variables(index, low, high, start):
    low, high, start = (
        np.broadcast_to(values, len(index)).tolist()
        for values in (low, high, np.clip(start, low, high))
    )
    return pyo.Var(index, bounds=lambda _, k: (low[k], high[k]), initialize=lambda _, k: start[k])


def _add_network(m, problem):
    m.balance = pyo.ConstraintList()
    for node, demand in enumerate(problem.fixed_demand.tolist()):
        active, reactive = scalar.injection(problem, node, m.vm, m.va, pyo.cos, pyo.sin)
        m.balance.add(active - float(problem.node_shares[node]) * m.slack == -demand.real)
        m.balance.add(reactive - sum(m.q[k] for k in problem.units_at[node]) == -demand.imag)
    m.rating = pyo.Constraint(
        range(len(problem.near)),
        rule=lambda m, end: scalar.loading_squared(problem, end, m.vm, m.va, pyo.cos) <= 1,
    )


def _add_capability(m, problem):
    m.capability = pyo.ConstraintList()
    for unit in problem.rotors.tolist():
        p, q = scalar.on_machine_base(problem, unit, m.slack, m.q[unit])
        m.capability.add(p**2 + q**2 <= 1)
        m.capability.add(q + problem.absorbing_slope * p >= 0)
        m.capability.add(scalar.field_excess(problem, unit, p, q, m.vm[problem.node[unit]]) <= 0)
        if problem.is_allocation:
            m.capability.add(q - CODE_PRODUCING * p <= 0)
