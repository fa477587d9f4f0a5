"""Tables as people save them: CSV in any dialect, xlsx, or a DataFrame.

Reading only finds the header and the rows. The caller asks for each cell as text or as a number,
and words its own message around `Table.place`.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from rpd.errors import InputError
from rpd.files.tables.numbers import NumberStyle, number_style, parse_number
from rpd.files.tables.rows import MAX_ROWS, Row, Sheet, read_sheet


class Fault(NamedTuple):
    text: str
    line: int = 0  # of the row at fault; 0 for the whole table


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

    def cells(self, column: int) -> list[Any]:
        return [row.cells[column] for row in self.rows]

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

    table, faults = make_table(read_sheet(source, key_headings[0], is_header, encoding))
    if faults:
        raise InputError.listing(table.where, (fault.text for fault in faults))
    return table


def make_table(sheet: Sheet, headings: Sequence[str] = ()) -> tuple[Table, list[Fault]]:
    """The columns that have a heading, the sheet's own unless given, and the faults of shape."""
    headings, separator = headings or [cell_text(it) for it in sheet.header.cells], sheet.separator
    kept = [index for index, heading in enumerate(headings) if heading]
    faults = [
        Fault(f"{count} columns are headed {heading!r}; keep one")
        for heading, count in Counter(h.casefold() for h in headings if h).items()
        if count > 1
    ]
    noun, body = "line" if separator else "row", list[Row]()
    for line, cells in sheet.rows:
        filled = len(cells) - cells.count(None)
        if not filled or cells == sheet.header.cells:
            continue
        if len(body) == MAX_ROWS:
            raise InputError(f"{sheet.where}: past the limit of {MAX_ROWS:,} rows; split the table")
        chosen = [cells[index] if index < len(cells) else None for index in kept]
        if separator and len(cells) <= kept[-1]:
            text = f"line {line} has {len(cells)} of {kept[-1] + 1} cells; complete it"
            faults.append(Fault(f"{text}, with a {separator!r} for each empty cell", line))
        elif len(chosen) - chosen.count(None) < filled:
            hint = ", or quote numbers with a decimal comma" if separator == "," else ""
            text = f"{noun} {line} has a value under no heading; add the heading{hint}"
            faults.append(Fault(text, line))
        body.append(Row(line, chosen))
    return Table(sheet.where, [headings[k] for k in kept], body, separator, sheet.notes), faults
