"""The one module that calls powerio. Its network comes back as plain records."""

import io
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import powerio

from rpd.case.validation import size_problem
from rpd.errors import InputError
from rpd.formats.control_fields import band
from rpd.formats.draft import Draft
from rpd.formats.notes import Note

Record = dict[str, Any]


@dataclass(frozen=True)
class Parsed:
    """`network` follows powerio's published schema, and `findings` are its (code, message)."""

    network: Record
    findings: list[tuple[str, str]]


def parse(source: str | Path, where: str) -> Parsed:
    """Parse text (a str) or a path."""
    try:
        if isinstance(source, Path):
            module = powerio.parse(source)
        else:
            module = powerio.parse(io.StringIO(source), name=Path(where).name)
        if not isinstance(module.value, powerio.BalancedNetwork):
            raise InputError(
                f"{where}: it holds a {type(module.value).__name__}, not one balanced grid; "
                "export a single positive-sequence case"
            )
        for table in ("buses", "branches", "generators", "loads", "shunts"):
            if too_many := size_problem(table, getattr(module.value, f"n_{table}")):
                raise InputError(f"{where}: {too_many}")
        # The serialised form has circuit ids, owners and controls, which the attributes lack.
        document = json.loads(powerio.serialize(module).text or "", object_hook=_numbers)
    except InputError:
        raise
    except (powerio.PowerIOError, ValueError, OSError) as error:
        if re.search("UNKNOWN_FORMAT|infer|classif", str(error)):
            raise InputError(
                f"{where}: not a grid format that rpd knows; give an rpd case (.json), MATPOWER "
                "(.m), PSS/E (.raw), CGMES (.zip), XIIDM, UCTE (.uct) or pandapower (.json) file"
            ) from None
        cause = re.sub(r"^[A-Z_.]+: (.{0,20} read error: )?", "", str(error))
        raise InputError.listing(where, [f"{cause}; correct the file or export it again"]) from None
    findings = [(finding.code, finding.message) for finding in module.diagnostics]
    network = document["value"]["data"]
    # A transformer with a winding out of service comes wrapped.
    network["transformers_3w"] = [each.get("value", each) for each in network["transformers_3w"]]
    return Parsed(network, findings)


def name_of(record: Record, draft: Draft, prefix: str, *buses: int | str) -> str:
    """powerio leaves out an id that is the lowest free number."""
    circuit = str(record.get("extras", {}).get("id") or "").strip()
    return draft.numbered(prefix, *map(str, buses), circuit=circuit)


def label_of(record: Record, name: str) -> str:
    label = str(record.get("name") or "").strip()
    return "" if label == name else label


def band_of(bus: int, edges: tuple[float, float], name: str, draft: Draft) -> dict[str, Any]:
    """The fields of a tap or a shunt that regulates a bus, if the file has that bus."""
    if draft.has_name(str(bus)):
        return band(str(bus), *edges)
    draft.note(Note.UNKNOWN_CONTROLLED_BUS, name)
    return {}


_NOT_FINITE = ("Infinity", "-Infinity", "NaN")


def _numbers(record: Record) -> Record:
    for key, value in record.items():
        if type(value) is str and value in _NOT_FINITE and key not in ("name", "uid"):
            record[key] = float(value)
    return record
