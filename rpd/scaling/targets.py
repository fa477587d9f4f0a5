"""Which loads or units each column of a schedule speaks of."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from rpd.case import Case, Load, Unit
from rpd.errors import InputError, suggestion
from rpd.files.schedules.schedule import GENERATION, LOAD_MVAR, Column, Schedule
from rpd.grid.topology import find_topology

LEVELS = ("element", "bus", "area", "total")  # the most specific first
_Groups = dict[tuple[str, str], list[int]]


class Target(NamedTuple):
    """`members` are the positions of the live elements in the case's loads or units."""

    heading: str
    column: int
    quantity: str
    level: str
    name: str
    members: list[int]


def find_targets(case: Case, schedule: Schedule) -> list[Target]:
    """A target for each column, the most specific first."""
    topology = find_topology(case)
    loads = _groups(case, case.loads, topology.live(case.loads))
    units = _groups(case, case.units, topology.live(case.units))
    targets, problems = dict[tuple[str, str, str], Target](), list[str]()
    for k, column in enumerate(schedule.columns):
        groups, noun = (units, "unit") if column.quantity == GENERATION else (loads, "load")
        try:
            level, name = _meaning(column, groups, noun)
            if not groups[level, name] and schedule.values[:, k].any():
                raise ValueError(f"no {noun} is in service there; remove the column, or add one")
            if twin := targets.get((column.quantity, level, name)):
                raise ValueError(f"it repeats {twin.heading!r}; keep one")
        except ValueError as error:
            problems.append(f"column {column.heading!r}: {error}")
            continue
        target = Target(column.heading, k, column.quantity, level, name, groups[level, name])
        targets[column.quantity, level, name] = target
    if problems:
        raise InputError.listing(schedule.where, problems)
    return sorted(targets.values(), key=lambda t: (LEVELS.index(t.level), t.quantity, t.name))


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
    return dict(groups)


def _meaning(column: Column, groups: _Groups, noun: str) -> tuple[str, str]:
    """The level and the name. A ValueError gives the cause and the remedy."""
    unit = "MVAr" if column.quantity == LOAD_MVAR else "MW"
    bare = re.sub(rf"\s*[(\[]{unit}[)\]]$", "", column.name, flags=re.IGNORECASE)
    found = _matches(column.name, groups) or _matches(bare, groups)
    if not found:
        hint = suggestion(bare, {name for _, name in groups})
        raise ValueError(f"no {noun}, bus or area is named {bare!r}{hint}; correct the heading")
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
