"""Any format that powerio recognises, as a case."""

from pathlib import Path

from rpd.case import Bus, Case
from rpd.errors import InputError
from rpd.formats.draft import Draft, if_positive, unless_zero
from rpd.formats.notes import Note
from rpd.formats.powerio import branches, injections
from rpd.formats.powerio.inventory import note_findings, note_unread
from rpd.formats.powerio.parsed import Record, label_of, parse

_DAMAGE = ("RECORD_TRUNCATED", "FIELD_NOT_A_NUMBER", "SOURCE_MALFORMED")


def read_other(source: str | Path, where: str) -> Case:
    parsed = parse(source, where)
    if damage := [message for code, message in parsed.findings if code.endswith(_DAMAGE)]:
        raise InputError.listing(where, [f"{text}; correct the file" for text in damage])
    network = parsed.network
    draft = Draft(where, network["base_mva"], network["base_frequency"])
    _add_buses(network, draft)
    branches.add_branches(network, draft)
    branches.add_three_winding_transformers(network, draft)
    branches.add_switches(network, draft)
    injections.add_units(network, draft)
    injections.add_loads(network, draft)
    injections.add_shunts(network, draft)
    injections.add_hvdc(network, draft)
    injections.add_compensators_and_storage(network, draft)
    note_findings(parsed, draft.notes)
    note_unread(parsed, source if isinstance(source, str) else None, draft.notes)
    # The tests have only files that powerio itself wrote, so a fault of its own would pass them.
    return draft.finish().replace(warnings=[Note.UNCHECKED_FORMAT])


def _add_buses(network: Record, draft: Draft) -> None:
    areas = {area["number"]: (area.get("name") or "").strip() for area in network["areas"]}
    draft.buses += [
        Bus(
            draft.claim(str(bus["id"])),
            base_kv=unless_zero(bus["base_kv"]),
            area=areas.get(bus["area"]) or str(bus["area"]),
            v_min_pu=unless_zero(bus["vmin"]),
            v_max_pu=unless_zero(bus["vmax"]),
            reference=bus["kind"] == "REF",
            vm_pu=bus["vm"] or 1.0,
            va_deg=bus["va"],
            in_service=bus["kind"] != "ISOLATED",
            v_min_outage_pu=if_positive(bus["evlo"]),
            v_max_outage_pu=if_positive(bus["evhi"]),
            label=label_of(bus, str(bus["id"])),
        )
        for bus in network["buses"]
    ]
