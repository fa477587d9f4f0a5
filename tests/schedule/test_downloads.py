"""Files in the shapes that ENTSO-E's Transparency Platform and Nord Pool export."""

from datetime import date, time

import numpy as np
import openpyxl
import pandas as pd
import pytest

from rpd import InputError
from rpd.schedule.downloads.schedule import read_schedule
from rpd.schedule.downloads.times import time_text

OLD_PRICE = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|NO1"\n'
NEW_PRICE = (
    '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)",'
    '"Intraday Period (CET/CEST)","Intraday Price (EUR/MWh)"\n'
)
OLD_LOAD = (
    '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|NO1",'
    '"Actual Total Load [MW] - BZN|NO1"\n'
)
NORD_POOL = "Delivery Start (CET);Delivery End (CET);NO1 Price (EUR)\n"
SPRING, AUTUMN = "2025-03-30", "2025-10-26"


@pytest.fixture
def read(tmp_path):
    def read_files(*texts, name="file", **choices):
        paths = [tmp_path / f"{name}{k}.csv" for k in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, encoding="utf-8")
        return read_schedule(paths, **choices)

    return read_files


def labels(schedule):
    return [time_text(moment) for moment in schedule.times]


def clocks(schedule):
    return [label[11:] for label in labels(schedule)]


def table(heading, *cells):
    return f"{heading},price\n" + "".join(f"{cell},{k}\n" for k, cell in enumerate(cells))


def hourly(header, *rows, first=0):
    return f"{header}\n" + "".join(
        f"2024-01-01 {first + k:02d}:00,{row}\n" for k, row in enumerate(rows)
    )


def old_entsoe(starts, step):
    """The wall clock alone; the skipped hour keeps its rows, empty."""
    walls = {k: start.tz_localize(None) for k, start in enumerate(starts)}
    rows = [(wall, k, "EUR") for k, wall in walls.items()]
    if len(starts) * step < pd.Timedelta("24h"):
        skipped = pd.date_range(f"{SPRING} 02:00", f"{SPRING} 02:59", freq=step)
        rows = sorted(rows + [(wall, "", "") for wall in skipped])
    return OLD_PRICE + "".join(
        f'"{wall:%d.%m.%Y %H:%M} - {wall + step:%d.%m.%Y %H:%M}","{price}","{money}"\n'
        for wall, price, money in rows
    )


def new_entsoe(starts, step):
    """Times around the change say whether they are summer time."""

    def text(moment):
        return f"{moment:%d/%m/%Y %H:%M:%S}" + f" ({moment:%Z})" * (1 <= moment.hour <= 3)

    return NEW_PRICE + "".join(
        f'"{text(start)} - {text(start + step)}","BZN|NO1","Without Sequence","{k}","",""\n'
        for k, start in enumerate(starts)
    )


def nord_pool(starts, step):
    return NORD_POOL + "".join(
        f"{start:%d.%m.%Y %H:%M:%S};{start + step:%d.%m.%Y %H:%M:%S};{k},00\n"
        for k, start in enumerate(starts)
    )


def date_and_range(starts, step):
    return "Date,Hours (CET),NO1 (€/MWh)\n" + "".join(
        f"{start:%Y-%m-%d},{start:%H:%M}-{start + step:%H:%M},{k}\n"
        for k, start in enumerate(starts)
    )


@pytest.mark.parametrize("export", [old_entsoe, new_entsoe, nord_pool, date_and_range])
@pytest.mark.parametrize(("day", "length"), [(SPRING, 23), (AUTUMN, 25), ("2025-02-01", 24)])
@pytest.mark.parametrize("per_hour", [1, 4])
def test_a_whole_day_of_prices(read, export, day, length, per_hour):
    step = pd.Timedelta("1h") / per_hour
    starts = pd.date_range(day, periods=length * per_hour, freq=step, tz="Europe/Oslo")
    schedule = read(export(starts, step))
    assert labels(schedule) == [time_text(start) for start in starts]
    assert schedule.hours == [1 / per_hour] * len(starts)
    assert schedule.energy_prices == [{"NO1": k} for k in range(len(starts))]
    assert (schedule.currency, schedule.missing, schedule.notes) == ("EUR", {}, [])


