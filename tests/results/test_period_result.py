"""What a day keeps of each period: its grid, its prices and how it was chosen."""

import pytest
from day_support import CASE, schedule

import rpd
from rpd.results.disk.day_summary import summarise


def test_a_periods_result_gives_that_periods_grid(tmp_path):
    rpd.run_day(CASE, schedule(2, **{"load:total": [150, 170]}), out=tmp_path / "day", workers=1)
    first, result = (rpd.Day.load(tmp_path / "day").result(t) for t in schedule(2)["time"])
    result.save(tmp_path / "result")
    for seen in (result, rpd.Result.load(tmp_path / "result")):
        for case in (CASE, first.apply(CASE)):
            grid = seen.apply(case)
            powers = [complex(load.p_mw, load.q_mvar) for load in grid.loads]
            assert powers == pytest.approx([51 + 17j, 119 + 59.5j])
            assert rpd.power_flow(grid).losses_mw == pytest.approx(result.losses_mw, abs=1e-6)
    with pytest.raises(rpd.InputError, match="has no loads city"):
        result.apply(CASE.replace(loads=CASE.loads[:1]))


def test_a_result_by_itself_leaves_the_loads_alone(tmp_path):
    rpd.run_day(CASE, schedule(2), workers=1).result("2025-01-15").save(tmp_path)
    rpd.predispatch(CASE).save(tmp_path)
    other = CASE.with_load("town", p_mw=61.0)
    assert rpd.Result.load(tmp_path).apply(other).loads == other.loads
    assert not (tmp_path / "period-loads.csv").exists()


def test_a_day_totals_the_losses_at_the_cases_own_set_points():
    day = rpd.run_day(CASE, schedule(2, "15min"), workers=1, energy_price=40, price=0.05)
    own_mwh = sum(day.result(time).own_losses_mw for time in day.labels) / 4
    assert day.totals["own_losses_mwh"] == pytest.approx(own_mwh)
    assert day.totals["own_cost"] == pytest.approx(40 * own_mwh)
    assert day.to_dict()["periods"][0]["genco_price"] is None


@pytest.mark.parametrize(
    ("settings", "columns", "assumed"),
    [({}, {}, True), ({"energy_price": 70}, {}, False), ({}, {"energy_price": 70}, False)],
)
def test_an_assumed_energy_price_stays_assumed(tmp_path, settings, columns, assumed):
    day = rpd.run_day(CASE, schedule(2, **columns), out=tmp_path / "day", workers=1, **settings)
    loaded = rpd.Day.load(tmp_path / "day")
    loaded.result("2025-01-15").save(tmp_path / "result")
    for seen in (day, loaded, rpd.Result.load(tmp_path / "result")):
        assert seen.settings.assumes_energy_price == assumed


def table_and_notes(notes, prices):
    times = [f"2025-01-15T0{k}:00" for k in range(len(notes))]
    manifest = {"times": times, "hours": [1] * len(times), "timezone": None, "notes": []}
    summaries = [{"status": "failed", "message": "", "notes": texts} for texts in notes]
    return summarise(manifest | {"energy_prices": prices}, summaries)


def test_a_note_quotes_its_worst_period():
    notes = [[f"'load:NO1' is missed by {mw} MW."] for mw in ("950.5", "-1,200.0", "3")]
    assert table_and_notes(notes, [70] * 3)[1] == [
        "In 3 periods, most at 2025-01-15T01:00: 'load:NO1' is missed by -1,200.0 MW."
    ]


def test_prices_by_area_get_a_column_each():
    table = table_and_notes([[]] * 3, [{"N": 30, "S": 50}, 70, None])[0].fillna(0)
    assert table["energy_price"].tolist() == [40, 70, 0]
    assert table["energy_price:S"].tolist() == [50, 0, 0]
