"""A PyPSA folder, with the meanings that PyPSA's own power flow gives to it."""

import dataclasses
import math
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from scipy.cluster.hierarchy import DisjointSet

from rpd.case import Bus, Case
from rpd.errors import InputError
from rpd.formats.draft import Draft, unless_zero
from rpd.formats.grid_file import GridFile
from rpd.formats.notes import Note
from rpd.formats.pypsa import injections, netcdf
from rpd.formats.pypsa.branches import add_branches
from rpd.formats.pypsa.coverage import note_unread, refuse_unmodelled
from rpd.formats.pypsa.folder import Component, Folder


def read(file: GridFile) -> Case:
    if not file.path.is_dir():
        with TemporaryDirectory() as path:
            netcdf.unpack(file.data, file.where, Path(path))
            return _read(Folder(Path(path), "utf-8", Draft(file.where), ""))
    if not (file.path / "buses.csv").is_file():
        raise InputError(
            f"{file.path}: a folder with neither CGMES nor PyPSA files; name the grid file in it"
        )
    return _read(Folder(file.path, file.encoding, Draft(file.where), ".csv"))


def _read(folder: Folder) -> Case:
    draft = folder.draft
    draft.base_mva, draft.frequency_hz = 1.0, 60.0  # PyPSA has no frequency or areas
    refuse_unmodelled(folder)
    _add_buses(folder)
    if not folder.buses and draft.problems:  # every other row would only add its unknown bus
        raise InputError.listing(draft.where, draft.problems)
    add_branches(folder)
    generators = folder.connected("generators", "bus")
    slacks = _slacks(draft, generators)
    references = {generators[position].text("bus") for position in slacks}
    draft.buses = [dataclasses.replace(b, reference=b.name in references) for b in draft.buses]
    injections.add_units(folder, generators, slacks)
    injections.add_loads_and_shunts(folder)
    injections.add_links(folder)
    injections.add_storage(folder)
    note_unread(folder)
    draft.problems = list(dict.fromkeys(draft.problems))
    return draft.finish()


def _add_buses(folder: Folder) -> None:
    rows = folder.rows("buses")
    folder.buses = {row.name: row for row in rows}
    uses = Counter(row.name for row in rows)
    branches = (*folder.rows("lines"), *folder.rows("transformers"))
    wired = {branch.text(end) for branch in branches for end in ("bus0", "bus1")}
    for name, row in folder.buses.items():
        if uses[name] > 1:
            row.refuse("the name is there twice; give each bus its own")
        # A carrier is free text. One such as "electricity" is AC if lines end at the bus.
        carrier = row.text("carrier", "AC").upper()
        row.active = carrier == "AC" or (carrier != "DC" and name in wired)
        if not row.active:
            folder.draft.note(Note.OTHER_CARRIER, name)
        folder.draft.buses.append(
            Bus(
                folder.draft.claim(name),
                base_kv=row.number("v_nom", 1.0),
                area="1",
                v_min_pu=unless_zero(row.number("v_mag_pu_min")),
                v_max_pu=unless_zero(row.number("v_mag_pu_max")),
                vm_pu=row.number("v_mag_pu", row.number("v_mag_pu_set", 1.0)) or 1.0,
                va_deg=math.degrees(row.number("v_ang")),
                in_service=row.active,
            )
        )


def _slacks(draft: Draft, generators: list[Component]) -> set[int]:
    """In each island the first generator marked Slack, or else the first generator."""
    islands = DisjointSet(bus.name for bus in draft.buses)
    for branch in draft.branches:
        if branch.in_service:
            islands.merge(branch.from_bus, branch.to_bus)
    running = [position for position, row in enumerate(generators) if row.active]
    running.sort(key=lambda position: generators[position].text("control").lower() != "slack")
    first = {islands[generators[position].text("bus")]: position for position in running[::-1]}
    return set(first.values())
