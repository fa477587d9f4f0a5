"""Which loads or units each column of a schedule speaks of."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rpd.case import Case, Load, Unit
from rpd.errors import InputError, name_list, suggestion
from rpd.grid.topology import find_topology
from rpd.schedule.downloads.layouts import GENERATION, GENERATION_MVAR, LOAD_MVAR, is_zone_code
from rpd.schedule.downloads.schedule import Column, Schedule
from rpd.schedule.injections import as_scheduled

LEVELS = ("element", "bus", "area", "total")  # the most specific first
_MOST_PROBLEMS = 50  # each one searches all of the names
_Groups = dict[tuple[str, str], list[int]]


class Target(NamedTuple):
    """`members` are the positions of the live elements in the case's loads or units."""

    heading: str
    column: int
    quantity: str
    level: str
    name: str
    members: list[int]
    uncounted: tuple[str, ...] = ()  # the loads there that the column does not count


def find_targets(case: Case, schedule: Schedule) -> list[Target]:
    """A target for each column, the most specific first."""
    peaks = np.abs(np.nan_to_num(schedule.values)).max(axis=0).tolist()
    targets, problems = match_columns(case, schedule.columns, peaks)
    if problems:
        raise InputError.listing(schedule.where, problems)
    return targets


def match_columns(
    case: Case, columns: Sequence[Column], peaks: Sequence[float]
) -> tuple[list[Target], list[str]]:
    """The targets that can be found, and the problems. `peaks` are the columns' largest sizes."""
    case = as_scheduled(case)
    topology = find_topology(case)
    loads = _groups(case, case.loads, topology.live(case.loads))
    units = _groups(case, case.units, topology.live(case.units))
    targets, problems = dict[tuple[str, str, str], Target](), list[str]()
    for k, column in enumerate(columns):
        if len(problems) == _MOST_PROBLEMS:
            problems.append(f"the {len(columns) - k:,} further columns were not checked")
            break
        of_units = column.quantity in (GENERATION, GENERATION_MVAR)
        groups, noun = (units, "unit") if of_units else (loads, "load")
        try:
            level, name = _zone(column, groups) if column.areas else _meaning(column, groups, noun)
            if not groups[level, name] and peaks[k]:
                raise ValueError(f"no {noun} is in service there; remove the column, or add one")
            if column.quantity == GENERATION_MVAR and level not in ("element", "bus"):
                raise ValueError("a meter's MVAr must be those of a unit or a bus; name one")
            if twin := targets.get((column.quantity, level, name)):
                raise ValueError(f"it repeats {twin.heading!r}; keep one")
        except ValueError as error:
            problems.append(f"column {column.heading!r}: {error}")
            continue
        target = Target(column.heading, k, column.quantity, level, name, groups[level, name])
        if column.is_consumption and level in ("area", "total"):
            target = _without_fixed_loads(case, target)
        targets[column.quantity, level, name] = target
    ordered = sorted(targets.values(), key=lambda t: (LEVELS.index(t.level), t.quantity, t.name))
    return ordered, problems


def size_in_case(case: Case, target: Target) -> float:
    """The MW of the target's elements; if they mostly cancel, the sum of their sizes."""
    case = as_scheduled(case)
    elements = case.units if target.quantity == GENERATION else case.loads
    powers = [elements[k].p_mw for k in target.members]
    net, gross = abs(sum(powers)), sum(map(abs, powers))
    return net if net > gross / 2 else gross


def unit_doubt(headings: Sequence[str], value: float, size: float) -> str:
    return (
        f"{name_list(map(repr, headings), 3)}: {value:,.6g} MW is far from the case's {size:,.0f} "
        f"MW. Is the unit {'GW' if value < size else 'kW'}, or the zone another?"
    )


def without_unit(name: str, unit: str = "MW|MVAr") -> str:
    return re.sub(rf"\s*[(\[](?:{unit})[)\]]$", "", name, flags=re.IGNORECASE)


def _groups(case: Case, elements: Sequence[Load | Unit], live: Sequence[Load | Unit]) -> _Groups:
    area = {bus.name: bus.area for bus in case.buses}
    groups: _Groups = defaultdict(list)
    for key in [
        *(("element", element.name) for element in elements),
        *(("bus", name) for name in area),
        *(("area", name) for name in area.values()),
        ("total", "total"),
    ]:
        groups[key] = []
    in_service = {element.name for element in live}
    for k, element in enumerate(elements):
        if element.name in in_service:
            names = (element.name, element.bus, area[element.bus], "total")
            for key in zip(LEVELS, names, strict=True):
                groups[key].append(k)
    # Downloads know a unit by the name that people use.
    labels = Counter(element.label for element in elements)
    for element in elements:
        is_taken = any((level, element.label) in groups for level in LEVELS)
        if element.label and labels[element.label] == 1 and not is_taken:
            groups["element", element.label] = groups["element", element.name]
    return dict(groups)


def _without_fixed_loads(case: Case, target: Target) -> Target:
    members = [k for k in target.members if case.loads[k].scalable]
    fixed = tuple(case.loads[k].name for k in target.members if not case.loads[k].scalable)
    name = f"{target.name} (consumption)" if fixed else target.name  # it means another thing
    return target._replace(name=name, members=members, uncounted=fixed)


def _zone(column: Column, groups: _Groups) -> tuple[str, str]:
    """A zone of several areas is entered as an area of its own."""
    members = sorted(k for area in column.areas for k in groups["area", area])
    if len(column.areas) > 1 and members == groups["total", "total"]:
        return "total", "total"
    groups["area", "+".join(column.areas)] = members
    return "area", "+".join(column.areas)


def _meaning(column: Column, groups: _Groups, noun: str) -> tuple[str, str]:
    """The level and the name. A ValueError gives the cause and the remedy."""
    bare = without_unit(
        column.name, "MVAr" if column.quantity in (LOAD_MVAR, GENERATION_MVAR) else "MW"
    )
    found = _matches(column.name, groups) or _matches(bare, groups)
    if not found:
        hint = suggestion(bare, {name for _, name in groups})
        remedy = "correct the heading"
        if is_zone_code(bare):
            remedy = (
                f"say which areas lie in that zone (--zone {bare}=AREA,AREA), that it is the whole "
                f"grid (--zone {bare}=total), or leave it out (--zone {bare}=)"
            )
        raise ValueError(f"no {noun}, bus or area is named {bare!r}{hint}; {remedy}")
    if any(groups[key] != groups[found[0]] for key in found):
        spellings = " or ".join(f"{column.quantity}:{level}:{name}" for level, name in found)
        raise ValueError(f"the case has more than one {bare!r}; write {spellings}")
    return found[0]


def _matches(text: str, groups: _Groups) -> list[tuple[str, str]]:
    if text.casefold() == "total":
        return [("total", "total")]
    qualifier, _, rest = (part.strip() for part in text.partition(":"))
    keys = [(level, text) for level in LEVELS]
    if rest and qualifier.lower() in LEVELS:
        keys.append((qualifier.lower(), rest))
    if exact := [key for key in keys if key in groups]:
        return exact
    loose = {(level, _loose(name)) for level, name in keys}
    return [(level, name) for level, name in groups if (level, _loose(name)) in loose]


def _loose(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())
