"""A result as a few lines for the terminal."""

from collections.abc import Iterator

from rpd.market.start.widening import describe_relaxed, worst_first
from rpd.report.headline import result_headline
from rpd.report.numbers import price_text
from rpd.report.text.layout import aligned, headline_lines, paragraph, study_text, wrapped
from rpd.report.wording import (
    energy_price_text,
    genco_balance,
    offers_text,
    optimum_text,
    price_name,
    unpaid_followers,
)
from rpd.results.record import ResultRecord

_MOST_RELAXED = 12


def result_text(result: ResultRecord) -> str:
    rate = f"{result.settings.currency}/h"
    headline = result_headline(result)
    lines = [f"{result.case_name} at {energy_price_text(result.settings)}"]
    lines += headline_lines(headline)
    lines += [paragraph("Warning", warning) for warning in result.warnings]
    if result.message:
        lines += [result.message, *aligned(_losses(result))]
    else:
        lines += aligned(_figures(result))
        lines += wrapped(genco_balance(result.money, rate))
    lines += wrapped(unpaid_followers(result.instructions), *headline.remarks)
    if relaxed := worst_first(result.relaxed_limits):
        lines.append(f"Limits that the start breaks, and that were widened ({len(relaxed)}):")
        lines += [f"  {describe_relaxed([record])}" for record in relaxed[:_MOST_RELAXED]]
        if len(relaxed) > _MOST_RELAXED:
            lines.append(
                f"  and {len(relaxed) - _MOST_RELAXED} more, listed in relaxed_limits of --json"
            )
    lines += [study_text(name, study.summary) for name, study in result.studies.items()]
    return "\n".join([*lines, *(paragraph("Note", note) for note in result.notes)])


def _figures(result: ResultRecord) -> Iterator[tuple[str, str]]:
    settings, money = result.settings, result.settings.currency
    how = ["Nash bargaining"] * (settings.leader == "nash")
    if settings.price is None:
        step = settings.step
        how.append(f"step {step:g}" if step else f"within {settings.price_tolerance:.2g}")
    remarks = "; ".join([*how, optimum_text(result)])
    yield price_name(settings), f"{price_text(result.price)} {money}/MVArh ({remarks})"
    yield "GenCos' income", f"{result.income:.2f} {money}/h"
    if offers := offers_text(result.money, f"{money}/h"):
        yield "Offers paid", offers
    if added := result.money.get("added_cost"):
        yield "Added cost", f"{added:z.2f} {money}/h, from your own terms"
    yield from _losses(result)
    yield "Shifted", f"{result.delta_q_mvar:.2f} MVAr"
    others = {"GenCos' best price": result.genco_price, "Exit price": result.exit_price}
    for name, price in others.items():
        if price is not None:
            yield name, f"{price_text(price)} {money}/MVArh"


def _losses(result: ResultRecord) -> Iterator[tuple[str, str]]:
    yield "Losses", f"{result.base_losses_mw:.3f} -> {result.losses_mw:.3f} MW"
    if result.own_losses_mw is not None:
        yield "Case's own losses", f"{result.own_losses_mw:.3f} MW"
