"""The sorted periods that some rows of a table stand for."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from rpd.errors import InputError
from rpd.files.schedules.choices import MOST_MINUTES
from rpd.files.schedules.clocks import in_zone, is_skipped, length_of
from rpd.files.schedules.intervals import interval_hours
from rpd.files.schedules.spans import Spans
from rpd.files.tables.table import Table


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
) -> tuple[Axis, list[int], list[str]]:
    """The periods of some rows, those rows in the same order, and notes."""
    zone, where = spans.zone, table.where
    # Older downloads keep an empty row for the hour that the clocks skip.
    rows = [k for k in rows if not (blank[k] and is_skipped(spans.starts[k], zone))] or rows
    places = {k: table.place(table.rows[k]) for k in rows}
    placed = in_zone([spans.starts[k] for k in rows], list(places.values()), where, zone)
    times = dict(zip(rows, placed, strict=True))
    rows = sorted(rows, key=times.__getitem__)
    lengths = None if minutes is None else [minutes[k] for k in rows]
    if spans.ends:
        spells = [length_of(spans.starts[k], times[k], spans.ends[k], zone) for k in rows]
        lengths = [spell / timedelta(minutes=1) for spell in spells]
    if problems := [
        f"{places[k]}: the period does not end after it starts; correct the times, or set "
        "timezone if the clocks change here"
        if spans.ends and length <= 0
        else f"{places[k]}: minutes is {length:g}; give one such as 15 or 60"
        for k, length in zip(rows, lengths or (), strict=False)
        if not 0 < length <= MOST_MINUTES
    ]:
        raise InputError.listing(where, problems)
    starts = [times[k] for k in rows]
    hours, notes = interval_hours(starts, [places[k] for k in rows], where, lengths)
    if spans.ends and starts[0].tzinfo is None:
        notes += [
            f"The period in {places[rows[hours.index(long)]]} lasts {long:g} h; if the clocks "
            "change there, set timezone."
            for long in (1.25, 1.5, 2)  # a market period, and the hour that the clocks skip
            if hours.count(long) == 1 < len(hours)
        ]
    return Axis(starts, hours, zone.key if zone else None), rows, notes
