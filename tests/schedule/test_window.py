"""`first` and `last`: the same periods as the whole schedule gives, whatever lies outside."""

import json
from datetime import date

import pandas as pd
import pytest
from day_support import CASE, schedule

import rpd
from rpd.cli import main
from rpd.schedule.downloads.schedule import read_schedule
from rpd.schedule.downloads.times import time_text


def lines(start, end, step="h", zone="Europe/Oslo", heading="time (CET),load:total"):
    """A row's value is its number."""
    times = pd.date_range(start, end, freq=step, tz=zone, inclusive="left")
    return [heading, *(f"{time:%Y-%m-%d %H:%M},{k}" for k, time in enumerate(times))]


@pytest.fixture
def read(tmp_path):
    def read_lines(*files, **options):
        paths = [tmp_path / f"{k}.csv" for k in range(len(files))]
        for path, rows in zip(paths, files, strict=True):
            path.write_text("\n".join(rows), "utf-8")
        return read_schedule(paths, **options)

    return read_lines


def ends(found):
    return len(found.times), time_text(found.times[0])[5:], time_text(found.times[-1])[5:]


WEEK = lines("2025-01-13", "2025-01-20")
AUTUMN = lines("2025-10-25", "2025-10-28", "15min")


@pytest.mark.parametrize(
    ("first", "last", "expected"),
    [
        ("2025-01-15", "2025-01-16", (48, "01-15T00:00", "01-16T23:00")),
        (date(2025, 1, 15), "15.01.2025", (24, "01-15T00:00", "01-15T23:00")),
        ("15 Jan 2025", "15 Jan 2025", (24, "01-15T00:00", "01-15T23:00")),
        ("2025-01-15 06:30", "2025-01-15 09:00", (3, "01-15T07:00", "01-15T09:00")),
        ("2025-01-15", "2025-01-15 24:00", (24, "01-15T00:00", "01-15T23:00")),
        (None, pd.Timestamp("2025-01-14"), (25, "01-13T00:00", "01-14T00:00")),
        ("2025-01-19T20:00Z", None, (3, "01-19T21:00", "01-19T23:00")),
    ],
)
def test_the_periods_that_start_in_the_range_are_kept(read, first, last, expected):
    found, whole = read(WEEK, first=first, last=last), read(WEEK)
    assert ends(found) == (expected[0], *(f"{time}+01:00" for time in expected[1:]))
    assert found.values[:, 0].tolist() == [whole.times.index(time) for time in found.times]
    assert found.notes == []


@pytest.mark.parametrize(
    ("rows", "first", "last", "hours"),
    [
        (AUTUMN, "2025-10-26", "2025-10-26", 25),
        (AUTUMN, "2025-10-26T02:30+01:00", "2025-10-26T03:15+01:00", 1),
        (AUTUMN, "2025-10-26 02:30", "2025-10-26 02:30", 1.25),
        (AUTUMN, "2025-10-27 10:15", "2025-10-27 10:15", 0.25),
        (lines("2025-03-29", "2025-04-01"), "2025-03-30", "2025-03-30", 23),
        (lines("2025-03-29", "2025-04-01"), "2025-03-30 02:30", "2025-03-30 04:00", 2),
    ],
)
def test_clock_changes_and_lone_periods_keep_their_lengths(read, rows, first, last, hours):
    found, whole = read(rows, first=first, last=last), read(rows)
    assert sum(found.hours) == hours
    assert found.values[:, 0].tolist() == [whole.times.index(time) for time in found.times]


