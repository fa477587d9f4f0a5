"""Reading only a window of a schedule: what lies outside it may be faulty, or missing."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

from rpd.errors import InputError
from rpd.files.tables.table import Table
from rpd.schedule.downloads.choices import Choices
from rpd.schedule.downloads.clocks import on_clock
from rpd.schedule.downloads.layout import Layout
from rpd.schedule.downloads.spans import Spans
from rpd.schedule.downloads.time_columns import row_spans
from rpd.schedule.downloads.window import Window

_PLACE = re.compile(r"(?:line|row) (\d+)(?! and)\b")


def timed(layout: Layout, choices: Choices) -> tuple[Layout, Spans | None, Sequence[str]]:
    """The rows' times, and their problems. A window sets aside rows with no readable time."""
    try:
        return layout, row_spans(layout.table, layout.meanings, choices), ()
    except InputError as error:
        problems = error.problems
    faulty = set(map(_line, problems))
    rows = [row for row in layout.table.rows if row.line not in faulty]
    if choices.window and rows and None not in faulty:
        table = replace(layout.table, rows=rows)
        with suppress(InputError):
            return (
                layout._replace(table=table),
                row_spans(table, layout.meanings, choices),
                problems,
            )
    return layout, None, problems


def starting_inside(spans: Spans, window: Window) -> set[int]:
    zone = spans.zone
    starts = (on_clock(start, zone) if zone else start for start in spans.starts)
    return {k for k, start in enumerate(starts) if window.meets(start)}


def concerning(problems: Sequence[str], table: Table, rows: Collection[int]) -> list[str]:
    """Those of the whole table, of these rows, and of rows beside them that were set aside."""
    lines, wanted = [0, *(row.line for row in table.rows)], set[int | None]([None])
    for k in rows:
        wanted.update(range(lines[k] + 1, lines[k + 2] if k + 2 < len(lines) else lines[-1] + 2))
    return [problem for problem in problems if _line(problem) in wanted]


def _line(problem: str) -> int | None:
    found = _PLACE.match(problem)
    return int(found[1]) if found else None
