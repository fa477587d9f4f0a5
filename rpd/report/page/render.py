"""Reports as single HTML files, and the cards that notebooks show."""

from base64 import b64encode
from collections.abc import Mapping
from functools import cache
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from rpd.errors import InputError
from rpd.files.atomic import is_written, write_output
from rpd.report.page.assumptions import assumptions
from rpd.report.page.tables import day_tables, result_tables, study_table, study_tables
from rpd.report.summary import summary_of
from rpd.report.timeline import Timeline
from rpd.report.wording import (
    brief,
    counted,
    day_price_text,
    energy_price_text,
    fixed,
    price_name,
    price_text,
)
from rpd.results.day import Day
from rpd.results.disk.day_folder import TABLE_FILES
from rpd.results.result import Result
from rpd.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def write_result_report(result: Result, path: str | PathLike[str]) -> None:
    summary = summary_of(result)
    page = _render(
        "result.html",
        result=result,
        summary=summary,
        names=summary.sums.names,
        energy_price=energy_price_text(result.settings),
        price_name=price_name(result.settings),
        images=_images(result.figures()),
        tables=result_tables(result, summary.sums),
        assumptions=assumptions(result.settings),
        files={},
    )
    _write(path, page)


def write_day_report(day: Day, path: str | PathLike[str]) -> None:
    timeline, energy_price = Timeline(day), day_price_text(day)
    page = _render(
        "day.html",
        day=day,
        summary=summary_of(day),
        timeline=timeline,
        energy_price=energy_price,
        images=_images(day.figures()),
        tables=day_tables(day, timeline),
        studies=study_tables(day, timeline),
        assumptions=assumptions(day.settings, day_prices=energy_price),
        files=_files_beside(day, path),
    )
    _write(path, page)


def card(run: Result | Day) -> str:
    summary, studies = summary_of(run), run.studies.values() if isinstance(run, Result) else []
    worded = summary.sums.names.within
    return _render("card.html", summary=summary, studies=[worded(it.summary) for it in studies])


def _files_beside(day: Day, report: str | PathLike[str]) -> dict[str, str]:
    """The day's own tables, if the report goes into its folder."""
    folder = Path(report).absolute().parent
    if folder != day.folder.path:
        return {}
    return {f"day.{name}": file for name, file in TABLE_FILES.items() if (folder / file).exists()}


def _images(figures: Mapping[str, "Figure"]) -> dict[str, str]:
    """As data URIs, which keep each drawing's ids and styles apart from the page's."""
    from rpd.report.plots.canvas import to_svg  # late, so that a card does not wait for matplotlib

    encoded = {name: b64encode(to_svg(figure)).decode() for name, figure in figures.items()}
    return {name: f"data:image/svg+xml;base64,{data}" for name, data in encoded.items()}


def _render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(values)


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("rpd.report.page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(brief=brief, counted=counted, fixed=fixed, price=price_text)
    templates.globals.update(study_table=study_table, version=__version__)
    return templates


def _write(path: str | PathLike[str], page: str) -> None:
    """A grid that rpd has saved may be the run's input, so a report replaces only a report."""
    if is_written(Path(path)) and not Path(path).read_bytes().lstrip().startswith(b"<!doctype"):
        raise InputError(f"{path}: is no report, and would be lost; name another file")
    write_output(path, page)
