"""Folders of each format version, which every later release must open and resume."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from day_support import CASE, contents, schedule

import rpd
from rpd.cli import main
from rpd.day.run import run_day
from rpd.results.day import Day

STORED = Path(__file__).parents[1] / "data" / "day-v1"
# Version 0.1 was killed after two periods. Readers now find more in its RAW file.
UNFINISHED = STORED.with_name("unfinished-v1")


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
    assert day.binding["shadow_price"].isna().all()
    assert (day.totals["added_cost"], day.settings.congestion) == (0, "least-overload")
    assert day.warnings[0].startswith("This day was solved by an earlier release")
    day.report(tmp_path / "day.html")
    assert f"{result.price:.4f}" in (tmp_path / "day.html").read_text(encoding="utf-8")


def test_it_resumes_and_keeps_its_answers_and_its_columns(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "day")
    the_stored_run(folder)
    before, after = contents(STORED), contents(folder)
    for name in ("periods/000000.zip", "periods/000001.zip"):
        assert after[name] == before[name]
    for file in STORED.glob("*.csv"):
        old, new = (pd.read_csv(place / file.name) for place in (STORED, folder))
        kept = old.columns.drop("message", errors="ignore")
        pd.testing.assert_frame_equal(new[kept], old[kept])


def resume(tmp_path, case=None, **settings):
    if not (tmp_path / "day").exists():
        shutil.copytree(UNFINISHED / "day", tmp_path / "day")
    case = case or rpd.load_case(UNFINISHED / "grid.raw")
    return run_day(case, UNFINISHED / "schedule.csv", out=tmp_path / "day", workers=1, **settings)


@pytest.mark.parametrize("congestion", ["name", "least-overload"])
def test_a_day_that_the_first_release_left_unfinished_resumes_and_says_so(tmp_path, congestion):
    case = rpd.load_case(UNFINISHED / "grid.raw")
    assert (case.branches[0].rating_b_mva, case.units[0].mbase_mva) == (170, 200)
    assert Day.load(UNFINISHED / "day").failed == 2
    day = resume(tmp_path, case.replace(warnings=["A doubt."]), congestion=congestion)
    before, after = contents(UNFINISHED / "day/periods"), contents(tmp_path / "day/periods")
    assert (day.failed, after.items() > before.items()) == (0, True)
    for seen in (day, Day.load(tmp_path / "day")):
        assert "2 of 4 periods were solved by an earlier release" in seen.warnings[0]
        rules = [seen.result(time).settings.congestion for time in seen.labels]
        assert rules == ["least-overload"] * 2 + [congestion] * 2
        assert "own_cost" not in seen.totals


def test_once_resumed_it_notices_what_version_1_did_not_know(tmp_path):
    case = rpd.load_case(UNFINISHED / "grid.raw")
    with pytest.raises(rpd.InputError, match="differs in its settings;"):
        resume(tmp_path, mbase_as_rating=True)
    with pytest.raises(rpd.InputError, match="differs in its case;"):
        resume(tmp_path, case.with_unit(case.units[0].name, p_mw=99.0))
    resume(tmp_path)
    with pytest.raises(rpd.InputError, match="differs in its case;"):
        resume(tmp_path, case.with_unit(case.units[0].name, mbase_mva=210.0))


def test_a_period_of_version_1_says_that_it_lacks_its_loads(tmp_path):
    result = Day.load(STORED).result("2025-10-26 01:30")
    result.save(tmp_path)
    for seen in (result, rpd.Result.load(tmp_path)):
        with pytest.raises(rpd.InputError, match=r"01:30\+02:00 was stored .* without its loads"):
            seen.apply(CASE)


def test_saving_the_grids_leaves_out_the_periods_of_version_1(tmp_path, capsys):
    folder = shutil.copytree(UNFINISHED / "day", tmp_path / "day")
    inputs = UNFINISHED / "grid.raw", UNFINISHED / "schedule.csv"
    assert main([*map(str, ("day", *inputs, "--out", folder, "--save-cases", tmp_path))]) == 0
    assert len(list(tmp_path.glob("grid_*.raw"))) == 2
    assert "No grid is written for 2 of the periods" in capsys.readouterr().out


def test_version_2_opens_and_resumes(tmp_path):
    stored = STORED.with_name("day-v2")
    day, case = Day.load(stored), rpd.load_case(UNFINISHED / "grid.raw")
    result = day.result(day.labels[0])
    assert (day.failed, day.settings.energy_price) == (1, {"1": 30, "2": 50})
    assert day.totals["own_losses_mwh"] == result.own_losses_mw > 0
    assert any("1-3-1" in warning for warning in result.warnings)
    assert rpd.power_flow(result.apply(case)).losses_mw == pytest.approx(result.losses_mw)
    assert rpd.Result.load(STORED.with_name("result-v2")) == result
    folder = shutil.copytree(stored, tmp_path / "day")
    settings = {"energy_price": {"1": 30, "2": 50}, "reserve_share": 0.1}
    assert not run_day(case, schedule(2), out=folder, workers=1, **settings).failed
    assert contents(folder / "periods").items() > contents(stored / "periods").items()


def test_version_2_resumes_though_readers_now_find_controls_and_doubts(tmp_path):
    case = rpd.load_case(UNFINISHED / "grid.raw").replace(warnings=["A doubt."])
    case = case.with_unit(case.units[0].name, label="Dam", q_share_pct=50)
    folder = shutil.copytree(STORED.with_name("day-v2"), tmp_path / "day")
    settings = {"energy_price": {"1": 30, "2": 50}, "reserve_share": 0.1, "workers": 1}
    with pytest.raises(rpd.InputError, match="differs in its case;"):
        run_day(case.with_unit("G1-1", mbase_mva=9.0), schedule(2), out=folder, **settings)
    assert not run_day(case, schedule(2), out=folder, **settings).failed
    with pytest.raises(rpd.InputError, match="differs in its case;"):
        run_day(case.with_unit("G1-1", q_share_pct=9.0), schedule(2), out=folder, **settings)


def test_version_3_opens_and_resumes_its_plan(tmp_path):
    stored, case = STORED.with_name("day-v3"), rpd.load_case(STORED.with_name("version3.json"))
    day = Day.load(stored)
    result = day.result(day.labels[0])
    assert (day.failed, rpd.Result.load(STORED.with_name("result-v3"))) == (1, result)
    told = result.instructions.loc["far"]
    assert (told.label, told.bus, told.target0_pu) == ("Far Falls", "hub", 0.98)
    assert rpd.power_flow(result.apply(case)).losses_mw == pytest.approx(result.losses_mw)
    plan = {"devices": True, "max_steps": 0, "max_move_pu": 0.001, "workers": 1}
    day = run_day(case, schedule(2), out=shutil.copytree(stored, tmp_path / "day"), **plan)
    assert (day.failed, day.periods["price"][0]) == (0, result.price)
