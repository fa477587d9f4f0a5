"""New set points put into the SSH profile, and a new solution into the SV profile."""

from collections.abc import Iterator

from rpd.formats.bus_branch import exact
from rpd.formats.notes import Note
from rpd.formats.powsybl.cgmes import Cgmes
from rpd.formats.powsybl.changes import Changes
from rpd.formats.powsybl.cim import POWER_FIELDS, Model, id_of
from rpd.formats.powsybl.set_points import SetPoint
from rpd.formats.powsybl.taps import Tap

Place = tuple[str, str]  # an object's id and one of its fields

_FIELDS = POWER_FIELDS | {
    "v": ["EquivalentInjection.regulationTarget", "VsConverter.targetUpcc"],
    "sections": ["ShuntCompensator.sections"],
    "step": ["TapChanger.step"],
    "off": ["RegulatingCondEq.controlEnabled", "EquivalentInjection.regulationStatus"],
}
# The class that stores a solved position, and its field that names the device.
_SOLVED = {"step": ("SvTapStep", "TapChanger", "position")}
_SOLVED["sections"] = ("SvShuntCompensatorSections", "ShuntCompensator", "sections")


def edit_cgmes(source: Cgmes, changes: Changes, *, with_solution: bool) -> None:
    """Edit the documents of the set."""
    model, texts = source.model, dict[Place, str]()
    for point in changes.set_points:
        found = {at: value for at, value in _places(source, point) if model.get(*at)}
        texts |= {at: "false" if point.field == "off" else exact(it) for at, it in found.items()}
        if point.field == "share":
            unit = changes.notes.called(point.name)
            changes.notes.add(Note.LOCK_SHARES, f"{unit} ({point.value:.6g} %)")
        elif not found and point.field in ("v", "flow", "off"):
            changes.notes.add(Note.LOCK_CONTROLS, point.name)
        elif not found and point.field != "local_v":
            changes.notes.add(Note.NOT_WRITTEN, point.name)
    if with_solution:
        texts |= {at: exact(value) for at, value in _solution(source, changes).items()}
    for document in model.documents.values():
        for element in document.elements():
            if element.depth == 2 and element.parent and element.text:
                text = texts.get((id_of(element.parent), element.tag))
                if text and text != element.text.strip():
                    document.set_text(element, text)


def _places(source: Cgmes, point: SetPoint) -> Iterator[tuple[Place, float]]:
    """Every field that could hold a set point. The file has those that suit the object's class."""
    model, row, value = source.model, point.of.row, point.value
    uid = source.tap_changer(point.of) if isinstance(point.of, Tap) else row["id"]
    if not isinstance(point.of, Tap) and point.of.table.startswith("boundary_lines"):
        uid = source.network.by_id("boundary_lines")[uid].get("CGMES.EquivalentInjection", "")
    yield from (((uid, field), value) for field in _FIELDS.get(point.field, ()))
    control = model.control_of(uid)
    holds_voltage = model.get(control, "RegulatingControl.mode").endswith("voltage")
    if point.field == ("v" if holds_voltage else "flow"):
        yield (control, "RegulatingControl.targetValue"), value
    elif point.field == "q":
        yield (uid, "VsConverter.targetQpcc"), value
        if model.get(control, "RegulatingControl.Terminal") == source.terminal(uid, ""):
            yield from (
                [] if holds_voltage else [((control, "RegulatingControl.targetValue"), value)]
            )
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
