"""The whole method for one market period: allocate, let the leader choose, and study the answer."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

from rpd.case import Case
from rpd.catalogue import OPTIONS
from rpd.errors import InputError, SolveError
from rpd.files.tables.money import agreed_currency
from rpd.findings import Finding
from rpd.grid.grid import build_grid
from rpd.market.bargaining import Bargaining, agree
from rpd.market.follower.purchase import Purchase
from rpd.market.interface import Advance, Deal, Market, Option, Settled, Solve, at_price
from rpd.market.leader.leader import lead, rough_price
from rpd.market.start.allocation import find_start
from rpd.market.start.own import scaled_from
from rpd.market.start.start import Start
from rpd.report.progress import progress_bar
from rpd.results.assemble import assemble
from rpd.results.result import Result
from rpd.settings import PAPER_ENERGY_PRICE, Settings

# Savings that differ by less than this much of losses are taken as equal.
_NOISE_MW = 1e-4
MOST_ROUNDS = 40


def predispatch(
    case: Case,
    energy_price: float | Mapping[str, float] = PAPER_ENERGY_PRICE,
    *,
    progress: bool = False,
    **settings: Any,
) -> Result:
    """Find the fair reactive price and its set points. `Settings` lists the keywords."""
    chosen = settings_for(case, energy_price=energy_price, **settings)
    if names := chosen.across_periods:
        raise InputError(f"settings: {names[0]} is a limit across periods; give it to run_day")
    with progress_bar(progress, "solves") as advance:
        return run(case, chosen, advance)


def settings_for(case: Case, **keywords: Any) -> Settings:
    """The settings, in the currency of the case's offers unless they name one."""
    if not isinstance(case, Case):
        raise InputError(f"expected a Case, not {type(case).__name__}; call rpd.load_case first")
    settings = Settings.from_keywords(**keywords)
    return replace(settings, currency=agreed_currency(settings.currency, case.offer_currency))


def run(
    case: Case, settings: Settings, advance: Advance = lambda: None, unscaled: Case | None = None
) -> Result:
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
        self._starts: list[tuple[Case, Start]] = []
        self._deals_without: dict[Option, Deal | None] = {}

    def preferred_deal(self, case: Case) -> Deal:
        deal = self.deal(case)
        for option in self.options:
            deal = option.preferred(deal, partial(self._without, option, case))
        return deal

    def result(self, case: Case, deal: Deal, findings: Sequence[Finding] = ()) -> Result:
        """The deal with each option's study, and with `findings` among its own."""
        studies = {it.name: it.study(deal, partial(self._without, it, case)) for it in self.options}
        return assemble(deal, {name: it for name, it in studies.items() if it}, findings)

    def start(self, case: Case) -> Start:
        """The starting set points before any option has a say. All runs of a case share them."""
        if start := next((start for known, start in self._starts if known == case), None):
            return start
        grid = build_grid(case, self.settings)
        if self._unscaled is not None and self._unscaled is not case:
            grid = scaled_from(grid, build_grid(self._unscaled, self.settings))
        for option in self.options:
            option.check(grid)
        self._starts.append((case, start := find_start(grid, self.settings)))
        return start

    def purchase(self, case: Case) -> Purchase:
        """The follower that is posed around the starting set points."""
        purchase = Purchase(self.start(case), self.settings)
        for option in self.options:
            purchase = option.prepared(purchase, self.settle)
        return purchase

    def deal(self, case: Case) -> Deal:
        """The leader's price, and the best set points that were found for it."""
        own = self.purchase(case)
        market: Market = own
        for option in self.options:
            market = option.market(market, own, self.purchase)
        posed = {it: it for it in (own, *market.members)}
        noise = _NOISE_MW * abs(self.settings.reference_price)
        search = partial(lead, settings=self.settings, noise=noise, advance=self._advance)
        if self.settings.price is None and any(it.may_object for it in self.options):
            rough = partial(rough_price, settings=self.settings, noise=noise)
            draft = partial(self.settle, is_draft=True)
            found = Bargaining(market, posed, rough, search, self.settle, draft).bargain()
        else:
            found = agree(market, posed, search, self.settle)
        curve, choice, answers, searched = found
        price, best = choice.fair.price, dict(answers[0])
        for purchase in () if choice.buys_nothing else posed:
            finished = (self._finished(it[purchase], purchase, price) for it in answers)
            best[purchase] = min(finished, key=lambda it: it.cost(price))
        scenarios = [best[it].purchase for it in market.members]
        return Deal(best[own].purchase, scenarios, curve, choice, dict(best.values()), searched)

    def answer(self, purchase: Purchase, price: float) -> Settled:
        """The set points at a price that is given."""
        return self._finished(self.settle(purchase, at_price(price)), purchase, price)

    def _finished(self, settled: Settled, posed: Purchase, price: float) -> Settled:
        for option in self.options:
            settled = option.finished(settled, posed, price, self.settle)
        return settled

    def settle(self, purchase: Purchase, solve: Solve, is_draft: bool = False) -> Settled:
        """Add a block for each objection. That is far cheaper than a new search after each."""
        for rounds in count():
            dispatch = solve(purchase)
            objectors = (it for it in self.options if it.may_object)
            objections = (it.objection(purchase, dispatch, is_draft) for it in objectors)
            if (objection := next(filter(None, objections), None)) is None:
                break
            if objection.block is None or rounds == MOST_ROUNDS:
                name = dispatch.grid.case.name
                raise SolveError(f"{name}: after {rounds} rounds of tightening, {objection.reason}")
            others = [it for it in purchase.blocks if type(it) is not type(objection.block)]
            purchase = purchase.with_blocks([*others, objection.block], dispatch.optimum)
        return Settled(purchase, dispatch)

    def _without(self, option: Option, case: Case) -> Deal | None:
        if option not in self._deals_without:
            self._deals_without[option] = self.deal_without(option, case)
        return self._deals_without[option]

    def deal_without(self, option: Option, case: Case) -> Deal | None:
        """It shares the start, and what the other options have learnt about that."""
        method = copy(self)
        method.settings = option.switched_off()
        method.options = [it for it in self.options if it is not option]
        try:
            return method.deal(case)
        except SolveError:
            return None
