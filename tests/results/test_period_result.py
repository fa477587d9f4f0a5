"""What a day keeps of each period: its grid, its prices and how it was chosen."""

import pytest
from day_support import CASE, schedule

import rpd
from rpd.findings import NOTE, Tally, finding


def test_a_periods_result_gives_that_periods_grid(tmp_path):
    rpd.run_day(
        CASE, schedule(2, **{"load:total": [150, 170]}), paper=True, out=tmp_path / "day", workers=1
    )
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
    rpd.run_day(CASE, schedule(2), paper=True, workers=1).result("2025-01-15").save(tmp_path)
    rpd.predispatch(CASE, paper=True).save(tmp_path)
    other = CASE.with_load("town", p_mw=61.0)
    assert rpd.Result.load(tmp_path).apply(other).loads == other.loads
    assert not (tmp_path / "period-loads.csv").exists()


def test_a_day_totals_the_losses_at_the_cases_own_set_points():
    day = rpd.run_day(
        CASE, schedule(2, "15min"), paper=True, workers=1, energy_price=40, price=0.05
    )
    own_mwh = sum(day.result(time).own_losses_mw for time in day.labels) / 4
    assert day.totals["own_losses_mwh"] == pytest.approx(own_mwh)
    assert day.totals["own_cost"] == pytest.approx(40 * own_mwh)
    assert day.to_dict()["periods"][0]["genco_price"] is None


@pytest.mark.parametrize(
    ("settings", "columns", "assumed"),
    [({}, {}, True), ({"energy_price": 70}, {}, False), ({}, {"energy_price": 70}, False)],
)
def test_an_assumed_energy_price_stays_assumed(tmp_path, settings, columns, assumed):
    day = rpd.run_day(
        CASE, schedule(2, **columns), paper=True, out=tmp_path / "day", workers=1, **settings
    )
    loaded = rpd.Day.load(tmp_path / "day")
    loaded.result("2025-01-15").save(tmp_path / "result")
    for seen in (day, loaded, rpd.Result.load(tmp_path / "result")):
        assert seen.settings.assumes_energy_price == assumed


def test_a_note_quotes_its_worst_period():
    tally = Tally()
    for time, mw in (("00:00", 950.5), ("01:00", 1200), ("02:00", 3)):
        tally.add(time, [finding("missed", mw, of="load:NO1", unit="MW")])
    (note,) = tally.sentences(NOTE, 3, 3)
    assert note.startswith("In 3 periods, most at 01:00: 'load:NO1' is missed by 1200.0 MW")


def test_prices_by_area_get_a_column_each():
    day = rpd.run_day(
        CASE, schedule(2), paper=True, workers=1, energy_price={"N": 30, "S": 50}, price=0.05
    )
    prices = day.periods.filter(like="energy_price").iloc[0].to_dict()
    assert prices == {"energy_price": 40, "energy_price:N": 30, "energy_price:S": 50}
