"""Days with limits across their periods."""

import shutil
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from controlled import hub
from day_support import CASE, contents, schedule
from networks import adding
from shared_data import shared_file

import rpd
from rpd import Shunt
from rpd.cli import main
from rpd.day.job import Job
from rpd.day.plan.period import PlannedPeriod
from rpd.grid.grid import build_grid
from rpd.market.follower.purchase import Purchase
from rpd.method import Method
from rpd.results.disk.day_folder import Folder

TAPS, BANK = (0.96, 1.0, 1.04), (0.0, 30.0, 60.0)
GRID = adding(
    CASE.with_branch("AC", ratio_min=0.96, ratio_max=1.04, tap_positions=3),
    shunts=[Shunt("bank", "C", steps_mvar=BANK)],
)
STIFF = CASE.with_unit(["lower", "steam"], kind="box", q_min_mvar=0, q_max_mvar=1)
LOADS = [60.0, 230.0, 90.0, 200.0]


def swinging(loads=LOADS, **columns):
    table = schedule(len(loads), **columns)
    return table.assign(**{"load:total": loads, "generation:total": loads})


def run(table=None, case=GRID, **settings):
    return rpd.run_day(
        case, swinging() if table is None else table, paper=True, **{"workers": 1} | settings
    )


def steps_of(day):
    taps = day.instructions.query("kind != 'unit'").pivot(
        index="time", columns="element", values="tap"
    )
    return taps.diff().abs().sum()


def largest_move(day):
    targets = day.setpoints.pivot(index="time", columns="unit", values="v_set_pu")
    return targets.diff().abs().max().max()


@pytest.fixture(scope="module")
def free():
    return run(devices=True, price=0.03)


@pytest.fixture(scope="module")
def cost_by_positions(free):
    """Each period's cost at its own price, with the devices built into the grid."""
    costs = {}
    for period, time in enumerate(free.labels):
        result, load = free.result(time), LOADS[period] / 200
        case = result.apply(GRID).replace(
            buses=GRID.buses, branches=GRID.branches, shunts=GRID.shunts
        )
        case = case.replace(
            units=[replace(it, p_mw=it.p_mw * load * 200 / 204) for it in GRID.units]
        )
        start = Method(rpd.Settings(paper=True)).purchase(case).start
        for tap, bank in product(range(3), repeat=2):
            moved = case.with_branch("AC", ratio=TAPS[tap]).with_shunt("bank", b_mvar=BANK[bank])
            grid = build_grid(moved, rpd.Settings(paper=True))
            purchase = Purchase(replace(start, grid=grid), rpd.Settings(paper=True))
            costs[period, tap, bank] = purchase.cost(result.price, purchase.dispatch(result.price))
    return costs


@pytest.mark.parametrize(("max_steps", "step_cost"), [(0, 0), (1, 0), (2, 0), (None, 3), (3, 1)])
def test_a_small_days_plan_is_the_best_of_every_switching_schedule(
    free, cost_by_positions, max_steps, step_cost
):
    least = np.inf
    for path in product(product(range(3), repeat=2), repeat=len(LOADS)):
        steps = np.abs(np.diff(path, axis=0)).sum(axis=0)
        if max_steps is None or steps.max() <= max_steps:
            paid = sum(cost_by_positions[period, *at] for period, at in enumerate(path))
            least = min(least, paid + step_cost * steps.sum())
    day = run(devices=True, price=0.03, max_steps=max_steps, step_cost=step_cost)
    totals = day.totals
    assert totals["total_cost"] == pytest.approx(least, abs=1e-3)
    assert steps_of(day).max() <= (max_steps if max_steps is not None else 99)
    assert totals["switching_cost"] == pytest.approx(step_cost * steps_of(day).sum())
    assert totals["plan_cost"] == pytest.approx(least - free.totals["total_cost"], abs=1e-3)
    assert totals["plan_cost"] > 0.01
    assert day.periods.price.tolist() == free.periods.price.tolist()
    assert f"cost {totals['plan_cost']:,.2f} $" in " ".join(str(day).split())


def test_limits_that_do_not_bind_change_nothing(free):
    day = run(devices=True, price=0.03, max_steps=50, max_move_pu=0.5)
    assert day.totals["total_cost"] == pytest.approx(free.totals["total_cost"])
    assert day.result(day.labels[1]).curve.equals(free.result(day.labels[1]).curve)


