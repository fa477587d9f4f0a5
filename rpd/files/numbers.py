"""Numbers as they are typed in different countries."""

import math
import re
from collections.abc import Iterable

_GROUPING = " \u00a0\u202f\u2009'’"
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand or one
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[+-]?(?:\d*|[1-9]\d{{0,2}}(?:[{group}{_GROUPING}]\d{{3}})+)"
        rf"(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_NO_GROUPING = {mark: str.maketrans(mark, ".", group + _GROUPING) for mark, group in (".,", ",.")}


def decimal_mark(cells: Iterable[str], separator: str | None) -> str | None:
    """The mark that a table's numbers show, or None where they show both or neither.

    "" stands for a table that shows neither but where, by its separator, a point is decimal.
    """
    shown = set()
    for cell in cells:
        unseen = [mark for mark in ".," if mark in cell and mark not in shown]
        if unseen and not _EITHER_WAY.fullmatch(cell := cell.replace("−", "-").rstrip("% ")):
            shown |= {mark for mark in unseen if _WRITTEN_WITH[mark].fullmatch(cell)}
    if not shown and separator in (",", None):
        return ""
    return shown.pop() if len(shown) == 1 else None


def parse_number(text: str, mark: str | None) -> float:
    """A finite number, given the table's `decimal_mark`. A ValueError gives cause and remedy."""
    if mark in (".", "") and "_" not in text:
        try:
            if math.isfinite(number := float(text)):
                return number
        except ValueError:
            pass
    plain = text.replace("−", "-")
    if not mark and _EITHER_WAY.fullmatch(plain):
        whole = re.sub("[.,]", "", plain)
        raise ValueError(
            f"{text!r} may have a decimal mark or a thousands separator; write {whole} or {text}0"
        )
    for candidate in (mark,) if mark else ".,":
        if _WRITTEN_WITH[candidate].fullmatch(plain) and re.match(r"[^eE]*\d", plain):
            number = float(plain.translate(_NO_GROUPING[candidate]))
            if math.isfinite(number):
                return number
    raise ValueError(
        f"{text!r} is not a finite number; write digits only, such as 12{mark or '.'}5"
    )
