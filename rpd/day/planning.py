"""A run with limits across periods, one date at a time: drafts, then the plan, then the results.

Every step is a round of periods for the workers, and what is asked in a round depends only on the
answers to earlier rounds. So a run that is stopped comes to the same plan again.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from operator import methodcaller

import numpy as np

from rpd.day.job import Period
from rpd.day.plan.date import Date, Plan, Standing
from rpd.day.plan.draft import Draft
from rpd.day.plan.period import Orders, Trial
from rpd.day.pool import Pool
from rpd.results.disk.day_folder import PREVIOUS, Folder
from rpd.results.disk.period_file import pack_failure
from rpd.results.sums import targets_of
from rpd.settings import Settings


@dataclass(frozen=True)
class Planner:
    """`hours` go by the periods' numbers. `advance` is called for each period that is drafted."""

    pool: Pool
    folder: Folder
    settings: Settings
    hours: Sequence[float]
    advance: Callable[[], object]

    def solve(self, periods: Sequence[Period]) -> None:
        dates = [list(group) for _, group in groupby(periods, lambda period: period.date)]
        for k, today in enumerate(dates):
            if not all(self.folder.is_answered(it.number) for it in today):
                following = dates[k + 1][:1] if k + 1 < len(dates) else []
                self._solve_date(today, following)

    def _solve_date(self, periods: list[Period], following: list[Period]) -> None:
        """A period that fails leaves the plan, which is made again between its neighbours."""
        folder, drafts = self.folder, self._drafts(periods)
        standing = self._standing(periods[0].number)
        while left := [it for it in periods if it.number in drafts]:
            plan = self._date(left, drafts, standing).best_plan()
            if self.settings.strict and plan.excess.any():
                # One period that is out of reach passes the cap both on its way in and out.
                worst = int((plan.excess + np.append(plan.excess[1:], 0)).argmax())
                cause = next(it for found in plan.findings[worst:] for it in found)
                reason = f"{cause.text} Raise the limit, or turn strict off"
                folder.write_period(left[worst].number, pack_failure(reason, []))
                del drafts[left[worst].number]
                continue
            self._carry_out(plan, left, drafts, following)
            if not (failed := [it for it in left if not folder.is_answered(it.number)]):
                break
            for period in failed:
                del drafts[period.number]
        if len(drafts) == len(periods):
            for period in periods:
                folder.write_plan(str(period.number), None)

    def _date(self, periods: list[Period], drafts: Mapping[int, Draft], standing: Standing) -> Date:
        prices = [replace(self.settings, energy_price=it.energy_price) for it in periods]
        return Date(
            [drafts[it.number] for it in periods],
            np.array([self.hours[it.number] for it in periods]),
            np.array([it.reference_price for it in prices]),
            standing,
            self.settings,
            partial(self._trials, periods),
        )

    def _carry_out(
        self,
        plan: Plan,
        periods: list[Period],
        drafts: Mapping[int, Draft],
        following: list[Period],
    ) -> None:
        """`following` is the next date's first period, whose limits count from this date's last."""
        folder, date = self.folder, periods[0].date
        decisions = [it.number for it in periods], plan.orders, plan.cost, plan.step_costs
        digest = hashlib.sha256(repr(decisions).encode()).hexdigest()
        # A period that failed before and has an answer now changes the plan for the others.
        if (earlier := folder.read_plan(date)) != digest:
            for period in (*periods, *(following if earlier else [])):
                folder.remove_period(period.number)
            folder.write_plan(date, digest)
        rows = zip(periods, plan.drafts, plan.orders, plan.step_costs, plan.findings, strict=True)
        tasks = [
            it._replace(
                task=methodcaller("result", draft, orders, cost, drafts[it.number].cost, found)
            )
            for it, draft, orders, cost, found in rows
            if not folder.is_answered(it.number)
        ]
        for number, content in self.pool.solve(tasks):
            folder.write_period(number, content)

    def _standing(self, number: int) -> Standing:
        """As the last period with an answer before this one has left it."""
        earlier = range(number - 1, PREVIOUS - 1, -1)
        if (last := next(filter(self.folder.is_answered, earlier), None)) is None:
            return Standing({}, {})
        period, positions = self.folder.period(last), {}
        if "devices" in period.summary["studies"]:
            table = period.table("study-devices")
            rows = zip(table["kind"], table["device"], table["setting"], strict=True)
            positions = {f"{kind}:{name}": setting for kind, name, setting in rows}
        return Standing(targets_of(period), positions)

    def _drafts(self, periods: list[Period]) -> dict[int, Draft]:
        """A period that gets none has failed."""
        drafts, folder = {}, self.folder
        for period in periods:
            with suppress(ValueError, TypeError, KeyError):  # there is none yet, or it is damaged
                drafts[period.number] = Draft.from_text(folder.read_plan(str(period.number)))
                if not folder.is_answered(period.number):
                    self.advance()
        wanted = [
            it._replace(task=methodcaller("draft")) for it in periods if it.number not in drafts
        ]
        for number, answer in self.pool.solve(wanted):
            if isinstance(answer, Draft):
                drafts[number] = answer
                folder.write_plan(str(number), answer.to_text())
            else:
                folder.write_period(number, answer)
            self.advance()
        return drafts

    def _trials(
        self, periods: list[Period], asked: Mapping[int, tuple[Draft, list[Orders]]]
    ) -> dict[int, list[Trial | None]]:
        tasks = [periods[k]._replace(task=methodcaller("trials", *it)) for k, it in asked.items()]
        answers = dict(self.pool.solve(tasks))
        found = {k: answers[periods[k].number] for k in asked}
        return {
            k: it if isinstance(it, list) else [None] * len(asked[k][1]) for k, it in found.items()
        }
