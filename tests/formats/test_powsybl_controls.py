"""Controls in XIIDM, CGMES and UCTE. With all of them on, PowSyBl gets what was promised."""

import json
import re
import shutil
from itertools import product

import pytest
from files_support import DATA, losses_and_shunts, named
from powsybl_controls import (
    assert_same_flow,
    at,
    controlled_file,
    edit_profile,
    loaded,
    merged_losses,
    solve,
    written,
)
from powsybl_support import (
    FIXED_TAP,
    UCTE,
    frame,
    losses_in,
    pypowsybl,
    saved,
    small_network,
    unzipped,
    zipped,
)

import rpd
from rpd.cli import main

BOTH = pytest.mark.parametrize("kind", ["XIIDM", "CGMES"])


def example(folder, name, kind="XIIDM", *changes):
    """One of the small files, with each (pattern, new) replaced, in either format."""
    text = (DATA / "powsybl" / f"{name}.xiidm").read_text()
    for pattern, new in changes:
        text, count = re.subn(pattern, new, text, flags=re.S)
        assert count
    path = folder / "grid.xiidm"
    path.write_text(text)
    return path if kind == "XIIDM" else saved(pypowsybl.network.load(str(path)), folder, kind)


def delivered(source, slack, **settings):
    """The result, the network that delivers it, and the writer's notes."""
    case = rpd.load_case(source)
    result = rpd.predispatch(case, paper=True, **{"price": 0.01} | settings)
    target, notes = written(source, result.apply(case))
    network = solve(loaded(target, slack))
    assert_same_flow(network, result)
    return result, network, notes


@pytest.mark.parametrize(
    ("kind", "seed"),
    [*product(["XIIDM", "CGMES"], [0, 5, 8, 10]), ("XIIDM 1.17", 0), ("XIIDM 1.17", 8)],
)
def test_random_networks_keep_the_promise(tmp_path, kind, seed):
    source, network = controlled_file(tmp_path, kind, seed, cim=[16, 100][seed % 2])
    case = rpd.load_case(source)
    assert not [note for note in case.notes if "not read" in note or "not modelled" in note]
    own = rpd.power_flow(case, q_limits=True, settle=False)
    assert_same_flow(network, own)
    settings = {"devices": seed > 5} | ({"start": "case"} if seed % 3 else {})
    result, network, notes = delivered(source, "gen_a", **settings)
    assert result.losses_mw < own.losses_mw - 0.01
    assert notes == ()
    tap = network.get_ratio_tap_changers(all_attributes=True).loc["df"]
    flow = pytest.approx(result.branches.q_to_mvar["df"], abs=1e-4)
    assert (tap.regulating, tap.regulation_value) == (True, flow)


@pytest.fixture(scope="module", params=["XIIDM", "XIIDM 1.17", "CGMES"])
def source(request, tmp_path_factory):
    return controlled_file(tmp_path_factory.mktemp("controlled"), request.param, 0)[0]


def test_the_fields_of_each_control(source):
    case, network = rpd.load_case(source), pypowsybl.network.load(str(source))
    units, tap, bank = named(case.units), named(case.branches)["ce"], named(case.shunts)["bank"]
    assert {name: (it.regulated_bus, it.regulated_branch) for name, it in units.items()} == {
        **dict.fromkeys(["gen_b", "gen_p", "gen_q"], ("b", None)),
        **dict.fromkeys(units.keys() - {"gen_b", "gen_p", "gen_q", "gen_r"}, (None, None)),
        **({"store": ("m", None)} if source.suffix == ".xiidm" else {}),
        "gen_r": ("d", "rd"),
    }
    assert units["gen_p"].target_pu * 400 == pytest.approx(network.get_generators().target_v.gen_p)
    assert units["gen_r"].q_curve == ((0, -150, 200), (100, -120, 160), (300, -40, 60))
    assert (tap.regulated_bus, tap.band_pu * 225, tap.tap_numbers) == ("e", 3, (16, 0))
    assert tap.target_pu * 225 == pytest.approx(network.get_ratio_tap_changers().target_v.ce)
    assert (bank.regulated_bus, bank.band_pu * 225) == ("f", 3)
    assert named(case.branches)["df"].regulated_bus is None


