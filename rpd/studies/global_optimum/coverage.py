"""What the proof and the bound cover. Anything else is uncovered until it is listed here.

List a thing only if `Relaxation` models it, or if it merely narrows what the follower may do:
leaving that out can only lower the bound.
"""

from dataclasses import fields

from rpd.case.case import unknown_fields
from rpd.market.interface import Deal
from rpd.settings import Settings

# The follower's variables and rows, by the first word of their block's name.
_MODELLED = {"vm", "va", "p", "q", "slack", "active", "reactive", "droop", "rating", "ΔQ"}
_MODELLED |= {"loss", "tie", "shunt"}
_NARROWING = {"room", "cuts", "own", "added", "uncounted"}

_SETTINGS = {
    # They choose the price, or study the answer.
    *("currency", "weights", "utopia_factor", "exit_mvar", "step", "tolerance", "price", "leader"),
    *("engine", "ipopt_options", "outages", "scenarios", "line_error", "line_samples", "seed"),
    *("bound", "load_exponents", "payments"),
    # They shape the start and the grid, which the relaxation reads as the follower does.
    *("energy_price", "start", "strict", "congestion", "voltage_band_pu", "voltage_limits_pu"),
    *("xd_pu", "eq_max_pu", "leading_pf", "grid_code_pf", "wind_pf", "droop_pct", "droop_margin"),
    *("round_rotor", "mbase_as_rating"),
    # They narrow.
    *("reserve_mvar", "reserve_share", "secure", "outage_voltage_band_pu", "outage_rating"),
    *("constraints", "border_band_pu"),
}
_DEFAULTS = Settings()

# Every field of an element up to this version of the formats, and these later ones.
_ALL_FIELDS_UP_TO = 2
_CONTROL = {"regulated_bus", "target_pu"}
_LATER_FIELDS = {
    "buses": {"label", "border"},
    "branches": {"label", *_CONTROL, "band_pu", "tap_numbers"},
    "shunts": {"label", *_CONTROL, "band_pu"},
    "loads": {"label", "p_law", "q_law", "taken_at_pu"},
    "units": {"label", *_CONTROL, "regulated_branch", "target_mvar", "q_share_pct"}
    | {"offer_per_mvarh"},
}


def not_covered(deal: Deal) -> str:
    """Why the relaxation says nothing of this deal's cost, if that is so."""
    purchase, settings = deal.purchase, deal.purchase.settings
    if settings.devices:
        return "taps and switched shunts are not covered"
    if purchase.idle_reason:
        return "there is nothing to optimise"
    for name in (it.name for it in fields(Settings) if it.name not in _SETTINGS):
        if getattr(settings, name) != getattr(_DEFAULTS, name):
            return f"the setting {name} is not covered"
    for _, field, _ in unknown_fields(purchase.start.grid.case, _ALL_FIELDS_UP_TO, _LATER_FIELDS):
        return f"the case's {field} is not covered"
    nlp = purchase.optimiser.problem.nlp
    for name, indices in (*nlp.x.items(), *nlp.rows.items()):
        if indices.size and name.split()[0] not in _MODELLED | _NARROWING:
            return f"the model's {name!r} is not covered"
    return ""
