"""Reports as single HTML files, and the cards that notebooks show."""

from base64 import b64encode
from collections.abc import Mapping
from functools import cache
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from rpd.files.atomic import write_atomically
from rpd.report import wording
from rpd.report.headline import day_headline, result_headline
from rpd.report.numbers import brief, counted, fixed, headline, price_text
from rpd.report.page.assumptions import assumptions
from rpd.report.page.day import day_tables
from rpd.report.page.period import period_tables, study_table
from rpd.report.page.studies import study_tables
from rpd.report.timeline import Timeline
from rpd.report.wording import day_price_text
from rpd.results.disk.day_folder import TABLE_FILES
from rpd.results.disk.stored_day import StoredDay
from rpd.results.record import NOTHING_TO_BUY, SOLVED, ResultRecord
from rpd.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def write_result_report(
    result: ResultRecord, figures: Mapping[str, "Figure"], path: str | PathLike[str]
) -> None:
    page = _render(
        "result.html",
        result=result,
        lead=result_headline(result),
        images=_images(figures),
        tables=period_tables(result),
        assumptions=assumptions(result.settings),
        files={},
    )
    write_atomically(path, page)


def write_day_report(
    day: StoredDay, figures: Mapping[str, "Figure"], path: str | PathLike[str]
) -> None:
    timeline = Timeline(day)
    page = _render(
        "day.html",
        **_day_answer(day, timeline),
        images=_images(figures),
        tables=day_tables(day, timeline),
        proved=sum(bool(it.get("search", {}).get("proved_global")) for it in day.summaries()),
        studies=study_tables(day, timeline),
        assumptions=assumptions(day.settings, day_prices=day_price_text(day)),
        files=_files_beside(day, path),
    )
    write_atomically(path, page)


def result_card(result: ResultRecord) -> str:
    return _render("result_card.html", result=result, lead=result_headline(result))


def day_card(day: StoredDay) -> str:
    return _render("day_card.html", **_day_answer(day, Timeline(day)))


def _day_answer(day: StoredDay, timeline: Timeline) -> dict[str, Any]:
    status = day.periods["status"]
    prices = day.periods["price"][status == SOLVED]
    ends = map(price_text, (prices.min(), prices.max())) if len(prices) else ()
    return {
        "day": day,
        "lead": day_headline(day) if day.totals["hours"] else None,
        "timeline": timeline,
        "fair_prices": "–".join(dict.fromkeys(ends)),
        "idle": int((status == NOTHING_TO_BUY).sum()),
    }


def _files_beside(day: StoredDay, report: str | PathLike[str]) -> dict[str, str]:
    """The day's own tables, if the report goes into its folder."""
    folder = Path(report).absolute().parent
    if folder != day._folder.path:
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
    templates.filters.update(
        brief=brief, counted=counted, fixed=fixed, headline=headline, price=price_text
    )
    templates.globals.update(study_table=study_table, wording=wording, version=__version__)
    return templates
