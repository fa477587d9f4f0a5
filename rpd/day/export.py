"""A day's tables as CSV and xlsx, one period in memory at a time."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from itertools import repeat
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rpd.day.day import Day
from rpd.day.folder import TABLE_FILES
from rpd.day.tables import LAYOUTS, Layout, PeriodTables
from rpd.errors import InputError
from rpd.output.sheets import Row, csv_writer, guarded, write_workbook

# Finer than any meter or coin, and half the size of full precision.
_DECIMALS = 6


def export(day: Day, path: str | PathLike[str]) -> None:
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        _write_csv(day, {"setpoints": Path(path)})
    elif suffix == ".xlsx":
        write_workbook(path, _sheets(day))
    else:
        raise InputError(f"{path}: cannot export this kind of file; end the name in .csv or .xlsx")


def write_tables(day: Day, folder: Path) -> None:
    """The CSV files of a run's folder."""
    paths = {name: folder / file for name, file in TABLE_FILES.items()}
    rows = _frame_rows(day.periods.assign(time=day._labels), guarded)
    with csv_writer(paths.pop("periods"), next(rows)) as write:
        write(rows)
    _write_csv(day, paths)


def _write_csv(day: Day, paths: Mapping[str, Path]) -> None:
    """All in one pass over the periods' files."""
    with ExitStack() as stack:
        writers = {
            name: stack.enter_context(csv_writer(path, ("time", *LAYOUTS[name].names)))
            for name, path in paths.items()
        }
        for number, period in day._answered():
            for name, write in writers.items():
                write(_period_rows(LAYOUTS[name], period, day._labels[number], guarded))


def _sheets(day: Day) -> dict[str, Iterator[Row]]:
    totals = [("name", "value"), ("currency", day.settings.currency), *day.totals.items()]
    return {
        "Set points": _long_rows(day, "setpoints"),
        "Periods": _frame_rows(day.periods.assign(time=day._labels), str),
        "Settlement": _long_rows(day, "settlement"),
        "GenCo settlement": _long_rows(day, "genco_settlement"),
        "Units": _frame_rows(day.units.reset_index(), str),
        "GenCos": _frame_rows(day.gencos.reset_index(), str),
        "Totals": iter([*totals, ("failed_periods", day.failed)]),
        "Relaxed limits": _long_rows(day, "relaxed_limits"),
    }


def _long_rows(day: Day, name: str) -> Iterator[Row]:
    yield ("time", *LAYOUTS[name].names)
    for number, period in day._answered():
        yield from _period_rows(LAYOUTS[name], period, day._labels[number], str)


def _period_rows(
    layout: Layout, period: PeriodTables, time: str, as_text: Callable[[str], str]
) -> Iterator[Row]:
    columns = layout.read(period)
    cells = [
        (np.round(columns[name], _DECIMALS) + 0.0).tolist()
        if name in layout.numbers
        else map(as_text, columns[name])
        for name in layout.names
    ]
    return zip(repeat(time), *cells)


def _frame_rows(table: pd.DataFrame, as_text: Callable[[str], str]) -> Iterator[Row]:
    def cell(value: Any) -> Any:
        return as_text(value) if isinstance(value, str) else None if pd.isna(value) else value

    yield list(table.columns)
    for row in table.itertuples(index=False, name=None):
        yield [cell(value) for value in row]
