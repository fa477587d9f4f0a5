"""What a day holds: results, settlement, summaries and exports."""

import gc
import json
from dataclasses import replace

import openpyxl
import pandas as pd
import pytest
from day_support import CASE, schedule
from shared_data import shared_file

import rpd
from rpd import Study, method
from rpd.day.run import run_day
from rpd.report import sheets
from rpd.results.day import Day

PRICES = [70.0, 0.0, -12.0, 140.0]


@pytest.fixture(scope="module")
def day():
    return run_day(CASE, schedule(step="15min", energy_price=PRICES), paper=True, currency="kr")


def test_a_period_is_exactly_a_single_run():
    day = run_day(CASE, schedule(1)[["time"]], paper=True, energy_price=55)
    assert day.result("2025-01-15") == rpd.predispatch(CASE, 55, paper=True)


def test_nothing_is_bought_at_zero_and_negative_prices(day):
    assert day.periods["status"].tolist() == ["solved", *["nothing to buy"] * 2, "solved"]
    assert day.periods["period_payment"].gt(0).tolist() == [True, False, False, True]
    assert day.failed == 0


def test_the_settlement_reconciles_with_the_equations(day):
    periods = day.periods.set_index("time")
    cost_per_mw = periods["energy_price"] * 0.25
    saved = cost_per_mw * (periods["base_losses_mw"] - periods["losses_mw"])
    mvarh = 0.25 * periods["delta_q_mvar"]
    paid = periods["price"] * mvarh
    expected = pd.DataFrame({"mvarh": mvarh, "payment": paid, "revenue_given_up": saved})
    for table in (day.settlement, day.genco_settlement):
        sums = table.groupby("time")[list(expected)].sum()
        assert sums.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-6)
    for table in (day.units, day.gencos):
        assert table[list(expected)].sum().tolist() == pytest.approx(expected.sum().tolist())
    assert day.gencos.loc["Heat", "payment"] == day.units.loc["steam", "payment"]
    assert day.totals["savings"] == pytest.approx((saved - paid).sum())
    assert day.totals["hours"] == 1


def test_the_totals_are_the_results_money_over_time(day):
    money = pd.DataFrame([day.result(time).money for time in day.periods["time"]])
    totals = day.totals
    assert {name: totals[name] for name in money} == pytest.approx((money.sum() / 4).to_dict())
    gained = totals["savings"] + totals["savings_alone"]
    assert totals["base_cost"] - totals["total_cost"] == pytest.approx(gained)


def test_long_tables_hold_each_result(day):
    time = day.periods["time"].iloc[3]
    result = day.result(time)
    setpoints = day.setpoints.query("time == @time").set_index("unit").drop(columns="time")
    assert setpoints.equals(result.setpoints[setpoints.columns])
    binding = day.binding.query("time == @time").drop(columns="time").reset_index(drop=True)
    assert len(binding)
    assert binding.equals(result.binding)


def test_the_double_hour_is_asked_for_by_its_offset():
    times = ["2025-10-26 02:00", "2025-10-26 02:00", "2025-10-26 03:00"]
    day = run_day(CASE, schedule(3, time=times), paper=True, timezone="Europe/Oslo")
    assert str(day.periods["time"].dt.tz) == "Europe/Oslo"
    assert day.result("2025-10-26T02:00+01:00").price == day.periods["price"][1]
    assert day.result("2025-10-26 03:00").price == day.periods["price"][2]
    with pytest.raises(rpd.InputError, match="occurs twice"):
        day.result(times[0])
    with pytest.raises(rpd.InputError, match="no period starts at 'noon'"):
        day.result("noon")


def test_a_failed_period_is_named_and_the_others_go_on(tmp_path):
    day = run_day(CASE, schedule(3, **{"load:total": [180, 50_000, 190]}), paper=True, out=tmp_path)
    assert day.periods["status"].tolist() == ["solved", "failed", "solved"]
    assert (day.failed, day.totals["hours"], day.setpoints["time"].nunique()) == (1, 2, 2)
    assert f"  01:00: {day.periods['message'][1]}" in str(day)
    stored = json.loads(json.dumps(Day.load(tmp_path).to_dict(), allow_nan=False))
    assert stored == day.to_dict()
    assert (stored["periods"][1]["price"], stored["periods"][1]["relaxed_limits"]) == (None, [])
    with pytest.raises(rpd.SolveError, match="has no result"):
        day.result("2025-01-15 01:00")


def test_a_day_with_no_answer_still_has_its_tables(tmp_path):
    day = run_day(CASE, schedule(2, **{"load:total": 50_000}), paper=True)
    assert (len(day.settlement), len(day.gencos), day.totals["savings"]) == (0, 0, 0)
    day.export(tmp_path / "day.xlsx")
    assert pd.read_excel(tmp_path / "day.xlsx", "Periods")["status"].tolist() == ["failed"] * 2


def test_notes_are_said_once():
    columns = {"load:town": 60, "load:city": 140, "load:total": [200, 210, 220]}
    day = run_day(CASE.replace(notes=["Line AB is new."]), schedule(3, **columns), paper=True)
    assert day.notes[0] == "Line AB is new."
    [missed] = [note for note in day.notes if "is missed" in note]
    assert missed.startswith("In 2 periods, most at 2025-01-15T02:00: 'load:total' is missed")
    assert len(day.notes) == 3  # the third is the imbalance that droop takes


