"""Settings that the user gave, and that apply to no element of this grid."""

from collections.abc import Iterator

import numpy as np

from rpd.grid.grid import Grid
from rpd.grid.topology import BASE_MVA, column
from rpd.settings import Settings


def idle_settings(grid: Grid, settings: Settings) -> Iterator[tuple[str, str]]:
    """Each such setting, with the reason."""
    for names, reason in _REASONS.items():
        given = [name for name in names if settings.is_given(name)]
        if given and (why := reason(grid, settings)):
            yield from ((name, why) for name in given)


def _units(grid: Grid, field: str) -> np.ndarray:
    return column(grid.topology.live(grid.case.units), field)


def _buses(grid: Grid, field: str) -> np.ndarray:
    return column([b for b in grid.case.buses if b.name in grid.topology.node_of_bus], field)


def _default_voltages(grid: Grid, settings: Settings) -> str:
    if np.isnan([_buses(grid, "v_min_pu"), _buses(grid, "v_max_pu")]).any():
        return ""
    return "every bus has limits of its own; voltage_band_pu tightens those"


def _band(grid: Grid, settings: Settings) -> str:
    assert settings.voltage_band_pu
    low, high = settings.voltage_band_pu
    holds = (grid.v_min == low).any() or (grid.v_max == high).any()
    return "" if holds else "every bus has tighter limits already"


def _rotors(grid: Grid, settings: Settings) -> str:
    if grid.fleet.is_rotor.any():
        return ""
    return "no unit is a round-rotor machine" + "; round_rotor makes them so" * (
        not settings.round_rotor
    )


def _machine_data(grid: Grid, settings: Settings, field: str) -> str:
    lacking = np.isnan(_units(grid, field))[grid.fleet.is_rotor].any()
    return "" if lacking else _rotors(grid, settings) or "every machine has its own"


def _allocation(settings: Settings) -> str:
    return "start='case' skips the allocation" if settings.start == "case" else ""


def _ratings(grid: Grid, settings: Settings) -> str:
    return "" if np.isfinite(grid.rating).any() else "no branch has a rating"


def _outages(grid: Grid, settings: Settings) -> str:
    return "" if settings.outages or settings.secure else "no outage is studied"


def _outage_ratings(grid: Grid, settings: Settings) -> str:
    lacks_c = settings.outage_rating == "C" and all(
        branch.rating_c_mva is None for branch in grid.topology.branches
    )
    return (
        _outages(grid, settings) or _ratings(grid, settings) or "no branch has a rate C" * lacks_c
    )


def _droop(grid: Grid, settings: Settings) -> str:
    lacking = np.isnan(_units(grid, "droop_pct")) & ~grid.fleet.is_wind
    return "" if lacking.any() else "every machine has its own"


def _boxes(grid: Grid, settings: Settings) -> str:
    is_box = np.array([unit.kind == "box" for unit in grid.topology.live(grid.case.units)])
    return "" if (is_box & grid.fleet.is_rotor).any() else "no unit has reactive limits alone"


def _mbase(grid: Grid, settings: Settings) -> str:
    is_used = np.isclose(_units(grid, "mbase_mva"), grid.fleet.rating * BASE_MVA)
    if (is_used & np.isnan(_units(grid, "rating_mva"))).any():
        return ""
    return "every unit has a rating already, or no MBASE that covers its output"


def _non_sellers(grid: Grid, settings: Settings) -> str:
    is_abroad = grid.held.is_border[grid.fleet.node] if grid.held else False
    is_idle = grid.fleet.regulates & ~grid.fleet.participates & np.logical_not(is_abroad)
    return "" if is_idle.any() else "every unit that regulates takes part"


def _scalable(grid: Grid, settings: Settings) -> str:
    loads = grid.topology.live(grid.case.loads)
    return "" if any(load.scalable for load in loads) else "no load is scalable"


_REASONS = {
    ("non_sellers",): _non_sellers,
    ("border_band_pu",): lambda grid, _: (
        "" if _buses(grid, "border").any() else "no bus is a border"
    ),
    ("load_exponents",): _scalable,
    ("voltage_limits_pu",): _default_voltages,
    ("voltage_band_pu",): _band,
    ("congestion",): lambda grid, settings: _allocation(settings) or _ratings(grid, settings),
    ("xd_pu",): lambda grid, settings: _machine_data(grid, settings, "xd_pu"),
    ("eq_max_pu",): lambda grid, settings: _machine_data(grid, settings, "eq_max_pu"),
    ("leading_pf",): _rotors,
    ("grid_code_pf",): lambda grid, settings: _allocation(settings) or _rotors(grid, settings),
    ("wind_pf",): lambda grid, _: "" if grid.fleet.is_wind.any() else "no unit is a wind plant",
    ("droop_pct",): _droop,
    ("round_rotor",): _boxes,
    ("mbase_as_rating",): _mbase,
    ("outage_voltage_band_pu",): _outages,
    ("outage_rating",): _outage_ratings,
    ("line_samples", "seed"): lambda _, settings: (
        "line_error is off" * (settings.line_error is None)
    ),
}
