"""The live units in per unit: their schedule, capability and droop."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rpd.case import Case, Unit
from rpd.case.elements import EXPONENTS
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
    """A unit's Q lies from `q_min` to `q_max`, times its voltage to the power `exponent`.

    One that `has_curve` follows its rows of `curve_points` instead, which begin at `curve_start`.
    On top come eq. 11 if it `has_circle`, eq. 12 if it `has_leading`, and eq. 13 if it `is_rotor`.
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
    is_plant: Flags
    # The TSO's own devices that a run may give new targets. Like all its own, they sell nothing.
    is_adjustable: Flags
    is_tsos: Flags
    exponent: Ints
    has_circle: Flags
    has_leading: Flags
    xd: Floats
    eq_max: Floats
    leading_slope: Floats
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

    @property
    def is_shaped(self) -> Flags:
        """The units whose range moves with their output or their voltage."""
        return self.has_circle | self.has_curve | (self.exponent > 0)

    def boxed(self, units: Flags, low: Floats, high: Floats) -> "Fleet":
        """With plain limits for those `units`."""
        shapes = ("is_rotor", "has_circle", "has_leading", "has_curve", "exponent")
        return replace(
            self,
            q_min=np.where(units, low, self.q_min),
            q_max=np.where(units, high, self.q_max),
            **{name: getattr(self, name) * ~units for name in shapes},
        )

    def q_range_at(self, p: Floats, scale: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """All but the field limit: eqs. 11, 12, 14 and 15. It is at 1 p.u. without a `scale`."""
        low, high = self.q_min * scale, self.q_max * scale
        if self.has_curve.any():
            drawn = curve_range(self.curve_start, self.curve_points, p)
            low, high = np.where(self.has_curve, drawn, (low, high))
        if not self.has_circle.any():
            return low, high
        stator = np.where(self.has_circle, np.sqrt(np.maximum(self.rating**2 - p**2, 0)), np.inf)
        leading = np.where(self.has_leading, self.leading_slope * np.abs(p), np.inf)
        return np.maximum(low, -np.minimum(stator, leading)), np.minimum(high, stator)

    def q_range(self, p: Floats, vm: Floats) -> tuple[Floats, Floats]:
        """Each unit's whole reactive range, given its output and the nodes' voltages."""
        low, high = self.q_range_at(p, vm[self.node] ** self.exponent if self.exponent.any() else 1)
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


def _wind_slopes(units: list[Unit], is_wind: Flags, settings: Settings) -> Floats:
    """Two rows: the Q that a wind plant may absorb for each MW, and what it may produce."""
    slopes = np.zeros((2, len(units)))
    for k in np.flatnonzero(is_wind).tolist():
        slopes[:, k] = [tan_phi(it) for it in units[k].wind_pf or settings.wind_pf]
    return slopes


def build_fleet(case: Case, topology: Topology, settings: Settings) -> Fleet:
    units = topology.live(case.units)

    def per_unit(field: str, default: float | Floats = np.nan) -> Floats:
        return column(units, field, default * BASE_MVA) / BASE_MVA

    p = per_unit("p_mw")
    kind = np.array([unit.kind for unit in units])
    is_wind, is_rotor, is_plant = (
        kind == "wind",
        kind == "round-rotor",
        np.array([unit.is_plant for unit in units]),
    )
    exponent = sum((power * (kind == name) for name, power in EXPONENTS.items()), 0 * is_wind)
    q_min, q_max = per_unit("q_min_mvar", -np.inf), per_unit("q_max_mvar", np.inf)
    takes_part = np.array([unit.participates and not unit.standby_pu for unit in units])
    is_tsos = ~is_plant & np.array([not unit.owner for unit in units])
    participates = takes_part & ~is_tsos
    curve_start = np.cumsum([0, *(len(unit.q_curve) for unit in units)])
    points = np.array([point for unit in units for point in unit.q_curve], float) / BASE_MVA
    has_curve = np.diff(curve_start) > 0
    if settings.non_sellers != "hold-voltage":  # equal limits pin such a unit's Q in the allocation
        has_curve &= takes_part | (q_min < q_max)
    if has_curve.any():
        q_min, q_max = np.where(has_curve, curve_range(curve_start, points, p), [q_min, q_max])
    converted = (kind == "box") & (q_min < q_max) & settings.round_rotor
    is_rotor |= converted
    absorbing, producing = _wind_slopes(units, is_wind, settings)
    q_min, q_max = (
        np.where(is_wind, np.clip(by_code * np.abs(p), q_min, q_max), limit)
        for by_code, limit in ((-absorbing, q_min), (producing, q_max))
    )
    size = np.abs([p, per_unit("p_max_mw", 0), q_min, q_max]).max(axis=0)
    mbase = per_unit("mbase_mva") if settings.mbase_as_rating else np.full(len(p), np.nan)
    # Files often leave MBASE at the system's base; below the unit's output it is no rating.
    given = per_unit("rating_mva", np.where(mbase >= np.abs(p), mbase, np.nan))
    guessed = np.clip(size, *np.divide(_RATING_RANGE_MVA, BASE_MVA))
    rating = np.where(np.isnan(given), guessed, given)
    p_max = per_unit("p_max_mw", np.where(np.isnan(given), np.inf, given))
    p_max = np.where(is_rotor, np.minimum(p_max, rating), p_max)
    least = np.where(is_plant | np.isnan(given), -np.inf, -given)
    p_min = per_unit("p_min_mw", np.where(is_rotor | is_wind, np.minimum(p, 0), least))
    xd = column(units, "xd_pu", settings.xd_pu)
    # A power factor says nothing of a condenser. With no field current it absorbs S / xd.
    is_condenser = is_rotor & (p == 0) & (p_min <= 0)
    if settings.paper:  # whose machine takes the place of a file's limits
        q_min = np.where(converted & ~is_condenser, -np.inf, q_min)
        q_max, has_curve = np.where(converted, np.inf, q_max), has_curve & ~converted
    q_min = np.where(is_condenser & np.isinf(q_min), -rating / xd, q_min)
    # An SVC's or a STATCOM's rating is its Q at 1 p.u.
    is_rated = ~np.isnan(column(units, "rating_mva") if settings.paper else given)
    q_min, q_max = np.where(
        is_rated & (exponent > 0), np.clip([q_min, q_max], -rating, rating), [q_min, q_max]
    )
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
        q_min=q_min,
        q_max=q_max,
        is_rotor=is_rotor,
        is_wind=is_wind,
        is_plant=is_plant,
        is_adjustable=is_tsos & takes_part,
        is_tsos=is_tsos,
        exponent=exponent,
        has_circle=is_rotor | (is_rated & (exponent == 0)),
        has_leading=is_rotor & ~is_condenser,
        xd=xd,
        eq_max=column(units, "eq_max_pu", settings.eq_max_pu or rated_eq),
        leading_slope=np.tan(np.arccos(column(units, "leading_pf", settings.leading_pf))),
        gain=rating
        / np.where((droop > 0) & ~is_wind & is_plant, droop * case.frequency_hz, np.inf),
        droop_margin=settings.droop_margin,
        offer_per_mvarh=column(units, "offer_per_mvarh"),
        participates=participates,
        is_stopped=np.zeros(len(units), bool),
        has_curve=has_curve & ~is_wind,
        curve_start=curve_start,
        curve_points=points.reshape(-1, 3),
        regulators=build_regulators(units, topology, case.name, (q_min, q_max)),
    )
