"""Numbers as they are typed in different countries."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

_SPACES = " \u00a0\u202f\u2009'’"  # these can only group thousands
_OTHER_MARK = {".": ",", ",": "."}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 may be a thousand or one
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(?:\d*|[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+)"
        rf"(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER_MARK.items()
}
_TO_PLAIN = {mark: str.maketrans(mark, ".", other + _SPACES) for mark, other in _OTHER_MARK.items()}


class NumberStyle(NamedTuple):
    """The marks that a table is seen to use; empty where it shows none, or both."""

    decimal: str
    thousands: str


def number_style(cells: Iterable[str], separator: str | None) -> NumberStyle:
    """Learn from the numbers that can be read in only one way."""
    decimals, thousands = set(), set()
    for cell in cells:
        marks = "," * cell.count(",") + "." * cell.count(".")
        if not marks or marks in decimals:  # nothing new to learn
            continue
        text = cell.replace("−", "-").rstrip("% ")
        for mark, other in _OTHER_MARK.items():
            if _WRITTEN_WITH[mark].fullmatch(text) and not _EITHER_WAY.fullmatch(text):
                decimals.add(mark)
                thousands.update({other} & {*text})
    if not decimals and separator in (",", None):
        decimals.add(".")
    if len(decimals) != 1:
        return NumberStyle("", "")
    return NumberStyle(decimals.pop(), "".join(thousands))


def parse_number(text: str, style: NumberStyle) -> float:
    """A finite number. A ValueError gives the cause and the remedy."""
    if style.decimal and _OTHER_MARK[style.decimal] not in text and "_" not in text:
        try:
            if math.isfinite(number := float(text.replace(",", "."))):
                return number
        except ValueError:
            pass
    plain = text.replace("−", "-")
    if (unclear := _EITHER_WAY.fullmatch(plain)) and unclear[1] not in style:
        raise ValueError(
            f"{text!r} may have a decimal mark or a thousands separator; write "
            f"{text.replace(unclear[1], '')} or {text}0"
        )
    for mark in style.decimal or ".,":
        if _WRITTEN_WITH[mark].fullmatch(plain):
            number = float(plain.translate(_TO_PLAIN[mark]))
            if math.isfinite(number):
                return number
    raise ValueError(
        f"{text!r} is not a finite number; write one such as 12{style.decimal or '.'}5"
    )
