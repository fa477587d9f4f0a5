"""The whole method for one market period. `Method.deal` and `Method.result` are its steps."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from rpd.case import Case
from rpd.errors import InputError, SolveError
from rpd.files.tables.money import agreed_currency
from rpd.findings import Finding, finding
from rpd.grid.grid import Grid, build_grid
from rpd.keywords import PredispatchKeywords
from rpd.market.deal import Advance, Deal, Settled, at_price
from rpd.market.devices.steps import (
    at_rest,
    check_devices,
    rounded,
    unless_unmoved,
    with_devices,
    without_devices,
)
from rpd.market.follower.purchase import Purchase
from rpd.market.load_laws import loses_money
from rpd.market.reserves import with_reserves
from rpd.market.scenarios import scenario_case, within
from rpd.market.search import declined, searched, searched_again
from rpd.market.security.aftermath import listed_outages
from rpd.market.security.security import INSECURE, Security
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


def _declined_for_loads(settled: Settled) -> Settled:
    return declined(at_rest(settled.purchase), _LOSES)


class Method:
    """One run. It keeps each case's start and outages, which the runs without an option share."""

    def __init__(
        self,
        settings: Settings,
        advance: Advance = lambda: None,
        unscaled: Case | None = None,
        is_given_prices: bool = False,
    ) -> None:
        self.settings, self._advance, self.unscaled = settings, advance, unscaled
        self._is_given_prices = is_given_prices or settings.price is not None
        self._starts: list[tuple[Case, Start]] = []
        self.security = Security(settings, advance)
        self.settle = self.security.settle
        self._other_deals: list[tuple[Settings, Deal | None]] = []

    def deal(self, case: Case) -> Deal:
        """The price and the set points: start, search, make secure, round the devices, check."""
        own = self.purchase(case)
        deal = searched(own, self._scenarios(case, own), self._advance)
        if self.settings.secure:
            deal = self.security.deal(deal)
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
        if self.unscaled is not None and self.unscaled is not case:
            grid = scaled_from(grid, build_grid(self.unscaled, self.settings))
        self._check(grid)
        self._starts.append((case, start := find_start(grid, self.settings)))
        return start

    def purchase(self, case: Case) -> Purchase:
        """The follower that is posed around the starting set points."""
        start, blocks = with_reserves(self.start(case), self.settings)
        start = self.security.start(start, blocks)
        # An insecure start stands only if the case's own breaks the user's band or reserve.
        if start.is_insecure and not self.settings.voltage_band_pu:
            from_own = replace(self.settings, start="case")
            with suppress(SolveError):
                own = Method(from_own, unscaled=self.unscaled).start(case)
                notes = [finding("insecure allocation")] * start.is_allocated
                start, blocks = with_reserves(replace(own, notes=[*own.notes, *notes]), from_own)
        if isinstance(earlier := self.settings.start, EarlierStart):
            is_paid = self._is_given_prices and not self.settings.devices
            start = counted_from(start, earlier, is_paid, self.settings.exit_mvar)
        purchase = Purchase(start, self.settings, blocks)
        return with_devices(purchase, self.settle) if self.settings.devices else purchase

    def answer(self, purchase: Purchase, price: float) -> Settled:
        """The set points at a price that is given."""
        found = self.settle(purchase, at_price(price), price) or declined(purchase, INSECURE)
        if self.settings.devices:
            found = rounded(found, price, self.settle)
        return _declined_for_loads(found) if self._loses(found, price) else found

    def under(self, settings: Settings) -> "Method":
        """The same run with other options, which shares the starts and the outages."""
        method = copy(self)
        method.settings = settings
        return method

    def _check(self, grid: Grid) -> None:
        """Refuse settings that do not fit the grid, before anything is solved."""
        if self.settings.outages:
            listed_outages(grid, self.settings)
        if self.settings.devices:
            check_devices(grid)
        if self.settings.bound:
            check_bound(grid)

    def _scenarios(self, case: Case, own: Purchase) -> list[Purchase]:
        purchases = []
        for scenario in self.settings.scenarios:
            with within(scenario):
                scaled = scenario_case(case, scenario)
                purchases.append(own if scaled is case else self.purchase(scaled))
        return purchases

    def _rounded(self, deal: Deal, case: Case) -> Deal:
        if not deal.choice.buys_nothing:
            deal = deal.with_each(partial(rounded, price=deal.price, settle=self.settle))
        return unless_unmoved(deal, self.other_deal(case, without_devices(self.settings)))

    def _checked(self, deal: Deal) -> Deal:
        if not self._loses(deal.own, deal.price):
            return deal
        idle = deal.with_each(_declined_for_loads)
        return replace(searched_again(idle, self._advance), unsecured=deal.unsecured or deal)

    def _loses(self, settled: Settled, price: float) -> bool:
        """The paper's loads are constant, so only a study tries their laws."""
        return not self.settings.paper and loses_money(settled, price)

    def _studies(self, case: Case, deal: Deal) -> dict[str, Study]:
        settings, studies = self.settings, {}
        if settings.reserve_mvar is not None or settings.reserve_share is not None:
            plain = replace(settings, reserve_mvar=None, reserve_share=None)
            studies["reserves"] = reserve_study(deal, partial(self.other_deal, case, plain))
        if settings.outages or settings.secure:
            studies["outages"] = outage_study(deal, self.security.guard(deal.purchase.start))
        if settings.devices:
            studies["devices"] = device_study(
                deal, self.other_deal(case, without_devices(settings))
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

    def other_deal(self, case: Case, settings: Settings) -> Deal | None:
        """The same run under other settings, made once. None if it has no answer."""
        for known, deal in self._other_deals:
            if known == settings:
                return deal
        deal = None
        with suppress(SolveError):
            deal = self.under(settings).deal(case)
        self._other_deals.append((settings, deal))
        return deal
