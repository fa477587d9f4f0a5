"""New set points and a new solution, put into an XIIDM document."""

from lxml import etree

from rpd.formats.bus_branch import exact
from rpd.formats.powsybl.changes import Changes
from rpd.formats.powsybl.markup import Element, append, find_all, moved_time
from rpd.formats.powsybl.taps import Tap
from rpd.formats.powsybl.targets import SetPoint
from rpd.formats.powsybl.xiidm import REGULATION, REMOTE_Q, Tree, Xiidm

# A set point's attribute up to version 1.17, then what older versions call it.
_ATTRIBUTES = {
    "generators": {
        "p": "targetP",
        "q": "targetQ",
        "v": "targetV",
        "local_v": "equivalentLocalTargetV",
        "flow": "targetQ",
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
# From 1.18, a regulation that names a terminal has its own target. Any other uses one of these.
_LOCAL_TARGETS = {"q": "localTargetQ", "v": "localTargetV", "local_v": "localTargetV"}
_SHARE = "coordinatedReactiveControl"
_SHARE_NAMESPACE = "http://www.powsybl.org/schema/iidm/ext/coordinated_reactive_control/1_0"
_SOLVED = {"step": "solvedTapPosition", "sections": "solvedSectionCount"}
_COUNT_OUTPUT = ("generators", "batteries", "boundary_lines_generation", "vsc_converter_stations")


def edit_xiidm(source: Xiidm, changes: Changes, time: str) -> bytes:
    tree = Tree(source.document.root)
    for point in changes.set_points:
        if point.field == "share" and _table(point) == "generators":
            _share(tree, point.of.row["id"]).set("qPercent", exact(point.value))
        elif point.field == "awake":
            tree.extensions[point.of.row["id"], "standbyAutomaton"].set("standby", "false")
        elif point.field == "pilot":
            zone = changes.reading.regulation.zones[point.name][0]
            element = [*find_all(tree.root, "controlZone")][source.zones.index(zone)]
            element.find("{*}pilotPoint").set("targetV", exact(point.value))
        elif place := _place(tree, point):
            _set(*place, point)
    _store_solution(tree, changes)
    if time:
        tree.root.set("caseDate", moved_time(tree.root.get("caseDate"), time))
    return source.document.edited()


def _place(tree: Tree, point: SetPoint) -> tuple[Element, str] | None:
    """The element and the attribute from which PowSyBl takes a set point."""
    row, field = point.of.row, point.field
    device = tree.device(row["id"], point.of if isinstance(point.of, Tap) else None)
    if (regulation := device.find(f"{{*}}{REGULATION}")) is not None:
        if field == "off":
            return regulation, "regulating"
        is_its_target = field in ("v", "flow") or (field == "q" and row["regulates_own_q"])
        if is_its_target and "targetValue" in regulation.attrib:
            return regulation, "targetValue"
    if tree.version >= (1, 18) and "local_target_v" in row and field in _LOCAL_TARGETS:
        return device, _LOCAL_TARGETS[field]
    names = _ATTRIBUTES[_table(point)].get(field, "").split()
    if not isinstance(point.of, Tap):
        if field == "flow" or (field == "off" and not point.of.holds):
            device = tree.extensions[row["id"], REMOTE_Q]
        elif (point.of.table, field) == ("batteries", "v"):
            device = tree.extensions[row["id"], REGULATION]
    return (device, next((it for it in names if it in device.attrib), names[0])) if names else None


def _set(element: Element, attribute: str, point: SetPoint) -> None:
    is_output = _table(point) in _COUNT_OUTPUT and point.field in ("p", "q")
    value = -point.value if is_output and attribute != "targetValue" else point.value
    element.set(attribute, "false" if point.field == "off" else exact(value))
    if point.field in _SOLVED:
        _update(element, {_SOLVED[point.field]: value})


def _share(tree: Tree, uid: str) -> Element:
    """A unit's extension for its share, which is added if it has none."""
    if (uid, _SHARE) in tree.extensions:
        return tree.extensions[uid, _SHARE]
    root = tree.root
    others = (it.getparent() for (owner, _), it in tree.extensions.items() if owner == uid)
    if (holder := next(others, None)) is None:
        holder = append(root, f"{{{tree.namespace}}}extension", {"id": uid})
    share = append(holder, f"{{{_SHARE_NAMESPACE}}}{_SHARE}", {})
    if _SHARE_NAMESPACE not in root.nsmap.values():
        etree.cleanup_namespaces(root, {"crc": _SHARE_NAMESPACE}, [*filter(None, root.nsmap)])
    return share


def _store_solution(tree: Tree, changes: Changes) -> None:
    buses, solution = changes.reading.buses, changes.solution
    at_node = {
        (row.get(f"voltage_level{side}_id") or row["voltage_level_id"], row[f"node{side}"]): point
        for row, side, point in buses.terminals()
    }
    for level in find_all(tree.root, "voltageLevel"):
        for bus in find_all(level, "bus"):
            nodes = (int(node) for node in bus.get("nodes", "").split(",") if node)
            points = [bus.get("id"), *(at_node.get((level.get("id"), node)) for node in nodes)]
            name = next((buses.of_point[it] for it in points if it in buses.of_point), "")
            if voltage := solution.voltages.get(name):
                _update(bus, {"v": voltage[0], "angle": voltage[1]})
    for (uid, side), flow in solution.flows.items():
        if uid in tree.equipment:
            _update(tree.equipment[uid], {f"p{side}": flow.real, f"q{side}": flow.imag})


def _table(point: SetPoint) -> str:
    return "taps" if isinstance(point.of, Tap) else point.of.table


def _update(element: Element, values: dict[str, float]) -> None:
    """A solution replaces the stored one. None is added to a file that has none."""
    for name, value in values.items():
        if name in element.attrib:
            element.set(name, exact(value))
