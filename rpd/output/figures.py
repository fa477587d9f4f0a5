"""The figures of a result or a day, by name."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from rpd.errors import InputError
from rpd.files.atomic import write_atomically
from rpd.output.plots.canvas import to_png
from rpd.output.plots.capability import capability_figure
from rpd.output.plots.prices import costs_figure, front_figure, losses_figure
from rpd.result.result import Result

if TYPE_CHECKING:
    from rpd.day.day import Day


def result_figures(result: Result) -> dict[str, Figure]:
    """The paper's Figures 5–8, in that order."""
    return {
        "losses": losses_figure(result),
        "front": front_figure(result),
        "costs": costs_figure(result),
        "capability": capability_figure(result),
    }


def save_figures(figures: Mapping[str, Figure], folder: str | PathLike[str]) -> None:
    """Write each figure as NAME.png, making the folder if need be."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot make this folder ({error.strerror}); name another"
        ) from None
    for name, figure in figures.items():
        write_atomically(Path(folder, f"{name}.png"), to_png(figure))
