"""What the terminal, the card and the top of the report all say, of a result or of a day."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from rpd.findings import NOTE, WARNING
from rpd.report.timeline import Timeline
from rpd.report.wording import (
    counted,
    day_price_text,
    energy_price_text,
    fixed,
    price_name,
    price_text,
)
from rpd.results.day import Day
from rpd.results.period import FAILED, NOTHING_TO_BUY, SOLVED
from rpd.results.result import Result, as_period
from rpd.results.sums import EXTREMES, Sums
from rpd.settings import Settings

_OWN = "keeping the case's own set points"
_NO_OUTAGES = (
    "Outages were not studied. The new set points may make some worse; outages=True checks."
)
_CENT = 0.005
# For each extreme: its name, unit and decimals, and the sign that makes the worst the largest.
_EXTREMES = {
    "lowest_voltage_pu": ("Lowest voltage", "p.u.", 3, -1),
    "highest_voltage_pu": ("Highest voltage", "p.u.", 3, 1),
    "largest_move_pu": ("Largest move", "p.u.", 3, 1),
    "highest_loading_pct": ("Highest loading", "%", 1, 1),
}


class Part(NamedTuple):
    name: str
    amount: float
    meaning: str


@dataclass(frozen=True)
class Headline:
    """The gain and its parts. `remarks` belong with it, but are no part of its sum."""

    unit: str
    against: str
    parts: list[Part]
    remarks: list[str]

    @property
    def gain(self) -> float:
        """The sum of the parts as they are shown, to the cent."""
        return sum(round(part.amount, 2) for part in self.parts)

    @property
    def claim(self) -> str:
        if abs(self.gain) < 0.005:
            return "gains nothing"
        return f"{'gains' if self.gain > 0 else 'loses'} {abs(self.gain):,.2f} {self.unit}"

    @property
    def sentence(self) -> str:
        return f"The TSO {self.claim} against {self.against}"


class Figure(NamedTuple):
    """The terminal shows all figures, each with its `detail`. The pages show the main ones."""

    name: str
    value: str
    unit: str
    detail: str = ""
    is_main: bool = True


@dataclass(frozen=True, kw_only=True)
class Summary:
    """`money` is in `unit`. `times` name a day's periods, and a result has none."""

    case_name: str
    subtitle: str
    money: Mapping[str, float]
    unit: str
    headline: Headline | None
    warnings: list[str]
    message: str
    figures: list[Figure]
    notes: list[str]
    sums: Sums
    times: list[str]

    def at(self, number: int) -> str:
        return f" at {self.times[number]}" if self.times else ""

    @property
    def extremes(self) -> Iterator[Figure]:
        """The worst of each over all periods. The detail says where and when."""
        table, names = self.sums.extremes, self.sums.names
        for column, (name, unit, decimals, side) in _EXTREMES.items():
            if table[column].notna().any():
                k, element = int((side * table[column]).round(6).idxmax()), EXTREMES[column]
                where = f"{'bus ' * element.endswith('bus')}{names(table[element][k])}{self.at(k)}"
                yield Figure(name, fixed(table[column][k], decimals), unit, where)

    @property
    def genco_balance(self) -> str:
        """Eqs. 1–3: lower losses are energy that the GenCos no longer sell."""
        given_up, paid = self.money["revenue_given_up"], self.money["payment"]
        if given_up - paid < _CENT:
            return ""
        return (
            f"The GenCos give up more energy revenue ({given_up:,.2f} {self.unit}) than they are "
            f"paid ({paid:,.2f} {self.unit}), because lower losses mean less energy sold."
        )

    @property
    def unpaid_followers(self) -> str:
        """Nothing if every unit with a new target is paid."""
        (unpaid, units), most = self.sums.unpaid, "in a period, up to " * bool(self.times)
        if not unpaid:
            return ""
        return (
            f"Unpaid units must follow too: {most}{unpaid:,} of {units:,} get a new voltage target "
            "but no pay. The gain depends on them."
        )

    @property
    def costs_compared(self) -> str:
        """The two sums whose difference is the gain; nothing if one is unknown, or they agree."""
        money, unit = self.money, self.unit
        if "own_cost" not in money or abs(money["gain"]) < _CENT:
            return ""
        items = {
            "payment": "the payments",
            "switching_cost": "switching",
            "added_cost": "your own terms",
        }
        *first, last = ["the losses", *(name for key, name in items.items() if money[key])]
        return (
            f"Doing nothing would cost {money['own_cost']:z,.2f} {unit} in losses. With the new "
            f"set points, {', '.join(first)}{' and ' * bool(first)}{last} cost "
            f"{money['total_cost']:z,.2f} {unit}."
        )


