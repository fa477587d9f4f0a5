"""A day's tables as CSV and xlsx, one period in memory at a time."""

from collections.abc import Callable, Iterator, Mapping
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
from rpd.results.disk.csv_frames import guarded
from rpd.results.disk.day_folder import TABLE_FILES
from rpd.results.disk.day_tables import LAYOUTS, Layout, PeriodTables
from rpd.results.disk.stored_day import StoredDay

# Finer than any meter or coin, and half the size of full precision.
_DECIMALS = 6


def export(day: StoredDay, path: str | PathLike[str]) -> None:
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        with Batch(NAMED) as batch:
            _write_csv(batch, day, {"setpoints": Path(path)})
    elif suffix == ".xlsx":
        write_workbook(path, _sheets(day))
    else:
        raise InputError(f"{path}: cannot export this kind of file; end the name in .csv or .xlsx")


def write_tables(day: StoredDay, folder: Path) -> None:
    """The CSV files of a run's folder."""
    paths = {name: folder / file for name, file in TABLE_FILES.items()}
    rows = _frame_rows(day.periods.assign(time=day.labels), guarded)
    with Batch("day", folder, outdates=DERIVED) as batch:
        with csv_writer(batch, paths.pop("periods"), next(rows)) as write:
            write(rows)
        _write_csv(batch, day, paths)
        for name in _study_names(day):
            rows = _study_rows(day, name, guarded)
            with csv_writer(batch, folder / f"study-{name}.csv", next(rows)) as write:
                write(rows)


def _write_csv(batch: Batch, day: StoredDay, paths: Mapping[str, Path]) -> None:
    """All in one pass over the periods' files."""
    with ExitStack() as stack:
        writers = {
            name: stack.enter_context(csv_writer(batch, path, ("time", *LAYOUTS[name].names)))
            for name, path in paths.items()
        }
        for number, period in day.answered():
            for name, write in writers.items():
                write(_period_rows(LAYOUTS[name], period, day.labels[number], guarded))


def _sheets(day: StoredDay) -> dict[str, Iterator[Row]]:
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
        **{f"Study {name}": _study_rows(day, name, str) for name in _study_names(day)},
    }


def _long_rows(day: StoredDay, name: str) -> Iterator[Row]:
    yield ("time", *LAYOUTS[name].names)
    for number, period in day.answered():
        yield from _period_rows(LAYOUTS[name], period, day.labels[number], str)


def _period_rows(
    layout: Layout, period: PeriodTables, time: str, as_text: Callable[[str], str]
) -> Iterator[Row]:
    columns = layout.read(period)
    cells = [
        _rounded(columns[name]) if name in layout.numbers else map(as_text, columns[name])
        for name in layout.names
    ]
    return zip(repeat(time), *cells)


def _rounded(values: Any) -> list[float | None]:
    rounded = np.round(values, _DECIMALS) + 0.0
    return np.where(np.isnan(rounded), np.array(None), rounded).tolist()


def _study_names(day: StoredDay) -> list[str]:
    return list(dict.fromkeys(name for summary in day.summaries() for name in summary["studies"]))


def _study_rows(day: StoredDay, name: str, as_text: Callable[[str], str]) -> Iterator[Row]:
    """An option's tables, one below the other. A period may lack columns that others have."""
    header = list(dict.fromkeys(key for _, period in day.answered() for key in period.study(name)))
    yield ["time", *map(as_text, header)]
    for number, period in day.answered():
        columns = period.study(name)
        for values in zip(*columns.values(), strict=True):
            row = dict(zip(columns, values, strict=True))
            yield [day.labels[number], *(_cell(row.get(key), as_text) for key in header)]


def _frame_rows(table: pd.DataFrame, as_text: Callable[[str], str]) -> Iterator[Row]:
    yield list(map(as_text, table.columns))
    for row in table.itertuples(index=False, name=None):
        yield [_cell(value, as_text) for value in row]


def _cell(value: Any, as_text: Callable[[str], str]) -> Any:
    return as_text(value) if isinstance(value, str) else None if pd.isna(value) else value
