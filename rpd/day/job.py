"""Solving one period, wherever that happens."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import cloudpickle

from rpd import method
from rpd.day.plan.period import PlannedPeriod
from rpd.errors import InputError, RpdError
from rpd.findings import Finding
from rpd.results.disk.period_file import pack_failure, pack_result
from rpd.results.result import Result
from rpd.schedule.period_case import Scaling
from rpd.settings import Settings
from rpd_numba.jit import Floats

# Over all the periods whose models a process keeps.
_MOST_BUSES_KEPT = 20_000


class Period(NamedTuple):
    number: int
    energy_price: Any  # as the setting: a number, which may be the assumed one, or a dict by area
    values: Floats
    # In a run with a plan: the date that it is planned with, and what the plan asks of it now.
    date: str = ""
    task: Callable[[PlannedPeriod], Any] | None = None


# A period's number, and the content of its file; or what its task gives, if that is no result.
Finished = tuple[int, Any]


@dataclass(frozen=True)
class Job:
    """What all periods share. A worker unpickles it once."""

    scaling: Scaling
    settings: Settings

    def solve(self, period: Period) -> Finished:
        """Each period starts afresh, so its result does not depend on which came before."""
        notes: list[Finding] = []
        try:
            planned, notes = self._planned(period)
            case = planned.case
            if period.task:
                answer = period.task(planned)
            else:
                answer = method.run(case, planned.settings, unscaled=planned.unscaled)
            if isinstance(answer, Result):
                return period.number, pack_result(answer, notes, case.loads, case.units)
            return period.number, answer
        except RpdError as error:
            bad_input = isinstance(error, InputError)
            return period.number, pack_failure(str(error), notes, bad_input=bad_input)
        except Exception as error:  # one period's bug must not cost the others
            return period.number, pack_failure(f"{type(error).__name__}: {error}", notes)

    def failure(self, period: Period, reason: str) -> Finished:
        return period.number, pack_failure(reason, [])

    def _planned(self, period: Period) -> tuple[PlannedPeriod, list[Finding]]:
        """A plan asks for a period many times, so those of one date are kept if they fit."""
        kept, key = self._kept, (period.date, period.number)
        if key in kept:
            return kept[key]
        if any(date != period.date for date, _ in kept):
            kept.clear()
        case, notes = self.scaling.period_case(period.values)
        settings = replace(self.settings, energy_price=period.energy_price)
        found = PlannedPeriod(case, settings, self.scaling.case), notes
        if period.task and (len(kept) + 1) * len(case.buses) <= _MOST_BUSES_KEPT:
            kept[key] = found
        return found

    @cached_property
    def _kept(self) -> dict[tuple[str, int], tuple[PlannedPeriod, list[Finding]]]:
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
