"""The model that a user's function is given. It offers what docs/library.md lists, and no more."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial, partialmethod
from numbers import Real
from types import MappingProxyType
from typing import Any

import numpy as np
import pyoptinterface as poi
from pyoptinterface import ipopt

from rpd.errors import InputError, suggestion
from rpd.grid.topology import BASE_MVA
from rpd.market.constraints.additions import OBJECTIVE, ONE, UNCOUNTED, Additions, Quantity
from rpd.market.model.problems import Basis
from rpd.solver.evaluators import KernelModel, bounds_of
from rpd_numba.jit import Complexes, Floats

_POLYNOMIALS = (poi.VariableIndex, poi.ScalarAffineFunction, poi.ScalarQuadraticFunction)


class Recorder:
    """Writes what it is told into `additions`. `bounds` are rpd's own on the grid's variables.

    With a `target`, non-linear expressions go on to it; `variable` then gives its variables.
    """

    # These only call the methods below.
    add_variables = ipopt.Model.add_variables
    add_m_variables = ipopt.Model.add_m_variables
    add_m_linear_constraints = ipopt.Model.add_m_linear_constraints
    add_second_order_cone_constraint = ipopt.Model.add_second_order_cone_constraint
    get_variable_attribute = ipopt.Model.get_variable_attribute
    set_variable_attribute = ipopt.Model.set_variable_attribute
    set_model_attribute = ipopt.Model.set_model_attribute

    def __init__(
        self,
        additions: Additions,
        basis: Basis,
        stage: str,
        bounds: Floats,
        target: KernelModel | None = None,
        variable: Callable[[int], Any] = poi.VariableIndex,
    ) -> None:
        self._additions, self._bounds = additions, bounds
        self._target, self._variable, self._grid = target, variable, basis.grid
        self._n_constraints = 0
        buses, n = basis.grid.topology.node_of_bus, len(basis.start.vm)
        units = {name: k for k, name in enumerate(basis.grid.fleet.names)}
        q0 = dict(zip(units, (basis.start.q * BASE_MVA).tolist(), strict=True))

        self.stage = stage
        self.vm_pu = _Named("bus", buses, lambda k: 1.0 * self._give(k))
        self.va_rad = _Named("bus", buses, lambda k: 1.0 * self._give(n + k))
        self.p_mw = _Named("unit", units, lambda k: BASE_MVA * self._give(2 * n + k))
        self.q_mvar = _Named("unit", units, lambda k: BASE_MVA * self._give(additions.first_q + k))
        branches = {name: k for k, name in enumerate(basis.grid.branch_names)}
        self.p_from_mw, self.q_from_mvar, self.p_to_mw, self.q_to_mvar = (
            _Named("branch", branches, partial(self._flow, end, part))
            for end in (0, 1)
            for part in (1, 1j)
        )
        self.q0_mvar = MappingProxyType(q0 if stage == "follower" else {})
        self.variables = _Numbered(additions, self._give)

    @property
    def losses_mw(self) -> Any:
        """Generation less load, as in a result."""
        grid = self._grid
        losses = poi.quicksum(self.p_mw.values()) - grid.demand * BASE_MVA
        for node in np.flatnonzero(conductance := grid.network.load_conductance).tolist():
            losses -= float(conductance[node]) * BASE_MVA * self._give(node) * self._give(node)
        return losses

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(ipopt.Model, name):
            raise AttributeError(f"the model has no {name!r}")
        raise InputError(
            f"constraints: model.{name} cannot be used. A function only adds to rpd's problem, "
            "with model.add_objective and the other methods that docs/library.md lists; "
            "the solution is in the result's tables"
        )

    def __setattr__(self, name: str, value: Any) -> None:
        """A function may keep things on the model, but that adds nothing, as it would in Pyomo."""
        if _is_comparison(value) or name.lower() in ("obj", "objective"):
            raise InputError(
                f"constraints: assigning to model.{name} has no effect; "
                "use model.add_linear_constraint or model.add_objective"
            )
        super().__setattr__(name, value)

    def add_variable(
        self,
        lb: float = -math.inf,
        ub: float = math.inf,
        start: float = 0.0,
        name: str = "",
        domain: Any = poi.VariableDomain.Continuous,
    ) -> Any:
        variables = self._additions.variables
        name = str(name or f"variable {len(variables) + 1}")
        if domain != poi.VariableDomain.Continuous:
            raise InputError(f"constraints: {name} has a domain; only continuous variables work")
        variables.append(Quantity(name, lb, ub, start))
        return self._give(self._additions.n_grid + len(variables) - 1)

    def set_variable_bounds(self, variable: Any, lb: float, ub: float) -> None:
        number = self._number(variable)
        if number >= self._additions.n_grid:
            own = self._own(variable)
            own.low, own.high = lb, ub
            return
        name, (low, high) = f"variables[{number}]", self._bounds[:, number]
        if lb > low or ub < high:
            tighter = lb if lb > low else -math.inf, ub if ub < high else math.inf
            self._add_sum(Quantity(name, *tighter), variable)
        elif (lb, ub) != (low, high):
            raise InputError(
                f"constraints: the bounds of model.{name} can only be tightened; "
                "widen that limit in the case"
            )

    def _get(self, field: str, variable: Any) -> Any:
        return getattr(self._own(variable), field)

    def _set(self, field: str, variable: Any, value: Any) -> None:
        setattr(self._own(variable), field, value)

    get_variable_lb, set_variable_lb = partialmethod(_get, "low"), partialmethod(_set, "low")
    get_variable_ub, set_variable_ub = partialmethod(_get, "high"), partialmethod(_set, "high")
    get_variable_name, set_variable_name = partialmethod(_get, "name"), partialmethod(_set, "name")
    get_variable_start = partialmethod(_get, "start")
    set_variable_start = partialmethod(_set, "start")

    def add_linear_constraint(self, expr: Any, *limit: Any, name: str = "", **more: Any) -> Any:
        """Of any degree: what kind it is, is read from the expression."""
        limit += tuple(more.pop(key) for key in ("sense", "rhs", "interval") if key in more)
        if more:
            raise InputError(f"constraints: a constraint takes no {', '.join(more)}")
        if limit and isinstance(limit[-1], str):
            limit, name = limit[:-1], limit[-1]
        self._n_constraints += 1
        name = str(name or f"constraint {self._n_constraints}")
        if _is_comparison(expr):
            expr, limit = expr.lhs, (expr.sense, expr.rhs, *limit)
        elif not _is_polynomial(expr) and (parts := _nonlinear(name, expr)):
            expr, limit = parts[0], (parts[1:], *limit)
        add = self._add_sum if _is_polynomial(expr) else self._stand_in
        add(Quantity(name, *_interval(name, limit)), expr)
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
            self._additions.options.setdefault("file_append", "yes")
        self._additions.options[param_name] = value

    @cached_property
    def _starting_flows(self) -> Complexes:
        return self._grid.network.branch_power(self._additions.start.vm, self._additions.start.va)

    def _flow(self, end: int, part: complex, branch: int) -> Any:
        flows = self._additions.flows
        if (branch, end, part) not in flows:
            start = float((self._starting_flows[end, branch] / part).real)
            flows[branch, end, part] = self._number(self.add_variable(start=start, name="flow"))
        return BASE_MVA * self._give(flows[branch, end, part])

    def _give(self, number: int) -> Any:
        variable = self._variable(number)
        self._additions.given[variable.index] = number
        return variable

    def _number(self, variable: Any) -> int:
        if not (
            isinstance(variable, poi.VariableIndex) and variable.index in self._additions.given
        ):
            raise InputError(
                "constraints: model.set_variable_... and get_variable_... take only a variable, "
                "and no expression; limit that with model.add_linear_constraint"
            )
        return self._additions.given[variable.index]

    def _own(self, variable: Any) -> Quantity:
        own = self._number(variable) - self._additions.n_grid
        if own < 0:
            raise InputError(
                "constraints: of the set_variable_... and get_variable_... methods, only "
                "set_variable_bounds takes one of model.variables"
            )
        return self._additions.variables[own]

    def _add_cost(self, row: int, expr: Any) -> None:
        if not _is_polynomial(expr):
            if _is_comparison(expr) or _nonlinear("the objective", expr):
                raise InputError("constraints: add_objective takes a cost, not a comparison")
            expr = self._stand_in(Quantity("objective"), expr)
        terms, _ = self._expanded("the objective", expr)
        self._additions.terms += [(row, *term) for term in terms]

    def _add_sum(self, quantity: Quantity, polynomial: Any) -> None:
        terms, quantity.offset = self._expanded(quantity.name, polynomial)
        if terms:
            self._additions.terms += [(len(self._additions.sums), *term) for term in terms]
            self._additions.sums.append(quantity)
        elif not quantity.low <= quantity.offset <= quantity.high:
            raise InputError(f"constraints: {quantity.name} has no variable, and does not hold")

    def _stand_in(self, quantity: Quantity, expr: Any) -> Any:
        """A variable that IPOPT holds equal to a non-linear expression."""
        self._additions.is_nonlinear = True
        variable = self.add_variable(quantity.low, quantity.high, name=quantity.name)
        if self._target is not None:
            self._target.add_nl_constraint(expr - variable, poi.Eq, 0.0)
        return variable

    def _expanded(self, name: str, polynomial: Any) -> tuple[list[tuple[int, int, float]], float]:
        """Its terms as (variable, variable, factor), and its constant."""
        whole = poi.ExprBuilder()
        whole += float(polynomial) if isinstance(polynomial, Real) else polynomial
        square = poi.ScalarQuadraticFunction(whole)
        line = square.affine_part or poi.ScalarAffineFunction()
        terms = list(zip(square.variable_1s, square.variable_2s, square.coefficients, strict=True))
        terms += [(k, ONE, it) for k, it in zip(line.variables, line.coefficients, strict=True)]
        constant = line.constant or 0.0
        if not math.isfinite(constant + sum(term[2] for term in terms)):
            raise InputError(f"constraints: {name} holds a number that is not finite")
        known = self._additions.n_grid + len(self._additions.variables)
        if self._target is None and any(max(term[:2]) >= known for term in terms):
            raise InputError(f"constraints: {name} holds a variable of another model")
        return [term for term in terms if term[2] != 0], constant


class _Named(Mapping[str, Any]):
    """pyoptinterface expressions by element name, each made when it is asked for."""

    def __init__(self, noun: str, index: Mapping[str, int], make: Callable[[int], Any]) -> None:
        self._noun, self._index, self._make = noun, index, make

    def __getitem__(self, name: str) -> Any:
        if name not in self._index:
            hint = suggestion(name, self._index)
            raise InputError(f"constraints: no live {self._noun} is named {name!r}{hint}")
        return self._make(self._index[name])

    def __contains__(self, name: object) -> bool:
        return name in self._index

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)


class _Numbered(Sequence[Any]):
    """The grid's plain variables, likewise. An index that is read from an expression works too."""

    def __init__(self, additions: Additions, make: Callable[[int], Any]) -> None:
        self._additions, self._make = additions, make

    def __getitem__(self, at: Any) -> Any:
        numbers = range(len(self))
        if isinstance(at, slice):
            return [self._make(k) for k in numbers[at]]
        number = self._additions.given.get(at, at)
        if number not in numbers:
            raise InputError(
                f"constraints: model.variables[{at}] is none of the voltages and outputs, "
                f"which are numbered from 0 to {numbers[-1]}"
            )
        return self._make(number)

    def __iter__(self) -> Iterator[Any]:
        return map(self._make, range(len(self)))

    def __len__(self) -> int:
        return self._additions.n_grid


