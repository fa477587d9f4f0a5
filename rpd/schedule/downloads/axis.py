"""The sorted periods that some rows of a table stand for."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from rpd.errors import InputError
from rpd.files.tables.table import Table
from rpd.schedule.downloads.choices import MOST_MINUTES
from rpd.schedule.downloads.clocks import in_zone, is_at_change, is_skipped, length_of, on_clock
from rpd.schedule.downloads.intervals import assumed_minutes, interval_hours
from rpd.schedule.downloads.spans import Spans
from rpd.schedule.downloads.window import Window


class Axis(NamedTuple):
    """Sorted periods. `zone` names their clock, if that is known."""

    times: list[datetime]
    hours: list[float]
    zone: str | None


def make_axis(
    table: Table,
    spans: Spans,
    rows: Sequence[int],
    blank: Sequence[bool],
    minutes: Sequence[float] | None,
    window: Window,
) -> tuple[Axis | None, list[int], list[str]]:
    """The periods of some rows that meet the window, those rows in the same order, and notes.

    The rows outside still help to tell how long a period is.
    """
    zone, where = spans.zone, table.where
    # Older downloads keep an empty row for the hour that the clocks skip.
    rows = [k for k in rows if not (blank[k] and is_skipped(spans.starts[k], zone))] or rows
    rows = [k for k in rows if not _is_at_other_change(spans.starts[k], zone, window)]
    places = {k: table.place(table.rows[k]) for k in rows}
    placed = in_zone([spans.starts[k] for k in rows], list(places.values()), where, zone)
    times = dict(zip(rows, placed, strict=True))
    rows = sorted(rows, key=times.__getitem__)
    lengths = None if minutes is None else [minutes[k] for k in rows]
    if spans.ends:
        spells = [length_of(spans.starts[k], times[k], spans.ends[k], zone) for k in rows]
        lengths = [spell / timedelta(minutes=1) for spell in spells]
    starts, is_given = [times[k] for k in rows], lengths is not None
    lengths = lengths or assumed_minutes(starts)
    inside = window.span(starts, lengths)
    rows, starts, lengths = rows[inside], starts[inside], lengths[inside]
    if not rows:
        return None, [], []
    if problems := [
        f"{places[k]}: the period does not end after it starts; correct the times, or set "
        "timezone if the clocks change here"
        if spans.ends and length <= 0
        else f"{places[k]}: minutes is {length:g}; give one such as 15 or 60"
        for k, length in zip(rows, lengths, strict=True)
        if is_given and not 0 < length <= MOST_MINUTES
    ]:
        raise InputError.listing(where, problems)
    hours, notes = interval_hours(starts, [places[k] for k in rows], where, lengths, is_given)
    if spans.ends and starts[0].tzinfo is None:
        notes += [
            f"The period in {places[rows[hours.index(long)]]} lasts {long:g} h; if the clocks "
            "change there, set timezone."
            for long in (1.25, 1.5, 2)  # a market period, and the hour that the clocks skip
            if hours.count(long) == 1 < len(hours)
        ]
    return Axis(starts, hours, zone.key if zone else None), rows, notes


def _is_at_other_change(start: datetime, zone: ZoneInfo | None, window: Window) -> bool:
    """Whether a row lies at a clock change that the window does not meet."""
    if not (window and zone and is_at_change(start, zone)):
        return False
    return not window.meets(on_clock(start.replace(minute=0, fold=0), zone), 120)
