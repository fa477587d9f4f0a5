import copy
import json
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pytest
from files_support import grid_of, losses, named, pandapower_losses, refusal

import rpd
from rpd.formats.save import update_pandapower

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture(scope="module")
def template():
    net = pp.create_empty_network(sn_mva=10)
    high, far, low, spare = (pp.create_bus(net, kv) for kv in (110, 110, 20, 110))
    net.bus.loc[spare, "in_service"] = False
    pp.create_ext_grid(net, high, vm_pu=1.02, name="Grid")
    pp.create_gen(net, far, p_mw=20, vm_pu=1.01, scaling=0.5, name="Foss")
    pp.create_sgen(net, low, p_mw=3, q_mvar=1, name="Sol")
    pp.create_load(net, low, p_mw=25, q_mvar=8, name="Town")
    pp.create_motor(net, low, pn_mech_mw=1, cos_phi=0.85, efficiency_percent=95)
    pp.create_storage(net, low, p_mw=1, max_e_mwh=5)
    pp.create_shunt(net, low, q_mvar=-2, vn_kv=21, step=1, max_step=3, name="Bank")
    pp.create_dcline(net, high, far, 5, 1, 0.1, 1.02, 1.01)
    for end in (far, spare):
        pp.create_line(net, high, end, 40, "149-AL1/24-ST1A 110.0")
    for side in ("hv", "lv"):
        index = pp.create_transformer(net, far, low, "25 MVA 110/20 kV", name=side)
        net.trafo.loc[index, "tap_side"] = side
    return net


@pytest.fixture
def net(template):
    return copy.deepcopy(template)


@pytest.mark.parametrize(
    "name", ["example_multivoltage", "create_cigre_network_mv", "case89pegase"]
)
def test_a_net_gives_pandapowers_losses(name):
    net = getattr(networks, name)()
    assert losses(rpd.load_case(net)) == pytest.approx(pandapower_losses(net), abs=1e-5)


def test_a_file_gives_what_the_net_gives(net, tmp_path):
    pp.to_json(net, str(tmp_path / "mine.json"))
    case = rpd.load_case(tmp_path / "mine.json")
    assert net.res_bus.empty
    assert losses(case) == pytest.approx(pandapower_losses(net), abs=1e-6)
    assert list(named(case.units)) == ["Grid", "Foss", "Sol", "dcline0-from", "dcline0-to"]
    assert case.shunts[0].steps_mvar == pytest.approx([2 * k * (20 / 21) ** 2 for k in range(4)])


def test_objects_in_a_file_are_not_built(net, tmp_path):
    document = json.loads(pp.to_json(net))
    document["_object"]["extra"] = {"_module": "not_installed", "_class": "Thing", "_object": "{}"}
    (tmp_path / "mine.json").write_text(json.dumps(document))
    assert len(rpd.load_case(tmp_path / "mine.json").units) == 5


def test_set_points_go_back_into_a_copy(net):
    case = rpd.load_case(net)
    for name, steps in (("hv", 7), ("lv", 10)):
        changer = named(case.branches)[name]
        step = (changer.ratio_max - changer.ratio_min) / (changer.tap_positions - 1)
        case = case.with_branch(name, ratio=changer.ratio_min + steps * step)
    case = case.with_unit("Foss", p_mw=14, v_set_pu=1.03).with_unit("Sol", q_mvar=-1)
    case = case.with_unit("dcline0-to", v_set_pu=1.03)
    case = case.with_shunt("Bank", b_mvar=case.shunts[0].steps_mvar[3]).with_load("Town", p_mw=28)
    for bus, vm_pu in rpd.power_flow(case).buses.vm_pu.items():
        case = case.with_bus(bus, vm_pu=vm_pu)
    updated = update_pandapower(net, case)
    assert updated.trafo.tap_pos.tolist() == [-2, 1]
    assert (updated.shunt.step[0], updated.gen.p_mw[0], net.gen.p_mw[0]) == (3, 28, 20)
    assert pandapower_losses(updated) == pytest.approx(losses(case), abs=1e-3)


def test_another_nets_case_is_refused(net):
    with pytest.raises(rpd.InputError, match="pass the net that the case was loaded from"):
        update_pandapower(net, rpd.load_case("nordic44"))