@pytest.mark.parametrize(
    ("heading", "cells", "starts", "hours"),
    [
        ("time", ["01.01.2024 00:00-00:15", "01.01.2024 00:15-00:30"], "00:00 00:15", 0.25),
        ("time", ["2024-01-01T00:00-01:00", "2024-01-01T01:00-02:00"], "00:00 01:00", 1),
        ("time", ["2024-01-01 23:45-00:00"], "23:45", 0.25),
        ("time", ["2024-01-01 23:00–24:00"], "23:00", 1),
        ("time", ["2024-01-01 00:00-04:00", "2024-01-01 04:00-08:00"], "00:00 04:00", 4),
        ("time", ["2024-01-01 00:00 - 00:59"], "00:00", 1),
        ("time", ["2024-01-01 07-08"], "07:00", 1),
        ("time", ["2024-01-01T00:00Z/2024-01-01T00:30Z"], "00:00+00:00", 0.5),
        ("time", ["2024-01-01 23:00", "2024-01-01 24:00"], "23:00 00:00", 1),
        (
            "time",
            ["2024-01-01 04:00-05:00", "2024-01-01 05:00-05:00"],
            "04:00-05:00 05:00-05:00",
            1,
        ),
        (
            "time",
            ["2024-11-03 01:00-04:00", "2024-11-03 01:00-05:00"],
            "01:00-04:00 01:00-05:00",
            1,
        ),
        ("time", ["2024-01-01T04:00-05:00"], "04:00-05:00", 1),
        ("MTU", ["01.07.2024 00:00 - 01.07.2024 01:00 (CET/CEST)"], "00:00+02:00", 1),
        ("MTU", ["01.07.2024 00:00 - 01.07.2024 01:00 (UTC)"], "00:00+00:00", 1),
        ("MTU (UTC)", ["01/07/2024 00:00:00 - 01/07/2024 00:15:00"], "00:00+00:00", 0.25),
        ("Timestamp (EET/EEST)", ["2024-01-01 05:00"], "05:00+02:00", 1),
        ("Time (UTC+1)", ["2024-07-01 05:00"], "05:00+01:00", 1),
        ("datetime_utc", ["2024-07-01 05:00"], "05:00+00:00", 1),
        ("", ["2024-01-01 05:00:00+01:00"], "05:00+01:00", 1),
        (",time", ["0,2024-01-01 05:00"], "05:00", 1),
        ("start,end", ["2024-01-01 05:00,2024-01-01 05:30"], "05:00", 0.5),
        ("HourUTC,HourDK", ["2024-01-01 05:00,2024-01-01 06:00"], "05:00+00:00", 1),
        ("Period end", ["2024-01-01 05:30", "2024-01-01 06:00"], "05:00 05:30", 0.5),
        ("date,time", ["13.01.2024,05:00", "13.01.2024,05:15"], "05:00 05:15", 0.25),
        ("date,from,to", ["2024-01-01,23:30,00:00"], "23:30", 0.5),
        ("date,hour", ["2024-01-01,0", "2024-01-01,1"], "00:00 01:00", 1),
        ("date,hour", ["2024-01-01,23", "2024-01-01,24"], "22:00 23:00", 1),
        ("date,hour", ["15 Jan 2024,0.0", "15 Jan 2024,1.0"], "00:00 01:00", 1),
        ("date,hour ending", ["2024-01-01,1", "2024-01-01,2"], "00:00 01:00", 1),
        (",Hours", ["13-01-2024,22\u00a0-\u00a023", "13-01-2024,23 - 00"], "22:00 23:00", 1),
    ],
)
def test_times_as_they_come(read, heading, cells, starts, hours):
    schedule = read(table(heading, *cells))
    assert (clocks(schedule), schedule.hours) == (starts.split(), [hours] * len(cells))


def test_a_day_from_0100_to_2400_names_the_ends(read):
    schedule = read(table("time", *(f"2024-01-01 {hour:02d}:00" for hour in range(1, 25))))
    assert labels(schedule)[::23] == ["2024-01-01T00:00", "2024-01-01T23:00"]
    assert "end of its period" in schedule.notes[0]


