"""The model that a user's function is given: it records what it is told, or refuses it by name."""

import math
from collections.abc import Callable
from functools import partialmethod
from types import MappingProxyType
from typing import Any

import pyoptinterface as poi
from pyoptinterface import ipopt

from rpd.errors import InputError
from rpd.grid.topology import BASE_MVA
from rpd.model.additions import OBJECTIVE, Additions, Quantity
from rpd.model.evaluators import KernelModel, bounds_of
from rpd.model.expressions import Named, expand, interval, is_comparison, is_polynomial
from rpd.model.problems import Basis

_ADD_OBJECTIVE = "rpd's own objective stays; add your terms to it with model.add_objective"
_BY_SETTING = "give IPOPT's options in the setting ipopt_options"
_AFTERWARDS = "rpd solves the model after the function has returned; read the result's tables"
_ADVICE = {"set_objective": _ADD_OBJECTIVE, "set_model_attribute": _BY_SETTING}


class Recorder:
    """With a `target`, non-linear expressions go on to it; `variable` then gives its variables."""

    # These only call the methods below.
    add_variables = ipopt.Model.add_variables
    add_m_variables = ipopt.Model.add_m_variables
    add_m_linear_constraints = ipopt.Model.add_m_linear_constraints
    add_second_order_cone_constraint = ipopt.Model.add_second_order_cone_constraint
    get_variable_attribute = ipopt.Model.get_variable_attribute
    set_variable_attribute = ipopt.Model.set_variable_attribute

    def __init__(
        self,
        basis: Basis,
        stage: str,
        target: KernelModel | None = None,
        variable: Callable[[int], Any] = poi.VariableIndex,
    ) -> None:
        self.stage, self.additions = stage, Additions(basis.start)
        self._target, self._variable = target, variable
        self._own: dict[int, Quantity] = {}
        self._n_constraints = 0
        buses, n = basis.grid.topology.node_of_bus, len(basis.start.vm)
        units = {name: k for k, name in enumerate(basis.grid.fleet.names)}
        self._first = (0, n, 2 * n, 2 * n + len(units))

        def scaled(block: int, factor: float) -> Callable[[int], Any]:
            return lambda k: factor * variable(self._first[block] + k)

        self.vm_pu = Named("bus", buses, scaled(0, 1.0))
        self.va_rad = Named("bus", buses, scaled(1, 1.0))
        self.p_mw = Named("unit", units, scaled(2, BASE_MVA))
        self.q_mvar = Named("unit", units, scaled(3, BASE_MVA))
        q0 = dict(zip(units, (basis.start.q * BASE_MVA).tolist(), strict=True))
        self.q0_mvar = MappingProxyType(q0 if stage == "follower" else {})

    @property
    def used(self) -> list[int]:
        """The numbers of the variables that the function has been given."""
        named = zip(self._first, (self.vm_pu, self.va_rad, self.p_mw, self.q_mvar), strict=True)
        return [*(first + k for first, block in named for k in sorted(block.used)), *self._own]

    def add_variable(
        self,
        lb: float = -math.inf,
        ub: float = math.inf,
        start: float = 0.0,
        name: str = "",
        domain: Any = poi.VariableDomain.Continuous,
    ) -> Any:
        variables = self.additions.variables
        name = str(name or f"variable {len(variables) + 1}")
        if domain != poi.VariableDomain.Continuous:
            raise InputError(f"constraints: {name} has a domain; only continuous variables work")
        variable = self._variable(self.additions.n_grid + len(variables))
        self._own[variable.index] = Quantity(name, lb, ub, start)
        variables.append(self._own[variable.index])
        return variable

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
        if not is_polynomial(expr):
            if is_comparison(expr) or _nonlinear("the objective", expr):
                raise InputError("constraints: add_objective takes a cost, not a comparison")
            expr = self._stand_in(Quantity("objective"), expr)
        terms, _ = self._checked("the objective", expr)
        self.additions.terms += [(OBJECTIVE, *term) for term in terms]

    add_nl_objective = add_objective

    def set_variable_bounds(self, variable: Any, lb: float, ub: float) -> None:
        quantity = self._quantity(variable)
        quantity.low, quantity.high = lb, ub

    def _get(self, field: str, variable: Any) -> Any:
        return getattr(self._quantity(variable), field)

    def _set(self, field: str, variable: Any, value: Any) -> None:
        setattr(self._quantity(variable), field, value)

    get_variable_lb, set_variable_lb = partialmethod(_get, "low"), partialmethod(_set, "low")
    get_variable_ub, set_variable_ub = partialmethod(_get, "high"), partialmethod(_set, "high")
    get_variable_name, set_variable_name = partialmethod(_get, "name"), partialmethod(_set, "name")
    get_variable_start = partialmethod(_get, "start")
    set_variable_start = partialmethod(_set, "start")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(ipopt.Model, name):
            raise AttributeError(f"the model has no {name!r}")
        advice = _ADVICE.get(name, _BY_SETTING if name.startswith("set_raw") else _AFTERWARDS)
        raise InputError(f"constraints: model.{name} cannot be used: {advice}")

    def __setattr__(self, name: str, value: Any) -> None:
        """A function may keep things on the model, but that adds nothing, as it would in Pyomo."""
        if is_comparison(value) or name.lower() in ("obj", "objective"):
            raise InputError(
                f"constraints: assigning to model.{name} has no effect; "
                "use model.add_linear_constraint or model.add_objective"
            )
        super().__setattr__(name, value)

    def _quantity(self, variable: Any) -> Quantity:
        if not isinstance(variable, poi.VariableIndex) or variable.index not in self._own:
            raise InputError(
                "constraints: model.set_variable_... and get_variable_... take only a variable "
                "from model.add_variable; limit the grid's with model.add_linear_constraint"
            )
        return self._own[variable.index]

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
        known = self.additions.n_grid + len(self._own)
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
