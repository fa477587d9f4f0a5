"""Every choice that a run leaves to the user, each declared once with its default and meaning.

`help()` and the flags read the declarations. After changing one, run `python docs/reference.py`,
which writes the manual's tables and the types of the keywords.
"""

import inspect
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields
from enum import IntEnum
from functools import cached_property, partial
from os import PathLike
from typing import Any, Literal, TypeVar, cast, get_args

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


@dataclass(frozen=True)
class Scenario:
    """One way the period may turn out: factors on the scalable loads and on the wind."""

    name: str
    weight: float = 1.0
    load: float = 1.0
    wind: float = 1.0


@dataclass(frozen=True, repr=False)
class EarlierStart:
    """What `start=result` keeps of that result, by unit and by bus."""

    q0_mvar: dict[str, float]
    # What each unit gave beyond its schedule, as its share of the slack.
    slack_mw: dict[str, float]
    vm0_pu: dict[str, float]
    relaxed_limits: list[dict[str, Any]]

    @classmethod
    def of(cls, result: Any) -> "EarlierStart":
        units = result.setpoints
        if "p_scheduled_mw" not in units or units["p_scheduled_mw"].isna().any():
            raise InputError(
                "settings: the result in start was stored by an earlier release, without the "
                "units' schedule; solve its case again"
            )
        columns = units["q0_mvar"], units["p0_mw"] - units["p_scheduled_mw"], result.buses["vm0_pu"]
        q0, slack, vm0 = (it.to_dict() for it in columns)
        return cls(q0, slack, vm0, [dict(row) for row in result.relaxed_limits])

    def __repr__(self) -> str:
        return "<an earlier result>"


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
_START = Rule(
    lambda value: isinstance(value, EarlierStart) or value in ("auto", "allocate", "case"),
    "'auto', 'allocate', 'case' or a Result",
)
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
    _are_outages,
    "True, False, a list of branch and unit names, such lists by the outage's name, or a table",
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


class Scope(IntEnum):
    """The smallest call that takes a setting. The larger ones take it too."""

    FOLLOWER = 1
    PREDISPATCH = 2
    DAY = 3


@dataclass(frozen=True)
class Declaration:
    """All that is said of a setting. A bool or a Literal needs no `rule`."""

    group: str
    default: Any
    meaning: str
    rule: Rule | None = None
    scope: Scope = Scope.FOLLOWER
    # The default with `paper`, if that is another.
    paper: Any = None
    # Its own flag. Every setting also goes by --set.
    flag: str = ""

    @cached_property
    def help(self) -> str:
        default = f"Default: {self.default!r}" + f"; with paper, {self.paper!r}" * self.is_by_paper
        is_off = (self.default is False or self.default in (None, (), {})) and not self.is_by_paper
        return f"{self.meaning}." + f" {default}." * (not is_off)

    @property
    def is_by_paper(self) -> bool:
        return self.paper is not None


def _setting(*said: Any, **details: Any) -> Any:
    says = Declaration(*said, **details)
    if isinstance(says.default, dict):
        return field(default_factory=says.default.copy, metadata={"is": says})
    return field(default=None if says.is_by_paper else says.default, metadata={"is": says})


