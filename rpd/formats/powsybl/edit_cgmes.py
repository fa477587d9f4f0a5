"""New set points put into the SSH profile, a new solution into SV, and new headers for both."""

import hashlib
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from rpd.errors import InputError
from rpd.formats.bus_branch import exact
from rpd.formats.notes import Note
from rpd.formats.powsybl.cgmes import Cgmes
from rpd.formats.powsybl.changes import Changes
from rpd.formats.powsybl.cim import POWER_FIELDS, RDF, TARGET, Model, Place, fill, profiles_of
from rpd.formats.powsybl.markup import Document, Element, append, in_utf8, moved_time
from rpd.formats.powsybl.source import repacked
from rpd.formats.powsybl.taps import Tap
from rpd.formats.powsybl.targets import SetPoint

_SSH, _SV = "SteadyStateHypothesis", "StateVariables"
# The profiles that describe one moment.
_OF_A_MOMENT = (_SSH, _SV, "/Topology/", "/Topology-")
_FIELDS = POWER_FIELDS | {
    "v": ["EquivalentInjection.regulationTarget", "VsConverter.targetUpcc"],
    "sections": ["ShuntCompensator.sections"],
    "step": ["TapChanger.step"],
    "off": ["RegulatingCondEq.controlEnabled", "EquivalentInjection.regulationStatus"],
}
# The class that stores a solved position, and its field that names the device.
_SOLVED = {"step": ("SvTapStep", "TapChanger", "position")}
_SOLVED["sections"] = ("SvShuntCompensatorSections", "ShuntCompensator", "sections")


def edit_cgmes(source: Cgmes, changes: Changes, time: str, original: Path, target: Path) -> bytes:
    """The whole set for a .zip, and else its SSH profile."""
    model, is_whole = source.model, target.suffix.lower() == ".zip"
    if not is_whole and (count := len(model.hypotheses)) > 1:
        raise InputError(f"{target}: {original} has {count} SSH profiles; name a .zip")
    texts = _set_points(source, changes)
    if is_whole:
        texts |= {at: exact(value) for at, value in _solution(source, changes).items()}
    for document in model.documents.values():
        fill(document.root, texts)
    documents = model.documents | model.idle_documents
    _renew_headers(documents.values(), time)
    if not is_whole:
        return documents[model.hypotheses[0]].edited()
    return repacked(original, {name: it.edited() for name, it in documents.items() if it.is_edited})


def _set_points(source: Cgmes, changes: Changes) -> dict[Place, str]:
    texts = dict[Place, str]()
    for point in changes.set_points:
        found = {at: value for at, value in _places(source, point) if source.model.get(*at)}
        texts |= {at: "false" if point.field == "off" else exact(it) for at, it in found.items()}
    return texts


def _places(source: Cgmes, point: SetPoint) -> Iterator[tuple[Place, float]]:
    """Every field that could hold a set point. The file has those that suit the object's class."""
    model, row, value = source.model, point.of.row, point.value
    uid = source.tap_changer(point.of) if isinstance(point.of, Tap) else row["id"]
    if not isinstance(point.of, Tap) and point.of.table.startswith("boundary_lines"):
        uid = source.network.by_id("boundary_lines")[uid].get("CGMES.EquivalentInjection", "")
    yield from (((uid, field), value) for field in _FIELDS.get(point.field, ()))
    control = model.control_of(uid)
    holds_voltage = model.mode_of(control) == "voltage"
    target = (control, TARGET), value / model.units.get(control, 1.0)
    if point.field == ("v" if holds_voltage else "flow"):
        yield target
    elif point.field == "q":
        yield (uid, "VsConverter.targetQpcc"), value
        watched = model.get(control, "RegulatingControl.Terminal")
        if not holds_voltage and watched == source.terminal(uid, ""):
            yield target
    elif point.field in _SOLVED:
        kind, device, position = _SOLVED[point.field]
        for key, fields in model.all(kind).items():
            if fields.get(f"{kind}.{device}") == uid:
                yield (key, f"{kind}.{position}"), value


