"""The buses of a RAW file, and the substations that detail them."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from rpd.case import Bus
from rpd.formats.bus_branch import ISOLATED, REFERENCE
from rpd.formats.draft import Draft, if_positive, unless_zero
from rpd.formats.notes import Note
from rpd.formats.psse.lines import Line
from rpd.formats.psse.sections import RawFile
from rpd_numba.groups import components

# What PSS/E fills in. On every bus, these say that nobody has entered limits.
_UNSET = 1.1, 0.9


def add_buses(raw: RawFile, draft: Draft) -> None:
    area_name = raw.names("AREA")
    limits = [_voltage_limits(line, raw.revision, draft) for line in raw.buses.values()]
    if all(it[:2] == _UNSET for it in limits):
        has_none = all(it[2:] in (_UNSET, (0, 0)) for it in limits)
        limits = [(0, 0, 0, 0) if has_none else (0, 0, *it[2:]) for it in limits]
    for (number, line), of_bus in zip(raw.buses.items(), limits, strict=True):
        high, low, outage_high, outage_low = of_bus
        draft.buses.append(
            Bus(
                draft.claim(number),
                base_kv=unless_zero(line["BASKV"]),
                area=area_name(line["AREA"]),
                v_min_pu=unless_zero(low),
                v_max_pu=unless_zero(high),
                reference=line["IDE"] == REFERENCE,
                vm_pu=line["VM"] or 1.0,
                va_deg=line["VA"],
                in_service=line["IDE"] != ISOLATED,
                v_min_outage_pu=if_positive(outage_low),
                v_max_outage_pu=if_positive(outage_high),
                label=raw.label(number),
            )
        )


def note_split_buses(raw: RawFile, draft: Draft) -> None:
    """A bus is split if no closed switches join the nodes at which its equipment ends."""
    number = {(site, line["NI"]): k for k, (site, line) in enumerate(_live(raw, "NODE"))}
    if not number:
        return
    ends = (
        (number.get((site, line["NI"])), number.get((site, line["NJ"])))
        for site, line in _live(raw, "SWITCHING DEVICE")
    )
    first, second = np.array([pair for pair in ends if None not in pair], np.int64).reshape(-1, 2).T
    part = components(len(number), first.copy(), second.copy())
    parts = defaultdict(set)
    for site, line in _live(raw, "TERMINAL"):
        if (site, line["NI"]) in number:
            parts[line.text("I")].add(part[number[site, line["NI"]]])
    if split := [bus for bus, found in parts.items() if len(found) > 1]:
        draft.note(Note.SPLIT_BUSES, *split)


def _live(raw: RawFile, part: str) -> Iterator[tuple[float, Line]]:
    """The lines that are in service, each with its substation's number."""
    records = raw.records[f"SUBSTATION {part}"]
    return ((site["IS"], line) for site, line in records if line.is_on)


def _voltage_limits(line: Line, revision: int, draft: Draft) -> tuple[float, float, float, float]:
    """The normal limits, then the emergency ones. Revision 33 added all four."""
    if revision < 33:
        return 0, 0, 0, 0
    high, low, outage_high, outage_low = line["NVHI"], line["NVLO"], line["EVHI"], line["EVLO"]
    if 0 < outage_high < max(high, outage_low) or outage_low > low > 0:
        draft.note(Note.TIGHT_EMERGENCY_LIMITS, line.text("I"))
        return high, low, 0, 0
    return high, low, outage_high, outage_low
