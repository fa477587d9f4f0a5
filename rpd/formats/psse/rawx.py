"""A RAWX file's records. It holds those of RAW revision 35 as JSON tables with named columns."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from rpd.case.validation import size_problem
from rpd.errors import InputError
from rpd.formats.notes import Note, Notes
from rpd.formats.psse.layouts import layout
from rpd.formats.psse.lines import Line
from rpd.formats.psse.sections import RawFile

_REVISION = 35
_Row = dict[str, Any]

# Each table's section, and for each line of a record the columns of its fields. An entry is
# FIELD=column. Any other field's column is its name in lower case, put in the line's pattern.
_BRANCH = "I=ibus J=jbus ID=ckt"
_WINDING = " ".join(f"RATE{rate}=wdg#rate{rate}" for rate in range(1, 13))
_PAIRS = " ".join(
    f"{name}{near}{far}={name.lower()}{near}_{far}"
    for name in ("R", "X", "SBASE")
    for near, far in ("12", "23", "31")
)
_TABLES = {
    "caseid": ("HEADER", "*"),
    "bus": ("BUS", "* I=ibus"),
    "load": ("LOAD", "* I=ibus ID=loadid TYPE=loadtype"),
    "fixshunt": ("FIXED SHUNT", "* I=ibus ID=shntid"),
    "generator": ("GENERATOR", "* I=ibus ID=machid"),
    "acline": ("BRANCH", f"* {_BRANCH} R=rpu X=xpu B=bpu"),
    "sysswd": ("SYSTEM SWITCHING DEVICE", f"* {_BRANCH} X=xpu"),
    "transformer": (
        "TRANSFORMER",
        f"* {_BRANCH} K=kbus NMETR=nmet",
        f"* {_PAIRS}",
        *(f"*# {_WINDING}".replace("#", number) for number in "123"),
    ),
    "area": ("AREA", "* I=iarea NAME=arname"),
    "twotermdc": ("TWO-TERMINAL DC", "* STAT=mdc", "*r I=ipr", "*i I=ipi"),
    "vscdc": ("VSC DC LINE", "* STAT=mdc", "*1 I=ibus1", "*2 I=ibus2"),
    "ntermdc": ("MULTI-TERMINAL DC", "*"),
    "owner": ("OWNER", "* I=iowner NAME=owname"),
    "facts": ("FACTS DEVICE", "* I=ibus J=jbus STAT=mode"),
    "swshunt": ("SWITCHED SHUNT", "* I=ibus ID=shntid"),
    "indmach": ("INDUCTION MACHINE", "* I=ibus ID=imid"),
    "subnode": ("SUBSTATION NODE", "* IS=isub", "* NI=inode I=ibus"),
    "subswd": ("SUBSTATION SWITCHING DEVICE", "* IS=isub", "* NI=inode NJ=jnode ID=swdid"),
    "subterm": ("SUBSTATION TERMINAL", "* IS=isub", "* I=ibus NI=inode"),
}
# Solver options, labels, and the parts of multi-terminal DC lines, which are judged as a whole.
_NOT_ELECTRICAL = """general gauss newton adjust tysl solver rating msline zone iatrans iatransfer
    sub ntermdcconv ntermdcbus ntermdclink"""


@dataclass(slots=True)
class _Cells(Line):
    """The part of a row that is one line in a RAW file."""

    table: str = ""
    columns: list[str] = field(default_factory=list)

    @property
    def place(self) -> str:
        return f"{self.table} row {self.number}"

    def place_of(self, position: int) -> str:
        return f"{self.place}: {self.columns[position]}"


def split_rawx(document: Mapping[str, Any], where: str, notes: Notes) -> RawFile:
    if not isinstance(document.get("network"), dict) or "caseid" not in document["network"]:
        raise InputError(f"{where}: no RAWX file, as it has no network with a caseid table")
    try:
        tables = {name: _rows(name, table) for name, table in document["network"].items()}
        header = _record("caseid", 1, next(iter(tables.pop("caseid")), {}))[0]
        if header.given("REV") and header["REV"] != _REVISION:
            raise ValueError(f"RAWX revision {header.given('REV')}; save the case as revision 35")
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None
    raw = RawFile(header, _REVISION)
    for name, rows in tables.items():
        if name in _TABLES:
            records = (_record(name, number, row) for number, row in enumerate(rows, 1))
            raw.records[_TABLES[name][0]] += records
        elif name == "impcor":
            raw.records["IMPEDANCE CORRECTION"] += _correction_records(rows)
        elif name == "gne":
            raw.records["GNE DEVICE"] += _gne_records(rows)
        elif rows and name not in _NOT_ELECTRICAL.split():
            notes.add(Note.UNKNOWN_TABLES, name)
    return raw


def _rows(name: str, table: Any) -> list[_Row]:
    columns, rows = map(table.get, ("fields", "data")) if isinstance(table, dict) else (0, 0)
    if not isinstance(columns, list) or not isinstance(rows, list):
        raise ValueError(f"the table {name!r} needs a list of fields and one of data; correct it")
    if rows and not isinstance(rows[0], list):  # a set of parameters is a single row
        rows = [rows]
    if problem := size_problem("buses" if name == "bus" else f"{name} rows", len(rows)):
        raise ValueError(problem)
    columns = [str(column).lower() for column in columns]
    if len({*columns}) < len(columns):
        raise ValueError(f"the table {name!r} names a field twice; keep one")
    for number, row in enumerate(rows, 1):
        # PSS/E heads the three ratings of a substation's switch with one name.
        if not isinstance(row, list) or (len(row) != len(columns) and name != "subswd"):
            raise ValueError(f"{name} row {number}: it needs {len(columns)} values, one a field")
    return [dict(zip(columns, row, strict=False)) for row in rows]


def _record(table: str, number: int, row: _Row) -> list[Line]:
    section, *lines = _TABLES[table]
    record = [_cells(table, number, row, _columns(table, k)) for k in range(len(lines))]
    for k, line in enumerate(record):
        line.layout = layout(section, _REVISION, k)
    if table == "transformer" and record[0].given("K") in ("", "0", "0.0"):
        # What a transformer of two windings does not use may hold anything: PowSyBl writes NaN.
        del record[4], record[3].fields[2:], record[1].fields[3:]
    return record


@cache
def _columns(table: str, line: int) -> list[str]:
    section, *lines = _TABLES[table]
    pattern, *entries = lines[line].split()
    named = dict(entry.split("=") for entry in entries)
    fields = layout(section, _REVISION, line)
    return [named.get(name) or pattern.replace("*", name.lower()) for name in fields]


def _cells(table: str, number: int, row: _Row, columns: list[str]) -> Line:
    line = _Cells(number, table=table, columns=columns)
    line.fields = [_token(row.get(column)) for column in columns]
    return line


def _token(value: Any) -> str:
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    return "" if value is None else str(value)


def _correction_records(rows: list[_Row]) -> Iterator[list[Line]]:
    """A row is one point. The first of each table also gives the table's number."""
    records: dict[str, list[Line]] = defaultdict(list)
    for number, row in enumerate(rows, 1):
        record = records[str(row.get("itable"))]
        columns = ["itable", "tap", "refact", "imfact"][bool(record) :]
        record.append(_cells("impcor", number, row, columns))
    yield from records.values()


def _gne_records(rows: list[_Row]) -> Iterator[list[Line]]:
    for number, row in enumerate(rows, 1):
        yield [_cells("gne", number, row, part) for part in (["name"], ["stat", "owner"])]
