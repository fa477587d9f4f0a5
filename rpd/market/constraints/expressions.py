"""Reading what a user has written in pyoptinterface's terms."""

import math
from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pyoptinterface as poi

from rpd.errors import InputError, suggestion
from rpd.market.constraints.additions import ONE

_POLYNOMIALS = (poi.VariableIndex, poi.ScalarAffineFunction, poi.ScalarQuadraticFunction)
_LIMIT = "give a sense and a number, such as poi.Leq and 1.05, or a pair (low, high)"


class Named(Mapping[str, Any]):
    """pyoptinterface expressions by element name. It remembers which were asked for."""

    def __init__(self, noun: str, index: Mapping[str, int], make: Callable[[int], Any]) -> None:
        self._noun, self._index, self._make = noun, index, make
        self.used: set[int] = set()

    def __getitem__(self, name: str) -> Any:
        if name not in self._index:
            hint = suggestion(name, self._index)
            raise InputError(f"constraints: no live {self._noun} is named {name!r}{hint}")
        self.used.add(self._index[name])
        return self._make(self._index[name])

    def __setitem__(self, name: str, value: object) -> None:
        raise InputError(
            f"constraints: assigning to the {self._noun} {name!r} has no effect; to hold a "
            "quantity, use model.add_linear_constraint with poi.Eq"
        )

    def __contains__(self, name: object) -> bool:
        return name in self._index

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)


class Starting(dict[str, float]):
    """Q0 by unit name."""

    def __setitem__(self, name: str, value: float) -> None:
        raise InputError(
            f"constraints: assigning to q0_mvar[{name!r}] has no effect; to move a starting set "
            "point, limit q_mvar in the allocation"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def is_polynomial(expression: object) -> bool:
    return isinstance(expression, (*_POLYNOMIALS, poi.ExprBuilder, Real)) and (
        not isinstance(expression, bool)
    )


def is_comparison(value: object) -> bool:
    """Whether it is `a <= b` or the like, between polynomials."""
    return all(hasattr(value, part) for part in ("lhs", "sense", "rhs"))


def expand(polynomial: Any) -> tuple[list[tuple[int, int, float]], float]:
    """Its terms as (variable, variable, factor), and its constant."""
    whole = poi.ExprBuilder()
    whole += float(polynomial) if isinstance(polynomial, Real) else polynomial
    square = poi.ScalarQuadraticFunction(whole)
    line = square.affine_part or poi.ScalarAffineFunction()
    terms = list(zip(square.variable_1s, square.variable_2s, square.coefficients, strict=True))
    terms += [(k, ONE, factor) for k, factor in zip(line.variables, line.coefficients, strict=True)]
    return [term for term in terms if term[2] != 0], line.constant or 0.0


def interval(name: str, limit: tuple[Any, ...]) -> tuple[float, float]:
    """The bounds that a sense and a number, or a pair, stand for."""
    match [it.tolist() if isinstance(it, np.ndarray) else it for it in limit]:
        case (poi.ConstraintSense() as sense, Real() as bound):
            low = -math.inf if sense == poi.Leq else float(bound)
            high = math.inf if sense == poi.Geq else float(bound)
        case ((Real() as lower, Real() as upper),):
            low, high = float(lower), float(upper)
        case _:
            raise InputError(f"constraints: {name} has no limit that can be read; {_LIMIT}")
    if not low <= high or math.inf in (low, -high):
        raise InputError(f"constraints: no number lies from {low:g} to {high:g}, as {name} asks")
    return low, high
