"""Why ENTSO-E's MicroGrid misses its stored flows: six causes account for it."""

import functools
from dataclasses import replace

import pytest
from files_support import named
from powsybl_support import unzipped, zipped
from shared_data import shared_file

import rpd
from rpd.files.grids.powsybl.read import read

# The stored flows at each machine's bus lose this times the square of the current.
BREAKER_OHMS = 0.005
EDITS = {
    "BE-TR2_2": (b"windingConnectionAngle>30<", b"windingConnectionAngle>5<"),
    # At the neutral step, where 0 % belongs, the table repeats the winding's 5.377381 ohms.
    "NL_TR2_3": (b"Point.x>5.531043<", b"Point.x>%f<" % (100 * 5.531043 / 5.377381 - 100)),
    # One section of five is on, and the stored P is that of all five.
    "BE_S2": (b"Point.g>2.18E-06<", b"Point.g>10.9E-06<"),
}
STORED_POWER = {
    "SVC": "3c69652c-ff14-4550-9a87-b6fdaccbb5f4",  # its control is off in the SSH profile
    "NL-Load_3": "b1e03a8f-6a11-4454-af58-4a4a680e857f",  # it depends on voltage
}
CAUSES = {"breakers", *EDITS, *STORED_POWER}


@pytest.fixture(scope="module")
def reading_with(tmp_path_factory):
    @functools.cache
    def edited(*edits):
        files = unzipped(shared_file("MicroGrid.zip"))
        for old, new in edits:
            files = {name: data.replace(old, new) for name, data in files.items()}
        return read(zipped(tmp_path_factory.mktemp("micro") / "grid.zip", files), None)

    return lambda causes: edited(*(edit for cause, edit in EDITS.items() if cause in causes))


def with_breakers(reading, case):
    """The case with a bus for each connectivity node, and a resistance for each closed breaker."""
    source, old = reading.buses.dialect, named(case.buses)
    buses = {bus.name: bus for bus in case.buses if bus.name in reading.buses.unsolved}
    placed = {}
    for row, side, point in reading.buses.terminals():
        if terminal := source.terminal(row["id"], side):
            node = source.model.get(terminal, "Terminal.ConnectivityNode")
            buses[node] = replace(old[reading.buses.of_point[point]], name=node, reference=False)
            placed[row["id"], side] = node
    branches = {it.name: it for it in case.branches if it.x_pu}
    for terminal, (name, at) in reading.branches.terminals.items():
        end = ("from_bus", "to_bus")[at]
        if terminal in placed:
            branches[name] = replace(branches[name], **{end: placed[terminal]})
    for row in source.network.rows("switches"):
        if not row["open"]:
            ends = [placed[row["id"], side] for side in "12"]
            r_pu = BREAKER_OHMS * case.base_mva / buses[ends[0]].base_kv ** 2
            branches[row["id"]] = rpd.Branch(row["id"], *ends, r_pu=r_pu)
    tables = {
        table: [
            replace(it, bus=placed[reading.injections.origins[it.name].row["id"], ""])
            for it in getattr(case, table)
            if it.in_service
        ]
        for table in ("loads", "shunts", "units")
    }
    slack = next(unit.bus for unit in tables["units"] if unit.p_mw > 500)
    buses[slack] = replace(buses[slack], reference=True)
    return case.replace(buses=[*buses.values()], branches=[*branches.values()], **tables)


def errors_with(reading, causes):
    """How far our flows are from the stored ones, in MVA by branch, once `causes` are put in."""
    case = reading.case
    for name in (name for cause, name in STORED_POWER.items() if cause in causes):
        row = reading.injections.origins[name].row
        case = case.with_load(name, p_mw=row["p"], q_mvar=row["q"])
    ours = rpd.power_flow(with_breakers(reading, case) if "breakers" in causes else case).branches
    errors = {}
    for row, side, _ in reading.buses.terminals():
        if terminal := reading.branches.terminals.get((row["id"], side)):
            name, end = terminal[0], ("from", "to")[terminal[1]]
            flow = complex(ours[f"p_{end}_mw"][name], ours[f"q_{end}_mvar"][name])
            error = abs(flow - complex(row[f"p{side}"], row[f"q{side}"]))
            errors[row["name"]] = max(error, errors.get(row["name"], 0))
    return errors


def test_with_every_cause_put_in_the_stored_flows_return(reading_with):
    errors = errors_with(reading_with(CAUSES), CAUSES)
    assert len(errors) == 20
    assert max(errors.values()) < 0.2  # of flows up to 590 MVA


@pytest.mark.parametrize(
    ("cause", "mva"),
    [
        ("breakers", 35.1),
        ("BE-TR2_2", 35.0),
        ("SVC", 4.5),
        ("NL_TR2_3", 2.6),
        ("BE_S2", 1.5),
        ("NL-Load_3", 1.2),
    ],
)
def test_each_cause_is_needed(reading_with, cause, mva):
    others = CAUSES - {cause}
    assert max(errors_with(reading_with(others), others).values()) == pytest.approx(mva, abs=0.06)


def test_as_it_stands_it_warns(reading_with):
    assert "does not balance" in rpd.load_case(shared_file("MicroGrid.zip")).warnings[0]
    assert max(errors_with(reading_with(()), ()).values()) == pytest.approx(37.4, abs=0.06)


def test_the_tap_on_end_2_gives_its_stored_flows_at_its_stored_voltages(reading_with):
    case = reading_with(()).case
    branch = named(case.branches)["e482b89a-fa84-4ea9-8e70-a83d44790957"]  # BE-TR2_3
    near, far = (named(case.buses)[name] for name in (branch.from_bus, branch.to_bus))
    alone = rpd.Case(
        buses=[replace(near, reference=True), far],
        branches=[branch],
        units=[
            rpd.Unit("grid", near.name, v_set_pu=near.vm_pu),
            rpd.Unit("BE-G1", far.name, p_mw=90, v_set_pu=far.vm_pu),
        ],
    )
    units = rpd.power_flow(alone).units
    stored = [-89.68368 + 59.63991j, 90 - 53.49768j]
    assert [*(units.p_mw + 1j * units.q_mvar)] == pytest.approx(stored, abs=1e-3)