@pytest.mark.parametrize("kind", ["ExternalNetworkInjection", "EquivalentInjection"])
def test_a_neighbour_that_regulates_is_a_border(tmp_path, kind):
    network = pypowsybl.network.load(str(example(tmp_path, "curve")))
    network.add_elements_properties(id="GB", **{"CGMES.originalClass": kind})
    network.update_generators(id="GB", target_q=network.get_generators().q.GB * -1)
    source = saved(network, tmp_path, "CGMES")
    assert f"<cim:{kind} ".encode() in unzipped(source)["grid_EQ.xml"]
    case = rpd.load_case(source)
    assert [bus.name for bus in case.buses if bus.border] == ["B"]
    result, network, _ = delivered(source, "GA", start="case")
    assert pytest.approx(225 / 220, abs=0.0021) == result.buses.vm_pu.B
    assert pytest.approx(220 * result.buses.vm_pu.B) == network.get_generators().target_v.GB


def test_a_unit_that_opposes_its_group_holds_its_q(source):
    case = rpd.load_case(source).with_unit("gen_p", v_set_pu=None, q_mvar=-25.0)
    target, notes = written(source, case)
    network = solve(loaded(target, "gen_a"))
    assert_same_flow(network, rpd.power_flow(case, settle=False))
    assert network.get_generators().q.gen_p == pytest.approx(25)
    assert any(note.endswith("now hold their Q: gen_p.") for note in notes)


def test_shares_that_stay_are_not_written(source):
    case = rpd.load_case(source).with_load("load_b", q_mvar=70.0)
    target, notes = written(source, case)
    assert notes == ()
    assert_same_flow(
        solve(loaded(target, "gen_a"), devices=False), rpd.power_flow(case, settle=False)
    )
    assert target.read_bytes().count(b"qPercent") == source.read_bytes().count(b"qPercent")


def test_a_target_that_is_asked_of_a_tap_is_written(source):
    target, _ = written(source, rpd.load_case(source).with_branch("ce", target_pu=1.04))
    taps = pypowsybl.network.load(str(target)).get_ratio_tap_changers()
    assert taps.target_v.ce == pytest.approx(234)


def test_what_has_no_share_in_the_file_keeps_it(tmp_path):
    source, network = controlled_file(tmp_path, "XIIDM", 0)
    target_v = network.get_generators().target_v.gen_p
    network.update_static_var_compensators(
        id="svc", regulated_element_id="load_b", target_v=target_v
    )
    network.update_static_var_compensators(id="svc", regulation_mode="VOLTAGE")
    network.update_phase_tap_changers(id="ah", regulating=False)
    network.update_phase_tap_changers(
        id="ah", regulation_value=300.0, regulation_mode="CURRENT_LIMITER"
    )
    network.update_phase_tap_changers(id="ah", regulating=True)
    case = rpd.load_case(saved(solve(network, devices=False), tmp_path, "XIIDM"))
    assert named(case.units)["svc"].q_sharing == "fixed"
    assert named(case.branches)["ah"].rating_mva == pytest.approx(3**0.5 * 400 * 0.3)
    for devices in (False, True):
        assert delivered(source, "gen_a", devices=devices)[2] == ()
        source.with_stem("new").unlink()


def test_a_unit_that_holds_the_bus_of_a_remote_one_gets_a_share(tmp_path):
    source, network = controlled_file(tmp_path, "XIIDM", 0)
    output = {"target_p": 20.0, "target_v": 20.4, "voltage_regulator_on": True}
    network.create_generators(id="fellow", **at("p"), min_p=0.0, max_p=50.0, **output)
    network.create_minmax_reactive_limits(id="fellow", min_q=-90.0, max_q=90.0)
    solve(network)
    assert_same_flow(
        network, rpd.power_flow(rpd.load_case(saved(network, tmp_path, "XIIDM")), settle=False)
    )
    delivered(source, "gen_a")


@pytest.mark.parametrize("form", ["old", "merged"])
def test_shares_are_added_to_other_forms_of_xiidm(tmp_path, form):
    source = tmp_path / "grid.xiidm"
    network = small_network()
    network.update_generators(id="idle", connected=True, target_v=222.0)
    network.update_generators(id="idle", voltage_regulator_on=True)
    network.update_generators(id="G", regulated_element_id="D", target_v=222.0)
    if form == "merged":
        network.merge([pypowsybl.network.create_empty("other")])
    version = {"old": "1.3", "merged": "1.18"}[form]
    network.save(str(source), "XIIDM", {"iidm.export.xml.version": version})
    case = (
        rpd.load_case(source).with_unit("G", q_share_pct=10.0).with_unit("idle", q_share_pct=30.0)
    )
    network = solve(loaded(written(source, case)[0], "G"))
    assert_same_flow(network, rpd.power_flow(case, settle=False))
    assert network.get_generators().q.idle == pytest.approx(3 * network.get_generators().q.G)


