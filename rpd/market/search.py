"""From purchases to a deal: the leader's price, and what each purchase buys at it."""

from collections.abc import Sequence
from functools import cache

from rpd.market.deal import Advance, Deal, Settled
from rpd.market.follower.purchase import Purchase
from rpd.market.leader.leader import lead
from rpd.market.scenarios import Expectation

# Savings that differ by less than this much of losses are taken as equal.
_NOISE_MW = 1e-4


def searched(own: Purchase, scenarios: Sequence[Purchase], advance: Advance) -> Deal:
    settings = own.settings
    market = Expectation(settings.scenarios, scenarios, own) if scenarios else own
    curve, choice = lead(market, settings, _NOISE_MW * abs(settings.reference_price), advance)

    @cache
    def bought(it: Purchase) -> Settled:
        return Settled(it, it.baseline if choice.buys_nothing else it.dispatch(choice.fair.price))

    return Deal(bought(own), [*map(bought, scenarios)], curve, choice, [own, *scenarios])


def searched_again(deal: Deal, advance: Advance) -> Deal:
    """With the purchases as they now are."""
    return searched(deal.purchase, [it.purchase for it in deal.scenarios], advance)


def declined(purchase: Purchase, reason: str) -> Settled:
    idle = purchase.declined(reason)
    return Settled(idle, idle.baseline)
