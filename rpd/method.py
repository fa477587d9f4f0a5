"""The whole method for one market period: allocate, let the leader choose, and study the answer."""

from functools import cache, partial
from itertools import count

from rpd.case import Case
from rpd.errors import SolveError
from rpd.follower.allocation import find_start
from rpd.follower.own import scaled_from
from rpd.follower.purchase import Purchase
from rpd.grid.grid import build_grid
from rpd.leader.leader import lead
from rpd.options.catalogue import OPTIONS
from rpd.options.interface import Advance, Deal, Market, Option, Settled
from rpd.result.assemble import assemble
from rpd.result.record import ResultRecord
from rpd.result.warnings import with_warnings
from rpd.settings import Settings

# Savings that differ by less than this much of losses are taken as equal.
_NOISE_MW = 1e-4
_MOST_SEARCHES = MOST_ROUNDS = 40


def run(
    case: Case, settings: Settings, advance: Advance = lambda: None, unscaled: Case | None = None
) -> ResultRecord:
    """`unscaled` is the case from which a schedule has made this one."""
    method = Method(settings, advance, unscaled or case)
    deal = method.deal(case)
    without = {it: cache(partial(method.deal_without, it, case)) for it in method.options}
    for option in method.options:
        deal = option.preferred(deal, without[option])
    studies = {option.name: option.study(deal, without[option]) for option in method.options}
    return with_warnings(assemble(deal, {name: it for name, it in studies.items() if it}), deal)


class Method:
    """The paper's steps, with each option that is on given its turn at every step."""

    def __init__(
        self, settings: Settings, advance: Advance = lambda: None, unscaled: Case | None = None
    ) -> None:
        self.settings, self._advance, self._unscaled = settings, advance, unscaled
        self.options = [kind(settings, advance) for kind in OPTIONS if kind.is_on(settings)]

    def purchase(self, case: Case) -> Purchase:
        """The starting set points, and the follower that is posed around them."""
        grid = build_grid(case, self.settings)
        if self._unscaled is not None and self._unscaled is not case:
            grid = scaled_from(grid, build_grid(self._unscaled, self.settings))
        for option in self.options:
            option.check(grid)
        purchase = Purchase(find_start(grid, self.settings), self.settings)
        for option in self.options:
            purchase = option.prepared(purchase, self.settle)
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
            price = None if choice.buys_nothing else choice.fair.price
            settled = {it: self.settle(it, price) for it in dict.fromkeys([own, *market.members])}
            renewed = {old: new.purchase for old, new in settled.items()}
            if all(new is old for old, new in renewed.items()):
                return Deal(own, market.members, curve, choice, dict(settled.values()))
            own, market = renewed[own], market.among(renewed)
        raise SolveError(
            f"{case.name}: the set points at each of {_MOST_SEARCHES} prices in a row had to be "
            "tightened, which moved the price again; give a price of your own"
        )

    def settle(self, purchase: Purchase, price: float | None) -> Settled:
        """Add a block for each objection to the dispatch at `price`, or with no purchase if None.

        That is far cheaper than a new search after each of them.
        """
        for rounds in count():
            dispatch = purchase.baseline if price is None else purchase.dispatch(price)
            objections = (option.objection(purchase, dispatch) for option in self.options)
            if (objection := next(filter(None, objections), None)) is None:
                break
            if objection.block is None or rounds == MOST_ROUNDS:
                name = dispatch.grid.case.name
                raise SolveError(f"{name}: after {rounds} rounds of tightening, {objection.reason}")
            others = [it for it in purchase.blocks if type(it) is not type(objection.block)]
            purchase = purchase.with_blocks([*others, objection.block])
        return Settled(purchase, dispatch)

    def deal_without(self, option: Option, case: Case) -> Deal | None:
        try:
            return Method(option.switched_off(), self._advance, self._unscaled).deal(case)
        except SolveError:
            return None
