"""The grid before and after: its voltages, and its most loaded branches."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rpd.case.labels import Names
from rpd.report.plots.canvas import (
    BLUE,
    GREY,
    LITERAL,
    ORANGE,
    RED,
    figure_of,
    label,
    legend_below,
    mark_start,
    notice,
    panels,
    shortened,
)
from rpd.report.wording import fixed
from rpd.results.result import Result

_NAMED_BUSES, _NAMED_BRANCHES = 45, 15
_FAR_PU = 0.05  # a limit this far from every voltage is left out of the view
_CROWD = 200  # with more buses than this, a vector file holds them as one image


def voltages_figure(result: Result, names: Names) -> Figure:
    buses = result.buses.sort_values("vm_pu", kind="stable")
    (axes,) = panels("Voltages", result.case_name, 3.0)
    x, crowded = np.arange(len(buses)), len(buses) > _CROWD
    dots: dict[str, Any] = {"ms": 1.5 if crowded else 4.5, "mew": 0, "rasterized": crowded}
    if not crowded:
        axes.vlines(x, buses["vm_before_pu"], buses["vm_pu"], colors=BLUE, lw=0.7, alpha=0.4)
    axes.plot(x, buses["vm_before_pu"], "s", c=ORANGE, label="Before", **dots)
    start, before = (x, buses["vm0_pu"]), (x, buses["vm_before_pu"])
    mark_start(axes, start, before, dots["ms"], rasterized=crowded)
    axes.plot(x, buses["vm_pu"], "o", c=BLUE, label="Pre-dispatch", **dots)
    limits = pd.concat([buses["v_min_pu"], buses["v_max_pu"]])
    marks: dict[str, Any] = {
        "ms": 2 if crowded else 260 / max(len(x), 12),
        "rasterized": crowded,
        "zorder": 1,
    }
    voltages = buses[["vm_before_pu", "vm0_pu", "vm_pu"]].stack()
    near = limits.where(limits.between(voltages.min() - _FAR_PU, voltages.max() + _FAR_PU))
    axes.plot(np.tile(x, 2), near, "_", c=RED, label="Limits nearby", **marks)
    if len(buses) <= _NAMED_BUSES:
        ticks = [shortened(names(it), 18) for it in buses.index]
        axes.set_xticks(x, ticks, rotation=90, size=9 if len(x) <= 25 else 7, **LITERAL)
    axes.grid(visible=False, axis="x")
    label(axes, "Buses, by their new voltage", "Voltage (p.u.)")
    legend_below(axes, 4, marker_scale=3 if crowded else 1)
    return figure_of(axes)


def loading_figure(result: Result, names: Names) -> Figure:
    title, branches = "The most loaded branches", result.branches
    loading = branches[["loading_before_pct", "loading0_pct", "loading_pct"]]
    loading = loading.dropna(subset="loading_pct").nlargest(_NAMED_BRANCHES, "loading_pct")
    if loading.empty:
        return notice(title, result.case_name, "No branch has a rating.")
    (axes,) = panels(title, result.case_name, 0.3 + 0.19 * len(loading))
    rows, after = np.arange(len(loading)), loading["loading_pct"]
    colours = np.where(after.round(2) > 100, RED, BLUE).tolist()
    axes.barh(rows, after, 0.7, color=colours, alpha=0.25, lw=0)
    if loading["loading_before_pct"].notna().any():
        axes.plot(loading["loading_before_pct"], rows, "s", c=ORANGE, ms=6, mew=0, label="Before")
    mark_start(axes, (loading["loading0_pct"], rows), (loading["loading_before_pct"], rows), 6)
    axes.plot(after, rows, "o", c=BLUE, ms=4.5, mew=0, label="Pre-dispatch")
    axes.axvline(100, c=RED, lw=1, zorder=1, label="Rating")
    for row, value in enumerate(after):
        axes.annotate(
            fixed(value, 1),
            (0, row),
            (4, 0),
            textcoords="offset points",
            va="center",
            size=8,
            color=GREY,
        )
    axes.set_yticks(rows, [shortened(names(it), 24) for it in loading.index], **LITERAL)
    axes.set(xlim=(0, 1.05 * max(loading.max().max(), 100)), ylim=(len(loading) - 0.4, -0.6))
    axes.grid(visible=False, axis="y")
    label(axes, "Loading (% of the case's rating)")
    legend_below(axes, 4)
    return figure_of(axes)
