"""XIIDM and CGMES written back: PowSyBl gives our losses, and nothing but values changes."""

import re
from dataclasses import replace

import pytest
from files_support import DATA, losses, named, solve_in_powsybl
from powsybl_controls import solve
from powsybl_support import (
    at,
    frame,
    losses_in,
    pypowsybl,
    random_network,
    saved,
    small_network,
    solved_by_powsybl,
    unzipped,
    zipped,
)
from shared_data import shared_file

import rpd
from rpd.cli import main

XIIDM_VALUES = (
    rb" (v|angle|[pq][0-3]?|(\w*ocalT|t)arget([PQV]|Value)|\w+Setpoint|(solvedT|t)apPosition"
    rb'|\w*ectionCount)="[^"]*"'
)
CGMES_VALUES = (
    rb"(?s)<md:FullModel.*FullModel>|"
    rb"(Sv\w+\.\w+|\.([pq]|step|sections|target(Value|[UQ]pcc)))>[^<]+<"
)
TARGETS = rb"(?<=targetValue>)[\d.]+"


def changed(case):
    """Other loads, outputs, voltages and positions of every device."""
    for load in case.loads:
        if load.scalable:
            case = case.with_load(load.name, p_mw=load.p_mw * 1.1, q_mvar=load.q_mvar - 3)
    for unit in case.units:
        v_set_pu = unit.v_set_pu and unit.v_set_pu + 0.01
        case = case.with_unit(
            unit.name, p_mw=unit.p_mw + 5 * unit.is_plant, q_mvar=4.0, v_set_pu=v_set_pu
        )
    return case


@pytest.mark.parametrize(
    ("kind", "seed"), [("XIIDM", 0), ("XIIDM 1.17", 1), ("CGMES", 0), ("CGMES", 1)]
)
def test_powsybl_gives_our_losses_and_only_values_change(tmp_path, kind, seed):
    source = saved(random_network(seed, for_xiidm=kind != "CGMES")[0], tmp_path, kind)
    case, target = changed(rpd.load_case(source)), source.with_stem("new")
    notes = rpd.save_case(case, target, original=source)
    assert not [note for note in notes if "no place" in note]
    assert losses_in(solved_by_powsybl(target)) == pytest.approx(losses(case), abs=1e-4)
    # The stored solution is the new one.
    assert losses_in(pypowsybl.network.load(str(target))) == pytest.approx(losses(case), abs=1e-4)
    assert rpd.load_case(target).warnings == ()
    if kind != "CGMES":
        old, new = (re.sub(XIIDM_VALUES, b"", path.read_bytes()) for path in (source, target))
    else:
        old, new = (
            {name: re.sub(CGMES_VALUES, b"", data) for name, data in unzipped(path).items()}
            for path in (source, target)
        )
    assert new == old


@pytest.mark.parametrize("kind", ["XIIDM", "CGMES"])
def test_devices_go_to_their_nearest_positions(tmp_path, kind):
    source = saved(random_network(3, for_xiidm=kind == "XIIDM")[0], tmp_path, kind)
    case, target = rpd.load_case(source), source.with_stem("new")
    taps = {
        it.name: it.ratio_min if it.ratio > it.ratio_min else it.ratio_max
        for it in case.branches
        if it.tap_positions
    }
    assert len(taps) == 3
    for name, ratio in taps.items():
        case = case.with_branch(name, ratio=ratio * (1.001 if name == "AE" else 1))
    bank = named(case.shunts)["bank"]
    b_mvar = next(step for step in bank.steps_mvar if step != bank.b_mvar)
    notes = rpd.save_case(case.with_shunt("bank", b_mvar=b_mvar), target, original=source)
    assert "Ratios went to their tap changer's nearest step: AE." in notes
    again = rpd.load_case(target)
    assert {name: named(again.branches)[name].ratio for name in taps} == pytest.approx(taps)
    assert named(again.shunts)["bank"].b_mvar == pytest.approx(b_mvar)
    assert losses_in(solved_by_powsybl(target)) == pytest.approx(losses(again), abs=1e-4)


@pytest.mark.parametrize("version", ["1.0", "1.17", "1.18"])
def test_generation_at_a_boundary_in_old_and_new_versions(tmp_path, version):
    network, source = small_network(), tmp_path / "grid.xiidm"
    line = frame("far", **at("F"), p0=5.0, q0=1.0, r=1.0, x=9.0, g=0.0, b=0.0)
    output = {"target_p": 30.0, "target_q": 0.0, "target_v": 229.0, "voltage_regulator_on": True}
    generation = [frame("far", min_p=0.0, max_p=50.0, **output)] if version != "1.0" else []
    network.create_boundary_lines(line, *generation)
    network.create_batteries(
        id="store", **at("E"), min_p=-9.0, max_p=9.0, target_p=1.0, target_q=1.0
    )
    network.save(str(source), "XIIDM", {"iidm.export.xml.version": version})
    case = rpd.load_case(source).with_load("far-exchange", p_mw=8.0, q_mvar=-2.0)
    case = case.with_unit("store", p_mw=-8.0, q_mvar=2.0)
    if generation:
        case = case.with_unit("far-generation", p_mw=40.0, v_set_pu=1.03)
    rpd.save_case(case, tmp_path / "new.xiidm", original=source)
    network = pypowsybl.network.load(str(tmp_path / "new.xiidm"))
    network.create_extensions("slackTerminal", voltage_level_id="A", element_id="G")
    solve_in_powsybl(network)
    flows = [network.get_lines().p1["L"], network.get_2_windings_transformers().q1["T"]]
    ours = rpd.power_flow(case).branches
    assert flows == pytest.approx([ours.p_from_mw["L"], ours.q_from_mvar["T"]], abs=1e-4)


