"""What a value must be, for the fields of a case and for the settings."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, NamedTuple, cast


class Rule(NamedTuple):
    """`wanted` ends the message "x is 5; give ..."."""

    accepts: Callable[[Any], bool]
    wanted: str


def is_number(value: object) -> bool:
    """True for a finite real number, and false for a bool."""
    if type(value) is float:
        return math.isfinite(value)
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    return is_real and abs(cast(float, value)) < math.inf


def number(accepts: Callable[[float], bool], wanted: str) -> Rule:
    return Rule(lambda value: is_number(value) and accepts(value), wanted)


def whole(low: int, high: int) -> Rule:
    wanted = f"a whole number from {low} to {high:,}"
    return number(lambda value: isinstance(value, Integral) and low <= value <= high, wanted)


def choice(*options: str) -> Rule:
    wanted = " or ".join(map(repr, options))
    return Rule(lambda value: isinstance(value, str) and value in options, wanted)


def optional(rule: Rule) -> Rule:
    return Rule(lambda value: value is None or rule.accepts(value), rule.wanted)


def several(rule: Rule, wanted: str, count: int | None = None) -> Rule:
    """A tuple of such values: `count` of them, or any number."""

    def accepts(values: Any) -> bool:
        fits = isinstance(values, tuple) and count in (None, len(values))
        return fits and all(map(rule.accepts, values))

    return Rule(accepts, wanted)