def test_faults_are_named(net):
    net.load.loc[0, "p_mw"] = float("nan")
    assert "load 'Town': p_mw is nan" in str(refusal(net))
    net.load.loc[0, "bus"] = 9
    pp.create_asymmetric_load(net, 2, p_a_mw=1)
    places = [problem.split(" is ")[0] for problem in refusal(net).problems]
    assert places == ["asymmetric_load 0", "load 0: bus 9"]


@pytest.fixture(scope="module")
def pair_template():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110, name=["a", "b"], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_gen(net, 1, p_mw=20, min_q_mvar=-30, max_q_mvar=30)
    pp.create_load(net, 1, p_mw=60, q_mvar=25)
    pp.create_line(net, 0, 1, 30, "243-AL1/39-ST1A 110.0")
    return net


@pytest.fixture
def pair(pair_template):
    return copy.deepcopy(pair_template)


def notes_of(source):
    return "\n".join(rpd.load_case(source).notes)


def test_a_generators_voltage_limits_bind(pair):
    pair.gen[["min_vm_pu", "max_vm_pu"]] = [0.99, 1.005]
    assert rpd.predispatch(rpd.load_case(pair), paper=True).buses.vm_pu["b"] <= 1.005 + 1e-6


def test_a_unit_that_is_not_controllable_takes_no_part(pair):
    pair.gen["controllable"] = False
    unit = rpd.predispatch(rpd.load_case(pair), paper=True).setpoints.loc["gen0"]
    assert not unit["sells"]
    assert unit["q_mvar"] == pytest.approx(rpd.load_case(pair).units[1].q_mvar, abs=1e-4)


def test_a_stored_line_temperature_counts(pair):
    pp.set_user_pf_options(pair, consider_line_temperature=True)
    assert "line 0 has no temperature_degree_celsius" in str(refusal(pair))
    pair.line["temperature_degree_celsius"] = 80.0
    assert losses(rpd.load_case(pair)) == pytest.approx(0.593, abs=5e-4)


def test_a_line_that_heats_up_has_pandapowers_resistance(pair):
    pair.line[["tdpf", "alpha", "conductor_outer_diameter_m"]] = [True, 0.004, 0.02]
    pp.set_user_pf_options(pair, tdpf=True)
    case = rpd.load_case(pair)
    assert losses(case) == pytest.approx(pandapower_losses(pair), abs=1e-6)
    assert losses(case) > 0.5
    assert "Lines that heat up" in "".join(case.notes)


def test_a_wards_draw_is_no_loss(pair):
    pp.create_ward(pair, 1, 0, 0, pz_mw=20, qz_mvar=0)
    assert losses(rpd.load_case(pair)) == pytest.approx(1.061, abs=5e-4)


def test_a_stored_dc_option_does_not_spoil_the_start(pair):
    plain = rpd.load_case(pair)
    pp.set_user_pf_options(pair, ac=False)
    case = rpd.load_case(pair)
    assert grid_of(case) == grid_of(plain)
    assert "These stored options are not applied: ac." in case.notes


def test_stored_q_limits_clip_a_static_generator(pair):
    pp.create_sgen(pair, 1, 1, q_mvar=9, max_q_mvar=4, scaling=0.5)
    pp.set_user_pf_options(pair, enforce_q_lims=True)
    pandapower_losses(pair)
    assert rpd.load_case(pair).units[2].q_mvar == pair.res_sgen.q_mvar[0] == 2


def test_whatever_is_not_used_is_named(net, tmp_path):
    quiet = notes_of(net)
    net["new_device"] = pd.DataFrame({"bus": [0], "in_service": [True]})
    net["idle_device"] = pd.DataFrame({"bus": [99], "in_service": [False]})
    net.line["new_factor"] = 2.0
    net.load["controllable"] = True
    pp.create_switch(net, 0, 0, "l", in_ka=0.1)
    pp.set_user_pf_options(net, new_option=1, enforce_q_lims=True)
    pp.control.basic_controller.Controller(net)
    pp.to_json(net, str(tmp_path / "mine.json"))
    expected = ["new_device", "line.new_factor", "new_option", "controller", "enforce_q_lims"]
    expected += ["Controllable loads", "current limits of switches"]
    for notes in map(notes_of, (net, tmp_path / "mine.json")):
        assert [text for text in expected if text in quiet or text not in notes] == []
        assert "idle_device" not in notes