def summary_of(run: Result | Day) -> Summary:
    return _of_result(run) if isinstance(run, Result) else _of_day(run)


def _of_result(result: Result) -> Summary:
    money, settings, sums = result.money, result.settings, Sums(1, [as_period(result)])
    unit, has_own = f"{settings.currency}/h", ["own_cost" in money]
    units = result.setpoints
    before = result.base_losses_mw if result.own_losses_mw is None else result.own_losses_mw
    losses = list(_losses(before, result.base_losses_mw, result.losses_mw, "MW", 3))
    if unpaid := round((units["q0_mvar"] - units["q_before_mvar"]).abs().sum(), 2):
        losses.append(Figure("Shifted unpaid", f"{unpaid:,.2f}", "MVAr", ", by the start", False))
    return Summary(
        case_name=result.case_name,
        subtitle=f"at {energy_price_text(settings)}",
        money=money,
        unit=unit,
        headline=_headline(money, settings, unit, has_own, _added_by_devices(sums, [1.0])),
        warnings=result.warnings,
        message=result.message,
        figures=losses if result.message else list(_result_figures(result, unit, losses)),
        notes=result.notes,
        sums=sums,
        times=[],
    )


def _result_figures(result: Result, unit: str, losses: list[Figure]) -> Iterator[Figure]:
    settings, per_mvarh = result.settings, f"{result.settings.currency}/MVArh"
    how = ["Nash bargaining"] * (settings.leader == "nash")
    if settings.price is None:
        step = settings.step
        how.append(f"step {step:g}" if step else f"within {settings.price_tolerance:.2g}")
    how.append("set points proved best" if result.search["proved_global"] else "local optimum")
    yield Figure(price_name(settings), price_text(result.price), per_mvarh, f" ({'; '.join(how)})")
    yield from _payments(result.money, unit)
    yield from losses
    yield Figure("Shifted", f"{result.delta_q_mvar:,.2f}", "MVAr", is_main=False)
    others = {"GenCos' best price": result.genco_price, "Exit price": result.exit_price}
    for name, price in others.items():
        if price is not None:
            yield Figure(name, price_text(price), per_mvarh, is_main=False)


def _of_day(day: Day) -> Summary:
    timeline, totals, periods, unit = Timeline(day), day.totals, day.periods, day.settings.currency
    has_own = periods["period_own_cost"][periods["status"] != FAILED].notna().tolist()
    added = _added_by_devices(day.sums, periods["hours"].tolist())
    idle = int((periods["status"] == NOTHING_TO_BUY).sum())
    short = dict(zip(day.labels, timeline.names, strict=True)).__getitem__
    return Summary(
        case_name=day.case_name,
        subtitle=f"{timeline.span}, {counted(len(periods), 'period')}",
        money=totals,
        unit=unit,
        headline=_headline(totals, day.settings, unit, has_own, added) if has_own else None,
        warnings=day.sentences(WARNING, short),
        message=f"There is nothing to buy in {counted(idle, 'period')}." * bool(idle),
        figures=list(_day_figures(day, totals, day.settings)) if has_own else [],
        notes=day.sentences(NOTE, short),
        sums=day.sums,
        times=timeline.names,
    )


