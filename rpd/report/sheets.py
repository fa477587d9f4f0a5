"""Tables for spreadsheets: each GenCo's instructions, and a day's tables as CSV and xlsx.

They are written row by row, with one period in memory at a time. Text never becomes a formula.
"""

import csv
import hashlib
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rpd.case import Case
from rpd.errors import InputError
from rpd.files.atomic import DERIVED, NAMED, Batch, PathName, naming
from rpd.results.day import Day
from rpd.results.disk.csv_frames import guarded
from rpd.results.disk.day_folder import TABLE_FILES
from rpd.results.instructions import NUMBERS, REACTIVE_POWER, TEXTS, Columns, follows_unpaid, joined
from rpd.results.period import FAILED, LAYOUTS, Period

# Gives each period's instructions as plain columns. A day's have `time` and `remark` too.
Periods = Callable[[], Iterable[Mapping[str, Any]]]

_COLUMNS = ("time", "element", *TEXTS, *NUMBERS, "remark")
_UNPAID = "No pay. Follow the new target all the same."
_KEEP = "No new instruction for this period. Keep the last target."
_ABSENT = "Not in service in this period."
_IDENTITY = ("element", "label", "kind", "owner")
_DEVICES = "TSO devices"
# Systems limit how many files may be open, so many GenCos take several passes.
_MOST_OPEN = 200
# Disks limit a name to 255 bytes, and Windows a whole path to 260 letters.
_MOST_LETTERS, _MOST_BYTES = 80, 240
_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)
# Finer than any meter or coin, and half the size of full precision.
_DECIMALS = 6
EXCEL_ROWS = 1_048_576
Row = Sequence[Any]


def write_sheets(folder: PathName, periods: Periods) -> list[Path]:
    """A GenCo's sheet shows nothing of the others, and has no column that is empty."""
    used: dict[str, set[str]] = defaultdict(set)
    titles: dict[str, str] = {}
    for owner, row in _instruction_rows(periods):
        used[owner].update(name for name, cell in row.items() if cell != "")
        titles.setdefault(owner, _title(owner, row["element"].removeprefix("'"), row["label"]))
    paths = _paths(Path(folder), titles)
    owners = list(paths)
    with Batch("sheets", folder) as batch:
        for first in range(0, len(owners), _MOST_OPEN):
            with ExitStack() as stack:
                sheets = {}
                for owner in owners[first : first + _MOST_OPEN]:
                    names = [name for name in _COLUMNS if name in used[owner]]
                    sheets[owner] = (
                        names,
                        stack.enter_context(_csv_writer(batch, paths[owner], names)),
                    )
                for owner, row in _instruction_rows(periods):
                    if owner in sheets:
                        names, write = sheets[owner]
                        write([[row[name] for name in names]])
    return list(paths.values())


def write_day_sheets(folder: PathName, day: Day, previous: Period | None) -> list[Path]:
    """Each element has a row for every period, also where it is out or the period has failed."""
    known: dict[tuple[str, str], dict[str, str]] = {}
    for period in day.answered():
        told = period.table("instructions")
        for row in zip(*(told[name] for name in _IDENTITY), strict=True):
            known.setdefault((row[0], row[2]), dict(zip(_IDENTITY, row, strict=True)))

    def periods() -> Iterator[Columns]:
        last, answered = previous, day.answered()
        for label, status in zip(day.labels, day.periods["status"], strict=True):
            last = last if status == FAILED else next(answered)
            told = dict(last.table("instructions")) if last else joined([{"element": []}])
            remarks = np.where(follows_unpaid(told), _UNPAID, "").tolist()
            if status == FAILED:
                told, remarks = _kept(told), [_KEEP] * len(remarks)
            there = set(zip(told["element"], told["kind"], strict=True))
            out = [it for key, it in known.items() if key not in there]
            rows = joined([told, {name: [it[name] for it in out] for name in _IDENTITY}])
            remarks += [_ABSENT if last else _KEEP] * len(out)
            yield rows | {"time": [label] * len(remarks), "remark": remarks}

    return write_sheets(folder, periods)


def _kept(told: Columns) -> dict[str, Any]:
    """Only what was ordered stands: not what it was to replace, nor the Q that a target gave."""
    q_mvar = np.where(np.asarray(told["mode"]) == REACTIVE_POWER, told["q_mvar"], np.nan)
    ordered = (name for name in told if "0" not in name and name != "payment")
    return {name: told[name] for name in ordered} | {"q_mvar": q_mvar}


def sheet_files(folder: Path, case: Case) -> list[Path]:
    """The sheets that a run on the case may give."""
    titles = {"": _DEVICES}
    for unit in case.units:
        if unit.in_service and (unit.owner or unit.is_plant):
            owner = unit.owner or unit.name
            titles.setdefault(owner, _title(owner, unit.name, guarded(unit.label)))
    return list(_paths(folder, titles).values())


