"""Whether the day in a folder is the one that is asked for.

A file that an earlier release read differently gives another digest today. The finished periods
can still vouch for the case.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from rpd.case import Case
from rpd.day.fingerprint import differences
from rpd.day.job import Job
from rpd.errors import InputError, RpdError, name_list
from rpd.formats.readings import OLD_READINGS, OldReading
from rpd.formats.stored_solution import with_nominal_loads
from rpd.results.disk.day_folder import Folder
from rpd.results.disk.period_file import open_record
from rpd.results.result import Result
from rpd.schedule.downloads.schedule import Schedule
from rpd.schedule.downloads.times import time_text
from rpd.schedule.period_case import Scaling
from rpd.schedule.targets import Target
from rpd.studies.power_flow import power_flow

_REREAD_NOTE = (
    "The release that began this run read the grid file slightly differently. The case as read now "
    "gives the finished periods' losses and voltages, so they were kept, with the limits and "
    "owners that they were solved under."
)
_CONTROLS_NOTE = (
    "The release that began this run did not honour the case's borders, remote control, capability "
    "curves or load laws, so the finished periods do not. To have them alike, name a new folder."
)
_CONTROLS_SINCE = 3
_VOLTAGE_PU = 1e-4
# Powers may differ by a share of the losses, or else by a few kW.
_OF_LOSSES, _LEAST_MW, _MVAR_PER_MW = 1e-4, 2e-3, 10


@dataclass(frozen=True)
class Resumption:
    folder: Folder
    job: Job
    schedule: Schedule
    targets: Sequence[Target]
    fingerprint: dict[str, str]

    def vet(self, stored: dict[str, Any]) -> list[str]:
        """Refuse the stored day, or give notes on resuming it."""
        case, more = self.job.scaling.case, ""
        notes = (
            [_CONTROLS_NOTE] if stored["version"] < _CONTROLS_SINCE and _has_controls(case) else []
        )
        if not (changed := differences(stored, self.fingerprint, case)):
            return notes
        old = OLD_READINGS.get(case.source)
        if old and stored["version"] <= old.until and changed == ["case"]:
            if not self._first_misfit:
                return [_REREAD_NOTE, *notes]
            more = (
                f". An earlier release began this run, and read such grid files {old.cause}: "
                f"{self._first_misfit}. To go on with its reading, save the case as .json with "
                "that release, and resume from that"
            )
        raise InputError(
            f"{self.folder.path}: holds a run that differs in its {' and '.join(changed)}; "
            f"name another folder, or delete this one{more}"
        )

    @cached_property
    def _first_misfit(self) -> str | None:
        """How the case first fails to reproduce a finished period, if it does."""
        folder, job, schedule = self.folder, self.job, self.schedule
        reading = OLD_READINGS[job.scaling.case.source]
        # Those releases took every load at 1 p.u.
        scaling = Scaling(with_nominal_loads(job.scaling.case), self.targets)
        for number, moment in enumerate(schedule.times):
            if folder.is_answered(number):
                label = time_text(moment)
                with open_record(folder.period_file(number)) as record:
                    result = replace(record.result(label, job.settings), period=None)
                try:
                    case = scaling.period_case(schedule.values[number])[0]
                    misfit = _misfit(Result(**vars(result)), case, reading)
                except RpdError as error:
                    misfit = str(error)
                if misfit:
                    return f"at {label}, {misfit}"
        return None


def _has_controls(case: Case) -> bool:
    return (
        any(bus.border for bus in case.buses)
        or any(unit.regulated_bus or len(unit.q_curve) > 1 for unit in case.units)
        or any(load.taken_at_pu != 1 for load in case.loads)
    )


def _misfit(stored: Result, case: Case, reading: OldReading) -> str | None:
    flow, points = power_flow(stored.apply(case)), stored.setpoints
    for noun, then, now in (
        ("buses", stored.buses, flow.buses),
        ("branches", stored.branches, flow.branches),
        ("units", points, flow.units),
    ):
        if odd := sorted({*then.index} ^ {*now.index}):
            return f"only one of the two has the {noun} {name_list(odd)}"
    owners = {unit.name: unit.owner or unit.name for unit in case.units}
    # A unit whose owner was not read went by its own name.
    had = {name: it for name, it in points["owner"].items() if reading.has_owners or it != name}
    if sold := [name for name, owner in had.items() if owner != owners[name]]:
        return f"the units {name_list(sold)} had other owners"
    margin = max(_LEAST_MW, _OF_LOSSES * abs(stored.losses_mw))
    # A change of load at a bus that holds its voltage shows only in what the units produce.
    for noun, old, new, unit in (
        ("losses", stored.losses_mw, flow.losses_mw, "MW"),
        ("generation", points["p_mw"].sum(), flow.units["p_mw"].sum(), "MW"),
        ("reactive generation", points["q_mvar"].sum(), flow.units["q_mvar"].sum(), "MVAr"),
    ):
        if abs(new - old) > margin * (_MVAR_PER_MW if unit == "MVAr" else 1):
            return f"the set points give {new:.3f} {unit} of {noun}, and gave {old:.3f}"
    off = (flow.buses["vm_pu"] - stored.buses["vm_pu"]).abs()
    if off.max() > _VOLTAGE_PU:
        return f"the voltage of bus {off.idxmax()} differs by {off.max():.4f} p.u."
    return None