@pytest.mark.parametrize("settings", [{}, {"start": "case"}, {"engine": "ipopt", "price": 0.05}])
def test_no_target_moves_further_than_the_cap_even_at_midnight(settings):
    table = swinging(time=pd.date_range("2025-01-15 22:00", periods=4, freq="h"))
    loose, day = (run(table, max_move_pu=it, **settings) for it in (None, 0.0003))
    assert largest_move(day) <= 0.0003 < largest_move(loose) / 2
    extra = day.totals["total_cost"] - loose.totals["total_cost"]
    assert day.totals["plan_cost"] == pytest.approx(extra, abs=1e-4)
    assert day.binding.query("limit in ('move up', 'move down')").shadow_price.max() > 0
    for time in day.labels:
        result = day.result(time)
        assert rpd.power_flow(result.apply(GRID)).losses_mw == pytest.approx(result.losses_mw)


def test_the_cap_holds_for_a_plant_whose_other_unit_stops():
    case = CASE.with_unit("lower", p_mw=10.0, p_min_mw=5.0)
    case = adding(case, units=[replace(CASE.units[1], name="twin", p_mw=40.0)])
    day = run(swinging(**{"generation:lower": [10, 0, 10, 10]}), case, max_move_pu=0.0003)
    assert day.instructions.query("element == 'twin'").target_pu.diff().abs().max() <= 0.0003


def test_the_largest_move_is_that_of_the_watched_voltage():
    table = schedule(2).assign(**{"load:total": [150, 210], "generation:total": [150, 210]})
    day = run(table, hub(), max_move_pu=0.001)
    targets = day.instructions.pivot(index="time", columns="element", values="target_pu")
    assert day.extremes.largest_move_pu.max() == targets.diff().abs().max().max() <= 0.001


def test_the_limits_hold_through_a_period_in_which_losses_cost_nothing():
    table = swinging(energy_price=[70, -5, 0, 70])
    day = run(table, devices=True, max_steps=0, max_move_pu=0.004)
    assert (day.failed, steps_of(day).max()) == (0, 0)
    assert largest_move(day) <= 0.004
    assert day.periods.period_payment[1:3].tolist() == [0, 0]


def test_a_cap_that_cannot_be_kept_is_named():
    day = run(case=STIFF, max_move_pu=0.001)
    assert day.failed == 0
    assert any("No set points were found that keep max_move_pu" in it for it in day.warnings)


def test_the_options_combine():
    options = {"secure": True, "reserve_share": 0.3, "line_error": 0.01, "line_samples": 2}
    options |= {"scenarios": [{"name": "cold", "load": 1.05}], "payments": True}
    case = GRID.with_unit("steam", offer_per_mvarh=0.01)
    day = run(
        swinging([120.0, 190.0]), case, devices=True, max_steps=0, max_move_pu=0.004, **options
    )
    assert (day.failed, steps_of(day).max()) == (0, 0)
    assert largest_move(day) <= 0.004
    for time in day.labels:
        assert day.result(time).studies["outages"].numbers["worse"] == []


PLAN = {"devices": True, "max_steps": 1, "max_move_pu": 0.004}
TWO_DATES = swinging(
    [*LOADS, 50_000.0, 120.0], time=pd.date_range("2025-01-15 21:00", periods=6, freq="h")
)


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planned")
    return run(TWO_DATES, out=folder, **PLAN), folder


def test_the_plan_goes_round_a_failed_period(planned):
    day, _ = planned
    assert day.periods.status.tolist() == [*["solved"] * 4, "failed", "solved"]
    assert largest_move(day) <= 0.004


def test_the_cap_holds_across_a_date_that_fails():
    day = run(swinging([60.0, 50_000.0, 230.0], step="D"), max_move_pu=0.001)
    assert (day.failed, largest_move(day) <= 0.001) == (1, True)


def test_any_number_of_workers_gives_the_same_files(planned, tmp_path):
    run(TWO_DATES, out=tmp_path, workers=2, **PLAN)
    assert contents(tmp_path) == contents(planned[1])


