"""Tables too long for memory, written row by row as CSV or xlsx. Text never becomes a formula."""

import csv
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rpd.files.atomic import NAMED, Batch, naming

EXCEL_ROWS = 1_048_576
Row = Sequence[Any]


@contextmanager
def csv_writer(
    batch: Batch, path: str | os.PathLike[str], header: Row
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


def write_workbook(path: str | os.PathLike[str], sheets: Mapping[str, Iterable[Row]]) -> None:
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
                sheet.append([_cell(sheet, value) for value in row])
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


def _cell(sheet: Any, value: Any) -> Any:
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
