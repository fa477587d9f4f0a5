"""The GenCos on which the savings depend most: their worth, beside what two rules pay them."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rpd.case.labels import Names
from rpd.report.plots.canvas import (
    BLUE,
    GREEN,
    GREY,
    LITERAL,
    RED,
    figure_of,
    label,
    legend_below,
    notice,
    panels,
    shortened,
)
from rpd.report.wording import fixed
from rpd.results.day import Day
from rpd.results.result import Result

_MOST_GENCOS = 10
_BARS = {
    "worth": ("Worth to the TSO", GREEN),
    "payment": ("Payment", RED),
    "nodal": ("At nodal prices", BLUE),
}
_THICKNESS = 0.27


def worth_figure(result: Result, names: Names) -> Figure:
    table = result.studies["payments"].table.rename(index=names)
    return _bars(table, result.case_name, f"Per hour ({result.settings.currency}/h)")


def day_worth_figure(day: Day) -> Figure:
    table = day.sums.worth.rename(index=day.sums.names)
    return _bars(table, day.case_name, f"Over all periods ({day.settings.currency})")


def _bars(table: pd.DataFrame, case_name: str, axis: str) -> Figure:
    title, paid = "What each GenCo is worth", table[table["payment"].round(2) > 0]
    if paid.empty:
        return notice(title, case_name, "No GenCo is paid.")
    shown = paid.sort_values("worth", ascending=False, na_position="first").head(_MOST_GENCOS)
    if len(shown) < len(paid):
        title = f"The {len(shown)} GenCos that are worth most"
    (axes,) = panels(title, case_name, 0.3 + 0.45 * len(shown))
    rows = np.arange(len(shown))
    for k, (column, (name, colour)) in enumerate(_BARS.items(), -1):
        amounts = shown[column]
        bars = axes.barh(rows + k * _THICKNESS, amounts.fillna(0), _THICKNESS, color=colour)
        bars.set_label(name)
        texts = amounts.map(fixed).mask(amounts.isna(), "not found")
        if column == "nodal":
            texts = texts.where(shown["nodal_unique"], texts + ", not unique")
        axes.bar_label(bars, list(texts), padding=3, size=7.5, color=GREY)
    axes.set_yticks(rows, [shortened(name, 24) for name in shown.index], **LITERAL)
    axes.set_ylim(len(shown) - 0.4, -0.6)
    axes.margins(x=0.2 if shown["nodal_unique"].all() else 0.5)
    axes.locator_params("x", nbins=4)
    axes.grid(visible=False, axis="y")
    label(axes, axis)
    legend_below(axes, 3)
    return figure_of(axes)
