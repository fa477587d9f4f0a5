"""A schedule, read for one case: its zones become areas, and its names and sizes are checked."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rpd.case import Case
from rpd.errors import name_list
from rpd.files.tables.money import agreed_currency
from rpd.grid.topology import find_topology
from rpd.schedule.downloads.choices import Choices
from rpd.schedule.downloads.layouts import FILE, GENERATION, LOAD, PRICE
from rpd.schedule.downloads.schedule import Schedule, grouped, make_schedule
from rpd.schedule.downloads.series import Reading, Series
from rpd.schedule.targets import Target, match_columns, size_in_case, unit_doubt
from rpd.schedule.zones import Zones, price_every_area
from rpd.settings import Settings

# A wrong prefix is a factor of 1000, and a day may be three times the case or a third of it.
_ABSURD_FACTOR = 300


def fit_schedule(
    case: Case,
    reading: Reading,
    choices: Choices,
    zones: Mapping[str, Any] | None,
    settings: Settings,
) -> Schedule:
    """One error lists what is wrong in the files, and between them and the case."""
    areas = sorted({bus.area for bus in case.buses})
    user_zones = Zones(zones, areas)
    user_zones.place(reading)
    setting = None if settings.assumes_energy_price else settings.energy_price
    filled = price_every_area(reading, _live_areas(case), setting)
    if any(it.meaning.role == FILE for it in reading.series):
        reading.problems += [
            f"column {it.heading!r}: each grid file has its own load and generation; leave it "
            f"out, as with --column '{it.heading}='"
            for it in reading.series
            if it.meaning.role not in (FILE, PRICE)
        ]
    else:
        _check_powers(case, reading)
    with reading.collecting():
        named = reading.currencies[0] if reading.currencies else ""
        currency = agreed_currency(settings.currency, case.offer_currency, named)
    schedule = replace(make_schedule(reading, choices), currency=currency)
    if not (filled and schedule.energy_prices):
        return schedule
    prices = [filled | it if isinstance(it, dict) else it for it in schedule.energy_prices]
    return replace(schedule, energy_prices=prices)


def _live_areas(case: Case) -> list[str]:
    live = find_topology(case).node_of_bus
    return sorted({bus.area for bus in case.buses if bus.name in live})


def _check_powers(case: Case, reading: Reading) -> None:
    groups = grouped([it for it in reading.series if it.meaning.role != PRICE])
    series = list(groups.values())
    targets, problems = match_columns(case, list(groups), [_size(it, np.max) for it in series])
    reading.problems += problems
    for target in targets:
        # Downloads write 0 for a load that has not been reported.
        is_wide = target.quantity == LOAD and target.level in ("area", "total")
        for it in series[target.column] if is_wide and size_in_case(case, target) else ():
            it.values[it.values == 0] = np.nan
    if uncounted := [name for target in targets for name in target.uncounted]:
        reading.notes.append(
            "The schedule's load is taken as consumption. The loads that are not scalable, such as "
            f"HVDC ends, come on top of it: {name_list(uncounted)}."
        )
    for quantity in (LOAD, GENERATION):
        wide = [it for it in targets if it.quantity == quantity and it.level in ("area", "total")]
        wide = [it for it in wide if it.level == "total"] or wide
        if not any(series[it.column][0].meaning.unit for it in wide):
            typical = sum(_size(series[it.column], np.median) for it in wide)
            reading.problems += _wrong_unit(case, wide, typical)


def _size(group: Sequence[Series], measure: Callable[[Any], Any]) -> float:
    """Of the sum of the series, roughly."""
    terms = defaultdict[tuple[str, str], list[float]](list)
    for it in group:
        terms[it.meaning.name, it.meaning.part] += abs(it.values[np.isfinite(it.values)]).tolist()
    return sum(float(measure(sizes)) for sizes in terms.values() if sizes)


def _wrong_unit(case: Case, targets: Sequence[Target], typical: float) -> Iterator[str]:
    """A small area's plants may all but stop. A load, or half the grid's generation, does not."""
    size = sum(size_in_case(case, target) for target in targets)
    if not (size and typical) or 1 / _ABSURD_FACTOR < typical / size < _ABSURD_FACTOR:
        return
    first = targets[0]
    if first.quantity == GENERATION and size < sum(unit.p_mw for unit in case.units) / 2:
        return
    meant = f"{first.heading} ({'GW' if typical < size else 'kW'})"
    yield (
        f"{unit_doubt([it.heading for it in targets], typical, size)} Write the unit in the "
        f"heading, as in {meant!r}, or (MW) if the values are right"
    )
