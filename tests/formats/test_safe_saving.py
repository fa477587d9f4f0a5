"""A grid file is written only if it holds the answer, and never over a file of the user's."""

import dataclasses
import shutil
from pkgutil import resolve_name

import pandas as pd
import pytest
from controlled import hub
from files_support import DATA, FJORD, losses

import rpd
from rpd.case.declaration import Role, declared
from rpd.case.elements import TABLES
from rpd.formats.edit import beyond_an_edit
from rpd.formats.grid_file import Written

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
WRITERS = [
    *[f"formats.{name}.edit.edit" for name in ("psse", "matpower", "pandapower")],
    *[f"formats.{name}.convert.convert" for name in ("psse", "matpower")],
    "formats.powsybl.write.write",
    "case.native.case_to_text",
]


def with_faulty_writers(monkeypatch, spoil_case=lambda it: it, spoil_content=lambda it: it):
    def faulty(door):
        def write(*arguments):
            made = door(*(spoil_case(it) if isinstance(it, rpd.Case) else it for it in arguments))
            if isinstance(made, str):
                return spoil_content(made)
            return Written(spoil_content(made[0]), made[1])

        return write

    pytest.importorskip("pandapower")
    for name in WRITERS:
        monkeypatch.setattr(f"rpd.{name}", faulty(resolve_name(f"rpd.{name}")))


def original(folder, name):
    if name.startswith("fjord"):
        return shutil.copy(DATA / name, folder)
    if name == "net.json":
        net = pytest.importorskip("pandapower.networks").case9()
        pytest.importorskip("pandapower").to_json(net, str(folder / name))
    else:
        network = pytest.importorskip("pypowsybl").network.create_ieee9()
        network.save(folder / name, "CGMES" if name.endswith(".zip") else "XIIDM")
    return folder / name


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *[("fjord.raw", f"new{suffix}") for suffix in (".raw", ".m", ".json")],
        *[("fjord.m", f"new{suffix}") for suffix in (".raw", ".m")],
        ("net.json", "new.json"),
        ("grid.xiidm", "new.xiidm"),
        ("grid.zip", "new.zip"),
        ("grid.zip", "ssh.xml"),
    ],
)
def test_a_file_that_misses_one_units_target_replaces_nothing(tmp_path, monkeypatch, old, new):
    old, new = original(tmp_path, old), tmp_path / new
    case = rpd.load_case(old)
    unit = next(unit for unit in case.units if unit.v_set_pu)
    answer = case.with_unit(unit.name, v_set_pu=unit.v_set_pu + 0.002)
    rpd.save_case(answer, new, original=old)
    earlier = new.read_bytes()
    with_faulty_writers(monkeypatch, lambda _: case)
    with pytest.raises(rpd.InputError, match=f"{new.name}: not written, .* would not hold"):
        rpd.save_case(answer, new, original=old)
    assert new.read_bytes() == earlier


@pytest.mark.parametrize("is_edit", [True, False])
@pytest.mark.parametrize(
    ("kind", "name", "field", "change"),
    [
        ("branch", "1-2-1", "ratio", 0.025),
        ("branch", "1-2-1", "target_pu", 0.01),
        ("shunt", "SS2-1", "b_mvar", 10),
        ("shunt", "SS2-1", "target_pu", 0.01),
        ("unit", "G4-1", "p_mw", 5),
    ],
)
def test_a_file_that_misses_a_device_is_refused(
    tmp_path, monkeypatch, is_edit, kind, name, field, change
):
    case = rpd.load_case(DATA / "fjord.raw")
    element = next(it for it in (*case.branches, *case.shunts, *case.units) if it.name == name)
    answer = getattr(case, f"with_{kind}")(name, **{field: getattr(element, field) + change})
    options = {"original": DATA / "fjord.raw"} if is_edit else {}
    rpd.save_case(answer, tmp_path / "sound.raw", **options)
    with_faulty_writers(monkeypatch, lambda _: case)
    with pytest.raises(rpd.InputError, match="would not hold the set points"):
        rpd.save_case(answer, tmp_path / "new.raw", **options)
    assert not (tmp_path / "new.raw").exists()


@pytest.mark.parametrize("name", ["new.raw", "new.m", "new.json"])
def test_a_file_that_cannot_be_read_again_is_refused(tmp_path, monkeypatch, name):
    with_faulty_writers(monkeypatch, spoil_content=lambda content: content[:400])
    with pytest.raises(rpd.InputError, match=f"cannot be read again. {name}: "):
        rpd.save_case(hub(), tmp_path / name)
    assert not (tmp_path / name).exists()


@pytest.mark.parametrize("options", [{}, {"original": "fjord.raw"}])
def test_the_file_that_a_case_came_from_is_never_replaced(tmp_path, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    case = rpd.load_case(original(tmp_path, "fjord.raw"))
    solved = rpd.predispatch(case, paper=True).apply(case)
    with pytest.raises(rpd.InputError, match="is an input"):
        rpd.save_case(solved, "fjord.raw", **options)
    assert (tmp_path / "fjord.raw").read_text(encoding="utf-8") == FJORD
    rpd.save_case(solved, "new.raw", **options)
    again = rpd.load_case("new.raw", units=pd.DataFrame({"name": ["G1-1"], "rating": 300}))
    monkeypatch.chdir(DATA)
    with pytest.raises(rpd.InputError, match="is an input"):  # though rpd wrote it
        rpd.save_case(again, tmp_path / "new.raw", **options)


def test_only_rpds_own_output_is_replaced(tmp_path):
    case, mine, new = rpd.load_case("nordic44"), tmp_path / "mine.raw", tmp_path / "new.raw"
    for each in (hub(), case):
        rpd.save_case(each, new)
        assert losses(rpd.load_case(new)) == pytest.approx(losses(each), abs=1e-4)
    for path in (mine, new):
        path.write_text(FJORD, encoding="utf-8")
        with pytest.raises(rpd.InputError, match="would be lost"):
            rpd.save_case(case, path)
        assert path.read_text(encoding="utf-8") == FJORD


FIELDS = [
    pytest.param(table, field, says, id=f"{table}.{field.name}")
    for table, kind in TABLES.items()
    for field, says in declared(kind).items()
    if field.name != "name" and says.role is not Role.SET_POINT
]


@pytest.mark.parametrize(("table", "field", "says"), FIELDS)
def test_an_edit_passes_over_no_other_field_in_silence(table, field, says):
    case = hub().replace(shunts=[rpd.Shunt("coil", "hub")])
    first, *rest = getattr(case, table)
    old = getattr(first, field.name)
    new = not old if isinstance(old, bool) else old + "x" if isinstance(old, str) else 0.77
    twin = case.replace()  # it need not be a valid case
    vars(twin)[table] = (dataclasses.replace(first, **{field.name: new}), *rest)
    if says.role is Role.PHYSICAL:
        with pytest.raises(rpd.InputError, match=f"{field.name} differs"):
            beyond_an_edit(case, twin, "file")
    else:
        assert first.name in beyond_an_edit(case, twin, "file")[0]


def test_conversions_know_every_field():
    """A new field must be written or noted as lost in `bus_branch`, and then be counted here."""
    counts = {name: len(dataclasses.fields(kind)) for name, kind in TABLES.items()}
    assert counts == {"buses": 14, "branches": 30, "shunts": 14, "loads": 10, "units": 36}
