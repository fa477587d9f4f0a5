"""The model that a user's function is given: it records what it is told, or refuses it by name."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyoptinterface as poi
from pyoptinterface import ipopt

from rpd.errors import InputError
from rpd.grid.topology import BASE_MVA
from rpd.market.constraints.additions import OBJECTIVE, ONE, UNCOUNTED, Additions, Quantity
from rpd.market.constraints.expressions import (
    Named,
    Starting,
    expand,
    interval,
    is_comparison,
    is_polynomial,
)
from rpd.market.constraints.recorded_variables import RecordedVariables
from rpd.market.model.problems import Basis
from rpd.solver.evaluators import KernelModel, bounds_of
from rpd_numba.jit import Floats

_ADD_OBJECTIVE = "rpd's own objective stays; add your terms to it with model.add_objective"
_AFTERWARDS = "rpd solves the model after the function has returned; read the result's tables"


class Recording(NamedTuple):
    """`used` numbers the variables that the function was given. `options` are IPOPT's."""

    additions: Additions
    used: list[int]
    named_units: set[int]
    options: dict[str, Any]


class Recorder(RecordedVariables):
    """With a `target`, non-linear expressions go on to it; `variable` then gives its variables."""

    # These only call the methods below, or nothing at all.
    add_m_linear_constraints = ipopt.Model.add_m_linear_constraints
    add_second_order_cone_constraint = ipopt.Model.add_second_order_cone_constraint
    get_model_attribute = ipopt.Model.get_model_attribute
    set_model_attribute = ipopt.Model.set_model_attribute
    supports_constraint_attribute = staticmethod(ipopt.Model.supports_constraint_attribute)
    supports_model_attribute = staticmethod(ipopt.Model.supports_model_attribute)
    supports_variable_attribute = staticmethod(ipopt.Model.supports_variable_attribute)

    def __init__(
        self,
        basis: Basis,
        stage: str,
        bounds: Floats,
        target: KernelModel | None = None,
        variable: Callable[[int], Any] = poi.VariableIndex,
    ) -> None:
        super().__init__(Additions(basis.start), bounds, variable)
        self.stage, self._target = stage, target
        self._options: dict[str, Any] = {}
        self._n_constraints = 0
        buses, n = basis.grid.topology.node_of_bus, len(basis.start.vm)
        units = {name: k for k, name in enumerate(basis.grid.fleet.names)}
        self._first = (0, n, 2 * n, 2 * n + len(units))

        def scaled(block: int, factor: float) -> Callable[[int], Any]:
            return lambda k: factor * self._give(self._first[block] + k)

        self.vm_pu = Named("bus", buses, scaled(0, 1.0))
        self.va_rad = Named("bus", buses, scaled(1, 1.0))
        self.p_mw = Named("unit", units, scaled(2, BASE_MVA))
        self.q_mvar = Named("unit", units, scaled(3, BASE_MVA))
        q0 = dict(zip(units, (basis.start.q * BASE_MVA).tolist(), strict=True))
        self.q0_mvar = Starting(q0 if stage == "follower" else {})

    def record(self, function: Callable[[Any], object]) -> Recording:
        _refuse_unadded(function(self))
        additions = self.additions
        for number, name, limit in self._tightened():
            self.add_linear_constraint(self._give(number), limit, name=name)
        for it in additions.variables:
            interval(it.name, ((it.low, it.high),))
        in_terms = {k - self._first[3] for term in additions.terms for k in term[1:3] if k != ONE}
        named_units = self.q_mvar.used | (in_terms & set(range(len(self.q_mvar))))
        return Recording(additions, sorted(self._numbers.values()), named_units, self._options)

    def add_linear_constraint(self, expr: Any, *limit: Any, name: str = "", **more: Any) -> Any:
        """Of any degree: what kind it is, is read from the expression."""
        limit += tuple(more.pop(key) for key in ("sense", "rhs", "interval") if key in more)
        if more:
            raise InputError(f"constraints: a constraint takes no {', '.join(more)}")
        if limit and isinstance(limit[-1], str):
            limit, name = limit[:-1], limit[-1]
        self._n_constraints += 1
        name = str(name or f"constraint {self._n_constraints}")
        if is_comparison(expr):
            expr, limit = expr.lhs, (expr.sense, expr.rhs, *limit)
        elif not is_polynomial(expr) and (parts := _nonlinear(name, expr)):
            expr, limit = parts[0], (parts[1:], *limit)
        low, high = interval(name, limit)
        if is_polynomial(expr):
            self._add_sum(Quantity(name, low, high), expr)
        else:
            self._stand_in(Quantity(name, low, high), expr)
        return poi.ConstraintIndex(poi.ConstraintType.Linear, self._n_constraints - 1)

    add_quadratic_constraint = add_nl_constraint = add_linear_constraint

    def add_objective(self, expr: Any) -> None:
        """A cost: money per hour in the follower, and MVAr beside the allocation's Σ Q²/S."""
        self._add_cost(OBJECTIVE, expr)

    def add_nl_objective(self, expr: Any) -> None:
        """A term that counts in no money: MW of losses, or in the allocation Σ Q²/S in p.u."""
        self._add_cost(UNCOUNTED, expr)

    def set_raw_parameter(self, param_name: str, value: float | str) -> None:
        if not isinstance(value, int | float | str):
            raise InputError(f"constraints: {param_name} is {value!r}; give a number or a text")
        if param_name == "output_file":  # each solve opens the log anew
            self._options.setdefault("file_append", "yes")
        self._options[param_name] = value

    set_raw_option_int = set_raw_option_double = set_raw_option_string = set_raw_parameter

    def _add_cost(self, row: int, expr: Any) -> None:
        if not is_polynomial(expr):
            if is_comparison(expr) or _nonlinear("the objective", expr):
                raise InputError("constraints: add_objective takes a cost, not a comparison")
            expr = self._stand_in(Quantity("objective"), expr)
        terms, _ = self._checked("the objective", expr)
        self.additions.terms += [(row, *term) for term in terms]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(ipopt.Model, name):
            raise AttributeError(f"the model has no {name!r}")
        advice = _ADD_OBJECTIVE if name == "set_objective" else _AFTERWARDS
        raise InputError(f"constraints: model.{name} cannot be used: {advice}")

    def __setattr__(self, name: str, value: Any) -> None:
        """A function may keep things on the model, but that adds nothing, as it would in Pyomo."""
        if is_comparison(value) or name.lower() in ("obj", "objective"):
            raise InputError(
                f"constraints: assigning to model.{name} has no effect; "
                "use model.add_linear_constraint or model.add_objective"
            )
        super().__setattr__(name, value)

    def _add_sum(self, quantity: Quantity, polynomial: Any) -> None:
        terms, quantity.offset = self._checked(quantity.name, polynomial)
        if terms:
            self.additions.terms += [(len(self.additions.sums), *term) for term in terms]
            self.additions.sums.append(quantity)
        elif not quantity.low <= quantity.offset <= quantity.high:
            raise InputError(f"constraints: {quantity.name} has no variable, and does not hold")

    def _stand_in(self, quantity: Quantity, expr: Any) -> Any:
        """A variable that IPOPT holds equal to a non-linear expression."""
        self.additions.is_nonlinear = True
        variable = self.add_variable(quantity.low, quantity.high, name=quantity.name)
        if self._target is not None:
            self._target.add_nl_constraint(expr - variable, poi.Eq, 0.0)
        return variable

    def _checked(self, name: str, polynomial: Any) -> tuple[list[tuple[int, int, float]], float]:
        terms, constant = expand(polynomial)
        if not math.isfinite(constant + sum(term[2] for term in terms)):
            raise InputError(f"constraints: {name} holds a number that is not finite")
        known = self.additions.n_grid + len(self.additions.variables)
        if self._target is None and any(max(term[:2]) >= known for term in terms):
            raise InputError(f"constraints: {name} holds a variable of another model")
        return terms, constant


def _nonlinear(name: str, expr: Any) -> tuple[Any, float, float] | None:
    """A non-linear comparison's expression and bounds; None for a plain non-linear expression."""
    try:
        return bounds_of(expr)
    except (TypeError, RuntimeError):
        raise InputError(
            f"constraints: {name} is a {type(expr).__name__}; give an expression of the model's "
            "variables, and a non-linear one inside `with nl.graph():`"
        ) from None


def _refuse_unadded(returned: object) -> None:
    """A constraint that is returned or yielded, as Pyomo's rules do, would be ignored."""
    for item in returned if isinstance(returned, list | tuple | np.ndarray) else [returned]:
        if item is not None and not isinstance(item, poi.ConstraintIndex):
            raise InputError(
                f"constraints: the function returned a {type(item).__name__}, which has no effect; "
                "pass each constraint to model.add_linear_constraint or model.add_nl_constraint, "
                "and each cost to model.add_objective"
            )
