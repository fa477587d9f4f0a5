"""Days from downloaded files: zones, currencies, missing values, and each period's grid."""

import json
from pathlib import Path

import pytest
from day_support import CASE, schedule

import rpd
from rpd.cli import main

ZONES = {"NO1": "N", "SE3": "S"}
PRICES = {"NO1 Price (EUR)": 57.0, "SE3 Price (EUR)": 20.0, "DK1 Price (EUR)": [None, 90.0]}


def prices_of(run):
    return [run.result(label).settings.energy_price for label in run.labels]


def test_each_area_gets_its_zones_price():
    run = rpd.run_day(CASE, schedule(2, **PRICES), paper=True, zones=ZONES)
    assert prices_of(run) == [{"N": 57, "S": 20}] * 2
    assert (run.settings.currency, run.failed) == ("EUR", 0)
    assert any("DK1 are left out" in note for note in run.notes)
    alone = rpd.run_day(CASE, schedule(2)[["time"]].assign(**PRICES), paper=True, zones=ZONES)
    single = rpd.predispatch(CASE, paper=True, energy_price={"N": 57, "S": 20})
    assert alone.periods["savings"][0] == pytest.approx(single.savings)


def test_the_text_and_the_report_state_the_prices_that_were_read(tmp_path):
    run = rpd.run_day(CASE, schedule(2, **PRICES), paper=True, zones=ZONES)
    run.report(tmp_path / "day.html")
    page = (tmp_path / "day.html").read_text(encoding="utf-8")
    assert "20 to 57 EUR/MWh by area" in str(run)
    assert "20 to 57 EUR/MWh by area" in page
    assert "70 EUR/MWh if" not in page


def test_a_period_is_found_by_the_name_that_the_text_gives_it():
    run = rpd.run_day(CASE, schedule(2), paper=True)
    assert " at 01:00)" in str(run)
    assert run.result("01:00").period.time == run.labels[1]


def test_equal_zone_prices_give_the_single_prices_day():
    by_zone = rpd.run_day(
        CASE, schedule(2, **{"energy_price:N": 40, "energy_price:S": 40}), paper=True
    )
    assert by_zone.totals == pytest.approx(
        rpd.run_day(CASE, schedule(2, energy_price=40), paper=True).totals
    )


@pytest.mark.parametrize(
    ("columns", "how", "price"),
    [
        (PRICES, {"use": "SE3"}, 20),
        (PRICES, {"zones": {"NO1": "N"}, "energy_price": 5}, {"N": 57, "S": 5}),
        (PRICES, {"zones": {"SE3": ["N", "S"]}}, {"N": 20, "S": 20}),
        (PRICES, {"zones": {"SE3": "Total"}}, {"N": 20, "S": 20}),
        ({"NO1 Price (EUR)": 57}, {}, 57),
        ({"energy_price": 9, "energy_price:S": 3}, {}, {"N": 9, "S": 3}),
        ({"energy_price": 9, "Gas price": 3}, {"use": "energy_price"}, 9),
    ],
)
def test_where_a_price_holds(columns, how, price):
    assert prices_of(rpd.run_day(CASE, schedule(2, **columns), paper=True, **how))[0] == price


@pytest.mark.parametrize(
    ("columns", "how", "message"),
    [
        (PRICES, {}, r"--zone NO1=N,S\), or use one price everywhere \(--use NO1\)"),
        (PRICES, {"zones": {"NO1": "N"}}, "no price is given for the areas 'S'"),
        (PRICES, {"zones": {"NO1": "N", "SE3": ["N", "S"]}}, "both hold for area 'N'"),
        (PRICES, {"zones": ZONES | {"NO9": "N"}}, "no such zone"),
        (PRICES, {"zones": ZONES | {"DK1": "X"}}, "no area 'X'"),
        ({"Load NO1 (MW)": 60}, {"zones": {"NO1": "X"}}, "no area 'X'"),
        ({"Load NO1 (MW)": 60}, {"zones": {"NO1": ["N", "total"]}}, "no area 'total'"),
        (PRICES, {"use": ["NO1", "SE3"]}, "only one can hold everywhere"),
        (PRICES, {"zones": ZONES, "currency": "NOK"}, "nothing is converted"),
        ({"Gas price": 3}, {}, "has prices for Gas"),
        ({"energy_price": 9, "Gas price": 3}, {}, "could each be the energy price"),
        ({"Load NO1 (MW)": 60}, {}, "--zone NO1=total"),
        ({"load:total": 0.2}, {}, "Is the unit GW"),
        ({"generation:total": 204_000}, {}, "Is the unit kW"),
    ],
)
def test_refusals(columns, how, message):
    with pytest.raises(rpd.InputError, match=message):
        rpd.run_day(CASE, schedule(2, **columns), paper=True, **how)


