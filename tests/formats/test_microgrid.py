"""ENTSO-E's MicroGrid: why it misses its stored flows, and what each half's answer delivers."""

import functools
from dataclasses import replace

import pytest
from files_support import named
from powsybl_controls import merged_losses
from powsybl_support import unzipped, zipped
from shared_data import shared_file

import rpd
from rpd.formats.grid_file import GridFile
from rpd.formats.powsybl.read import reading_of

# The stored flows at each machine's bus lose this times the square of the current.
BREAKER_OHMS = 0.005
EDITS = {
    "BE-TR2_2": (b"windingConnectionAngle>30<", b"windingConnectionAngle>5<"),
    # At the neutral step, where 0 % belongs, the table repeats the winding's 5.377381 ohms.
    "NL_TR2_3": (b"Point.x>5.531043<", b"Point.x>%f<" % (100 * 5.531043 / 5.377381 - 100)),
    # One section of five is on, and the stored P is that of all five.
    "BE_S2": (b"Point.g>2.18E-06<", b"Point.g>10.9E-06<"),
}
UNWATCHED = {"regulated_bus": None, "target_pu": None}
SVC = "3c69652c-ff14-4550-9a87-b6fdaccbb5f4"  # its control is off in the SSH profile
CAUSES = {"breakers", *EDITS, "SVC"}


@pytest.fixture(scope="module")
def reading_with(tmp_path_factory):
    @functools.cache
    def edited(*edits):
        files = unzipped(shared_file("MicroGrid.zip"))
        for old, new in edits:
            files = {name: data.replace(old, new) for name, data in files.items()}
        return reading_of(GridFile(zipped(tmp_path_factory.mktemp("micro") / "grid.zip", files)))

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
    branches = {it.name: replace(it, **UNWATCHED) for it in case.branches if it.x_pu}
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
    tables["shunts"] = [replace(it, **UNWATCHED) for it in tables["shunts"]]
    for k, unit in enumerate(tables["units"]):
        if unit.regulated_bus:
            control = source.model.control_of(unit.name)
            terminal = source.model.get(control, "RegulatingControl.Terminal")
            node = source.model.get(terminal, "Terminal.ConnectivityNode")
            tables["units"][k] = replace(unit, regulated_bus=node)
    slack = next(unit.bus for unit in tables["units"] if unit.p_mw > 500)
    buses[slack] = replace(buses[slack], reference=True)
    return case.replace(buses=[*buses.values()], branches=[*branches.values()], **tables)


def errors_with(reading, causes):
    """How far our flows are from the stored ones, in MVA by branch, once `causes` are put in."""
    case = reading.case
    if "SVC" in causes:
        case = case.with_load(SVC, q_mvar=reading.injections.origins[SVC].row["q"])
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
        ("breakers", 40.1),
        ("BE-TR2_2", 35.8),
        ("SVC", 5.1),
        ("NL_TR2_3", 2.8),
        ("BE_S2", 1.5),
    ],
)
def test_each_cause_is_needed(reading_with, cause, mva):
    others = CAUSES - {cause}
    assert max(errors_with(reading_with(others), others).values()) == pytest.approx(mva, abs=0.06)


def test_as_it_stands_it_warns(reading_with):
    assert "does not balance" in rpd.load_case(shared_file("MicroGrid.zip")).warnings[0]
    assert max(errors_with(reading_with(()), ()).values()) == pytest.approx(42.7, abs=0.06)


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


@pytest.mark.parametrize(("half", "other"), [("NL", "BE"), ("BE", "NL")])
def test_a_half_that_is_merged_with_the_other_gains_what_was_promised(tmp_path, half, other):
    source, neighbour = (shared_file(f"MicroGrid-{it}.zip") for it in (half, other))
    case, before = rpd.load_case(source), merged_losses(source, neighbour, "NL-G1")
    assert sum(bus.border for bus in case.buses) == 5
    assert {unit.label[:4] for unit in case.units} == {f"{half}-G"}
    for settings in ({}, {"start": "case", "devices": True}):
        result = rpd.predispatch(case, paper=True, **settings)
        rpd.save_case(result.apply(case), tmp_path / "new.zip", original=source)
        change = merged_losses(tmp_path / "new.zip", neighbour, "NL-G1") - before
        assert change < 0
        assert change == pytest.approx(result.losses_mw - result.own_losses_mw, abs=0.3)
