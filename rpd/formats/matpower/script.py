"""The statements of a MATPOWER file, which is a MATLAB program.

No code is run: a statement is either known, or refused. Comments become blanks, so that every
offset still holds in the file.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from rpd.case.validation import size_problem
from rpd.errors import InputError
from rpd.formats.matpower.tables import TABLES, Row, Tables

# Tables of MATPOWER's extensions that hold parts of the grid.
_UNREAD_TABLES = ("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch", "bus3p", "line3p")

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_COMMENT = re.compile(r"""('[^'\n]*'|"[^"\n]*")|[%#].*""")
_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*\n.*?^[ \t]*%\}[ \t]*$", re.M | re.S)
_QUOTIENT = re.compile(rf"(?<![\w.])({_NUMBER})/(?:({_NUMBER})|sqrt\(({_NUMBER})\))(?![^\s;,\]])")
_LITERAL = re.compile(
    r"""^[ \t]*mpc\.([\w.]+)\s*=\s*(\[[^\[\]=]*\]|\{(?:'[^'\n]*'|[^{}'=])*+\}|"""
    r"""'[^'\n]*'|"[^"\n]*"|"""
    rf"[+-]?{_NUMBER}(?:/[\w.()]+)?)[ \t]*(?:;|$)",
    re.M,
)
_NEVER_RUN = re.compile(
    r"^if (\w+)[ \t]*\n(?:(?!\s*(?:if|else|elseif|for|while)\b).*\n)*?end\b", re.M
)
_POWER_FACTOR = re.compile(
    rf"pf = ({_NUMBER});\s*mpc.bus\(:, QD\) = mpc.bus\(:, PD\) \* sin\(acos\(pf\)\);\s*"
    r"mpc.bus\(:, PD\) = mpc.bus\(:, PD\) \* pf;\s*\Z"
)
_HARMLESS = re.compile(
    rf"function.*|end|endfunction|return|define_constants|\[[\w,~]*\]=idx_\w+|\w+={_NUMBER}"
    r"|mpc\.gencost\(.*"
)
# The conversions from kW and ohms in MATPOWER's feeders.
_BASE = re.compile(rf"([VS]base)=(?:mpc\.(bus\(1,BASE_KV\)|baseMVA)\*)?({_NUMBER})")
_FROM_OHMS = re.compile(
    r"mpc\.branch\(:,\[BR_R,?BR_X\]\)=mpc\.branch\(:,\[BR_R,?BR_X\]\)/\(Vbase\^2/Sbase\)"
)
_FROM_KW = re.compile(rf"mpc\.bus\(:,\[PD,?QD\]\)=mpc\.bus\(:,\[PD,?QD\]\)/({_NUMBER})")
_QUOTED = re.compile(r"'((?:[^'\n]|'')*+)'")
_BASE_KV = 9  # its column
_ROW = re.compile(r"[^;\s\[\]][^;\n\]]*")
_LONGEST_ROW = 100_000
_CELL, _CELL_WITH_COMMAS = re.compile(r"[^\s,]+"), re.compile(r"(?:[^\s,]|,(?=\d))+")


@dataclass(frozen=True)
class Script:
    """`others` names the values beside the tables; `conversions` are statements without blanks."""

    base_mva: str
    tables: Tables
    others: list[str]
    conversions: tuple[str, ...] = ()
    power_factor: float | None = None
    bus_names: tuple[str, ...] = ()

    def divisors(self, where: str) -> tuple[list[float], list[float]]:
        """What the conversions divide the loads by, and the impedances. Check the tables first."""
        first_kv = next((float(row.cells[_BASE_KV]) for row in self.tables["bus"]), math.nan)
        values = {"bus(1,BASE_KV)": first_kv, "baseMVA": float(self.base_mva), None: 1.0}
        of_loads, of_impedances = [], []
        for statement in self.conversions:
            if found := _BASE.fullmatch(statement):
                values[found[1]] = values[found[2]] * float(found[3])
            elif found := _FROM_KW.fullmatch(statement):
                of_loads.append(float(found[1]))
            else:
                volts, volt_amperes = (values.get(name) or math.nan for name in ("Vbase", "Sbase"))
                of_impedances.append(volts * volts / volt_amperes)
        if not all(0 < divisor < math.inf for divisor in of_loads + of_impedances):
            raise InputError(
                f"{where}: its unit conversions are not MATPOWER's usual ones; run the file in "
                "MATLAB or Octave, and write it with savecase"
            )
        return of_loads, of_impedances


