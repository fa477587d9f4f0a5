"""The whole method for one market period, and the one place where its options are composed."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from rpd.case import Case
from rpd.case.validation import is_number
from rpd.errors import InputError, SolveError
from rpd.follower.dispatch import replay
from rpd.follower.purchase import Purchase
from rpd.grid.grid import build_grid
from rpd.leader.curve import Curve, Outcome
from rpd.leader.leader import Choice, lead
from rpd.options.devices import DevicePurchase, device_study, devices_of
from rpd.options.line_error import line_error_study
from rpd.options.outages import outage_study
from rpd.options.reserves import reserve_study, start_with_reserves
from rpd.options.scenarios import Expectation, scenario_case, scenario_study, within
from rpd.options.security import Security
from rpd.output.progress import progress_bar
from rpd.result.assemble import assemble
from rpd.result.deal import Advance, Deal
from rpd.result.result import Result, Study
from rpd.result.tables import setpoint_table
from rpd.settings import PAPER_ENERGY_PRICE, Settings

# Savings that differ by less than this much of losses are taken as equal.
_NOISE_MW = 1e-4
_MOST_CONFIRMATIONS = 10


def predispatch(
    case: Case, energy_price: float = PAPER_ENERGY_PRICE, *, progress: bool = False, **settings: Any
) -> Result:
    """Find the fair reactive price and its set points. `Settings` lists the keywords."""
    return run(case, Settings.from_keywords(energy_price=energy_price, **settings), progress)


@dataclass(frozen=True)
class Response:
    """The follower's answer to one price, confirmed by a power flow. Money is per hour."""

    price: float
    losses_mw: float
    delta_q_mvar: float
    income: float
    savings: float
    devices: dict[str, float]
    _table: Callable[[], pd.DataFrame] = field(repr=False, compare=False)

    @cached_property
    def setpoints(self) -> pd.DataFrame:
        """The same table as a result's."""
        return self._table()


class Follower:
    """The TSO's problem on one case, built once and solved at any reactive price."""

    def __init__(
        self, case: Case, energy_price: float = PAPER_ENERGY_PRICE, **settings: Any
    ) -> None:
        chosen = Settings.from_keywords(energy_price=energy_price, **settings)
        if chosen.scenarios or chosen.line_error is not None:
            raise InputError("a Follower takes no scenarios or line_error; use predispatch")
        self._purchase = _purchase(case, chosen)
        self._security = Security(self._purchase, lambda: None)

    @property
    def base_losses_mw(self) -> float:
        """The losses at the starting set points."""
        return self._purchase.start.losses_mw

    @property
    def relaxed_limits(self) -> list[dict[str, Any]]:
        """The limits that the starting set points could not meet, as in a result."""
        return [dict(record) for record in self._purchase.start.relaxed]

    def solve(self, price: float) -> Response:
        """The cheapest dispatch at `price`, per MVArh."""
        if not (is_number(price) and price >= 0):
            raise InputError(f"the reactive price is {price!r}; give a number from 0 up")
        price, purchase = float(price), self._purchase
        dispatch = purchase.dispatch(price)
        while self._security.tightened(dispatch):
            dispatch = purchase.dispatch(price)
        replay(dispatch)
        outcome = purchase.outcome(price, dispatch)
        amounts = (outcome.losses_mw, outcome.delta_q_mvar, outcome.income, outcome.savings)
        energy_price = purchase.settings.energy_price
        devices = devices_of(purchase)
        positions = dict(zip(devices.names, devices.shown(dispatch.devices).tolist(), strict=True))
        return Response(
            price, *amounts, positions, lambda: setpoint_table(dispatch, price, energy_price)
        )


def run(case: Case, settings: Settings, progress: bool = False) -> Result:
    with progress_bar(progress, "solves") as advance:
        deal = _deal(case, settings, advance)
        return assemble(deal, _studies(case, deal, advance))


def _deal(case: Case, settings: Settings, advance: Advance) -> Deal:
    own = _purchase(case, settings)
    scenarios = []
    for scenario in settings.scenarios:
        with within(scenario):
            scaled = scenario_case(case, scenario)
            scenarios.append(own if scaled is case else _purchase(scaled, settings))
    market = Expectation(settings.scenarios, scenarios) if scenarios else own
    securities = {purchase: Security(purchase, advance) for purchase in (own, *scenarios)}
    while True:
        curve, choice = _lead(market, settings, advance)
        dispatches = {
            purchase: purchase.baseline
            if choice.buys_nothing
            else purchase.dispatch(choice.fair.price)
            for purchase in securities
        }
        tightened = [securities[purchase].tightened(to) for purchase, to in dispatches.items()]
        if not any(tightened):
            return Deal(own, scenarios, curve, choice, dispatches)


def _purchase(case: Case, settings: Settings) -> Purchase:
    start, blocks = start_with_reserves(build_grid(case, settings), settings)
    return (DevicePurchase if settings.devices else Purchase)(start, settings, blocks)


def _lead(
    market: Purchase | Expectation, settings: Settings, advance: Advance
) -> tuple[Curve, Choice]:
    """The leader's choice, made again whenever IPOPT finds a better optimum at the chosen price."""

    def respond(price: float, origin: float | None) -> Outcome:
        advance()
        return market.respond(price, origin)

    curve = Curve(respond, _NOISE_MW * abs(settings.energy_price))
    for _ in range(_MOST_CONFIRMATIONS):
        choice = lead(curve, settings)
        if market.confirm(choice.fair.price):
            return curve, choice
        curve.update(respond(choice.fair.price, None))
    raise SolveError(
        f"IPOPT keeps finding better local optima near the price {choice.fair.price:g}; "
        "use the engine 'ipopt'"
    )


def _studies(case: Case, deal: Deal, advance: Advance) -> dict[str, Study]:
    settings = deal.purchase.settings

    def without(**off: Any) -> Deal | None:
        try:
            return _deal(case, replace(settings, **off), advance)
        except SolveError:
            return None

    studies = {}
    if settings.reserve_mvar is not None or settings.reserve_share is not None:
        studies["reserves"] = reserve_study(deal, without(reserve_mvar=None, reserve_share=None))
    if settings.outages or settings.secure:
        studies["outages"] = outage_study(
            deal, advance, without(secure=False) if settings.secure else None
        )
    if settings.devices:
        studies["devices"] = device_study(deal, without(devices=False, switching_cost=0.0))
    if settings.scenarios:
        studies["scenarios"] = scenario_study(deal)
    if settings.line_error is not None:
        studies["line_error"] = line_error_study(deal, advance)
    return studies
