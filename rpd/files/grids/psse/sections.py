"""A RAW file's records by section, with their lines, checked and tidied for powerio.

powerio finds sections by their optional comments, takes omitted fields as zero, and reads a file
that is cut short without complaint. Each of those would give a wrong grid.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from rpd.errors import InputError

_ORDER = [
    "SYSTEM-WIDE", "BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "SYSTEM SWITCHING DEVICE",
    "TRANSFORMER", "AREA", "TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION",
    "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER",
    "FACTS DEVICE", "SWITCHED SHUNT", "GNE DEVICE", "INDUCTION MACHINE", "SUBSTATION",
]  # fmt: skip
_SINCE_REVISION_34 = ("SYSTEM-WIDE", "SYSTEM SWITCHING DEVICE", "SUBSTATION")
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|/.*|,|[^\s,/]+""")


@dataclass
class Line:
    number: int
    fields: list[str]

    def text(self, index: int, default: str = "") -> str:
        return (self.fields[index].strip("'\" ") if index < len(self.fields) else "") or default

    def value(self, index: int, default: float = 0.0) -> float:
        """The field as a number; a ValueError names the place."""
        try:
            number = float(self.text(index, str(default)))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise ValueError(
                f"line {self.number}: field {index + 1} is {self.text(index)!r}; give a number"
            )
        return number


@dataclass
class RawFile:
    """A record is one line, or several for a transformer or a DC line."""

    header: Line
    revision: int
    records: dict[str, list[list[Line]]] = field(default_factory=lambda: defaultdict(list))
    substations: list[str] = field(default_factory=list)

    @property
    def sections(self) -> list[str]:
        return [name for name in _ORDER if self.revision >= 34 or name not in _SINCE_REVISION_34]

    def first_lines(self, section: str) -> list[Line]:
        return [record[0] for record in self.records[section]]

    def to_text(self) -> str:
        lines = [",".join(self.header.fields), "", ""]
        for section, following in zip(self.sections, [*self.sections[1:], None], strict=True):
            lines += (",".join(line.fields) for record in self.records[section] for line in record)
            if section == "SUBSTATION" and self.substations:
                return "\n".join([*lines, *self.substations, ""])
            lines.append(
                f"0 / END OF {section} DATA" + f", BEGIN {following} DATA" * bool(following)
            )
        return "\n".join([*lines, "Q", ""])


def split_raw(text: str, where: str) -> RawFile:
    texts = text.split("\n")
    numbered = [(n, line) for n, line in enumerate(texts, 1) if not line.lstrip().startswith("@!")]
    while numbered and not numbered[0][1].strip():
        del numbered[0]
    header = Line(numbered[0][0], _fields(numbered[0][1])) if numbered else Line(1, [])
    raw = RawFile(header, _revision(header, where))
    lines = (line for n, text in numbered[3:] if (line := Line(n, _fields(text))).fields)
    sections, position = raw.sections, 0
    for line in lines:
        if line.fields[0].upper() == "Q":
            return raw
        if position == len(sections):
            raise InputError(f"{where}: line {line.number} follows the last section; remove it")
        if (
            sections[position] == "SYSTEM-WIDE"
            and line.fields[0].isdigit()
            and line.fields[0] != "0"
        ):
            position += 1  # that section is optional
        section = sections[position]
        if line.fields[0] == "0" and (section != "IMPEDANCE CORRECTION" or len(line.fields) == 1):
            position = _next_section(sections, position, texts[line.number - 1], line, where)
        elif section == "SUBSTATION":
            raw.substations = texts[line.number - 1 :]
            return raw
        else:
            raw.records[section].append([line, *_rest_of_record(section, line, lines, where)])
    if position <= sections.index("SWITCHED SHUNT"):
        raise InputError(
            f"{where}: the file ends at line {text.rstrip().count(chr(10)) + 1}, in the "
            f"{sections[position].lower()} data; it is cut short, so copy or export it again"
        )
    return raw


def _fields(line: str) -> list[str]:
    """Commas or blanks separate fields, two commas leave one empty, and a slash ends the line."""
    fields: list[str] = []
    after_comma = True
    for token in _TOKEN.findall(line):
        if token.startswith("/"):
            break
        if token != ",":
            fields.append(token)
        elif after_comma:
            fields.append("")
        after_comma = token == ","
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _revision(header: Line, where: str) -> int:
    revision = header.text(2)
    if not re.fullmatch(r"[01]", header.text(0, "0")) or not re.fullmatch(
        r"(\d\d(\.0*)?)?", revision
    ):
        raise InputError(
            f"{where}: line {header.number} is not a RAW header such as '0, 100.0, 33'; "
            "remove what precedes the header, or correct it"
        )
    if revision[:2] not in ("32", "33", "34", "35"):
        found = f"RAW revision {revision}" if revision else "no revision, as in RAW 30 and older"
        raise InputError(
            f"{where}: line {header.number} gives {found}; save the case as revision 32 to 35"
        )
    if header.text(0) == "1":
        raise InputError(
            f"{where}: line {header.number}: IC = 1 marks changes to another case; save the "
            "whole case"
        )
    return int(revision[:2])


def _next_section(sections: list[str], position: int, text: str, line: Line, where: str) -> int:
    """The next one, unless the comment names a later one: some programs leave sections out."""
    comment = text.upper().partition("BEGIN ")[2]
    named = next((i for i, name in enumerate(sections) if comment.startswith(f"{name} DATA")), None)
    if named is not None and named <= position:
        raise InputError(
            f"{where}: line {line.number}: the {sections[named].lower()} data is out of order; "
            "check the lines above that start with 0"
        )
    return position + 1 if named is None else named


def _rest_of_record(section: str, first: Line, lines: Iterator[Line], where: str) -> Iterator[Line]:
    count = 0
    if section == "TRANSFORMER":
        count = 3 if first.text(2, "0") == "0" else 4
    elif section in ("TWO-TERMINAL DC", "VSC DC LINE"):
        count = 2
    elif section == "MULTI-TERMINAL DC":
        count = sum(int(text) for text in first.fields[1:4] if text.isdecimal())
    for _ in range(count):
        line = next(lines, None)
        if line is None or line.fields[0].upper() == "Q" or line.fields == ["0"]:
            raise InputError(
                f"{where}: line {first.number}: this {section.lower()} record is cut short; it "
                f"needs {count + 1} lines"
            )
        yield line
