"""The parts of a file that powerio passes over, whether it says so or not."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from rpd.formats.notes import Note, Notes
from rpd.formats.powerio.parsed import Parsed

# For each JSON format: where its tables are, and the tables and fields that are read or are no
# part of the grid (labels, costs, results).
_KNOWN = {
    "powermodels-json": (
        None,
        "bus branch gen load shunt storage switch dcline areas",
        "index source_id name status area zone base_kv bus_i bus_type va vm vmax vmin f_bus t_bus "
        "br_r br_x br_status b_fr b_to g_fr g_to tap shift transformer rate_a rate_b rate_c "
        "c_rating_a angmin angmax gen_bus gen_status mbase pg qg pmax pmin qmax qmin vg load_bus "
        "pd qd shunt_bus gs bs storage_bus ps qs state psw qsw thermal_rating pf pt qf qt cost "
        "ncost model startup shutdown",
    ),
    "egret-json": (
        "elements",
        "bus branch generator load shunt dc_branch area zone",
        "id area zone base_kv matpower_bustype v_max v_min va vm in_service from_bus to_bus "
        "branch_type resistance reactance charging_susceptance transformer_tap_ratio "
        "transformer_phase_shift rating_long_term rating_short_term rating_emergency "
        "angle_diff_max angle_diff_min bus generator_type mbase p_max p_min pg q_max q_min qg vg "
        "p_load q_load gs bs shunt_type pf pt qf qt p_cost q_cost "
        "startup_cost shutdown_cost",
    ),
    "surge-json": (
        "network",
        "buses branches generators loads fixed_shunts hvdc metadata market_data",
        None,
    ),
}
_UNCHECKED = {"powerworld": "PowerWorld", "powerworld-pwb": "PowerWorld", "pslf": "PSLF"}
_UNCHECKED |= {"surge-json": "Surge"}


def note_findings(parsed: Parsed, notes: Notes) -> None:
    """Every finding becomes a note, so that a kind which powerio adds later is not lost."""
    for _, message in parsed.findings:
        text = re.sub("[;:] (retained|preserved) only.*", "", message)
        notes.add(Note.LEFT_OUT_BY_POWERIO, text)


def note_unread(parsed: Parsed, text: str | None, notes: Notes) -> None:
    file_format = parsed.network["source_format"]
    if file_format in _KNOWN and text and (unread := [*_unread(json.loads(text), file_format)]):
        notes.add(Note.UNREAD_FIELDS, *unread)
    if file_format in _UNCHECKED:
        notes.add(Note.MAIN_FIELDS_ONLY.format(format=_UNCHECKED[file_format]))


def _unread(document: Any, file_format: str) -> Iterator[str]:
    place, tables, fields = _KNOWN[file_format]
    for name, table in (document.get(place, {}) if place else document).items():
        if not table or not isinstance(table, Mapping | list):
            continue
        if name not in tables.split():
            yield name
        elif fields and isinstance(table, Mapping) and not name.startswith(("area", "zone")):
            rows = (row for row in table.values() if isinstance(row, Mapping))
            given = {key for row in rows for key, value in row.items() if value}
            yield from (f"{name}.{key}" for key in sorted(given - {*fields.split()}))
