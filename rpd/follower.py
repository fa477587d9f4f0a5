"""The TSO's problem by itself, for those who choose the prices."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import pandas as pd

from rpd.case import Case
from rpd.errors import InputError
from rpd.market.devices.purchase import devices_of
from rpd.market.follower.dispatch import replay
from rpd.method import Method, settings_for
from rpd.results.tables import setpoint_table
from rpd.rules import is_number
from rpd.settings import PAPER_ENERGY_PRICE

# The leader's older settings stay accepted, because programs pass one set of keywords to both.
_NOT_ITS_OWN = ("price", "leader", "scenarios", "line_error", "load_exponents", "bound", "payments")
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

    def __init__(
        self,
        case: Case,
        energy_price: float | Mapping[str, float] = PAPER_ENERGY_PRICE,
        **settings: Any,
    ) -> None:
        chosen = settings_for(case, energy_price=energy_price, **settings)
        ignored = _NOT_ITS_OWN + _FOR_OUTAGES * (not chosen.secure)
        unused = [name for name in ignored if chosen.is_given(name)]
        if unused := unused + chosen.across_periods:
            raise InputError(
                f"a Follower takes no {' or '.join(unused)}: it only answers the prices given to "
                "solve. Use predispatch"
            )
        self._method = Method(chosen)
        self._purchase = self._method.purchase(case)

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
        price = float(price)
        purchase, dispatch = self._method.answer(self._purchase, price)
        replay(dispatch)
        outcome = purchase.outcome(price, dispatch)
        amounts = (outcome.losses_mw, outcome.delta_q_mvar, outcome.income, outcome.savings)
        devices = devices_of(purchase)
        positions = dict(zip(devices.names, devices.shown(dispatch.devices).tolist(), strict=True))
        table = partial(setpoint_table, dispatch, price)
        return Response(price, *amounts, positions, table, outcome.offers)
