"""From the zones that a schedule names to the case's areas."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rpd.errors import InputError, name_list, suggestion
from rpd.files.tables.table import cell_text, fold
from rpd.schedule.downloads.layouts import PRICE, is_zone_code
from rpd.schedule.downloads.series import Reading, Series
from rpd.schedule.targets import without_unit

_TOTAL = "total"


class Zones:
    """The user's map from zones to areas. A zone with an area's name needs no entry."""

    def __init__(self, given: Mapping[str, Any] | None, areas: list[str]) -> None:
        if not isinstance(given or {}, Mapping):
            raise InputError(f"zones is {given!r}; give a dict from each zone to its areas")
        self.areas, self._given = areas, dict[str, tuple[str, ...]]()
        self._names = [str(zone) for zone in given or {}]
        self.problems: list[str] = []
        for zone, value in (given or {}).items():
            listed = value if isinstance(value, list | tuple | set) else [value]
            names = {cell_text(name) for name in listed} - {""}
            if set(map(fold, names)) == {_TOTAL}:
                names = {_TOTAL}
            known = set(filter(None, map(self._area, names)))
            self._given[fold(str(zone))] = tuple(sorted(known or names & {_TOTAL}))
            self.problems += [
                f"zones: the case has no area {name!r}{suggestion(name, areas)}; its areas are "
                f"{name_list(areas, 30)}"
                for name in sorted(names)
                if not self._area(name) and names != {_TOTAL}
            ]

    def place(self, reading: Reading) -> None:
        """Gives each series its zone's areas, and drops those of a zone that stands for none."""
        zones = [without_unit(name) for name in reading.zones]
        reading.problems += self.problems + [
            f"zones names {name!r}, but the schedule has no such zone{suggestion(name, zones)}"
            for name in self._names
            if fold(name) not in map(fold, zones)
        ]
        placed = []
        for it in reading.series:
            areas = self._given.get(fold(_zone(it)))
            may_be_bus = it.meaning.is_exact and it.meaning.role != PRICE
            if areas is None and not may_be_bus and (area := self._area(_zone(it))):
                areas = (area,)
            if areas == (_TOTAL,) and _TOTAL not in self.areas:
                placed.append(replace(it, areas=tuple(self.areas)))
            elif areas != ():
                placed.append(replace(it, areas=areas or ()))
        reading.series = placed
        reading.problems += _shared_areas(placed)

    def _area(self, name: str) -> str | None:
        alike = [area for area in self.areas if fold(area) == fold(name)]
        return name if name in self.areas else alike[0] if len(alike) == 1 else None


def price_every_area(
    reading: Reading, areas: list[str], setting: float | Mapping[str, float] | None
) -> dict[str, float]:
    """Decides where each price holds. Returns the user's `setting` for the areas that it fills."""
    prices = [it for it in reading.series if it.meaning.role == PRICE]
    others = [it for it in reading.series if it not in prices]
    placed = [it for it in prices if it.areas]
    general = [it for it in prices if not it.areas and fold(it.meaning.name) in ("", _TOTAL)]
    strangers = [it for it in prices if it not in (*placed, *general)]
    strangers = [it for it in strangers if it.has_values or not general]
    zones = list(dict.fromkeys(it.meaning.name for it in (*placed, *strangers)))
    bare = [area for area in areas if not any(area in it.areas for it in placed)]
    given = setting if isinstance(setting, Mapping) else dict.fromkeys(bare, setting)
    filled = {area: float(price) for area in bare if (price := given.get(area)) is not None}
    is_lone = len(zones) == 1 and not general and not (placed and bare and filled)
    if is_lone and (placed or is_zone_code(zones[0]) or prices[0].is_labelled):
        if bare:
            reading.notes.append(
                f"The price of {zones[0]}, the only zone given, holds in every area."
            )
        general, placed, strangers = prices, [], []
    if strangers and not placed:
        reading.problems.append(_which_price(general, strangers, areas))
    elif strangers:
        unused = name_list(dict.fromkeys(it.meaning.name for it in strangers))
        reading.notes.append(f"The prices of {unused} are left out, as no area lies there.")
    if not placed:
        reading.series = [*(replace(it.with_meaning(name=""), areas=()) for it in general), *others]
    else:
        rest = [replace(it, areas=tuple(bare)) for it in general if bare]
        reading.series = [*placed, *rest, *others]
    if placed and not general and (lacking := [area for area in bare if area not in filled]):
        reading.problems.append(
            f"no price is given for the areas {name_list(map(repr, lacking), 30)}; add them to a "
            f"zone (--zone {zones[0]}=AREA,AREA), give them one price (--energy-price X), or use "
            f"one zone's price everywhere (--use {zones[0]})"
        )
    if placed and not general and bare:
        return filled
    if prices and setting is not None:
        reading.notes.append("The schedule's prices take the place of the setting energy_price.")
    return {}


def _zone(series: Series) -> str:
    return without_unit(series.meaning.name)


def _shared_areas(series: list[Series]) -> list[str]:
    """Zones that stand for the same areas add up, but their prices cannot."""
    problems, owners = [], dict[tuple[str, str], Series]()
    for it in series:
        for area in it.areas:
            first = owners.setdefault((it.meaning.role, area), it)
            is_other = fold(_zone(first)) != fold(_zone(it))
            if is_other and (it.meaning.role == PRICE or first.areas != it.areas):
                problems.append(
                    f"{first.heading!r} and {it.heading!r} both hold for area {area!r}; leave one "
                    f"out, as with --column '{it.heading}=', or map its zone to other areas"
                )
                break
    return problems


def _which_price(general: list[Series], strangers: list[Series], areas: list[str]) -> str:
    zones = list(dict.fromkeys(it.meaning.name for it in strangers))
    if general:
        return (
            f"{general[0].heading!r} and {strangers[0].heading!r} could each be the energy price; "
            f"choose with --use {general[0].heading!r} or --use {zones[0]!r}"
        )
    return (
        f"has prices for {name_list(zones, 30)}, but the case's areas are "
        f"{name_list(map(repr, areas), 30)}; say which areas lie in each zone (--zone "
        f"{zones[0]}={','.join(areas[:2]) or _TOTAL}), or use one price everywhere "
        f"(--use {zones[0]})"
    )
