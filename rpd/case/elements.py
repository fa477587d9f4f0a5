"""The five kinds of element. Impedances are per unit on the case's base; None means not given.

A `label` is what people call an element whose `name` is an id.
"""

import dataclasses
import math
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any, Literal, TypeVar, get_args

from rpd.case.declaration import Declared, data, declared, physical, set_point
from rpd.rules import Rule, several

UnitKind = Literal["round-rotor", "wind", "box", "svc", "statcom", "converter", "battery"]
UNIT_KINDS: tuple[str, ...] = get_args(UnitKind)
PLANT_KINDS = UNIT_KINDS[:3]
# The power of the voltage with which a kind's Q limits go.
EXPONENTS = {"svc": 2, "statcom": 1}
Sharing = Literal["free", "fixed", "range"]
Curve = tuple[tuple[float, float, float], ...]
Law = tuple[tuple[float, float], ...]

_POSITIVE = Rule(lambda value: value > 0, "a number above 0, or leave it out")
_NOT_NEGATIVE = Rule(lambda value: value >= 0, "0 or more")
_POWER_FACTOR = Rule(lambda value: 0 < value <= 1, "a power factor, above 0 and up to 1")
_POWER_FACTORS = several(_POWER_FACTOR, "two power factors: absorbing, and producing", count=2)
_CURVE = Rule(
    lambda points: (
        all(low <= high for _, low, high in points)
        and all(first[0] < second[0] for first, second in pairwise(points))
    ),
    "points (P, Q min, Q max) with rising P, and no Q min above its Q max",
)
_STANDBY = Rule(
    lambda pu: not pu or (len(pu) == 4 and 0 < pu[0] <= pu[3] and min(pu) > 0),
    "four voltages: the low threshold and its target, then the high target and its threshold",
)
_LAW = Rule(
    lambda parts: not parts or math.isclose(sum(share for share, _ in parts), 1, abs_tol=1e-6),
    "pairs (share, exponent) whose shares add up to 1",
)


def _no_upper_limit(value: Any) -> Any:
    return None if isinstance(value, float) and value == math.inf else value


def _no_lower_limit(value: Any) -> Any:
    return None if isinstance(value, float) and value == -math.inf else value


def _tuples(value: Any) -> Any:
    is_list = hasattr(value, "__iter__") and not isinstance(value, str | dict)
    return tuple(map(_tuples, value)) if is_list else value


@dataclass(frozen=True, slots=True, repr=False)
class Bus(Declared):
    """A bus. `vm_pu` and `va_deg` are only where a power flow starts.

    A `border` belongs to a neighbour: it keeps its voltage, and units there sell nothing.
    One that is `watched_by` a control that rpd cannot set keeps its voltage too.
    """

    name: str = data()
    _: KW_ONLY
    base_kv: float | None = data(None, rule=_POSITIVE)
    area: str = data("")
    v_min_pu: float | None = data(None, rule=_NOT_NEGATIVE, up_to="v_max_pu")
    v_max_pu: float | None = data(None, rule=_POSITIVE)
    reference: bool = physical(False)
    vm_pu: float = set_point(1.0, rule=_POSITIVE)
    va_deg: float = set_point(0.0)
    in_service: bool = physical(True)
    v_min_outage_pu: float | None = data(None, rule=_NOT_NEGATIVE, up_to="v_max_outage_pu")
    v_max_outage_pu: float | None = data(None, rule=_POSITIVE)
    border: bool = data(False)
    label: str = data("")
    watched_by: str = data("")


