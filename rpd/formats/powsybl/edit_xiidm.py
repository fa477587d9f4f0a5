"""New set points and a new solution, put into an XIIDM document."""

from collections import defaultdict

from rpd.formats.bus_branch import exact
from rpd.formats.notes import Note
from rpd.formats.powsybl.changes import Changes
from rpd.formats.powsybl.markup import Document, Element, moved_time, xml
from rpd.formats.powsybl.set_points import SetPoint
from rpd.formats.powsybl.taps import Tap
from rpd.formats.powsybl.xiidm import REMOTE_Q, owner

# A set point's attribute, then what older versions of the format call it.
_ATTRIBUTES = {
    "generators": {
        "p": "targetP",
        "q": "targetQ",
        "v": "targetV",
        "local_v": "equivalentLocalTargetV",
        "flow": "targetQ",
        "share": "qPercent",
        "off": "voltageRegulatorOn enabled",
    },
    "loads": {"p": "p0", "q": "q0"},
    "batteries": {"p": "targetP p0", "q": "targetQ q0", "v": "targetV"},
    "boundary_lines": {"p": "p0", "q": "q0"},
    "boundary_lines_generation": {
        "p": "generationTargetP",
        "q": "generationTargetQ",
        "v": "generationTargetV",
        "off": "generationVoltageRegulationOn",
    },
    "static_var_compensators": {
        "q": "reactivePowerSetpoint reactivePowerSetPoint",
        "v": "voltageSetpoint voltageSetPoint",
    },
    "vsc_converter_stations": {"q": "reactivePowerSetpoint", "v": "voltageSetpoint"},
    "shunt_compensators": {"sections": "sectionCount currentSectionCount", "v": "targetV"},
    "taps": {"step": "tapPosition", "v": "regulationValue targetV", "flow": "regulationValue"},
}
# From version 1.18, a target is the device's own, or that of a regulation which names a terminal.
_REGULATION = "voltageRegulation"
_SINCE_1_18 = {"q": "localTargetQ", "v": "localTargetV", "local_v": "localTargetV"}
_IN_REGULATION = {"q": "targetValue", "v": "targetValue", "flow": "targetValue"}
_IN_REGULATION["off"] = "regulating"
_SHARE = "coordinatedReactiveControl"
_SHARE_NAMESPACE = "http://www.powsybl.org/schema/iidm/ext/coordinated_reactive_control/1_0"
_SOLVED = {"step": "solvedTapPosition", "sections": "solvedSectionCount"}
_COUNT_OUTPUT = ("generators", "batteries", "boundary_lines_generation", "vsc_converter_stations")
# Other elements with an id only point to the equipment that has it.
_EQUIPMENT = """generator load battery danglingLine boundaryLine staticVarCompensator shunt line
    shuntCompensator vscConverterStation lccConverterStation twoWindingsTransformer
    threeWindingsTransformer"""


def edit_xiidm(document: Document, changes: Changes, time: str) -> None:
    wanted = defaultdict(list)
    is_new = b"/1_18" in document.body[:5000]
    for point in changes.set_points:
        row, names = point.of.row, _ATTRIBUTES[_table(point)].get(point.field)
        if is_new and "regulation_mode" in row and getattr(point.of, "kind", "") != "phase":
            has_own = row["regulation_value"] == row["regulation_value"]
            if point.field == "q":
                has_own &= _table(point) != "generators" and row["regulation_mode"][:1] == "R"
            if point.field == "off" or (has_own and point.field in _IN_REGULATION):
                part = getattr(point.of, "tag", "") + _REGULATION
                wanted[row["id"], part].append((point, _IN_REGULATION[point.field]))
                continue
            if point.field in _SINCE_1_18:
                wanted[row["id"], ""].append((point, _SINCE_1_18[point.field]))
                continue
        if names:
            wanted[row["id"], _part(point)].append((point, names))
        elif point.field != "local_v":
            changes.notes.add(Note.LOCK_DEVICES, point.name)
    buses, solution, equipment = changes.reading.buses, changes.solution, {*_EQUIPMENT.split()}
    extensions: dict[str, Element] = {}
    at_node = {
        (row.get(f"voltage_level{side}_id") or row["voltage_level_id"], row[f"node{side}"]): point
        for row, side, point in buses.terminals()
    }
    for element in document.elements():
        given = element.attributes
        if element.tag == "bus":
            nodes = (int(node) for node in given.get("nodes", "").split(",") if node)
            points = [given.get("id"), *(at_node.get((owner(element), node)) for node in nodes)]
            name = next((buses.of_point[it] for it in points if it in buses.of_point), None)
            if name in solution.voltages:
                _update(document, element, ("v", "angle"), solution.voltages[name])
            continue
        part = "" if element.tag in equipment else element.tag
        uid = owner(element.parent if part and element.parent else element)
        if element.parent and part == _REGULATION and "TapChanger" in element.parent.tag:
            part = element.parent.tag + part
        for point, names in wanted.pop((uid, part), ()):
            _set(document, element, point, names.split())
        for side in ("", "1", "2", "3") if not part else ():
            if (flow := solution.flows.get((uid, side))) is not None:
                _update(document, element, (f"p{side}", f"q{side}"), (flow.real, flow.imag))
        if element.parent and element.parent.tag == "extension":
            extensions[uid] = element.parent
        elif element.tag == "network" and time:
            document.set_attribute(element, "caseDate", moved_time(given["caseDate"], time))
    if lacking := [points[0][0] for (_, part), points in wanted.items() if part == _SHARE]:
        _add_shares(document, element, extensions, lacking)  # the root closes last


def _add_shares(
    document: Document, root: Element, extensions: dict[str, Element], shares: list[SetPoint]
) -> None:
    declared = (name for name, value in root.attributes.items() if value == _SHARE_NAMESPACE)
    declaration = next(declared, "xmlns:crc")
    document.set_attribute(root, declaration, _SHARE_NAMESPACE)
    tag = f"{declaration.removeprefix('xmlns:')}:{_SHARE}"
    for point in shares:
        uid, share = point.of.row["id"], {"qPercent": exact(point.value)}
        if uid in extensions:
            document.append(extensions[uid], tag, share)
        else:
            document.append(root, f"{document.prefix(root)}extension", {"id": uid}, xml(tag, share))


def _table(point: SetPoint) -> str:
    return "taps" if isinstance(point.of, Tap) else point.of.table


def _part(point: SetPoint) -> str:
    """The tag of the element below its equipment that holds a set point, if there is one."""
    if isinstance(point.of, Tap):
        return point.of.tag
    if point.field == "flow" or (point.field == "off" and not point.of.holds):
        return REMOTE_Q
    if point.field == "share":
        return _SHARE
    return "voltageRegulation" if (point.of.table, point.field) == ("batteries", "v") else ""


def _set(document: Document, element: Element, point: SetPoint, names: list[str]) -> None:
    table = _table(point)
    value = -point.value if table in _COUNT_OUTPUT and point.field in ("p", "q") else point.value
    name = next((name for name in names if name in element.attributes), names[0])
    document.set_attribute(element, name, "false" if point.field == "off" else exact(value))
    if point.field in _SOLVED:
        _update(document, element, (_SOLVED[point.field],), (value,))


def _update(
    document: Document, element: Element, names: tuple[str, ...], values: tuple[float, ...]
) -> None:
    """A solution replaces the stored one. None is added to a file that has none."""
    for name, value in zip(names, values, strict=True):
        if name in element.attributes:
            document.set_attribute(element, name, exact(value))
