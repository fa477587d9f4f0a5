"""Folders of each format version. Every later release must open them whole."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from day_support import CASE, contents, schedule
from networks import triangle
from opened import DATA, brief, opened

import rpd
from rpd.results.disk import migrations

RECORDED = json.loads((DATA / "opened.json").read_text("utf-8"))


def assert_holds(found, recorded, where):
    """A later release may add keys and columns."""
    if isinstance(found, pd.DataFrame):
        assert brief(found, recorded["columns"]) == recorded, where
    elif isinstance(recorded, dict):
        for key, value in recorded.items():
            assert_holds(found[key], value, f"{where}: {key}")
    else:
        assert found == (pytest.approx(recorded) if type(recorded) is float else recorded), where


@pytest.mark.parametrize("name", RECORDED)
def test_it_opens_to_what_was_recorded(name, monkeypatch):
    # The recorded tables hold the widened limits, and the extremes go by the case's own.
    extremes = {key: it for key, it in opened(name).items() if key == "extremes"}
    narrowed = migrations._with_one_baseline
    monkeypatch.setattr(
        migrations,
        "_with_one_baseline",
        lambda table, stored, summary: narrowed(table, stored, summary | {"relaxed_limits": []}),
    )
    # Release 0.3 gave its own defaults for two settings that these runs did not have.
    version = json.loads(next((DATA / name).glob("*.json")).read_text("utf-8"))["version"]
    unclaimed = {"border_band_pu": None} if version < 3 else {}
    unclaimed |= {"outage_rating": "A"} if version < 2 else {}
    settings = RECORDED[name]["settings"] | unclaimed
    found, recorded = opened(name) | extremes, RECORDED[name] | {"settings": settings}
    # A day's warning on how an earlier release solved it has other words now.
    caveats = [
        [it for it in side["warnings"] if "earlier release" in it] for side in (found, recorded)
    ]
    assert len(caveats[0]) == len(caveats[1])
    for side, texts in zip((found, recorded), caveats, strict=True):
        side["warnings"] = [it for it in side["warnings"] if it not in texts]
    assert_holds(found, recorded, name)


def test_an_earlier_results_tables_show_the_limits_that_the_case_gave():
    result = rpd.Result.load(DATA / "result-v2")
    (limit,) = (it for it in result.relaxed_limits if it["limit"] == "rating")
    line = result.branches.loc[limit["element"]]
    flow = max(np.hypot(line.p_from_mw, line.q_from_mvar), np.hypot(line.p_to_mw, line.q_to_mvar))
    assert line.rating_mva == limit["original"] < flow
    assert line.loading_pct == pytest.approx(100 * flow / limit["original"])


@pytest.mark.parametrize("name", ["result-v1", "result-v2", "result-v3", "result-v4"])
def test_an_earlier_result_is_saved_again_whole_and_gives_a_report(tmp_path, name):
    result = rpd.Result.load(DATA / name)
    result.save(tmp_path)
    assert rpd.Result.load(tmp_path) == result
    result.report(tmp_path / "report.html")
    assert f"{result.settings.currency}/MVArh" in (tmp_path / "report.html").read_text("utf-8")


def test_each_period_of_a_day_that_two_releases_solved_has_its_own_rules():
    day = rpd.Day.load(DATA / "day-v1-resumed")
    rules = [
        (it.congestion, it.border_band_pu) for it in (day.result(t).settings for t in day.labels)
    ]
    assert rules == [("least-overload", None)] * 2 + [("name", 0.002)] * 2
    assert day.warnings[0].startswith("In 2 of 4 periods")
    assert "earlier release" in day.warnings[0]


def test_an_earlier_result_can_be_settled():
    result, case = (
        rpd.Result.load(DATA / "result-v2"),
        rpd.load_case(DATA / "unfinished-v1/grid.raw"),
    )
    planned = case.replace(loads=result.apply(case).loads)
    assert result.outturn(case, planned).totals["payment"] == pytest.approx(result.income, rel=0.01)


def test_a_day_of_version_1_gives_a_report(tmp_path):
    day = rpd.Day.load(DATA / "day-v1")
    day.report(tmp_path / "day.html")
    assert f"{day.periods['price'][0]:.4f}" in (tmp_path / "day.html").read_text("utf-8")


@pytest.mark.parametrize(("version", "grid"), [(2, "unfinished-v1/grid.raw"), (3, "version3.json")])
def test_an_earlier_period_still_gives_its_grid(version, grid):
    day, case = rpd.Day.load(DATA / f"day-v{version}"), rpd.load_case(DATA / grid)
    result = day.result(day.labels[0])
    assert rpd.Result.load(DATA / f"result-v{version}") == result
    assert rpd.power_flow(result.apply(case)).losses_mw == pytest.approx(result.losses_mw)


def test_a_period_of_version_1_says_that_it_lacks_its_loads(tmp_path):
    result = rpd.Day.load(DATA / "day-v1").result("2025-10-26 01:30")
    result.save(tmp_path)
    for seen in (result, rpd.Result.load(tmp_path)):
        with pytest.raises(rpd.InputError, match=r"01:30\+02:00 was stored .* without its loads"):
            seen.apply(CASE)


def test_stored_settings_are_plain_data(tmp_path):
    rpd.predispatch(triangle(), 41, paper=True).save(tmp_path)
    stored = json.loads((tmp_path / "result.json").read_text("utf-8"))
    stored["settings"] |= {"gone": [1, 2], "engine": "steam"}
    del stored["settings"]["seed"]
    (tmp_path / "result.json").write_text(json.dumps(stored), "utf-8")
    rpd.Result.load(tmp_path).save(tmp_path / "again")
    settings = rpd.Result.load(tmp_path / "again").settings
    assert (settings.energy_price, settings.gone, settings.engine) == (41, (1, 2), "steam")
    assert settings.seed is None


@pytest.mark.parametrize("name", ["day-v1", "day-v2", "day-v3"])
def test_a_day_that_another_release_began_is_left_alone(tmp_path, name):
    folder = shutil.copytree(DATA / name, tmp_path / "day")
    with pytest.raises(rpd.InputError, match=r"rpd 0\.\d\.0 began.*run it anew"):
        rpd.run_day(CASE, schedule(2), paper=True, out=folder, workers=1)
    assert contents(folder) == contents(DATA / name)


def test_a_study_may_give_its_numbers_in_numpys_types(tmp_path):
    numbers = {"holds": np.True_, "count": np.int64(3), "spread_pu": np.float32(0.5)}
    study = rpd.Study("It holds.", numbers, pd.DataFrame({"vm_pu": [1.0, 1.5]}))
    result = replace(rpd.predispatch(triangle(), paper=True), studies={"spread": study})
    result.save(tmp_path)
    assert rpd.Result.load(tmp_path) == result