@pytest.mark.parametrize(("day", "length"), [(SPRING, 23), (AUTUMN, 25)])
def test_hours_counted_through_a_clock_change(read, day, length):
    text = table("date,hour", *(f"{day},{hour + 1}" for hour in range(length)))
    schedule = read(text, timezone="Europe/Oslo", columns={"hour": "end"})
    starts = pd.date_range(day, periods=length, freq="h", tz="Europe/Oslo")
    assert labels(schedule) == [time_text(start) for start in starts]


def test_hours_that_may_be_starts_or_ends_are_asked_about(read):
    text = table("date,hour", "2024-01-01,1", "2024-01-01,2")
    with pytest.raises(InputError, match="--column 'hour=time' or --column 'hour=end'"):
        read(text)
    assert clocks(read(text, columns={"hour": "time"})) == ["01:00", "02:00"]


@pytest.mark.parametrize(
    ("header", "cells", "price", "currency"),
    [
        ("energy_price (NOK/MWh)", "612", 612, "NOK"),
        ("Day-ahead Price [Currency/MWh];Currency", "612;sek", 612, "SEK"),
        ("price", "EUR 57.31", 57.31, "EUR"),
        ("Spot price", "-57,31 €/MWh", -57.31, "EUR"),
        ("price_eur_mwh", "5", 5, "EUR"),
        ("SpotPriceDKK", "5", 5, "DKK"),
        ("Pris (øre/kWh)", "61.5", 615, "kr"),
        ("Price (NOK/kWh)", "0.5", 500, "NOK"),
        ("Price", "5", 5, None),
        ("ENERGYPRICE", "5", 5, None),
        ("day-ahead-price", "5", 5, None),
    ],
)
def test_prices_as_they_come(read, header, cells, price, currency):
    schedule = read(f"time;{header}\n2024-01-01 00:00;{cells}\n")
    assert (schedule.energy_prices, schedule.currency) == ([price], currency)


@pytest.mark.parametrize("mark", ["n/e", "-", "N/A", "", "#N/A", "NaN"])
def test_a_missing_value_costs_only_its_period(read, mark):
    schedule = read(hourly("time,price,load:total", "1,10", f"{mark},20", f"3,{mark}"))
    assert schedule.energy_prices == [1, None, 3]
    assert {k: text.split()[-1] for k, text in schedule.missing.items()} == {
        1: "'price'",
        2: "'load:total'",
    }


def test_wide_and_long_tables_agree(read):
    wide = read(hourly("time,NO1 Price (EUR),NO2 Price (EUR)", "1,2", "3,4"))
    long = read(
        "time,zone,price\n2024-01-01 00:00,NO1,1\n2024-01-01 01:00,NO1,3\n"
        "2024-01-01 01:00,NO2,4\n2024-01-01 00:00,NO2,2\n"
    )
    assert wide.energy_prices == long.energy_prices == [{"NO1": 1, "NO2": 2}, {"NO1": 3, "NO2": 4}]


def test_a_zone_is_kept_wherever_the_file_names_it(read):
    assert read(hourly("time,bzn|NO1,price", ",5")).energy_prices == [{"NO1": 5}]
    by_turns = read(hourly("time,Area,Actual Total Load (MW)", "BZN|NO1,5", "BZN|NO2,6"))
    assert [column.name for column in by_turns.columns] == ["NO1", "NO2"]


def test_a_zone_that_a_long_table_lacks_at_one_time(read):
    schedule = read(hourly("time,zone,price", "NO1,1", "NO1,3") + "2024-01-01 00:00,NO2,2\n")
    assert schedule.missing == {1: "the schedule has no value for 'price NO2'"}