FAULTS = {
    "number": lambda row: [row.split(",")[0] + ",12..5"],
    "time": lambda row: ["2025-13-45 00:00,1"],
    "short row": lambda row: [row.split(",")[0]],
    "repeat": lambda row: [row, row],
    "gap": lambda row: [],
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_row_counts_only_inside_the_range(read, fault):
    rows = [*WEEK[:30], *FAULTS[fault](WEEK[30]), *WEEK[31:]]
    found = read(rows, first="2025-01-15", last="2025-01-15")
    assert found.values[:, 0].tolist() == list(range(48, 72))
    for first, last in (("2025-01-14", "2025-01-14"), (None, None)):
        with pytest.raises(rpd.InputError, match="line 31"):
            read(rows, first=first, last=last)


def test_a_fault_at_another_clock_change_is_ignored(read):
    newest_first = [AUTUMN[0], *AUTUMN[:0:-1]]
    assert len(read(newest_first, first="2025-10-27").times) == 96
    with pytest.raises(rpd.InputError, match="occurs twice"):
        read(newest_first, first="2025-10-26")


def test_a_date_means_the_same_hours_in_files_on_different_clocks(read):
    prices = lines("2025-01-13", "2025-01-20", zone="UTC", heading="time (UTC),energy_price")
    for files in ((prices, WEEK), (WEEK, prices)):
        found = read(*files, first="2025-01-15", last="2025-01-15")
        assert ends(found) == (24, "01-15T00:00+01:00", "01-15T23:00+01:00")
        assert (found.energy_prices[0], found.notes) == (47, [])
    alone = read(prices, first="2025-01-15", last="2025-01-15", timezone="Europe/Oslo")
    assert alone.energy_prices == found.energy_prices


def test_an_hourly_value_reaches_into_a_range_of_quarters(read):
    prices = lines("2025-01-15", "2025-01-16", "15min", heading="time (CET),energy_price")
    found = read(prices, WEEK, first="2025-01-15 10:30", last="2025-01-15 11:00")
    assert found.values[:, 0].tolist() == [58, 58, 59]
    assert not any("left out" in note for note in found.notes)


def test_files_for_other_days_are_not_needed_but_every_quantity_is(read):
    later = lines("2025-02-01", "2025-02-02")
    assert len(read(WEEK, later, first="2025-02-01").times) == 24
    prices = ["time (CET),energy_price", *later[1:]]
    with pytest.raises(rpd.InputError, match=r"0\.csv: has no period from 2025-02-01T00:00; its"):
        read(WEEK, prices, first="2025-02-01")


def test_a_range_that_is_partly_covered_is_noted(read):
    (note,) = read(WEEK, first="2025-01-19", last="2025-01-21").notes
    assert "covers 2025-01-19T00:00+01:00 to 2025-01-20T00:00+01:00" in note


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"first": "2026-01-01"}, "periods start from 2025-01-13T00:00 to 2025-01-19T23:00"),
        ({"first": "2025-01-15 10:10", "last": "2025-01-15 10:20"}, "no period starts from"),
        ({"first": "2025-01-16", "last": "2025-01-15"}, "lies after last"),
        ({"last": "tomorrow"}, r"last \(--to\): 'tomorrow' is not a date"),
        ({"first": "01/02/2025"}, "may be 01 February or 02 January"),
        ({"first": 20250115}, "give a date or a time"),
        ({"first": pd.NaT}, "give a date or a time"),
        ({"first": "2025-01-15T00:00+01:00"}, "name no zone"),
    ],
)
def test_a_bad_range_is_refused(read, bounds, message):
    with pytest.raises(rpd.InputError, match=message):
        read(["time,load:total", *WEEK[1:]], **bounds)


def test_a_range_is_the_same_run_as_a_schedule_of_those_rows_alone(tmp_path, capsys):
    rpd.save_case(CASE, grid := tmp_path / "grid.json")
    rpd.run_day(rpd.load_case(grid), schedule(6)[2:4], paper=True, out=tmp_path / "day", workers=1)
    schedule(6).to_csv(file := tmp_path / "all.csv", index=False)
    bounds = ["--from", "2025-01-15 02:00", "--to", "2025-01-15 03:00"]
    assert main(["day", str(grid), str(file), *bounds, "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["periods"]) == 2
    day = rpd.run_day(
        rpd.load_case(grid), file, paper=True, first=bounds[1], last=bounds[3], out=tmp_path / "day"
    )
    assert "2 of 2 periods were already done" in day.notes[0]
