"""Prices, money, losses and the grid's state over time, and the GenCos' payments."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rpd.report.numbers import fixed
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
from rpd.report.plots.clock import mark_time, stairs
from rpd.report.timeline import Timeline
from rpd.report.wording import price_name
from rpd.results.day import Day
from rpd.results.period import FAILED, SOLVED
from rpd_numba.jit import Floats

_MOST_STEPS = 400  # more periods than this are drawn day by day
_NAMED_GENCOS = 15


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
    before, after = day.periods["base_losses_mw"], day.periods["losses_mw"]
    series = [
        _Series("base_losses_mw", "At the start\n(MW)", before, GREY),
        _Series("losses_cut_mw", "Cut\n(MW)", before - after, BLUE),
    ]
    if (below_own := day.periods["own_losses_mw"] - after).notna().any():
        series.append(_Series("below_own_mw", "Below the case's\nown (MW)", below_own, GREEN))
    return _over_time("Losses", day, timeline, *series)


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
    rows, labels = np.arange(len(paid)), payees.get("label", {})
    bars = axes.barh(rows, paid, 0.7, color=RED)
    axes.bar_label(bars, list(map(fixed, paid)), padding=3, size=8, color=GREY)
    axes.set_yticks(
        rows, [shortened(labels.get(name) or name, 24) for name in paid.index], **LITERAL
    )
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
        axes.plot(*stairs(starts, ends, mean), c=colour, lw=0.9 if by_day else 1.8, gid=gid)
        if by_day:
            (x, low), (_, high) = (stairs(starts, ends, y) for y in (groups.min(), groups.max()))
            axes.fill_between(x, low, high, color=colour, alpha=0.2, lw=0)
        if failed.any():
            which = "Day with a failed period" if by_day else "Failed period"
            _shade(axes, starts[failed], ends[failed], which)
        if is_limit:
            axes.axhline(level, c=RED, lw=1, zorder=1)
        axes.update_datalim([(0, level)])
        axes.autoscale_view()
        label(axes, y=name)
    mark_time(stack[-1], timeline, "daily mean and range" if by_day else "")
    if failed.any():
        legend_below(stack[0], 1)
    return figure_of(stack[0])


def _shade(axes: Axes, starts: Floats, ends: Floats, name: str) -> None:
    spans = list(zip(starts, ends - starts, strict=True))
    axes.broken_barh(
        spans, (0, 1), transform=axes.get_xaxis_transform(), fc=PURPLE, alpha=0.5, lw=0, label=name
    )
