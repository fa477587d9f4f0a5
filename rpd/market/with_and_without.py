"""What an option changes, against the same run without it."""

from rpd.market.interface import Deal


def effect(option: str, deal: Deal, plain: Deal | None) -> tuple[str, dict[str, float]]:
    """A sentence, and its numbers. `plain` is None if the run without the option failed."""
    if plain is None:
        return f"The run without {option} has no answer to compare with.", {}
    money = deal.purchase.settings.currency
    numbers = {
        "price_without": plain.price,
        "savings_without": plain.outcome.savings,
        "extra_cost": deal.total_cost - plain.total_cost,
    }
    sentence = (
        f"Without {option}, the fair price is {plain.price:.4f} {money}/MVArh and the savings are "
        f"{plain.outcome.savings:z.2f} {money}/h."
    )
    return sentence, numbers
