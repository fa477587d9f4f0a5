"""The look that all figures share. Nothing here touches pyplot or leaves rcParams changed."""

import io
import textwrap
import warnings
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from rpd.report.wording import brief

# Okabe and Ito's palette, whose colours stay apart for colour-blind readers.
BLUE, RED, GREEN, ORANGE, PURPLE = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7"
INK, GREY, PALE = "#1c2430", "#667080", "#e3e6eb"

# For any text that holds a user's words or a currency: `$` must not start a formula.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

_WIDTH_INCHES = 5.6  # narrow enough that the labels can still be read on a phone


class Canvas(Figure):
    """A figure that shows in a notebook even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return to_png(self, dpi=110)


def panels(title: str, case_name: str, *heights: float, share_x: bool = True) -> list[Axes]:
    """A new figure's panels, one above the other, with their heights in inches."""
    figure = Canvas((_WIDTH_INCHES, sum(heights) + 1.2), layout="constrained", facecolor="white")
    heading = f"{title}: {shortened(case_name, 56 - len(title))}"
    figure.suptitle(heading, x=0.01, ha="left", size=11, color=INK, **LITERAL)
    figure.subplots(len(heights), sharex=share_x, height_ratios=heights)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(color=GREY, labelsize=9)
        axes.grid(color=PALE, linewidth=0.6)
        axes.set_axisbelow(True)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda value, _: brief(round(value, 10))))
    figure.align_ylabels(figure.axes if share_x else [])
    return figure.axes


def figure_of(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure


def label(axes: Axes, x: str = "", y: str = "") -> None:
    for write, text in ((axes.set_xlabel, x), (axes.set_ylabel, y)):
        if text:
            write("\n".join(map(shortened, text.splitlines())), size=10, **LITERAL)


def legend_below(axes: Axes, columns: int, marker_scale: float = 1.0) -> None:
    """The entries of `axes`, under the whole figure, where they can hide no data."""
    legend = figure_of(axes).legend(
        *axes.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=columns,
        markerscale=marker_scale,
        frameon=False,
        fontsize=9,
        columnspacing=1.4,
        handletextpad=0.5,
    )
    for text in legend.get_texts():
        text.set(**LITERAL)


def mark_start(axes: Axes, start: Any, before: Any, size: float, **style: Any) -> None:
    """Each is a pair of x and y. The start is drawn only if it is not the point before."""
    if not np.allclose(start, before, equal_nan=True):
        style.setdefault("label", "Start")
        axes.plot(*start, "+", c=INK, ms=size, mew=size / 7, **style)


def notice(title: str, case_name: str, message: str) -> Figure:
    """Stands in for a figure that has nothing to show, and says why."""
    (axes,) = panels(title, case_name, 0.6)
    axes.set_axis_off()
    axes.text(0.5, 0.5, textwrap.fill(message, 60), ha="center", va="center", color=GREY, **LITERAL)
    return figure_of(axes)


def shortened(text: str, most: int = 70) -> str:
    """One line that fits, without the control characters that SVG cannot hold."""
    line = "".join(letter if letter.isprintable() else " " for letter in text)
    return line if len(line) <= most else f"{line[: most // 2]}…{line[1 - most // 2 :]}"


def to_png(figure: Figure, dpi: int = 200) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def to_svg(figure: Figure) -> bytes:
    """The same bytes for the same figure, with text that the browser sets in its own fonts."""
    buffer = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "rpd"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return buffer.getvalue()
