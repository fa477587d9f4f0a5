"""The types of the keywords. docs/reference.py writes this file from rpd/settings.py."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, TypedDict

from rpd.settings import Scenario

if TYPE_CHECKING:
    from pandas import DataFrame

    from rpd.results.result import Result


class FollowerKeywords(TypedDict, total=False):
    currency: str
    paper: bool
    start: Literal["auto", "allocate", "case"] | Result
    secure: bool
    voltage_band_pu: tuple[float, float] | None
    devices: bool
    weights: tuple[float, float]
    utopia_factor: float
    exit_mvar: float
    step: float | None
    tolerance: float | None
    strict: bool
    congestion: Literal["leave", "name"]
    non_sellers: Literal["hold-voltage", "hold-q"]
    border_band_pu: float
    outages: bool | PathLike[str] | DataFrame | Sequence[str] | Mapping[str, Sequence[str]]
    outage_voltage_band_pu: tuple[float, float] | None
    outage_rating: Literal["A", "B", "C"] | float
    voltage_limits_pu: tuple[float, float] | None
    xd_pu: float
    eq_max_pu: float | None
    leading_pf: float
    grid_code_pf: tuple[float, float]
    wind_pf: tuple[float, float]
    droop_pct: float
    droop_margin: float
    round_rotor: bool
    mbase_as_rating: bool
    reserve_mvar: float | Mapping[str, float] | None
    reserve_share: float | Mapping[str, float] | None
    switching_cost: float
    line_samples: int
    seed: int
    engine: Literal["path", "ipopt"]
    ipopt_options: Mapping[str, int | float | str]
    constraints: Callable[[Any], Any] | None


class PredispatchKeywords(FollowerKeywords, total=False):
    price: float | None
    leader: Literal["tchebycheff", "nash"] | Callable[[Any], Any]
    scenarios: Sequence[Scenario | Mapping[str, Any]]
    loading_margin: bool
    payments: bool
    bound: bool
    load_exponents: tuple[float, float] | None
    line_error: float | None


class DayKeywords(PredispatchKeywords, total=False):
    energy_price: float | Mapping[str, float]
    max_steps: int | None
    step_cost: float
    max_move_pu: float | None
