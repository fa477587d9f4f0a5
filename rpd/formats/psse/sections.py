"""A RAW file's records by section. Sections are counted, as their comments are optional."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

from rpd.case.validation import size_problem
from rpd.errors import InputError
from rpd.formats.psse.layouts import REVISIONS, layout, sections
from rpd.formats.psse.lines import Line

_LONGEST_LINE = 10_000
_REVISION_BY_BUS_FIELDS = {10: 30, 11: 30, 13: 33}


@dataclass
class RawFile:
    """A record is one line, or several for a transformer or a DC line."""

    header: Line
    revision: int
    records: dict[str, list[list[Line]]] = field(default_factory=lambda: defaultdict(list))

    @cached_property
    def base_mva(self) -> float:
        return self.header["SBASE"]

    @cached_property
    def buses(self) -> dict[str, Line]:
        """By number, once the records are checked."""
        return {line.text("I"): line for line in self.first_lines("BUS")}

    def first_lines(self, section: str) -> list[Line]:
        return [record[0] for record in self.records[section]]

    def transformers(self, windings: int) -> list[list[Line]]:
        return [record for record in self.records["TRANSFORMER"] if len(record) == windings + 2]

    def windings(self) -> list[Line]:
        """The lines that become branches, in the case's order."""
        firsts = [record[2] for record in self.transformers(2)]
        return firsts + [line for record in self.transformers(3) for line in record[2:]]

    def watched_bus(self, line: Line, name: str) -> str | None:
        """The bus that a control's field names, or for 0 the line's own; None if it is unknown."""
        bus = str(abs(int(line[name]))) if line[name] else line.given("I")
        return bus if bus in self.buses else None

    def label(self, bus: str) -> str:
        name = self.buses[bus].text("NAME")
        return "" if name == bus else name

    def names(self, section: str) -> Callable[[float], str]:
        """What an area or an owner is called: by its name, else by its number."""
        names = {line["I"]: line.text("NAME") for line in self.first_lines(section)}
        return lambda number: names.get(number) or str(int(number))


def split_raw(text: str, where: str) -> RawFile:
    lines = _lines(text)
    try:
        header = next((line for line in lines if line.source.strip()), Line(1))
        lines = islice(lines, 2, None)  # two lines of titles
        first = next((line for line in lines if not line.is_blank), Line(0))
        raw = RawFile(header, _revision(header, first))
        header.layout = layout("HEADER", raw.revision)
        _fill(raw, text, _Reader(first, lines))
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None
    return raw


def _lines(text: str) -> Iterator[Line]:
    for number, found in enumerate(re.finditer("^.*", text, re.M), 1):
        if found.end() - found.start() > _LONGEST_LINE:
            raise ValueError(
                f"line {number} is past the limit of {_LONGEST_LINE:,} characters; "
                "write one record a line"
            )
        if not found[0].lstrip().startswith("@!"):
            yield Line(number, found.start(), found[0])


class _Reader:
    """The lines that remain. Those that a record turned out not to need are put back."""

    def __init__(self, first: Line, rest: Iterator[Line]) -> None:
        self._returned, self._rest = [first], rest

    def take(self, count: int) -> list[Line]:
        """Lines up to the `count`th that is not blank, or to the end."""
        taken: list[Line] = []
        while count > 0:
            line = self._returned.pop() if self._returned else next(self._rest, None)
            if line is None:
                break
            taken.append(line)
            count -= not line.is_blank
        return taken

    def rest_of_record(self, section: str, first: Line, count: int) -> list[Line]:
        """Blank lines are skipped, unless a transformer needs them as lines of defaults."""
        taken = self.take(count)
        readings = [[line for line in taken if not line.is_blank]]
        if section == "TRANSFORMER":
            readings.append(taken[:count])
        for lines in readings:
            if len(lines) == count and not any(_starts_anew(section, line) for line in lines):
                self._returned += reversed([line for line in taken if line.start > lines[-1].start])
                return lines
        raise ValueError(
            f"line {first.number}: this {section.lower()} record is cut short; it needs "
            f"{count + 1} lines"
        )


def _starts_anew(section: str, line: Line) -> bool:
    if section == "GNE DEVICE":
        return False
    ends = line.fields == ["0"] and "," not in line.source.partition("/")[0]
    has_id = section == "TRANSFORMER" and any(re.match("['\"]", each) for each in line.fields[3:4])
    return ends or has_id or line.given(0).upper() == "Q"


