"""A result or a day as a few lines for the terminal."""

from collections import Counter
from collections.abc import Iterator

from rpd.errors import name_list
from rpd.report.summary import Headline, Summary, summary_of
from rpd.report.wording import aligned, paragraph, wrapped
from rpd.results.day import Day
from rpd.results.period import FAILED
from rpd.results.result import Result

_MOST_LINES = 12


def run_text(run: Result | Day) -> str:
    summary = summary_of(run)
    headline = summary.headline
    rows = [(it.name, f"{it.value} {it.unit}{it.detail}".rstrip()) for it in summary.figures]
    if isinstance(run, Result):
        title = f"{run.case_name} {summary.subtitle}"
        answer, failures, shown = [*filter(None, [run.message]), *aligned(rows)], [], 0
    else:
        title = f"{run.case_name}, {' to '.join(dict.fromkeys(run.labels[k] for k in (0, -1)))}"
        rows += [(it.name, f"{it.value} {it.unit} ({it.detail})") for it in summary.extremes]
        answer, failures = aligned([("Periods", _statuses(run)), *rows]), _failures(run, summary)
        shown = int(run.periods["delta_q_mvar"].fillna(-1).argmax())
    lines = [
        title,
        *(headline_lines(headline) if headline else ()),
        *(paragraph("Warning", text) for text in summary.warnings),
        *answer,
        *wrapped(summary.genco_balance, summary.unpaid_followers),
        *wrapped(*(headline.remarks if headline else ())),
        *failures,
        *_relaxed(summary),
        *_studies(summary, shown),
        *(paragraph("Note", text) for text in summary.notes),
    ]
    return "\n".join(lines)


def headline_lines(headline: Headline) -> list[str]:
    """A lone part is the gain itself, and is only named."""
    if len(headline.parts) == 1:
        source = f", all by {headline.parts[0].name.lower()}" * bool(headline.gain)
        return wrapped(f"{headline.sentence}{source}.")
    amounts = [f"{part.amount:z,.2f}" for part in headline.parts]
    width = max(map(len, amounts))
    rows = (
        (part.name, f"{amount:>{width}} {headline.unit} ({part.meaning})")
        for part, amount in zip(headline.parts, amounts, strict=True)
    )
    return [*wrapped(f"{headline.sentence}:"), *aligned(rows)]


def _statuses(day: Day) -> str:
    statuses = Counter(day.periods["status"]).most_common()
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses)
    return f"{counts}, over {day.periods['hours'].sum():,g} h"


def _failures(day: Day, summary: Summary) -> list[str]:
    reasons = day.periods[day.periods["status"] == FAILED].groupby("message", sort=False).groups
    lines = [
        f"{name_list((summary.times[k] for k in it), 3)}: {why}" for why, it in reasons.items()
    ]
    heading = f"Periods that failed, which the totals leave out ({day.failed:,}):"
    return _listed(heading, lines, "more reasons, listed in periods")


def _relaxed(summary: Summary) -> list[str]:
    lines, names = [], summary.sums.names
    for limit in summary.sums.relaxed:
        name = f"{limit.worst['limit']} of {names(limit.worst['element'])}"
        how = "{original:.6g} to {relaxed:.6g} {unit}".format(**limit.worst) + summary.at(limit.at)
        often = f"in {len(limit.periods):,} periods, at worst from " * (len(limit.periods) > 1)
        lines.append(f"{name}: {often}{how}" if summary.times else f"{name} ({how})")
    heading = f"Limits that the start breaks, and that were widened ({len(lines):,}):"
    return _listed(heading, lines, "more, listed in relaxed_limits")


def _listed(heading: str, lines: list[str], rest: str) -> list[str]:
    if len(lines) > _MOST_LINES:
        lines = [*lines[:_MOST_LINES], f"and {len(lines) - _MOST_LINES:,} {rest} of --json"]
    return [heading, *(f"  {line}" for line in lines)] if lines else []


def _studies(summary: Summary, number: int) -> Iterator[str]:
    """What the options found in one period; every period's would fill the screen."""
    found = {name: it[number] for name, it in summary.sums.studies.items() if number in it}
    if found and summary.times:
        yield f"At {summary.times[number]}, which shifts most (--json has every period's):"
    names = summary.sums.names
    for name, study in found.items():
        yield paragraph(name.replace("_", " ").capitalize(), names.within(study["summary"]))