@dataclass(frozen=True, slots=True, repr=False)
class Branch(Declared):
    """A line, transformer or switch: an ideal transformer at the from end, then a pi section.

    `g_pu` and `b_pu` are the pi section's total shunt admittance, which follows the tap. The end
    shunts sit on the buses' side of the transformer. With `magnetised_at_ratio`, the from end's is
    given at that ratio, and follows the tap too.
    A branch with no impedance joins its buses into one node. A tap changer has
    `tap_positions` evenly spaced ratios from `ratio_min` to `ratio_max`. Ratings B and C are the
    emergency ratings, which apply after an outage. If it `rates_current`, all three limit the
    current, and are the MVA of that at nominal voltage.

    `tap_numbers` are those of the positions at `ratio_min` and `ratio_max`. An automatic tap
    changer keeps `regulated_bus` within a band of width `band_pu` around `target_pu`, which may
    be set from `target_min_pu` to `target_max_pu`. A `stepless` one stops between positions too.
    """

    name: str = data()
    from_bus: str = physical(refers_to="buses")
    to_bus: str = physical(refers_to="buses")
    _: KW_ONLY
    r_pu: float = physical(0.0)
    x_pu: float = physical(0.0)
    g_pu: float = physical(0.0)
    b_pu: float = physical(0.0)
    ratio: float = set_point(1.0, rule=_POSITIVE)
    shift_deg: float = physical(0.0)
    rating_mva: float | None = data(None, rule=_POSITIVE, tidy=_no_upper_limit)
    g_from_pu: float = physical(0.0)
    b_from_pu: float = physical(0.0)
    g_to_pu: float = physical(0.0)
    b_to_pu: float = physical(0.0)
    ratio_min: float | None = data(None, rule=_POSITIVE, up_to="ratio_max")
    ratio_max: float | None = data(None, rule=_POSITIVE)
    tap_positions: int = data(0, rule=_NOT_NEGATIVE)
    in_service: bool = physical(True)
    rating_b_mva: float | None = data(None, rule=_POSITIVE, tidy=_no_upper_limit)
    rating_c_mva: float | None = data(None, rule=_POSITIVE, tidy=_no_upper_limit)
    tap_numbers: tuple[int, int] | None = data(None, tidy=_tuples)
    regulated_bus: str | None = data(None, refers_to="buses")
    target_pu: float | None = set_point(None, rule=_POSITIVE)
    band_pu: float = data(0.0, rule=_NOT_NEGATIVE)
    magnetised_at_ratio: float | None = data(None, rule=_POSITIVE)
    label: str = data("")
    rates_current: bool = data(False)
    target_min_pu: float | None = data(None, rule=_POSITIVE, up_to="target_max_pu")
    target_max_pu: float | None = data(None, rule=_POSITIVE)
    stepless: bool = data(False)


def at_its_ratio(branch: Branch) -> Branch:
    """The same branch, with a from end's shunt that no longer follows the tap."""
    if branch.magnetised_at_ratio is None:
        return branch
    factor = (branch.magnetised_at_ratio / branch.ratio) ** 2
    g, b = factor * branch.g_from_pu, factor * branch.b_from_pu
    return dataclasses.replace(branch, g_from_pu=g, b_from_pu=b, magnetised_at_ratio=None)


@dataclass(frozen=True, slots=True, repr=False)
class Shunt(Declared):
    """At 1 p.u. it draws `g_mw` and injects `b_mvar`. A switched one takes any of `steps_mvar`.

    What one that `is_load` draws is consumed, and so is no loss. An automatic one has the
    fields of an automatic tap changer.
    """

    name: str = data()
    bus: str = physical(refers_to="buses")
    _: KW_ONLY
    g_mw: float = physical(0.0)
    b_mvar: float = set_point(0.0)
    steps_mvar: tuple[float, ...] = data((), tidy=_tuples)
    in_service: bool = physical(True)
    is_load: bool = data(False)
    regulated_bus: str | None = data(None, refers_to="buses")
    target_pu: float | None = set_point(None, rule=_POSITIVE)
    band_pu: float = data(0.0, rule=_NOT_NEGATIVE)
    label: str = data("")
    target_min_pu: float | None = data(None, rule=_POSITIVE, up_to="target_max_pu")
    target_max_pu: float | None = data(None, rule=_POSITIVE)
    stepless: bool = data(False)


@dataclass(frozen=True, slots=True, repr=False)
class Load(Declared):
    """A load. One that is not `scalable`, such as an HVDC end, ignores scaling.

    With a law, it draws `p_mw` times Σ share·V^exponent, and likewise `q_mvar`. rpd holds it
    constant at what it draws at `taken_at_pu`, and tries the law on the answer.
    """

    name: str = data()
    bus: str = physical(refers_to="buses")
    _: KW_ONLY
    p_mw: float = set_point(0.0)
    q_mvar: float = set_point(0.0)
    scalable: bool = data(True)
    in_service: bool = physical(True)
    p_law: Law = data((), rule=_LAW, tidy=_tuples)
    q_law: Law = data((), rule=_LAW, tidy=_tuples)
    taken_at_pu: float = data(1.0, rule=_POSITIVE)
    label: str = data("")


def law_factor(law: Law, vm: Any) -> Any:
    """What a load draws at a voltage, as a multiple of what it draws at 1 p.u."""
    return sum(share * vm**exponent for share, exponent in law) if law else 1.0


def drawn_mva(load: Load) -> complex:
    """The constant power that stands for the load. The grid's `load_power` must agree with it."""
    p, q = (law_factor(law, load.taken_at_pu) for law in (load.p_law, load.q_law))
    return complex(p * load.p_mw, q * load.q_mvar)


