"""The cell values of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from itertools import islice
from typing import Any

import openpyxl

from rpd.errors import InputError
from rpd.files.text import check_unpacked_size

_NO_STORED_RESULT = re.compile(rb'<c r="(\w+)"[^>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def read_sheets(data: bytes, where: str, most_rows: int) -> dict[str, list[list[Any]]]:
    """The rows of each visible sheet. A cell shown as a percentage comes as text, such as '4%'."""
    check_unpacked_size(data, where)
    try:
        _refuse_uncalculated_formulas(data, where)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, never about values
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # some programs declare too small a range
                    rows = islice(sheet.iter_rows(), most_rows + 1)
                    sheets[sheet.title] = [[_value(cell) for cell in row] for row in rows]
            return sheets
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever the zip and XML layers raise
        raise InputError(f"{where}: not a readable xlsx file ({error}); save it again") from error


def _value(cell: Any) -> Any:
    if type(cell.value) in (int, float) and re.search(r'(?<!["\\])%(?!")', cell.number_format):
        return f"{100 * cell.value:.12e}%"
    return cell.value


def _refuse_uncalculated_formulas(data: bytes, where: str) -> None:
    """They would read as empty cells."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            if not name.startswith("xl/worksheets/"):
                continue
            for found in _NO_STORED_RESULT.finditer(archive.read(name)):
                if b't="str"' not in found[0]:  # a formula may well give empty text
                    raise InputError(
                        f"{where}: the formula in cell {found[1].decode()} has no stored result; "
                        "open the file in a spreadsheet program and save it"
                    )
