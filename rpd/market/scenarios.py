"""One price for several ways that the period may turn out."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

from rpd.case import Case, Unit
from rpd.errors import InputError, SolveError
from rpd.market.follower.dispatch import replay
from rpd.market.follower.purchase import Purchase
from rpd.market.interface import Deal, Market, Option, Without
from rpd.market.leader.curve import Origin, Outcome
from rpd.market.study import Study
from rpd.settings import Scenario
from rpd_numba.jit import Floats


class ScenarioOption(Option):
    name, switches = "scenarios", ("scenarios",)

    def market(self, market: Market, own: Purchase, build: Callable[[Case], Purchase]) -> Market:
        case, purchases = own.start.grid.case, []
        for scenario in self.settings.scenarios:
            with within(scenario):
                scaled = scenario_case(case, scenario)
                purchases.append(own if scaled is case else build(scaled))
        return Expectation(self.settings.scenarios, purchases, own)

    def study(self, deal: Deal, without: Without) -> Study:
        return _study(deal)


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
        self._scenarios, self._own = scenarios, own
        self._pairs = list(zip(scenarios, purchases, strict=True))
        self.members = list(purchases)
        self._weights = _probabilities(scenarios)

    def among(self, renewed: Mapping[Purchase, Purchase]) -> "Expectation":
        members = [renewed[purchase] for purchase in self.members]
        return Expectation(self._scenarios, members, renewed[self._own])

    def respond(self, price: float, origin: Origin = None) -> Outcome:
        outcomes = []
        for scenario, purchase in self._pairs:
            with within(scenario):
                outcomes.append(purchase.respond(price, origin))
        rows = [(o.delta_q_mvar, o.losses_mw, o.benefit, o.loss_cost, o.offers) for o in outcomes]
        mean = Outcome(price, *(self._weights @ np.array(rows)).tolist())
        mean.is_rough = any(it.is_rough for it in outcomes)
        if outcomes[0].details:
            mean.details = (self._weights @ pd.DataFrame([it.details for it in outcomes])).to_dict()
        return mean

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


def _probabilities(scenarios: Sequence[Scenario]) -> Floats:
    weights = np.array([scenario.weight for scenario in scenarios], float)
    return weights / weights.sum()


def _study(deal: Deal) -> Study:
    settings, rows = deal.purchase.settings, []
    weights = _probabilities(settings.scenarios)
    for scenario, weight, purchase in zip(settings.scenarios, weights, deal.scenarios, strict=True):
        with within(scenario):
            replay(deal.dispatches[purchase])
        outcome = purchase.outcome(deal.price, deal.dispatches[purchase])
        rows.append(
            {
                "scenario": scenario.name,
                "probability": weight,
                "load": float(scenario.load),
                "wind": float(scenario.wind),
                "base_losses_mw": purchase.start.losses_mw,
                "losses_mw": outcome.losses_mw,
                "delta_q_mvar": outcome.delta_q_mvar,
                "income": outcome.income,
                "savings": outcome.savings,
                "limits_widened": len(purchase.start.relaxed),
                "offers": outcome.offers,
            }
        )
    table, phrases = pd.DataFrame(rows).set_index("scenario"), {}
    numbers: dict[str, float] = {}
    for name in ("savings", "income"):
        values = table[name].to_numpy()
        mean, low, high = float(weights @ values), float(values.min()), float(values.max())
        deviation = float(np.sqrt(weights @ (values - mean) ** 2))
        numbers |= {f"expected_{name}": mean, f"{name}_std": deviation}
        numbers |= {f"{name}_min": low, f"{name}_max": high}
        phrases[name] = f"{mean:z.2f} {settings.currency}/h ({low:z.2f} to {high:z.2f})"
    summary = (
        "The price is chosen on the weighted mean. Expected savings are "
        f"{phrases['savings']}, and expected income is {phrases['income']}. The set points and "
        "the other amounts are those of the case as given, at that price."
    )
    if widened := int((table["limits_widened"] > 0).sum()):
        summary += f" Limits had to be widened in {widened} of the scenarios."
    return Study(summary, numbers, table)
