"""Converters and batteries as a schedule counts them: loads that do not scale."""

from dataclasses import replace

from rpd.case import Case, Load


def as_scheduled(case: Case) -> Case:
    """The case whose only units are its plants. The others follow its loads."""
    if not (others := [it for it in case.units if not it.is_plant]):
        return case
    loads = [
        Load(it.name, it.bus, p_mw=-it.p_mw, scalable=False, in_service=it.in_service)
        for it in others
    ]
    plants = [it for it in case.units if it.is_plant]
    return case.replace(loads=[*case.loads, *loads], units=plants)


def as_given(given: Case, scheduled: Case) -> Case:
    """The reverse of `as_scheduled`, with the scheduled powers."""
    if len(scheduled.units) == len(given.units):
        return scheduled
    plants, loads = iter(scheduled.units), iter(scheduled.loads[len(given.loads) :])
    units = [
        next(plants) if it.is_plant else replace(it, p_mw=0.0 - next(loads).p_mw)
        for it in given.units
    ]
    return given.replace(loads=scheduled.loads[: len(given.loads)], units=units)