def test_a_run_is_written_back(tmp_path):
    source = saved(random_network(4)[0], tmp_path, "XIIDM")
    case = rpd.load_case(source)
    result = rpd.predispatch(case, paper=True, price=0.01)
    rpd.save_case(result.apply(case), tmp_path / "new.xiidm", original=source)
    theirs = losses_in(solved_by_powsybl(tmp_path / "new.xiidm"))
    assert theirs == pytest.approx(result.losses_mw, abs=1e-3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
def test_encoding_line_ends_and_comments_stay(tmp_path, encoding):
    source, target = saved(small_network(), tmp_path, "XIIDM"), tmp_path / "new.xiidm"
    content = (
        source.read_text().replace("UTF-8", encoding.removesuffix("-sig")).replace("\n", "\r\n")
    )
    content = content.replace(
        '<iidm:load id="D"', '<!-- Ås p0="1" --><iidm:load name="Å &amp; p0=2" id="D"'
    )
    source.write_bytes(content.encode(encoding))
    case = rpd.load_case(source)
    rpd.save_case(case, target, original=source)
    assert target.read_bytes() == source.read_bytes()
    rpd.save_case(case.replace(loads=[replace(case.loads[0], p_mw=80.5)]), target, original=source)
    solution = r' (v|angle|[pq][12]?)="[^"]*"'
    wanted = re.sub(solution, "", content.replace('p0="100.0"', 'p0="80.5"'))
    assert re.sub(solution, "", target.read_bytes().decode(encoding)) == wanted


def test_the_ssh_profile_alone(tmp_path):
    source = saved(small_network(), tmp_path, "CGMES")
    case = rpd.load_case(source).with_load("D", p_mw=80.0).with_unit("G", v_set_pu=1.05)
    assert rpd.save_case(case, tmp_path / "SSH.xml", original=source) == ()
    network, ssh = pypowsybl.network.load(str(source)), (tmp_path / "SSH.xml").read_bytes()
    network.update_from_file(str(zipped(tmp_path / "new.zip", {"new_SSH.xml": ssh})))
    solve_in_powsybl(network)
    assert network.get_generators().target_v["G"] == pytest.approx(420)
    assert losses_in(network) == pytest.approx(losses(case), abs=1e-5)


def test_a_set_of_two_operators_is_written_whole(tmp_path):
    source = shared_file("MicroGrid.zip")
    case = rpd.load_case(source).with_load(["BE-Load_1", "NL-Load_1"], p_mw=150.0)
    with pytest.raises(rpd.InputError, match="2 SSH profiles"):
        rpd.save_case(case, tmp_path / "new.xml", original=source)
    notes = rpd.save_case(case, tmp_path / "new.zip", original=source)
    (uid,) = (load.name for load in case.loads if load.label == "NL-Load_3")
    (law,) = (note for note in notes if note.startswith("Loads keep their voltage law"))
    assert f"NL-Load_3 [{uid}]" in law
    again, before = rpd.load_case(tmp_path / "new.zip"), named(case.loads)
    loads = [replace(it, taken_at_pu=before[it.name].taken_at_pu) for it in again.loads]
    again = again.replace(loads=loads)
    assert (losses(again), again.warnings) == (pytest.approx(losses(case)), ())


def test_what_cannot_be_written_is_named_or_refused(tmp_path):
    source = saved(random_network(0)[0], tmp_path, "XIIDM")
    case = rpd.load_case(source).with_load("lcc-from", p_mw=1.0)
    notes = rpd.save_case(case, tmp_path / "new.xiidm", original=source)
    assert notes[-1] == "The file has no place for the new p_mw of loads: lcc-from."
    for original in (None, source):
        with pytest.raises(rpd.InputError, match="only by editing an original"):
            rpd.save_case(case, tmp_path / "new.zip", original=original)


def test_an_original_in_a_code_page_keeps_it(tmp_path):
    source, target = saved(small_network(), tmp_path, "XIIDM"), tmp_path / "new.xiidm"
    source.write_bytes(source.read_text().replace('id="D"', 'id="Город"').encode("cp1251"))
    case = rpd.load_case(source, encoding="cp1251").with_load("Город", p_mw=80.0)
    rpd.save_case(case, target, original=source, encoding="cp1251")
    assert re.search('id="Город"[^>]* p0="80"', target.read_text("cp1251"))


@pytest.mark.parametrize("version", ["1.0", "1.7", "1.12", "1.17", "1.18"])
@pytest.mark.parametrize("name", ["version-1-18", "busbar-ids"])
def test_every_version_delivers_what_is_promised(tmp_path, name, version):
    network = pypowsybl.network.load(str(DATA / "powsybl" / f"{name}.xiidm"))
    source = saved(network, tmp_path, f"XIIDM {version}")
    case = rpd.load_case(source)
    result = rpd.predispatch(case, paper=True, price=0.01)
    rpd.save_case(result.apply(case), tmp_path / "new.xiidm", original=source)
    assert result.losses_mw < result.own_losses_mw - 0.1
    theirs = losses_in(solved_by_powsybl(tmp_path / "new.xiidm"))
    assert theirs == pytest.approx(result.losses_mw, abs=1e-3)


@pytest.mark.parametrize("terminal", ['id="X"', 'id="T" side="TWO"'])
@pytest.mark.parametrize(
    "device",
    [
        'staticVarCompensator bMin="-1" bMax="1"',
        'battery targetP="0" minP="-9" maxP="9"',
        'vscConverterStation lossFactor="1"',
    ],
)
def test_a_device_on_reactive_power_draws_its_regulations_target(tmp_path, device, terminal):
    element = (
        f'<iidm:{device} id="X" localTargetQ="7" bus="c" connectableBus="c">'
        '<iidm:voltageRegulation mode="REACTIVE_POWER" regulating="true" targetValue="20">'
        f"<iidm:terminalRef {terminal}/></iidm:voltageRegulation></iidm:{device.split()[0]}>"
    )
    source, target = tmp_path / "grid.xiidm", tmp_path / "new.xiidm"
    text = (DATA / "powsybl" / "version-1-18.xiidm").read_text()
    source.write_text(text.replace("<iidm:load ", f"{element}<iidm:load "))
    case = rpd.load_case(source)
    assert any("not modelled: X" in note for note in case.notes) == ("T" in terminal[:6])
    changed = case.with_unit("X", q_mvar=30.0)
    rpd.save_case(changed, target, original=source)
    for path, ours in ((source, case), (target, changed)):
        assert losses_in(solved_by_powsybl(path)) == pytest.approx(losses(ours), abs=1e-4)


def in_unit(path, multiplier, factor):
    """The file whose targets are in volts, with another multiplier and its targets scaled."""
    files = unzipped(DATA / "powsybl" / "target-in-volts.zip")
    for name, data in files.items():
        data = data.replace(b"UnitMultiplier.none", f"UnitMultiplier.{multiplier}".encode())
        files[name] = re.sub(TARGETS, lambda it: b"%r" % (float(it[0]) * factor), data)
    return zipped(path, files)


@pytest.mark.parametrize(
    ("multiplier", "per_kv", "is_wrong"),
    [("none", 1e3, False), ("k", 1, False), ("M", 1e-3, False), ("none", 1, True), ("M", 1, True)],
)
def test_cgmes_targets_are_read_and_written_in_their_unit(tmp_path, multiplier, per_kv, is_wrong):
    source = in_unit(tmp_path / "grid.zip", multiplier, per_kv / 1e3)
    case = rpd.load_case(source)
    assert [unit.v_set_pu for unit in case.units] == pytest.approx([1.0, 0.9625])
    assert any("the unit that they name" in note for note in case.notes) == is_wrong
    case = case.with_unit("G1", v_set_pu=1.05)
    rpd.save_case(case, tmp_path / "SSH.xml", original=source)
    targets = sorted(map(float, re.findall(TARGETS, (tmp_path / "SSH.xml").read_bytes())))
    assert targets == pytest.approx([385 * per_kv, 420 * per_kv])


def test_smallgrid_gives_the_losses_that_the_command_promises(tmp_path):
    source, target = shared_file("SmallGrid.zip"), tmp_path / "new.zip"
    assert main(["run", str(source), "--save-case", str(target), "--out", str(tmp_path / "a")]) == 0
    result, network = rpd.Result.load(tmp_path / "a"), pypowsybl.network.load(str(target))
    assert result.losses_mw < result.own_losses_mw - 5
    assert losses_in(solve(network)) == pytest.approx(result.losses_mw, abs=0.04)
    # That gap is PowSyBl's putting all magnetising, and a boundary line's charging, at one end.
    lines = network.get_boundary_lines(all_attributes=True)
    at_the_border = lines.b / 2 * lines.boundary_v_mag**2
    network.update_boundary_lines(id=[*lines.index], b=lines.b / 2, q0=lines.q0 - at_the_border)
    assert losses_in(solve(network, split=True)) == pytest.approx(result.losses_mw, abs=1e-3)
