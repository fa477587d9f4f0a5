"""Tables as people save them: CSV in any dialect, xlsx, or a DataFrame.

Reading only finds the header and the rows. The caller asks for each cell as text or as a number,
and words its own message around `Table.place`.
"""

import csv
import io
import math
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

from rpd.errors import InputError
from rpd.files.tables.numbers import NumberStyle, number_style, parse_number
from rpd.files.text import decode, read_bytes

MAX_ROWS = 1_000_000
_MOST_TITLE_ROWS = 50
_SEPARATORS = (",", ";", "\t", "|")


class Row(NamedTuple):
    """One cell a column: None if empty, else trimmed text or a spreadsheet's own value."""

    line: int
    cells: Sequence[Any]


@dataclass(frozen=True)
class Table:
    """`columns` are the headings as written; compare them through `fold`."""

    where: str
    columns: Sequence[str]
    rows: Sequence[Row]
    separator: str | None = None
    notes: Sequence[str] = ()

    def place(self, row: Row, column: int | None = None) -> str:
        """'line 7, column 'x_d'', to start a problem with."""
        line = f"{'line' if self.separator else 'row'} {row.line}"
        return line if column is None else f"{line}, column {self.columns[column]!r}"

    def number(self, cell: Any) -> float | None:
        """A finite number, or None for an empty cell. A ValueError gives cause and remedy."""
        if cell is None:
            return None
        if isinstance(cell, str):
            return parse_number(cell, self._style)
        if isinstance(cell, bool) or not isinstance(cell, int | float) or not math.isfinite(cell):
            raise ValueError(f"{cell} is not a finite number; correct it")
        return float(cell)

    @cached_property
    def _style(self) -> NumberStyle:
        texts = (cell for row in self.rows for cell in row.cells if isinstance(cell, str))
        return number_style(texts, self.separator)


def fold(heading: str) -> str:
    """A heading without its letter case, spaces and punctuation: 'E_q,max' gives 'eqmax'."""
    return re.sub(r"[\W_]+", "", heading.casefold())


def cell_text(cell: Any) -> str:
    """A cell as a name. A spreadsheet stores the name 3020 as the number 3020.0."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


def read_table(source: Any, key_headings: Sequence[str], *, encoding: str | None = None) -> Table:
    """Read a path or a DataFrame. The header is the first row that holds one of `key_headings`."""
    keys = {fold(heading) for heading in key_headings}

    def is_header(cells: Sequence[Any]) -> bool:
        return any(isinstance(cell, str) and fold(cell) in keys for cell in cells)

    separator, notes = None, list[str]()
    if hasattr(source, "itertuples"):
        where, rows = "the DataFrame", _frame_rows(source, is_header, key_headings[0])
    elif not isinstance(source, str | os.PathLike):
        raise InputError(
            f"cannot read a table from a {type(source).__name__}; give a path or a DataFrame"
        )
    else:
        where, data = os.fspath(source), read_bytes(source)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{where}: an old or encrypted Excel file; save it as xlsx or CSV")
        if data.startswith(b"PK\x03\x04"):
            rows = iter(_sheet_rows(data, where, is_header))
        else:
            text, notes = decode(data, where, encoding)
            separator = _separator(text, is_header)
            rows = _csv_rows(text, separator, where)
    header = next((row for row in islice(rows, _MOST_TITLE_ROWS) if is_header(row.cells)), None)
    if header is None:
        raise InputError(f"{where}: no column is headed {key_headings[0]!r}; add that heading")
    columns, body = _body(header, rows, where, separator)
    return Table(where, columns, body, separator, notes)


def _body(
    header: Row, rows: Iterator[Row], where: str, separator: str | None
) -> tuple[list[str], list[Row]]:
    headings = [cell_text(cell) for cell in header.cells]
    kept = [index for index, heading in enumerate(headings) if heading]
    problems = [
        f"{count} columns are headed {heading!r}; keep one"
        for heading, count in Counter(h.casefold() for h in headings if h).items()
        if count > 1
    ]
    noun, body = "line" if separator else "row", list[Row]()
    for line, cells in rows:
        filled = len(cells) - cells.count(None)
        if not filled or cells == header.cells:
            continue
        if len(body) == MAX_ROWS:
            raise InputError(f"{where}: past the limit of {MAX_ROWS:,} rows; split the table")
        if separator and len(cells) <= kept[-1]:
            problems.append(
                f"line {line} has {len(cells)} of {kept[-1] + 1} cells; complete it, with a "
                f"{separator!r} for each empty cell"
            )
            continue
        chosen = [cells[index] if index < len(cells) else None for index in kept]
        if len(chosen) - chosen.count(None) < filled:
            hint = ", or quote numbers with a decimal comma" if separator == "," else ""
            problems.append(f"{noun} {line} has a value under no heading; add the heading{hint}")
        body.append(Row(line, chosen))
    if problems:
        raise InputError.listing(where, problems)
    return [headings[index] for index in kept], body


def _separator(text: str, is_header: Callable[[Sequence[Any]], bool]) -> str:
    """The one that splits the header into the most cells."""
    for line in text.split("\n", _MOST_TITLE_ROWS)[:_MOST_TITLE_ROWS]:
        splits = {
            mark: next(csv.reader([line[:100_000]], delimiter=mark, skipinitialspace=True), [])
            for mark in _SEPARATORS
        }
        widths = {mark: len(cells) for mark, cells in splits.items() if is_header(cells)}
        if widths:
            return max(widths, key=widths.__getitem__)
    return ","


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


def _sheet_rows(data: bytes, where: str, is_header: Callable[[Sequence[Any]], bool]) -> list[Row]:
    from rpd.files.tables.workbook import read_sheets

    sheets = {
        title: [Row(line, _clean(cells)) for line, cells in enumerate(rows, 1)]
        for title, rows in read_sheets(data, where, MAX_ROWS + _MOST_TITLE_ROWS).items()
    }
    tables = [
        title
        for title, rows in sheets.items()
        if any(is_header(row.cells) for row in rows[:_MOST_TITLE_ROWS])
    ]
    if len(tables) > 1:
        raise InputError(f"{where}: sheets {', '.join(tables)} each hold such a table; keep one")
    return sheets[tables[0]] if tables else []


def _frame_rows(frame: Any, is_header: Callable[[Sequence[Any]], bool], key: str) -> Iterator[Row]:
    headings = [str(column) for column in frame.columns]
    # Without a key column the index is the key, unless it only counts the rows.
    keyed = not is_header(headings) and (
        frame.index.dtype.kind not in "iu" or is_header([frame.index.name])
    )
    yield Row(0, _clean([key] * keyed + headings))
    values = frame.astype(object).where(frame.notna(), None)
    for line, cells in enumerate(values.itertuples(index=keyed, name=None), 1):
        yield Row(line, _clean(cells))


def _clean(cells: Iterable[Any]) -> list[Any]:
    plain = (cell.item() if hasattr(cell, "item") else cell for cell in cells)
    return [
        (unicodedata.normalize("NFC", cell).strip() or None) if isinstance(cell, str) else cell
        for cell in plain
    ]