def test_a_small_total_in_a_stated_unit_runs_with_a_note():
    run = rpd.run_day(CASE, schedule(1)[["time"]].assign(**{"load:total (MW)": 1.5}), paper=True)
    assert any("Is the unit GW" in note for note in run.notes)


def test_zones_loads_add_up_or_spread_over_their_areas():
    def loads(zones, **columns):
        run = rpd.run_day(CASE, schedule(1)[["time"]].assign(**columns), paper=True, zones=zones)
        return [load.p_mw for load in run.result(run.labels[0]).apply(CASE).loads]

    two = {"Load NO1": 30, "Load NO2": 40}
    assert loads({"NO1": "N", "NO2": "N"}, **two) == pytest.approx([70, 140])
    assert loads({"NO1": "N", "NO2": None}, **two) == pytest.approx([30, 140])
    assert loads({"NO1": ["N", "S"]}, **{"Load NO1": 100}) == pytest.approx([30, 70])


def test_published_consumption_leaves_out_an_hvdc_end():
    case = CASE.replace(loads=[*CASE.loads, rpd.Load("cable", "C", p_mw=20.0, scalable=False)])
    for heading, city in (("Consumption S (MW)", 100), ("load:S", 80)):
        run = rpd.run_day(case, schedule(1)[["time"]].assign(**{heading: 100}), paper=True)
        assert [it.p_mw for it in run.result(run.labels[0]).apply(case).loads] == [60, city, 20]
        assert any("on top of it: cable" in note for note in run.notes) == (city == 100)


def test_quarter_hours_written_as_ranges_are_settled_as_quarters():
    ranges = ["01.01.2024 00:00-00:15", "01.01.2024 00:15-00:30", "01.01.2024 00:30-00:45"]
    table = schedule(3, energy_price=[57.31, 51.69, 48.1])[["energy_price"]].assign(time=ranges)
    totals = rpd.run_day(rpd.load_case("nordic44"), table, paper=True).totals
    assert (totals["hours"], totals["savings"]) == (0.75, pytest.approx(1690.09, abs=0.5))


def test_one_refusal_lists_all_of_a_files_problems(tmp_path):
    (tmp_path / "day.csv").write_text(
        "time,price,colour,load:Z,load:total\n2024-01-01 00:00,x1,1,1,0.2\nnoon,1,1,1,0.2\n"
        "2024-01-01 02:00,1,1,1\n"
    )
    with pytest.raises(rpd.InputError) as refusal:
        rpd.run_day(CASE, tmp_path / "day.csv", paper=True)
    faults = ["has 4 of 5 cells", "'colour' is unknown", "'x1'", "'noon'", "named 'Z'", "unit GW"]
    assert len(refusal.value.problems) == len(faults)
    assert all(it in text for it, text in zip(faults, refusal.value.problems, strict=True))


def test_a_missing_price_fails_its_period_and_a_second_run_says_that_it_resumed(tmp_path):
    table = schedule(3, energy_price=[50, "n/e", 40])
    first, again = (rpd.run_day(CASE, table, paper=True, out=tmp_path) for _ in range(2))
    assert list(first.periods["status"]) == ["solved", "failed", "solved"]
    assert "01:00: the schedule has no value for 'energy_price'" in str(first)
    assert "resumed" not in str(first)
    assert "resumed: 2 of 3 periods" in str(again)


def test_the_command_joins_files_and_writes_each_periods_grid(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rpd.save_case(CASE, "valley.json")
    schedule(3).to_csv("power.csv", index=False)
    schedule(3)[["time"]].assign(NO1=[50, None, 40], SE3=20).to_csv("prices.csv", index=False)
    command = "day valley.json p*.csv --zone NO1=N --zone SE3=S --save-cases grids"
    assert main([*command.split(), "--case-format", "raw", "--json"]) == 1
    periods = json.loads(capsys.readouterr().out)["periods"]
    files = sorted((tmp_path / "grids").glob("grid*"))
    assert [file.name for file in files] == ["grid_20250115_0000.raw", "grid_20250115_0200.raw"]
    grid = rpd.load_case(files[1])
    assert sum(load.p_mw for load in grid.loads) == pytest.approx(184)
    assert rpd.power_flow(grid).losses_mw == pytest.approx(periods[2]["losses_mw"], abs=1e-3)


def test_the_grids_of_a_file_in_a_code_page_are_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = Path(__file__).parents[1] / "data" / "unfinished-v1-xiidm"
    text = (data / "grid.xiidm").read_text(encoding="utf-8").replace("homes", "Łódź")
    Path("grid.xiidm").write_text(text, encoding="cp1250")
    flags = ["--encoding", "cp1250", "--price", "0.05", "--save-cases", "grids"]
    assert main(["day", "grid.xiidm", str(data / "schedule.csv"), *flags]) == 0
    grid = rpd.load_case("grids/grid_20250115_0200.xiidm", encoding="cp1250")
    assert {load.name: load.p_mw for load in grid.loads}["Łódź"] == pytest.approx(220 * 230 / 250)
