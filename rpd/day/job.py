"""Solving one period, wherever that happens."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import cloudpickle

from rpd import method
from rpd.day.plan.period import PlannedPeriod
from rpd.errors import InputError, RpdError
from rpd.files.tables.money import agreed_currency
from rpd.findings import Finding
from rpd.results.disk.period_file import pack_failure, pack_result
from rpd.results.result import Result
from rpd.schedule.period_case import Scaling
from rpd.schedule.timetable import Given, PeriodCase, period_case
from rpd.settings import Settings

# Over all the periods whose models a process keeps.
_MOST_BUSES_KEPT = 20_000


class Period(NamedTuple):
    number: int
    energy_price: Any  # as the setting: a number, which may be the assumed one, or a dict by area
    given: Given
    # In a run with a plan: the date that it is planned with, and what the plan asks of it now.
    date: str = ""
    task: Callable[[PlannedPeriod], Any] | None = None


# A period's number, and the content of its file; or what its task gives, if that is no result.
Finished = tuple[int, Any]


@dataclass(frozen=True)
class Job:
    """What all periods share. A worker unpickles it once. `buses` is a period's size, roughly."""

    scaling: Scaling | None
    settings: Settings
    buses: int

    def solve(self, period: Period) -> Finished:
        """Each period starts afresh, so its result does not depend on which came before."""
        notes: list[Finding] = []
        try:
            planned, (case, notes, absent, stopped) = self._planned(period)
            if period.task:
                answer = period.task(planned)
            else:
                answer = method.run(case, planned.method.settings, unscaled=planned.method.unscaled)
            if isinstance(answer, Result):
                self._kept.pop((period.date, period.number), None)
                return period.number, pack_result(answer, notes, case, absent, stopped)
            return period.number, answer
        except RpdError as error:
            bad_input = isinstance(error, InputError)
            return period.number, pack_failure(str(error), notes, bad_input=bad_input)
        except Exception as error:  # one period's bug must not cost the others
            return period.number, pack_failure(f"{type(error).__name__}: {error}", notes)

    def failure(self, period: Period, reason: str) -> Finished:
        return period.number, pack_failure(reason, [])

    def _planned(self, period: Period) -> tuple[PlannedPeriod, PeriodCase]:
        """A plan asks for a period many times, so those of one date are kept if they fit."""
        kept, key = self._kept, (period.date, period.number)
        if key in kept:
            return kept[key]
        if any(date != period.date for date, _ in kept):
            kept.clear()
        made = period_case(period.given, self.scaling)
        case, settings = made.case, replace(self.settings, energy_price=period.energy_price)
        agreed_currency(settings.currency, case.offer_currency)
        unscaled = self.scaling.case if self.scaling else case
        found = PlannedPeriod(case, method.Method(settings, unscaled=unscaled)), made
        if period.task and (len(kept) + 1) * len(case.buses) <= _MOST_BUSES_KEPT:
            kept[key] = found
        return found

    @cached_property
    def _kept(self) -> dict[tuple[str, int], tuple[PlannedPeriod, PeriodCase]]:
        return {}

    def pickled(self) -> bytes:
        """By cloudpickle, which also carries a function from a script or a notebook."""
        try:
            return cloudpickle.dumps(replace(self))  # without what it keeps
        except Exception as error:  # whatever the objects that the function holds may raise
            raise InputError(
                f"a constraints or leader function cannot be sent to other processes ({error}); "
                "let it use only plain data, or run here with workers=1"
            ) from None
