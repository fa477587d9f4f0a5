"""A case saved with its original changes set points there, and no other byte."""

import re

import numpy as np
import pytest
from files_support import (
    DATA,
    FJORD,
    edited,
    losses,
    matpower_file,
    pandapower_losses,
    plain_ppc,
    powsybl_losses,
    pypower_losses,
)
from raw_revisions import raw_text

import rpd
from rpd.cli import main

NUMBER = re.compile(r"-?[\d.]+(?:e-?\d+)?")


def changed_cells(old, new):
    """The line and position of each number that differs. All else must be the same."""
    assert NUMBER.sub("#", old) == NUMBER.sub("#", new)
    lines = enumerate(zip(old.splitlines(), new.splitlines(), strict=True), 1)
    pairs = ((n, zip(NUMBER.findall(a), NUMBER.findall(b), strict=True)) for n, (a, b) in lines)
    return {(n, k) for n, cells in pairs for k, (a, b) in enumerate(cells) if a != b}


def moved(case):
    """New set points, loads and devices, with no solve."""
    first, last = case.units[0], [unit for unit in case.units if unit.v_set_pu][-1]
    at_last = [unit.name for unit in case.units if unit.bus == last.bus and unit.v_set_pu]
    case = case.with_unit(first.name, v_set_pu=1.03).with_unit(at_last, v_set_pu=1.025, p_mw=33.0)
    case = case.with_load(case.loads[0].name, p_mw=41.5, q_mvar=7.25)
    for branch in case.branches:
        if branch.ratio != 1:
            case = case.with_branch(branch.name, ratio=branch.ratio + 0.0125)
    return case.with_shunt([shunt.name for shunt in case.shunts], b_mvar=0.0)


