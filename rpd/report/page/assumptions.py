"""The settings of a run, in words."""

from collections.abc import Callable, Iterator, Mapping

from rpd.report.wording import brief, counted, energy_price_text, price_name
from rpd.settings import USUAL_VOLTAGES_PU, WIDEST_VOLTAGES_PU, Settings

_LEFT_OVERLOADED = {
    "name": "the ratings cannot all be met",
    "leave": "the ratings cannot all be met, or only with over 2 % more losses",
}
_PROBLEMS = (
    "Set points that may be sent. A rating that the case gives as a current limits the current. If "
    "the case's own load laws take all the gain, the set points stay.",
    "The paper's. Every rating limits the apparent power, and loads draw constant power.",
)


def assumptions(settings: Settings, *, day_prices: str = "") -> dict[str, str]:
    """Sentences by topic. A day gives the range of its periods' energy prices."""
    return {
        "Problem": _PROBLEMS[bool(settings.paper)],
        "Losses": _losses(settings, day_prices),
        price_name(settings): _choice(settings),
        "Search": _search(settings, bool(day_prices)),
        "Starting point": _start(settings),
        "Voltages": _voltages(settings),
        "Machines": _machines(settings),
        "Those who sell nothing": _bystanders(settings),
        "Wind plants": f"Power factor down to {_power_factors(settings.wind_pf)}.",
        "Droop": (
            f"{brief(settings.droop_pct)} % where the case gives none. Wind plants, units that do "
            f"not produce, and units within {_percent(settings.droop_margin)} of their rating from "
            "an active power limit keep their output."
        ),
        "Solver": _solver(settings),
        **dict(_options(settings)),
    }


def _losses(settings: Settings, day_prices: str) -> str:
    price = energy_price_text(settings)
    if isinstance(by_area := settings.energy_price, Mapping):
        price += f" ({', '.join(f'{area}: {brief(x)}' for area, x in by_area.items())})"
    if day_prices:
        price = f"each period's energy price: {day_prices}"
    return f"Generation minus load, valued at {price}."


def _choice(settings: Settings) -> str:
    if settings.price is not None:
        return f"{brief(settings.price)} {settings.currency}/MVArh, as the user gave it."
    income, savings = map(brief, settings.weights)
    weights = f"with weight {income} on the income and {savings} on the savings"
    if settings.leader == "nash":
        return f"The price with the largest product of both gains (Nash bargaining), {weights}."
    if settings.leader != "tchebycheff":
        return "The price that the user's own function chose."
    return (
        "The price whose larger weighted shortfall from the utopia point is least (Tchebycheff), "
        f"{weights}. The utopia point is "
        f"{brief(settings.utopia_factor)} times the best of each."
    )


def _search(settings: Settings, prices_vary: bool) -> str:
    unit = f"{settings.currency}/MVArh"
    if settings.price is not None:
        return f"None. Nothing is bought if Σ|ΔQ| is below {brief(settings.exit_mvar)} MVAr."
    if settings.step:
        how = f"A sweep in steps of {brief(settings.step)} {unit}"
    else:
        how = f"A search with no step, to within {abs(settings.price_tolerance):.3g} {unit}"
        if prices_vary and not settings.tolerance:
            how += (
                f" at {brief(settings.reference_price)} {settings.currency}/MWh and in proportion"
            )
    return f"{how}, up to the price at which Σ|ΔQ| falls below {brief(settings.exit_mvar)} MVAr."


def _start(settings: Settings) -> str:
    origin = "The case's own power flow."
    if settings.voltage_band_pu:
        origin += " Where it leaves the voltage limits, the least unpaid shift brings it inside."
    if settings.start == "auto":
        origin += " A period that has no operating point starts from the resource allocation."
    if settings.start == "allocate":
        origin = (
            "The resource allocation, which minimises Σ Q²/S. Its grid code holds round-rotor "
            f"machines to a power factor of at least {_power_factors(settings.grid_code_pf)}."
        )
    if settings.to_dict()["start"] == "result":
        origin = "The starting reactive outputs of an earlier result."
    outcome = "stops the run" if settings.strict else "is relaxed and listed"
    text = f"{origin} A limit that the start breaks {outcome}."
    if settings.start == "case" or settings.congestion not in _LEFT_OVERLOADED:
        return text
    return (
        f"{text} Where {_LEFT_OVERLOADED[settings.congestion]}, an overloaded branch is left to "
        "active redispatch, and the purchase may not load it further."
    )


def _voltages(settings: Settings) -> str:
    limits = settings.voltage_limits_pu or WIDEST_VOLTAGES_PU
    text = f"The case's limits, and {_band(limits)} where it gives none."
    if not (settings.voltage_limits_pu or settings.voltage_band_pu):
        text += f" Such a bus keeps {_band(USUAL_VOLTAGES_PU)}, or goes no further out."
    if settings.voltage_band_pu:
        text += f" Every bus must also keep within {_band(settings.voltage_band_pu)}"
    return text


