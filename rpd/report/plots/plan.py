"""What each device and each plant is told over time: a row for each, all to one scale."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rpd.report.numbers import counted
from rpd.report.plots.canvas import BLUE, GREEN, GREY, LITERAL, figure_of, notice, panels, shortened
from rpd.report.plots.clock import mark_time, stairs
from rpd.report.timeline import Timeline
from rpd.results.day import Day
from rpd.results.sums import Told

_MOST_ROWS = 24
# The row that swings most fills this much of the space between two rows.
_FILL = 0.8


def devices_figure(day: Day, timeline: Timeline) -> Figure:
    def remark(taps: pd.Series) -> str:
        return f"{_span(taps, 'g')}, {counted(round(taps.diff().abs().sum()), 'step')}"

    title = "Device positions"
    if not day.settings.devices:
        return notice(title, day.case_name, "The TSO's devices stay where the case has them.")
    return _rows(title, day, timeline, day.sums.positions, remark, GREEN)


def targets_figure(day: Day, timeline: Timeline) -> Figure:
    def remark(targets: pd.Series) -> str:
        return f"{_span(targets, '.3f')} p.u."

    return _rows("Voltage targets by bus", day, timeline, day.sums.targets, remark, BLUE)


def _rows(
    title: str,
    day: Day,
    timeline: Timeline,
    told: Mapping[tuple[str, str], Told],
    remark: Callable[[pd.Series], str],
    colour: str,
) -> Figure:
    if not told:
        return notice(title, day.case_name, "There is none in these periods.")
    values = {key: pd.Series(it.values) for key, it in told.items()}
    busiest = sorted(values, key=lambda key: -round(values[key].dropna().diff().abs().sum(), 6))
    shown = [key for key in values if key in busiest[:_MOST_ROWS]]
    if len(shown) < len(values):
        title += f" (busiest {len(shown)})"
    (axes,) = panels(title, day.case_name, 0.2 + 0.27 * len(shown))
    swing = max(values[key].max() - values[key].min() for key in shown)
    for row, key in enumerate(shown):
        own = values[key]
        height = (own - (own.max() + own.min()) / 2) * (_FILL / swing if swing > 1e-6 else 0)
        x, y = stairs(timeline.starts, timeline.ends, row - height)
        axes.plot(x, y, c=colour, lw=1.4 if len(own) <= 200 else 0.5)
    rows = np.arange(len(shown))
    names = [shortened(_named(key[1], told[key].label), 24) for key in shown]
    axes.set_yticks(rows, names, size=8, **LITERAL)
    axes.set_ylim(len(shown) - 0.4, -0.6)
    right = axes.secondary_yaxis("right")
    right.set_yticks(rows, [remark(values[key].dropna()) for key in shown], size=8, color=GREY)
    right.tick_params(length=0)
    right.spines["right"].set_visible(False)
    mark_time(axes, timeline, "")
    return figure_of(axes)


def _named(name: str, label: str) -> str:
    """An id that is long says less than its label alone."""
    return f"{name} {label}" if label and len(name) <= 12 else label or name


def _span(values: pd.Series, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end, form) for end in (values.min(), values.max())))
