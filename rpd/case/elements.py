"""The five kinds of element. Impedances are per unit on the case's base; None means not given."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Literal, get_args

UnitKind = Literal["round-rotor", "wind", "box"]
UNIT_KINDS: tuple[str, ...] = get_args(UnitKind)


def _forget_infinite(element: object, **unlimited: float) -> None:
    # One spelling of "no limit", so that a saved case loads back equal.
    for field, infinity in unlimited.items():
        value = getattr(element, field)
        if isinstance(value, float) and value == infinity:
            object.__setattr__(element, field, None)


@dataclass(frozen=True, slots=True)
class Bus:
    """A bus. `vm_pu` and `va_deg` are only where a power flow starts."""

    name: str
    _: KW_ONLY
    base_kv: float | None = None
    area: str = ""
    v_min_pu: float | None = None
    v_max_pu: float | None = None
    reference: bool = False
    vm_pu: float = 1.0
    va_deg: float = 0.0
    in_service: bool = True
    v_min_outage_pu: float | None = None
    v_max_outage_pu: float | None = None


@dataclass(frozen=True, slots=True)
class Branch:
    """A line, transformer or switch: an ideal transformer at the from end, then a pi section.

    `g_pu` and `b_pu` are the pi section's total shunt admittance, which follows the tap. The end
    shunts sit on the buses' side of the transformer.
    A branch with no impedance joins its buses into one node. A tap changer has
    `tap_positions` evenly spaced ratios from `ratio_min` to `ratio_max`. Ratings B and C are the
    emergency ratings, which apply after an outage.
    """

    name: str
    from_bus: str
    to_bus: str
    _: KW_ONLY
    r_pu: float = 0.0
    x_pu: float = 0.0
    g_pu: float = 0.0
    b_pu: float = 0.0
    ratio: float = 1.0
    shift_deg: float = 0.0
    rating_mva: float | None = None
    g_from_pu: float = 0.0
    b_from_pu: float = 0.0
    g_to_pu: float = 0.0
    b_to_pu: float = 0.0
    ratio_min: float | None = None
    ratio_max: float | None = None
    tap_positions: int = 0
    in_service: bool = True
    rating_b_mva: float | None = None
    rating_c_mva: float | None = None

    def __post_init__(self) -> None:
        _forget_infinite(self, rating_mva=math.inf, rating_b_mva=math.inf, rating_c_mva=math.inf)


@dataclass(frozen=True, slots=True)
class Shunt:
    """At 1 p.u. it draws `g_mw` and injects `b_mvar`. A switched one takes any of `steps_mvar`.

    What one that `is_load` draws is consumed, and so is no loss.
    """

    name: str
    bus: str
    _: KW_ONLY
    g_mw: float = 0.0
    b_mvar: float = 0.0
    steps_mvar: tuple[float, ...] = ()
    in_service: bool = True
    is_load: bool = False

    def __post_init__(self) -> None:
        if hasattr(self.steps_mvar, "__iter__"):
            object.__setattr__(self, "steps_mvar", tuple(self.steps_mvar))


@dataclass(frozen=True, slots=True)
class Load:
    """A constant-power load. One that is not `scalable`, such as an HVDC end, ignores scaling."""

    name: str
    bus: str
    _: KW_ONLY
    p_mw: float = 0.0
    q_mvar: float = 0.0
    scalable: bool = True
    in_service: bool = True


@dataclass(frozen=True, slots=True)
class Unit:
    """A generating unit.

    In a power flow it holds `v_set_pu` at its bus, or `q_mvar` if it has no voltage set point.
    `kind` picks its capability curve; `q_min_mvar` and `q_max_mvar` bind for a box alone.
    A `droop_pct` of 0 keeps it out of the distributed slack. Machine data left as None comes
    from the settings.
    """

    name: str
    bus: str
    _: KW_ONLY
    kind: UnitKind = "box"
    p_mw: float = 0.0
    q_mvar: float = 0.0
    v_set_pu: float | None = None
    rating_mva: float | None = None
    p_min_mw: float | None = None
    p_max_mw: float | None = None
    q_min_mvar: float | None = None
    q_max_mvar: float | None = None
    xd_pu: float | None = None
    eq_max_pu: float | None = None
    droop_pct: float | None = None
    owner: str = ""
    participates: bool = True
    in_service: bool = True
    mbase_mva: float | None = None

    def __post_init__(self) -> None:
        _forget_infinite(
            self, p_min_mw=-math.inf, p_max_mw=math.inf, q_min_mvar=-math.inf, q_max_mvar=math.inf
        )


Element = Bus | Branch | Shunt | Load | Unit

TABLES: dict[str, type[Element]] = {
    "buses": Bus,
    "branches": Branch,
    "shunts": Shunt,
    "loads": Load,
    "units": Unit,
}
