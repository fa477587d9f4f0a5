"""Files as SMARD and entsoe-py save them, and columns that take their meaning from the others."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import rpd
from rpd.schedule.downloads import layouts
from rpd.schedule.downloads.schedule import read_schedule
from rpd.schedule.downloads.times import time_text

HOURS = pd.date_range("2025-02-04 08:00", periods=2, freq="h", tz="Europe/Paris")
MTU = [f"04.02.2025 0{k}:00 - 04.02.2025 0{k + 1}:00 (CET/CEST)" for k in (2, 3)]
SMARD = {
    "German": (
        "Datum von;Datum bis",
        "Originalauflösungen",
        ["04.02.2025 11:45;04.02.2025 12:00", "04.02.2025 12:00;04.02.2025 12:15"],
    ),
    "older German": (
        "Datum;Anfang;Ende",
        "Berechnete Auflösungen",
        ["04.02.2025;11:45;12:00", "04.02.2025;12:00;12:15"],
    ),
    "English": (
        "Start date;End date",
        "Calculated resolutions",
        ["Feb 4, 2025 11:45 AM;Feb 4, 2025 12:00 PM", "Feb 4, 2025 12:00 PM;Feb 4, 2025 12:15 PM"],
    ),
    "older English": (
        "Date;Start;End",
        "Original resolutions",
        ["Feb 4, 2025;11:45 AM;12:00 PM", "Feb 4, 2025;12:00 PM;12:15 PM"],
    ),
}
each_smard = pytest.mark.parametrize("style", SMARD)


@pytest.fixture
def read(tmp_path):
    def read_text(text, name="download", **choices):
        (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8-sig")
        return read_schedule(tmp_path / f"{name}.csv", **choices)

    return read_text


def held(schedule):
    return {it[1:3]: schedule.values[:, k].tolist() for k, it in enumerate(schedule.columns)}


def smard(style, columns, unit="MWh"):
    """`columns` maps 'German|English' headings to their two cells, in English spelling."""
    when, resolution, times = SMARD[style]
    is_english = "English" in style
    headings = (f"{names.split('|')[is_english]} [{unit}] {resolution}" for names in columns)
    marks = {} if is_english else str.maketrans(".,", ",.")
    rows = zip(*(cells.translate(marks).split() for cells in columns.values()), strict=True)
    lines = [(when, *headings), *((time, *row) for time, row in zip(times, rows, strict=True))]
    return "".join(";".join(line) + "\n" for line in lines)


def entsoe(header, *rows):
    return f"MTU,{header}\n" + "".join(f"{t},{row}\n" for t, row in zip(MTU, rows, strict=True))


@each_smard
@pytest.mark.parametrize("load", ["Netzlast|grid load", "Gesamt (Netzlast)|Total (grid load)"])
def test_smards_load_is_not_its_variants(read, style, load):
    columns = {
        load: "9,512.25 -",
        "Netzlast inkl. Pumpspeicher|Grid load incl. hydro pumped storage": "9,612.25 9,700.00",
        "Pumpspeicher|Hydro pumped storage": "100.00 50.00",
        "Residuallast|Residual load": "4,100.50 4,050.00",
    }
    schedule = read(smard(style, columns))
    assert [time_text(it) for it in schedule.times] == ["2025-02-04T11:45", "2025-02-04T12:00"]
    np.testing.assert_equal(held(schedule), {("load", "total"): [38049, np.nan]})
    assert sum("is left out" in note for note in schedule.notes) == 3


@each_smard
def test_smards_load_with_pumping_is_a_load_when_it_stands_alone(read, style):
    heading = "Netzlast inkl. Pumpspeicher|Grid load incl. hydro pumped storage"
    assert held(read(smard(style, {heading: "1.50 2.00"}))) == {("load", "total"): [6, 8]}


@each_smard
def test_smards_generation_is_summed(read, style):
    plants = (
        "Biomasse|Biomass,Wasserkraft|Hydropower,Wind Offshore|Wind offshore,Wind Onshore|Wind "
        "onshore,Photovoltaik|Photovoltaics,Sonstige Erneuerbare|Other renewable,Braunkohle|"
        "Lignite,Steinkohle|Hard coal,Erdgas|Fossil gas,Pumpspeicher|Hydro pumped storage,"
        "Sonstige Konventionelle|Other conventional"
    )
    columns = dict.fromkeys(plants.split(","), "1,000.25 2.00") | {"Kernenergie|Nuclear": "0.00 -"}
    assert held(read(smard(style, columns))) == {("generation", "total"): [44011, 88]}
    columns["Erdgas|Fossil gas"] = "1,000.25 -"
    assert list(read(smard(style, columns)).missing) == [1]
    with pytest.raises(rpd.InputError, match="installed capacity"):
        read(smard(style, columns, "MW"), name="Installierte_Erzeugungsleistung_2025")


@each_smard
def test_smards_forecast_counts_wind_and_sun_once(read, style):
    columns = {
        "Photovoltaik und Wind|Photovoltaics and wind": "3.00 3.00",
        "Wind Onshore|Wind onshore": "2.00 2.00",
        "Photovoltaik|Photovoltaics": "1.00 1.00",
    }
    with pytest.raises(rpd.InputError, match="only a part"):
        read(smard(style, columns))
    columns["Sonstige|Other"] = "7.00 8.00"
    assert held(read(smard(style, columns))) == {("generation", "total"): [40, 44]}
    columns["Gesamt|Total"] = "10.25 11.25"
    assert held(read(smard(style, columns))) == {("generation", "total"): [41, 45]}


@each_smard
def test_smards_prices(read, style):
    columns = {
        "Deutschland/Luxemburg|Germany/Luxembourg": "1,061.50 -0.01",
        "∅ Anrainer DE/LU|∅ DE/LU neighbours": "60.00 61.00",
        "Schweden 4|Sweden 4": "40.00 -",
        "DE/AT/LU|DE/AT/LU": "- -",
    }
    text, is_english = smard(style, columns, "€/MWh"), "English" in style
    germany = read(text, use="Germany/Luxembourg" if is_english else "Deutschland/Luxemburg")
    assert (germany.energy_prices, germany.currency) == ([1061.5, -0.01], "EUR")
    assert read(text, use="Sweden 4" if is_english else "Schweden 4").energy_prices == [40, None]


def test_smards_quarter_hour_across_the_clock_change(read):
    text = "Datum von;Datum bis;Netzlast [MWh]\n"
    text += "30.03.2025 01:45;30.03.2025 03:00;10,00\n30.03.2025 03:00;30.03.2025 03:15;10,00\n"
    assert "lasts 1.25 h; if the clocks change there" in read(text).notes[0]
    assert held(read(text, timezone="Europe/Berlin")) == {("load", "total"): [40, 40]}


def test_smards_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Datenkategorie: Realisierter Stromverbrauch"],
        ["Zeitraum: 04.02.2025 00:00 - 05.02.2025 00:00"],
        [],
        ["Datum von", "Datum bis", "Netzlast [MWh]", "Residuallast [MWh]"],
        ["04.02.2025 08:00", "04.02.2025 08:15", 9512.25, 4100.5],
    ):
        book.active.append(row)
    book.save(tmp_path / "smard.xlsx")
    assert held(read_schedule(tmp_path / "smard.xlsx")) == {("load", "total"): [38049]}


def test_entsoe_pys_generation_has_two_header_rows(read):
    frame = pd.DataFrame(
        {
            ("Fossil Gas", "Actual Aggregated"): [5000, 5200],
            ("Hydro Pumped Storage", "Actual Aggregated"): [1000, 0],
            ("Hydro Pumped Storage", "Actual Consumption"): [None, 900],
            ("Nuclear", "Actual Aggregated"): [32000, 32000],
        },
        HOURS,
    )
    netted = pd.DataFrame({"Fossil Gas": [6000, 4300], "Nuclear": [32000, 32000]}, HOURS)
    for schedule in (read(frame.to_csv()), read_schedule(frame), read(netted.to_csv())):
        assert held(schedule) == {("generation", "total"): [38000, 36300]}
        assert schedule.times == list(HOURS)


def test_entsoe_pys_prices_have_no_heading(read):
    text = pd.Series([61.5, 70.25], HOURS).to_csv()
    assert read(text, name="entsoepy-prices").energy_prices == [61.5, 70.25]
    with pytest.raises(rpd.InputError, match="--column '0=energy_price'") as caught:
        read(text)
    assert len(caught.value.problems) == 1
    assert read(text, columns={"0": "energy_price"}).energy_prices == [61.5, 70.25]


def test_entsoe_pys_load(read):
    frame = pd.DataFrame({"Forecasted Load": [1.0, 2.0], "Actual Load": [3.0, 4.0]}, HOURS)
    assert held(read(frame.to_csv(), use="actual")) == {("load", "total"): [3, 4]}


def test_what_plants_consume_is_no_load(read):
    header = "Scheduled Generation [MW] (D) - BZN|SE3,Scheduled Consumption [MW] (D) - BZN|SE3"
    schedule = read(entsoe(header, "9100,1900", "9050,n/e"))
    assert held(schedule) == {("generation", "SE3"): [7200, 9050]}
    assert any("taken off the generation" in note for note in schedule.notes)
    assert held(read(entsoe(header, "9100,n/e", "9050,n/e"))) == {
        ("generation", "SE3"): [9100, 9050]
    }
    assert list(read(entsoe(header, "9100,1900", "N/A,2100")).missing) == [1]

    frame = pd.DataFrame({"Actual Aggregated": [91, 90], "Actual Consumption": [19, 21]}, HOURS)
    load = pd.DataFrame({"Actual Load": [60, 61]}, HOURS)
    assert held(read_schedule([frame, load])) == {
        ("generation", "total"): [72, 69],
        ("load", "total"): [60, 61],
    }
    said = read_schedule(frame, columns={"Actual Consumption": "load"})
    assert held(said)["load", "total"] == [19, 21]


def test_consumption_goes_with_the_generation_that_is_chosen(read):
    header = "Area,Generation Forecast (MW),Actual Generation (MW),Scheduled Consumption (MW)"
    text = entsoe(header, "BZN|SE3,100,110,5", "BZN|SE3,200,210,")
    assert held(read(text, use="forecast")) == {("generation", "SE3"): [95, 200]}


@pytest.mark.parametrize(
    "columns", ["Generation (MW),Consumption (MW)", "ActualGenerationOutput,ActualConsumption"]
)
def test_consumption_beside_a_type_of_plant_is_that_types(read, columns):
    text = f"MTU,Area,Production Type,{columns}\n" + "".join(
        f"{time},BZN|SE3,Nuclear,900,\n{time},BZN|SE3,Hydro Pumped Storage,10,{pumped}\n"
        for time, pumped in zip(MTU, (0, 60), strict=True)
    )
    assert held(read(text)) == {("generation", "SE3"): [910, 850]}


@pytest.mark.parametrize(
    "header",
    ["time,Actual Production,Actual Consumption", "MTU,Production (MW),Consumption (MW)"],
)
def test_elsewhere_consumption_is_the_load(read, header):
    schedule = read(f"{header}\n{MTU[0]},90,80\n")
    assert held(schedule) == {("generation", "total"): [90], ("load", "total"): [80]}


def test_an_unknown_layout_gets_one_question(read):
    text = "Datetime;Total Load;Low;High;Outlook\n"
    text += "2025-11-04 00:00;37;36;38;39\n"
    with pytest.raises(rpd.InputError) as caught:
        read(text)
    (question,) = caught.value.problems
    assert "'Low' is unknown, like 'High', 'Outlook'" in question
    unwanted = dict.fromkeys(["Low", "High", "Outlook"])
    assert held(read(text, columns=unwanted)) == {("load", "total"): [37]}


def test_a_new_source_is_one_more_row(read, monkeypatch):
    text = "time,Plant,Fuel,Generation (MW)\n2025-11-04,G1,Gas,700\n2025-11-04,G2,Gas,900\n"
    row = layouts.Layout("By plant", ("^plant$", "^fuel$"), {"^plant$": layouts.ZONE})
    monkeypatch.setattr(layouts, "LAYOUTS", (row, *layouts.LAYOUTS))
    assert held(read(text)) == {("generation", "G1"): [700], ("generation", "G2"): [900]}


def test_the_weather_is_not_added_to_the_generation(read):
    with pytest.raises(rpd.InputError, match="'Wind speed' is unknown"):
        read("time,Nuclear,Hydro,Wind speed\n2025-11-04,900,500,12\n")


def test_an_area_may_have_a_clocks_name(read):
    assert held(read("time,Load West\n2025-11-04,5\n")) == {("load", "West"): [5]}


@pytest.mark.parametrize("zero", ["0", "-0.0"])
def test_a_reported_zero_is_a_value_whatever_its_sign(read, zero):
    schedule = read(entsoe("Nuclear,Solar", f"{zero},n/e", "n/e,5"))
    assert (held(schedule), schedule.missing) == ({("generation", "total"): [0, 5]}, {})


def test_a_type_of_plant_that_one_days_file_lacks_counts_as_zero(tmp_path):
    (tmp_path / "a.csv").write_text("time,Nuclear,Hydro,Solar\n2025-11-04 00:00,900,50,1\n")
    (tmp_path / "b.csv").write_text("time,Nuclear,Hydro\n2025-11-04 01:00,800,40\n")
    schedule = read_schedule([tmp_path / "a.csv", tmp_path / "b.csv"])
    assert held(schedule) == {("generation", "total"): [951, 840]}


def test_a_long_tables_keys_ignore_letter_case(read):
    rows = ["BZN|SE3,Nuclear,900", "bzn|se3,NUCLEAR,910"]
    schedule = read(entsoe("Area,Production Type,Generation (MW)", *rows))
    assert held(schedule) == {("generation", "SE3"): [900, 910]}


@pytest.mark.parametrize(
    ("file", "first"),
    [("entsoe-library-load", {"NO1": 4100, "SE3": 9500}), ("elia-load", {"total": 37000})],
)
def test_the_loads_of_entsoes_file_library_and_of_elia(file, first):
    schedule = read_schedule(Path(__file__).parents[1] / "data" / "downloads" / f"{file}.csv")
    assert {name: values[0] for (_, name), values in held(schedule).items()} == first