def test_a_days_files_need_no_new_shares(tmp_path, capsys):
    source, schedule = controlled_file(tmp_path, "CGMES", 0)[0], tmp_path / "day.csv"
    schedule.write_text("time,load:total\n2025-02-04 08:00,700\n2025-02-04 09:00,740")
    flags = "--paper", "--workers=1", "--price=0.01", "--json", f"--save-cases={tmp_path}"
    assert main(["day", str(source), str(schedule), *flags]) == 0
    assert "share" not in str(json.loads(capsys.readouterr().out)["warnings"])
    day = rpd.run_day(source, schedule, paper=True, workers=1, price=0.01)
    for label, path in zip(day.labels, sorted(tmp_path.glob("grid*2025*")), strict=True):
        assert_same_flow(solve(loaded(path, "gen_a")), day.result(label))


def test_a_border_keeps_its_voltage_so_the_merged_grid_gains(tmp_path):
    source, neighbour = example(tmp_path, "border"), DATA / "powsybl" / "border-neighbour.xiidm"
    case = rpd.load_case(source)
    result = rpd.predispatch(case, paper=True, start="case")
    target, _ = written(source, result.apply(case))
    change = merged_losses(target, neighbour, "GN") - merged_losses(source, neighbour, "GN")
    assert -0.05 < change < 0
    assert change == pytest.approx(result.losses_mw - result.own_losses_mw, abs=0.03)


@pytest.mark.parametrize("side", ["ONE", "TWO"])
@BOTH
def test_the_target_of_a_remote_q_control_moves(tmp_path, kind, side):
    source = example(tmp_path, "remote-q", kind, ('side="ONE"', f'side="{side}"'))
    unit = named(rpd.load_case(source).units)["GC"]
    assert (unit.regulated_bus, unit.target_mvar) == ({"ONE": "C", "TWO": "B"}[side], 20)
    assert delivered(source, "GA")[0].losses_mw == pytest.approx(4.228, abs=0.01)


def test_cgmes_may_measure_a_flow_at_a_breaker(tmp_path):
    network = pypowsybl.network.load(str(example(tmp_path, "remote-q")))
    network.create_buses(id="bay", voltage_level_id="VLC")
    network.create_switches(
        id="CB", voltage_level_id="VLC", bus1_id="bay", bus2_id="C", kind="BREAKER"
    )
    network.update_lines(id="LCB", bus_breaker_bus1_id="bay")
    source = saved(network, tmp_path, "CGMES")
    # What flows into the breaker from the bay comes out of the line.
    edit_profile(
        source, "EQ", r'(RegulatingControl.Terminal rdf:resource="#_)LCB[^"]*', r"\1CB_SW_T_1"
    )
    assert named(rpd.load_case(source).units)["GC"].target_mvar == -20
    case = rpd.load_case(source).with_unit("GC", target_mvar=55.0)
    target, _ = written(source, case)
    ssh = unzipped(target)["grid_SSH.xml"].decode()
    value = re.search(r'_GC_RC".*?targetValue>([^<]*)', ssh, re.S)[1]
    assert float(value) == pytest.approx(-55)
    assert named(rpd.load_case(target).units)["GC"].target_mvar == pytest.approx(55)


def test_cgmes_bands_and_flows_are_in_their_controls_unit(tmp_path):
    source = controlled_file(tmp_path, "CGMES", 0)[0]
    plain, files = rpd.load_case(source), unzipped(source)
    # From kV to V, and from MW and MVAr to kW and kVAr.
    ssh = files["grid_SSH.xml"].decode().replace('Multiplier.k"', 'Multiplier.none"')
    ssh = ssh.replace('Multiplier.M"', 'Multiplier.k"')
    ssh = re.sub(r"(target(?:Value|Deadband)>[-\d.]+)<", r"\1e3<", ssh)
    scaled = zipped(tmp_path / "scaled.zip", files | {"grid_SSH.xml": ssh.encode()})
    case = rpd.load_case(scaled)
    assert case.notes == plain.notes
    assert named(case.branches)["ce"].band_pu * 225 == pytest.approx(3)
    assert rpd.power_flow(case, settle=False).losses_mw == pytest.approx(
        rpd.power_flow(plain).losses_mw
    )
    again = rpd.load_case(written(scaled, case.with_unit("gen_r", target_mvar=12.0))[0])
    assert named(again.units)["gen_r"].target_mvar == pytest.approx(12)


