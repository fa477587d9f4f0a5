"""The live units in per unit: their schedule, capability and droop."""

import math
from dataclasses import dataclass

import numpy as np

from rpd.case import Case
from rpd.grid.regulators import Regulators, build_regulators
from rpd.grid.topology import BASE_MVA, Topology, column
from rpd.settings import Settings
from rpd_numba.formulas import curve_range, field_range
from rpd_numba.jit import Flags, Floats, Ints

_RATED_POWER_FACTOR = 0.86
_RATING_RANGE_MVA = (1.0, 10_000.0)


def tan_phi(power_factor: float) -> float:
    return math.tan(math.acos(power_factor))


@dataclass(frozen=True)
class Fleet:
    """`q_min` and `q_max` are a box's or a wind plant's limits, and infinite for a round rotor.

    A box that `has_curve` follows its rows of `curve_points` instead, which begin at `curve_start`.
    """

    names: list[str]
    # A unit with no owner is a GenCo of its own.
    owners: list[str]
    node: Ints
    island: Ints
    p: Floats
    q: Floats
    v_set: Floats
    rating: Floats
    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    is_rotor: Flags
    is_wind: Flags
    xd: Floats
    eq_max: Floats
    leading_slope: float
    gain: Floats
    droop_margin: float
    participates: Flags
    is_stopped: Flags
    offer_per_mvarh: Floats
    has_curve: Flags
    curve_start: Ints
    curve_points: Floats
    regulators: Regulators

    def __len__(self) -> int:
        return len(self.names)

    @property
    def every(self) -> Flags:
        return np.ones(len(self), bool)

    @property
    def pools(self) -> Ints:
        """A number for each unit, which those on one node with equal offers have in common."""
        return np.unique(self.node + 1j * self.offer_per_mvarh, return_inverse=True)[1]

    @property
    def regulates(self) -> Flags:
        """The units whose regulator is on in the case."""
        return ~np.isnan(self.v_set) | ~np.isnan(self.regulators.target)

    def q_range_at(self, p: Floats) -> tuple[Floats, Floats]:
        """The reactive limits that do not depend on the voltage: eqs. 11, 12, 14 and 15."""
        box = self.q_min.copy(), self.q_max.copy()
        if self.has_curve.any():
            box = tuple(
                np.where(self.has_curve, curve_range(self.curve_start, self.curve_points, p), box)
            )
        if not self.is_rotor.any():
            return box
        stator = np.sqrt(np.maximum(self.rating**2 - p**2, 0))
        low = np.maximum(-stator, -self.leading_slope * np.abs(p))
        return np.where(self.is_rotor, low, box[0]), np.where(self.is_rotor, stator, box[1])

    def q_range(self, p: Floats, vm: Floats) -> tuple[Floats, Floats]:
        """Each unit's whole reactive range, given its output and the nodes' voltages."""
        low, high = self.q_range_at(p)
        if self.is_rotor.any():
            field = field_range(self.rating, self.xd, self.eq_max, p, vm[self.node])
            high = np.where(self.is_rotor, np.minimum(high, field[1]), high)
            low = np.where(self.is_rotor, np.maximum(low, field[0]), low)
        return np.minimum(low, high), high

    def room(self, p: Floats, q: Floats, vm: Floats) -> Floats:
        """How far each unit's Q can still move: one row up, one row down."""
        low, high = self.q_range(p, vm)
        return np.maximum([high - q, q - low], 0)

    def droop_gains(self, p: Floats) -> Floats:
        """K of eq. 9, in p.u. per Hz: zero for a unit that does not produce or is near a limit."""
        margin = self.droop_margin * self.rating
        has_room = (p > 0) & (p > self.p_min + margin) & (p < self.p_max - margin)
        return np.where(has_room, self.gain, 0.0)

    def shares(self, *candidates: Floats) -> Floats:
        """Weights that sum to 1 in each island, from the first candidate that has any there."""
        shares = np.zeros(len(self))
        for weights in candidates:
            total = self.island_sum(weights)
            open_island = (self.island_sum(shares) == 0) & (total > 0)
            shares[open_island] = weights[open_island] / total[open_island]
        return shares

    def owner_sums(self, values: Floats | Flags) -> dict[str, float]:
        """For each GenCo, the sum over its units."""
        sums = dict.fromkeys(self.owners, 0.0)
        for owner, value in zip(self.owners, values.tolist(), strict=True):
            sums[owner] += value
        return sums

    def island_sum(self, values: Floats) -> Floats:
        """For each unit, the sum over its island."""
        return np.bincount(self.island, values)[self.island]


