"""A day as a few lines for the terminal."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice

from rpd.errors import name_list
from rpd.market.start.widening import severity
from rpd.report.headline import day_headline
from rpd.report.numbers import price_text
from rpd.report.text.layout import aligned, headline_lines, paragraph, study_text, wrapped
from rpd.report.timeline import Timeline
from rpd.report.wording import (
    day_extremes,
    day_price_text,
    day_unpaid_followers,
    genco_balance,
    offers_text,
    price_name,
)
from rpd.results.disk.period_file import FAILED
from rpd.results.disk.stored_day import StoredDay
from rpd.results.record import SOLVED

_MOST_LINES = 12


def day_text(day: StoredDay) -> str:
    labels, statuses = day.labels, Counter(day.periods["status"])
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())
    span = labels[0] if len(labels) == 1 else f"{labels[0]} to {labels[-1]}"
    money, totals, hours = day.settings.currency, day.totals, day.periods["hours"].sum()
    short = Timeline(day).renamed
    headline = day_headline(day) if totals["hours"] else None
    lines = [f"{day.case_name}, {span}", *(headline_lines(headline) if headline else ())]
    lines += [paragraph("Warning", text) for text in short(day.warnings)]
    lines += short(aligned([("Periods", f"{counts}, over {hours:,g} h"), *_figures(day)]))
    lines += wrapped(genco_balance(totals, money))
    lines += wrapped(day_unpaid_followers(day), *(headline.remarks if headline else ()))
    lines += short([*_failures(day), *_relaxed(day), *_studies(day)])
    return "\n".join([*lines, *(paragraph("Note", note) for note in short(day.notes))])


def _figures(day: StoredDay) -> Iterator[tuple[str, str]]:
    money, totals, periods = day.settings.currency, day.totals, day.periods
    prices = periods["price"][periods["status"] == SOLVED]
    if totals["hours"]:
        yield "Energy price", day_price_text(day)
    if len(prices):
        ends = dict.fromkeys(map(price_text, (prices.min(), prices.max())))
        yield price_name(day.settings), f"{' to '.join(ends)} {money}/MVArh"
    if totals["hours"]:
        yield "GenCos' income", f"{totals['margin']:,.2f} {money}"
        if offers := offers_text(totals, money):
            yield "Offers paid", offers
        if totals["added_cost"]:
            yield "Added cost", f"{totals['added_cost']:z,.2f} {money}, from your own terms"
        yield "Shifted", f"{totals['mvarh']:,.2f} MVArh"
        after = totals["losses_mwh"]
        yield "Losses", f"{after + totals['losses_saved_mwh']:,.2f} -> {after:,.2f} MWh"
        if "own_losses_mwh" in totals:
            yield "Case's own losses", f"{totals['own_losses_mwh']:,.2f} MWh"
    for name, value, unit, element, period in day_extremes(day):
        yield name, f"{value} {unit} ({element} at {day.labels[period]})"


def _failures(day: StoredDay) -> Iterator[str]:
    if not day.failed:
        return
    yield f"Periods that failed, which the totals leave out ({day.failed:,}):"
    reasons = day.periods[day.periods["status"] == FAILED].groupby("message", sort=False).groups
    for reason, numbers in list(reasons.items())[:_MOST_LINES]:
        yield f"  {name_list((day.labels[k] for k in numbers), 3)}: {reason}"
    if len(reasons) > _MOST_LINES:
        yield f"  and {len(reasons) - _MOST_LINES:,} more reasons, listed in periods of --json"


def _studies(day: StoredDay) -> Iterator[str]:
    """What the options found where most is shifted; every period's would fill the screen."""
    number = int(day.periods["delta_q_mvar"].fillna(-1).argmax())
    studies = next(islice(day.summaries(), number, None))["studies"]
    if studies:
        yield f"At {day.labels[number]}, which shifts most (--json has every period's):"
    for name, study in studies.items():
        yield study_text(name, study["summary"])


def _relaxed(day: StoredDay) -> Iterator[str]:
    counts: Counter[str] = Counter()
    worst: dict[str, tuple[float, str]] = {}
    for label, summary in zip(day.labels, day.summaries(), strict=True):
        for record in summary["relaxed_limits"]:
            name = "{limit} of {element}".format(**record)
            counts[name] += 1
            how = "{original:.6g} to {relaxed:.6g} {unit}".format(**record)
            worst[name] = max(worst.get(name, (0, "")), (severity(record), f"{how} at {label}"))
    if counts:
        yield f"Limits that the start breaks, and that were widened ({len(counts):,}):"
    for name in sorted(worst, key=lambda name: -worst[name][0])[:_MOST_LINES]:
        often = f"in {counts[name]:,} periods, at worst from " if counts[name] > 1 else ""
        yield f"  {name}: {often}{worst[name][1]}"
    if len(counts) > _MOST_LINES:
        yield f"  and {len(counts) - _MOST_LINES:,} more, listed in relaxed_limits of --json"
