"""A field is declared once, and everything that must know of it follows from that."""

import dataclasses
import json
from pathlib import Path

import pytest
from controlled import hub
from day_support import schedule

import rpd
from rpd.case import native
from rpd.case.declaration import Role, declared
from rpd.case.elements import TABLES, drawn_mva
from rpd.day.fingerprint import fingerprint
from rpd.formats import bus_branch
from rpd.formats.differences import beyond_an_edit, missed_by_an_edit
from rpd.grid.network import load_power
from rpd.results.disk import period_file
from rpd.schedule.downloads.schedule import read_schedule

RELEASED = json.loads((Path(__file__).parents[1] / "data/released-fields.json").read_text())
FIELDS = [
    pytest.param(table, field, says, id=f"{table}.{field.name}")
    for table, kind in TABLES.items()
    for field, says in declared(kind).items()
    if field.name != "name"
]


def with_another_value(table, field):
    """A case, and its twin with that field changed. The twin need not be a valid one."""
    case = hub().replace(shunts=[rpd.Shunt("coil", "hub")], units=hub().units[::-1])
    first, *rest = getattr(case, table)
    old = getattr(first, field.name)
    new = not old if isinstance(old, bool) else old + "x" if isinstance(old, str) else 0.77
    if isinstance(old, tuple):
        new = (new,)
    if field.name.endswith("bus"):
        new = "far" if old != "far" else "near"
    twin = case.replace()
    vars(twin)[table] = (dataclasses.replace(first, **{field.name: new}), *rest)
    return case, twin


def test_a_field_that_is_not_declared_is_refused():
    @dataclasses.dataclass(frozen=True)
    class Painted(rpd.Load):
        colour: str = ""

    with pytest.raises(TypeError, match=r"Painted\.colour must be declared"):
        Painted("mill", "east")


@pytest.mark.parametrize(("table", "field", "says"), FIELDS)
def test_a_field_says_which_version_brought_it(table, field, says):
    """Else a reader that starts to fill it would keep unfinished days from resuming."""
    holding = [int(version) for version, tables in RELEASED.items() if field.name in tables[table]]
    assert says.since == min(holding, default=max(map(int, RELEASED)) + 1)
    assert says.since <= native.VERSION == period_file.VERSION


@pytest.mark.parametrize(("table", "field", "says"), FIELDS)
def test_every_field_enters_a_days_fingerprint(table, field, says):
    read = read_schedule(schedule())
    old, new = (
        fingerprint(it, read, [], rpd.Settings()) for it in with_another_value(table, field)
    )
    part = "case" if says.since == 1 else f"case {says.since}"
    assert [name for name in old if old[name] != new[name]] == [part]


@pytest.mark.parametrize(("table", "field", "says"), FIELDS)
def test_an_edit_passes_over_no_field_in_silence(table, field, says):
    case, twin = with_another_value(table, field)
    if says.role is Role.PHYSICAL:
        with pytest.raises(rpd.InputError, match=f"{field.name} differs"):
            beyond_an_edit(case, twin, "file")
    else:
        note, *_ = beyond_an_edit(case, twin, "file") + missed_by_an_edit(case, twin)
        assert getattr(case, table)[0].name in note


@pytest.mark.parametrize("name", ["case.raw", "case.m"])
def test_a_conversion_names_a_field_that_its_writer_does_not_know(name, tmp_path, monkeypatch):
    case = hub()
    case = case.replace(loads=[dataclasses.replace(case.loads[0], label="Old town")])
    note = f"The label of loads is lost: {case.loads[0].name}."
    assert note not in rpd.save_case(case, tmp_path / name)
    monkeypatch.setitem(bus_branch._LATER_FIELDS, "loads", set())
    assert note in rpd.save_case(case, tmp_path / name)


@pytest.mark.parametrize(
    "name", [it.name for it in dataclasses.fields(rpd.Load) if isinstance(it.default, float)]
)
def test_the_grid_and_the_files_agree_on_what_a_load_draws(name):
    load = rpd.Load("mill", "east", p_mw=30.0, q_mvar=10.0, p_law=[(1, 1)], q_law=[(1, 2)])
    load = dataclasses.replace(load, **{name: 0.77})
    assert load_power([load])[0] == pytest.approx(drawn_mva(load))