@dataclass(frozen=True, slots=True, repr=False)
class Unit(Declared):
    """A source of reactive power: a plant, or an SVC, a STATCOM, a converter or a battery.

    In a power flow it holds `v_set_pu` at its bus, or `q_mvar` if it has no voltage set point.
    With a `regulated_bus` it holds `target_pu` there instead, and shares the Q for that with other
    such units pro rata to `q_share_pct`. With a `regulated_branch` too, it holds the flow
    `target_mvar` from that bus into that branch. While it lacks the target, it acts as at first.
    The shares get new values, unless `q_sharing` is "fixed", or "range": then all units are
    equally far up their ranges, as under a pilot bus. The voltage falls short of its target by
    `slope_pu_per_mvar` times Q. With `standby_pu` it holds Q until the voltage passes a threshold.

    `kind` picks its capability. Every kind keeps its `rating_mva`, and `q_curve`, the points
    (P, Q min, Q max), or else `q_min_mvar` and `q_max_mvar`. An SVC's limits go with V², and a
    STATCOM's with V. A `droop_pct` of 0 keeps a plant out of the distributed slack.
    Machine data left as None comes from the settings. For each MVArh that it shifts, it is paid
    `offer_per_mvarh` plus the price. One that is no plant and has no `owner` is the TSO's own.

    A converter trips with its `other_end`. Under AC emulation its P is `p_in_phase_mw`, plus
    `mw_per_deg` for each degree by which that end leads it.
    """

    name: str = data()
    bus: str = physical(refers_to="buses")
    _: KW_ONLY
    kind: UnitKind = data("box")
    p_mw: float = set_point(0.0)
    q_mvar: float = set_point(0.0, replaces=("target_mvar",))
    v_set_pu: float | None = set_point(None, rule=_POSITIVE, replaces=("target_pu",))
    rating_mva: float | None = data(None, rule=_POSITIVE)
    p_min_mw: float | None = data(None, up_to="p_max_mw", tidy=_no_lower_limit)
    p_max_mw: float | None = data(None, tidy=_no_upper_limit)
    q_min_mvar: float | None = data(
        None, up_to="q_max_mvar", tidy=_no_lower_limit, replaces=("q_curve",)
    )
    q_max_mvar: float | None = data(None, tidy=_no_upper_limit, replaces=("q_curve",))
    xd_pu: float | None = data(None, rule=_POSITIVE)
    eq_max_pu: float | None = data(None, rule=_POSITIVE)
    droop_pct: float | None = data(None, rule=_NOT_NEGATIVE)
    owner: str = data("")
    participates: bool = data(True)
    in_service: bool = physical(True)
    mbase_mva: float | None = data(None, rule=_POSITIVE)
    regulated_bus: str | None = data(None, refers_to="buses")
    target_pu: float | None = set_point(None, rule=_POSITIVE)
    q_share_pct: float | None = set_point(None, rule=_POSITIVE)
    regulated_branch: str | None = data(None, refers_to="branches")
    target_mvar: float | None = set_point(None)
    q_curve: Curve = data((), rule=_CURVE, tidy=_tuples)
    offer_per_mvarh: float = data(0.0, rule=_NOT_NEGATIVE)
    label: str = data("")
    q_sharing: Sharing = data("free")
    slope_pu_per_mvar: float = physical(0.0, rule=_NOT_NEGATIVE)
    standby_pu: tuple[float, ...] = set_point((), rule=_STANDBY, tidy=_tuples)
    target_min_pu: float | None = data(None, rule=_POSITIVE, up_to="target_max_pu")
    target_max_pu: float | None = data(None, rule=_POSITIVE)
    other_end: str | None = data(None, refers_to="units")
    p_in_phase_mw: float = data(0.0)
    mw_per_deg: float = data(0.0, rule=_NOT_NEGATIVE)
    leading_pf: float | None = data(None, rule=_POWER_FACTOR)
    wind_pf: tuple[float, ...] | None = data(None, rule=_POWER_FACTORS, tidy=_tuples)

    @property
    def is_plant(self) -> bool:
        """Only a plant's P is generation, and only a plant energises a grid."""
        return self.kind in PLANT_KINDS


Element = Bus | Branch | Shunt | Load | Unit
_E = TypeVar("_E", bound=Element)

TABLES: dict[str, type[Element]] = {
    "buses": Bus,
    "branches": Branch,
    "shunts": Shunt,
    "loads": Load,
    "units": Unit,
}


def changed(element: _E, **changes: Any) -> _E:
    """A copy with a user's changes, and without the fields that would overrule them."""
    declarations = declared(type(element))
    replaced = {
        name for it, says in declarations.items() if it.name in changes for name in says.replaces
    }
    cleared: dict[str, Any] = {it.name: it.default for it in declarations if it.name in replaced}
    return dataclasses.replace(element, **cleared | changes)
