"""What an operator must read before trusting a result, and how it compares with the case's own."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from rpd.errors import name_list
from rpd.grid.limits import all_limits, broken, describe, network_limits
from rpd.grid.newton import Solved
from rpd.grid.topology import BASE_MVA
from rpd.market.follower.dispatch import Dispatch
from rpd.market.interface import Deal
from rpd.market.start.own import own_point
from rpd.market.start.start import Start, is_dear
from rpd.market.start.widening import describe_relaxed, severity, worst_first
from rpd.results.control_warnings import control_warnings
from rpd.results.gain import with_gain
from rpd.results.idle_settings import idle_settings
from rpd.results.loading import true_loading_pct
from rpd.results.record import ResultRecord
from rpd.settings import Settings

# The kinds, worst first. One that can occur several times has a colon and a name after it.
KINDS = (
    "case",
    "losses",
    "congestion",
    "limits",
    "moves",
    "q limits",
    "loads",
    "targets",
    "outages",
    "cost",
    "ratings",
    "room",
    "balance",
    "risk",
    "prices",
    "setting",
    "energy price",
)
_SAME_MW = 1e-3
_OVERLOADED_PCT = 100.01
# Shares worth a warning: of an area's reactive range, for what is left of it; and of the
# generation, for leaving the schedule.
_USED_UP, _OFF_SCHEDULE = 0.001, 0.01
_NAMED = 5
_LIMIT = itemgetter("limit", "element")


class Concern(NamedTuple):
    """`size` ranks the periods of a day that share a kind."""

    kind: str
    size: float
    text: str


def rank(kind: str) -> int:
    """A kind that a later version stored comes last."""
    family = kind.partition(":")[0]
    return KINDS.index(family) if family in KINDS else len(KINDS)


def with_warnings(record: ResultRecord, deal: Deal, more: Sequence[Concern] = ()) -> ResultRecord:
    """The record with its warnings, and with how it compares with the case's own set points."""
    start = deal.purchase.start
    grid, found = start.given, list(more)
    if own := own_point(grid):
        money = record.money | {"own_cost": float(grid.loss_cost(own))}
        record = replace(record, own_losses_mw=grid.losses_mw(own), money=money)
        found += _against_own(record, deal.dispatch, own)
    record = replace(record, money=with_gain(record.money))
    found += [Concern(f"case:{k}", 0, text) for k, text in enumerate(grid.case.warnings)]
    found += [*_limits(record, deal.dispatch), *_room(deal), *_balance(record, start)]
    found += [*_studies(record), *_settings(record, start)]
    found += map(Concern._make, control_warnings(record, deal.dispatch))
    found.sort(key=lambda concern: rank(concern.kind))
    sizes = {concern.kind: float(concern.size) for concern in found}
    return replace(record, warnings=[concern.text for concern in found], warning_sizes=sizes)


def _against_own(record: ResultRecord, dispatch: Dispatch, own: Solved) -> Iterator[Concern]:
    given = dispatch.start.given
    settings, money, own_mw = record.settings, record.money, given.losses_mw(own)
    more_mw = record.losses_mw - own_mw
    more_cost = money["total_cost"] - money.get("added_cost", 0.0) - money["own_cost"]
    if more_mw > _SAME_MW:
        kind, size = "losses", more_mw
        text = (
            f"The losses end {_mw(more_mw)} MW above those at the case's own set points "
            f"({_mw(record.losses_mw)} against {_mw(own_mw)} MW)."
        )
    elif settings.reference_price > 0 and more_cost > _SAME_MW * settings.reference_price:
        kind, size = "cost", more_cost
        text = (
            f"With its payments, the TSO spends {more_cost:,.2f} {settings.currency}/h more than "
            "the losses cost at the case's own set points."
        )
    else:
        return
    before, after = broken(network_limits(given, own.vm, own.va)), _broken_by(dispatch)
    if cured := len(set(map(_LIMIT, before)) - set(map(_LIMIT, after))):
        text += f" Those break {_count(cured, 'limit', 'limits')} that the new ones keep."
    if settings.start == "allocate":
        text += " The savings count from the allocation; start='case' counts from the case."
    yield Concern(kind, size, text)


def _broken_by(dispatch: Dispatch) -> list[dict[str, Any]]:
    """The limits as they were given, before any was widened, that the answer passes."""
    given = dispatch.start.given
    voltages = {"voltage min": given.v_min.copy(), "voltage max": given.v_max.copy()}
    # Some gave way to a held voltage before there was a start. Those are listed first.
    for row in reversed(dispatch.start.relaxed):
        if row["limit"] in voltages:
            voltages[row["limit"]][given.topology.node_of_bus[row["element"]]] = row["original"]
    v_min, v_max = voltages.values()
    given = replace(given, network=dispatch.grid.network, v_min=v_min, v_max=v_max)
    return broken(all_limits(given, dispatch.state))


def _limits(record: ResultRecord, dispatch: Dispatch) -> Iterator[Concern]:
    start, relaxed, names = dispatch.start, record.relaxed_limits, record.branches.index
    loading = true_loading_pct(names, record.branches, relaxed)
    if count := int((loading > _OVERLOADED_PCT).sum()):
        order = np.argsort(-loading, kind="stable")[:count]
        listed = name_list((f"{names[k]} at {loading[k]:.1f} %" for k in order), _NAMED)
        what = _count(count, "branch, which needs", "branches, which need")
        text = f"Congestion overloads {what} active redispatch: {listed}."
        yield Concern("congestion", loading[order[0]], text)
        relaxed = [row for row in relaxed if row["limit"] != "rating"]
    if relaxed := worst_first(relaxed):
        yield _widened(relaxed, _broken_by(dispatch), record.settings)
    if is_dear(extra := start.rating_losses_mw, start.losses_mw - extra):
        text = (
            f"Meeting the branch ratings adds {_mw(extra)} MW to the losses at the start, and the "
            f"lowest voltage ends at {record.buses['vm_pu'].min():.3f} p.u. Active redispatch may "
            "be cheaper; congestion='leave' leaves such overloads to it."
        )
        yield Concern("ratings", extra, text)


