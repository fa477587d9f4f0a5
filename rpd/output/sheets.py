"""Tables too long for memory, written row by row as CSV or xlsx. Text never becomes a formula."""

import csv
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from rpd.errors import InputError

EXCEL_ROWS = 1_048_576
Row = Sequence[Any]
_RISKY = ("=", "+", "-", "@", "\t", "\r", "'")


def guarded(text: str) -> str:
    """For CSV, where only an apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{text}" if text.startswith(_RISKY) else text


@contextmanager
def csv_writer(
    path: str | os.PathLike[str], header: Row
) -> Iterator[Callable[[Iterable[Row]], None]]:
    """Yields a function that adds rows, whose text the caller has `guarded`."""
    # Without a byte-order mark Excel misreads letters such as Å.
    with _replacing(path, "x", encoding="utf-8", newline="") as file:
        file.write("\ufeff")
        writer = csv.writer(file)
        writer.writerow(header)

        def write(rows: Iterable[Row]) -> None:
            with _naming(path):  # here, or another open table would take the error for its own
                writer.writerows(rows)

        yield write


def write_workbook(path: str | os.PathLike[str], sheets: Mapping[str, Iterable[Row]]) -> None:
    """Each table starts with its header. One past Excel's limit goes on in 'TITLE 2' and so on."""
    from openpyxl import Workbook

    with _replacing(path, "xb") as file:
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


@contextmanager
def _replacing(path: str | os.PathLike[str], mode: str, **options: Any) -> Iterator[IO[Any]]:
    """A file that takes the place of `path` only once it is whole."""
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{os.urandom(6).hex()}.tmp")
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: cannot write, as it is not a file; name a file")
    try:
        with _naming(path):
            with temporary.open(mode, **options) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(temporary, target)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def _naming(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot write ({error.strerror or error}); "
            "check that the folder exists, is writable and has room"
        ) from error
