"""Every choice that a run leaves to the user, with the method's defaults."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields
from typing import Any, cast

from rpd.errors import InputError, suggestion
from rpd.rules import Rule, choice, is_number, number, optional, several, whole


class _Assumed(float):
    """A default that can be told from the same number given by the user."""


PAPER_ENERGY_PRICE: float = _Assumed(70.0)
# What a stored result calls a leader that was the user's function.
OWN_LEADER = "own function"
MAX_LINE_SAMPLES = 100_000
_FINEST_TOLERANCE = 1e-9
# A bus with no limits of its own keeps the first, if it can, and the second after an outage.
USUAL_VOLTAGES_PU, WIDEST_VOLTAGES_PU = (0.95, 1.05), (0.9, 1.1)
# The defaults that `paper` changes: without it, and with it.
_BY_PAPER: dict[str, tuple[Any, Any]] = {
    "start": ("auto", "allocate"),
    "secure": (True, False),
    "congestion": ("leave", "name"),
    "non_sellers": ("hold-voltage", "hold-q"),
    "voltage_limits_pu": (None, WIDEST_VOLTAGES_PU),
}


@dataclass(frozen=True)
class Scenario:
    """One way the period may turn out: factors on the scalable loads and on the wind."""

    name: str
    weight: float = 1.0
    load: float = 1.0
    wind: float = 1.0


def _by_area(rule: Rule) -> Rule:
    def accepts(value: Any) -> bool:
        if isinstance(value, dict):
            return all(isinstance(area, str) and rule.accepts(it) for area, it in value.items())
        return value is None or rule.accepts(value)

    return Rule(accepts, f"{rule.wanted}, or such numbers by area name")


def _is_energy_price(value: Any) -> bool:
    by_area = value if isinstance(value, dict) else {"": value}
    return bool(by_area) and all(
        isinstance(area, str) and is_number(price) and abs(price) < 1e12
        for area, price in by_area.items()
    )


def _are_scenarios(value: Any) -> bool:
    return (
        isinstance(value, tuple)
        and all(isinstance(item, Scenario) and isinstance(item.name, str) for item in value)
        and all(_POSITIVE.accepts(item.weight) and _POSITIVE.accepts(item.load) for item in value)
        and all(_NOT_NEGATIVE.accepts(item.wind) for item in value)
        and len({item.name for item in value}) == len(value)
    )


def _are_options(value: Any) -> bool:
    return isinstance(value, dict) and all(
        isinstance(name, str) and type(item) in (int, float, str) for name, item in value.items()
    )


def _are_outages(value: Any) -> bool:
    def are_names(names: Any) -> bool:
        return isinstance(names, tuple) and all(isinstance(name, str) for name in names)

    if isinstance(value, dict):
        return are_names(tuple(value)) and all(it and are_names(it) for it in value.values())
    return are_names(value) or isinstance(value, bool)


_POSITIVE = number(lambda value: value > 0, "a number above 0")
_NOT_NEGATIVE = number(lambda value: value >= 0, "a number from 0 up")
_SHARE = number(lambda value: 0 <= value < 1, "a share from 0 to below 1")
_SWITCH = Rule(lambda value: isinstance(value, bool), "True or False")
_POWER_FACTOR = number(lambda value: 0 < value < 1, "a power factor between 0 and 1")
_POWER_FACTORS = several(
    _POWER_FACTOR, "two power factors between 0 and 1: absorbing, producing", count=2
)
_WEIGHTS = several(_POSITIVE, "two numbers above 0: on the income, on the savings", count=2)
_VOLTAGES = several(_POSITIVE, "two voltages above 0, the lower first", count=2)
_BAND = Rule(lambda pair: _VOLTAGES.accepts(pair) and pair[0] < pair[1], _VOLTAGES.wanted)
_ENERGY_PRICE = Rule(
    _is_energy_price, "a number below 1e12 in size, or such numbers by area name (as text)"
)
_PRICE = number(lambda value: 0 <= value < 1e12, "a number from 0 to below 1e12")
_NAME = Rule(lambda value: isinstance(value, str) and bool(value.strip()), "a name")
_LEADER = Rule(
    lambda value: callable(value) or value in ("tchebycheff", "nash", OWN_LEADER),
    "'tchebycheff', 'nash' or a function of the outcomes",
)
_OUTAGES = Rule(
    _are_outages, "True, False, a list of branch and unit names, or such lists by the outage's name"
)
_OUTAGE_RATING = Rule(
    lambda value: value in ("A", "B", "C") or (is_number(value) and value >= 1),
    "'A', 'B' or 'C', or a factor from 1 up on the normal rating",
)
_IPOPT_OPTIONS = Rule(_are_options, "a dict from option names to numbers or text")
_FUNCTION = Rule(callable, "a function that takes the model")
_SCENARIOS = Rule(
    _are_scenarios,
    "Scenarios or dicts, with distinct names, weight and load above 0, and wind from 0 up",
)
_EXPONENTS = several(
    number(lambda value: abs(value) <= 10, ""), "two numbers from -10 to 10: for P, for Q", count=2
)
_LINE_ERROR = number(lambda value: 0 <= value <= 0.5, "a share from 0 to 0.5")


def _at_least(least: float) -> Rule:
    return number(lambda value: value >= least, f"a number from {least:g} up")


def _setting(default: Any, rule: Rule) -> Any:
    metadata = {"rule": rule}
    if isinstance(default, dict):
        return field(default_factory=default.copy, metadata=metadata)
    return field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keywords of `predispatch`, `Follower` and `run_day`; docs/settings.md explains each."""

    paper: bool = _setting(False, _SWITCH)
    # The market and the leader
    energy_price: float | Mapping[str, float] = _setting(PAPER_ENERGY_PRICE, _ENERGY_PRICE)
    currency: str = _setting("$", _NAME)
    weights: tuple[float, float] = _setting((1.0, 1.0), _WEIGHTS)
    utopia_factor: float = _setting(1.001, _at_least(1))
    exit_mvar: float = _setting(0.01, _at_least(0.001))
    step: float | None = _setting(None, optional(_POSITIVE))
    tolerance: float | None = _setting(None, optional(_POSITIVE))
    price: float | None = _setting(None, optional(_PRICE))
    leader: str | Callable[[Any], float] = _setting("tchebycheff", _LEADER)
    # The starting set points
    start: str = _setting(None, choice("auto", "allocate", "case"))
    strict: bool = _setting(False, _SWITCH)
    congestion: str = _setting(None, choice("name", "leave"))
    # Those who sell nothing
    non_sellers: str = _setting(None, choice("hold-q", "hold-voltage"))
    border_band_pu: float = _setting(0.002, _NOT_NEGATIVE)
    # The operator's own limits
    voltage_band_pu: tuple[float, float] | None = _setting(None, optional(_BAND))
    outage_voltage_band_pu: tuple[float, float] | None = _setting(None, optional(_BAND))
    outage_rating: str | float = _setting("B", _OUTAGE_RATING)
    # Limits and machines, where the case is silent
    voltage_limits_pu: tuple[float, float] | None = _setting(None, optional(_BAND))
    xd_pu: float = _setting(2.23, _POSITIVE)
    eq_max_pu: float | None = _setting(None, optional(_POSITIVE))
    leading_pf: float = _setting(0.86, _POWER_FACTOR)
    grid_code_pf: tuple[float, float] = _setting((0.95, 0.86), _POWER_FACTORS)
    wind_pf: tuple[float, float] = _setting((0.95, 0.85), _POWER_FACTORS)
    droop_pct: float = _setting(5.0, _POSITIVE)
    droop_margin: float = _setting(0.02, _SHARE)
    round_rotor: bool = _setting(False, _SWITCH)
    mbase_as_rating: bool = _setting(False, _SWITCH)
    # The solver
    engine: str = _setting("path", choice("path", "ipopt"))
    ipopt_options: Mapping[str, int | float | str] = _setting({}, _IPOPT_OPTIONS)
    constraints: Callable[[Any], None] | None = _setting(None, optional(_FUNCTION))
    # Options
    reserve_mvar: float | Mapping[str, float] | None = _setting(None, _by_area(_NOT_NEGATIVE))
    reserve_share: float | Mapping[str, float] | None = _setting(None, _by_area(_SHARE))
    outages: bool | Sequence[str] | Mapping[str, Sequence[str]] = _setting(False, _OUTAGES)
    secure: bool = _setting(None, _SWITCH)
    devices: bool = _setting(False, _SWITCH)
    switching_cost: float = _setting(0.0, _NOT_NEGATIVE)
    scenarios: Sequence[Scenario] = _setting((), _SCENARIOS)
    line_error: float | None = _setting(None, optional(_LINE_ERROR))
    line_samples: int = _setting(200, whole(1, MAX_LINE_SAMPLES))
    seed: int = _setting(0, whole(0, 2**63))
    bound: bool = _setting(False, _SWITCH)
    load_exponents: tuple[float, float] | None = _setting(None, optional(_EXPONENTS))
    payments: bool = _setting(False, _SWITCH)
    # Limits across the periods of a day
    max_steps: int | None = _setting(None, optional(whole(0, 1_000_000)))
    step_cost: float = _setting(0.0, _NOT_NEGATIVE)
    max_move_pu: float | None = _setting(None, optional(_NOT_NEGATIVE))

    def __post_init__(self) -> None:
        for name in _RULES:
            value = getattr(self, name)
            object.__setattr__(
                self,
                name,
                self.default(name) if value is None and name in _BY_PAPER else _plain(value),
            )
        if isinstance(self.scenarios, tuple):
            object.__setattr__(self, "scenarios", tuple(map(_as_scenario, self.scenarios)))
        if problems := list(self._problems()):
            raise InputError.listing("settings", problems)

    @classmethod
    def from_keywords(cls, **keywords: Any) -> "Settings":
        """Like the constructor, with a clear error for a name that is no setting."""
        for name in keywords:
            if name not in _RULES:
                raise InputError(f"there is no setting {name!r}{suggestion(name, _RULES)}")
        return cls(**keywords)

    def to_dict(self) -> dict[str, Any]:
        """The settings in JSON's types. A `constraints` function appears by name."""
        values = vars(self).copy()
        values["scenarios"] = [asdict(scenario) for scenario in self.scenarios]
        if callable(self.constraints):
            values["constraints"] = getattr(self.constraints, "__name__", "callable")
        if callable(self.leader):
            values["leader"] = OWN_LEADER
        return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}

    def default(self, name: str) -> Any:
        if name in _BY_PAPER:
            return _BY_PAPER[name][self.paper is True]
        return getattr(Settings, name, {})

    def is_given(self, name: str) -> bool:
        """Whether the setting differs from its default."""
        return bool(getattr(self, name) != self.default(name))

    @property
    def reference_price(self) -> float:
        """The energy price by which reactive prices and tolerances are scaled: the highest."""
        price = self.energy_price
        return float(max(price.values()) if isinstance(price, Mapping) else price)

    @property
    def across_periods(self) -> list[str]:
        """The limits across periods that are given."""
        names = ("max_steps", "step_cost", "max_move_pu")
        return [name for name in names if self.is_given(name)]

    @property
    def assumes_energy_price(self) -> bool:
        return isinstance(self.energy_price, _Assumed)

    @property
    def price_tolerance(self) -> float:
        """How closely prices are found: by default 1e-4 at 70 per MWh, and in proportion."""
        return self.tolerance or 1e-4 * self.reference_price / PAPER_ENERGY_PRICE

    def _problems(self) -> Iterator[str]:
        for name, (accepts, wanted) in _RULES.items():
            if not accepts(getattr(self, name)):
                yield f"{name} is {getattr(self, name)!r}; give {wanted}"
        if is_number(self.tolerance) and _is_energy_price(self.energy_price):
            finest = _FINEST_TOLERANCE * self.reference_price
            if 0 < cast(float, self.tolerance) < finest:
                yield f"tolerance {self.tolerance:g} is below rounding; give {finest:.2g} or more"
        if self.secure is True and self.outages in ((), {}):
            yield "secure is on, but the list of outages is empty; name some, or set secure=False"
        if self.step is not None and self.tolerance is not None:
            yield "step runs a sweep and tolerance a search; give only one of them"
        if self.price is not None:
            for name in ("step", "tolerance", "leader", "weights", "utopia_factor"):
                if self.is_given(name):
                    yield f"{name} has no effect when the price is given; leave one of them out"
        elif self.utopia_factor != Settings.utopia_factor and self.leader != Settings.leader:
            yield "utopia_factor belongs to the leader 'tchebycheff'; leave it out"
        elif self.weights != Settings.weights and callable(self.leader):
            yield "weights have no effect on a leader of your own; leave them out"
        for name in ("switching_cost", "max_steps", "step_cost"):
            value = getattr(self, name)
            if (
                _RULES[name].accepts(value)
                and value != getattr(Settings, name)
                and not self.devices
            ):
                yield f"{name} has no effect unless devices is on; turn it on"


_RULES: dict[str, Rule] = {it.name: it.metadata["rule"] for it in fields(Settings)}


def _as_scenario(value: Any) -> Any:
    """A dict of a scenario's fields will do for one."""
    with suppress(TypeError):
        return Scenario(**value)
    return value


def _plain(value: Any) -> Any:
    """Python's own types in place of NumPy's, and copies in place of the caller's containers."""
    if hasattr(value, "to_dict") and hasattr(value, "index"):
        value = value.to_dict()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, set | frozenset) and all(isinstance(name, str) for name in value):
        return tuple(sorted(value))
    if isinstance(value, Scenario):
        return Scenario(*map(_plain, asdict(value).values()))
    return tuple(map(_plain, value)) if isinstance(value, list | tuple) else value