COMMON = "What most runs need"
_common = partial(_setting, COMMON)
_leader = partial(_setting, "The leader")
_limits = partial(_setting, "The start and its limits")
_outages = partial(_setting, "Outages")
_silent = partial(_setting, "Where the case is silent")
_solver = partial(_setting, "The solver")
_option = partial(_setting, "Options")
_study = partial(_setting, "Studies of the answer", scope=Scope.PREDISPATCH)
_across = partial(_setting, "Limits across periods", scope=Scope.DAY)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keywords of `predispatch`, `Follower` and `run_day`, whose `help()` explains each."""

    energy_price: float | Mapping[str, float] = _common(
        PAPER_ENERGY_PRICE,
        "What losses cost per MWh: a number, or a dict by area",
        _ENERGY_PRICE,
        flag="--energy-price",
    )
    currency: str = _common("$", "The money's name", _NAME, flag="--currency")
    paper: bool = _common(
        False,
        "Solve the paper's problem. It changes the defaults of `start`, `secure`, `congestion`, "
        "`non_sellers` and `voltage_limits_pu`; a setting that is given still wins",
        flag="--paper",
    )
    price: float | None = _common(
        None,
        "Use this reactive price, per MVArh, instead of searching for the fair one",
        optional(_PRICE),
        scope=Scope.PREDISPATCH,
        flag="--price",
    )
    start: Literal["auto", "allocate", "case"] | EarlierStart = _common(
        "auto",
        "The set points from which shifts are paid: the `case`'s own, those that rpd would "
        "`allocate`, or in code an earlier result's. `auto` takes the case's own if it has any",
        _START,
        paper="allocate",
        flag="--start",
    )
    secure: bool = _common(
        True,
        "Let no outage get worse than at the case's own set points",
        paper=False,
        flag="--secure",
    )
    voltage_band_pu: tuple[float, float] | None = _common(
        None,
        "A band that every bus must keep, as well as its own limits. The start moves into it",
        optional(_BAND),
        flag="--voltage-band",
    )
    devices: bool = _common(
        False,
        "Move the TSO's own devices too, such as tap changers and switched shunts",
        flag="--devices",
    )

    leader: Literal["tchebycheff", "nash"] | Callable[[Any], Any] = _leader(
        "tchebycheff",
        "The rule that picks the fair price: `tchebycheff`, `nash`, or in code a function",
        _LEADER,
        scope=Scope.PREDISPATCH,
        flag="--leader",
    )
    weights: tuple[float, float] = _leader(
        (1.0, 1.0),
        "The weights on the income and on the savings. A larger first weight raises the price",
        _WEIGHTS,
    )
    utopia_factor: float = _leader(
        1.001, "The utopia point is this factor times each side's best", _at_least(1)
    )
    exit_mvar: float = _leader(
        0.01, "Less than this counts as buying nothing. At least 0.001", _at_least(0.001)
    )
    step: float | None = _leader(
        None,
        "Sweep the price by this step instead of searching. At most 100,000 prices",
        optional(_POSITIVE),
        flag="--step",
    )
    tolerance: float | None = _leader(
        None,
        "How closely the search finds prices, down to 1e-9 of the energy price. Unless given, it "
        "is 0.0001 at 70 per MWh, and in proportion",
        optional(_POSITIVE),
    )

    strict: bool = _limits(False, "Fail rather than widen a limit", flag="--strict")
    congestion: Literal["leave", "name"] = _limits(
        "leave",
        "If the allocation cannot meet every rating, `name` the overloaded branches and make none "
        "worse. `leave` does that too where a cure would add over 2 % to the losses",
        paper="name",
    )
    non_sellers: Literal["hold-voltage", "hold-q"] = _limits(
        "hold-voltage",
        "What a regulating unit that does not take part keeps: its own target, or its starting Q",
        paper="hold-q",
        flag="--non-sellers",
    )
    border_band_pu: float = _limits(0.002, "How far a border's voltage may move", _NOT_NEGATIVE)

    outages: bool | Sequence[str] | Mapping[str, Sequence[str]] = _outages(
        False,
        "List the outages that the set points make worse. In place of all, give a list of "
        "elements, a dict of lists for those that trip together, or a table of them; `secure` then "
        "watches those",
        _OUTAGES,
        flag="--outages",
    )
    outage_voltage_band_pu: tuple[float, float] | None = _outages(
        None, "The wider band that applies after an outage", optional(_BAND)
    )
    outage_rating: Literal["A", "B", "C"] | float = _outages(
        "B",
        "The rating that applies after an outage: the file's `A`, `B` or `C`, or a factor on the "
        "normal one",
        _OUTAGE_RATING,
    )

    voltage_limits_pu: tuple[float, float] | None = _silent(
        None,
        "The limits of a bus that has none. Unless given, it keeps 0.95 to 1.05, or goes no "
        "further out than it starts, within 0.9 to 1.1",
        optional(_BAND),
        paper=WIDEST_VOLTAGES_PU,
    )
    xd_pu: float = _silent(2.23, "The synchronous reactance, on the machine's base", _POSITIVE)
    eq_max_pu: float | None = _silent(
        None,
        "The highest internal voltage, which sets the field limit. Unless given, that limit "
        "passes through the rated point",
        optional(_POSITIVE),
    )
    leading_pf: float = _silent(
        0.86, "The lowest power factor at which a round rotor may absorb", _POWER_FACTOR
    )
    grid_code_pf: tuple[float, float] = _silent(
        (0.95, 0.86),
        "A round rotor's lowest power factors in the allocation: absorbing, and producing",
        _POWER_FACTORS,
    )
    wind_pf: tuple[float, float] = _silent(
        (0.95, 0.85),
        "A wind plant's lowest power factors: absorbing, and producing",
        _POWER_FACTORS,
    )
    droop_pct: float = _silent(
        5.0,
        "A unit's droop. It scales the change in frequency; only the ratios between units affect "
        "the dispatch",
        _POSITIVE,
    )
    droop_margin: float = _silent(
        0.02,
        "A unit has no droop if it is closer to a P limit than this share of its rating",
        _SHARE,
    )
    round_rotor: bool = _silent(False, "Model every box with a reactive range as a round rotor")
    mbase_as_rating: bool = _silent(
        False,
        "A unit with no rating takes the file's machine base, MBASE, as one. An MBASE below the "
        "unit's output is passed over, as files often leave it at the system's base",
    )

    reserve_mvar: float | Mapping[str, float] | None = _option(
        None,
        "The reactive room that each area must keep: a number, or a dict by area",
        _by_area(_NOT_NEGATIVE),
        flag="--reserve-mvar",
    )
    reserve_share: float | Mapping[str, float] | None = _option(
        None,
        "The share of its starting room that each area must keep: a number, or a dict by area",
        _by_area(_SHARE),
        flag="--reserve-share",
    )
    switching_cost: float = _option(
        0.0, "Per hour, for each step of a device away from the case's position", _NOT_NEGATIVE
    )
    scenarios: Sequence[Scenario] = _option(
        (),
        "Choose one price for several scenarios, each with a name, a weight, and factors on the "
        "load and the wind",
        _SCENARIOS,
        scope=Scope.PREDISPATCH,
        flag="--scenario",
    )

    loading_margin: bool = _study(
        False,
        "How far the load can grow before the voltage collapses, at the start and at the answer",
        flag="--loading-margin",
    )
    payments: bool = _study(
        False,
        "Each GenCo's payment, what nodal prices would pay it, and its worth to the TSO",
        flag="--payments",
    )
    bound: bool = _study(
        False, "Bound the savings that any dispatch could reach at the chosen price", flag="--bound"
    )
    load_exponents: tuple[float, float] | None = _study(
        None,
        "Replay the answer with loads that follow their voltage: the exponents of P and of Q",
        optional(_EXPONENTS),
        flag="--load-exponents",
    )
    line_error: float | None = _study(
        None,
        "Replay the answer with this relative error in the lines' r, x and b, up to 0.5",
        optional(_LINE_ERROR),
        flag="--line-error",
    )
    line_samples: int = _study(
        200,
        "How many grids `line_error` draws, up to 100,000",
        whole(1, MAX_LINE_SAMPLES),
        scope=Scope.FOLLOWER,
    )
    seed: int = _study(0, "The seed of those draws", whole(0, 2**63), scope=Scope.FOLLOWER)

    engine: Literal["path", "ipopt"] = _solver(
        "path", "rpd's own solver, which follows the price's `path`, or `ipopt`", flag="--engine"
    )
    ipopt_options: Mapping[str, int | float | str] = _solver(
        {}, "Options that are passed to IPOPT", _IPOPT_OPTIONS
    )
    constraints: Callable[[Any], Any] | None = _solver(
        None,
        "A function that adds constraints and terms of the objective to the model",
        optional(_FUNCTION),
    )

    max_steps: int | None = _across(
        None,
        "The most steps of each device in a date, with those into its first period if the one "
        "before is known",
        optional(whole(0, 1_000_000)),
        flag="--max-steps",
    )
    step_cost: float = _across(
        0.0, "What each of those steps costs", _NOT_NEGATIVE, flag="--step-cost"
    )
    max_move_pu: float | None = _across(
        None,
        "How far a voltage target may move from one period to the next",
        optional(_NOT_NEGATIVE),
        flag="--max-move",
    )

    def __post_init__(self) -> None:
        if isinstance(self.outages, str | PathLike) or hasattr(self.outages, "columns"):
            from rpd.files.outage_list import read_outage_list

            object.__setattr__(self, "outages", read_outage_list(self.outages))
        for name, says in DECLARED.items():
            value = _plain(getattr(self, name))
            is_open = value is None and says.is_by_paper
            object.__setattr__(self, name, self.default(name) if is_open else value)
        if hasattr(self.start, "setpoints") and hasattr(self.start, "relaxed_limits"):
            object.__setattr__(self, "start", EarlierStart.of(self.start))
        if isinstance(self.scenarios, tuple):
            object.__setattr__(self, "scenarios", tuple(map(_as_scenario, self.scenarios)))
        if problems := list(self._problems()):
            raise InputError.listing("settings", problems)

    @classmethod
    def from_keywords(cls, **keywords: Any) -> "Settings":
        """Like the constructor, with a clear error for a name that is no setting."""
        for name in keywords:
            if name not in DECLARED:
                raise InputError(f"there is no setting {name!r}{suggestion(name, DECLARED)}")
        return cls(**keywords)

    def to_dict(self) -> dict[str, Any]:
        """The settings in JSON's types. A `constraints` function appears by name."""
        values = vars(self).copy()
        values["scenarios"] = [asdict(scenario) for scenario in self.scenarios]
        if callable(self.constraints):
            values["constraints"] = getattr(self.constraints, "__name__", "callable")
        if callable(self.leader):
            values["leader"] = OWN_LEADER
        if isinstance(self.start, EarlierStart):
            values["start"] = "result"
        return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}

    def default(self, name: str) -> Any:
        says = DECLARED[name]
        return says.paper if self.paper is True and says.is_by_paper else says.default

    def is_given(self, name: str) -> bool:
        """Whether the setting differs from its default."""
        return bool(getattr(self, name) != self.default(name))

    def given_beyond(self, scope: Scope) -> list[str]:
        """The settings that are given, and that only a larger call takes."""
        return [name for name, it in DECLARED.items() if it.scope > scope and self.is_given(name)]

    def __getstate__(self) -> bytes:
        """Plain pickle cannot take a lambda or a local function."""
        import cloudpickle

        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        import pickle

        vars(self).update(pickle.loads(state))

    @property
    def reference_price(self) -> float:
        """The energy price by which reactive prices and tolerances are scaled: the highest."""
        price = self.energy_price
        return float(max(price.values()) if isinstance(price, Mapping) else price)

    @property
    def across_periods(self) -> list[str]:
        """The limits across periods that are given."""
        return self.given_beyond(Scope.PREDISPATCH)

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


DECLARED: dict[str, Declaration] = {it.name: it.metadata["is"] for it in fields(Settings)}
_RULES: dict[str, Rule] = {
    it.name: DECLARED[it.name].rule or (_SWITCH if it.type is bool else choice(*get_args(it.type)))
    for it in fields(Settings)
}
_Function = TypeVar("_Function", bound=Callable[..., Any])


def takes_settings(scope: Scope) -> Callable[[_Function], _Function]:
    """Spells out a function's `**settings` in its signature and its docstring."""

    def spelt_out(function: Any) -> Any:
        signature = inspect.signature(function)
        *parameters, rest = signature.parameters.values()
        lines = [inspect.getdoc(function) or ""]
        for name, says in DECLARED.items():
            if says.scope > scope:
                continue
            if f"\n{says.group}:" not in lines:
                lines.append(f"\n{says.group}:")
            lines.append(
                textwrap.indent("\n    ".join(textwrap.wrap(f"{name}: {says.help}", 84)), "    ")
            )
            if name not in signature.parameters:
                parameters.append(inspect.Parameter(name, rest.KEYWORD_ONLY, default=says.default))
        function.__signature__ = signature.replace(parameters=parameters)
        function.__doc__ = "\n".join(lines)
        return function

    return spelt_out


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
