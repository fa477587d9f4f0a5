"""The rows of a CSV file, a workbook or a DataFrame, before any is known to be the header."""

import csv
import io
import os
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

from rpd.errors import InputError
from rpd.files.text import decode, read_bytes

MAX_ROWS, MAX_COLUMNS = 1_000_000, 50_000
_MOST_TITLE_ROWS = 50
_SEPARATORS = (",", ";", "\t", "|")
# How much a row looks like the header: 0 if it cannot be. The first of the best is taken.
Rank = Callable[[Sequence[Any]], int]


class Row(NamedTuple):
    """One cell a column: None if empty, else trimmed text or a spreadsheet's own value."""

    line: int
    cells: Sequence[Any]


class Sheet(NamedTuple):
    """`title` is the text above the header, and `rows` come below it."""

    where: str
    title: str
    header: Row
    rows: Iterable[Row]
    separator: str | None
    notes: list[str]


def read_sheet(source: Any, key: str, rank: Rank, encoding: str | None) -> Sheet:
    """Read a path or a DataFrame, whose index may stand in for the column `key`."""
    separator, notes = None, list[str]()
    if hasattr(source, "itertuples") or hasattr(source, "to_frame"):
        where, rows = "the DataFrame", _frame_rows(source, rank, key)
    elif not isinstance(source, str | os.PathLike):
        raise InputError(
            f"cannot read a table from a {type(source).__name__}; give a path or a DataFrame"
        )
    else:
        where, data = os.fspath(source), read_bytes(source)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{where}: an old or encrypted Excel file; save it as xlsx or CSV")
        if data.startswith(b"PK\x03\x04"):
            rows = iter(_workbook_rows(data, where, rank))
        else:
            text, notes = decode(data, where, encoding)
            if text.lstrip().lower().startswith(("<html", "<!doctype", "<?xml", "<table")):
                raise InputError(f"{where}: holds HTML or XML, not a table; save it as xlsx or CSV")
            has_header, separator = _separator(text, rank)
            if not has_header and (inner := _separator(_unwrapped(text), rank))[0]:
                text, separator = _unwrapped(text), inner[1]
            rows = _csv_rows(text, separator, where)
    top = []
    for row in islice(rows, _MOST_TITLE_ROWS):
        _check_width(len(row.cells), where)
        top.append(row)
    ranks = [rank(row.cells) for row in top]
    if not any(ranks):
        raise InputError(f"{where}: no column is headed {key!r}; add that heading")
    k = ranks.index(max(ranks))
    title = " ".join(str(cell) for row in top[:k] for cell in row.cells if cell is not None)
    return Sheet(where, title, top[k], chain(top[k + 1 :], rows), separator, notes)


def _check_width(columns: int, where: str) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"{where}: past the limit of {MAX_COLUMNS:,} columns; split the table")


def _top_lines(text: str) -> list[str]:
    return [line[:100_000] for line in text.split("\n", _MOST_TITLE_ROWS)[:_MOST_TITLE_ROWS]]


def _separator(text: str, rank: Rank) -> tuple[int, str]:
    """The header's rank, and the separator that splits it into the most cells."""
    best = (0, ",")
    for line in _top_lines(text):
        splits = {
            mark: next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])
            for mark in _SEPARATORS
        }
        scores = {mark: (rank(cells), len(cells)) for mark, cells in splits.items()}
        mark = max(scores, key=scores.__getitem__)
        if scores[mark][0] > best[0]:
            best = (scores[mark][0], mark)
    return best


def _unwrapped(text: str) -> str:
    """A spreadsheet that expects another separator saves each whole line as one quoted cell."""
    return "\n".join(
        line[1:-1].replace('""', '"') if line[:1] == line[-1:] == '"' else line
        for line in text.split("\n")
    )


def _csv_rows(text: str, separator: str, where: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(cell.count(separator) > 1 for cell in cells):
                raise csv.Error("a quote runs on into the next line")
            if cells and not cells[0].startswith("# "):
                yield Row(line, [cell.strip() or None for cell in cells])
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{where}: line {line}: {error}; close or remove the quote") from None


def _workbook_rows(data: bytes, where: str, rank: Rank) -> list[Row]:
    from rpd.files.tables.workbook import read_sheets

    book = read_sheets(data, where, MAX_ROWS + _MOST_TITLE_ROWS)
    sheets = {
        title: [Row(line, _clean(cells)) for line, cells in enumerate(sheet.rows, 1)]
        for title, sheet in book.items()
    }
    ranks = {
        title: max((rank(row.cells) for row in rows[:_MOST_TITLE_ROWS]), default=0)
        for title, rows in sheets.items()
    }
    tables = [title for title in sheets if ranks[title] == max(ranks.values()) > 0]
    if len(tables) > 1:
        raise InputError(f"{where}: sheets {', '.join(tables)} each hold such a table; keep one")
    for title in tables or sheets:
        if cell := book[title].uncalculated:
            raise InputError(
                f"{where}: the formula in cell {cell} has no stored result; open the file in a "
                "spreadsheet program, recalculate it and save it"
            )
    return sheets[tables[0]] if tables else []


def _frame_rows(frame: Any, rank: Rank, key: str) -> Iterator[Row]:
    frame = frame if hasattr(frame, "itertuples") else frame.to_frame()
    _check_width(len(frame.columns), "the DataFrame")
    if frame.index.nlevels > 1 and all(name not in (None, *frame) for name in frame.index.names):
        frame = frame.reset_index()
    headings = [" ".join(map(str, it)) if isinstance(it, tuple) else str(it) for it in frame]
    # Without a key column the index is the key, unless it only counts the rows.
    is_named = rank([frame.index.name])
    keyed = bool(
        rank(headings) < rank([key, *headings]) and (is_named or frame.index.dtype.kind not in "iu")
    )
    yield Row(0, _clean([frame.index.name if is_named else key] * keyed + headings))
    values = frame.astype(object).where(frame.notna(), None)
    for line, cells in enumerate(values.itertuples(index=keyed, name=None), 1):
        yield Row(line, _clean(cells))


def _clean(cells: Iterable[Any]) -> list[Any]:
    plain = (cell.item() if hasattr(cell, "item") else cell for cell in cells)
    return [
        (unicodedata.normalize("NFC", cell).strip() or None) if isinstance(cell, str) else cell
        for cell in plain
    ]