def _solution(source: Cgmes, changes: Changes) -> dict[Place, float]:
    solution = changes.solution
    if not solution.voltages:
        return {}
    model, values = source.model, dict[Place, float]()
    for uid, node in _pointers(model, "SvVoltage", "TopologicalNode"):
        if voltage := solution.voltages.get(changes.reading.buses.of_node.get(node, "")):
            values[uid, "SvVoltage.v"], values[uid, "SvVoltage.angle"] = voltage
    flows = {source.terminal(*end): flow for end, flow in solution.flows.items()}
    for line in source.network.rows("boundary_lines"):
        if (flow := solution.flows.get((line["id"], "border"))) is not None:
            flows[line.get("CGMES.Terminal_Boundary")] = flow
            flows[line.get("CGMES.EquivalentInjectionTerminal")] = -flow
    for uid, terminal in _pointers(model, "SvPowerFlow", "Terminal"):
        if (flow := flows.get(terminal)) is not None:
            values[uid, "SvPowerFlow.p"], values[uid, "SvPowerFlow.q"] = flow.real, flow.imag
        elif model.number(uid, "SvPowerFlow.p"):
            equipment = source.name(model.get(terminal, "Terminal.ConductingEquipment"))
            changes.notes.add(Note.OLD_FLOWS, equipment)
    for uid in model.all("SvInjection"):
        values[uid, "SvInjection.pInjection"] = values[uid, "SvInjection.qInjection"] = 0.0
    return values


def _pointers(model: Model, kind: str, field: str) -> Iterator[tuple[str, str]]:
    return ((uid, fields.get(f"{kind}.{field}", "")) for uid, fields in model.all(kind).items())


class _Header:
    def __init__(self, document: Document, element: Element) -> None:
        self.document, self._element, self.id = document, element, element.get(f"{RDF}about")
        self.needs = {it.get(f"{RDF}resource") for it in self._fields("DependentOn")}

    def has(self, *profiles: str) -> bool:
        return any(profile in profiles_of(self._element) for profile in profiles)

    def digest(self) -> str:
        return hashlib.sha256(in_utf8(self.document.root)).hexdigest()

    def set_time(self, time: str) -> None:
        for field in self._fields("scenarioTime"):
            if old := (field.text or "").strip():
                field.text = moved_time(old, time, in_utc=True)

    def renew(self, ids: Mapping[str, str], also_needs: Iterable[str]) -> None:
        """`ids` has the new id for each old one."""
        header, link = self._element, f"{RDF}resource"
        header.set(f"{RDF}about", ids[self.id])
        for field in self._fields("version"):
            if (old := (field.text or "").strip()).isdecimal():
                field.text = str(int(old) + 1).zfill(len(old))
        for field in self._fields("DependentOn"):
            if field.get(link) in ids:
                field.set(link, ids[field.get(link)])
        superseded, prefix = self._fields("Supersedes"), header.tag.replace("FullModel", "Model.")
        for uid in also_needs:
            append(header, f"{prefix}DependentOn", {link: ids[uid]})
        append(header, f"{prefix}Supersedes", {link: self.id})
        for field in superseded:
            header.remove(field)

    def _fields(self, name: str) -> list[Element]:
        return list(self._element.iterfind(f"{{*}}Model.{name}"))


def _renew_headers(documents: Iterable[Document], time: str) -> None:
    """A profile that was edited is a new model, and so is each that depends on a new one."""
    named = f"{{*}}FullModel[@{RDF}about]"
    headers = [_Header(it, element) for it in documents for element in it.root.iterfind(named)]
    for header in headers:
        if time and header.has(*_OF_A_MOMENT):
            header.set_time(time)
    new = [header for header in headers if header.document.is_edited]
    for header in new:  # the list grows
        new += [it for it in headers if header.id in it.needs and it not in new]
    # An id follows from the content, so that the same edit gives the same file.
    hypotheses = [header for header in new if header.has(_SSH)]
    state = "".join(sorted(it.digest() for it in hypotheses))
    ids = {it.id: uuid.uuid5(uuid.NAMESPACE_OID, state + it.digest()).urn for it in new}
    for header in new:
        # A solution depends on its set points, by itself or through its topology.
        known = header.needs.union(*(it.needs for it in headers if it.id in header.needs))
        lacking = [it.id for it in hypotheses if it.id not in known and it is not header]
        header.renew(ids, lacking if header.has(_SV) else ())
