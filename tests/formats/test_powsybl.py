"""XIIDM, CGMES and UCTE, against PowSyBl's power flow and against stored solutions."""

import re
import sys
from dataclasses import replace

import pytest
from files_support import (
    DATA,
    losses,
    named,
    powsybl_losses,
    refusal,
    solve_in_powsybl,
)
from powsybl_support import (
    BRANCH_TABLES,
    LEVELS,
    UCTE,
    at,
    losses_in,
    pypowsybl,
    random_network,
    saved,
    small_network,
    solved_by_powsybl,
)
from shared_data import shared_file

import rpd
from rpd.formats.grid_file import GridFile
from rpd.formats.powsybl.read import reading_of


def flow_errors(path, edit=lambda case: case):
    """How far our flows are from those that the file stores, in MVA by branch."""
    reading = reading_of(GridFile(path))
    ours, errors = rpd.power_flow(edit(reading.case)).branches, {}
    for row, side, _ in reading.buses.terminals():
        name, at = reading.branches.terminals.get((row["id"], side), (None, 0))
        if name in ours.index and row[f"connected{side}"]:
            end, stored = ("from", "to")[at], complex(row[f"p{side}"], row[f"q{side}"])
            error = abs(complex(ours[f"p_{end}_mw"][name], ours[f"q_{end}_mvar"][name]) - stored)
            errors[name] = max(error, errors.get(name, 0))
    return errors


def at_stored_voltages(case):
    """Units hold the voltages of the stored solution, which may have missed their set points."""
    buses = named(case.buses)
    return case.replace(
        units=[replace(it, v_set_pu=it.v_set_pu and buses[it.bus].vm_pu) for it in case.units]
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["XIIDM", "CGMES"])
def test_random_networks_agree_in_flows_voltages_and_ratings(tmp_path, kind, seed):
    network, ratings = random_network(seed, for_xiidm=kind == "XIIDM")
    case = rpd.load_case(saved(network, tmp_path, kind, cim=[16, 100][seed % 2]))
    flow, branches = rpd.power_flow(case), named(case.branches)
    assert case.warnings == ()
    assert not [note for note in case.notes if "not read" in note]
    assert flow.losses_mw == pytest.approx(losses_in(network), abs=1e-4)
    for level, bus in network.get_buses().set_index("voltage_level_id").iterrows():
        ours = flow.buses.loc["N_0" if (level, kind) == ("N", "CGMES") else level.lower()]
        assert ours.vm_pu * LEVELS[level] == pytest.approx(bus.v_mag, abs=1e-4)
        assert ours.va_deg == pytest.approx(bus.v_angle, abs=1e-4)
    for table in BRANCH_TABLES:
        for uid, row in getattr(network, f"get_{table}")().fillna(0).iterrows():
            ends = {side: (f"{uid}-w{side}", "from") for side in "123"}
            ends = ends if "p3" in row else {"1": (uid, "from"), "2": (uid, "to")}
            for side, (name, end) in ends.items():
                ours = flow.branches.loc[name, [f"p_{end}_mw", f"q_{end}_mvar"]]
                assert list(ours) == pytest.approx([row[f"p{side}"], row[f"q{side}"]], abs=1e-3)
    for name, wanted in ratings.items():
        branch = branches[name]
        assert [branch.rating_mva, branch.rating_b_mva, branch.rating_c_mva] == pytest.approx(
            wanted
        )
    if kind == "CGMES":  # whose limits are all currents here
        assert all(branches[name].rates_current for name in ratings)
    assert branches["BC"].rating_mva is None


def test_jiidm_is_read_as_xiidm_is(tmp_path):
    network, _ = random_network(0)
    first, second = (rpd.load_case(saved(network, tmp_path, it)) for it in ("XIIDM", "JIIDM"))
    assert first == second


def test_a_file_with_no_solution_regulates_all_the_same(tmp_path):
    network, _ = random_network(1)
    path = saved(network, tmp_path, "XIIDM")
    path.write_text(re.sub(r' (v|angle|[pq][123]?)="[^"]*"', "", path.read_text()))
    case = rpd.load_case(path)
    vm_pu = rpd.power_flow(case).buses.vm_pu
    held = network.get_static_var_compensators().target_v["svcB"] / 400
    remote = network.get_generators().target_v["genG"] / 225
    assert [vm_pu["b"], vm_pu["f"]] == pytest.approx([held, remote], abs=2e-3)