def _is_polynomial(expression: object) -> bool:
    kinds = (*_POLYNOMIALS, poi.ExprBuilder, Real)
    return isinstance(expression, kinds) and not isinstance(expression, bool)


def _is_comparison(value: object) -> bool:
    """Whether it is `a <= b` or the like, between polynomials."""
    return all(hasattr(value, part) for part in ("lhs", "sense", "rhs"))


def _nonlinear(name: str, expr: Any) -> tuple[Any, float, float] | None:
    """A non-linear comparison's expression and bounds; None for a plain non-linear expression."""
    try:
        return bounds_of(expr)
    except (TypeError, RuntimeError):
        raise InputError(
            f"constraints: {name} is a {type(expr).__name__}; give an expression of the model's "
            "variables, and a non-linear one inside `with nl.graph():`"
        ) from None


def _interval(name: str, limit: tuple[Any, ...]) -> tuple[float, float]:
    """The bounds that a sense and a number, or a pair, stand for."""
    match [it.tolist() if isinstance(it, np.ndarray) else it for it in limit]:
        case (poi.ConstraintSense() as sense, Real() as bound):
            low = -math.inf if sense == poi.Leq else float(bound)
            return low, math.inf if sense == poi.Geq else float(bound)
        case ((Real() as lower, Real() as upper),):
            return float(lower), float(upper)
    raise InputError(
        f"constraints: {name} has no limit that can be read; give a sense and a number, such as "
        "poi.Leq and 1.05, or a pair (low, high)"
    )
