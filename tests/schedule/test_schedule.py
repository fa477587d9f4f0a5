"""Reading schedules: dialects, times, lengths and faults."""

from datetime import datetime

import pandas as pd
import pytest

from rpd import InputError
from rpd.schedule.downloads.schedule import read_schedule
from rpd.schedule.downloads.times import time_text


@pytest.fixture
def read(tmp_path):
    def read_text(text, saved_as="utf-8", **options):
        (tmp_path / "day.csv").write_text(text, encoding=saved_as)
        return read_schedule(tmp_path / "day.csv", **options)

    return read_text


def at(*times):
    return "time,load:total\n" + "".join(f'"{time}",{k}\n' for k, time in enumerate(times))


def on(date, *clocks):
    return at(*(f"{date} {clock}" for clock in clocks))


def labels(schedule):
    return [time_text(moment) for moment in schedule.times]


def test_a_nordic_spreadsheet_export(read):
    text = (
        "Døgnplan;;\n\nTime;Energy price (NOK/MWh);Load: Ålesund\n"
        "01.02.2025 00:00;-3,5;1 200,5\n01.02.2025 00:15;0;1 100\n"
    )
    schedule = read(text, "utf-16")
    assert labels(schedule) == ["2025-02-01T00:00", "2025-02-01T00:15"]
    assert (schedule.hours, schedule.energy_prices) == ([0.25, 0.25], [-3.5, 0])
    assert schedule.columns[0][1:3] == ("load", "Ålesund")
    assert schedule.values.tolist() == [[1200.5], [1100]]


def test_xlsx_and_dataframes_agree(tmp_path):
    times = [datetime(2025, 1, 1, 2), datetime(2025, 1, 1, 2, 59, 59, 997000)]
    frame = pd.DataFrame({"time": times, "load:total": [1, 2.5]})
    frame.to_excel(tmp_path / "day.xlsx", index=False)
    for source in (tmp_path / "day.xlsx", frame, frame.set_index("time").rename_axis(None)):
        schedule = read_schedule(source)
        assert labels(schedule) == ["2025-01-01T02:00", "2025-01-01T03:00"]
        assert schedule.values.tolist() == [[1], [2.5]]


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("2025-03-30T14:00:00Z", "2025-03-30T14:00+00:00"),
        ("2025-03-30 14:00:00.000 +0530", "2025-03-30T14:00+05:30"),
        ("20250330T1400", "2025-03-30T14:00"),
        ("30/03/2025 14:00", "2025-03-30T14:00"),
        ("3/30/25 2:00 PM", "2025-03-30T14:00"),
        ("3/30/2025 12:15 am", "2025-03-30T00:15"),
        ("1.2.2025 14.30", "2025-02-01T14:30"),
        ("March 30, 2025 14:00 UTC", "2025-03-30T14:00+00:00"),
        ("30-Mar-25", "2025-03-30T00:00"),
    ],
)
def test_spellings_of_a_time(read, text, meaning):
    assert labels(read(at(text))) == [meaning]


@pytest.mark.parametrize(
    "text", ["14:00", "7", "45721.5", "2025-02-30 01:00", "2025-01-01 24:30", "25-03-30 01:00", ""]
)
def test_what_is_no_time_is_refused(read, text):
    with pytest.raises(InputError, match=r"day\.csv: line 2: .* is not a date and time"):
        read(at(text))


def test_day_and_month_are_never_guessed(read):
    text = on("01/02/2025", "00:00", "01:00")
    with pytest.raises(InputError, match=r"01 February or 02 January.*day_first"):
        read(text)
    assert labels(read(text, day_first=True))[0] == "2025-02-01T00:00"
    assert labels(read(text, day_first=False))[0] == "2025-01-02T00:00"


def test_days_that_follow_on_settle_the_order(read):
    schedule = read(at("01/02/2025 23:00", "02/02/2025 00:00"))
    assert labels(schedule)[0] == "2025-02-01T23:00"
    assert "01 February" in schedule.notes[0]