@pytest.mark.parametrize("writes", [2, 5, 8])
def test_a_run_that_is_stopped_comes_to_the_same_files(planned, tmp_path, monkeypatch, writes):
    left, drafted = iter(range(writes)), []

    def stopping(write):
        return lambda *given: write(*given) if next(left, None) is not None else exit()

    with monkeypatch.context() as patch, pytest.raises(SystemExit):  # noqa: PT012
        for name in ("write_period", "write_plan"):
            patch.setattr(Folder, name, stopping(getattr(Folder, name)))
        run(TWO_DATES, out=tmp_path, **PLAN)
    draft = rpd.day.plan.period.PlannedPeriod.draft
    monkeypatch.setattr(
        "rpd.day.plan.period.PlannedPeriod.draft", lambda it: drafted.append(1) or draft(it)
    )
    run(TWO_DATES, out=tmp_path, **PLAN)
    assert len(drafted) < 6
    assert {**contents(tmp_path)}.items() >= contents(planned[1]).items()


def test_a_period_that_fails_once_has_the_plan_made_again(planned, tmp_path, monkeypatch):
    solve = Job.solve
    with monkeypatch.context() as patch:
        patch.setattr(
            Job,
            "solve",
            lambda job, it: solve(job, it._replace(given=None) if it.number == 1 else it),
        )
        assert run(TWO_DATES, out=tmp_path, **PLAN).failed == 2
    run(TWO_DATES, out=tmp_path, **PLAN)
    assert contents(tmp_path) == contents(planned[1])


def test_the_report_shows_each_devices_and_plants_plan(planned, tmp_path):
    day = rpd.Day.load(shutil.copytree(planned[1], tmp_path / "day"))
    figures = day.figures()
    for name, rows in (("devices", ["AC", "bank"]), ("targets", ["A", "B", "C"])):
        assert [it.get_text() for it in figures[name].axes[0].get_yticklabels()] == rows
    day.report(tmp_path / "day.html")
    assert "at most 1 step a day" in (tmp_path / "day.html").read_text("utf-8")


def test_the_flags(tmp_path, capsys):
    rpd.save_case(GRID, tmp_path / "grid.json")
    swinging().to_csv(tmp_path / "day.csv", index=False)
    flags = ["--devices", "--max-steps=1", "--step-cost=2", "--max-move=0.01", "--workers=1"]
    assert main(["day", str(tmp_path / "grid.json"), str(tmp_path / "day.csv"), *flags]) == 0
    assert "limits across periods" in " ".join(capsys.readouterr().out.split())


def test_a_single_period_refuses_them():
    with pytest.raises(rpd.InputError, match="max_move_pu is a limit across periods"):
        rpd.predispatch(GRID, paper=True, max_move_pu=0.01)
    with pytest.raises(rpd.InputError, match="max_steps has no effect unless devices is on"):
        run(max_steps=0)


@pytest.fixture(scope="module")
def real_day():
    return rpd.load_case(shared_file("N44_BC.raw")), shared_file("nordpool-2016-01-01.csv")


def test_two_steps_keep_most_of_what_free_switching_gains_on_the_real_day(real_day):
    operator = {"start": "case", "voltage_band_pu": (0.95, 1.05), "energy_price": 25, "workers": 1}
    plain = rpd.run_day(*real_day, paper=True, **operator).totals["total_cost"]
    day = rpd.run_day(*real_day, paper=True, devices=True, max_steps=2, **operator)
    gain = plain - day.totals["total_cost"]
    assert (day.failed, steps_of(day).max()) == (0, 2)
    assert gain > 0.8 * (gain + day.totals["plan_cost"])


def test_a_cap_on_moves_costs_little_on_the_real_day(real_day):
    day = rpd.run_day(*real_day, paper=True, congestion="leave", max_move_pu=0.01, workers=1)
    assert largest_move(day) <= 0.01
    assert 0 < day.totals["plan_cost"] < 0.005 * day.totals["total_cost"]


def test_devices_never_gain_less_than_the_same_plan_without_them():
    plain, day = (run(max_move_pu=0.01, **it) for it in ({}, {"devices": True, "max_steps": 0}))
    assert day.totals["gain"] == pytest.approx(plain.totals["gain"])
    assert len(day.instructions.query("kind != 'unit'")) == 2 * len(LOADS)


def test_a_secure_days_limits_that_do_not_bind_change_nothing():
    free, day = (rpd.run_day(CASE, schedule(3), workers=1, max_move_pu=it) for it in (None, 0.5))
    assert day.setpoints.equals(free.setpoints)