def _machines(settings: Settings) -> str:
    field = "a field limit through the rated point"
    if settings.eq_max_pu:
        field = f"a largest internal voltage of {brief(settings.eq_max_pu)} p.u."
    boxes = "are round-rotor machines too" if settings.round_rotor else "keep those limits as a box"
    return (
        f"Unless the case says otherwise, a round-rotor machine has {field} and a synchronous "
        f"reactance of {brief(settings.xd_pu)} p.u. Its leading power factor is at least "
        f"{brief(settings.leading_pf)}. Units that come with reactive limits alone {boxes}."
        + " A unit with no rating takes its MBASE, unless that is below its output."
        * settings.mbase_as_rating
    )


def _bystanders(settings: Settings) -> str:
    holds = "its starting Q"
    if settings.non_sellers == "hold-voltage":
        holds = (
            "its own voltage target if it regulates, within its Q limits, and else its starting Q"
        )
    text = f"A unit that does not take part holds {holds}."
    if (band := settings.border_band_pu) is not None:  # a stored run may have none
        text += (
            f" A border keeps its exchange, and its voltage within {brief(band)} p.u. of the "
            "case's own power flow."
        )
    return text


def _solver(settings: Settings) -> str:
    text = {"path": "The path follower, backed by IPOPT.", "ipopt": "IPOPT."}[settings.engine]
    if options := settings.ipopt_options:
        text += f" IPOPT options: {', '.join(f'{name} = {x}' for name, x in options.items())}."
    if settings.constraints:
        text += " The user's own constraints are added to the model."
    return text


def _options(settings: Settings) -> Iterator[tuple[str, str]]:
    if settings.reserve_mvar is not None:
        yield "Reserve", _by_area(settings.reserve_mvar, lambda mvar: f"{brief(mvar)} MVAr")
    if settings.reserve_share is not None:
        yield "Reserve share", _by_area(settings.reserve_share, _percent)
    if settings.outages or settings.secure:
        which = "Every single branch and unit outage"
        if settings.outages and not isinstance(settings.outages, bool):
            which = counted(len(settings.outages), "listed outage")
        held = ", and held no worse than at the old set points" if settings.secure else ""
        yield "Outages", f"{which}, checked by power flow{held}. {_after_outage(settings)}"
    if settings.devices:
        cost = f"with a switching cost of {brief(settings.switching_cost)} {settings.currency}"
        yield "Devices", f"The TSO's switched shunts and tap changers may move, {cost} a step."
    if settings.across_periods:
        yield "Across periods", _across_periods(settings)
    if settings.scenarios:
        yield "Scenarios", f"One price for {counted(len(settings.scenarios), 'weighted scenario')}."
    if settings.line_error is not None:
        samples = f"{counted(settings.line_samples, 'sample')} from seed {settings.seed}"
        yield "Line error", f"{_percent(settings.line_error)} in the line parameters, {samples}."
    if settings.load_exponents:
        p, q = map(brief, settings.load_exponents)
        yield "Load response", f"The answer is replayed with P ∝ V^{p} and Q ∝ V^{q} in the loads."
    if settings.loading_margin:
        yield "Loading margin", "The scalable loads grow in proportion until the voltage collapses."
    if settings.bound:
        yield "Bound", "A semidefinite relaxation bounds what better set points could save."
    if settings.payments:
        yield "Payments", "The follower is solved again for each GenCo, with its units at Q0."


def _across_periods(settings: Settings) -> str:
    sentences = []
    if settings.max_steps is not None:
        sentences.append(f"Each device takes at most {counted(settings.max_steps, 'step')} a day.")
    if settings.step_cost:
        sentences.append(
            f"A step between periods costs {brief(settings.step_cost)} {settings.currency}."
        )
    if settings.max_move_pu is not None:
        sentences.append(
            f"A voltage target moves at most {brief(settings.max_move_pu)} p.u. at a time."
        )
    return " ".join([*sentences, "Each period keeps the price that it has without these limits."])


def _after_outage(settings: Settings) -> str:
    band, rating = settings.outage_voltage_band_pu, settings.outage_rating
    voltages = _band(band) if band else "the case's emergency voltage limits"
    ratings = f"rate {rating}" if isinstance(rating, str) else f"{brief(rating)} times the ratings"
    return (
        f"After one, {voltages} and {ratings} hold. The normal limits stand in where they are "
        f"wider, or the case has no other. A bus with none may go from {_band(WIDEST_VOLTAGES_PU)}"
    )


def _by_area(wanted: float | Mapping[str, float], worded: Callable[[float], str]) -> str:
    if isinstance(wanted, Mapping):
        return "; ".join(f"{worded(x)} in area {area}" for area, x in wanted.items()) + "."
    return f"{worded(wanted)} in every area."


def _band(pair: tuple[float, float]) -> str:
    return f"{brief(pair[0])} to {brief(pair[1])} p.u."


def _power_factors(pair: tuple[float, float]) -> str:
    return f"{brief(pair[0])} absorbing and {brief(pair[1])} producing"


def _percent(share: float) -> str:
    return f"{brief(100 * share)} %"
