"""The cell values of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from itertools import islice
from typing import Any, NamedTuple

import openpyxl

from rpd.errors import InputError
from rpd.files.text import check_unpacked_size

_FORMULA = re.compile(
    rb'<c r="(?P<cell>\w+)"(?P<attributes>[^>]*)><f(?: [^>]*)?(?:/>|>[^<]*</f>)'
    rb"(?:<v ?/>|<v>(?P<result>[^<]*)</v>)?</c>"
)
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


class Worksheet(NamedTuple):
    """`uncalculated` names the first cell whose formula would read as empty or 0, if any."""

    rows: list[list[Any]]
    uncalculated: str


def read_sheets(data: bytes, where: str, most_rows: int) -> dict[str, Worksheet]:
    """Each visible sheet. A cell shown as a percentage comes as text, such as '4%'."""
    check_unpacked_size(data, where)
    try:
        with warnings.catch_warnings(), zipfile.ZipFile(io.BytesIO(data)) as archive:
            warnings.simplefilter("ignore")  # about styles and extensions, never about values
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            # Not from openpyxl, which sets this flag wherever a file leaves it out.
            parts = (name for name in archive.namelist() if name.endswith("workbook.xml"))
            is_fresh = any(_NEVER_CALCULATED.search(archive.read(name)) for name in parts)
            sheets = {}
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # some programs declare too small a range
                    rows = islice(sheet.iter_rows(), most_rows + 1)
                    sheets[sheet.title] = Worksheet(
                        [[_value(cell) for cell in row] for row in rows],
                        _uncalculated(archive.read(sheet._worksheet_path), is_fresh),
                    )
            return sheets
    except Exception as error:  # openpyxl passes on whatever the zip and XML layers raise
        raise InputError(f"{where}: not a readable xlsx file ({error}); save it again") from error


def _value(cell: Any) -> Any:
    if type(cell.value) in (int, float) and re.search(r'(?<!["\\])%(?!")', cell.number_format):
        return f"{100 * cell.value:.12e}%"
    return cell.value


def _uncalculated(xml: bytes, is_fresh: bool) -> str:
    """Libraries that write formulas store nothing or 0, and ask for a calculation on opening."""
    for found in _FORMULA.finditer(xml):
        is_text = b't="str"' in found["attributes"]  # a formula may well give empty text
        result = found["result"] or b""
        if (is_fresh and result in (b"", b"0")) or not (result or is_text):
            return found["cell"].decode()
    return ""
