"""What happens as the reactive price rises: the paper's Figures 5, 6 and 7."""

import math

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import SymmetricalLogLocator

from rpd.report.plots.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    RED,
    figure_of,
    label,
    legend_below,
    notice,
    panels,
)
from rpd.report.wording import brief, price_name, price_text
from rpd.results.result import Result

# With an exit price this many times the fair one, a linear axis would show little but the tail.
_LONG_TAIL = 30


def losses_figure(result: Result) -> Figure:
    title = "Losses and reactive shift"
    if reason := _why_no_curve(result):
        return notice(title, result.case_name, reason)
    losses, shift = panels(title, result.case_name, 1.7, 1.7)
    _against_price(losses, result, "losses_mw", "Losses (MW)", BLUE)
    _against_price(shift, result, "delta_q_mvar", "Σ|ΔQ| (MVAr)", RED)
    _starting_level(losses, _starting_losses(result))
    return _with_price_axis(losses, shift, result)


def costs_figure(result: Result) -> Figure:
    title, money = "Savings and costs", f"({result.settings.currency}/h)"
    if reason := _why_no_curve(result):
        return notice(title, result.case_name, reason)
    savings, losses, payment = panels(title, result.case_name, 1.8, 1.8, 1.8)
    _against_price(savings, result, "savings", f"TSO's savings\n{money}", GREEN)
    _against_price(losses, result, "loss_cost", f"Cost of losses\n{money}", BLUE)
    _against_price(payment, result, "payment", f"Payment to GenCos\n{money}", RED)
    _starting_level(losses, _starting_cost(result))
    return _with_price_axis(savings, payment, result)


def front_figure(result: Result) -> Figure:
    title, currency = "Pareto front", result.settings.currency
    if reason := _why_no_curve(result):
        return notice(title, result.case_name, reason)
    (axes,) = panels(title, result.case_name, 3.4)
    curve, fair = result.curve, _nearest(result.curve, result.price)
    front = curve[curve["pareto"]]
    choice = fair["income"], fair["savings"]
    axes.plot(curve["income"], curve["savings"], ".-", c=GREY, lw=0.9, ms=3, label="All prices")
    axes.plot(front["income"], front["savings"], "o", c=GREEN, ms=4, label="Pareto front")
    if "utopia_income" in result.search:
        utopia = result.search["utopia_income"], result.search["utopia_savings"]
        axes.plot(*zip(utopia, choice, strict=True), ":", c=INK, lw=0.9)
        axes.plot(*utopia, "*", c=INK, ms=12, label="Utopia point")
    chosen = f"{price_name(result.settings)} {price_text(result.price)} {currency}/MVArh"
    axes.plot(*choice, "D", c=RED, ms=8, mec="white", label=chosen)
    label(axes, f"GenCos' income ({currency}/h)", f"TSO's savings ({currency}/h)")
    legend_below(axes, 2)
    return figure_of(axes)


def _why_no_curve(result: Result) -> str:
    is_given = result.settings.price is not None
    return result.message or "The price was given, so no other was solved." * is_given


def _curve(result: Result) -> pd.DataFrame:
    return result.curve.assign(payment=result.curve["income"] + result.curve["offers"])


def _against_price(axes: Axes, result: Result, column: str, name: str, colour: str) -> None:
    curve = _curve(result)
    axes.plot(curve["price"], curve[column], c=colour, lw=1.8, gid=column)
    for role, price, style in (
        (price_name(result.settings), result.price, "-"),
        ("GenCos' best", result.genco_price, "--"),
        ("Exit price", result.exit_price, ":"),
    ):
        assert price is not None
        axes.axvline(price, c=INK, lw=0.9, ls=style, zorder=1, label=f"{role} {price_text(price)}")
    axes.plot(result.price, _nearest(curve, result.price)[column], "D", c=colour, mec="white")
    label(axes, y=name)


def _starting_losses(result: Result) -> float:
    """With scenarios the curve is their mean, so its starting level must be too."""
    if "scenarios" not in result.studies:
        return result.base_losses_mw
    table = result.studies["scenarios"].table
    return float(table["probability"] @ table["base_losses_mw"])


def _starting_cost(result: Result) -> float:
    """The scenarios' mean is where their curve ends, as nothing is bought there."""
    if "scenarios" not in result.studies:
        return result.money["base_cost"]
    return float(_curve(result)["loss_cost"].iloc[-1])


def _starting_level(axes: Axes, level: float) -> None:
    axes.axhline(level, c=GREY, lw=0.8, ls="-.", zorder=1)
    axes.annotate(
        "at the starting set points",
        (0.5, level),
        (0, 3),
        xycoords=("axes fraction", "data"),
        textcoords="offset points",
        ha="center",
        size=8,
        color=GREY,
        bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
    )
    axes.margins(y=0.14)


def _with_price_axis(top: Axes, bottom: Axes, result: Result) -> Figure:
    name = f"Reactive price ({result.settings.currency}/MVArh)"
    smallest, dearest = result.price or result.genco_price or 0.0, result.curve["price"].max()
    if 0 < _LONG_TAIL * smallest < dearest:
        linear_to = 10.0 ** math.floor(math.log10(smallest))
        plain_numbers = bottom.xaxis.get_major_formatter()
        bottom.set_xscale("symlog", linthresh=linear_to, linscale=0.5)
        bottom.xaxis.set_major_formatter(plain_numbers)
        bottom.xaxis.set_minor_locator(SymmetricalLogLocator(None, range(2, 10), linear_to, 10))
        bottom.set_xlim(right=1.2 * dearest)
        name += f", logarithmic above {brief(linear_to)}"
    bottom.set_xlim(left=0)
    label(bottom, x=name)
    legend_below(top, 3)
    return figure_of(top)


def _nearest(curve: pd.DataFrame, price: float) -> pd.Series:
    return curve.loc[(curve["price"] - price).abs().idxmin()]