def test_nord_pools_older_export_has_its_currency_in_the_title(read):
    schedule = read(
        "Elspot Prices in DKK/MWh;;;;\nData was last updated 31-12-2018;;;;\n"
        ";Hours;SYS;SE1;Kr.sand\n26-03-2017;01 - 02;1,5;2,5;3,5\n26-03-2017;02 - 03;;;\n"
        "26-03-2017;03 - 04;4,5;5,5;6,5\n",
        timezone="Europe/Oslo",
    )
    assert (clocks(schedule), schedule.currency) == (["01:00+01:00", "03:00+02:00"], "DKK")
    assert schedule.energy_prices[1] == {"SYS": 4.5, "SE1": 5.5, "Kr.sand": 6.5}


def test_lines_that_a_spreadsheet_wrapped_in_quotes(read):
    schedule = read(
        '"MTU (CET/CEST),""Day-ahead Price [EUR/MWh]"",""Currency"",""BZN|NO1"""\n'
        '"15.03.2022 04:00 - 15.03.2022 05:00,""42.5"",""EUR"""\n'
    )
    assert schedule.energy_prices == [{"NO1": 42.5}]


def test_a_workbook_with_zones_above_quantities_and_dates_beside_clocks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "NO1", None, "NO2"])
    book.active.append([None, None, "Price (EUR)", "Consumption (MW)", "Price (EUR)"])
    book.active.append([date(2024, 1, 1), time(7, 15), 1, 2, 3])
    book.save(tmp_path / "day.xlsx")
    schedule = read_schedule(tmp_path / "day.xlsx")
    assert (labels(schedule), schedule.values.tolist()) == (["2024-01-01T07:15"], [[2]])
    assert schedule.energy_prices == [{"NO1": 1, "NO2": 3}]


def test_forecast_or_actual_load_is_asked(read):
    row = '"01.01.2024 00:00 - 01.01.2024 01:00","4000","{}"\n'
    with pytest.raises(InputError, match="choose with --use 'Forecast' or --use 'Actual'"):
        read(OLD_LOAD + row.format(4100))
    assert read(OLD_LOAD + row.format(4100), use=["NO1", "actual"]).values.tolist() == [[4100]]
    tomorrow = read(OLD_LOAD + row.format("-"))
    assert (tomorrow.columns[0][1:3], tomorrow.values.tolist()) == (("load", "NO1"), [[4000]])


def test_two_auctions_in_one_file_are_asked_about(read):
    when = '"01/02/2025 00:00:00 - 01/02/2025 00:15:00","BZN|DE-LU"'
    text = NEW_PRICE + "".join(f'{when},"Sequence {k}","{k}0","",""\n' for k in (1, 2))
    with pytest.raises(InputError, match="could each be the energy price of DE-LU"):
        read(text)
    schedule = read(text, use="Sequence 2")
    assert (labels(schedule), schedule.energy_prices) == (
        ["2025-02-01T00:00+01:00"],
        [{"DE-LU": 20}],
    )


def test_generation_is_summed_over_the_types_of_plant(read):
    plants = {
        "Nuclear": ["n/e", "n/e", "n/e"],
        "Hydro Water Reservoir": ["900", "800", "N/A"],
        "Wind Onshore": ["100", "n/e", "50"],
    }
    when = [f"13.01.2024 0{k}:00 - 13.01.2024 0{k + 1}:00" for k in range(3)]
    old = "Area,MTU," + ",".join(f"{plant}  - Actual Aggregated [MW]" for plant in plants)
    for k, span in enumerate(when):
        old += f"\nBZN|NO1,{span} (CET/CEST)," + ",".join(mw[k] for mw in plants.values())
    new = "MTU (CET/CEST),Area,Production Type,Generation (MW)\n" + "".join(
        f"{span},BZN|NO1,{plant},{mw[k]}\n"
        for plant, mw in plants.items()
        for k, span in enumerate(when)
    )
    for schedule in (read(old), read(new)):
        assert [column[1:3] for column in schedule.columns] == [("generation", "NO1")]
        np.testing.assert_equal(schedule.values.ravel(), [1000, 800, np.nan])
        assert "Hydro Water Reservoir" in schedule.missing[2]


