"""Ratings in MVA, from the limits on each side of a branch."""

import math
from collections import defaultdict

from rpd.formats.draft import Draft
from rpd.formats.notes import Note
from rpd.formats.powsybl.network import Network, Row

SIDES = {"NONE": "", "": "", "ONE": "1", "TWO": "2", "THREE": "3"}
_PERMANENT = -1
_FIELDS = ("rating_mva", "rating_b_mva", "rating_c_mva")
_UNLIMITED = 1e9


class Ratings:
    """Of a side's temporary limits, the one that may last longest is B, and the shortest C."""

    def __init__(self, network: Network, draft: Draft) -> None:
        self._draft = draft
        self._limits: dict[tuple[str, str], dict[str, list[Row]]] = defaultdict(dict)
        rows = [row for row in network.limits() if 0 < row["value"] < _UNLIMITED]
        chosen = {(row["element_id"], row["side"]) for row in rows if row["selected"]}
        for row in rows:
            if row["selected"] or (row["element_id"], row["side"]) not in chosen:
                side = self._limits[row["element_id"], SIDES[row["side"]]]
                side.setdefault(row["type"], []).append(row)

    def of(self, name: str, *sides: tuple[str, str, float]) -> dict[str, float | None]:
        """A branch's ratings. Each side is an id, a side and its nominal kV; the tightest binds."""
        found = []
        for uid, side, kv in sides:
            for kind, rows in self._limits.get((uid, side), {}).items():
                to_mva = math.sqrt(3) * kv / 1e3 if kind == "CURRENT" else 1.0
                found.append([to_mva * value for value in _levels(rows)])
                if not rows[0]["selected"]:
                    self._draft.note(Note.NO_LIMITS_SELECTED, name)
                if kind == "CURRENT":
                    self._draft.note(Note.CURRENT_LIMITS)
                elif kind == "ACTIVE_POWER":
                    self._draft.note(Note.ACTIVE_POWER_LIMITS, name)
        if not found:
            return {}
        normal, long, short = map(min, zip(*found, strict=True))
        values = (normal, long, short) if short > normal else (normal,)
        return dict(zip(_FIELDS, values, strict=False))


def _levels(rows: list[Row]) -> tuple[float, float, float]:
    lasting = [row["value"] for row in rows if row["acceptable_duration"] == _PERMANENT]
    temporary = [row for row in rows if row["acceptable_duration"] != _PERMANENT]
    normal = min(lasting, default=math.inf)
    if not temporary:
        return normal, normal, normal
    durations = [row["acceptable_duration"] for row in temporary]
    long, short = (
        min(row["value"] for row in temporary if row["acceptable_duration"] == duration)
        for duration in (max(durations), min(durations))
    )
    normal = normal if lasting else long
    return normal, max(normal, long), max(normal, long, short)
