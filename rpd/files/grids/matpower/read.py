"""MATPOWER files. powerio reads the tables; this module checks what it would pass over.

A case file is a MATLAB program. No code is run: a statement is either known, or refused.
"""

import math
import re
from collections.abc import Iterator

from rpd.case import Case
from rpd.errors import InputError
from rpd.files.grids.matpower.tables import LEAST_COLUMNS, parse_tables
from rpd.files.grids.powerio.network import Conversion

# Tables of MATPOWER's extensions that hold parts of the grid.
_UNREAD_TABLES = ("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch", "bus3p", "line3p")

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_COMMENT = re.compile(r"""('[^'\n]*'|"[^"\n]*")|[%#].*""")
_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*\n.*?^[ \t]*%\}[ \t]*$", re.M | re.S)
_QUOTIENT = re.compile(rf"(?<![\w.])({_NUMBER})/(?:({_NUMBER})|sqrt\(({_NUMBER})\))(?=[\s;,\]])")
_LITERAL = re.compile(
    r"""^[ \t]*mpc\.([\w.]+)\s*=\s*(\[[^\[\]=]*\]|\{(?:'[^'\n]*'|[^{}'=])*+\}|"""
    r"""'[^'\n]*'|"[^"\n]*"|"""
    rf"[+-]?{_NUMBER})[ \t]*(?:;|$)",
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
# The conversions from kW and ohms in MATPOWER's feeders, which powerio applies itself.
_CONVERSION = re.compile(
    rf"[VS]base=mpc\.(bus\(1,BASE_KV\)|baseMVA)\*{_NUMBER}"
    r"|mpc\.branch\(:,\[BR_R,?BR_X\]\)=mpc\.branch\(:,\[BR_R,?BR_X\]\)/\(Vbase\^2/Sbase\)"
    rf"|mpc\.bus\(:,\[PD,?QD\]\)=mpc\.bus\(:,\[PD,?QD\]\)/{_NUMBER}"
)


def read_matpower(text: str, where: str) -> Case:
    code = _BLOCK_COMMENT.sub(_line_ends, text)
    code = _COMMENT.sub(lambda found: found[1] or "", code)
    code = _QUOTIENT.sub(_quotient, code) if "/" in code else code
    code = _NEVER_RUN.sub(_unless_switched_on, code)
    power_factor = _POWER_FACTOR.search(code)
    code = code[: power_factor.start()] if power_factor else code

    problems: list[str] = []
    literals = _literals(code, problems)
    conversions = list(_conversions(_LITERAL.sub(_line_ends, code), problems))
    if not problems:
        problems += [
            f"mpc.{name} is missing; the file is cut short, or no MATPOWER case of version 2"
            for name in ("baseMVA", "bus", "gen", "branch")
            if name not in literals
        ]
    if problems:
        raise InputError.listing(where, problems)
    tables = {name: list(_rows(*literals[name])) for name in LEAST_COLUMNS if name in literals}
    parsed = parse_tables(literals["baseMVA"][1], tables, where, conversions)
    if power_factor:
        share = min(float(power_factor[1]), 1.0)
        for load in parsed.network["loads"]:
            load["p"], load["q"] = load["p"] * share, load["p"] * math.sqrt(1 - share**2)
    return Conversion(parsed, where).run().finish()


def _literals(code: str, problems: list[str]) -> dict[str, tuple[int, str]]:
    """The first line and the text of each value that the file assigns."""
    literals: dict[str, tuple[int, str]] = {}
    for found in _LITERAL.finditer(code):
        name, line = found[1], code.count("\n", 0, found.start(2)) + 1
        if name in literals and name in (*LEAST_COLUMNS, "baseMVA"):
            problems.append(f"line {line}: mpc.{name} is assigned a second time; keep one")
        elif name in _UNREAD_TABLES and re.search(r"\d", found[2]):
            problems.append(f"line {line}: mpc.{name} is not modelled; replace it by fixed loads")
        literals[name] = (line, found[2])
    return literals


def _conversions(code: str, problems: list[str]) -> Iterator[str]:
    """The statements that powerio is to see. Those that nobody would apply are problems."""
    pending = ""
    for number, line in enumerate(code.split("\n"), 1):
        pending += line.partition("...")[0]
        if "..." in line or not pending:
            continue
        for statement in pending.split(";"):
            compact = "".join(statement.split())
            if _CONVERSION.fullmatch(compact) or re.fullmatch(r"\[.*\]=idx_\w+", compact):
                yield f"{statement.strip()};"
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


def _rows(first_line: int, literal: str) -> Iterator[tuple[str, list[str]]]:
    pending = ""
    for number, line in enumerate(literal.strip("[]").split("\n"), first_line):
        pending += " " + line.partition("...")[0]
        if "..." not in line:
            for row in pending.split(";"):
                # Commas separate cells, except "0,5" among spaced cells: that is a decimal comma.
                spaced = "," in row and re.search(r"\d\s+[-\d]", row)
                if cells := (
                    re.sub(r",(?!\d)", " ", row) if spaced else row.replace(",", " ")
                ).split():
                    yield f"line {number}", cells
            pending = ""


def _quotient(found: re.Match[str]) -> str:
    divisor = float(found[2]) if found[2] else math.sqrt(float(found[3]))
    return repr(float(found[1]) / divisor) if divisor else found[0]


def _unless_switched_on(block: re.Match[str]) -> str:
    """Drop `if flag ... end` where the file only ever sets that flag to 0."""
    values = re.findall(rf"^\s*{block[1]}\s*=\s*([^;\n]*)", block.string, re.M)
    return _line_ends(block) if values == ["0"] else block[0]


def _line_ends(found: re.Match[str]) -> str:
    return "\n" * found[0].count("\n")
