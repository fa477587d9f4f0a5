"""What the settings say of the machines, written into a case so that it stands without them."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from rpd.case import Case, Unit
from rpd.grid.fleet import build_fleet
from rpd.grid.topology import BASE_MVA, find_topology
from rpd.settings import DECLARED, Settings

_UNITS_OWN = [it.name for it in fields(Unit) if it.name in DECLARED]


def with_machine_data(case: Case, settings: Settings) -> Case:
    """A unit's own values stay, as they win over the settings."""
    given = [name for name in _UNITS_OWN if getattr(settings, name) and settings.is_given(name)]
    if not (given or settings.round_rotor or settings.mbase_as_rating):
        return case
    fleet = build_fleet(case, find_topology(case), settings)
    index = {name: k for k, name in enumerate(fleet.names)}

    def described(unit: Unit) -> Unit:
        if (k := index.get(unit.name)) is None:
            return unit
        is_rotor, is_wind, rating = fleet.is_rotor[k], fleet.is_wind[k], fleet.rating[k] * BASE_MVA
        applies = {"wind_pf": is_wind, "droop_pct": not is_wind}
        new: dict[str, Any] = {
            name: getattr(settings, name)
            for name in given
            if getattr(unit, name) is None and applies.get(name, is_rotor)
        }
        # The paper's MBASE is no limit to a box, as a rating would be.
        widest = np.hypot(fleet.p[k], max(-fleet.q_min[k], fleet.q_max[k]))
        would_cap = settings.paper and not is_rotor and widest > fleet.rating[k]
        if settings.mbase_as_rating and np.isclose(unit.mbase_mva or 0, rating) and not would_cap:
            new["rating_mva"] = unit.rating_mva or unit.mbase_mva
        if is_rotor and unit.kind == "box":
            new |= {"kind": "round-rotor", "rating_mva": unit.rating_mva or float(rating)}
            # The paper's machine takes the place of a file's limits, but for a condenser's lower.
            if settings.paper:
                low = float(fleet.q_min[k] * BASE_MVA)
                new |= {"q_min_mvar": low, "q_max_mvar": None, "q_curve": ()}
        return replace(unit, **new) if new else unit

    return case.replace(units=[described(unit) for unit in case.units])