def build_fleet(case: Case, topology: Topology, settings: Settings) -> Fleet:
    units = topology.live(case.units)

    def per_unit(field: str, default: float | Floats = np.nan) -> Floats:
        return column(units, field, default * BASE_MVA) / BASE_MVA

    p = per_unit("p_mw")
    is_wind = np.array([unit.kind == "wind" for unit in units])
    is_rotor = np.array([unit.kind == "round-rotor" for unit in units])
    q_min, q_max = per_unit("q_min_mvar", -np.inf), per_unit("q_max_mvar", np.inf)
    participates = np.array([unit.participates for unit in units])
    curve_start = np.cumsum([0, *(len(unit.q_curve) for unit in units)])
    points = np.array([point for unit in units for point in unit.q_curve], float) / BASE_MVA
    has_curve = np.diff(curve_start) > 0
    if settings.non_sellers != "hold-voltage":  # equal limits pin such a unit's Q in the allocation
        has_curve &= participates | (q_min < q_max)
    if has_curve.any():
        q_min, q_max = np.where(has_curve, curve_range(curve_start, points, p), [q_min, q_max])
    if settings.round_rotor:
        is_rotor |= ~is_wind & (q_min < q_max)
    absorbing, producing = map(tan_phi, settings.wind_pf)
    q_min = np.where(is_wind, -absorbing * np.abs(p), q_min)
    q_max = np.where(is_wind, producing * np.abs(p), q_max)
    size = np.abs([p, per_unit("p_max_mw", 0), q_min, q_max]).max(axis=0)
    mbase = per_unit("mbase_mva") if settings.mbase_as_rating else np.full(len(p), np.nan)
    # Files often leave MBASE at the system's base; below the unit's output it is no rating.
    given = per_unit("rating_mva", np.where(mbase >= np.abs(p), mbase, np.nan))
    guessed = np.clip(size, *np.divide(_RATING_RANGE_MVA, BASE_MVA))
    rating = np.where(np.isnan(given), guessed, given)
    p_max = per_unit("p_max_mw", np.where(np.isnan(given), np.inf, given))
    p_max = np.where(is_rotor, np.minimum(p_max, rating), p_max)
    p_min = per_unit("p_min_mw", np.where(is_rotor | is_wind, np.minimum(p, 0), -np.inf))
    xd = column(units, "xd_pu", settings.xd_pu)
    # Unless given, the field limit passes through the rated point.
    rated_eq = np.abs(1 + 1j * xd * np.exp(-1j * math.acos(_RATED_POWER_FACTOR)))
    droop = column(units, "droop_pct", np.where(is_wind, 0, settings.droop_pct)) / 100
    node = topology.nodes(units)
    return Fleet(
        names=[unit.name for unit in units],
        owners=[unit.owner or unit.name for unit in units],
        node=node,
        island=topology.island[node],
        p=p,
        q=per_unit("q_mvar"),
        v_set=column(units, "v_set_pu"),
        rating=rating,
        p_min=np.minimum(p_min, p_max),
        p_max=p_max,
        q_min=np.where(is_rotor, -np.inf, q_min),
        q_max=np.where(is_rotor, np.inf, q_max),
        is_rotor=is_rotor,
        is_wind=is_wind,
        xd=xd,
        eq_max=column(units, "eq_max_pu", settings.eq_max_pu or rated_eq),
        leading_slope=tan_phi(settings.leading_pf),
        gain=rating / np.where((droop > 0) & ~is_wind, droop * case.frequency_hz, np.inf),
        droop_margin=settings.droop_margin,
        offer_per_mvarh=column(units, "offer_per_mvarh"),
        participates=participates,
        is_stopped=np.zeros(len(units), bool),
        has_curve=has_curve & ~is_rotor & ~is_wind,
        curve_start=curve_start,
        curve_points=points.reshape(-1, 3),
        regulators=build_regulators(units, topology, case.name),
    )
