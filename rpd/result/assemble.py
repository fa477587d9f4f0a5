"""Putting a result together from the leader's choice and the dispatch that follows from it."""

import numpy as np

from rpd.follower.dispatch import Dispatch, replay
from rpd.follower.purchase import Purchase
from rpd.leader.curve import Curve, Outcome
from rpd.result import tables
from rpd.result.deal import Deal
from rpd.result.result import NOTHING_TO_BUY, SOLVED, Result, Study


def assemble(deal: Deal, studies: dict[str, Study]) -> Result:
    purchase, curve, choice, dispatch = deal.purchase, deal.curve, deal.choice, deal.dispatch
    start, settings, price, outcome = purchase.start, purchase.settings, deal.price, deal.outcome
    replayed = replay(dispatch)
    is_idle = len(choice.outcomes) == 1
    reason = purchase.idle_reason or "no shift within the limits cuts the losses"
    return Result(
        case_name=start.grid.case.name,
        status=NOTHING_TO_BUY if is_idle else SOLVED,
        message=f"Nothing to buy: {reason}. The units keep Q0." if is_idle else "",
        price=price,
        savings=float(outcome.savings),
        income=float(outcome.income),
        base_losses_mw=start.losses_mw,
        losses_mw=dispatch.losses_mw,
        delta_q_mvar=outcome.delta_q_mvar,
        delta_f_hz=_frequency_change(dispatch),
        genco_price=float(choice.genco_best.price),
        exit_price=float(choice.exit.price),
        relaxed_limits=start.relaxed,
        money=_money(purchase, dispatch, outcome),
        search={
            "tolerance": settings.step or max(settings.price_tolerance, 0.0),
            **choice.summary(),
            "optima": "local",
            "failed_prices": [{"price": at, "reason": why} for at, why in curve.failed.items()],
        },
        replay=replayed,
        notes=[*start.grid.notes, *start.notes, *_curve_notes(curve)],
        settings=settings,
        curve=tables.curve_table(choice),
        setpoints=tables.setpoint_table(dispatch, price, settings.energy_price),
        buses=tables.voltage_table(dispatch),
        branches=tables.flow_table(dispatch),
        binding=tables.binding_table(dispatch),
        studies=studies,
    )


def _money(purchase: Purchase, dispatch: Dispatch, outcome: Outcome) -> dict[str, float]:
    """Eqs. 1–3 and 21. The switching cost and the savings alone are zero without devices."""
    energy_price, alone = purchase.settings.energy_price, purchase.baseline
    base_cost = energy_price * purchase.start.losses_mw
    loss_cost = energy_price * dispatch.losses_mw
    money = {
        "base_cost": base_cost,
        "loss_cost": loss_cost,
        "payment": outcome.income,
        "switching_cost": dispatch.switching_cost,
        "total_cost": loss_cost + outcome.income + dispatch.switching_cost,
        "savings_alone": base_cost - energy_price * alone.losses_mw - alone.switching_cost,
        "savings": outcome.savings,
        "revenue_given_up": base_cost - loss_cost,
        "genco_net": outcome.income - (base_cost - loss_cost),
    }
    return {name: float(amount) + 0.0 for name, amount in money.items()}


def _frequency_change(dispatch: Dispatch) -> float:
    """Δf of eq. 9 in the island that generates most; 0 if no unit there has droop."""
    fleet, before = dispatch.grid.fleet, dispatch.start.state.p
    inside = fleet.island == np.bincount(fleet.island, before).argmax()
    gain = fleet.gain[inside & dispatch.start.basis.moves].sum()
    return float((before - dispatch.state.p)[inside].sum() / gain) if gain else 0.0


def _curve_notes(curve: Curve) -> list[str]:
    notes = []
    if curve.failed:
        prices = ", ".join(f"{price:g}" for price in sorted(curve.failed))
        notes.append(f"No optimum was found at these prices, which the curve leaves out: {prices}.")
    if doubtful := curve.doubtful():
        prices = ", ".join(f"{price:g}" for price in doubtful)
        notes.append(f"These prices kept a poorer local optimum than a neighbour's: {prices}.")
    return notes