@BOTH
def test_a_unit_whose_regulated_terminal_is_open_holds_its_q(tmp_path, kind):
    source = example(tmp_path, "open-regulating-terminal", kind)
    case = rpd.load_case(source)
    unit = named(case.units)["G2"]
    assert (unit.v_set_pu, unit.regulated_bus, unit.q_mvar) == (None, None, 20)
    assert case.notes == ("Units whose regulated terminal is disconnected hold their Q: G2.",)
    assert delivered(source, "G1")[1].get_generators().target_v.G2 == 408


def test_a_battery_gets_the_voltage_of_the_bus_that_it_regulates(tmp_path):
    result, network, _ = delivered(example(tmp_path, "remote-battery"), "G1")
    target_v = network.get_batteries(all_attributes=True).regulation_value.BAT
    assert target_v == pytest.approx(400 * result.buses.vm_pu.h3)


def test_a_battery_whose_regulated_terminal_is_open_keeps_its_target(tmp_path):
    opened = (
        (r'(id="L23b"[^>]*) bus2="h3"', r"\1"),
        ('terminalRef id="D"', 'terminalRef id="L23b" side="TWO"'),
    )
    source = example(tmp_path, "remote-battery", "XIIDM", *opened)
    target, _ = written(source, rpd.load_case(source).with_load("D", p_mw=400.0))
    assert 'voltageRegulatorOn="true" targetV="400.0">' in target.read_text()


@BOTH
def test_a_curve_follows_each_periods_output(tmp_path, kind):
    source = example(tmp_path, "curve", kind)
    case = rpd.load_case(source)
    schedule = shutil.copy(DATA / "powsybl" / "curve.csv", tmp_path)
    day = rpd.run_day(case, schedule, paper=True, workers=1, price=0.01)
    result = day.result(day.labels[0])
    unit = result.setpoints.loc["GB"]
    assert unit.q_mvar == pytest.approx(170 - 1.4 * (unit.p_mw - 100), abs=1e-3)
    assert unit.q_mvar < 45
    network = loaded(written(source, result.apply(case))[0], "GA")
    assert_same_flow(solve(network), result)
    if kind == "XIIDM":
        assert f"{network.case_date:%F %R}" == "2025-02-04 08:00"


@pytest.mark.parametrize("regulates", ["false", "true"])
@BOTH
def test_a_stopped_plant_sells_nothing(tmp_path, kind, regulates):
    source = example(tmp_path, "stopped-unit", kind, ('On="false"', f'On="{regulates}"'))
    result, _, _ = delivered(source, "GA", start="case")
    assert result.setpoints.loc["GB", ["q_mvar", "payment"]].tolist() == pytest.approx([0, 0])
    assert any("stopped" in note and "GB" in note for note in result.notes)


def test_a_unit_at_its_limit_keeps_its_target_and_the_others_allow_for_that(tmp_path):
    weak = ('targetV="20.4"', 'targetV="22.9"'), ('maxQ="200.0"', 'maxQ="40.0"')
    source = example(tmp_path, "remote-battery", "XIIDM", *weak)
    source = saved(solve(pypowsybl.network.load(str(source))), tmp_path, "XIIDM")
    case = rpd.load_case(source).with_unit("G2", participates=False)
    result = rpd.predispatch(case, paper=True, price=0.01, non_sellers="hold-voltage")
    assert pytest.approx(40) == result.setpoints.q_mvar.G2
    target, _ = written(source, result.apply(case))
    assert_same_flow(pypowsybl.network.load(str(target)), result)
    network = solve(loaded(target, "G1"))
    assert_same_flow(network, result)
    assert pytest.approx(22.9) == network.get_generators().target_v.G2


def test_a_condenser_sells(tmp_path):
    source = example(tmp_path, "stopped-unit", "XIIDM", ('minP="120.0"', 'minP="0.0"'))
    assert delivered(source, "GA", start="case")[0].setpoints.q_mvar.GB > 100


