"""What the proof and the bound cover. Anything else is uncovered until it is listed here.

List a thing only if `Relaxation` models it, or if it merely narrows what the follower may do:
leaving that out can only lower the bound.
"""

from dataclasses import fields

import numpy as np

from rpd.case.elements import TABLES
from rpd.market.deal import Deal
from rpd.settings import Settings

# The follower's variables and rows, by the first word of their block's name.
_MODELLED = {"vm", "va", "p", "q", "slack", "active", "reactive", "droop", "rating", "ΔQ"}
_MODELLED |= {"loss", "tie", "shunt"}
_NARROWING = {"room", "outage", "own", "added", "uncounted"}

_SETTINGS = {
    # They choose the price, or study the answer.
    *("currency", "weights", "utopia_factor", "exit_mvar", "step", "tolerance", "price", "leader"),
    *("engine", "ipopt_options", "outages", "scenarios", "line_error", "line_samples", "seed"),
    *("bound", "load_exponents", "payments", "paper", "loading_margin"),
    # They shape the start and the grid, which the relaxation reads as the follower does.
    *("energy_price", "start", "strict", "congestion", "voltage_band_pu", "voltage_limits_pu"),
    *("xd_pu", "eq_max_pu", "leading_pf", "grid_code_pf", "wind_pf", "droop_pct", "droop_margin"),
    *("round_rotor", "mbase_as_rating"),
    # They narrow.
    *("reserve_mvar", "reserve_share", "secure", "outage_voltage_band_pu", "outage_rating"),
    *("constraints", "border_band_pu", "non_sellers"),
}

_FIELDS = {
    # Of several kinds of element
    *("name", "label", "in_service", "bus", "p_mw", "q_mvar", "rating_mva", "regulated_bus"),
    *("target_pu", "band_pu"),
    # Buses
    *("base_kv", "area", "v_min_pu", "v_max_pu", "reference", "vm_pu", "va_deg", "border"),
    *("v_min_outage_pu", "v_max_outage_pu"),
    # Branches
    *("from_bus", "to_bus", "r_pu", "x_pu", "g_pu", "b_pu", "ratio", "shift_deg", "g_from_pu"),
    *("b_from_pu", "g_to_pu", "b_to_pu", "ratio_min", "ratio_max", "tap_positions", "tap_numbers"),
    *("rating_b_mva", "rating_c_mva", "rates_current"),
    # Shunts and loads
    *("g_mw", "b_mvar", "steps_mvar", "is_load", "scalable", "p_law", "q_law", "taken_at_pu"),
    # Units
    *("kind", "v_set_pu", "p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar", "xd_pu", "eq_max_pu"),
    *("droop_pct", "owner", "participates", "mbase_mva", "q_share_pct", "regulated_branch"),
    *("target_mvar", "offer_per_mvarh", "leading_pf", "wind_pf", "watched_by", "stepless"),
}


def not_covered(deal: Deal) -> str:
    """Why the relaxation says nothing of this deal's cost, if that is so."""
    purchase, settings = deal.purchase, deal.purchase.settings
    if settings.devices:
        return "taps and switched shunts are not covered"
    if purchase.idle_reason:
        return "there is nothing to optimise"
    for name in (it.name for it in fields(Settings) if it.name not in _SETTINGS):
        if settings.is_given(name):
            return f"the setting {name} is not covered"
    for table, kind in TABLES.items():
        elements = getattr(purchase.start.grid.case, table)
        for field in (it for it in fields(kind) if it.name not in _FIELDS):
            if any(getattr(element, field.name) != field.default for element in elements):
                return f"the case's {field.name} is not covered"
    grid = purchase.start.grid
    if (grid.network.rates_current & np.isfinite(grid.rating)).any():
        return "ratings that limit the current are not covered"
    if grid.fleet.exponent.any():
        return "the ranges of SVCs and STATCOMs are not covered"
    nlp = purchase.optimiser.problem.nlp
    for name, indices in (*nlp.x.items(), *nlp.rows.items()):
        if indices.size and name.split()[0] not in _MODELLED | _NARROWING:
            return f"the model's {name!r} is not covered"
    return ""
