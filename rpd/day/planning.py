"""A run with limits across periods, one date at a time: drafts, then the plan, then the results.

Every step is a round of periods for the workers, and what is asked in a round depends only on the
answers to earlier rounds. So a run that is stopped comes to the same plan again.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from operator import methodcaller
from typing import Any

import numpy as np

from rpd.day.job import Period
from rpd.day.plan.draft import Draft
from rpd.day.plan.period import Orders, Trial
from rpd.day.plan.switching import StepLimits, Tangent, plan_switching
from rpd.day.plan.targets import Window, moves, plan_windows
from rpd.day.pool import Pool
from rpd.findings import Finding, Item, finding
from rpd.grid.grid import Grid
from rpd.market.devices.switchgear import Devices
from rpd.results.disk.day_folder import Folder
from rpd.results.disk.period_file import Record
from rpd.settings import Settings
from rpd_numba.jit import Floats

# A target that passes the cap by less than this, in per unit, has kept it.
_ROUNDING = 1e-6


def solve_planned(
    planner: "Planner", periods: Sequence[Period], advance: Callable[[], object]
) -> None:
    dates = [list(group) for _, group in groupby(periods, lambda period: period.date)]
    for k, today in enumerate(dates):
        if not all(planner.folder.is_answered(it.number) for it in today):
            before = planner.last_targets([it for date in dates[:k] for it in date])
            following = dates[k + 1][:1] if k + 1 < len(dates) else []
            planner.solve_date(today, before, following, advance)


@dataclass(frozen=True)
class Planner:
    """`grid` is the case's own, for its units and devices. `hours` go by the periods' numbers."""

    pool: Pool
    folder: Folder
    grid: Grid
    settings: Settings
    hours: Sequence[float]

    def last_targets(self, periods: Sequence[Period]) -> Floats:
        """The voltages that the units watch in the last of `periods` that has an answer."""
        for period in reversed(periods):
            if self.folder.is_answered(period.number):
                record = Record(self.folder.period_file(period.number))
                buses, watched = record.columns("buses"), record.columns("instructions")["bus"]
                vm = dict(zip(buses["bus"], buses["vm_pu"], strict=True))
                return np.array([vm[bus] for bus in watched[: len(self.grid.fleet)]])
        return np.full(len(self.grid.fleet), np.nan)

    def solve_date(
        self,
        periods: list[Period],
        before: Floats,
        following: list[Period],
        advance: Callable[[], object],
    ) -> None:
        """`following` is the next date's first period, whose targets follow this date's last."""
        folder, drafts = self.folder, self._drafts(periods, advance)
        if not drafts:
            return
        day = _Date(self, [it for it in periods if it.number in drafts], drafts)
        tasks = day.final_tasks(before)
        digest = hashlib.sha256(repr(day.decisions).encode()).hexdigest()
        # A period that failed before and has an answer now changes the plan for the others.
        if (earlier := folder.read_plan(periods[0].date)) != digest:
            tied = following if earlier and self.settings.max_move_pu is not None else []
            for period in (*day.periods, *tied):
                folder.remove_period(period.number)
            folder.write_plan(periods[0].date, digest)
        for number, content in self.pool.solve(
            [it for it in tasks if not folder.is_answered(it.number)]
        ):
            folder.write_period(number, content)
        if all(folder.is_answered(it.number) for it in periods):
            for period in periods:
                folder.write_plan(str(period.number), None)

    def _drafts(self, periods: list[Period], advance: Callable[[], object]) -> dict[int, Draft]:
        """A period that gets none has failed, and the plan goes round it."""
        drafts, folder = {}, self.folder
        for period in periods:
            with suppress(ValueError, TypeError):  # there is none yet, or it is damaged
                drafts[period.number] = Draft.from_text(folder.read_plan(str(period.number)))
                if not folder.is_answered(period.number):
                    advance()
        wanted = [
            it._replace(task=methodcaller("draft")) for it in periods if it.number not in drafts
        ]
        for number, answer in self.pool.solve(wanted):
            if isinstance(answer, Draft):
                drafts[number] = answer
                folder.write_plan(str(number), answer.to_text())
            else:
                folder.write_period(number, answer)
            advance()
        return drafts


class _Date:
    """The plan for one date's periods that have a draft. They go by their place among those."""

    def __init__(
        self, planner: Planner, periods: list[Period], drafts: Mapping[int, Draft]
    ) -> None:
        self.periods, self._pool, self._settings = periods, planner.pool, planner.settings
        self._drafts = [drafts[it.number] for it in periods]
        self._hours = [planner.hours[it.number] for it in periods]
        self._devices = Devices.of(planner.grid, wanted=planner.settings.devices)
        self._units = planner.grid.fleet.names
        self.decisions: list[Any] = [it.number for it in periods]

    def final_tasks(self, before: Floats) -> list[Period]:
        numbers = self._step_numbers()
        orders = [Orders(self._devices.at_numbers(it) if len(it) else None) for it in numbers]
        excess = np.zeros((len(orders), len(before)))
        if (cap := self._settings.max_move_pu) is not None:
            orders, targets = self._with_windows(orders, before, cap)
            excess = np.nan_to_num(moves(targets, before) - cap)
            self.decisions += targets.tolist()
        self.decisions += numbers.tolist()
        steps = np.abs(np.diff(numbers, axis=0, prepend=numbers[:1])).sum(axis=1)
        step_costs = self._settings.step_cost * steps / self._hours
        return [
            period._replace(task=methodcaller("result", draft, order, cost, self._findings(past)))
            for period, draft, order, cost, past in zip(
                self.periods, self._drafts, orders, step_costs.tolist(), excess, strict=True
            )
        ]

    def _trials(self, orders: Mapping[int, list[Orders]]) -> dict[int, list[Trial | None]]:
        tasks = [
            self.periods[k]._replace(task=methodcaller("trials", self._drafts[k], several))
            for k, several in orders.items()
        ]
        answers = dict(self._pool.solve(tasks))
        found = {k: answers[self.periods[k].number] for k in orders}
        return {
            k: it if isinstance(it, list) else [None] * len(orders[k]) for k, it in found.items()
        }

    def _step_numbers(self) -> Floats:
        devices, settings = self._devices, self._settings
        free = np.array([devices.numbers_of(np.array(it.positions)) for it in self._drafts])
        if not devices.names:
            return free

        def tangent(trial: Trial | None, numbers: Floats, hours: float) -> Tangent | None:
            gaps = devices.at_numbers(numbers + 0.5) - devices.at_numbers(numbers - 0.5)
            widths = np.minimum(numbers + 0.5, devices.counts - 1) - np.maximum(numbers - 0.5, 0)
            return trial and Tangent(hours * trial.cost, hours * trial.slope * gaps / widths)

        def evaluate(choices: Floats) -> list[list[Tangent | None]]:
            asked = {
                k: [Orders(devices.at_numbers(it)) for it in own] for k, own in enumerate(choices)
            }
            return [
                [tangent(*pair, self._hours[k]) for pair in zip(trials, choices[k], strict=True)]
                for k, trials in self._trials(asked).items()
            ]

        most = np.inf if settings.max_steps is None else settings.max_steps
        limits, present = StepLimits(most, settings.step_cost), devices.numbers_of(devices.present)
        return plan_switching(evaluate, devices.counts, present, free, limits)

    def _with_windows(
        self, orders: list[Orders], before: Floats, cap: float
    ) -> tuple[list[Orders], Floats]:
        """The orders that keep the cap as far as it can be kept, and the targets under them."""
        targets = np.full((len(orders), len(before)), np.nan)

        def solve(windows: Mapping[int, Window | None]) -> dict[int, Floats | None]:
            asked = {k: [orders[k]._replace(window=it)] for k, it in windows.items()}
            found = {k: trial and trial.targets for k, (trial,) in self._trials(asked).items()}
            for k, own in found.items():
                targets[k] = targets[k] if own is None else own
            return found

        solve(dict.fromkeys(range(len(orders))))
        windows = plan_windows(solve, targets.copy(), before, cap)
        return [it._replace(window=windows.get(k)) for k, it in enumerate(orders)], targets

    def _findings(self, excess: Floats) -> list[Finding]:
        order = np.argsort(-excess, kind="stable")
        items = [Item(self._units[k], excess[k]) for k in order if excess[k] > _ROUNDING]
        return [finding("moves", excess.max(), items)] if items else []