@pytest.mark.parametrize("paper", [True, False])
def test_an_hour_in_which_losses_cost_nothing_follows_its_neighbours_for_free(paper):
    table = schedule(3, energy_price=[70, 0, 70])
    free, day = (
        rpd.run_day(CASE, table, paper=paper, start="case", workers=1, max_move_pu=it)
        for it in (None, 0.002)
    )
    assert largest_move(day) <= 0.002 < largest_move(free) / 2
    assert day.totals["gain"] == pytest.approx(free.totals["gain"], rel=1e-3)


@pytest.mark.parametrize("devices", [{}, {"devices": True, "max_steps": 0}])
def test_every_study_takes_an_hour_that_only_follows_the_plan(devices):
    options = {"payments": True, "line_error": 0.01, "line_samples": 2, "loading_margin": True}
    options |= {"reserve_share": 0.3, "load_exponents": (1, 2), "bound": not devices}
    table = schedule(2, energy_price=[70, 0])
    day = rpd.run_day(GRID, table, max_move_pu=0.002, workers=1, **devices, **options)
    assert day.periods.message.tolist() == ["", ""]
    assert largest_move(day) <= 0.002


def test_a_plan_that_would_lose_money_gives_way_to_set_points_that_stay(monkeypatch):
    trial = PlannedPeriod._trial

    def dear(period, draft, orders):
        found = trial(period, draft, orders)
        return found._replace(cost=found.cost + 1e6 * bool(orders.window))

    monkeypatch.setattr(PlannedPeriod, "_trial", dear)
    day = rpd.run_day(CASE, swinging([120.0, 200.0]), max_move_pu=0.00005, workers=1)
    assert (day.failed, day.totals["gain"], largest_move(day)) == (0, 0, 0)


def test_with_strict_the_cap_holds_across_the_periods_that_it_fails():
    day = run(swinging([60.0, 59.5, 30.0, 59.0]), STIFF, max_move_pu=0.001, strict=True)
    assert day.periods.status.eq("failed").tolist() == [False, False, True, False]
    assert "max_move_pu" in day.periods.message[2]
    assert largest_move(day) <= 0.001


def test_the_cap_holds_across_a_period_that_fails_only_under_its_orders(monkeypatch):
    solve = Job.solve

    def failing(job, period):
        is_last = period.number == 1 and "'result'" in repr(period.task)
        return job.failure(period, "no") if is_last else solve(job, period)

    monkeypatch.setattr(Job, "solve", failing)
    day = run(swinging([60.0, 140.0, 230.0]), max_move_pu=0.0003)
    assert (day.failed, largest_move(day) <= 0.0003) == (1, True)


def test_a_day_that_follows_on_from_the_one_before_is_as_in_one_run(planned, tmp_path):
    run(TWO_DATES[:3], out=tmp_path, **PLAN)
    day, whole = run(TWO_DATES[3:], previous=tmp_path, **PLAN), planned[0]
    assert day.setpoints.equals(whole.setpoints[9:].reset_index(drop=True))
    assert day.extremes.largest_move_pu[0] == whole.extremes.largest_move_pu[3] > 0
    with pytest.raises(rpd.InputError, match="previous has no answer before"):
        run(TWO_DATES[:3], previous=day, **PLAN)


def test_the_steps_into_the_first_period_count_from_the_day_before():
    limits = {"devices": True, "max_steps": 0, "price": 0.01}
    before = run(swinging([230.0], time=["2025-01-14 23:00"]), **limits)
    alone, day = (run(swinging([60.0]), previous=it, **limits) for it in (None, before))
    taps = [it.instructions.tap.dropna().tolist() for it in (before, day, alone)]
    assert taps[0] == taps[1] != taps[2]


@pytest.mark.parametrize(("paper", "cap"), [(True, 0.005), (False, 0.01)])
def test_a_cap_that_can_be_kept_is_kept_on_the_real_day(real_day, paper, cap):
    operator = {"start": "case", "voltage_band_pu": (0.95, 1.05), "energy_price": 25, "workers": 1}
    day = rpd.run_day(*real_day, paper=paper, max_move_pu=cap, first="2016-01-01 16:00", **operator)
    assert day.extremes.largest_move_pu.max() <= cap
    assert 0 < day.totals["plan_cost"] < 0.1 * day.totals["gain"]
