"""Putting a result together from the leader's choice and the dispatch that follows from it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rpd.findings import Finding, rank
from rpd.grid.newton import Solved
from rpd.market.deal import Deal
from rpd.market.devices.purchase import devices_of
from rpd.market.follower.dispatch import Dispatch, replay
from rpd.market.follower.purchase import Purchase
from rpd.market.leader.curve import Outcome
from rpd.market.study import Study
from rpd.results import tables
from rpd.results.gain import with_gain
from rpd.results.inspection import Inspection
from rpd.results.instructions import instruction_table
from rpd.results.marginal import Marginal, binding_table
from rpd.results.period import NOTHING_TO_BUY, SOLVED
from rpd.results.result import Result
from rpd.studies.global_optimum.proof import proof_entries


def assemble(deal: Deal, studies: dict[str, Study], findings: Sequence[Finding] = ()) -> Result:
    """`findings` are those that only the caller can know of."""
    purchase, curve, choice, dispatch = deal.purchase, deal.curve, deal.choice, deal.dispatch
    start, settings, price, outcome = purchase.start, purchase.settings, deal.price, deal.outcome
    if settings.start != "allocate":
        settings = replace(settings, start="allocate" if start.is_allocated else "case")
    replayed, own = replay(dispatch), start.idle_flow
    optimum = purchase.optimum_behind(price, dispatch)
    marginal = Marginal(optimum, dispatch, price) if optimum else None
    is_idle, where = choice.buys_nothing, " in the scenarios" if deal.scenarios else ""
    has_searched = settings.price is None
    at_zero = "pays at the units' offers" if purchase.tariff.rates(0).any() else "cuts the losses"
    gain = at_zero if has_searched and not price else "pays at this price"
    reason = (
        purchase.idle_reason or f"no shift of {settings.exit_mvar:g} MVAr or more {gain}{where}"
    )
    result = Result(
        case_name=start.grid.case.name,
        status=NOTHING_TO_BUY if is_idle else SOLVED,
        message=f"Nothing to buy: {reason}. The units keep Q0." if is_idle else "",
        price=price,
        savings=float(outcome.savings),
        income=float(outcome.income),
        base_losses_mw=start.losses_mw,
        losses_mw=dispatch.losses_mw,
        own_losses_mw=start.given.losses_mw(own) if own else None,
        delta_q_mvar=outcome.delta_q_mvar,
        delta_f_hz=_frequency_change(dispatch),
        genco_price=float(choice.genco_best.price) if choice.genco_best else None,
        exit_price=float(choice.exit.price) if choice.exit else None,
        relaxed_limits=start.relaxed,
        money=_money(purchase, dispatch, outcome, own),
        search={
            "tolerance": (settings.step or max(settings.price_tolerance, 0.0)) * has_searched,
            **choice.summary(),
            "optima": "local",
            **proof_entries(deal),
            "failed_prices": [{"price": at, "reason": why} for at, why in curve.failed.items()],
        },
        replay=replayed,
        settings=settings,
        curve=tables.curve_table(choice),
        setpoints=tables.setpoint_table(dispatch, price),
        buses=tables.voltage_table(dispatch, marginal),
        branches=tables.flow_table(dispatch),
        binding=binding_table(purchase, dispatch, marginal),
        instructions=instruction_table(dispatch, devices_of(purchase), price),
        studies=studies,
    )
    found = [*findings, *Inspection(result, purchase, dispatch, own, curve.doubtful()).findings()]
    return replace(result, findings=sorted(found, key=rank))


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