def test_a_tap_that_regulates_stands_where_the_solution_left_it(tmp_path):
    path = saved(pypowsybl.network.create_eurostag_tutorial_example1_network(), tmp_path, "XIIDM")
    text, ratios = path.read_text(), []
    for regulating in ("true", "false"):
        solved = text.replace(' tapPosition="1"', ' tapPosition="1" solvedTapPosition="2"')
        path.write_text(solved.replace('regulating="true">', f'regulating="{regulating}">'))
        branch = named(rpd.load_case(path).branches)["NHV2_NLOAD"]
        ratios.append(branch.ratio / branch.ratio_min)
    assert ratios == pytest.approx([1, 1.15])


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("cgmes_inverter.zip", 0.912),
        ("cgmes_motor.zip", 5.258),
        ("cgmes_rated_voltage.zip", 2.137),
        ("cgmes_phase_table.zip", 2.529),
        ("cgmes_three_winding_start.zip", 0.0974),
        ("cgmes_hvdc_from_pypowsybl.zip", 1.443),
        ("cgmes_folder_with_catalogue", 2.695),
        ("xiidm_battery.xiidm", 0.912),
        ("xiidm_half_open_line.xiidm", 2.244),
        ("xiidm_transformer_rating.xiidm", 2.137),
        ("xiidm_built_in_pypowsybl.xiidm", 2.695),
        ("xiidm_line_within_one_bus.xiidm", 2.695),
    ],
)
def test_files_that_are_easy_to_misread(name, right):
    case = rpd.load_case(DATA / "powsybl" / name)
    assert losses(case) == pytest.approx(right, abs=5e-4)
    if "rating" in name:
        assert named(case.branches)["T"].rating_mva == pytest.approx(200, abs=1e-2)


@pytest.mark.parametrize(("name", "right"), [("plain", 7.0147), ("busbar-ids", 7.7266)])
def test_losses_with_a_distributed_slack(name, right):
    path = DATA / "powsybl" / f"{name}.xiidm"
    network = pypowsybl.network.load(str(path))
    solve_in_powsybl(network, distributed=True)
    ours = rpd.power_flow(rpd.load_case(path), slack="distributed").losses_mw
    assert [ours, losses_in(network)] == pytest.approx([right, right], abs=1e-4)


def test_a_bus_keeps_its_name_whatever_ids_the_file_has_taken(tmp_path):
    """PowSyBl calls the bus at node 2 YARD_2, unless something else has that id."""
    text = (DATA / "powsybl" / "busbar-ids.xiidm").read_text()
    for taken in ("BAR", "YARD_2"):
        path = tmp_path / "grid.xiidm"
        path.write_text(text.replace("YARD_2", taken).replace('"SW0"', f'"{taken}#0"'))
        assert named(rpd.load_case(path).loads)["DS"].bus == "YARD/2"


def test_minigrid_reproduces_its_stored_flows():
    errors = flow_errors(shared_file("MiniGrid.zip"))
    assert len(errors) == 17
    assert max(errors.values()) < 1e-5


def test_smallgrid_reproduces_its_stored_flows():
    """One unit's set point is 133 kV, with a dead band, and the solution leaves it at 1.005 p.u."""
    errors = flow_errors(shared_file("SmallGrid.zip"), at_stored_voltages)
    assert len(errors) == 186
    assert max(errors.values()) < 1e-3


def test_cgmes_elements_keep_their_names():
    case = rpd.load_case(shared_file("MicroGrid.zip"))
    line, switch = (named(case.branches)[name] for name in ("BE-Line_1", "busbarcoupler 1"))
    assert (line.from_bus, line.to_bus) == ("TN_Border_ST23", "BE-Busbar_2")
    assert (switch.from_bus, switch.in_service) == ("NL_TR_BUS2", False)
    assert {"BE-Load_1", "BE-Inj-XZE_ST23"} <= named(case.loads).keys()
    # Its name, BE-G2, is also that of its generating unit.
    assert named(case.units)["550ebe0d-f2b2-48c1-991f-cebea43a21aa"].bus == "BE-Busbar_5"


def test_nodes_and_breakers(tmp_path):
    network = pypowsybl.network.create_four_substations_node_breaker_network()
    network.update_switches(id=["S1VL2_GH2_BREAKER", "S1VL2_COUPLER"], open=[True, True])
    case = rpd.load_case(saved(network, tmp_path, "XIIDM"))
    units, coupler = named(case.units), named(case.branches)["S1VL2_COUPLER"]
    assert (units["GH1"].bus, units["GH1"].in_service) == ("S1VL2_BBS1", True)
    assert (units["GH2"].bus, units["GH2"].in_service) == ("S1VL2/9", False)
    assert (coupler.to_bus, coupler.in_service) == ("S1VL2_BBS2", False)


def test_an_hvdc_line_that_runs_backwards(tmp_path):
    network = pypowsybl.network.create_four_substations_node_breaker_network()
    network.update_hvdc_lines(id="HVDC2", converters_mode="SIDE_1_INVERTER_SIDE_2_RECTIFIER")
    loads = named(rpd.load_case(saved(network, tmp_path, "XIIDM")).loads)
    assert (loads["HVDC2-to"].p_mw, loads["HVDC2-to"].q_mvar) == pytest.approx((80, 80 * 4 / 3))
    assert loads["HVDC2-from"].p_mw == pytest.approx(-78.2, abs=0.02)