def _instruction_rows(periods: Periods) -> Iterator[tuple[str, dict[str, Any]]]:
    for columns in periods():
        cells: dict[str, list[Any]] = {
            "remark": np.where(follows_unpaid(columns), _UNPAID, "").tolist()
        }
        for name in columns.keys() & set(NUMBERS):
            rounded = np.asarray(columns[name]).round(5 if name.endswith("_pu") else 2) + 0.0
            cells[name] = ["" if np.isnan(it) else it for it in rounded.tolist()]
        for name in columns.keys() - set(NUMBERS):
            cells[name] = list(map(guarded, columns[name]))
        for k, owner in enumerate(columns["owner"]):
            yield owner, {name: values[k] for name, values in cells.items()}


def _title(owner: str, element: str, label: str) -> str:
    """A unit with no owner stands for itself, by the name that people use."""
    return (owner == element and label) or owner or _DEVICES


def _paths(folder: Path, titles: Mapping[str, str]) -> dict[str, Path]:
    """Each owner's file. Those that a disk would mix up are told apart by a code of the owner."""
    stems = {owner: _legal(title) for owner, title in titles.items()}
    counts = Counter(stem.casefold() for stem in stems.values())
    for owner, stem in stems.items():
        if owner and (counts[stem.casefold()] > 1 or stem.casefold() == _DEVICES.casefold()):
            stems[owner] += f" ({hashlib.sha256(owner.encode()).hexdigest()[:8]})"
    return {owner: folder / f"{stem}.csv" for owner, stem in stems.items()}


def _legal(title: str) -> str:
    stem = re.sub(r"[^\w -]", "_", title)[:_MOST_LETTERS]
    stem = stem.encode()[:_MOST_BYTES].decode(errors="ignore").strip() or "_"
    return stem + "_" * bool(_RESERVED_ON_WINDOWS.fullmatch(stem))


def export(day: Day, path: PathName) -> None:
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        with Batch(NAMED) as batch:
            _write_csv(batch, day, {"setpoints": Path(path)})
    elif suffix == ".xlsx":
        _write_workbook(path, _workbook_tables(day))
    else:
        raise InputError(f"{path}: cannot export this kind of file; end the name in .csv or .xlsx")


def write_tables(day: Day, folder: Path) -> None:
    """The CSV files of a run's folder."""
    paths = {name: folder / file for name, file in TABLE_FILES.items()}
    paths |= {f"study-{name}": folder / f"study-{name}.csv" for name in day.sums.studies}
    rows = _frame_rows(day.periods.assign(time=day.labels), guarded)
    with Batch("day", folder, outdates=DERIVED) as batch:
        with _csv_writer(batch, paths.pop("periods"), next(rows)) as write:
            write(rows)
        _write_csv(batch, day, paths)


def _write_csv(batch: Batch, day: Day, paths: Mapping[str, Path]) -> None:
    """All in one pass over the periods' files."""
    with ExitStack() as stack:
        writers = {
            name: stack.enter_context(_csv_writer(batch, path, _header(day, name, guarded)))
            for name, path in paths.items()
        }
        for period in day.answered():
            for name, write in writers.items():
                write(_period_rows(day, name, period, guarded))


def _workbook_tables(day: Day) -> dict[str, Iterator[Row]]:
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


@contextmanager
def _csv_writer(
    batch: Batch, path: PathName, header: Row
) -> Iterator[Callable[[Iterable[Row]], None]]:
    """Yields a function that adds rows, whose text the caller has `guarded`."""
    # Without a byte-order mark Excel misreads letters such as Å.
    with batch.open(path, "x", encoding="utf-8", newline="") as file:
        file.write("\ufeff")
        writer = csv.writer(file)
        writer.writerow(header)

        def write(rows: Iterable[Row]) -> None:
            with naming(path):  # here, or another open table would take the error for its own
                writer.writerows(rows)

        yield write


def _write_workbook(path: PathName, sheets: Mapping[str, Iterable[Row]]) -> None:
    """Each table starts with its header. One past Excel's limit goes on in 'TITLE 2' and so on."""
    from openpyxl import Workbook

    with Batch(NAMED) as batch, batch.open(path, "xb") as file:
        book = Workbook(write_only=True)
        for title, table in sheets.items():
            rows = iter(table)
            header = next(rows)
            sheet = _new_sheet(book, title, header)
            for count, row in enumerate(rows):
                full_sheets, position = divmod(count, EXCEL_ROWS - 1)
                if full_sheets and not position:
                    sheet = _new_sheet(book, f"{title} {full_sheets + 1}", header)
                sheet.append([_excel_cell(sheet, value) for value in row])
        book.save(file)


def _new_sheet(book: Any, title: str, header: Row) -> Any:
    from openpyxl.utils import get_column_letter

    sheet = book.create_sheet(title)
    sheet.freeze_panes = "A2"
    for k, heading in enumerate(header, 1):
        width = 23 if k == 1 else max(len(heading) + 2, 12)
        sheet.column_dimensions[get_column_letter(k)].width = width
    sheet.append([_text(sheet, heading) for heading in header])
    return sheet


def _excel_cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, float) and math.isinf(value):  # xlsx would leave the cell empty
        return str(value)
    return _text(sheet, value) if isinstance(value, str) else value


def _text(sheet: Any, text: str) -> Any:
    if text.isprintable() and not text.startswith(("=", "#")):
        return text
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", text))
    cell.data_type, cell.quotePrefix = "s", True
    return cell
