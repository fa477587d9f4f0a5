"""The whole method for one market period. `Method.deal` and `Method.result` are its steps."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cache, partial
from typing import Any, Unpack

from rpd.case import Case
from rpd.errors import InputError, SolveError
from rpd.files.tables.money import agreed_currency
from rpd.findings import Finding, finding
from rpd.grid.grid import Grid, build_grid
from rpd.keywords import PredispatchKeywords
from rpd.market.deal import Advance, Deal, Settled, Solve, at_price
from rpd.market.devices.steps import (
    at_rest,
    check_devices,
    rounded,
    unless_unmoved,
    with_devices,
    without_devices,
)
from rpd.market.follower.dispatch import Dispatch
from rpd.market.follower.purchase import Purchase
from rpd.market.leader.leader import lead
from rpd.market.load_laws import loses_money
from rpd.market.model.problems import Block
from rpd.market.reserves import with_reserves
from rpd.market.scenarios import Expectation, mean_outcome, probabilities, scenario_case, within
from rpd.market.security.aftermath import listed_outages
from rpd.market.security.guard import Guard
from rpd.market.security.start import secure_start
from rpd.market.security.tangents import reopened
from rpd.market.start.earlier import counted_from
from rpd.market.start.find import find_start
from rpd.market.start.own import scaled_from
from rpd.market.start.start import Start
from rpd.market.study import Study
from rpd.report.progress import progress_bar
from rpd.results.assemble import assemble
from rpd.results.result import Result
from rpd.settings import PAPER_ENERGY_PRICE, EarlierStart, Scope, Settings, takes_settings
from rpd.studies.global_optimum.bound import bound_study, check_bound
from rpd.studies.line_error import line_error_study
from rpd.studies.load_response import load_response_study
from rpd.studies.loading_margin import loading_margin_study
from rpd.studies.options import device_study, reserve_study, scenario_study
from rpd.studies.outages import outage_study
from rpd.studies.payments import payment_study

# Savings that differ by less than this much of losses are taken as equal.
_NOISE_MW = 1e-4
_INSECURE = "no set points were found that save money and make no outage worse"
_LOSES = "the loads follow their voltage, and would take all that a purchase saves"


@takes_settings(Scope.PREDISPATCH)
def predispatch(
    case: Case,
    energy_price: float | Mapping[str, float] = PAPER_ENERGY_PRICE,
    *,
    progress: bool = False,
    **settings: Unpack[PredispatchKeywords],
) -> Result:
    """Find the fair reactive price and its set points. `progress` shows a bar."""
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
    return method.result(case, method.deal(case))


class Method:
    """One run. It keeps each case's start and outages, which the runs without an option share."""

    def __init__(
        self,
        settings: Settings,
        advance: Advance = lambda: None,
        unscaled: Case | None = None,
        is_given_prices: bool = False,
    ) -> None:
        self.settings, self._advance, self._unscaled = settings, advance, unscaled
        self._is_given_prices = is_given_prices or settings.price is not None
        self._starts: list[tuple[Case, Start]] = []
        # By the identity of the state that they count from.
        self._guards: dict[int, Guard] = {}
        self._insecure_starts: set[Start] = set()
        self._other_deals: list[tuple[Settings, Deal | None]] = []

    def deal(self, case: Case) -> Deal:
        """The price and the set points."""
        own = self.purchase(case)
        deal = self._searched(own, self._scenarios(case, own))
        if self.settings.secure:
            deal = self._secured(deal)
        if self.settings.devices:
            deal = self._rounded(deal, case)
        return self._checked(deal)

    def result(self, case: Case, deal: Deal, findings: Sequence[Finding] = ()) -> Result:
        """The deal with its studies, and with `findings` among its own."""
        return assemble(deal, self._studies(case, deal), findings)

    def start(self, case: Case) -> Start:
        """The starting set points, before reserves and outages have a say."""
        if start := next((start for known, start in self._starts if known == case), None):
            return start
        grid = build_grid(case, self.settings)
        if self._unscaled is not None and self._unscaled is not case:
            grid = scaled_from(grid, build_grid(self._unscaled, self.settings))
        self._check(grid)
        self._starts.append((case, start := find_start(grid, self.settings)))
        return start

    def purchase(self, case: Case) -> Purchase:
        """The follower that is posed around the starting set points."""
        start, blocks = with_reserves(self.start(case), self.settings)
        if self.settings.secure and start.own and start.state is not start.own.state:
            start = self._secure_start(start, blocks)
        if isinstance(earlier := self.settings.start, EarlierStart):
            start = self._counted_from(start, earlier)
        purchase = Purchase(start, self.settings, blocks)
        return with_devices(purchase, self.settle) if self.settings.devices else purchase

    def answer(self, purchase: Purchase, price: float) -> Settled:
        """The set points at a price that is given."""
        found = self.settle(purchase, at_price(price), price) or _declined(purchase, _INSECURE)
        if self.settings.devices:
            found = rounded(found, price, self.settle)
        return _declined(at_rest(found.purchase), _LOSES) if self._loses(found, price) else found

    def settle(
        self,
        purchase: Purchase,
        solve: Solve,
        price: float,
        safe: Dispatch | None = None,
        is_draft: bool = False,
    ) -> Settled | None:
        """What `solve` gives. With `secure`, the best that makes no outage worse, if any does."""
        if not self.settings.secure:
            return Settled(purchase, solve(purchase))
        cost = partial(purchase.cost, price)
        guard = self._guard(purchase.start, purchase.start not in self._insecure_starts)
        return guard.secured(purchase, solve, cost, purchase.baseline, safe, is_draft)

    def _check(self, grid: Grid) -> None:
        """Refuse settings that do not fit the grid, before anything is solved."""
        if self.settings.outages:
            listed_outages(grid, self.settings)
        if self.settings.devices:
            check_devices(grid)
        if self.settings.bound:
            check_bound(grid)

    def _secure_start(self, start: Start, blocks: Sequence[Block]) -> Start:
        if secure := secure_start(start, blocks, self.settings, self._guard(start)):
            return secure
        if not (blocks or self.settings.voltage_band_pu):
            own = Method(replace(self.settings, start="case"), unscaled=self._unscaled).start(
                start.given.case
            )
            notes = [finding("insecure allocation")] * start.is_allocated
            return replace(own, notes=[*own.notes, *notes])
        # The user's own limits ask for this start. The purchase can still make nothing worse.
        self._insecure_starts.add(start)
        return start

    def _counted_from(self, start: Start, earlier: EarlierStart) -> Start:
        is_paid = self._is_given_prices and not self.settings.devices
        counted = counted_from(start, earlier, is_paid, self.settings.exit_mvar)
        if start in self._insecure_starts:
            self._insecure_starts.add(counted)
        return counted

    def _scenarios(self, case: Case, own: Purchase) -> list[Purchase]:
        purchases = []
        for scenario in self.settings.scenarios:
            with within(scenario):
                scaled = scenario_case(case, scenario)
                purchases.append(own if scaled is case else self.purchase(scaled))
        return purchases

    def _searched(self, own: Purchase, scenarios: Sequence[Purchase]) -> Deal:
        """The leader's price, and what each purchase buys at it."""
        settings = self.settings
        market = Expectation(settings.scenarios, scenarios, own) if scenarios else own
        noise = _NOISE_MW * abs(settings.reference_price)
        curve, choice = lead(market, settings, noise, self._advance)

        @cache
        def bought(it: Purchase) -> Settled:
            return Settled(
                it, it.baseline if choice.buys_nothing else it.dispatch(choice.fair.price)
            )

        return Deal(bought(own), [*map(bought, scenarios)], curve, choice, [own, *scenarios])

    def _searched_again(self, deal: Deal) -> Deal:
        again = deal.with_each(lambda it: Settled(reopened(it), it.dispatch))
        return self._searched(again.purchase, [it.purchase for it in again.scenarios])

    def _secured(self, first: Deal) -> Deal:
        """The outages' tangents move the fair price, so the leader searches again under them."""
        is_searching = self.settings.price is None
        deal = self._settled(first, is_draft=is_searching)
        if is_searching and not deal.has_set_points_of(first):
            again = self._settled(self._searched_again(deal), drafts=deal)
            # Secure set points at the first price are better than none at the second.
            if again.purchase.idle_reason and not deal.purchase.idle_reason:
                choice = again.choice.with_fair(first.choice.fair, buys_nothing=False)
                again = replace(deal, curve=again.curve, choice=choice)
            deal = again
        deal = self._settled(deal)
        if deal.has_set_points_of(first):
            return first
        return replace(self._as_delivered(deal), unsecured=first)

    def _settled(self, deal: Deal, is_draft: bool = False, drafts: Deal | None = None) -> Deal:
        safe = (
            {it.purchase.start: it.dispatch for it in (drafts.own, *drafts.scenarios)}
            if drafts
            else {}
        )

        def settled(it: Settled) -> Settled:
            def solve(purchase: Purchase) -> Dispatch:
                return it.dispatch if purchase is it.purchase else purchase.dispatch(deal.price)

            found = self.settle(
                it.purchase, solve, deal.price, safe.get(it.purchase.start), is_draft
            )
            return found or _declined(it.purchase, _INSECURE)

        return deal.with_each(settled)

    def _as_delivered(self, deal: Deal) -> Deal:
        """The deal, whose curve says at the price what its set points give."""
        if all(it.purchase.idle_reason for it in (deal.own, *deal.scenarios)):
            return self._searched_again(deal)
        fair = deal.outcome
        if outcomes := [it.purchase.outcome(deal.price, it.dispatch) for it in deal.scenarios]:
            fair = mean_outcome(probabilities(self.settings.scenarios), outcomes)
        if is_idle := fair.delta_q_mvar < self.settings.exit_mvar:
            deal = deal.with_each(lambda it: Settled(it.purchase, it.purchase.baseline))
        return replace(deal, choice=deal.choice.with_fair(fair, is_idle))

    def _rounded(self, deal: Deal, case: Case) -> Deal:
        if not deal.choice.buys_nothing:
            deal = deal.with_each(partial(rounded, price=deal.price, settle=self.settle))
        return unless_unmoved(deal, self._other_deal(case, without_devices(self.settings)))

    def _checked(self, deal: Deal) -> Deal:
        if not self._loses(deal.own, deal.price):
            return deal
        idle = deal.with_each(lambda it: _declined(at_rest(it.purchase), _LOSES))
        return replace(self._searched_again(idle), unsecured=deal.unsecured or deal)

    def _loses(self, settled: Settled, price: float) -> bool:
        """The paper's loads are constant, so only a study tries their laws."""
        return not self.settings.paper and loses_money(settled, price)

    def _studies(self, case: Case, deal: Deal) -> dict[str, Study]:
        settings, studies = self.settings, {}
        if settings.reserve_mvar is not None or settings.reserve_share is not None:
            plain = replace(settings, reserve_mvar=None, reserve_share=None)
            studies["reserves"] = reserve_study(deal, partial(self._other_deal, case, plain))
        if settings.outages or settings.secure:
            studies["outages"] = outage_study(deal, self._guard(deal.purchase.start))
        if settings.devices:
            studies["devices"] = device_study(
                deal, self._other_deal(case, without_devices(settings))
            )
        if settings.scenarios:
            studies["scenarios"] = scenario_study(deal)
        if settings.line_error is not None:
            studies["line_error"] = line_error_study(deal, self._advance)
        if load_response := load_response_study(deal):
            studies["load_response"] = load_response
        if settings.loading_margin:
            studies["loading_margin"] = loading_margin_study(deal)
        if settings.bound:
            studies["bound"] = bound_study(deal)
        if settings.payments:
            studies["payments"] = payment_study(deal, self._advance)
        return studies

    def _guard(self, start: Start, from_own: bool = True) -> Guard:
        """It counts from the case's own operating point if there is one, or else from the start."""
        state = start.own.state if start.own and from_own else start.unbought or start.state
        if id(state) not in self._guards:
            old = Dispatch(start, start.grid, state)
            self._guards[id(state)] = Guard(old, start.given, self.settings, self._advance)
        return self._guards[id(state)]

    def _other_deal(self, case: Case, settings: Settings) -> Deal | None:
        """The same run under other settings, made once. None if it has no answer."""
        for known, deal in self._other_deals:
            if known == settings:
                return deal
        method, deal = copy(self), None
        method.settings = settings
        with suppress(SolveError):
            deal = method.deal(case)
        self._other_deals.append((settings, deal))
        return deal


def _declined(purchase: Purchase, reason: str) -> Settled:
    idle = purchase.declined(reason)
    return Settled(idle, idle.baseline)
