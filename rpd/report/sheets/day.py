"""A day's tables as CSV and xlsx, one period in memory at a time."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from itertools import repeat
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rpd.errors import InputError
from rpd.files.atomic import DERIVED, NAMED, Batch
from rpd.report.sheets.writers import Row, csv_writer, write_workbook
from rpd.results.day import Day
from rpd.results.disk.csv_frames import guarded
from rpd.results.disk.day_folder import TABLE_FILES
from rpd.results.period import LAYOUTS, Period

# Finer than any meter or coin, and half the size of full precision.
_DECIMALS = 6


def export(day: Day, path: str | PathLike[str]) -> None:
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        with Batch(NAMED) as batch:
            _write_csv(batch, day, {"setpoints": Path(path)})
    elif suffix == ".xlsx":
        write_workbook(path, _sheets(day))
    else:
        raise InputError(f"{path}: cannot export this kind of file; end the name in .csv or .xlsx")


def write_tables(day: Day, folder: Path) -> None:
    """The CSV files of a run's folder."""
    paths = {name: folder / file for name, file in TABLE_FILES.items()}
    paths |= {f"study-{name}": folder / f"study-{name}.csv" for name in day.sums.studies}
    rows = _frame_rows(day.periods.assign(time=day.labels), guarded)
    with Batch("day", folder, outdates=DERIVED) as batch:
        with csv_writer(batch, paths.pop("periods"), next(rows)) as write:
            write(rows)
        _write_csv(batch, day, paths)


def _write_csv(batch: Batch, day: Day, paths: Mapping[str, Path]) -> None:
    """All in one pass over the periods' files."""
    with ExitStack() as stack:
        writers = {
            name: stack.enter_context(csv_writer(batch, path, _header(day, name, guarded)))
            for name, path in paths.items()
        }
        for period in day.answered():
            for name, write in writers.items():
                write(_period_rows(day, name, period, guarded))


def _sheets(day: Day) -> dict[str, Iterator[Row]]:
    totals = [("name", "value"), ("currency", day.settings.currency), *day.totals.items()]
    return {
        "Set points": _long_rows(day, "setpoints"),
        "Periods": _frame_rows(day.periods.assign(time=day.labels), str),
        "Settlement": _long_rows(day, "settlement"),
        "GenCo settlement": _long_rows(day, "genco_settlement"),
        "Units": _frame_rows(day.units.reset_index(), str),
        "GenCos": _frame_rows(day.gencos.reset_index(), str),
        "Totals": iter([*totals, ("failed_periods", day.failed)]),
        "Instructions": _long_rows(day, "instructions"),
        "Relaxed limits": _long_rows(day, "relaxed_limits"),
        **{f"Study {name}": _long_rows(day, f"study-{name}") for name in day.sums.studies},
    }


def _long_rows(day: Day, name: str) -> Iterator[Row]:
    yield _header(day, name, str)
    for period in day.answered():
        yield from _period_rows(day, name, period, str)


def _columns(day: Day, name: str) -> Iterable[str]:
    if name in LAYOUTS:
        return LAYOUTS[name].names
    return day.sums.study_columns[name.removeprefix("study-")]


def _header(day: Day, name: str, as_text: Callable[[str], str]) -> Row:
    return ["time", *map(as_text, _columns(day, name))]


def _period_rows(
    day: Day, name: str, period: Period, as_text: Callable[[str], str]
) -> Iterable[Row]:
    time = day.labels[period.number]
    if layout := LAYOUTS.get(name):
        columns = period.table(name)
        cells = [
            _rounded(columns[key]) if key in layout.numbers else map(as_text, columns[key])
            for key in layout.names
        ]
        return zip(repeat(time), *cells)
    if name.removeprefix("study-") not in period.summary["studies"]:
        return ()
    # A period may lack columns that others have.
    columns, header = period.table(name), _columns(day, name)
    rows = (dict(zip(columns, it, strict=True)) for it in zip(*columns.values(), strict=True))
    return ([time, *(_cell(row.get(key), as_text) for key in header)] for row in rows)


def _rounded(values: Any) -> list[float | None]:
    rounded = np.round(values, _DECIMALS) + 0.0
    return np.where(np.isnan(rounded), np.array(None), rounded).tolist()


def _frame_rows(table: pd.DataFrame, as_text: Callable[[str], str]) -> Iterator[Row]:
    yield list(map(as_text, table.columns))
    for row in table.itertuples(index=False, name=None):
        yield [_cell(value, as_text) for value in row]


def _cell(value: Any, as_text: Callable[[str], str]) -> Any:
    return as_text(value) if isinstance(value, str) else None if pd.isna(value) else value
