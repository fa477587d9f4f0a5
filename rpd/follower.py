"""The TSO's problem by itself, for those who choose the prices."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from rpd.case import Case
from rpd.errors import InputError, SolveError
from rpd.keywords import FollowerKeywords
from rpd.market.deal import at_price
from rpd.market.devices.purchase import devices_of
from rpd.market.follower.dispatch import replay
from rpd.method import Method, settings_for
from rpd.results.tables import setpoint_table
from rpd.rules import is_number
from rpd.settings import PAPER_ENERGY_PRICE, Scope, Settings, takes_settings

if TYPE_CHECKING:
    from rpd.problem import Problem

_FOR_OUTAGES = ("outage_voltage_band_pu", "outage_rating")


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
    offers: float = 0.0

    @cached_property
    def setpoints(self) -> pd.DataFrame:
        """The same table as a result's."""
        return self._table()


class Follower:
    """The TSO's problem on one case, built once and solved at any reactive price."""

    @takes_settings(Scope.FOLLOWER)
    def __init__(
        self,
        case: Case,
        energy_price: float | Mapping[str, float] = PAPER_ENERGY_PRICE,
        **settings: Unpack[FollowerKeywords],
    ) -> None:
        """It accepts the leader's weights and steps, so that one dict serves `predispatch` too."""
        chosen = settings_for(case, energy_price=energy_price, **settings)
        unused = [name for name in _FOR_OUTAGES if chosen.is_given(name) and not chosen.secure]
        if unused := chosen.given_beyond(Scope.FOLLOWER) + unused:
            raise InputError(
                f"a Follower takes no {' or '.join(unused)}: it only answers the prices given to "
                "solve. Use predispatch"
            )
        self.__setstate__((case, chosen))

    def __getstate__(self) -> tuple[Case, Settings]:
        """The solvers cannot be pickled, so a copy builds its own."""
        return self._case, self._method.settings

    def __setstate__(self, state: tuple[Case, Settings]) -> None:
        self._case, settings = state
        self._method = Method(settings, is_given_prices=True)
        self._purchase = self._method.purchase(self._case)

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
        price = _checked(price)
        purchase, dispatch = self._method.answer(self._purchase, price)
        replay(dispatch)
        outcome = purchase.outcome(price, dispatch)
        amounts = (outcome.losses_mw, outcome.delta_q_mvar, outcome.income, outcome.savings)
        devices = devices_of(purchase)
        positions = dict(zip(devices.names, devices.shown(dispatch.devices).tolist(), strict=True))
        table = partial(setpoint_table, dispatch, price)
        return Response(price, *amounts, positions, table, outcome.offers)

    def problem(self, price: float) -> "Problem":
        """What `solve` minimises at `price`, for another solver. Devices move smoothly in it.

        With `secure`, rpd solves it first, to find the rows that stand for the outages.
        """
        from rpd.problem import Problem

        price, purchase = _checked(price), self._purchase
        if purchase.settings.secure and not purchase.idle_reason:
            if (settled := self._method.settle(purchase, at_price(price), price)) is None:
                raise SolveError(
                    "no set points were found that save money and make no outage worse, so the "
                    "outages have no rows; set secure=False for the problem without them"
                )
            purchase = settled.purchase
        return Problem(purchase, price)


def _checked(price: float) -> float:
    if not (is_number(price) and price >= 0):
        raise InputError(f"the reactive price is {price!r}; give a number from 0 up")
    return float(price)
