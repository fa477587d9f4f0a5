"""New set points and a new solution, put into an XIIDM document."""

from collections import defaultdict

from rpd.files.grids.bus_branch import exact
from rpd.files.grids.powsybl.changes import Changes, SetPoint
from rpd.files.grids.powsybl.markup import Document, Element
from rpd.files.grids.powsybl.taps import Tap
from rpd.files.grids.powsybl.xiidm import owner

# A set point's attribute, then what older versions of the format call it.
_ATTRIBUTES = {
    "generators": {
        "p": "targetP",
        "q": "targetQ",
        "v": "targetV",
        "local_v": "equivalentLocalTargetV",
    },
    "loads": {"p": "p0", "q": "q0"},
    "batteries": {"p": "targetP p0", "q": "targetQ q0", "v": "targetV"},
    "boundary_lines": {"p": "p0", "q": "q0"},
    "boundary_lines_generation": {
        "p": "generationTargetP",
        "q": "generationTargetQ",
        "v": "generationTargetV",
    },
    "static_var_compensators": {
        "q": "reactivePowerSetpoint reactivePowerSetPoint",
        "v": "voltageSetpoint voltageSetPoint",
    },
    "vsc_converter_stations": {"q": "reactivePowerSetpoint", "v": "voltageSetpoint"},
    "shunt_compensators": {"sections": "sectionCount currentSectionCount", "v": "targetV"},
    "taps": {"step": "tapPosition", "v": "regulationValue targetV"},
}
_SOLVED = {"step": "solvedTapPosition", "sections": "solvedSectionCount"}
_COUNT_OUTPUT = ("generators", "batteries", "boundary_lines_generation", "vsc_converter_stations")
# Other elements with an id only point to the equipment that has it.
_EQUIPMENT = """generator load battery danglingLine boundaryLine staticVarCompensator shunt line
    shuntCompensator vscConverterStation lccConverterStation twoWindingsTransformer
    threeWindingsTransformer"""


def edit_xiidm(document: Document, changes: Changes) -> None:
    wanted = defaultdict(list)
    for point in changes.set_points:
        wanted[point.of.row["id"], _part(point)].append(point)
    buses, equipment = changes.reading.buses, {*_EQUIPMENT.split()}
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
            if name in changes.voltages:
                _update(document, element, ("v", "angle"), changes.voltages[name])
            continue
        part = "" if element.tag in equipment else element.tag
        for point in wanted.get((owner(element), part), ()):
            _set(document, element, point)
        for side in ("", "1", "2", "3") if not part else ():
            if (flow := changes.flows.get((owner(element), side))) is not None:
                _update(document, element, (f"p{side}", f"q{side}"), (flow.real, flow.imag))


def _part(point: SetPoint) -> str:
    """The tag of the element below its equipment that holds a set point, if there is one."""
    if isinstance(point.of, Tap):
        return f"ratioTapChanger{point.of.side}"
    return "voltageRegulation" if (point.of.table, point.field) == ("batteries", "v") else ""


def _set(document: Document, element: Element, point: SetPoint) -> None:
    table = "taps" if isinstance(point.of, Tap) else point.of.table
    names = _ATTRIBUTES[table][point.field].split()
    value = -point.value if table in _COUNT_OUTPUT and point.field in ("p", "q") else point.value
    name = next((name for name in names if name in element.attributes), names[0])
    document.set_attribute(element, name, exact(value))
    if point.field in _SOLVED:
        _update(document, element, (_SOLVED[point.field],), (value,))


def _update(
    document: Document, element: Element, names: tuple[str, ...], values: tuple[float, ...]
) -> None:
    """A solution replaces the stored one. None is added to a file that has none."""
    for name, value in zip(names, values, strict=True):
        if name in element.attributes:
            document.set_attribute(element, name, exact(value))