@pytest.mark.parametrize(
    ("model", "p_law"),
    [
        ('exponentialModel np="1.5" nq="0"', ((1, 1.5),)),
        (
            'zipModel c0p="0.2" c1p="0.3" c2p="0.5" c0q="1" c1q="0" c2q="0"',
            ((0.2, 0), (0.3, 1), (0.5, 2)),
        ),
    ],
)
@BOTH
def test_a_load_keeps_its_law_and_is_taken_at_its_stored_voltage(tmp_path, kind, model, p_law):
    law = (r'(<iidm:load id="DB"[^>]*)/>', rf"\1><iidm:{model}/></iidm:load>")
    network = pypowsybl.network.load(str(example(tmp_path, "stopped-unit", "XIIDM", law)))
    case = rpd.load_case(saved(solve(network, useLoadModel="true"), tmp_path, kind))
    (load,) = case.loads
    assert (load.p_mw, load.p_law, load.q_law, case.notes) == (300, p_law, (), ())
    assert load.taken_at_pu < 0.97
    if "zip" in model:  # PowSyBl adds an exponential load to its constant one
        assert_same_flow(network, rpd.power_flow(case, settle=False))
    unsolved = example(tmp_path, "remote-q", "XIIDM", law)
    assert rpd.load_case(unsolved).loads[0].taken_at_pu == 1


@BOTH
def test_iron_losses_follow_the_tap(tmp_path, kind):
    network = small_network()
    network.update_2_windings_transformers(id="T", g=4e-5)
    network.create_ratio_tap_changers(
        frame("T", tap=0, low_tap=0, **FIXED_TAP),
        frame("T", rho=[1.0, 1.08], **dict.fromkeys("rxgb", 0.0)),
    )
    case = rpd.load_case(saved(solve(network), tmp_path, kind))
    case = case.with_branch("T", ratio=named(case.branches)["T"].ratio_min)
    network.update_ratio_tap_changers(id="T", tap=1)
    rpd.save_case(case, tmp_path / "grid.m")
    for same in (case, rpd.load_case(tmp_path / "grid.m")):
        assert losses_and_shunts(same) == pytest.approx(losses_in(solve(network)), abs=1e-4)


def test_a_remote_target_that_cannot_be_meant_is_named(tmp_path):
    slip = ('id="L23b" side="ONE"', 'id="L12" side="TWO"'), ('targetV="408.0"', 'targetV="20.4"')
    case = rpd.load_case(example(tmp_path, "open-regulating-terminal", "XIIDM", *slip))
    assert named(case.units)["G2"].regulated_bus is None
    assert case.notes[0].endswith("hold their own bus: G2.")


@BOTH
def test_names_that_are_not_unique_become_labels(tmp_path, kind):
    network = small_network()
    network.update_generators(id=["G", "idle"], name=["Mill", "Mill"])
    network.update_lines(id="L", name="Mill")
    network.create_boundary_lines(
        id="far", name="Mill", **at("f"), p0=1.0, q0=0.0, r=1.0, x=9.0, g=0.0, b=0.0
    )
    case = rpd.load_case(saved(network, tmp_path, kind))
    assert [named(case.units)["G"].label, named(case.branches)["L"].label] == ["Mill", "Mill"]
    assert named(case.loads)["D"].label == ""
    if kind == "XIIDM":
        assert named(case.buses)["far-boundary"].label == "Mill-boundary"


def test_ucte_borders_taps_and_labels(tmp_path):
    path = tmp_path / "grid.uct"
    path.write_text(UCTE, "utf-8")
    case = rpd.load_case(path)
    assert [bus.name for bus in case.buses if bus.border] == ["XBEDE11"]
    labels = {it.name: it.label for it in (*case.buses, *case.branches, *case.units) if it.label}
    assert labels == {
        "BBE1AA1": "Røros",
        "GBBE1AA1-1": "Røros",
        "BBE1AA1-BBE2AA1-1": "LineName",
        "BBE3AA2-BBE2AA1-1": "TrName",
    }
    tap = named(case.branches)["BBE3AA2-BBE2AA1-1"]
    assert (tap.regulated_bus, tap.tap_numbers) == ("BBE3AA2", (-10, 10))
    assert tap.target_pu * named(case.buses)["BBE3AA2"].base_kv == pytest.approx(225)
