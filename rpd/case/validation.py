"""Every way in which a case can be malformed, found in one pass."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from numbers import Integral
from typing import Any, get_args

from rpd.case.declaration import declared
from rpd.case.elements import (
    TABLES,
    Branch,
    Bus,
    Curve,
    Element,
    Law,
    Sharing,
    Shunt,
    Unit,
    UnitKind,
)
from rpd.rules import Rule, is_number, optional, several

MAX_BUSES = 100_000
MAX_ELEMENTS = 500_000
_LARGEST_NUMBER = 1e15


def is_quantity(value: Any) -> bool:
    return is_number(value) and abs(value) < _LARGEST_NUMBER


def _is_truth_value(value: object) -> bool:
    # NumPy's goes by the same name, and is what a column of a DataFrame holds.
    return type(value).__name__ == "bool"


def _one_of(words: tuple[str, ...]) -> Rule:
    return Rule(
        lambda value: isinstance(value, str) and value in words, f"one of {', '.join(words)}"
    )


_TEXT = Rule(lambda value: isinstance(value, str), "text")
_WHOLE = Rule(lambda value: isinstance(value, Integral), "a whole number")
_QUANTITY = Rule(is_quantity, "a finite number")
_BY_TYPE: dict[object, Rule] = {
    str: _TEXT,
    str | None: optional(_TEXT),
    bool: Rule(_is_truth_value, "true or false"),
    int: _WHOLE,
    float: _QUANTITY,
    float | None: optional(_QUANTITY),
    tuple[float, ...]: several(_QUANTITY, "a list of finite numbers"),
    tuple[float, ...] | None: optional(several(_QUANTITY, "a list of finite numbers")),
    tuple[int, int] | None: optional(several(_WHOLE, "two whole numbers", count=2)),
    Curve: several(several(_QUANTITY, "", count=3), "a list of points (P, Q min, Q max)"),
    Law: several(several(_QUANTITY, "", count=2), "a list of pairs (share, exponent)"),
    UnitKind: _one_of(get_args(UnitKind)),
    Sharing: _one_of(get_args(Sharing)),
}


@cache
def _rules(element_type: type) -> list[tuple[str, Any, Rule, Rule | None]]:
    """Each field's name, its default, the rule of its type, and its own."""
    declarations = declared(element_type).items()
    return [(it.name, it.default, _BY_TYPE[it.type], says.rule) for it, says in declarations]


@cache
def _ranges(element_type: type) -> list[tuple[str, str]]:
    return [(it.name, says.up_to) for it, says in declared(element_type).items() if says.up_to]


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
    for name, default, of_type, own in _rules(element_type):
        value = getattr(element, name)
        if value is default:
            continue
        if not of_type.accepts(value):
            yield f"{name} is {value!r}; give {of_type.wanted}"
        elif own and not off and not own.accepts(value):
            yield f"{name} is {value!r}; give {own.wanted}"


def _consistency_problems(element: Element, off: bool) -> Iterator[str]:
    if not element.name.strip():
        yield "the name is empty; give it one"
    if off:
        return
    element_type: type = type(element)
    for low_name, high_name in _ranges(element_type):
        low, high = getattr(element, low_name), getattr(element, high_name)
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
    if isinstance(element, Unit):
        yield from _unit_problems(element)
    yield from _control_problems(element)


def _unit_problems(unit: Unit) -> Iterator[str]:
    if unit.kind == "round-rotor" and unit.rating_mva is None:
        yield "a round-rotor unit needs rating_mva"
    if unit.kind in ("svc", "statcom") and unit.q_curve:
        yield f"the range of kind {unit.kind} follows the voltage, not q_curve; give its Q limits"
    if unit.mw_per_deg and (unit.is_plant or unit.other_end in (None, unit.name)):
        yield "mw_per_deg needs a converter, and the one at its other_end"
    if unit.standby_pu and (unit.v_set_pu or unit.target_pu):
        yield "a unit on standby holds no voltage yet; leave out standby_pu or its target"
    if unit.regulated_branch is not None and (unit.slope_pu_per_mvar or unit.standby_pu):
        yield "a unit that holds a branch's flow has no slope and no standby; leave those out"


def _control_problems(element: Element) -> Iterator[str]:
    if not isinstance(element, Branch | Shunt | Unit):
        return
    if element.target_pu is not None and element.regulated_bus is None:
        yield "target_pu needs the regulated_bus at which it holds"
    if not isinstance(element, Unit):
        if element.regulated_bus is not None and element.target_pu is None:
            yield "regulated_bus needs the target_pu that holds there"
    elif element.regulated_branch is None:
        if element.target_mvar is not None:
            yield "target_mvar needs the regulated_branch in which it holds"
    elif element.regulated_bus is None:
        yield "regulated_branch needs regulated_bus, the end at which the flow is measured"
    elif element.target_pu is not None:
        yield "a unit holds either a branch's flow or target_pu; leave one of them out"


def table_problems(
    table: str, elements: Sequence[Any], off_buses: set[str], checked: Sequence[Element]
) -> Iterator[str]:
    """The faults that one table shows by itself, but for those within an element `checked`."""
    element_type = TABLES[table]
    noun = element_type.__name__.lower()
    if too_many := size_problem(table, len(elements)):
        yield too_many
        return
    names: Counter[str] = Counter()
    sound = set(map(id, checked))
    for element in elements:
        if not isinstance(element, element_type):
            yield f"{table} holds {element!r}; give rpd.{element_type.__name__} objects"
            continue
        names[str(element.name)] += 1
        if id(element) in sound:
            continue
        off = is_off(element, off_buses)
        for problem in list(_field_problems(element, off)) or _consistency_problems(element, off):
            yield f"{noun} {element.name!r}: {problem}"
    for name, count in names.items():
        if count > 1:
            yield f"{count} {table} are named {name!r}; give each its own name"


def reference_problems(
    table: str, elements: Sequence[Any], other: str, others: Sequence[Any]
) -> Iterator[str]:
    """Elements that name one of the table `other` which the case does not have."""
    element_type = TABLES[table]
    ends = [it.name for it, says in declared(element_type).items() if says.refers_to == other]
    if not ends:
        return
    known = {str(it.name) for it in others if isinstance(it, TABLES[other])}
    noun = TABLES[other].__name__.lower()
    for element in elements:
        for end in ends:
            name = getattr(element, end, None)
            if isinstance(name, str) and name not in known:
                yield (
                    f"{element_type.__name__.lower()} {element.name!r}: {end} {name!r} is not a "
                    f"{noun} of the case; add the {noun} or correct the name"
                )
