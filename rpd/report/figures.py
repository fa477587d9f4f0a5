"""The figures of a result or a day, by name."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from matplotlib.figure import Figure

from rpd.case.labels import Names
from rpd.files.atomic import Batch
from rpd.report.plots.canvas import to_png
from rpd.report.plots.capability import capability_figure
from rpd.report.plots.day import (
    devices_figure,
    gencos_figure,
    highest_loading_figure,
    money_figure,
    prices_figure,
    saved_losses_figure,
    targets_figure,
    voltage_range_figure,
)
from rpd.report.plots.network import loading_figure, voltages_figure
from rpd.report.plots.prices import costs_figure, front_figure, losses_figure
from rpd.report.plots.worth import day_worth_figure, worth_figure
from rpd.report.timeline import Timeline
from rpd.results.day import Day
from rpd.results.result import Result

# The paper's Figures 5–8, in that order, and then the grid's state.
_OF_RESULT = {
    "losses": lambda result, _: losses_figure(result),
    "front": lambda result, _: front_figure(result),
    "costs": lambda result, _: costs_figure(result),
    "capability": capability_figure,
    "voltages": voltages_figure,
    "loading": loading_figure,
}
_OF_DAY = {
    "prices": prices_figure,
    "money": money_figure,
    "losses": saved_losses_figure,
    "gencos": lambda day, _: gencos_figure(day),
    "voltages": voltage_range_figure,
    "loading": highest_loading_figure,
    "devices": devices_figure,
    "targets": targets_figure,
}


def result_figures(result: Result) -> dict[str, Figure]:
    tables = (result.buses, result.branches, result.setpoints)
    names = Names(pair for table in tables for pair in table["label"].items())
    drawings = _OF_RESULT | ({"worth": worth_figure} if "payments" in result.studies else {})
    return {name: draw(result, names) for name, draw in drawings.items()}


def day_figures(day: Day) -> dict[str, Figure]:
    timeline = Timeline(day)
    figures = {name: draw(day, timeline) for name, draw in _OF_DAY.items()}
    return figures | ({"worth": day_worth_figure(day)} if day.settings.payments else {})


def figure_files(folder: str | PathLike[str], is_day: bool, has_payments: bool) -> list[Path]:
    names = [*(_OF_DAY if is_day else _OF_RESULT), *["worth"] * has_payments]
    return [Path(folder, f"{name}.png") for name in names]


def save_figures(figures: Mapping[str, Figure], folder: str | PathLike[str]) -> None:
    """Write each figure as NAME.png, in place of the folder's earlier figures."""
    with Batch("figures", folder) as batch:
        for name, figure in figures.items():
            batch.write(Path(folder, f"{name}.png"), to_png(figure))
