"""Every way in which a case can be malformed, found in one pass."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import fields
from functools import cache
from numbers import Integral, Real
from typing import Any, cast

from rpd.case.elements import TABLES, UNIT_KINDS, Branch, Bus, Element, Shunt, Unit

MAX_BUSES = 100_000
MAX_ELEMENTS = 500_000
_LARGEST_NUMBER = 1e15

_POSITIVE = {"base_kv", "v_max_pu", "vm_pu", "ratio", "ratio_min", "ratio_max", "rating_mva"}
_POSITIVE |= {"v_set_pu", "xd_pu", "eq_max_pu", "mbase_mva", "rating_b_mva", "rating_c_mva"}
_POSITIVE |= {"v_max_outage_pu"}
_NOT_NEGATIVE = {"v_min_outage_pu", "v_min_pu", "droop_pct", "tap_positions"}
_RANGES = [
    ("v_min_pu", "v_max_pu"),
    ("v_min_outage_pu", "v_max_outage_pu"),
    ("p_min_mw", "p_max_mw"),
    ("q_min_mvar", "q_max_mvar"),
    ("ratio_min", "ratio_max"),
]


def is_number(value: object) -> bool:
    """True for a finite real number, and false for a bool."""
    if type(value) is float:
        return math.isfinite(value)
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    return is_real and abs(cast(float, value)) < math.inf


def is_quantity(value: Any) -> bool:
    return is_number(value) and abs(value) < _LARGEST_NUMBER


def _is_truth_value(value: object) -> bool:
    # NumPy's goes by the same name, and is what a column of a DataFrame holds.
    return type(value).__name__ == "bool"


_BY_TYPE: dict[object, tuple[Callable[[Any], bool], str]] = {
    str: (lambda value: isinstance(value, str), "text"),
    bool: (_is_truth_value, "true or false"),
    int: (lambda value: isinstance(value, Integral), "a whole number"),
    float: (is_quantity, "a finite number"),
    float | None: (lambda value: value is None or is_quantity(value), "a finite number"),
    tuple[float, ...]: (
        lambda value: isinstance(value, tuple) and all(map(is_quantity, value)),
        "a list of finite numbers",
    ),
}
_KIND = (
    lambda value: isinstance(value, str) and value in UNIT_KINDS,
    f"one of {', '.join(UNIT_KINDS)}",
)


@cache
def _field_rules(element_type: type[Element]) -> list[tuple[str, Any, Callable[[Any], bool], str]]:
    return [
        (field.name, field.default, *(_KIND if field.name == "kind" else _BY_TYPE[field.type]))
        for field in fields(element_type)
    ]


def buses_of(element: Element) -> tuple[str, ...]:
    if isinstance(element, Branch):
        return element.from_bus, element.to_bus
    return () if isinstance(element, Bus) else (element.bus,)


def is_off(element: Element, off_buses: Collection[str]) -> bool:
    """Out of service, or at a bus that is. Such an element's values refuse nothing."""
    if not (_is_truth_value(element.in_service) and element.in_service):
        return True
    return bool(off_buses) and any(str(bus) in off_buses for bus in buses_of(element))


def size_problem(table: str, count: int) -> str | None:
    """Readers ask this as they count, before they build anything."""
    limit = MAX_BUSES if table == "buses" else MAX_ELEMENTS
    return (
        f"the {table} are past the limit of {limit:,}; reduce the grid" if count > limit else None
    )


def _field_problems(element: Element, off: bool) -> Iterator[str]:
    element_type: type = type(element)
    for name, default, accepts, wanted in _field_rules(element_type):
        value = getattr(element, name)
        if value is default:
            continue
        if not accepts(value):
            yield f"{name} is {value!r}; give {wanted}"
        elif off:
            continue
        elif name in _POSITIVE and value <= 0:
            yield f"{name} is {value!r}; give a number above 0, or leave it out"
        elif name in _NOT_NEGATIVE and value < 0:
            yield f"{name} is {value!r}; give 0 or more"


def _consistency_problems(element: Element, off: bool) -> Iterator[str]:
    if not element.name.strip():
        yield "the name is empty; give it one"
    if off:
        return
    for low_name, high_name in _RANGES:
        low, high = getattr(element, low_name, None), getattr(element, high_name, None)
        if low is not None and high is not None and low > high:
            yield f"{low_name} {low:g} is above {high_name} {high:g}; correct one of them"
    if isinstance(element, Branch):
        if element.from_bus == element.to_bus:
            yield f"both ends are at bus {element.from_bus!r}; correct one of them"
        has_range = element.ratio_min is not None and element.ratio_max is not None
        if element.tap_positions and not (has_range and element.tap_positions >= 2):
            yield "a tap changer needs ratio_min, ratio_max and at least 2 tap_positions"
    if isinstance(element, Shunt) and len(set(element.steps_mvar)) == 1:
        yield "steps_mvar has one value; give two or more, or none"
    if isinstance(element, Unit) and element.kind == "round-rotor" and element.rating_mva is None:
        yield "a round-rotor unit needs rating_mva"


def table_problems(table: str, elements: Sequence[Any], off_buses: set[str]) -> Iterator[str]:
    """The faults that one table shows by itself."""
    element_type = TABLES[table]
    noun = element_type.__name__.lower()
    if too_many := size_problem(table, len(elements)):
        yield too_many
        return
    names: Counter[str] = Counter()
    for element in elements:
        if not isinstance(element, element_type):
            yield f"{table} holds {element!r}; give rpd.{element_type.__name__} objects"
            continue
        names[str(element.name)] += 1
        off = is_off(element, off_buses)
        for problem in list(_field_problems(element, off)) or _consistency_problems(element, off):
            yield f"{noun} {element.name!r}: {problem}"
    for name, count in names.items():
        if count > 1:
            yield f"{count} {table} are named {name!r}; give each its own name"


def reference_problems(table: str, elements: Sequence[Any], bus_names: set[str]) -> Iterator[str]:
    """Elements that sit at a bus which the case does not have."""
    element_type = TABLES[table]
    ends = [field.name for field in fields(element_type) if field.name.endswith("bus")]
    for element in elements:
        for end in ends:
            bus = getattr(element, end, None)
            if isinstance(bus, str) and bus not in bus_names:
                yield (
                    f"{element_type.__name__.lower()} {element.name!r}: {end} {bus!r} is not a "
                    "bus of the case; add the bus or correct the name"
                )
