"""The variables of the model that a user's function is given: the grid's, and then its own."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partialmethod
from typing import Any

import pyoptinterface as poi
from pyoptinterface import ipopt

from rpd.errors import InputError
from rpd.market.constraints.additions import Additions, Quantity
from rpd_numba.jit import Floats


class RecordedVariables:
    """`bounds` are rpd's own on the grid's variables. `variable` makes one from its number."""

    # These only call the methods below.
    add_variables = ipopt.Model.add_variables
    add_m_variables = ipopt.Model.add_m_variables
    get_variable_attribute = ipopt.Model.get_variable_attribute
    set_variable_attribute = ipopt.Model.set_variable_attribute

    def __init__(
        self, additions: Additions, bounds: Floats, variable: Callable[[int], Any]
    ) -> None:
        self.additions, self._bounds, self._variable = additions, bounds, variable
        self.variables = _Numbered(additions.n_grid, self._of_grid)
        # The number of each variable that the function has been given, by its index.
        self._numbers: dict[int, int] = {}
        self._rebounded: dict[int, Quantity] = {}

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
        variables.append(Quantity(name, lb, ub, start))
        return self._give(self.additions.n_grid + len(variables) - 1)

    def set_variable_bounds(self, variable: Any, lb: float, ub: float) -> None:
        quantity = self._quantity(variable)
        quantity.low, quantity.high = lb, ub

    def _get(self, field: str, variable: Any) -> Any:
        return getattr(self._quantity(variable), field)

    def _set(self, field: str, variable: Any, value: Any) -> None:
        quantity = self._quantity(variable)
        if field == "start" and any(quantity is it for it in self._rebounded.values()):
            raise InputError("constraints: rpd chooses where the grid's variables start")
        setattr(quantity, field, value)

    get_variable_lb, set_variable_lb = partialmethod(_get, "low"), partialmethod(_set, "low")
    get_variable_ub, set_variable_ub = partialmethod(_get, "high"), partialmethod(_set, "high")
    get_variable_name, set_variable_name = partialmethod(_get, "name"), partialmethod(_set, "name")
    get_variable_start = partialmethod(_get, "start")
    set_variable_start = partialmethod(_set, "start")

    def pprint(self, expr: Any, precision: int = 4) -> str:
        named = ipopt.Model()
        for index in range(max(self._numbers, default=0) + 1):
            number = self._numbers.get(index, -1) - self.additions.n_grid
            named.add_variable(name=self.additions.variables[number].name if number >= 0 else "")
        return named.pprint(expr, precision)

    def _tightened(self) -> Iterator[tuple[int, str, tuple[float, float]]]:
        """The number, name and new limits of each of the grid's variables that has any."""
        for number, it in self._rebounded.items():
            low, high = self._bounds[:, number]
            limit = it.low if it.low > low else -math.inf, it.high if it.high < high else math.inf
            if any(map(math.isfinite, limit)):
                yield number, it.name, limit
            elif (it.low, it.high) != (low, high):
                raise InputError(
                    f"constraints: the bounds of model.variables[{number}] can only be tightened; "
                    "widen that limit in the case"
                )

    def _give(self, number: int) -> Any:
        variable = self._variable(number)
        self._numbers[variable.index] = number
        return variable

    def _of_grid(self, index: int) -> Any:
        """`index` may also be one that the function has read from an expression."""
        number = self._numbers.get(index, index)
        if not 0 <= number < self.additions.n_grid:
            raise InputError(
                f"constraints: model.variables[{index}] is none of the voltages and outputs, "
                f"which are numbered from 0 to {self.additions.n_grid - 1}"
            )
        return self._give(number)

    def _quantity(self, variable: Any) -> Quantity:
        if not isinstance(variable, poi.VariableIndex):
            raise InputError(
                "constraints: model.set_variable_... and get_variable_... take only a variable, "
                "and no expression; limit that with model.add_linear_constraint"
            )
        own = self._numbers.get(variable.index, -1) - self.additions.n_grid
        if own >= 0:
            return self.additions.variables[own]
        number = self._numbers[self._of_grid(variable.index).index]
        as_built = Quantity(f"variables[{number}]", *self._bounds[:, number].tolist())
        return self._rebounded.setdefault(number, as_built)


class _Numbered(Sequence[Any]):
    """The grid's plain variables, in p.u. `find` gives one by its number."""

    def __init__(self, size: int, find: Callable[[int], Any]) -> None:
        self._size, self._find = size, find

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            return [self._find(k) for k in range(self._size)[at]]
        return self._find(at)

    def __iter__(self) -> Iterator[Any]:
        return map(self._find, range(self._size))

    def __len__(self) -> int:
        return self._size