@pytest.mark.parametrize("formula", ["=1+1", " =1+1"])
def test_names_stay_text_in_exports(tmp_path, formula):
    names = [formula, "<b>Å</b>", "#N/A"]
    case = CASE
    for unit, name in zip(CASE.units, names, strict=True):
        case = case.with_unit(unit.name, name=name, owner="$x_$")
    day = run_day(case, schedule(2), paper=True)
    day.export(tmp_path / "day.xlsx")
    book = openpyxl.load_workbook(tmp_path / "day.xlsx")
    for sheet, column in (("Set points", "B"), ("Settlement", "B"), ("Units", "A")):
        cells = book[sheet][column][1:4]
        assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in names]
    assert book["GenCos"]["A2"].value == "$x_$"
    day.export(tmp_path / "day.csv")
    table = pd.read_csv(tmp_path / "day.csv", keep_default_na=False)
    assert table["unit"].tolist()[:3] == [f"'{formula}", *names[1:]]
    assert table["q_mvar"].tolist() == pytest.approx(day.setpoints["q_mvar"].tolist(), abs=1e-6)


def test_what_an_option_found_is_kept_printed_and_exported(tmp_path, monkeypatch):
    def with_study(case, settings, run=method.run, **more):
        price = settings.energy_price
        table = pd.DataFrame({"cost": [price, float("inf")], "=area": ["=N", "S"]})
        table = table.set_axis(pd.Index(["AB", "BC"], name="device"))
        study = Study(f"Seen at {price:g}.", {"cost": price}, table if price else pd.DataFrame())
        return replace(run(case, settings, **more), studies={"taps": study})

    monkeypatch.setattr(method, "run", with_study)
    day = run_day(CASE, schedule(2, energy_price=[0, 70]), paper=True, out=tmp_path, workers=1)
    assert (
        day.result("2025-01-15 01:00").studies == with_study(CASE, rpd.Settings(paper=True)).studies
    )
    assert "Taps: Seen at 70." in str(day).splitlines()
    assert list(pd.read_csv(tmp_path / "studies.csv")["summary"]) == ["Seen at 0.", "Seen at 70."]
    assert (tmp_path / "study-taps.csv").read_text("utf-8-sig").splitlines() == [
        "time,device,cost,'=area",
        "2025-01-15T01:00,AB,70.0,'=N",
        "2025-01-15T01:00,BC,inf,S",
    ]
    day.export(tmp_path / "day.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "day.xlsx")["Study taps"]
    assert [cell.value for cell in sheet["C"]] == ["cost", 70, "inf"]
    assert [(cell.value, cell.data_type) for cell in sheet["D"][:2]] == [
        ("=area", "s"),
        ("=N", "s"),
    ]


def test_a_table_past_excels_limit_goes_on_in_another_sheet(day, tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "EXCEL_ROWS", 7)
    day.export(tmp_path / "day.xlsx")
    book = pd.read_excel(tmp_path / "day.xlsx", None)
    parts = [table for title, table in book.items() if title.startswith("Settlement")]
    assert [len(part) for part in parts] == [6, 6]
    assert pd.concat(parts)["payment"].sum() == pytest.approx(day.totals["payment"], abs=1e-5)


@pytest.mark.parametrize("name", ["day.ods", "nowhere/day.csv", "nowhere/day.xlsx"])
def test_an_export_that_cannot_be_written(day, tmp_path, name):
    with pytest.raises(rpd.InputError, match=r"day\.\w+: cannot"):
        day.export(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_temporary_folder_goes_with_its_day():
    day = run_day(CASE, schedule(1), paper=True)
    path = day.folder.path
    assert path.is_dir()
    del day
    gc.collect()
    assert not path.exists()


def test_the_example_day():
    day = run_day(rpd.load_case("nordic44-wind"), "example-day", paper=True, workers=1)
    assert day.periods["status"].value_counts().to_dict() == {"solved": 22, "nothing to buy": 2}
    assert "synthetic" in str(day)


def test_a_real_nordic_day():
    case = rpd.load_case(shared_file("N44_BC.raw"))
    day = run_day(case, shared_file("nordpool-2016-01-01.csv"), paper=True, workers=1)
    assert day.periods["status"].tolist() == ["solved"] * 24
    # A separate model's figures, which are given only as "about".
    assert day.periods["base_losses_mw"][[0, 4, 8]].tolist() == pytest.approx([381, 313, 464], 0.02)
    hours = set(day.relaxed_limits.query("limit == 'rating'")["time"].dt.hour)
    assert {12, 16, 20} <= hours
    assert not hours & {0, 4, 8}
    assert "rating of 3100-3359-2" in str(day)


def test_without_line_end_shunts_the_real_day_meets_a_separate_model():
    def bare(branch):
        charging = branch.b_pu + branch.b_from_pu + branch.b_to_pu
        branch = replace(branch, regulated_bus=None, target_pu=None)  # its taps stay put
        return replace(branch, b_pu=charging, g_from_pu=0, b_from_pu=0, g_to_pu=0, b_to_pu=0)

    case = rpd.load_case(shared_file("N44_BC.raw"))
    hours = pd.read_csv(shared_file("nordpool-2016-01-01.csv")).iloc[[0, 4, 8]]
    day = run_day(
        case.replace(branches=list(map(bare, case.branches))), hours, paper=True, minutes=60
    )
    assert day.periods["base_losses_mw"].tolist() == pytest.approx([381, 313, 464], abs=1)