def test_pumping_is_taken_off_and_a_period_with_no_output_at_all_is_missing(read):
    header = (
        "time,Hydro Pumped Storage - Actual Aggregated [MW],"
        "Hydro Pumped Storage - Actual Consumption [MW]"
    )
    schedule = read(hourly(header, "100,30", "0,", "n/e,n/e"))
    np.testing.assert_equal(schedule.values.ravel(), [70, 0, np.nan])


def test_nord_pools_production_and_consumption(read):
    made = read(hourly("time,NO1 Hydro (MW),NO1 Wind Onshore (MW),NO1 Total (MW)", "5,2,8"))
    assert (made.columns[0][1:3], made.values.tolist()) == (("generation", "NO1"), [[8]])
    text = hourly("time,NO1 Volume (MW)", "9")
    assert read(text, name="Consumption_2024_NO1").columns[0][1:3] == ("load", "NO1")
    with pytest.raises(InputError, match=r"--column 'NO1 Volume \(MW\)=load'"):
        read(text)
    assert read(text, columns={"NO1 Volume (MW)": "load"}).columns[0][1:3] == ("load", "NO1")


def test_units_of_power_and_energy(read):
    text = "time,load:A (GW),Consumption NO1 (MWh),generation:B [kW],minutes\n2024-01-01,2,5,500,15"
    assert read(text).values.tolist() == [[2000, 20, 0.5]]


def test_files_are_joined_on_the_shortest_periods_that_all_cover(read):
    prices = hourly("time (CET),price", 10, 20, 30)
    loads = "time (UTC),load\n" + "".join(
        f"2024-01-01 {clock},{k}\n" for k, clock in enumerate(["00:30", "01:00", "01:30", "02:00"])
    )
    schedule = read(loads, prices)
    assert clocks(schedule) == ["01:30+01:00", "02:00+01:00", "02:30+01:00"]
    assert (schedule.hours, schedule.energy_prices) == ([0.5] * 3, [20, 30, 30])
    assert schedule.values.ravel().tolist() == [0, 1, 2]
    assert "2 h of the schedule are left out" in schedule.notes[0]


def test_files_of_different_days_follow_each_other(read):
    schedule = read(hourly("time,price", 3, 4, first=2), hourly("time,price", 1, 2))
    assert schedule.energy_prices == [1, 2, 3, 4]


def test_dataframes_and_series_are_joined_too():
    times = pd.date_range("2024-01-01", periods=2, freq="h", tz="Europe/Oslo", name="MTU")
    loads = pd.DataFrame({"Actual Load": [5, 6]}, times.tz_convert("UTC"))
    schedule = read_schedule([loads, pd.Series([1, 2], times, name="price")])
    assert (schedule.timezone, schedule.energy_prices) == ("Europe/Oslo", [1, 2])


@pytest.mark.parametrize(
    ("texts", "choices", "message"),
    [
        ([hourly("time,price", 1), hourly("time,load", 1, first=5)], {}, "share no period"),
        ([hourly("time (CET),price", 1), hourly("time,load", 1)], {}, "file1.csv: .* no time zone"),
        ([hourly("time,price", 1)] * 2, {}, "--use 'file0.csv' or --use 'file1.csv'"),
        ([hourly("time,price", "EUR 1", "NOK 2")], {}, "in EUR and NOK"),
        ([hourly("time,price", "high")], {}, "'high' is not a finite number"),
        ([hourly("time,price", "", "n/e")], {}, "'price' has no values"),
        ([hourly("time,Day-ahead Price,Intraday Price", "1,2")], {}, "could each be"),
        ([hourly("time,Wind generation,Solar generation", "1,2")], {}, "only a part"),
        ([hourly("time,price", 1)], {"use": "actual"}, "no heading or zone holds that"),
        ([hourly("time,price", 1)], {"columns": {"prize": None}}, "did you mean 'price'"),
        ([hourly("time,price", 1)], {"columns": {"price": "cake"}}, "cannot be 'cake'"),
        ([table("start,end", "2024-01-01 05:00,2024-01-01 04:00")], {}, "not end after it starts"),
        (["<html><table>"], {}, "save it as xlsx or CSV"),
    ],
)
def test_refusals(read, texts, choices, message):
    with pytest.raises(InputError, match=message):
        read(*texts, **choices)
