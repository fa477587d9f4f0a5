import numpy as np
import pytest
from files_support import (
    DATA,
    edited,
    grid_of,
    losses,
    matpower_file,
    named,
    plain_ppc,
    pypower_losses,
    refusal,
    unlabelled,
)

import rpd


def test_the_fjord_grid():
    case = rpd.load_case(DATA / "fjord.m")
    buses, units, loads = named(case.buses), named(case.units), named(case.loads)
    assert case.name == "fjord"
    assert buses["30"] == rpd.Bus("30", base_kv=132, area="2")
    assert (buses["10"].reference, buses["50"].in_service) == (True, False)
    assert units["G10-1"] == rpd.Unit(
        "G10-1", "10", p_mw=50, v_set_pu=1.02, p_min_mw=0, p_max_mw=200, mbase_mva=100
    )
    assert (units["G20-1"].in_service, units["G20-2"].rating_mva) == (False, None)
    assert units["G40-1"].v_set_pu is None
    assert case.branches[1] == rpd.Branch(
        "10-20-2", "10", "20", r_pu=0.012, x_pu=0.09, b_pu=0.15, in_service=False
    )
    assert loads["L40-1"].p_mw == -15
    fields = {"p_mw": -10, "q_mvar": -3, "v_set_pu": 1, "q_min_mvar": -5, "q_max_mvar": 5}
    assert units["DC10-40-1-from"] == rpd.Unit(
        "DC10-40-1-from", "10", kind="converter", other_end="DC10-40-1-to", **fields
    )
    assert (units["DC10-40-1-to"].p_mw, units["DC10-40-1-to"].q_mvar, case.notes) == (9.5, 2, ())


@pytest.mark.parametrize("name", ["case14", "case300", "case_ACTIVSg500", "case1354pegase"])
def test_losses_match_pypower(name):
    path = matpower_file(name)
    case = rpd.load_case(path)
    assert losses(case) == pytest.approx(pypower_losses(plain_ppc(path)), abs=1e-5)
    assert grid_of(rpd.load_case(plain_ppc(path))) == grid_of(unlabelled(case))
    assert case.notes == ()


def test_the_code_in_matpowers_own_cases_is_applied():
    assert losses(rpd.load_case(matpower_file("case33bw"))) == pytest.approx(0.20268, abs=1e-5)
    load = rpd.load_case(matpower_file("case141")).loads[0]  # 75 kVA at a power factor of 0.85
    assert (load.p_mw, load.q_mvar) == pytest.approx((0.06375, 0.075 * np.sqrt(1 - 0.85**2)))
    case = rpd.load_case(matpower_file("case533mt_hi"))
    assert (case.base_mva, case.buses[0].base_kv) == pytest.approx((50 / 3, 135 / np.sqrt(3)))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("10\t20\t0.01\t0.085", "10, 20, 0.01, ...\n0.085"),
        ("0.9;\n\t20", "0.9; 20"),
        ("mpc.baseMVA", "%{\nmpc.baseMVA = 1;\n%}\nmpc.baseMVA"),
        ("mpc.dcline", "fixed = 0;\nif fixed\n  mpc.gen(:, 2) = 0;\nend\nmpc.dcline"),
        ("mpc.dcline", "mpc.bus_name = {'50% {a}'; 'b=c'};\nmpc.dcline"),
    ],
)
def test_other_spellings_give_the_same_grid(tmp_path, old, new):
    case = rpd.load_case(edited(tmp_path, "fjord.m", (old, new)))
    assert case == rpd.load_case(DATA / "fjord.m")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("90.5", "NaN", "line 10: bus column 3 is 'NaN'"),
        ("90.5", "90,5", "line 10: bus column 3 is '90,5'"),
        ("90.5", "90 5", "line 10: this bus row has 14 values; it needs 13"),
        ("30\t40\t0.03", "30\t41\t0.03", "line 28: branch at unknown bus 41"),
        ("40\t1\t-15", "30\t1\t-15", "line 11: bus 30 is also on line 10"),
        ("35\t-25", "-35\t25", "unit 'G20-2': q_min_mvar 25 is above q_max_mvar -35"),
        ("0.5\t0;\n];", "0.5", "line 33: mpc.dcline is not closed; the file is cut short"),
        ("mpc.branch", "mpc.other", "mpc.branch is missing"),
        ("mpc.dcline", "mpc.bus(3, 3) = 1;\nmpc.dcline", "line 33: 'mpc.bus(3, 3) = 1' is code"),
        ("mpc.dcline", "mpc = scale_load(2, mpc);\nmpc.dcline", "is code"),
        ("mpc.dcline", "on = 1;\nif on\n  mpc.gen(:, 2) = 0;\nend\nmpc.dcline", "is code"),
        ("mpc.dcline", "mpc.baseMVA = 10;\nmpc.dcline", "assigned a second time"),
        ("mpc.dcline", "mpc.convdc", "mpc.convdc is not modelled"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, message):
    assert message in str(refusal(edited(tmp_path, "fjord.m", (old, new))))