def parse_script(text: str, where: str) -> Script:
    code = _BLOCK_COMMENT.sub(_blanks, text)
    code = _COMMENT.sub(lambda found: found[1] or " " * len(found[0]), code)
    code = _NEVER_RUN.sub(_unless_switched_on, code)
    power_factor = _POWER_FACTOR.search(code)
    code = code[: power_factor.start()] if power_factor else code

    problems: list[str] = []
    literals = _literals(code, problems)
    statements = _LITERAL.sub(lambda found: "\n" * found[0].count("\n"), code)
    conversions = tuple(_conversions(_divided(statements), problems))
    if not problems:
        problems += [
            f"mpc.{name} is missing; the file is cut short, or no MATPOWER case of version 2"
            for name in ("baseMVA", "bus", "gen", "branch")
            if name not in literals
        ]
    if problems:
        raise InputError.listing(where, problems)
    return Script(
        _divided(literals["baseMVA"][2]),
        {name: list(_rows(literals[name], where)) for name in TABLES if name in literals},
        [name for name, found in literals.items() if name not in TABLES and _has_numbers(found)],
        conversions,
        float(power_factor[1]) if power_factor else None,
        _texts(literals["bus_name"][2]) if "bus_name" in literals else (),
    )


def cell_pattern(row: str) -> re.Pattern[str]:
    """Commas separate cells, except "0,5" among spaced cells: that is a decimal comma."""
    return _CELL_WITH_COMMAS if "," in row and re.search(r"\d\s+[-\d]", row) else _CELL


def _literals(code: str, problems: list[str]) -> dict[str, re.Match[str]]:
    """Each value that the file assigns. A table's size is checked before its cells are read."""
    literals: dict[str, re.Match[str]] = {}
    for found in _LITERAL.finditer(code):
        name, fault = found[1], None
        if name in literals and name in (*TABLES, "baseMVA"):
            fault = f"mpc.{name} is assigned a second time; keep one"
        elif name in _UNREAD_TABLES and _has_numbers(found):
            fault = f"mpc.{name} is not modelled; replace it by fixed loads"
        elif name in TABLES:
            count = sum(1 for _ in _ROW.finditer(_joined(found[2])))
            fault = size_problem("buses" if name == "bus" else f"{name} rows", count)
        if fault:
            problems.append(f"line {code.count(chr(10), 0, found.start(2)) + 1}: {fault}")
        literals[name] = found
    return literals


def _texts(cells: str) -> tuple[str, ...]:
    return tuple(text.replace("''", "'").strip() for text in _QUOTED.findall(cells))


def _has_numbers(literal: re.Match[str]) -> bool:
    return literal[2][0] not in "'\"" and bool(re.search(r"\d", literal[2]))


def _conversions(code: str, problems: list[str]) -> Iterator[str]:
    """The statements that convert units. Any other that may change the grid is a problem."""
    pending = ""
    for number, line in enumerate(code.split("\n"), 1):
        pending += line.partition("...")[0]
        if "..." in line or not pending:
            continue
        for statement in pending.split(";"):
            compact = "".join(statement.split())
            if any(known.fullmatch(compact) for known in (_BASE, _FROM_OHMS, _FROM_KW)):
                yield compact
            elif table := re.match(r"mpc\.(\w+)=[\[{][^\]}]*$", compact):
                problems.append(
                    f"line {number}: mpc.{table[1]} is not closed; the file is cut short, or "
                    "lacks a bracket"
                )
                return
            elif compact and not _HARMLESS.fullmatch(compact):
                problems.append(
                    f"line {number}: {statement.strip()[:60]!r} is code, which rpd does not run; "
                    "remove it, or run the file in MATLAB or Octave and write it with savecase"
                )
                return
        pending = ""


def _rows(literal: re.Match[str], where: str) -> Iterator[Row]:
    code, line, counted = literal.string, 1, 0
    for row in _ROW.finditer(_joined(literal[2])):
        start, text = literal.start(2) + row.start(), row[0].rstrip()
        line, counted = line + code.count("\n", counted, start), start
        if len(text) > _LONGEST_ROW:
            raise InputError(
                f"{where}: line {line} is past the limit of {_LONGEST_ROW:,} characters; end each "
                "row with a semicolon"
            )
        if cells := cell_pattern(text).findall(_divided(text)):
            yield Row(f"line {line}", cells, start, text)


def _joined(table: str) -> str:
    """Three dots continue a row on the next line."""
    return re.sub(r"\.\.\..*\n", lambda found: " " * len(found[0]), table)


def _divided(code: str) -> str:
    return _QUOTIENT.sub(_quotient, code) if "/" in code else code


def _quotient(found: re.Match[str]) -> str:
    divisor = float(found[2]) if found[2] else math.sqrt(float(found[3]))
    return repr(float(found[1]) / divisor) if divisor else found[0]


def _unless_switched_on(block: re.Match[str]) -> str:
    """Drop `if flag ... end` where the file only ever sets that flag to 0."""
    values = re.findall(rf"^[ \t]*{block[1]}\s*=\s*([^;\n]*)", block.string, re.M)
    return _blanks(block) if [value.strip() for value in values] == ["0"] else block[0]


def _blanks(found: re.Match[str]) -> str:
    return "\n".join(" " * len(line) for line in found[0].split("\n"))
