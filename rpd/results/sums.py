"""What the periods of a run add up to, gathered in one pass. A result is a run of one period."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rpd.case.labels import Names
from rpd.market.start.widening import severity
from rpd.results.instructions import FLOW, VOLTAGE, follows_unpaid
from rpd.results.period import AMOUNTS, SOLVED, Period
from rpd.results.tables import labelled
from rpd_numba.jit import Floats

# Each figure, and the column that names its element.
EXTREMES = {
    "lowest_voltage_pu": "lowest_bus",
    "highest_voltage_pu": "highest_bus",
    "largest_move_pu": "moved_unit",
    "highest_loading_pct": "loaded_branch",
}
# A voltage limit is eased by this much, and any other by one of its unit.
_VOLTAGE_STEP = 0.01
_WORTH = ("worth", "payment", "nodal")


@dataclass
class Relaxed:
    """A widened limit: its row in the period where it is `worst`, which is number `at`."""

    worst: dict[str, Any]
    at: int
    periods: list[int] = field(default_factory=list)


class Sums:
    """Elements go by name and periods by number. Add only periods with an answer, in order."""

    def __init__(
        self, count: int, periods: Iterable[Period] = (), previous: Period | None = None
    ) -> None:
        self._count = count
        self._extremes: dict[int, tuple[Any, ...]] = {}
        self._last_targets = targets_of(previous) if previous else {}
        self._amounts: dict[str, Any] = defaultdict(float)
        self._owners, self.labels = dict[str, str](), dict[str, str]()
        self._labelled = set[tuple[str, str]]()
        self._worth: dict[str, Any] = defaultdict(float)
        self._relaxed: dict[tuple[str, str], Relaxed] = {}
        self._binding: dict[tuple[str, str], Any] = defaultdict(float)
        # What is told in each period, or NaN, by kind and name.
        # Units that watch one bus have one target, and go by that bus.
        self.positions, self.targets = (dict[tuple[str, str], Floats]() for _ in range(2))
        # The most units that get a new target but no pay, and how many there then are in all.
        self.unpaid = 0, 0
        # For each option: its summary and numbers by period, and the columns of its tables.
        self.studies: dict[str, dict[int, dict[str, Any]]] = defaultdict(dict)
        self.study_columns: dict[str, dict[str, None]] = defaultdict(dict)
        self.proved = 0
        for period in periods:
            self.add(period)

    def add(self, period: Period) -> None:
        self._add_extremes(period)
        self._add_payments(period)
        self._add_limits(period)
        self._add_instructions(period)
        for name, key in (("buses", "bus"), ("branches", "branch"), ("instructions", "element")):
            table = period.table(name)
            self._labelled.update(zip(table[key], table["label"], strict=True))
        self.proved += period.summary["search"]["proved_global"]
        for name, study in period.summary["studies"].items():
            self.studies[name][period.number] = study
            self.study_columns[name] |= dict.fromkeys(period.table(f"study-{name}"))

    @property
    def payees(self) -> Names:
        """Of the units alone, whose ids a bus may share."""
        return Names(self.labels.items())

    @property
    def names(self) -> Names:
        return Names(self._labelled)

    @property
    def extremes(self) -> pd.DataFrame:
        """A move is that of a voltage set point, from the last period that has an answer."""
        names = [name for pair in EXTREMES.items() for name in pair]
        table = pd.DataFrame([*self._extremes.values()], [*self._extremes], names)
        return table.reindex(range(self._count)).astype(dict.fromkeys(EXTREMES, float))

    @property
    def units(self) -> pd.DataFrame:
        table = _frame(self._amounts, "unit", AMOUNTS)
        table.insert(0, "owner", [self._owners[name] for name in table.index])
        return labelled(table, self.labels)

    @property
    def gencos(self) -> pd.DataFrame:
        return labelled(self.units.groupby("owner")[list(AMOUNTS)].sum(), self.labels)

    @property
    def worth(self) -> pd.DataFrame:
        """By GenCo. One period with no worth, or with no unique price, makes the sum so too."""
        table = _frame(self._worth, "owner", (*_WORTH, "doubts"))
        return table.assign(nodal_unique=table["doubts"] == 0)

    @property
    def relaxed(self) -> list[Relaxed]:
        """The worst come first."""
        return sorted(self._relaxed.values(), key=lambda it: -severity(it.worst))

    @property
    def binding(self) -> pd.DataFrame:
        """In how many periods each limit binds, and what easing it in all of them would save."""
        rows = [
            (*key, int(count), worth if priced else math.nan)
            for key, (count, priced, worth) in self._binding.items()
        ]
        return pd.DataFrame(rows, columns=["element", "limit", "periods", "easing_savings"])

    def _add_extremes(self, period: Period) -> None:
        buses, branches = map(period.table, ("buses", "branches"))
        targets, last = targets_of(period), self._last_targets
        moves = np.abs([it - last.get(name, np.nan) for name, it in targets.items()])
        self._last_targets = targets
        self._extremes[period.number] = (
            *_pick(np.nanargmin, buses["vm_pu"], buses["bus"]),
            *_pick(np.nanargmax, buses["vm_pu"], buses["bus"]),
            *_pick(np.nanargmax, moves, list(targets)),
            *_pick(np.nanargmax, branches["loading_pct"], branches["branch"]),
        )

    def _add_payments(self, period: Period) -> None:
        units = period.table("settlement")
        _add_rows(self._amounts, units["unit"], [units[name] for name in AMOUNTS])
        self._owners = dict(zip(units["unit"], units["owner"], strict=True)) | self._owners
        self.labels.update(zip(units["unit"], units["label"], strict=True))
        if "payments" in period.summary["studies"]:
            gencos = period.table("study-payments")
            amounts = [gencos[name] * period.hours for name in _WORTH]
            _add_rows(self._worth, gencos["owner"], [*amounts, np.equal(gencos["nodal_unique"], 0)])

    def _add_limits(self, period: Period) -> None:
        for row in period.summary["relaxed_limits"]:
            known = self._relaxed.setdefault(
                (row["element"], row["limit"]), Relaxed(row, period.number)
            )
            known.periods.append(period.number)
            if severity(row) > severity(known.worst):
                known.worst, known.at = row, period.number
        limits = period.table("binding")
        worth = worth_of_easing(limits) * period.hours
        keys = zip(limits["element"], limits["limit"], strict=True)
        _add_rows(
            self._binding, keys, [np.ones(len(worth)), ~np.isnan(worth), np.nan_to_num(worth)]
        )

    def _add_instructions(self, period: Period) -> None:
        def record(series: dict[Any, Floats], key: Any, value: float) -> None:
            if key not in series:
                series[key] = np.full(self._count, np.nan)
            series[key][period.number] = value

        told = period.table("instructions")
        for k, (kind, mode) in enumerate(zip(told["kind"], told["mode"], strict=True)):
            if (kind, mode) == ("unit", VOLTAGE):
                key = "bus", told["bus"][k]
                record(self.targets, key, told["target_pu"][k])
            elif kind != "unit" and not math.isnan(told["tap"][k]):
                record(self.positions, (kind, told["element"][k]), told["tap"][k])
        if period.summary["status"] == SOLVED or self._count == 1:
            unpaid = int(follows_unpaid(told).sum()), list(told["kind"]).count("unit")
            self.unpaid = max(self.unpaid, unpaid)


def worth_of_easing(limits: Any) -> Floats:
    """For each row of a table of binding limits."""
    steps = [_VOLTAGE_STEP if unit == "p.u." else 1 for unit in limits["unit"]]
    return np.asarray(limits["shadow_price"], float) * steps


def _add_rows(sums: dict[Any, Any], keys: Iterable[Any], columns: Sequence[Any]) -> None:
    for key, row in zip(keys, np.array(columns, float).T, strict=True):
        sums[key] = sums[key] + row


def _frame(sums: dict[str, Floats], index: str, columns: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame([*sums.values()], pd.Index([*sums], name=index), [*columns], dtype=float)


def targets_of(period: Period) -> dict[str, float]:
    """What each regulator is told, or else the voltage of a seller that watches nothing else."""
    units, told = period.table("setpoints"), period.table("instructions")
    target, mode, bus = (
        np.asarray(told[it])[: len(units["unit"])] for it in ("target_pu", "mode", "bus")
    )
    is_local = np.asarray(units["sells"], bool) & (bus == units["bus"]) & (mode != FLOW)
    targets = np.where(mode == VOLTAGE, target, np.where(is_local, units["v_set_pu"], np.nan))
    return dict(zip(units["unit"], targets.tolist(), strict=True))


def _pick(choose: Callable[[Floats], Any], values: Floats, names: Sequence[str]) -> tuple:
    if np.isnan(values).all():
        return np.nan, None
    k = choose(values)
    return values[k], names[k]
