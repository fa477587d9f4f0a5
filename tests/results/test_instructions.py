"""What each regulator is told, the GenCos' sheets, and the warnings about controls."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from controlled import hub
from networks import adding, published, triangle

import rpd
from rpd import Branch, Bus, Load, Shunt
from rpd.cli import main

DATA = Path(__file__).parents[1] / "data"


def station():
    """The hub with names, owners, an automatic tap changer and a switched reactor."""
    taps = {"ratio_min": 0.9, "ratio_max": 1.1, "tap_positions": 21, "tap_numbers": (10, -10)}
    control = {"regulated_bus": "low", "target_pu": 0.97, "band_pu": 0.02, "label": "T1"}
    case = adding(
        hub().with_unit(["far", "near"], owner="=Hydro/AS").with_unit("dam", label="Old Dam"),
        buses=[Bus("low", base_kv=22, label="Town 22", v_min_pu=0.95, v_max_pu=1.02)],
        branches=[Branch("t", "hub", "low", r_pu=0.01, x_pu=0.1, ratio=0.98, **taps, **control)],
        loads=[Load("homes", "low", p_mw=20, q_mvar=5)],
        shunts=[Shunt("coil", "hub", b_mvar=-10, steps_mvar=(-20, -10, 0))],
    )
    return case.with_unit("dam", p_mw=73)


def test_a_plant_is_told_the_bus_that_it_watches_in_kv_and_its_share():
    result = rpd.predispatch(station(), paper=True)
    told, vm = result.instructions, result.buses.vm_pu
    assert told.bus.to_dict() == {"dam": "dam", "far": "hub", "near": "hub", "t": "low"}
    assert told.target0_kv.tolist() == pytest.approx([132, 0.98 * 132, 0.98 * 132, 0.97 * 22])
    assert told.target_kv.tolist() == pytest.approx((vm[told.bus] * [132, 132, 132, 22]).tolist())
    q = result.setpoints.q_mvar[["far", "near"]]
    assert told.share_pct[q.index].tolist() == pytest.approx((100 * q / q.sum()).tolist())
    tap = told.loc["t"]
    assert (tap.label, tap.bus_label, tap.tap0, tap.tap, tap.band_kv) == (
        "T1",
        "Town 22",
        0,  # where it settles
        0,
        0.44,
    )
    assert result.apply(station()).branches[-1].target_pu == vm["low"]


def test_devices_that_may_move_get_their_tap_numbers():
    result = rpd.predispatch(station(), paper=True, devices=True, price=0.05)
    told, moved = result.instructions, result.studies["devices"].table.setting
    assert told.tap["t"] == round(100 * (1 - moved["t"])) != 2
    assert (told["mode"]["coil"], told.tap0["coil"], told.tap["coil"]) == ("position", 1, 0)


def test_units_that_hold_a_flow_or_their_q_are_told_that():
    control = {"regulated_bus": "hub", "regulated_branch": "near-hub", "target_mvar": -12.0}
    case = hub().with_unit("near", v_set_pu=None, **control).with_unit("far", v_set_pu=None)
    result = rpd.predispatch(case, paper=True)
    told = result.instructions
    assert told["mode"].tolist() == ["voltage", "reactive power", "flow"]
    flow = result.branches.q_to_mvar["near-hub"]
    assert told.loc["near", ["flow0_mvar", "flow_mvar"]].tolist() == pytest.approx([-12, flow])
    assert told.target_kv[["far", "near"]].isna().all()


def test_each_genco_gets_a_sheet_with_its_own_units_alone(tmp_path):
    result = rpd.predispatch(station(), paper=True)
    files = result.write_sheets(tmp_path / "sheets")
    assert [file.name for file in files] == ["Old Dam.csv", "_Hydro_AS.csv", "TSO devices.csv"]
    sheet = pd.read_csv(files[1], encoding="utf-8-sig")
    assert (sheet.element.tolist(), set(sheet.owner)) == (["far", "near"], {"'=Hydro/AS"})
    assert sheet.target_kv.tolist() == [round(result.instructions.target_kv["far"], 2)] * 2
    assert not {"tap", "label", "branch"} & {*sheet}


def test_a_day_has_them_for_each_period(tmp_path):
    rpd.save_case(station(), tmp_path / "grid.json")
    (tmp_path / "day.csv").write_text(
        "time,load:total\n2025-01-01 08:00,220\n2025-01-01 09:00,210\n"
    )
    inputs = [tmp_path / "grid.json", tmp_path / "day.csv", "--workers", "1", "--paper"]
    assert main(list(map(str, ["day", *inputs, "--sheets", tmp_path / "sheets"]))) == 0
    day = rpd.run_day(station(), tmp_path / "day.csv", paper=True, out=tmp_path / "day", workers=1)
    told, last = day.instructions, day.result("09:00").instructions
    pd.testing.assert_frame_equal(
        told[4:].drop(columns="time").set_index("element"),
        last,
        check_dtype=False,
        check_index_type=False,
    )
    assert "nan" not in (tmp_path / "day/instructions.csv").read_text("utf-8")
    sheet = pd.read_csv(tmp_path / "sheets/Old Dam.csv")
    assert sheet.time.tolist() == day.labels
    assert sheet.target_kv[1] == round(last.target_kv["dam"], 2)


def test_a_payee_that_is_an_id_has_its_name_beside_it(tmp_path):
    table = pd.DataFrame({"time": ["2025-01-01 08:00", "2025-01-01 09:00"], "load:total": 220})
    day = rpd.run_day(station(), table, paper=True, out=tmp_path, workers=1)
    assert day.gencos.label.to_dict() == {"=Hydro/AS": "", "dam": "Old Dam"}
    assert day.units.label["dam"] == day.result("08:00").setpoints.label["dam"] == "Old Dam"
    for name in ("settlement.csv", "settlement-gencos.csv"):
        assert (tmp_path / name).read_text("utf-8").count("Old Dam") == 2
    day.report(tmp_path / "day.html")
    assert "<td>dam Old Dam</td>" in (tmp_path / "day.html").read_text("utf-8")


def test_they_are_stored_and_earlier_results_give_what_they_told(tmp_path):
    result = rpd.predispatch(station(), paper=True)
    result.save(tmp_path)
    assert rpd.Result.load(tmp_path).instructions.equals(result.instructions)
    old = rpd.Result.load(DATA / "result-v2")
    assert old.instructions.target_pu.tolist() == old.setpoints.v_set_pu.tolist()
    assert list(old.instructions) == list(result.instructions)
    day = rpd.Day.load(shutil.copytree(DATA / "day-v1", tmp_path / "day"))
    assert day.instructions.q_mvar.tolist() == day.setpoints.q_mvar.tolist()


def test_unpaid_units_are_told_that_they_must_follow(tmp_path):
    result = rpd.predispatch(
        triangle().with_unit("gas", participates=False), paper=True, start="case"
    )
    count = ((result.setpoints.payment < 0.005) & (result.setpoints.v_set_pu != 1.02)).sum()
    assert f"Unpaid units must follow too: {count} of 3 get" in str(result)
    assert "Follow the new target" in result.write_sheets(tmp_path)[1].read_text("utf-8")


def warned(case, **settings):
    return " ".join(rpd.predispatch(case, 70, paper=True, **settings).warnings)


def test_a_new_target_for_a_unit_that_takes_no_part_gets_a_warning():
    case = triangle().with_unit("gas", participates=False)
    assert "keep their own: gas. non_sellers='hold-voltage'" in warned(case)
    assert "non_sellers" not in warned(case, non_sellers="hold-voltage")
    assert "non_sellers applies to no element" in warned(triangle(), non_sellers="hold-voltage")


def test_a_unit_at_its_limit_is_left_at_a_target_that_it_does_not_reach():
    case = triangle().with_unit(
        "local", kind="box", participates=False, q_max_mvar=20, v_set_pu=1.09
    )
    result = rpd.predispatch(
        case, paper=True, non_sellers="hold-voltage", voltage_band_pu=(0.9, 1.05)
    )
    assert result.instructions.target_pu["local"] == result.apply(case).units[2].v_set_pu == 1.09
    flow = rpd.power_flow(result.apply(case), q_limits=True)
    assert flow.losses_mw == pytest.approx(result.losses_mw)


@pytest.mark.parametrize(
    ("names", "q_mvar", "is_warned"),
    [(["gas"], 18, True), (["gas"], 0, False), (["gas", "hydro", "local"], 0, True)],
)
def test_limits_of_zero_and_zero_may_look_missing(names, q_mvar, is_warned):
    case = triangle().with_unit(names, kind="box", q_min_mvar=0, q_max_mvar=0, q_mvar=q_mvar)
    assert ("look missing: they are 0 and 0" in warned(case, start="case")) == is_warned


@pytest.mark.parametrize("limit", [None, 9999])
def test_more_than_its_size_from_a_unit_with_no_limits_gets_a_warning(limit):
    small = rpd.Unit("small", "city", p_mw=2, q_max_mvar=limit, p_max_mw=limit)
    case = adding(triangle().with_unit("local", in_service=False), units=[small])
    assert "more than their size of small (" in warned(case, start="case")
    assert "look missing" not in warned(case.with_unit("small", q_max_mvar=80), start="case")


def test_the_nordic_44s_savings_reverse_if_its_loads_follow_their_voltage():
    result = rpd.predispatch(published("nordic44"), paper=True, load_exponents=(1, 2))
    numbers = result.studies["load_response"].numbers
    assert numbers["losses_mw"] == pytest.approx(805.5, abs=0.05)
    assert numbers["extra_load_mw"] == pytest.approx(1648, abs=0.5)
    assert numbers["base_losses_mw"] == pytest.approx(result.base_losses_mw)
    assert result.losses_mw == pytest.approx(669.15, abs=0.02)
    assert result.warnings[0].startswith("Loads that follow their voltage take the savings")


def test_a_loads_own_law_is_replayed_unasked_and_is_taken_at_its_stored_voltage():
    """A load of constant impedance is a shunt, which the plain power flow can judge."""
    impedance = {"p_law": [(1, 2)], "q_law": [(1, 2)], "taken_at_pu": 0.95}
    case = triangle().with_load("mill", **impedance)
    result = rpd.predispatch(case, paper=True, start="case")
    constant = triangle().with_load("mill", p_mw=30 * 0.95**2, q_mvar=9 * 0.95**2)
    assert result.losses_mw == pytest.approx(
        rpd.predispatch(constant, paper=True, start="case").losses_mw
    )
    shunt = Shunt("mill", "east", g_mw=30, b_mvar=-9, is_load=True)
    real = adding(result.apply(case).with_load("mill", in_service=False), shunts=[shunt])
    losses = rpd.power_flow(real, slack="distributed").losses_mw
    assert result.studies["load_response"].numbers["losses_mw"] == pytest.approx(losses, abs=1e-6)
    assert "load_response" not in rpd.predispatch(constant, paper=True).studies


def test_a_mild_response_gets_no_warning():
    assert "Loads that" not in warned(triangle(), load_exponents=(0.01, 0.01))


def test_a_schedule_gives_what_a_load_with_a_law_draws():
    case = triangle().with_load("homes", p_law=[(0.5, 0), (0.5, 1)], taken_at_pu=0.9)
    table = pd.DataFrame({"time": ["2025-01-01 08:00", "2025-01-01 09:00"], "load:total": 240})
    result = rpd.run_day(case, table, paper=True, workers=1).result("08:00")
    assert result.setpoints.p_mw.sum() - result.losses_mw == pytest.approx(240)
    assert np.isclose(rpd.power_flow(result.apply(case)).losses_mw, result.losses_mw)
