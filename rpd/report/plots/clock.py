"""A time axis that is even in real hours and reads as the schedule's clock."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rpd.report.plots.canvas import label
from rpd.report.timeline import Timeline
from rpd_numba.jit import Floats

_MOST_TICKS = 7


def mark_time(axes: Axes, timeline: Timeline, remark: str) -> None:
    chosen, pattern = next(ticks for ticks in _candidates(timeline) if len(ticks[0]) <= _MOST_TICKS)
    axes.set_xticks(timeline.starts[chosen], [timeline.clock[k].strftime(pattern) for k in chosen])
    axes.set_xlim(0, timeline.ends[-1])
    label(axes, x=", ".join(filter(None, [f"Time, {timeline.span}", remark])))


def stairs(starts: Floats, ends: Floats, values: pd.Series) -> tuple[Floats, Floats]:
    """Each value held over its interval. The line breaks where the schedule has a gap."""
    x, y = np.c_[starts, ends].ravel(), np.repeat(values.to_numpy(float), 2)
    gaps = 2 * np.flatnonzero(starts[1:] > ends[:-1] + 1e-6) + 2
    return np.insert(x, gaps, x[gaps - 1]), np.insert(y, gaps, np.nan)


def _candidates(timeline: Timeline) -> Iterator[tuple[list[int], str]]:
    """Sets of periods to tick and how they read, from fine to coarse. The last always fits."""
    clock = timeline.clock
    _, days = np.unique(timeline.dates, return_index=True)
    if timeline.ends[-1] <= 73:
        pattern = "%H:%M" if len(days) == 1 else "%H:%M\n%d %b"
        for minutes in (15, 30, 60, 120, 240, 360, 720):
            if ticks := [k for k, t in enumerate(clock) if (60 * t.hour + t.minute) % minutes == 0]:
                yield ticks, pattern
        yield _thinned(np.arange(len(clock))), pattern
    _, months = np.unique([date[:7] for date in timeline.dates], return_index=True)
    if timeline.ends[-1] > 100 * 24:
        yield _thinned(months[1:] if clock[0].day > 1 else months), "%b\n%Y"
    yield _thinned(days), "%d %b"


def _thinned(numbers: np.ndarray) -> list[int]:
    return numbers[:: len(numbers) // _MOST_TICKS + 1].tolist()
