"""The whole method for one market period: allocate, let the leader choose, and study the answer."""

from collections.abc import Sequence
from functools import partial
from itertools import count

from rpd.case import Case
from rpd.errors import SolveError
from rpd.follower.allocation import find_start
from rpd.follower.own import scaled_from
from rpd.follower.purchase import Purchase
from rpd.grid.grid import build_grid
from rpd.leader.leader import lead
from rpd.options.catalogue import OPTIONS
from rpd.options.interface import Advance, Deal, Market, Option, Settled, Solve, at_price
from rpd.result.assemble import assemble
from rpd.result.record import ResultRecord
from rpd.result.warnings import Concern, with_warnings
from rpd.settings import Settings

# Savings that differ by less than this much of losses are taken as equal.
_NOISE_MW = 1e-4
_MOST_SEARCHES = MOST_ROUNDS = 40


def run(
    case: Case, settings: Settings, advance: Advance = lambda: None, unscaled: Case | None = None
) -> ResultRecord:
    """`unscaled` is the case from which a schedule has made this one."""
    method = Method(settings, advance, unscaled or case)
    return method.result(case, method.preferred_deal(case))


class Method:
    """The paper's steps, with each option that is on given its turn at every step."""

    def __init__(
        self, settings: Settings, advance: Advance = lambda: None, unscaled: Case | None = None
    ) -> None:
        self.settings, self._advance, self._unscaled = settings, advance, unscaled
        self.options = [kind(settings, advance) for kind in OPTIONS if kind.is_on(settings)]
        self._deals_without: dict[Option, Deal | None] = {}

    def preferred_deal(self, case: Case) -> Deal:
        deal = self.deal(case)
        for option in self.options:
            deal = option.preferred(deal, partial(self._without, option, case))
        return deal

    def result(self, case: Case, deal: Deal, concerns: Sequence[Concern] = ()) -> ResultRecord:
        """The deal with each option's study, and with its warnings and `concerns`."""
        studies = {it.name: it.study(deal, partial(self._without, it, case)) for it in self.options}
        record = assemble(deal, {name: it for name, it in studies.items() if it})
        return with_warnings(record, deal, concerns)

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
        members = market.members
        current = {it: it for it in [own, *members]}
        noise = _NOISE_MW * abs(self.settings.reference_price)
        for _ in range(_MOST_SEARCHES):
            curve, choice = lead(market.among(current), self.settings, noise, self._advance)
            price = choice.fair.price
            solve = (lambda it: it.baseline) if choice.buys_nothing else at_price(price)
            settled = {posed: self.settle(it, solve) for posed, it in current.items()}
            if all(it.purchase is current[posed] for posed, it in settled.items()):
                if not choice.buys_nothing:
                    settled = {it: self._finished(settled[it], it, price) for it in settled}
                scenarios = [settled[it].purchase for it in members]
                return Deal(settled[own].purchase, scenarios, curve, choice, dict(settled.values()))
            current = {posed: it.purchase for posed, it in settled.items()}
        raise SolveError(
            f"{case.name}: the set points at each of {_MOST_SEARCHES} prices in a row had to be "
            "tightened, which moved the price again; give a price of your own"
        )

    def answer(self, purchase: Purchase, price: float) -> Settled:
        """The set points at a price that is given."""
        return self._finished(self.settle(purchase, at_price(price)), purchase, price)

    def _finished(self, settled: Settled, posed: Purchase, price: float) -> Settled:
        for option in self.options:
            settled = option.finished(settled, posed, price, self.settle)
        return settled

    def settle(self, purchase: Purchase, solve: Solve) -> Settled:
        """Add a block for each objection. That is far cheaper than a new search after each."""
        for rounds in count():
            dispatch = solve(purchase)
            objections = (option.objection(purchase, dispatch) for option in self.options)
            if (objection := next(filter(None, objections), None)) is None:
                break
            if objection.block is None or rounds == MOST_ROUNDS:
                name = dispatch.grid.case.name
                raise SolveError(f"{name}: after {rounds} rounds of tightening, {objection.reason}")
            others = [it for it in purchase.blocks if type(it) is not type(objection.block)]
            purchase = purchase.with_blocks([*others, objection.block])
        return Settled(purchase, dispatch)

    def _without(self, option: Option, case: Case) -> Deal | None:
        if option not in self._deals_without:
            self._deals_without[option] = self.deal_without(option, case)
        return self._deals_without[option]

    def deal_without(self, option: Option, case: Case) -> Deal | None:
        try:
            return Method(option.switched_off(), self._advance, self._unscaled).deal(case)
        except SolveError:
            return None
