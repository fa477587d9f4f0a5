"""The plan for the periods of one date. Units and devices go by name, as they may come and go."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from rpd.day.plan.draft import Draft
from rpd.day.plan.period import Orders, Trial
from rpd.day.plan.switching import StepLimits, Tangent, plan_switching
from rpd.day.plan.targets import Window, moves, plan_windows
from rpd.findings import Finding, Item, finding
from rpd.settings import Settings
from rpd_numba.jit import Floats

# A limit that is passed by less than this, in per unit or in steps, is kept.
_ROUNDING = 1e-6

# Solves some periods, each by its draft under several orders.
Try = Callable[[Mapping[int, tuple[Draft, list[Orders]]]], Mapping[int, list[Trial | None]]]


class Standing(NamedTuple):
    """What is in force as the date begins: targets in per unit, and devices as users give them."""

    targets: dict[str, float]
    positions: dict[str, float]


class Plan(NamedTuple):
    """By period. `excess` is how far it passes the limits, in per unit and steps together."""

    drafts: Sequence[Draft]
    orders: list[Orders]
    step_costs: list[float]
    findings: list[list[Finding]]
    excess: Floats
    cost: float


@dataclass(frozen=True)
class Date:
    """Periods go by their place in the lists. `energy_prices` are each one's highest."""

    drafts: Sequence[Draft]
    hours: Floats
    energy_prices: Floats
    standing: Standing
    settings: Settings
    solve: Try

    def best_plan(self) -> Plan:
        """The search is a heuristic, so plans that use less freedom compete with it."""
        plans, unmoved = [self._planned()], self
        if all(plain := [it.plain for it in self.drafts]):
            unmoved = replace(self, drafts=[it for it in plain if it])
            if plans[0].excess.any() or plans[0].cost > unmoved._costs @ self.hours:
                plans.append(unmoved._planned())
        at_start = self.hours @ [it.start_cost for it in self.drafts]
        if all(it.excess.any() or it.cost > at_start for it in plans):
            staying = unmoved._staying()
            plans += [staying] * (not staying.excess.any())
        return min(plans, key=_rank)

    @cached_property
    def _costs(self) -> Floats:
        return np.array([it.cost for it in self.drafts])

    @cached_property
    def _units(self) -> list[str]:
        return list({name: None for it in self.drafts for name in it.targets})

    @cached_property
    def _steps(self) -> dict[str, list[float]]:
        return {name: own.steps for it in self.drafts for name, own in it.devices.items()}

    @cached_property
    def _step_limits(self) -> StepLimits:
        before = [
            np.interp(self.standing.positions.get(name, np.nan), steps, range(len(steps)))
            for name, steps in self._steps.items()
        ]
        most = np.inf if self.settings.max_steps is None else self.settings.max_steps
        return StepLimits(most, self.settings.step_cost, np.round(before, 6))

    def _planned(self) -> Plan:
        numbers = self._step_numbers()
        orders = [self._holding(k, row) for k, row in enumerate(numbers)]
        # A period whose devices stand as in its draft needs no orders, unless it gets a window.
        is_drafted = [
            all(it.numbers[name] == own.drafted for name, own in draft.devices.items())
            if it.numbers
            else True
            for it, draft in zip(orders, self.drafts, strict=True)
        ]
        trials = [Trial(it.cost, {}, it.targets) for it in self.drafts]
        final = [Orders() if free else it for it, free in zip(orders, is_drafted, strict=True)]

        held = {k: (self.drafts[k], [it]) for k, it in enumerate(orders) if not is_drafted[k]}
        for k, (trial,) in self.solve(held).items():
            trials[k] = trial or trials[k]._replace(cost=np.inf)

        def within(windows: Mapping[int, Window]) -> dict[int, Floats]:
            """A period keeps its answer so far, unless the new one is nearer or cheaper."""

            def rank(k: int, trial: Trial) -> tuple[float, float]:
                return windows[k].missed_by(self._targets([trial.targets])[0]), trial.cost

            asked = {k: orders[k]._replace(window=self._named(it)) for k, it in windows.items()}
            found = self.solve({k: (self.drafts[k], [it]) for k, it in asked.items()})
            for k, (trial,) in found.items():
                if trial and rank(k, trial) < rank(k, trials[k]):
                    trials[k], final[k] = trial, asked[k]
            return {k: self._targets([trials[k].targets])[0] for k in windows}

        if (cap := self.settings.max_move_pu) is None:
            return self._judged(final, trials, numbers)
        before, *free = self._targets([self.standing.targets, *(it.targets for it in trials)])
        weights = self.hours * np.maximum(self.energy_prices, 0)
        stages = plan_windows(within, np.array(free), weights, before, cap)
        return min((self._judged(list(final), trials, numbers) for _ in stages), key=_rank)

    def _staying(self) -> Plan:
        orders = [Orders(stays=True)] * len(self.drafts)
        found = self.solve({k: (it, [orders[k]]) for k, it in enumerate(self.drafts)})
        trials = [found[k][0] or Trial(np.inf, {}, it.targets) for k, it in enumerate(self.drafts)]
        return self._judged(orders, trials, self._numbers("present"))

    def _judged(self, orders: list[Orders], trials: list[Trial], numbers: Floats) -> Plan:
        limits, cap = self._step_limits, self.settings.max_move_pu
        before, *targets = self._targets([self.standing.targets, *(it.targets for it in trials)])
        too_far = moves(np.array(targets), before) - (np.inf if cap is None else cap)
        # A device that is out of service takes no step until it is back.
        is_there = np.array([[name in it.devices for name in self._steps] for it in self.drafts])
        path = pd.DataFrame(np.vstack([limits.before, np.where(is_there, numbers, np.nan)]))
        steps = np.nan_to_num(path.ffill().diff().abs().to_numpy(float)[1:])
        too_many = np.minimum(steps, steps.cumsum(axis=0) - limits.most)
        too_far, too_many = (np.where(it > _ROUNDING, it, 0) for it in (too_far, too_many))
        devices = [name.partition(":")[2] for name in self._steps]
        findings = [
            [*_findings("moves", self._units, far), *_findings("steps", devices, many)]
            for far, many in zip(too_far, too_many, strict=True)
        ]
        step_costs = limits.cost * steps.sum(axis=1)
        cost = self.hours @ [it.cost for it in trials] + step_costs.sum()
        excess = too_far.max(axis=1, initial=0) + too_many.sum(axis=1)
        return Plan(self.drafts, orders, (step_costs / self.hours).tolist(), findings, excess, cost)

    def _step_numbers(self) -> Floats:
        free = self._numbers("drafted")
        if not self._steps or self.drafts[0].is_plain:
            return free

        def tangent(k: int, trial: Trial | None) -> Tangent | None:
            if trial is None:
                return None
            slope = np.array([trial.slope.get(name, 0.0) for name in self._steps])
            return Tangent(self.hours[k] * (trial.cost - self._costs[k]), self.hours[k] * slope)

        def evaluate(choices: Floats) -> list[list[Tangent | None]]:
            asked = {
                k: (self.drafts[k], [self._holding(k, it) for it in own])
                for k, own in enumerate(choices)
            }
            found = self.solve(asked)
            return [[tangent(k, it) for it in found[k]] for k in asked]

        counts = np.array([len(it) for it in self._steps.values()])
        return plan_switching(evaluate, counts, self._numbers("present"), free, self._step_limits)

    def _numbers(self, which: str) -> Floats:
        """By period and device. One that is out of service stands as in a period beside it."""
        rows = [
            {name: getattr(own, which) for name, own in it.devices.items()} for it in self.drafts
        ]
        table = pd.DataFrame(rows, range(len(rows)), list(self._steps), dtype=float)
        return table.ffill().bfill().to_numpy(copy=True)

    def _holding(self, period: int, numbers: Floats) -> Orders:
        if not self._steps or self.drafts[period].is_plain:
            return Orders()
        return Orders(dict(zip(self._steps, numbers.tolist(), strict=True)))

    def _targets(self, rows: Iterable[Mapping[str, float]]) -> Floats:
        return np.array([[it.get(name, np.nan) for name in self._units] for it in rows])

    def _named(self, window: Window) -> dict[str, tuple[float, float]]:
        pairs = zip(window.low.tolist(), window.high.tolist(), strict=True)
        return dict(zip(self._units, pairs, strict=True))


def _rank(plan: Plan) -> tuple[float, float]:
    return plan.excess.sum(), plan.cost


def _findings(kind: str, names: Sequence[str], excess: Floats) -> list[Finding]:
    items = [Item(names[k], excess[k]) for k in np.argsort(-excess, kind="stable") if excess[k]]
    return [finding(kind, excess.max(), items)] if items else []
