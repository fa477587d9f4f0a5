"""Putting a result together from the leader's choice and the dispatch that follows from it."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cache, partial
from typing import Any, cast

import numpy as np

from rpd.findings import Finding, rank
from rpd.grid.newton import Solved
from rpd.market.deal import Deal, Settled
from rpd.market.devices.purchase import devices_of
from rpd.market.follower.dispatch import Dispatch, replay
from rpd.market.follower.purchase import Purchase
from rpd.market.leader.curve import Curve, Outcome
from rpd.market.study import Study
from rpd.results import tables
from rpd.results.gain import with_gain
from rpd.results.inspection import Inspection
from rpd.results.instructions import instruction_table
from rpd.results.marginal import Marginal, binding_table
from rpd.results.period import NOTHING_TO_BUY, SOLVED
from rpd.results.result import Result
from rpd.studies.global_optimum.proof import proof_entries

# With more variables, the tables are a small part of a run, and the model is too large to keep.
_SMALL = 2000


def assemble(deal: Deal, studies: dict[str, Study], findings: Sequence[Finding] = ()) -> Result:
    """`findings` are those that only the caller can know of.

    On a small, plain model, the tables, the proof and the findings take a fifth of a run, and a
    loop seldom reads them all. There each is made when it is first read.
    """
    purchase, dispatch, curve = deal.purchase, deal.dispatch, deal.curve
    failures = {"failed_prices": [{"price": at, "reason": why} for at, why in curve.failed.items()]}
    doubtful, scalars = curve.doubtful(), _scalars(deal)
    is_plain = not (purchase.blocks or purchase.settings.constraints or purchase.settings.devices)
    waits = is_plain and dispatch.optimum is not None and len(dispatch.optimum.x) < _SMALL
    if waits:
        purchase = purchase.without_solutions()
        empty = Curve(purchase.respond, curve.noise)
        deal = Deal(Settled(purchase, dispatch), (), empty, deal.choice)
    parts = _parts(deal, failures)
    # The findings come from tables of their own, as a user may have changed the result's by then.
    unchanged = Result(**scalars, **parts, studies=dict(studies))

    def inspect() -> list[Finding]:
        inspection = Inspection(unchanged, purchase, dispatch, purchase.start.idle_flow, doubtful)
        return sorted([*findings, *inspection.findings()], key=rank)

    copies: dict[str, Any] = {name: partial(_copy_of, unchanged, name) for name in parts}
    result = Result(**scalars, **copies, studies=studies, findings=cast(Any, inspect))
    return result if waits else replace(result)


def _copy_of(result: Result, name: str) -> Any:
    return copy(getattr(result, name))


def _scalars(deal: Deal) -> dict[str, Any]:
    """The fields that every result has at once. The replay may still refuse it."""
    purchase, choice, dispatch = deal.purchase, deal.choice, deal.dispatch
    start, settings, price, outcome = purchase.start, purchase.settings, deal.price, deal.outcome
    if settings.start == "auto":
        settings = replace(settings, start="allocate" if start.is_allocated else "case")
    return {
        "case_name": start.grid.case.name,
        "status": NOTHING_TO_BUY if choice.buys_nothing else SOLVED,
        "message": _nothing_to_buy(deal) if choice.buys_nothing else "",
        "price": price,
        "savings": float(outcome.savings),
        "income": float(outcome.income),
        "base_losses_mw": start.losses_mw,
        "losses_mw": dispatch.losses_mw,
        "delta_q_mvar": outcome.delta_q_mvar,
        "delta_f_hz": _frequency_change(dispatch),
        "genco_price": float(choice.genco_best.price) if choice.genco_best else None,
        "exit_price": float(choice.exit.price) if choice.exit else None,
        "relaxed_limits": start.relaxed,
        "replay": replay(dispatch),
        "settings": settings,
    }


def _parts(deal: Deal, failures: dict[str, Any]) -> dict[str, Any]:
    """A function for each field that takes longer."""
    purchase, choice, dispatch, price = deal.purchase, deal.choice, deal.dispatch, deal.price
    start, settings = purchase.start, purchase.settings

    @cache
    def marginal() -> Marginal | None:
        optimum = purchase.optimum_behind(price, dispatch)
        return Marginal(optimum, dispatch, price) if optimum else None

    def search() -> dict[str, Any]:
        tolerance = (settings.step or max(settings.price_tolerance, 0.0)) * (settings.price is None)
        found = {"tolerance": tolerance, **choice.summary(), "optima": "local"}
        return found | proof_entries(deal) | failures

    return {
        "own_losses_mw": lambda: start.given.losses_mw(own) if (own := start.idle_flow) else None,
        "money": lambda: _money(purchase, dispatch, deal.outcome, start.idle_flow),
        "search": search,
        "curve": lambda: tables.curve_table(choice),
        "setpoints": lambda: tables.setpoint_table(dispatch, price),
        "buses": lambda: tables.voltage_table(dispatch, marginal()),
        "branches": lambda: tables.flow_table(dispatch),
        "binding": lambda: binding_table(purchase, dispatch, marginal()),
        "instructions": lambda: instruction_table(dispatch, devices_of(purchase), price),
    }


def _nothing_to_buy(deal: Deal) -> str:
    purchase, settings = deal.purchase, deal.purchase.settings
    at_zero = "pays at the units' offers" if purchase.tariff.rates(0).any() else "cuts the losses"
    gain = at_zero if settings.price is None and not deal.price else "pays at this price"
    where = " in the scenarios" if deal.scenarios else ""
    reason = (
        purchase.idle_reason or f"no shift of {settings.exit_mvar:g} MVAr or more {gain}{where}"
    )
    then = "The set points stay" if deal.dispatch.stays else "No unit is paid to leave the start"
    return f"Nothing to buy: {reason}. {then}."


def _money(
    purchase: Purchase, dispatch: Dispatch, outcome: Outcome, own: Solved | None
) -> dict[str, float]:
    """Eqs. 1–3 and 21. The switching cost and the savings alone are zero without devices."""
    given_up, payment = dispatch.revenue_given_up.sum(), outcome.payment
    money = {
        "base_cost": purchase.base_cost,
        "loss_cost": dispatch.loss_cost,
        "payment": payment,
        "switching_cost": dispatch.switching_cost,
        "added_cost": purchase.added_cost(dispatch),
        "total_cost": purchase.cost(outcome.price, dispatch),
        "savings_alone": purchase.savings_alone,
        "savings": outcome.savings,
        "revenue_given_up": given_up,
        "genco_net": payment - given_up,
        "offers": outcome.offers,
        "margin": outcome.income,
    }
    money |= {"own_cost": purchase.start.given.loss_cost(own)} if own else {}
    return with_gain({name: float(amount) + 0.0 for name, amount in money.items()})


def _frequency_change(dispatch: Dispatch) -> float:
    """Δf of eq. 9 in the island that generates most; 0 if no unit there has droop."""
    fleet, before = dispatch.grid.fleet, dispatch.start.state.p
    inside = fleet.island == np.bincount(fleet.island, before).argmax()
    gain = fleet.gain[inside & dispatch.start.basis.moves].sum()
    return float((before - dispatch.state.p)[inside].sum() / gain) if gain else 0.0
