"""A folder of format version 1, which every later release must open and resume."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from day_support import CASE, contents, schedule

from rpd.periods.run import run_day
from rpd.public.day import Day

STORED = Path(__file__).parents[1] / "data" / "day-v1"


def the_stored_run(out):
    """One period with a relaxed rating, one with nothing to buy, and one that fails."""
    columns = {"energy_price": [70, -5, 70], "load:total": [180, 182, 50_000]}
    times = pd.date_range("2025-10-26 01:30", periods=3, freq="15min", tz="Europe/Oslo")
    table = schedule(3, time=times, **columns)
    return run_day(CASE.with_branch("AC", rating_mva=30.0), table, out=out, currency="kr")


def test_it_opens(tmp_path):
    day = Day.load(STORED)
    assert day.periods["status"].tolist() == ["solved", "nothing to buy", "failed"]
    assert (day.totals["hours"], day.settings.currency) == (0.5, "kr")
    assert set(day.relaxed_limits["element"]) == {"AC"}
    written = pd.read_csv(STORED / "settlement.csv")
    assert day.settlement["payment"].tolist() == pytest.approx(list(written["payment"]), abs=1e-6)
    result = day.result("2025-10-26 01:30")
    assert result.price == pytest.approx(pd.read_csv(STORED / "summary.csv")["price"][0])
    assert result.income / 4 == pytest.approx(day.totals["payment"])
    assert result.income > 0
    day.report(tmp_path / "day.html")
    assert f"{result.price:.4f}" in (tmp_path / "day.html").read_text(encoding="utf-8")


def test_it_resumes_and_keeps_its_answers_and_its_columns(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "day")
    the_stored_run(folder)
    before, after = contents(STORED), contents(folder)
    for name in ("day.json", "periods/000000.zip", "periods/000001.zip"):
        assert after[name] == before[name]
    for file in STORED.glob("*.csv"):
        old, new = (pd.read_csv(place / file.name) for place in (STORED, folder))
        kept = old.columns.drop("message", errors="ignore")
        pd.testing.assert_frame_equal(new[kept], old[kept])
