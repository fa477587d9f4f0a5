"""A CGMES, XIIDM or UCTE file as a case."""

from dataclasses import dataclass, replace

from rpd.case import Case
from rpd.case.elements import TABLES
from rpd.formats.draft import Draft
from rpd.formats.grid_file import GridFile
from rpd.formats.notes import Note
from rpd.formats.powsybl.balance import complete_solution
from rpd.formats.powsybl.branches import Branches
from rpd.formats.powsybl.buses import Buses
from rpd.formats.powsybl.cgmes import Cgmes
from rpd.formats.powsybl.dialect import Dialect
from rpd.formats.powsybl.electronics import (
    add_compensators_and_batteries,
    add_hvdc,
    needs_solution,
)
from rpd.formats.powsybl.injections import Injections
from rpd.formats.powsybl.isolation import isolated
from rpd.formats.powsybl.regulation import Regulation
from rpd.formats.powsybl.source import format_of
from rpd.formats.powsybl.ucte import Ucte
from rpd.formats.powsybl.xiidm import Xiidm

_DIALECTS: dict[str | None, type[Cgmes | Ucte | Xiidm]] = {"CGMES": Cgmes, "UCTE": Ucte}


@dataclass(frozen=True)
class Reading:
    """A case, and where in the file each of its elements came from."""

    case: Case
    buses: Buses
    branches: Branches
    injections: Injections
    regulation: Regulation


@isolated
def read(file: GridFile) -> Case:
    return reading_of(file).case


def reading_of(file: GridFile) -> Reading:
    dialect = _DIALECTS.get(format_of(file.path), Xiidm)(file.path, file.encoding)
    network, draft = dialect.network, Draft(file.where)
    network.expose_switches(dialect.out_of_service)
    stores_solution = network.is_solved
    if not stores_solution and needs_solution(network):
        network.solve()
        if network.is_solved:
            draft.note(Note.NO_SOLUTION)
    buses = Buses(dialect, draft)
    branches = Branches(buses)
    buses.add_switches()
    injections = Injections(buses, branches.borders, stores_solution)
    add_hvdc(injections)
    add_compensators_and_batteries(injections)
    regulation = Regulation(injections, branches)
    dialect.account(injections)  # uses, notes or refuses all that PowSyBl's tables do not show
    for ground in network.rows("grounds"):
        if buses.end(ground).connected:
            draft.note(Note.EARTH, dialect.name(ground["id"]))
    _mark_references(buses)
    if network.is_solved:
        complete_solution(buses)
    draft.buses += buses.by_name.values()
    _add_labels(dialect, draft)
    case = draft.finish()
    if file.settles:
        case = regulation.with_flow_taps_at_rest(case)
    return Reading(case, buses, branches, injections, regulation)


def _add_labels(dialect: Dialect, draft: Draft) -> None:
    for table in TABLES:
        elements = getattr(draft, table)
        for k, element in enumerate(elements):
            if label := dialect.label(element.name):
                elements[k] = replace(element, label=label)


def _mark_references(buses: Buses) -> None:
    """In each synchronous area, the first bus with a unit that the file names as a reference."""
    network, dialect = buses.dialect.network, buses.dialect
    machines = network.by_id("generators")
    ranked = sorted(network.extension("referencePriorities"), key=lambda row: row["priority"])
    points = [
        machines[row["id"]]["bus_breaker_bus_id"]
        for row in ranked
        if row["priority"] > 0 and row["id"] in machines
    ]
    slacks = {row["bus_id"] for row in network.extension("slackTerminal")}
    named = {buses.of_node.get(node) for node in dialect.angle_references()}
    points += [
        row["bus_breaker_bus_id"]
        for row in machines.values()
        if row["bus_id"] in slacks or buses.end(row).bus in named
    ]
    running = {unit.bus for unit in buses.draft.units if unit.in_service}
    rows, chosen = network.by_id("bus_breaker_view_buses"), dict[int, str]()
    for point in points:
        if buses.of_point[point] in running and rows[point]["bus_id"]:
            chosen.setdefault(rows[point]["synchronous_component"], buses.of_point[point])
    for name in chosen.values():
        buses.update(name, reference=True)
