"""The grid at the starting and the new set points: its voltages, and its most loaded branches."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rpd.report.numbers import fixed
from rpd.report.plots.canvas import (
    BLUE,
    GREY,
    LITERAL,
    ORANGE,
    RED,
    figure_of,
    label,
    legend_below,
    notice,
    panels,
    shortened,
)
from rpd.results.period import true_loading_pct
from rpd.results.result import Result

_NAMED_BUSES, _NAMED_BRANCHES = 45, 15
_FAR_PU = 0.05  # a limit this far from every voltage is left out of the view
_CROWD = 200  # with more buses than this, a vector file holds them as one image


def voltages_figure(result: Result) -> Figure:
    buses = result.buses.sort_values("vm_pu", kind="stable")
    (axes,) = panels("Voltages", result.case_name, 3.0)
    x, crowded = np.arange(len(buses)), len(buses) > _CROWD
    dots: dict[str, Any] = {"ms": 1.5 if crowded else 4.5, "mew": 0, "rasterized": crowded}
    if not crowded:
        axes.vlines(x, buses["vm0_pu"], buses["vm_pu"], colors=BLUE, lw=0.7, alpha=0.4)
    axes.plot(x, buses["vm0_pu"], "s", c=ORANGE, label="Start", **dots)
    axes.plot(x, buses["vm_pu"], "o", c=BLUE, label="Pre-dispatch", **dots)
    limits = pd.concat(_unwidened(buses, result, side) for side in ("min", "max"))
    marks: dict[str, Any] = {
        "ms": 2 if crowded else 260 / max(len(x), 12),
        "rasterized": crowded,
        "zorder": 1,
    }
    voltages = buses[["vm0_pu", "vm_pu"]].to_numpy()
    near = limits.where(limits.between(voltages.min() - _FAR_PU, voltages.max() + _FAR_PU))
    axes.plot(np.tile(x, 2), near, "_", c=RED, label="Limits nearby", **marks)
    if len(buses) <= _NAMED_BUSES:
        names = [shortened(name, 12) for name in buses.index]
        axes.set_xticks(x, names, rotation=90, size=9 if len(x) <= 25 else 7, **LITERAL)
    axes.grid(visible=False, axis="x")
    label(axes, "Buses, by their new voltage", "Voltage (p.u.)")
    legend_below(axes, 3, marker_scale=3 if crowded else 1)
    return figure_of(axes)


def _unwidened(buses: pd.DataFrame, result: Result, side: str) -> pd.Series:
    widened = (row for row in result.relaxed_limits if row["limit"] == f"voltage {side}")
    original = pd.Series({row["element"]: row["original"] for row in widened}, dtype=float)
    return original.reindex(buses.index).fillna(buses[f"v_{side}_pu"])


def loading_figure(result: Result) -> Figure:
    title, branches = "The most loaded branches", result.branches
    loading = branches[["loading0_pct", "loading_pct"]].apply(
        lambda column: true_loading_pct(branches.index, column, result.relaxed_limits)
    )
    loading = loading.dropna(subset="loading_pct").nlargest(_NAMED_BRANCHES, "loading_pct")
    if loading.empty:
        return notice(title, result.case_name, "No branch has a rating.")
    (axes,) = panels(title, result.case_name, 0.3 + 0.19 * len(loading))
    rows, after = np.arange(len(loading)), loading["loading_pct"]
    colours = np.where(after.round(2) > 100, RED, BLUE).tolist()
    axes.barh(rows, after, 0.7, color=colours, alpha=0.25, lw=0)
    if loading["loading0_pct"].notna().any():
        axes.plot(loading["loading0_pct"], rows, "s", c=ORANGE, ms=6, mew=0, label="Start")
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
    axes.set_yticks(rows, [shortened(name, 24) for name in loading.index], **LITERAL)
    axes.set(xlim=(0, 1.05 * max(loading.max().max(), 100)), ylim=(len(loading) - 0.4, -0.6))
    axes.grid(visible=False, axis="y")
    label(axes, "Loading (% of the case's rating)")
    legend_below(axes, 3)
    return figure_of(axes)
