"""What the options found over many periods, for the report of a day."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from rpd.report.numbers import decimals_for, fixed, price_text
from rpd.report.page.day import said
from rpd.report.page.table import Column, Table, describe, is_price, tabulate
from rpd.report.timeline import Timeline
from rpd.results.disk.stored_day import StoredDay

# Each of a study's figures, by the number of the period that gave it.
_Figures = dict[str, dict[int, float]]
_HEADINGS = ("Figure", "Unit", "Lowest", "Mean", "Highest", "Lowest at", "Highest at")


class StudyTables(NamedTuple):
    ranges: Table
    summaries: Table


def study_tables(day: StoredDay, timeline: Timeline) -> dict[str, StudyTables]:
    figures = _gather(day)
    return {
        name: StudyTables(
            _ranges(figures[name], day, timeline), tabulate(said(rows, "summary", timeline), "")
        )
        for name, rows in day.studies.groupby("study", sort=False)
    }


def _gather(day: StoredDay) -> dict[str, _Figures]:
    """A list counts by its length. What is no finite number is left to the study's sentences."""
    found: dict[str, _Figures] = defaultdict(lambda: defaultdict(dict))
    for number, summary in enumerate(day.summaries()):
        for study, content in summary["studies"].items():
            for name, given in content["numbers"].items():
                value = len(given) if isinstance(given, list) else given
                if type(value) in (int, float) and math.isfinite(value):
                    found[study][name][number] = value
    return found


def _ranges(figures: _Figures, day: StoredDay, timeline: Timeline) -> Table:
    """A row for each figure. The mean is weighted by the periods' lengths."""
    hours, rows = day.periods["hours"].to_numpy(), []
    for name, by_period in figures.items():
        heading, unit, decimals = describe(name, day.settings.currency, per_hour=True)
        numbers, values = list(by_period), np.array(list(by_period.values()))
        mean = np.average(values, weights=hours[numbers])
        is_count = values.dtype.kind == "i"
        if decimals is None:
            decimals = 1 if is_count else min(decimals_for(np.abs(values).max()), 6)
        low, middle, high = (
            price_text(x) if is_price(unit) else fixed(x, 0 if is_whole else decimals)
            for x, is_whole in ((values.min(), is_count), (mean, False), (values.max(), is_count))
        )
        ends = (values.argmin(), values.argmax())
        when = [timeline.names[numbers[k]] if low != high else "" for k in ends]
        rows.append((heading, unit, low, middle, high, *when))
    columns = [
        Column(heading, "", list(cells), is_number=heading in ("Lowest", "Mean", "Highest"))
        for heading, cells in zip(_HEADINGS, zip(*rows, strict=True), strict=False)
    ]
    return Table(columns, len(rows))
