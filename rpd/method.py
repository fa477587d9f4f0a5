"""The whole method for one market period: allocate, let the leader choose, and study the answer."""

from functools import cache, partial

from rpd.case import Case
from rpd.errors import SolveError
from rpd.follower.allocation import find_start
from rpd.follower.dispatch import Dispatch
from rpd.follower.purchase import Purchase
from rpd.grid.grid import build_grid
from rpd.leader.leader import Choice, lead
from rpd.options.catalogue import OPTIONS
from rpd.options.interface import Advance, Deal, Market, Option
from rpd.result.assemble import assemble
from rpd.result.record import ResultRecord
from rpd.result.warnings import with_warnings
from rpd.settings import Settings

# Savings that differ by less than this much of losses are taken as equal.
_NOISE_MW = 1e-4
_MOST_SEARCHES = 40


def run(case: Case, settings: Settings, advance: Advance = lambda: None) -> ResultRecord:
    method = Method(settings, advance)
    deal = method.deal(case)
    without = {it: cache(partial(method.deal_without, it, case)) for it in method.options}
    for option in method.options:
        deal = option.preferred(deal, without[option])
    studies = {option.name: option.study(deal, without[option]) for option in method.options}
    return with_warnings(assemble(deal, studies), deal)


class Method:
    """The paper's steps, with each option that is on given its turn at every step."""

    def __init__(self, settings: Settings, advance: Advance = lambda: None) -> None:
        self.settings, self._advance = settings, advance
        self.options = [kind(settings, advance) for kind in OPTIONS if kind.is_on(settings)]

    def purchase(self, case: Case) -> Purchase:
        """The starting set points, and the follower that is posed around them."""
        grid = build_grid(case, self.settings)
        for option in self.options:
            option.check(grid)
        purchase = Purchase(find_start(grid, self.settings), self.settings)
        for option in self.options:
            purchase = option.prepared(purchase)
        return purchase

    def deal(self, case: Case) -> Deal:
        """The leader's choice, made again for as long as an option objects to its set points."""
        own = self.purchase(case)
        market: Market = own
        for option in self.options:
            market = option.market(market, own, self.purchase)
        noise = _NOISE_MW * abs(self.settings.reference_price)
        for _ in range(_MOST_SEARCHES):
            curve, choice = lead(market, self.settings, noise, self._advance)
            dispatches = self._accepted(own, market, choice)
            if dispatches:
                return Deal(own, market.members, curve, choice, dispatches)
            # Settling the objections at this price is far cheaper than a search for each of them.
            while not self._accepted(own, market, choice):
                pass
        raise SolveError(
            f"{case.name}: the set points at each of {_MOST_SEARCHES} prices in a row had to be "
            "tightened, which moved the price again; give a price of your own"
        )

    def _accepted(self, own: Purchase, market: Market, choice: Choice) -> dict[Purchase, Dispatch]:
        """The set points of each purchase; none if an option objects to any."""
        dispatches = {
            purchase: purchase.baseline
            if choice.buys_nothing
            else purchase.dispatch(choice.fair.price)
            for purchase in (own, *market.members)
        }
        objections = [self.tightened(purchase, to) for purchase, to in dispatches.items()]
        return {} if any(objections) else dispatches

    def tightened(self, purchase: Purchase, dispatch: Dispatch) -> bool:
        """Whether an option has objected to the dispatch, and given the purchase a new block."""
        return any(option.tightened(purchase, dispatch) for option in self.options)

    def deal_without(self, option: Option, case: Case) -> Deal | None:
        try:
            return Method(option.switched_off(), self._advance).deal(case)
        except SolveError:
            return None