@pytest.mark.parametrize(("date", "count"), [("2025-03-30", 23), ("2025-10-26", 25)])
@pytest.mark.parametrize("per_hour", [1, 4])
def test_days_on_which_the_clocks_change(read, date, count, per_hour):
    step = f"{60 // per_hour}min"
    times = pd.date_range(date, periods=count * per_hour, freq=step, tz="Europe/Oslo")
    wall_clock = at(*times.tz_localize(None))
    for schedule in (
        read(at(*times)),
        read(wall_clock, timezone="Europe/Oslo"),
        read_schedule(pd.DataFrame({"time": times, "load:total": range(len(times))})),
    ):
        assert labels(schedule) == [time_text(moment) for moment in times]
        assert schedule.hours == [1 / per_hour] * len(times)
        assert schedule.values.ravel().tolist() == list(range(len(times)))
    with pytest.raises(InputError, match="set timezone"):
        read(wall_clock)


def test_a_skipped_hour_and_a_reversed_double_hour_are_refused(read):
    with pytest.raises(InputError, match="skip 2025-03-30T02:00"):
        read(on("2025-03-30", "01:00", "02:00"), timezone="Europe/Oslo")
    with pytest.raises(InputError, match="not in order"):
        read(on("2025-10-26", "03:00", "02:00", "02:00", "01:00"), timezone="Europe/Oslo")


def test_rows_are_sorted_with_their_values(read):
    assert read(on("2025-01-01", "02:00", "00:00", "01:00")).values.ravel().tolist() == [1, 2, 0]


def test_gaps_and_repeats_are_named(read):
    with_gap = on("2025-01-01", "10:00", "11:00", "13:00", "14:00")
    with pytest.raises(InputError, match="line 3 and line 4: there is a gap from 2025-01-01T12:00"):
        read(with_gap)
    allowed = read(with_gap, minutes=60)
    assert allowed.hours == [1] * 4
    assert "2025-01-01T12:00 to 2025-01-01T13:00" in allowed.notes[0]
    with pytest.raises(InputError, match="line 3 and line 4: 2025-01-01T11:00 is repeated"):
        read(on("2025-01-01", "10:00", "11:00", "11:00"), minutes=60)
    with pytest.raises(InputError, match="starts within the 120 minutes"):
        read(with_gap, minutes=120)


def test_the_resolution_may_change(read):
    schedule = read(on("2025-01-01", "10:00", "11:00", "12:00", "12:15", "12:30"))
    assert schedule.hours == [1, 1, 0.25, 0.25, 0.25]
    assert "15 minutes from 2025-01-01T12:00" in schedule.notes[0]
    given = read("time,minutes\n2025-01-01 10:00,60\n2025-01-01 11:00,15\n")
    assert given.hours == [1, 0.25]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,load:total\n", {}, "no periods"),
        ("time,laod:total\n2025-01-01,1\n", {}, "did you mean 'load:total'"),
        ("time,wind speed\n2025-01-01,1\n", {}, "column 'wind speed' is unknown"),
        ("time,load:A\n2025-01-01,\n", {}, "column 'load:A' has no values"),
        ("time,load:A\n2025-01-01,1e300\n", {}, "too large"),
        ("time,minutes\n2025-01-01,0\n", {}, "line 2: minutes is 0"),
        ("time,minutes\n2025-01-01,5\n", {"minutes": 5}, "keep one"),
        (at("2025-01-01 00:00Z", "2025-01-01 01:00"), {}, "has a UTC offset"),
        (at("2025-01-01"), {"timezone": "Oslo"}, "such as Europe/Oslo"),
        (at("2025-01-01"), {"minutes": -1}, "minutes is -1"),
    ],
)
def test_faults(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_a_column_of_remarks_is_ignored_with_a_note(read):
    assert "'remark'" in read("time,remark\n2025-01-01,holiday\n", minutes=60).notes[0]


def test_the_embedded_day_says_that_it_is_synthetic():
    assert "synthetic" in read_schedule("example-day").notes[0]
    with pytest.raises(InputError, match="did you mean 'example-day'"):
        read_schedule("example_day")


def test_a_row_of_units_joins_the_header(read):
    schedule = read("time,price,load:A\n-,EUR/MWh,-\n2025-01-01,5,7\n")
    assert (schedule.currency, schedule.columns[0].name) == ("EUR", "A")