@pytest.mark.parametrize(
    ("encoding", "line_end"),
    [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp850", "\r"), ("cp1257", "\n")],
)
@pytest.mark.parametrize("name", ["fjord.raw", "fjord.m"])
def test_every_other_byte_stays(tmp_path, name, encoding, line_end):
    text = (DATA / name).read_text(encoding="utf-8").replace("\n", line_end)
    text = text.replace("NORR", "ŽEMĖ").replace("made", "Šiaulių") if encoding == "cp1257" else text
    old, new = tmp_path / name, tmp_path / f"new_{name}"
    old.write_bytes(text.encode(encoding))
    case = rpd.load_case(old, encoding=encoding)
    assert rpd.save_case(case, new, original=old) == ()
    assert new.read_bytes() == old.read_bytes()
    case = case.with_unit(case.units[0].name, v_set_pu=1.035, q_mvar=-2.5)
    assert rpd.save_case(case, new, original=old) == ()
    before = {"fjord.raw": "40.0,0.0,100.0,-100.0,1.02", "fjord.m": "50\t0\tInf\t-Inf\t1.02"}[name]
    after = re.sub(r"\b0(\.0)?\b(?=[,\t](100|Inf))", "-2.5", before).replace("1.02", "1.035")
    assert new.read_bytes() == text.replace(before, after).encode(encoding)


@pytest.mark.parametrize("revision", [30, 31, 33, 35, "every winding code"])
def test_an_edited_raw_file_gives_our_losses(tmp_path, revision):
    old, new = tmp_path / "old.raw", tmp_path / "new.raw"
    old.write_text(raw_text(revision) if isinstance(revision, int) else FJORD, encoding="utf-8")
    case = moved(rpd.load_case(old))
    assert rpd.save_case(case, new, original=old) == ()
    assert abs(losses(case) - losses(rpd.load_case(old))) > 0.002
    assert losses(rpd.load_case(new)) == pytest.approx(losses(case), abs=1e-9)
    if revision not in (30, 31):  # PowSyBl reads neither
        assert powsybl_losses(new) == pytest.approx(losses(case), abs=1e-4)


def test_the_command_edits_a_raw_file(tmp_path):
    path = tmp_path / "new.raw"
    assert main(["run", str(DATA / "fjord.raw"), "--save-case", str(path)]) == 0
    voltages = {(line, k) for line in range(4, 8) for k in (6, 7)} | {(35, 9), (35, 10)}
    machines = {(line, k) for line in (15, 16, 17) for k in (2, 3, 6)}
    targets = machines | {(24, 10), (24, 11), (54, 4), (54, 5)}
    assert targets <= changed_cells(FJORD, path.read_text(encoding="utf-8")) <= voltages | targets
    result = rpd.predispatch(rpd.load_case(DATA / "fjord.raw"))
    assert powsybl_losses(path) == pytest.approx(result.losses_mw, abs=1e-3)
    assert rpd.load_case(path).warnings == ()


def test_an_edited_matpower_file_gives_our_losses(tmp_path):
    old, new = matpower_file("case14"), tmp_path / "new.m"
    case = moved(rpd.load_case(old))
    result = rpd.predispatch(case, paper=True)
    assert rpd.save_case(result.apply(case), new, original=old) == ()
    assert pypower_losses(plain_ppc(new)) == pytest.approx(result.losses_mw, abs=1e-4)
    assert (
        new.read_text().partition("mpc.gencost")[2] == old.read_text().partition("mpc.gencost")[2]
    )


def test_stored_flows_follow_the_new_voltages(tmp_path):
    api = pytest.importorskip("pypower.api")
    old, new = tmp_path / "old.m", tmp_path / "new.m"
    old.write_text(matpower_file("case14").read_text().replace("\t360;", "\t360\t1\t1\t1\t1;"))
    case = rpd.load_case(old)
    rpd.save_case(rpd.predispatch(case, paper=True).apply(case), new, original=old)
    solved, _ = api.runpf(plain_ppc(new), api.ppoption(VERBOSE=0, OUT_ALL=0))
    np.testing.assert_allclose(plain_ppc(new)["branch"], solved["branch"], atol=1e-3)


def test_loads_are_written_in_the_files_own_unit(tmp_path):
    old, new = matpower_file("case33bw"), tmp_path / "new.m"
    case = rpd.load_case(old).with_load("L2-1", p_mw=0.125)
    assert rpd.save_case(case, new, original=old) == ()
    assert plain_ppc(new)["bus"][1, 2] == 125


def test_fields_that_the_file_left_out_are_added(tmp_path):
    old = edited(
        tmp_path,
        "fjord.raw",
        ("'1',40.0,0.0,100.0,-100.0,1.02,0,250.0,0,1,0,0,1,1,100,200.0,0.0,1,1", "'1' 40 / slack"),
        ("1.05,0,0,100.0", ",0,0,100.0"),
        ("8.0,2.0,0,0,0,0", "8.0,2.0,1,0,3,0"),
    )
    case = rpd.load_case(old).with_unit("G1-1", v_set_pu=1.04).with_branch("1-2-1", ratio=1.1)
    rpd.save_case(case.with_load("L3-1", p_mw=24), tmp_path / "new.raw", original=old)
    text = (tmp_path / "new.raw").read_text(encoding="utf-8")
    assert all(part in text for part in ("40,,,,1.04 / slack", "\n1.1,0,0,100.0", "16,2.0,2,0,6"))


def test_remote_control_gets_the_remote_voltage(tmp_path):
    old = edited(tmp_path, "fjord.raw", *[("1.01,0,100.0", "1.01,2,100.0")] * 2)
    case = rpd.load_case(old)
    result = rpd.predispatch(case, paper=True)
    assert rpd.save_case(result.apply(case), tmp_path / "new.raw", original=old) == ()
    assert powsybl_losses(tmp_path / "new.raw") == pytest.approx(result.losses_mw, abs=1e-3)


def test_any_other_difference_is_named_or_refused(tmp_path):
    old, new = DATA / "fjord.m", tmp_path / "new.m"
    case = rpd.load_case(old)
    other = case.with_bus("20", v_max_pu=1.02).with_unit("DC10-40-1-to", p_mw=3)
    assert rpd.save_case(other, new, original=old) == (
        "An edit does not write the case's v_max_pu of buses: 20.",
        "The file has no place for the new p_mw of units: DC10-40-1-to.",
    )
    new.unlink()
    for wrong, message in (
        (case.with_branch("30-40-1", in_service=False), "in_service differs for branches 30-40-1"),
        (case.replace(loads=case.loads[1:]), "the case has no loads L20-1"),
        (rpd.load_case("nordic44"), "the file has no buses"),
        (
            case.with_unit("G40-1", v_set_pu=1.05, q_min_mvar=-50, q_max_mvar=50),
            "would not hold the set points: .* off, at 40",
        ),
    ):
        with pytest.raises(rpd.InputError, match=message):
            rpd.save_case(wrong, new, original=old)
    assert not new.exists()


def test_a_conversion_says_what_it_loses(tmp_path):
    case = rpd.load_case(DATA / "fjord.m")
    assert "such as costs" in rpd.save_case(case, tmp_path / "a.raw", original=DATA / "fjord.m")[0]
    assert rpd.save_case(case, tmp_path / "a.json", original=DATA / "version1.json") == ()
    assert rpd.save_case(case, tmp_path / "a.json", original="nordic44") == ()
    with pytest.raises(rpd.InputError, match="no such file"):
        rpd.save_case(case, tmp_path / "a.m", original=tmp_path / "gone.m")
    assert [it.bus for it in rpd.load_case(tmp_path / "a.raw").units] == [
        it.bus for it in case.units
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_pandapower_file_stays_one_unless_rpds_format_is_named(tmp_path, encoding):
    pandapower = pytest.importorskip("pandapower")
    old, new, own = (tmp_path / name for name in ("old.json", "new.json", "new.rpd.json"))
    old.write_text(pandapower.to_json(pytest.importorskip("pandapower.networks").case9()), encoding)
    case = rpd.load_case(old)
    case = case.with_unit(case.units[1].name, v_set_pu=1.04)
    assert rpd.save_case(case, new, original=old) == ()
    assert new.read_bytes()[:4] == old.read_bytes()[:4]
    net = pandapower.from_json_string(new.read_text(encoding))
    assert pandapower_losses(net) == pytest.approx(losses(case), abs=1e-5)
    assert "a conversion of old.json" in rpd.save_case(case, own, original=old)[0]
    assert '"rpd-case"' in own.read_text()
