"""What an operator must know before trusting a result. rpd/findings.py has the sentences."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from operator import itemgetter
from typing import Any

import numpy as np

from rpd.case.labels import Names
from rpd.errors import name_list
from rpd.findings import Finding, Item, as_findings, finding, limit_items
from rpd.grid.limits import all_limits, broken, network_limits
from rpd.grid.newton import Solved
from rpd.grid.topology import BASE_MVA, column
from rpd.market.follower.dispatch import Dispatch, sellers
from rpd.market.follower.purchase import Purchase
from rpd.market.start.start import is_dear
from rpd.market.start.widening import severity, worst_first
from rpd.results.idle_settings import idle_settings
from rpd.results.instructions import has_new_target
from rpd.results.period import SOLVED
from rpd.results.result import Result
from rpd.results.tables import as_given

_SAME_MW = 1e-3
_OVERLOADED_PCT = 100.01
# Shares worth a warning: of an area's reactive range, for what is left of it; and of the
# generation, for leaving the schedule.
_USED_UP, _OFF_SCHEDULE = 0.001, 0.01
# Of the savings, or of the losses.
_LARGE_SHARE = 0.25
# Files write a limit of this many MVAr or more where they have none.
_PLACEHOLDER_MVAR = 9000
# A unit that stores this much Q can give some, whatever its limits say.
_STORED_MVAR = 1.0
_LIMIT = itemgetter("limit", "element")


class Inspection:
    """`own` is the case's own power flow, and `doubtful` the prices with a poor local optimum."""

    def __init__(
        self,
        result: Result,
        purchase: Purchase,
        dispatch: Dispatch,
        own: Solved | None,
        doubtful: Sequence[float],
    ) -> None:
        self._result, self._purchase, self._dispatch = result, purchase, dispatch
        self._own, self._doubtful = own, doubtful
        self._start, self._settings = purchase.start, result.settings
        self._names = Names.of(self._start.given.case)
        self._finding = partial(finding, currency=result.settings.currency, name=self._names)

    def findings(self) -> Iterator[Finding]:
        for k, text in enumerate(self._start.given.case.warnings):
            yield self._finding("case", of=k, text=self._names.within(text))
        for note in as_findings([*self._start.grid.notes, *self._start.notes]):
            yield note._replace(text=self._names.within(note.text))
        yield from self._against_own()
        yield from self._limits()
        yield from self._missing_q_limits()
        yield from self._resting()
        yield from self._moved_targets()
        yield from self._room()
        yield from self._balance()
        yield from self._shunts()
        yield from self._studies()
        yield from self._search()
        yield from self._choices()

    def _against_own(self) -> Iterator[Finding]:
        result, money, own = self._result, self._result.money, self._own
        if own is None or result.own_losses_mw is None:
            return
        price = self._settings.reference_price
        form, value, bound = "losses", result.losses_mw, result.own_losses_mw
        if value - bound <= _SAME_MW:
            form, value = "cost", money["total_cost"] - money["added_cost"]
            bound = money["own_cost"]
            if price <= 0 or value - bound <= _SAME_MW * price:
                return
        before = broken(network_limits(self._dispatch.start.given, own.vm, own.va))
        cured = len(set(map(_LIMIT, before)) - self._broken.keys())
        also = ["cures"] * bool(cured) + ["from allocation"] * (self._settings.start == "allocate")
        yield self._finding(form, value - bound, also=also, value=value, bound=bound, cured=cured)

    @cached_property
    def _broken(self) -> dict[tuple[str, str], dict[str, Any]]:
        """The limits as they were given, before any was widened, that the answer passes."""
        limits = all_limits(as_given(self._dispatch), self._dispatch.state)
        return {_LIMIT(row): row for row in broken(limits)}

    def _limits(self) -> Iterator[Finding]:
        start, relaxed = self._dispatch.start, self._result.relaxed_limits
        branches = self._result.branches
        loading = branches["loading_pct"].to_numpy()
        if count := int((loading > _OVERLOADED_PCT).sum()):
            order = np.argsort(-loading, kind="stable")[:count]
            items = [Item(branches.index[k], loading[k], 100) for k in order]
            yield self._finding("congestion", loading[order[0]], items)
            relaxed = [row for row in relaxed if row["limit"] != "rating"]
        if relaxed:
            yield self._widened(worst_first(relaxed))
        if is_dear(extra := start.rating_losses_mw, start.losses_mw - extra):
            yield self._finding("ratings", extra, value=self._result.buses["vm_pu"].min())

    def _widened(self, relaxed: list[dict[str, Any]]) -> Finding:
        """What the answer breaks; or, ranking below any such, what the start alone does."""
        still = worst_first(
            row | end | {"amount": abs(end["value"] - row["original"])}
            for row in relaxed
            if (end := self._broken.get(_LIMIT(row)))
        )
        if not still:
            return self._finding("limits/start", 0, limit_items(relaxed, "relaxed", "original"))
        is_own = self._settings.start == "case" and not self._settings.voltage_band_pu
        has_voltage = any(row["unit"] == "p.u." for row in still)
        also = ["own break too" if is_own else "none keep all"] * has_voltage
        return self._finding("limits", severity(still[0]), limit_items(still), also=also)

    def _missing_q_limits(self) -> Iterator[Finding]:
        dispatch, grid = self._dispatch, self._dispatch.grid
        fleet = dispatch.start.given.fleet
        is_zero = fleet.participates & ~fleet.is_wind & (fleet.q_min == 0) & (fleet.q_max == 0)
        looks_missing = is_zero & (np.abs(fleet.q) * BASE_MVA >= _STORED_MVAR)
        if fleet.regulates.any() and is_zero[fleet.regulates].all():
            looks_missing |= fleet.regulates
        if items := [Item(fleet.names[k]) for k in np.flatnonzero(looks_missing)]:
            yield self._finding("q limits:zero", len(items), items)
        q = dispatch.state.q * BASE_MVA
        limit = np.abs(np.where(q > 0, fleet.q_max, fleet.q_min)) * BASE_MVA
        unbounded = sellers(dispatch.start) & ~fleet.is_rotor & (limit >= _PLACEHOLDER_MVAR)
        if not unbounded.any():
            return
        units = grid.topology.live(grid.case.units)
        sizes = [column(units, it, 0.0) for it in ("rating_mva", "p_max_mw", "p_mw", "q_mvar")]
        size = np.abs([*sizes, dispatch.start.state.q * BASE_MVA, dispatch.state.p * BASE_MVA])
        size = np.where(size < _PLACEHOLDER_MVAR, size, 0).max(axis=0)
        beyond = np.flatnonzero(unbounded & (np.abs(q) > size + _STORED_MVAR))
        if items := [Item(fleet.names[k], q[k], size[k]) for k in beyond]:
            yield self._finding("q limits:none", len(items), items)

    def _resting(self) -> Iterator[Finding]:
        fleet = self._dispatch.grid.fleet
        if items := [Item(fleet.names[k]) for k in self._dispatch.resting if fleet.participates[k]]:
            yield self._finding("resting", len(items), items)

    def _moved_targets(self) -> Iterator[Finding]:
        fleet = self._dispatch.grid.fleet
        if fleet.participates.all():
            return
        moved = has_new_target(self._result.instructions)[: len(fleet)] & ~fleet.participates
        moved &= ~(fleet.is_adjustable & self._settings.devices)
        if items := [Item(fleet.names[k]) for k in np.flatnonzero(moved)]:
            why = "hold voltage" if self._settings.non_sellers == "hold-q" else "shared target"
            yield self._finding("targets", len(items), items, also=[why])

    def _room(self) -> Iterator[Finding]:
        grid, after, settings = self._dispatch.grid, self._dispatch.state, self._settings
        names, of_unit = np.unique(self._result.setpoints["area"].tolist(), return_inverse=True)
        room = [np.bincount(of_unit, way) for way in grid.fleet.room(after.p, after.q, after.vm)]
        span = np.nan_to_num(room[0] + room[1], posinf=0)
        parts, count = [], 0
        for verb, left in zip(("produce", "absorb"), room, strict=True):
            if spent := names[(left < _USED_UP * span) & (span * BASE_MVA > _SAME_MW)].tolist():
                where = f" in area{'s' * (len(spent) > 1)} {name_list(map(repr, spent))}"
                parts.append(f"the units{where * (len(names) > 1)} can {verb} no more")
                count += len(spent)
        if parts:
            also = ["reserve"] * (settings.reserve_share is None and settings.reserve_mvar is None)
            yield self._finding("room", count, also=also, units=", and ".join(parts))

    def _balance(self) -> Iterator[Finding]:
        start, fleet = self._start, self._start.given.fleet
        moved = np.bincount(fleet.island, start.state.p - fleet.p) * BASE_MVA
        worst = moved[np.abs(moved).argmax()]
        if abs(worst) > _OFF_SCHEDULE * np.abs(start.state.p).sum() * BASE_MVA + _SAME_MW:
            is_single = self._own and np.array_equal(
                self._own.problem.shares, start.given.single_slack
            )
            also = ["one slack"] * bool(is_single and self._settings.start == "allocate")
            yield self._finding("balance", abs(worst), also=also, value=worst)

    def _shunts(self) -> Iterator[Finding]:
        """A load that is modelled as a conductance counts as losses, and pays for low voltage."""
        network, vm = self._dispatch.grid.network, self._dispatch.state.vm
        drawn_mw = float((network.shunt.real - network.load_conductance) @ vm**2) * BASE_MVA
        if drawn_mw > _LARGE_SHARE * abs(self._result.losses_mw):
            yield self._finding("shunts", drawn_mw)

    def _studies(self) -> Iterator[Finding]:
        numbers = {name: study.numbers for name, study in self._result.studies.items()}
        if worse := numbers.get("outages", {}).get("worse"):
            also, outages = ["secure"] * (not self._settings.secure), numbers["outages"]["outages"]
            items = list(map(Item, worse))
            yield self._finding("outages", len(worse), items, also=also, outages=outages)
        for name in ("scenarios", "line_error"):
            if (loss := -numbers.get(name, {}).get("savings_min", 0.0)) >= 0.01:
                yield self._finding(f"risk:{name}", loss)
        if loads := numbers.get("load_response"):
            promised, real = loads["savings_promised"], loads["savings"]
            if promised - real > max(_LARGE_SHARE * promised, 0.01):
                yield self._finding("loads", promised - real, value=real, bound=promised)
        elif loads is not None:
            yield self._finding("loads/no flow", text=self._result.studies["load_response"].summary)

    def _search(self) -> Iterator[Finding]:
        result, settings = self._result, self._settings
        if settings.step and not result.price and result.status == SOLVED:
            yield self._finding("coarse step", value=settings.step)
        if self._purchase.idle_reason and settings.constraints:
            yield self._finding("no follower")
        failed = sorted(it["price"] for it in result.search["failed_prices"])
        if failed:
            yield self._finding("prices", len(failed))
        for form, prices in (("failed prices", failed), ("poorer optima", self._doubtful)):
            if prices:
                yield self._finding(form, len(prices), prices=", ".join(f"{x:g}" for x in prices))

    def _choices(self) -> Iterator[Finding]:
        settings = self._settings
        for name, why in idle_settings(self._start.given, settings):
            yield self._finding("setting", of=name, why=why)
        if settings.assumes_energy_price:
            also = ["scales" if settings.price is None else "decides"]
            yield self._finding("energy price", also=also, value=settings.reference_price)
