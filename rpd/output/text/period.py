"""A result as a few lines for the terminal."""

from rpd.follower.widening import describe_relaxed
from rpd.output.numbers import price_text
from rpd.output.text.layout import aligned, paragraph, study_text
from rpd.result.record import ResultRecord

_MOST_RELAXED = 12


def result_text(result: ResultRecord) -> str:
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
                ("Fair price", f"{price_text(result.price)} {money}/MVArh ({how}; local optima)"),
                ("TSO's savings", f"{result.savings:z.2f} {money}/h"),
                ("GenCos' income", f"{result.income:.2f} {money}/h"),
                losses,
                ("Shifted", f"{result.delta_q_mvar:.2f} MVAr"),
                ("GenCos' best price", f"{price_text(result.genco_price)} {money}/MVArh"),
                ("Exit price", f"{price_text(result.exit_price)} {money}/MVArh"),
            ]
        )
    if relaxed := result.relaxed_limits:
        lines.append(f"Limits that could not be met, and were widened ({len(relaxed)}):")
        lines += [f"  {describe_relaxed([record])}" for record in relaxed[:_MOST_RELAXED]]
        if len(relaxed) > _MOST_RELAXED:
            lines.append(f"  and {len(relaxed) - _MOST_RELAXED} more, listed in relaxed_limits")
    lines += [study_text(name, study.summary) for name, study in result.studies.items()]
    return "\n".join([*lines, *(paragraph("Note", note) for note in result.notes)])
