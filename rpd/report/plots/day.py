"""A day's figures. Their time axis is even in real hours, and reads as the schedule's clock."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rpd.report.plots.canvas import (
    BLUE,
    GREEN,
    GREY,
    LITERAL,
    PURPLE,
    RED,
    figure_of,
    label,
    legend_below,
    notice,
    panels,
    shortened,
)
from rpd.report.summary import losses_before_mw
from rpd.report.timeline import Timeline
from rpd.report.wording import counted, fixed, price_name
from rpd.results.day import Day
from rpd.results.period import FAILED, SOLVED
from rpd_numba.jit import Floats

_MOST_STEPS = 400  # more periods than this are drawn day by day
_NAMED_GENCOS = 15
_MOST_ROWS = 24
# The row that swings most fills this much of the space between two rows.
_FILL = 0.8
_MOST_TICKS = 7


class _Series(NamedTuple):
    """One panel. Its view takes in `level`, which is drawn as a line if it `is_limit`."""

    gid: str
    name: str
    values: pd.Series
    colour: str
    level: float = 0.0
    is_limit: bool = False


def prices_figure(day: Day, timeline: Timeline) -> Figure:
    periods, currency = day.periods, day.settings.currency
    fair = periods["price"].where(periods["status"] == SOLVED)
    energy = (
        "Mean energy price"
        if periods.columns.str.startswith("energy_price:").any()
        else "Energy price"
    )
    return _over_time(
        "Prices",
        day,
        timeline,
        _Series("price", f"{price_name(day.settings)}\n({currency}/MVArh)", fair, RED),
        _Series("energy_price", f"{energy}\n({currency}/MWh)", periods["energy_price"], GREY),
    )


def money_figure(day: Day, timeline: Timeline) -> Figure:
    periods, unit = day.periods, f"({day.settings.currency}/h)"
    return _over_time(
        "Gain and income",
        day,
        timeline,
        _Series("gain", f"TSO's gain\n{unit}", periods["period_gain"] / periods["hours"], BLUE),
        _Series("savings", f"Of it, purchase\n{unit}", periods["savings"], GREEN),
        _Series("income", f"GenCos' income\n{unit}", periods["income"], RED),
    )


def saved_losses_figure(day: Day, timeline: Timeline) -> Figure:
    before = losses_before_mw(day.periods)
    return _over_time(
        "Losses",
        day,
        timeline,
        _Series("losses_before_mw", "Before\n(MW)", before, GREY),
        _Series("losses_cut_mw", "Cut\n(MW)", before - day.periods["losses_mw"], BLUE),
    )


def voltage_range_figure(day: Day, timeline: Timeline) -> Figure:
    series = (
        _Series(column, f"{name}\n(p.u.)", day.extremes[column], colour, level)
        for column, name, colour, level in (
            ("highest_voltage_pu", "Highest", GREY, 1.0),
            ("lowest_voltage_pu", "Lowest", BLUE, 1.0),
            ("largest_move_pu", "Largest move", RED, 0.0),
        )
    )
    return _over_time("Voltages", day, timeline, *series)


def highest_loading_figure(day: Day, timeline: Timeline) -> Figure:
    title, column = "The most loaded branch", "highest_loading_pct"
    if day.extremes[column].isna().all():
        return notice(title, day.case_name, "No branch has a rating.")
    series = _Series(
        column, "Loading (% of the\ncase's rating)", day.extremes[column], BLUE, 100, True
    )
    return _over_time(title, day, timeline, series)


def gencos_figure(day: Day) -> Figure:
    """With one owner for all, as grid files often have it, the bars are its units."""
    title, payees = "Payments", day.gencos if len(day.gencos) > 1 else day.units
    payments = payees["payment"]
    payments = payments[payments.round(2) > 0]
    paid = payments.nlargest(_NAMED_GENCOS)
    if paid.empty:
        return notice(title, day.case_name, "No GenCo is paid in these periods.")
    if len(paid) < len(payments):
        title = f"The {len(paid)} largest payments"
    (axes,) = panels(title, day.case_name, 0.1 + 0.22 * len(paid))
    rows, names = np.arange(len(paid)), day.sums.payees
    bars = axes.barh(rows, paid, 0.7, color=RED)
    axes.bar_label(bars, list(map(fixed, paid)), padding=3, size=8, color=GREY)
    axes.set_yticks(rows, [shortened(names(it), 24) for it in paid.index], **LITERAL)
    axes.set(xlim=(0, 1.25 * paid.max()), ylim=(len(paid) - 0.4, -0.6))
    axes.locator_params("x", nbins=4)
    axes.grid(visible=False, axis="y")
    label(axes, f"Payment over all periods ({day.settings.currency})")
    return figure_of(axes)


def _over_time(title: str, day: Day, timeline: Timeline, *series: _Series) -> Figure:
    stack = panels(title, day.case_name, *[3.4 / len(series)] * len(series))
    by_day = len(day.periods) > _MOST_STEPS and timeline.ends[-1] > 7 * 24
    steps = np.array(timeline.dates) if by_day else np.arange(len(day.periods))
    starts = pd.Series(timeline.starts).groupby(steps).min().to_numpy()
    ends = pd.Series(timeline.ends).groupby(steps).max().to_numpy()
    failed = (day.periods["status"] == FAILED).groupby(steps).any().to_numpy()
    for axes, (gid, name, values, colour, level, is_limit) in zip(stack, series, strict=True):
        groups, hours = values.groupby(steps), day.periods["hours"].where(values.notna())
        mean = (values * hours).groupby(steps).sum() / hours.groupby(steps).sum()
        axes.plot(*_stairs(starts, ends, mean), c=colour, lw=0.9 if by_day else 1.8, gid=gid)
        if by_day:
            (x, low), (_, high) = (_stairs(starts, ends, y) for y in (groups.min(), groups.max()))
            axes.fill_between(x, low, high, color=colour, alpha=0.2, lw=0)
        if failed.any():
            which = "Day with a failed period" if by_day else "Failed period"
            _shade(axes, starts[failed], ends[failed], which)
        if is_limit:
            axes.axhline(level, c=RED, lw=1, zorder=1)
        axes.update_datalim([(0, level)])
        axes.autoscale_view()
        label(axes, y=name)
    _mark_time(stack[-1], timeline, "daily mean and range" if by_day else "")
    if failed.any():
        legend_below(stack[0], 1)
    return figure_of(stack[0])


def _shade(axes: Axes, starts: Floats, ends: Floats, name: str) -> None:
    spans = list(zip(starts, ends - starts, strict=True))
    axes.broken_barh(
        spans, (0, 1), transform=axes.get_xaxis_transform(), fc=PURPLE, alpha=0.5, lw=0, label=name
    )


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
    told: Mapping[tuple[str, str], Floats],
    remark: Callable[[pd.Series], str],
    colour: str,
) -> Figure:
    if not told:
        return notice(title, day.case_name, "There is none in these periods.")
    values = {key: pd.Series(it) for key, it in told.items()}
    busiest = sorted(values, key=lambda key: -round(values[key].dropna().diff().abs().sum(), 6))
    shown = [key for key in values if key in busiest[:_MOST_ROWS]]
    if len(shown) < len(values):
        title += f" (busiest {len(shown)})"
    (axes,) = panels(title, day.case_name, 0.2 + 0.27 * len(shown))
    swing = max(values[key].max() - values[key].min() for key in shown)
    for row, key in enumerate(shown):
        own = values[key]
        height = (own - (own.max() + own.min()) / 2) * (_FILL / swing if swing > 1e-6 else 0)
        x, y = _stairs(timeline.starts, timeline.ends, row - height)
        axes.plot(x, y, c=colour, lw=1.4 if len(own) <= 200 else 0.5)
    rows, names = np.arange(len(shown)), day.sums.names
    axes.set_yticks(rows, [shortened(names(it), 24) for _, it in shown], size=8, **LITERAL)
    axes.set_ylim(len(shown) - 0.4, -0.6)
    right = axes.secondary_yaxis("right")
    right.set_yticks(rows, [remark(values[key].dropna()) for key in shown], size=8, color=GREY)
    right.tick_params(length=0)
    right.spines["right"].set_visible(False)
    _mark_time(axes, timeline, "")
    return figure_of(axes)


def _span(values: pd.Series, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end, form) for end in (values.min(), values.max())))


def _mark_time(axes: Axes, timeline: Timeline, remark: str) -> None:
    chosen, pattern = next(ticks for ticks in _candidates(timeline) if len(ticks[0]) <= _MOST_TICKS)
    axes.set_xticks(timeline.starts[chosen], [timeline.clock[k].strftime(pattern) for k in chosen])
    axes.set_xlim(0, timeline.ends[-1])
    label(axes, x=", ".join(filter(None, [f"Time, {timeline.span}", remark])))


def _stairs(starts: Floats, ends: Floats, values: pd.Series) -> tuple[Floats, Floats]:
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