def _day_figures(day: Day, totals: dict[str, float], settings: Settings) -> Iterator[Figure]:
    yield Figure("Energy price", day_price_text(day), "", is_main=False)
    if len(prices := day.periods["price"][day.periods["status"] == SOLVED]):
        ends = dict.fromkeys(map(price_text, (prices.min(), prices.max())))
        yield Figure(price_name(settings), " to ".join(ends), f"{settings.currency}/MVArh")
    yield from _payments(totals, settings.currency)
    yield Figure("Shifted", f"{totals['mvarh']:,.2f}", "MVArh")
    after, saved = totals["losses_mwh"], totals["losses_saved_mwh"]
    before = (losses_before_mw(day.periods) * day.periods["hours"]).sum()
    yield from _losses(before, after + saved, after, "MWh", 2)


def _payments(money: Mapping[str, float], unit: str) -> Iterator[Figure]:
    yield Figure("GenCos' income", f"{money['margin']:,.2f}", unit)
    if money["offers"]:
        in_all = f" on top of the income: {money['payment']:,.2f} in all"
        yield Figure("Offers paid", f"{money['offers']:,.2f}", unit, in_all)
    if money["added_cost"]:
        yield Figure("Added cost", f"{money['added_cost']:z,.2f}", unit, ", from your own terms")


def losses_before_mw(periods: pd.DataFrame) -> pd.Series:
    """At the point from which each period's gain counts."""
    return periods["own_losses_mw"].fillna(periods["base_losses_mw"])


def _losses(before: float, start: float, after: float, unit: str, digits: int) -> Iterator[Figure]:
    old, at_start, new = (f"{it:,.{digits}f}" for it in (before, start, after))
    yield Figure("Losses", old if old == new else f"{old} -> {new}", unit)
    if at_start != old:
        yield Figure("Losses at the start", at_start, unit)


def _added_by_devices(sums: Sums, hours: list[float]) -> float:
    """Against the same run without them; NaN if that has no answer."""
    if not (studies := sums.studies.get("devices")):
        return math.nan
    return -sum(hours[k] * it["numbers"].get("extra_cost", math.nan) for k, it in studies.items())


def _headline(
    money: Mapping[str, float],
    settings: Settings,
    unit: str,
    has_own_cost: list[bool],
    added_by_devices: float,
) -> Headline:
    remarks = list(_remarks(money, settings, unit, added_by_devices))
    return Headline(
        unit, against(has_own_cost, _start_name(settings)), list(_parts(money, settings)), remarks
    )


def against(has_own_cost: list[bool], start: str = "the start") -> str:
    """What the gain counts from, given a flag for each period."""
    if not (unknown := has_own_cost.count(False)):
        return _OWN
    if unknown == len(has_own_cost):
        return f"{start} (no operating point is known for the case)"
    return f"{_OWN}, or {start} in {counted(unknown, 'period')} with no known operating point"


def _start_name(settings: Settings) -> str:
    return "the allocation" if settings.start in ("allocate", "auto") else "the start"


def start_part(amount: float, settings: Settings) -> Iterator[Part]:
    """Nothing if the start is the case's own."""
    if round(amount, 2):
        how = {
            "allocate": "the allocation",
            "result": "the move to the earlier result's start",
        }.get(settings.to_dict()["start"], "the move into the limits")
        yield Part("The start", amount, f"{how}, which is not paid")


def _parts(money: Mapping[str, float], settings: Settings) -> Iterator[Part]:
    yield from start_part(money["savings_start"], settings)
    if settings.devices:
        switching = ", after switching costs" * bool(settings.switching_cost or settings.step_cost)
        yield Part(
            "The devices",
            money["savings_alone"],
            f"what taps and shunts could save alone{switching}",
        )
    added = " and your own terms" * bool(money["added_cost"])
    yield Part("The purchase", money["savings"], f"the savings after the payments{added}")


def _remarks(
    money: Mapping[str, float], settings: Settings, unit: str, added_by_devices: float
) -> Iterator[str]:
    if added_by_devices - money["savings_alone"] >= 0.01:
        yield (
            "The devices also make the purchase worth more. Without them, the TSO would gain "
            f"{added_by_devices:,.2f} {unit} less in all."
        )
    if settings.across_periods:
        cost = f"{money['plan_cost']:z,.2f} {unit}"
        yield f"The limits across periods cost {cost}. The gain is what is left after that."
    if not (settings.outages or settings.secure):
        yield _NO_OUTAGES
