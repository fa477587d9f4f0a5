"""A day with a grid of its own for each period."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from day_support import CASE, schedule
from files_support import solve_in_powsybl
from networks import adding

import rpd
from rpd.cli import main

DOWNLOADS = Path(__file__).parents[1] / "data" / "downloads"
QUICK = {"secure": False, "price": 0.01, "workers": 1}


def at_load(factor, case=CASE):
    loads = [replace(it, p_mw=factor * it.p_mw, q_mvar=factor * it.q_mvar) for it in case.loads]
    return case.replace(loads=loads)


def network_at(hour):
    """A ring with a chord. A line is out at noon, a plant at night, and another is built at 18."""
    network = pytest.importorskip("pypowsybl").network.create_empty("ring")
    network.case_date = pd.Timestamp(f"2025-03-01 {hour}:00Z").to_pydatetime()
    load = 0.8 + 0.01 * hour
    for name in "ABCD":
        network.create_substations(id=f"S{name}")
        level = {"substation_id": f"S{name}", "topology_kind": "BUS_BREAKER", "nominal_v": 400}
        network.create_voltage_levels(id=f"V{name}", **level)
        network.create_buses(id=name, voltage_level_id=f"V{name}")
    for k, (one, two) in enumerate(["AB", "BC", "CD", "DA", "AC"]):
        ends = {"voltage_level1_id": f"V{one}", "voltage_level2_id": f"V{two}"}
        ends |= {"bus1_id": one, "bus2_id": two}
        network.create_lines(id=one + two, **ends, r=3 + k, x=30, g1=0, b1=1e-4, g2=0, b2=1e-4)
    for bus, mw in (("B", 250), ("D", 450)):
        at = {"voltage_level_id": f"V{bus}", "bus_id": bus}
        network.create_loads(id=f"L{bus}", **at, p0=mw * load, q0=mw * load / 4)
    for bus, mw, kv in [("A", 400, 404), ("B", 100, 398), ("C", 200, 400), ("D", 20, 394)]:
        if bus != "D" or hour >= 18:
            at = {"voltage_level_id": f"V{bus}", "bus_id": bus, "voltage_regulator_on": True}
            network.create_generators(
                id=f"G{bus}", **at, min_p=0, max_p=2 * mw, target_p=mw * load, target_v=kv
            )
            network.create_minmax_reactive_limits(id=f"G{bus}", min_q=-300, max_q=300)
    network.update_lines(id="AC", connected1=hour not in (11, 12), connected2=hour not in (11, 12))
    network.update_generators(id="GB", connected=hour > 3)
    return solved_network(network)


def solved_network(network):
    import pypowsybl

    pypowsybl.loadflow.run_ac(network)
    network.update_generators(
        id=network.get_generators().index, target_p=-network.get_generators().p.fillna(0).to_numpy()
    )
    return network


def losses_in_powsybl(path):
    import pypowsybl

    network = pypowsybl.network.load(Path.cwd() / path)
    solve_in_powsybl(network)
    lines = network.get_lines()
    return (lines.p1 + lines.p2).sum()


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("snaps").mkdir()


@pytest.fixture
def raws(here):
    """Three files that hold no time."""
    for hour in range(3):
        rpd.save_case(at_load(0.9 + hour / 20), f"snaps/h{hour}.raw")
    rows = [f"2025-03-01 0{hour}:00,h{hour}.raw,{30 + hour}" for hour in range(3)]
    Path("files.csv").write_text("\n".join(["time,file,price", *rows]))


def command(capsys, line, code=0):
    assert main([*line.split(), "--json"]) == code
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("kind", "suffix", "hours"), [("XIIDM", "xiidm", range(24)), ("CGMES", "zip", range(3, 5))]
)
def test_one_command_runs_a_folder_and_each_file_gives_its_promised_losses(
    here, capsys, kind, suffix, hours
):
    for hour in hours:
        network, path = network_at(hour), Path.cwd() / f"snaps/h{hour}.{suffix}"
        if kind == "CGMES":
            path.write_bytes(network.save_to_binary_buffer(kind).getvalue())
        else:
            network.save(path, kind)
    day = command(capsys, "day snaps --save-cases new --sheets sheets --workers 1")
    assert day["totals"]["gain"] > 0
    for hour, period in zip(hours, day["periods"], strict=True):
        assert (period["time"], period["file"]) == (
            f"2025-03-01T{hour:02}:00+00:00",
            f"h{hour}.{suffix}",
        )
        for folder, promise in (("snaps", "own_losses_mw"), ("new", "losses_mw")):
            losses = losses_in_powsybl(f"{folder}/{period['file']}")
            assert losses == pytest.approx(period[promise], abs=2e-3)
    sheet = pd.read_csv("sheets/GB.csv")
    assert sheet.target_kv.isna().tolist() == [hour <= 3 for hour in hours]
    assert sheet.remark[0] == "Not in service in this period."


@pytest.mark.parametrize("settings", [{}, {"paper": True}, {"max_move_pu": 0.001}])
def test_the_same_day_made_by_scaling_gives_the_same_answers(settings):
    table = schedule(3, **{"generation:lower": [50, 0, 50]})
    scaled, grids = rpd.run_day(CASE, table, workers=1, **settings), {}
    for time, load in zip(scaled.labels, table["load:total"], strict=True):
        outputs = scaled.result(time).setpoints.p0_mw
        units = [replace(it, p_mw=outputs[it.name]) for it in CASE.units if it.name in outputs]
        grids[time] = at_load(load / 200).replace(units=units)
    day = rpd.run_day(grids, workers=1, **settings)
    for name in ("price", "losses_mw", "period_payment"):
        assert day.periods[name].tolist() == pytest.approx(scaled.periods[name], abs=2e-3)
    assert day.setpoints.v_set_pu.tolist() == pytest.approx(scaled.setpoints.v_set_pu, abs=1e-4)


@pytest.mark.parametrize(
    "grids", ["snaps", "snaps/*.raw", "snaps/h2.raw snaps/h1.raw snaps/h0.raw"]
)
def test_a_schedule_gives_the_files_their_times(raws, capsys, grids):
    periods = command(capsys, f"day {grids} files.csv --price 0.01")["periods"]
    assert [(it["file"], it["energy_price"]) for it in periods] == [
        (f"h{k}.raw", 30 + k) for k in range(3)
    ]
    assert "columns time and file" in command(capsys, f"day {grids}", 2)["message"]


def test_hourly_files_at_half_past_take_the_prices_of_their_quarters(raws):
    for hour in range(3):
        Path(f"snaps/h{hour}.raw").rename(f"snaps/20250301_0{hour}30_FO6.raw")
    prices = pd.DataFrame(
        {"time": pd.date_range("2025-03-01", periods=8, freq="15min"), "price": range(8)}
    )
    day = rpd.run_day("snaps", prices, **QUICK)
    assert day.periods.file.str[9:13].tolist() == ["0030"] * 4 + ["0130"] * 4
    with pytest.raises(rpd.InputError, match="each grid file has its own load"):
        rpd.run_day("snaps", prices.assign(load=100))


def test_one_bad_file_fails_one_period_and_the_run_goes_on_once_it_is_mended(here):
    for hour in range(3):
        rpd.save_case(CASE.replace(time=f"2025-03-01T0{hour}:00"), f"snaps/h{hour}.json")
    good = Path("snaps/h1.json").read_bytes()
    Path("snaps/h1.json").write_text("{ cut sho")
    day = rpd.run_day("snaps", out="out", **QUICK)
    assert day.periods.status.tolist() == ["solved", "failed", "solved"]
    assert "h1.json" in day.periods.message[1]
    day.write_sheets("sheets")
    sheet = pd.read_csv("sheets/Heat.csv")
    assert (sheet.target_pu[1], sheet.payment.isna()[1]) == (sheet.target_pu[0], True)
    assert sheet.remark[1].endswith("Keep the last target.")
    Path("snaps/h1.json").write_bytes(good)
    assert "2 of 3 periods were already done" in rpd.run_day("snaps", out="out", **QUICK).notes[0]
    Path("snaps/h1.json").write_bytes(good + b" ")
    with pytest.raises(rpd.InputError, match="from another grid than h1"):
        rpd.run_day("snaps", out="out", **QUICK)


def test_a_file_that_is_missing_leaves_a_gap(here):
    for hour in (0, 1, 3):
        rpd.save_case(CASE, f"snaps/20250301T0{hour}00Z.json")
    day = rpd.run_day("snaps", **QUICK)
    assert (day.totals["hours"], "gaps" in day.notes[0]) == (3, True)


def test_a_first_period_that_fails_keeps_the_targets_of_the_day_before(tmp_path):
    before = rpd.run_day({"2025-02-28 23:00": CASE}, **QUICK)
    grids = {"2025-03-01 00:00": tmp_path / "lost.raw", "2025-03-01 01:00": CASE}
    rpd.run_day(grids, previous=before, **QUICK).write_sheets(tmp_path)
    last = before.instructions.set_index("element").target_pu["steam"]
    assert pd.read_csv(tmp_path / "Heat.csv").target_pu[0] == round(last, 5)


def test_no_output_replaces_a_snapshot(raws, capsys):
    before = {it: it.read_bytes() for it in Path("snaps").glob("*.raw")}
    for flags in ("--save-cases snaps", "--save-cases snaps --case-format json"):
        assert "own grids" in command(capsys, f"day snaps files.csv {flags}", 2)["message"]
    shutil.copytree("snaps", "mine", ignore=shutil.ignore_patterns(".*"))
    assert "would be lost" in command(capsys, "day snaps files.csv --save-cases mine", 2)["message"]
    assert {it: it.read_bytes() for it in Path("snaps").glob("*.*") if it.is_file()} == before


def test_a_unit_table_holds_for_plants_that_come_and_go():
    grids = {"2025-03-01 00:00": CASE.replace(units=CASE.units[::2]), "2025-03-01 01:00": CASE}
    units = pd.DataFrame({"name": ["lower", "lowr"], "owner": "New", "offer (NOK/MVArh)": 0.01})
    day = rpd.run_day(grids, units=units, **QUICK)
    assert day.units.owner["lower"] == "New"
    assert "The unit table names lowr, which no grid of the run has." in day.warnings
    prices = pd.DataFrame({"time": list(grids), "price (EUR/MWh)": 50})
    with pytest.raises(rpd.InputError, match="offers are in NOK"):
        rpd.run_day(grids, prices, units=units, **QUICK)


def test_a_plan_follows_units_and_devices_by_name():
    bank = rpd.Shunt("bank", "C", steps_mvar=(0.0, 30.0, 60.0))
    case = adding(
        CASE.with_branch("AC", ratio_min=0.96, ratio_max=1.04, tap_positions=3), shunts=[bank]
    )
    cases = [
        at_load(0.2, case),
        at_load(0.8, case).replace(shunts=[], units=case.units[::-2]),
        at_load(1.3, case),
    ]
    grids = {f"2025-03-01 0{hour}:00": it for hour, it in enumerate(cases)}
    free, day = (
        rpd.run_day(grids, devices=True, **QUICK, **it).instructions.groupby("element")
        for it in ({}, {"max_steps": 0, "max_move_pu": 0.001})
    )
    assert day.tap.nunique().max() == 1 < free.tap.nunique().max()
    moves = [it.target_pu.diff().abs()[it.obj.element != "lower"].max() for it in (day, free)]
    assert moves[0] <= 0.001 < moves[1]


def test_the_command_settles_snapshots_on_snapshots_or_on_a_schedule(here, capsys):
    for hour, units in enumerate([CASE.units[::2], CASE.units]):
        rpd.save_case(at_load(0.9).replace(units=units), f"snaps/20250301_0{hour}00.json")
    plan = rpd.run_day("snaps", out="plan", **QUICK).totals
    command(capsys, "day snaps --no-secure --price 0.01 --save-cases new")
    Path("came.csv").write_text(
        "time,load:total,generation:lower\n2025-03-01 00:00,180,0\n2025-03-01 01:00,180,50"
    )
    for actual in ("new", "new/*.json", "came.csv"):
        outturn = command(capsys, f"settle snaps plan {actual}")
        assert outturn["totals"]["payment"] == pytest.approx(plan["payment"], abs=1e-3)
        assert (outturn["measured"], outturn["not_followed"]) == (actual != "came.csv", [])
    assert "the plan started from" in command(capsys, "settle new plan new", 2)["message"]


@pytest.mark.parametrize("file", ["per-unit-long", "entsoepy-per-plant"])
def test_downloads_of_generation_by_unit_set_each_unit(file):
    day = rpd.run_day("nordic44", DOWNLOADS / f"{file}.csv", last="2025-11-04 00:00", **QUICK)
    outputs = day.scheduled_mw(0)
    assert (outputs["G3000-1"], outputs["G3359-1"]) == (700, 900)


def test_a_plant_that_is_scheduled_at_zero_is_off_unless_it_is_a_condenser(here, capsys):
    condenser = rpd.Unit("condenser", "B", q_min_mvar=-20, q_max_mvar=20, v_set_pu=1.0)
    rpd.save_case(adding(CASE, units=[condenser]), "grid.raw")
    steam, condenser = (it.name for it in rpd.load_case("grid.raw").units[2:])
    schedule(1, **{f"generation:{it}": 0 for it in (steam, condenser)}).to_csv("day.csv")
    running = rpd.run_day("grid.raw", "day.csv", **QUICK).setpoints.unit.tolist()
    assert (steam in running, condenser in running) == (False, True)
    (period,) = command(capsys, "day grid.raw day.csv --save-cases new")["periods"]
    flow = rpd.power_flow(rpd.load_case("new/grid_20250115_0000.raw"), q_limits=True)
    assert flow.losses_mw == pytest.approx(period["losses_mw"], abs=1e-3)
    assert flow.units.loc[steam, ["p_mw", "q_mvar"]].tolist() == pytest.approx([0, 0], abs=1e-3)
