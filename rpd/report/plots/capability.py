"""Each unit's capability curve, with its operating point before and after: the paper's Figure 8."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from rpd.case.labels import Names
from rpd.grid.fleet import tan_phi
from rpd.report.plots.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    LITERAL,
    ORANGE,
    PALE,
    PURPLE,
    figure_of,
    label,
    legend_below,
    mark_start,
    panels,
    shortened,
)
from rpd.results.result import Result
from rpd_numba.formulas import field_range
from rpd_numba.jit import Floats

_KINDS = {
    "round-rotor": ("Round-rotor limits", GREY, "-"),
    "wind": ("Wind limits", PURPLE, "--"),
    "box": ("Box limits", GREEN, "-"),
}
_POINTS_A_SIDE = 101
_NAMED_UNITS = 8
_CROWD = 200  # with more units than this, a vector file holds them as one image
_SMALLEST_SHIFT_MVAR = 0.005
_FAR = 1e3  # stands in for an infinite limit, in ratings: far outside any view


def capability_figure(result: Result, names: Names) -> Figure:
    units = result.setpoints
    shifts = (units["q_mvar"] - units["q_before_mvar"]).fillna(units["delta_q_mvar"]).abs()
    moved = units.loc[shifts[shifts >= _SMALLEST_SHIFT_MVAR].nlargest(_NAMED_UNITS).index]
    heights = (3.4, 0.3 + 0.2 * len(moved)) if len(moved) else (3.4,)
    plane, *below = panels("Capability curves", result.case_name, *heights, share_x=False)
    _draw_points(plane, units)
    _draw_limits(plane, units, tan_phi(result.settings.leading_pf))
    label(plane, "Reactive power Q (p.u. of the unit's rating)", "Active power P (p.u.)")
    if below:
        _draw_shifts(below[0], moved.rename(index=names))
    legend_below(plane, 4 if len(plane.get_legend_handles_labels()[1]) < 5 else 3)
    return figure_of(plane)


def outline(unit: pd.Series, leading_slope: float) -> Floats:
    """The closed border of what a unit can do at its new voltage: rows of (Q, P) in ratings."""
    ends = unit[["p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar"]].to_numpy(float)
    p_min, p_max, q_min, q_max = np.clip(ends / unit["rating_mva"], -_FAR, _FAR)
    if unit["kind"] != "round-rotor":
        return np.array(
            [[q_min, q_min, q_max, q_max, q_min], [p_min, p_max, p_max, p_min, p_min]]
        ).T
    # Even steps in angle keep the stator circle smooth at its top.
    bottom, top = np.arcsin(np.clip([p_min, p_max], -1, 1))
    p = np.sin(np.linspace(bottom, top, _POINTS_A_SIDE))
    rating, xd, eq, v = (np.full_like(p, x) for x in (1, *unit[["xd_pu", "eq_max_pu", "v_set_pu"]]))
    field, stator = field_range(rating, xd, eq, p, v), np.sqrt(1 - p**2)
    low = np.max([-stator, -leading_slope * np.abs(p), field[0]], axis=0)
    high = np.minimum(stator, field[1])
    reached = (low <= high) & (field[0] < field[1])
    left, right = np.c_[low, p][reached], np.c_[high, p][reached]
    return np.vstack([left, right[::-1], left[:1]])


def _draw_points(axes: Axes, units: pd.DataFrame) -> None:
    rating = units[["rating_mva"]].to_numpy()
    before = units[["q_before_mvar", "p_before_mw"]].to_numpy() / rating
    start = units[["q0_mvar", "p0_mw"]].to_numpy() / rating
    after = units[["q_mvar", "p_mw"]].to_numpy() / rating
    crowded = len(units) > _CROWD
    size, width = (2.2, 0.3) if crowded else (4.5, 0.7)
    moves = list(np.stack([before, after], axis=1))
    axes.add_collection(LineCollection(moves, colors=BLUE, lw=width, alpha=0.4, rasterized=crowded))
    axes.plot(*before.T, "s", c=ORANGE, ms=size, mew=0, label="Before", rasterized=crowded)
    mark_start(axes, start.T, before.T, size, rasterized=crowded)
    axes.plot(*after.T, "o", c=BLUE, ms=size, mew=0, label="Pre-dispatch", rasterized=crowded)
    # The view is fixed before the limits are drawn, so that an open limit runs off its edge.
    q, p = np.nan_to_num(np.vstack([before, start, after])).T
    floors = (units["q_min_mvar"] / units["rating_mva"]).clip(lower=-1)
    axes.set_xlim(min(q.min(), floors.min(), -0.65) - 0.07, max(q.max(), 1) + 0.07)
    axes.set_ylim(min(p.min(), 0) - 0.05, max(p.max(), 1) + 0.05)


def _draw_limits(axes: Axes, units: pd.DataFrame, leading_slope: float) -> None:
    for kind, group in units.groupby(units["kind"].where(units["kind"].isin(_KINDS), "box")):
        name, colour, style = _KINDS[kind]
        borders = [outline(unit, leading_slope) for _, unit in group.iterrows()]
        # Faint lines add up, so that a limit which many units share stands out.
        opacity = float(np.clip(1.6 / np.sqrt(len(group)), 0.03, 0.9))
        lines = LineCollection(borders, colors=colour, ls=style, lw=0.7, alpha=opacity, zorder=1)
        lines.set(gid=kind, rasterized=len(group) > _CROWD)
        axes.add_collection(lines, autolim=False)
        axes.plot([], [], c=colour, ls=style, lw=1, label=name)


def _draw_shifts(axes: Axes, units: pd.DataFrame) -> None:
    rows, before, after = np.arange(len(units)), units["q_before_mvar"], units["q_mvar"]
    shown = np.r_[before, units["q0_mvar"], after, 0]
    low, high = np.nanmin(shown), np.nanmax(shown)
    margin = 0.3 * (high - low)
    ranges = units[["q_min_mvar", "q_max_mvar"]].clip(low - margin, high + margin).to_numpy()
    axes.hlines(rows, ranges[:, 0], ranges[:, 1], colors=PALE, lw=8)
    axes.hlines(rows, before, after, colors=BLUE, lw=1)
    axes.plot(before, rows, "s", c=ORANGE, ms=5, mew=0)
    mark_start(axes, (units["q0_mvar"], rows), (before, rows), 5, label=None)
    axes.plot(after, rows, "o", c=BLUE, ms=5, mew=0)
    axes.set_yticks(rows, [shortened(name, 24) for name in units.index], **LITERAL)
    axes.set(xlim=(low - margin, high + margin), ylim=(len(units) - 0.4, -0.6))
    axes.grid(visible=False, axis="y")
    axes.set_title("The largest shifts, within each unit's range", loc="left", size=10, color=INK)
    label(axes, "Reactive power Q (MVAr)")