def _widened(
    relaxed: list[dict[str, Any]], at_end: list[dict[str, Any]], settings: Settings
) -> Concern:
    """What the answer breaks; or, ranking below any such, what the start alone does."""
    answer = {_LIMIT(row): row for row in at_end}
    still = [
        row | answer[_LIMIT(row)] | {"amount": abs(answer[_LIMIT(row)]["value"] - row["original"])}
        for row in relaxed
        if _LIMIT(row) in answer
    ]
    if not (still := worst_first(still)):
        text = f"The start, but not the answer, breaks {_count(len(relaxed), 'limit', 'limits')}"
        return Concern("limits", 0, f"{text}, now widened: {describe_relaxed(relaxed, 3)}.")
    listed = name_list(map(describe, still), 3)
    text = f"The answer breaks {_count(len(still), 'limit', 'limits')}: {listed}."
    if any(row["unit"] == "p.u." for row in still):
        if settings.start == "case" and not settings.voltage_band_pu:
            text += " So do the case's own set points; voltage_band_pu moves them inside."
        else:
            text += " No set points were found that keep every voltage limit."
    return Concern("limits", severity(still[0]), text)


def _room(deal: Deal) -> Iterator[Concern]:
    grid, after = deal.dispatch.grid, deal.dispatch.state
    area = {bus.name: bus.area for bus in grid.case.buses}
    units = grid.topology.live(grid.case.units)
    names, of_unit = np.unique([area[unit.bus] for unit in units], return_inverse=True)
    room = [np.bincount(of_unit, way) for way in grid.fleet.room(after.p, after.q, after.vm)]
    span = np.nan_to_num(room[0] + room[1], posinf=0)
    parts, count = [], 0
    for verb, left in zip(("produce", "absorb"), room, strict=True):
        spent = names[(left < _USED_UP * span) & (span * BASE_MVA > _SAME_MW)].tolist()
        if spent:
            where = f" in {'area' if len(spent) == 1 else 'areas'} {name_list(map(repr, spent))}"
            parts.append(f"the units{where if len(names) > 1 else ''} can {verb} no more")
            count += len(spent)
    if parts:
        settings = deal.purchase.settings
        has_reserve = settings.reserve_share is not None or settings.reserve_mvar is not None
        remedy = "" if has_reserve else " reserve_share keeps some back."
        yield Concern("room", count, f"Reactive room is used up: {', and '.join(parts)}.{remedy}")


def _balance(record: ResultRecord, start: Start) -> Iterator[Concern]:
    fleet = start.given.fleet
    moved = np.bincount(fleet.island, start.state.p - fleet.p) * BASE_MVA
    worst = moved[np.abs(moved).argmax()]
    if abs(worst) > _OFF_SCHEDULE * np.abs(start.state.p).sum() * BASE_MVA + _SAME_MW:
        text = (
            "The scheduled generation does not match the load and the losses, so the units "
            f"produce {_mw(abs(worst))} MW {'more' if worst > 0 else 'less'} than scheduled."
        )
        is_single = record.own_losses_mw is not None and start.given.unscaled is None
        if is_single and record.settings.start == "allocate":
            text += " In the case's own losses, the reference bus takes all of that."
        yield Concern("balance", abs(worst), text)


def _studies(record: ResultRecord) -> Iterator[Concern]:
    numbers = {name: study.numbers for name, study in record.studies.items()}
    if worse := numbers.get("outages", {}).get("worse"):
        text = (
            f"The new set points make {len(worse)} of {numbers['outages']['outages']} outages "
            f"worse: {name_list(worse, _NAMED)}."
        )
        remedy = "" if record.settings.secure else " secure=True prevents that."
        yield Concern("outages", len(worse), text + remedy)
    for name, where in (("scenarios", "scenario"), ("line_error", "sample of the line data")):
        if (loss := -numbers.get(name, {}).get("savings_min", 0.0)) >= 0.01:
            text = f"In the worst {where}, the TSO loses {loss:,.2f} {record.settings.currency}/h."
            yield Concern(f"risk:{name}", loss, text)
    if failed := len(record.search["failed_prices"]):
        text = f"The curve leaves out {_count(failed, 'price', 'prices')} with no optimum found."
        yield Concern("prices", failed, text)


def _settings(record: ResultRecord, start: Start) -> Iterator[Concern]:
    settings = record.settings
    for name, why in idle_settings(start.given, settings):
        yield Concern(f"setting:{name}", 0, f"The setting {name} applies to no element: {why}.")
    if settings.assumes_energy_price:
        effect = "All prices and amounts scale with it."
        if settings.price is not None:
            effect = "It decides how much is bought at the given price."
        text = (
            f"No energy price was given, so {settings.reference_price:g} {settings.currency}/MWh "
            f"is assumed. {effect}"
        )
        yield Concern("energy price", 0, text)


def _mw(value: float) -> str:
    return f"{value:,.{1 if abs(value) >= 50 else 3}f}"


def _count(count: int, one: str, many: str) -> str:
    return f"{count:,} {one if count == 1 else many}"