def test_a_transformer_within_one_bus_draws_what_circulates(tmp_path):
    """PowSyBl solves no such loop, so its twin ends at a bus behind a very short line."""
    network, shunts = small_network(), dict.fromkeys(["g1", "b1", "g2", "b2"], 0.0)
    data = {"rated_u1": 225.0, "rated_u2": 235.0, "r": 2.0, "x": 40.0, "g": 0.0, "b": -1e-5}
    network.create_2_windings_transformers(id="loop", **at("E", 1), **at("E", 2), **data)
    case = rpd.load_case(saved(network, tmp_path, "XIIDM"))
    twin, ends = small_network(), at("E", 1) | at("E", 2) | {"bus2_id": "e2"}
    twin.create_buses(id="e2", voltage_level_id="E")
    twin.create_2_windings_transformers(id="loop", **ends, **data)
    twin.create_lines(id="short", **ends, r=0.0, x=1e-3, **shunts)
    solve_in_powsybl(twin)
    assert losses(case) == pytest.approx(losses_in(twin), abs=1e-4)


def test_with_no_set_of_limits_selected_the_tightest_binds(tmp_path):
    path = saved(small_network(), tmp_path, "XIIDM")
    group = '<iidm:operationalLimitsGroup1 id="{}"><iidm:apparentPowerLimits permanentLimit="{}"'
    group += ' detectionKind="HIGH"/>'
    groups = "".join(
        f"{group.format(*it)}</iidm:operationalLimitsGroup1>"
        for it in [("winter", 300), ("summer", 200)]
    )
    text = re.sub(
        '(<iidm:line id="L"[^>]*)/>', rf"\1 CHOICE>{groups}</iidm:line>", path.read_text()
    )
    for choice, mva in [('selectedOperationalLimitsGroupIds1="winter"', 300), ("", 200)]:
        path.write_text(text.replace("CHOICE", choice))
        case = rpd.load_case(path)
        assert (named(case.branches)["L"].rating_mva, bool(case.notes)) == (mva, not choice)


def test_limits_that_say_where_an_overload_begins(tmp_path):
    path = saved(small_network(), tmp_path, "XIIDM")
    limits = "".join(
        f'<iidm:temporaryLimit name="{mva}" acceptableDuration="{seconds}" value="{mva}"/>'
        for seconds, mva in [(1200, 100), (600, 150), (60, 170)]
    )
    group = (
        ' selectedOperationalLimitsGroupIds1="all"><iidm:operationalLimitsGroup1 id="all">'
        f'<iidm:apparentPowerLimits detectionKind="LOW">{limits}</iidm:apparentPowerLimits>'
        "</iidm:operationalLimitsGroup1></iidm:line>"
    )
    path.write_text(re.sub('(<iidm:line id="L"[^>]*)/>', rf"\1{group}", path.read_text()))
    (tmp_path / "old").mkdir()
    turned = saved(pypowsybl.network.load(str(path)), tmp_path / "old", "XIIDM 1.17")
    for line in (named(rpd.load_case(it).branches)["L"] for it in (path, turned)):
        assert (line.rating_mva, line.rating_b_mva, line.rating_c_mva) == (100, 150, 170)


def test_ucte():
    path = DATA / "case14.uct"
    assert losses(rpd.load_case(path)) == pytest.approx(powsybl_losses(path), abs=1e-5)


def test_ucte_names_and_x_nodes(tmp_path):
    path = tmp_path / "grid.uct"
    path.write_bytes(UCTE.replace("\n", "\r\n").encode("cp1252"))
    case = rpd.load_case(path)
    assert {bus.name: bus.area for bus in case.buses if bus.name[0] != "B"} == {
        "FFR1AA1": "FR",
        "XBEFR11": "XX",
        "XBEDE11": "XX",
    }
    assert {(it.name, it.from_bus) for it in case.branches if it.in_service} == {
        ("BBE1AA1-BBE2AA1-1", "BBE1AA1"),
        ("BBE2AA1-XBEFR11-1", "BBE2AA1"),
        ("XBEFR11-FFR1AA1-1", "XBEFR11"),
        ("XBEDE11-BBE1AA1-1", "XBEDE11"),
        ("BBE3AA2-BBE2AA1-1", "BBE3AA2"),
        ("SWBBE2AA1-BBE2AA12-1", "BBE2AA1"),
    }
    assert named(case.loads)["LXBEDE11-1"].p_mw == 40
    assert named(case.units)["GBBE3AA2-1"].q_mvar == 5
    # PowSyBl puts all the charging of a line to an X node at its inner end, so leave that out.
    path.write_text(re.sub(r"(X.* )100.0000(   1)", r"\g<1>0.000000\2", UCTE), "utf-8")
    theirs = losses_in(solved_by_powsybl(path))
    assert losses(rpd.load_case(path)) == pytest.approx(theirs, abs=1e-5)


def test_without_pypowsybl_the_message_says_what_to_do(tmp_path, monkeypatch):
    (tmp_path / "grid.uct").write_text(UCTE, encoding="utf-8")
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    assert "no build for Linux on ARM" in str(refusal(tmp_path / "grid.uct"))
