"""The figures of a result or a day, by name."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from matplotlib.figure import Figure

from rpd.files.atomic import made_folder, write_atomically
from rpd.report.plots.canvas import to_png
from rpd.report.plots.capability import capability_figure
from rpd.report.plots.day import (
    gencos_figure,
    highest_loading_figure,
    money_figure,
    prices_figure,
    saved_losses_figure,
    voltage_range_figure,
)
from rpd.report.plots.network import loading_figure, voltages_figure
from rpd.report.plots.plan import devices_figure, targets_figure
from rpd.report.plots.prices import costs_figure, front_figure, losses_figure
from rpd.report.plots.worth import day_worth_figure, worth_figure
from rpd.report.timeline import Timeline
from rpd.results.disk.stored_day import StoredDay
from rpd.results.record import ResultRecord


def result_figures(result: ResultRecord) -> dict[str, Figure]:
    """The paper's Figures 5–8, in that order, and then the grid's state."""
    figures = {
        "losses": losses_figure(result),
        "front": front_figure(result),
        "costs": costs_figure(result),
        "capability": capability_figure(result),
        "voltages": voltages_figure(result),
        "loading": loading_figure(result),
    }
    return figures | ({"worth": worth_figure(result)} if "payments" in result.studies else {})


def day_figures(day: StoredDay) -> dict[str, Figure]:
    """Figures over time, and the GenCos' payments."""
    timeline = Timeline(day)
    figures = {
        "prices": prices_figure(day, timeline),
        "money": money_figure(day, timeline),
        "losses": saved_losses_figure(day, timeline),
        "gencos": gencos_figure(day),
        "voltages": voltage_range_figure(day, timeline),
        "loading": highest_loading_figure(day, timeline),
        "devices": devices_figure(day, timeline),
        "targets": targets_figure(day, timeline),
    }
    return figures | ({"worth": day_worth_figure(day)} if day.settings.payments else {})


def save_figures(figures: Mapping[str, Figure], folder: str | PathLike[str]) -> None:
    """Write each figure as NAME.png, making the folder if need be."""
    made_folder(folder)
    for name, figure in figures.items():
        write_atomically(Path(folder, f"{name}.png"), to_png(figure))
