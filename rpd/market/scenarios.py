"""One price for several ways that the period may turn out."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

from rpd.case import Case, Unit
from rpd.errors import InputError, SolveError
from rpd.market.follower.purchase import Purchase
from rpd.market.leader.curve import Origin, Outcome
from rpd.settings import Scenario
from rpd_numba.jit import Floats


@contextmanager
def within(scenario: Scenario) -> Iterator[None]:
    """Makes a failure name its scenario."""
    try:
        yield
    except SolveError as error:
        raise SolveError(f"scenario {scenario.name!r}: {error}") from None


def scenario_case(case: Case, scenario: Scenario) -> Case:
    """The case with its loads and wind scaled. Either start shares out the imbalance."""
    if scenario.load == scenario.wind == 1:
        return case
    if scenario.wind != 1 and not any(u.kind == "wind" and u.in_service for u in case.units):
        raise InputError(
            f"scenario {scenario.name!r} scales the wind, but {case.name} has no wind plant; "
            "give its units the kind 'wind', or leave the factor at 1"
        )
    if scenario.load != 1 and not any(load.scalable for load in case.loads):
        raise InputError(
            f"scenario {scenario.name!r} scales the load, but {case.name} has no scalable load; "
            "leave the factor at 1"
        )
    loads = [
        replace(load, p_mw=scenario.load * load.p_mw, q_mvar=scenario.load * load.q_mvar)
        if load.scalable
        else load
        for load in case.loads
    ]
    return case.replace(loads=loads, units=[_in_wind(unit, scenario.wind) for unit in case.units])


def _in_wind(unit: Unit, factor: float) -> Unit:
    if unit.kind != "wind":
        return unit
    most = min((x for x in (unit.p_max_mw, unit.rating_mva) if x is not None), default=np.inf)
    return replace(unit, p_mw=min(factor * unit.p_mw, max(most, unit.p_mw)))


class Expectation:
    """The weighted mean of several followers. It is as concave as they are, so the search holds."""

    def __init__(
        self, scenarios: Sequence[Scenario], purchases: Sequence[Purchase], own: Purchase
    ) -> None:
        self._own = own
        self._pairs = list(zip(scenarios, purchases, strict=True))
        self.members = list(purchases)
        self._weights = probabilities(scenarios)

    def respond(self, price: float, origin: Origin = None) -> Outcome:
        outcomes = []
        for scenario, purchase in self._pairs:
            with within(scenario):
                outcomes.append(purchase.respond(price, origin))
        return mean_outcome(self._weights, outcomes)

    def expect(self, prices: Sequence[float]) -> None:
        for purchase in self.members:
            purchase.expect(prices)

    def confirm(self, price: float) -> bool:
        # The case's own purchase gives the set points, also when it has no say in the price.
        if self._own not in self.members:
            self._own.confirm(price)
        confirmed = True
        for scenario, purchase in self._pairs:
            with within(scenario):
                confirmed &= purchase.confirm(price)
        return confirmed


def mean_outcome(weights: Floats, outcomes: Sequence[Outcome]) -> Outcome:
    rows = [(o.delta_q_mvar, o.losses_mw, o.benefit, o.loss_cost, o.offers) for o in outcomes]
    mean = Outcome(outcomes[0].price, *(weights @ np.array(rows)).tolist())
    mean.is_rough = any(it.is_rough for it in outcomes)
    if outcomes[0].details:
        mean.details = (weights @ pd.DataFrame([it.details for it in outcomes])).to_dict()
    return mean


def probabilities(scenarios: Sequence[Scenario]) -> Floats:
    weights = np.array([scenario.weight for scenario in scenarios], float)
    return weights / weights.sum()
