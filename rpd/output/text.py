"""A result as a few lines for the terminal."""

import textwrap
from collections.abc import Iterable

from rpd.follower.widening import describe_relaxed
from rpd.result.result import Result

_MOST_RELAXED = 12


def result_text(result: Result) -> str:
    money, settings = result.settings.currency, result.settings
    lines = [f"{result.case_name} at {settings.energy_price:g} {money}/MWh"]
    losses = ("Losses", f"{result.base_losses_mw:.3f} -> {result.losses_mw:.3f} MW")
    if result.message:
        lines += [result.message, *aligned([losses])]
    else:
        how = (
            f"step {settings.step:g}" if settings.step else f"within {settings.price_tolerance:.2g}"
        )
        lines += aligned(
            [
                ("Fair price", f"{result.price:.4f} {money}/MVArh ({how}; local optima)"),
                ("TSO's savings", f"{result.savings:.2f} {money}/h"),
                ("GenCos' income", f"{result.income:.2f} {money}/h"),
                losses,
                ("Shifted", f"{result.delta_q_mvar:.2f} MVAr"),
                ("GenCos' best price", f"{result.genco_price:.4f} {money}/MVArh"),
                ("Exit price", f"{result.exit_price:.4f} {money}/MVArh"),
            ]
        )
    if relaxed := result.relaxed_limits:
        lines.append(f"Limits that could not be met, and were widened ({len(relaxed)}):")
        lines += [f"  {describe_relaxed([record])}" for record in relaxed[:_MOST_RELAXED]]
        if len(relaxed) > _MOST_RELAXED:
            lines.append(f"  and {len(relaxed) - _MOST_RELAXED} more, listed in relaxed_limits")
    lines += [
        paragraph(name.replace("_", " ").capitalize(), study.summary)
        for name, study in result.studies.items()
    ]
    return "\n".join([*lines, *(paragraph("Note", note) for note in result.notes)])


def aligned(rows: Iterable[tuple[str, str]]) -> list[str]:
    return [f"  {label:<20}{value}" for label, value in rows]


def paragraph(label: str, text: str) -> str:
    return textwrap.fill(f"{label}: {text}", 100, subsequent_indent="  ", break_on_hyphens=False)