def test_each_of_pandapowers_tables_is_used_named_or_refused(pair):
    from rpd.formats.pandapower import coverage

    empty = {t: rows for t, rows in pair.items() if "in_service" in getattr(rows, "columns", ())}
    others = empty.keys() - coverage.USED.keys() - {"bus_dc", "line_dc", "load_dc", "source_dc"}
    for table in others:
        pair[table] = empty[table].reindex([0]).assign(in_service=True)
    refused = {problem.split()[0] for problem in refusal(pair).problems}
    pair.update({table: empty[table] for table in refused})
    notes = notes_of(pair)
    assert {table for table in others if table not in notes} == refused > {"tcsc", "vsc_bipolar"}


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("load", "p_mw", float("nan")),
        ("load", "bus", 99),
        ("motor", "cos_phi", 7.0),
        ("trafo", "df", 0.0),
        ("shunt", "step_dependency_table", True),
    ],
)
def test_the_data_of_an_idle_element_spoils_nothing(net, table, column, value):
    net[table].loc[0, "in_service"] = False
    expected = pandapower_losses(copy.deepcopy(net))
    net[table].loc[0, column] = value
    case = rpd.load_case(net)
    assert losses(case) == pytest.approx(expected, abs=1e-6)
    assert "lv" in named(case.branches)
    assert "power flow fails" not in "".join(case.notes)


def edited_file(text, case):
    with TemporaryDirectory() as folder:
        old, new = Path(folder, "old.json"), Path(folder, "new.json")
        old.write_bytes(text.encode())
        notes = rpd.save_case(case, new, original=old)
        return new.read_text(), list(notes)


def values(text):
    """All that a file holds, with the JSON inside its strings opened."""

    def opened(it):
        is_nested = isinstance(it.get("_object"), str) and it["_object"].startswith("{")
        return it | {"_object": values(it["_object"])} if is_nested else it

    return json.loads(text, object_hook=opened, parse_constant=str)


def test_an_edit_changes_no_other_value(net):
    net.bus.loc[0, "name"] = 'Å "north" / 1'
    net.trafo["tap_pos"] = net.trafo.tap_pos.astype("int32")
    pp.control.DiscreteTapControl(net, 0, 0.99, 1.01)
    net.dcline["vm_to_pu"] = net.gen.vm_pu[0]
    text, case = pp.to_json(net), rpd.load_case(net)
    assert edited_file(text, case) == (text, [])
    written = edited_file(text, case.with_load("Town", p_mw=28.125))[0]
    wanted = text.replace(r"\"Town\",2,25.0,", r"\"Town\",2,28.125,")
    assert values(written) == values(wanted) != values(text)
    between = case.with_branch("hv", ratio=named(case.branches)["hv"].ratio + 0.0075)
    assert pp.from_json_string(edited_file(text, between)[0]).trafo.tap_pos[0] == 0.5


def test_an_edited_file_loads_as_the_solved_case(pair, tmp_path):
    units = pd.DataFrame({"name": ["gen0"], "kind": "round-rotor", "rating": 41.25, "owner": "Å"})
    case = rpd.load_case(pair, units=units)
    result = rpd.predispatch(case, paper=True)
    written, notes = edited_file(pp.to_json(pair), result.apply(case))
    assert "the unit table's data" in notes[0]
    their_losses = pandapower_losses(pp.from_json_string(written))
    assert their_losses == pytest.approx(result.losses_mw, abs=1e-5)
    (tmp_path / "new.json").write_text(written)
    again = rpd.load_case(tmp_path / "new.json")
    assert losses(again) == pytest.approx(result.losses_mw, abs=1e-5)
    unit = again.units[1]
    assert (unit.kind, unit.rating_mva, unit.owner) == ("round-rotor", 41.25, "Å")
    assert edited_file(written, again)[0] == written


def test_what_pandapower_will_see_otherwise_is_noted(pair):
    pair.load["const_z_p_percent"] = 50.0
    (note,) = edited_file(pp.to_json(pair), rpd.load_case(pair))[1]
    assert "Voltage-dependent loads" in note


def test_a_file_in_a_code_page_is_edited_in_it(tmp_path):
    net, source, target = networks.example_simple(), tmp_path / "net.json", tmp_path / "new.json"
    net.load["name"] = "TOWN"
    source.write_text(pp.to_json(net).replace("TOWN", "Город"), "cp1251")
    case = rpd.load_case(source, encoding="cp1251").with_load("Город", p_mw=3.0)
    rpd.save_case(case, target, original=source, encoding="cp1251")
    load = pp.from_json_string(target.read_text("cp1251")).load.iloc[0]
    assert (load["name"], load.p_mw * load.scaling) == ("Город", pytest.approx(3))