def _fill(raw: RawFile, text: str, reader: _Reader) -> None:
    order, position = sections(raw.revision), 0
    while (taken := reader.take(1)) and not (line := taken[-1]).is_blank:
        opening = line.fields[0] if line.fields else ""
        if opening.upper() == "Q":
            return
        if position == len(order):
            raise ValueError(f"line {line.number} follows the last section; remove it")
        if order[position] == "SYSTEM-WIDE" and opening.isdigit() and opening != "0":
            position += 1  # that section is optional
        section = order[position]
        if opening == "0" and section == "SUBSTATION":
            return
        if opening == "0" and (section != "IMPEDANCE CORRECTION" or len(line.fields) == 1):
            position = _next_section(order, position, line)
        elif section == "SUBSTATION":
            _add_substation(raw, line, reader)
        elif section == "IMPEDANCE CORRECTION" and _is_continued(raw):
            raw.records[section][-1].append(line)
        else:
            record = [line, *reader.rest_of_record(section, line, _more_lines(section, line))]
            for index, each in enumerate(record):
                each.layout = layout(section, _layout_revision(raw.revision, section, each), index)
            raw.records[section].append(record)
            table = "buses" if section == "BUS" else f"{section.lower()} records"
            if problem := size_problem(table, len(raw.records[section])):
                raise ValueError(f"line {line.number}: {problem}")
    if position <= max(order.index("SWITCHED SHUNT"), order.index("FACTS DEVICE")):
        raise ValueError(
            f"the file ends at line {text.rstrip().count(chr(10)) + 1}, in the "
            f"{order[position].lower()} data; it is cut short, so copy or export it again"
        )


def _add_substation(raw: RawFile, first: Line, reader: _Reader) -> None:
    """Three lists follow its first line, and a 0 ends each."""
    for part in ("NODE", "SWITCHING DEVICE", "TERMINAL"):
        section = f"SUBSTATION {part}"
        first.layout = layout(section, raw.revision)
        while (taken := reader.take(1)) and taken[-1].given(0).upper() not in ("0", "Q", ""):
            taken[-1].layout = layout(section, raw.revision, 1)
            raw.records[section].append([first, taken[-1]])


def _is_continued(raw: RawFile) -> bool:
    """From revision 34, a correction table runs on until a point of three zeros."""
    if raw.revision < 34 or not (tables := raw.records["IMPEDANCE CORRECTION"]):
        return False
    last = tables[-1][-1]
    return any(last[k] for k in range(len(last.fields))[-3:])


def _layout_revision(revision: int, section: str, line: Line) -> int:
    """Some programs write a branch of revision 33, which has no name, under a later header."""
    if revision < 34 or section != "BRANCH" or not 6 < len(line.fields) < 24:
        return revision
    return 33 if re.match(r"[-+.\d]", line.fields[6]) else revision


def _revision(header: Line, first_bus: Line) -> int:
    """Revision 30 has no field for it, and at most a comment."""
    stated = header.given(2)
    if header.given(0) not in ("", "0", "1") or not re.fullmatch(r"(\d\d(\.0*)?)?", stated):
        raise ValueError(
            f"line {header.number} is not a RAW header such as '0, 100.0, 33'; "
            "remove what precedes the header, or correct it"
        )
    comment = re.search(r"PSS.{0,4}E-(\d\d)", header.source, re.I)
    stated = stated[:2] or (comment[1] if comment else "")
    revision = int(stated) if stated else _REVISION_BY_BUS_FIELDS.get(len(first_bus.fields), 0)
    if revision not in REVISIONS:
        found = f"RAW revision {stated}" if stated else "no revision in its third field"
        raise ValueError(f"line {header.number} gives {found}; save the case as revision 30 to 35")
    return revision


def _next_section(order: list[str], position: int, line: Line) -> int:
    """The next one, unless the comment names a later one: some programs leave sections out."""
    comment = line.source.upper().partition("BEGIN ")[2]
    named = next((i for i, name in enumerate(order) if comment.startswith(f"{name} DATA")), None)
    if named is not None and named <= position:
        raise ValueError(
            f"line {line.number}: the {order[named].lower()} data is out of order; check the "
            "revision in the header, and the lines above that start with 0"
        )
    return position + 1 if named is None else named


def _more_lines(section: str, first: Line) -> int:
    if section == "TRANSFORMER":
        return 4 if first[2] else 3
    if section in ("TWO-TERMINAL DC", "VSC DC LINE"):
        return 2
    if section == "MULTI-TERMINAL DC":
        return sum(max(int(first[index]), 0) for index in (1, 2, 3))
    if section == "GNE DEVICE":  # a line with its status, then three lists of ten values a line
        buses = max(int(first[2]), 0)
        return 1 + sum(-(-max(int(first[3 + buses + index]), 0) // 10) for index in range(3))
    return 0
