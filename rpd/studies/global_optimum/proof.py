"""The cheap proof: an optimum's own multipliers may show that no dispatch is cheaper."""

from typing import Any

import numpy as np

from rpd.grid.topology import BASE_MVA
from rpd.market.deal import Deal
from rpd.market.follower.dispatch import Dispatch
from rpd.market.model.problems import state_of
from rpd.solver.optimum import Optimum
from rpd.studies.global_optimum.coverage import not_covered
from rpd.studies.global_optimum.relaxation import Lagrangian, Multipliers, Relaxation
from rpd_numba.jit import Flags, Floats

# A dispatch is proved the best if none can be cheaper by this much of losses.
PROVED_MW = 1e-3


def proof_entries(deal: Deal) -> dict[str, Any]:
    """For `result.search`: whether the set points are proved the best, and that in words."""
    reason = not_covered(deal)
    if not reason and deal.purchase.settings.constraints:
        reason = "constraints and terms of your own are not covered"
    if reason:
        return {"proved_global": False, "proof": f"No proof is tried: {reason}."}
    if is_proved(deal):
        words = f"Proved: no set points are cheaper at this price by {PROVED_MW:g} MW of losses."
        return {"proved_global": True, "proof": words}
    words = "Not proved: the set points are a local optimum, and cheaper ones may exist."
    if deal.purchase.blocks:
        words += " Reserves and the secure setting are not covered where they bind."
    return {"proved_global": False, "proof": words}


def is_proved(deal: Deal) -> bool:
    """At the deal's own price. The multipliers may be another's, as zero is solved from above."""
    dispatch, optimum = deal.dispatch, deal.purchase.optimum_behind(deal.price, deal.dispatch)
    ratio = deal.price / dispatch.grid.prices.reference
    return bool(optimum and proves(Relaxation(dispatch.start, ratio), optimum, dispatch))


def proves(relaxation: Relaxation, optimum: Optimum, dispatch: Dispatch) -> bool:
    """Whether the optimum's multipliers leave no room below the dispatch's cost."""
    state, v_max, tolerance = dispatch.state, dispatch.grid.v_max, PROVED_MW / BASE_MVA
    lagrangian = Lagrangian(relaxation, _multipliers(relaxation, optimum))
    diagonal = lagrangian.diagonal_at(state.vm * np.exp(1j * state.va))
    # V is an eigenvector for zero. Half of the tolerance lifts that clear of rounding.
    diagonal += tolerance / 2 / (v_max @ v_max)
    is_tight = relaxation.cost(dispatch) - lagrangian.least_cost(diagonal) <= tolerance
    return is_tight and lagrangian.is_definite(diagonal)


def _multipliers(relaxation: Relaxation, optimum: Optimum) -> Multipliers:
    """The follower writes a circle as |S/radius|² ≤ 1, whose gradient is 2·S/radius²."""
    grid, state = optimum.basis.grid, state_of(optimum.nlp, optimum.x)
    fleet, power = grid.fleet, state.p + 1j * state.q

    def of(rows: str) -> Floats:
        return optimum.multiplier[optimum.nlp.rows[rows]]

    def spread(rows: str, present: Flags) -> Floats:
        values = np.zeros(present.shape)
        values[present] = of(rows).ravel()
        return values

    flows = grid.network.branch_power(state.vm, state.va)
    from_centre = power + 1j * fleet.rating * state.vm[fleet.node] ** 2 / fleet.xd
    # It counts the losses as generation less load, which adds the energy price to each balance.
    on_active = of("active balance") - grid.prices.node / grid.prices.reference
    return Multipliers(
        balance=on_active + 1j * of("reactive balance"),
        rating=2 * spread("rating", np.isfinite([grid.rating] * 2)) * flows / grid.rating**2,
        stator=2 * spread("q stator", relaxation.curved) * power / fleet.rating**2,
        field=2 * spread("q field", fleet.is_rotor) * from_centre / fleet.rating**2,
        leading=spread("q leading", relaxation.leads),
    )