def test_faults_in_a_pypower_dict():
    ppc = plain_ppc(DATA / "fjord.m")
    assert refusal({"bus": ppc["bus"], "baseMVA": 100}).problems[0].startswith("'gen' is missing")
    assert "'gen' is not a table" in str(refusal(ppc | {"gen": 3}))
    ppc["branch"][2, 3] = np.nan
    assert "branch[2]: branch column 4 is 'nan'" in str(refusal(ppc))


def with_table(folder, text):
    return rpd.load_case(edited(folder, "fjord.m", ("mpc.dcline", f"{text}\nmpc.dcline")))


def test_a_closed_switch_joins_its_buses(tmp_path):
    ppc = plain_ppc(matpower_file("case9"))
    case = rpd.load_case(ppc | {"switch": [[5, 7, 0, 0, 1, 0, 1], [4, 8, 0, 0, 0, 0, 1]]})
    ppc["branch"][:, :2][ppc["branch"][:, :2] == 7] = 5
    ppc["bus"][4, 2:4] += ppc["bus"][6, 2:4]
    ppc["bus"][6, 1] = 4
    assert losses(case) == pytest.approx(pypower_losses(ppc), abs=1e-6)
    switch = with_table(tmp_path, "mpc.switch = [20 40 0 0 1 0 1];").branches[-1]
    assert switch == rpd.Branch("SW20-40-1", "20", "40")


def test_bus_names_are_labels_and_are_written(tmp_path):
    case = rpd.load_case(matpower_file("case14"))
    rpd.save_case(case, tmp_path / "new.m")
    for each in (case, rpd.load_case(tmp_path / "new.m")):
        assert each.buses[13].label == "Bus 14    LV"


def test_a_sloped_curve_cuts_the_box_as_in_pypower():
    api = pytest.importorskip("pypower.api")
    ppc = api.case9()
    ppc["gen"] = ppc["gen"].astype(float)
    ppc["gen"][1, [3, 4, *range(10, 16)]] = 30, -20, 100, 200, -20, 30, -10, -5
    assert rpd.load_case(ppc).units[1].q_curve == ()  # the two lines cross before P max
    ppc["gen"][1, 8] = 200
    points = rpd.load_case(ppc).units[1].q_curve
    assert points == ((10, -20, 30), (100, -20, 30), (200, -10, -5))
    rows, limits = api.makeApq(100, ppc["gen"])[:2]
    assert rows @ [0, 2, 0, 0, -0.05, 0] == pytest.approx(limits)


def test_every_table_is_used_noted_or_refused(tmp_path):
    store = with_table(tmp_path, f"mpc.storage = [30 -5 1 {'0 ' * 13} 1];").loads[-1]
    assert store == rpd.Load("ST30-1", "30", p_mw=-5, q_mvar=1, scalable=False)
    case = with_table(tmp_path, "mpc.svc = [30 1];\nmpc.if.map = [1 2];\nmpc.gencost = [2 0];")
    assert "Tables that rpd does not know are left out: svc, if.map." in case.notes
    ppc = plain_ppc(matpower_file("case9"))
    ppc["gen"][1, 11], ppc["branch"][0, 12] = 100, 30
    assert rpd.load_case(ppc | {"tcsc": np.ones((1, 3)), "ssc": np.ones((0, 3))}).notes == (
        "Sloped capability curves (PC1, PC2) that leave no range of Q are not used: bus 2.",
        "Tables that rpd does not know are left out: tcsc.",
        "Limits on the angle across a branch are not enforced.",
    )


def test_a_dc_line_delivers_its_flow_less_its_losses(tmp_path):
    case = rpd.load_case(edited(tmp_path, "fjord.m", ("9.5", "0"), ("0.5\t0;", "1\t0.01;")))
    assert named(case.units)["DC10-40-1-to"].p_mw == pytest.approx(8.9)


@pytest.mark.parametrize("bus", [20, 30])
def test_a_dispatchable_load_keeps_its_q_and_sells_nothing(tmp_path, bus):
    row = f"mpc.gen = [\n{bus} -20 -10 0 -10 1.01 100 1 0 -20;"
    case = rpd.load_case(edited(tmp_path, "fjord.m", ("mpc.gen = [", row)))
    point = rpd.predispatch(case, paper=True).setpoints.loc[f"G{bus}-1"]
    assert (point.p_mw, point.q_mvar, point.sells) == (-20, pytest.approx(-10), False)


@pytest.mark.parametrize(
    ("table", "row"),
    [
        ("gen", "20 NaN 0 -5 5 -1 0 {} 2 5.4"),
        ("gen", "99 1 0 5 -5 1 100 {} 2 0"),
        ("branch", "30 30 0 Inf 0 -5 0 0 -1 0 {} -360 360"),
    ],
)
def test_a_row_that_is_off_refuses_nothing(tmp_path, table, row):
    def with_status(status):
        opening = f"mpc.{table} = ["
        return edited(tmp_path, "fjord.m", (opening, f"{opening}{row.format(status)};"))

    assert losses(rpd.load_case(with_status(0))) == losses(rpd.load_case(DATA / "fjord.m"))
    assert refusal(with_status(1))
