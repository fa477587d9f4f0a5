"""The sent set points, held on what really came, against the old ones in the same conditions."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from day_support import CASE, schedule
from networks import adding, published, solved

import rpd
from rpd.cli import main

DATA = Path(__file__).parents[1] / "data"
SWITCHED = adding(CASE, shunts=[rpd.Shunt("bank", "C", steps_mvar=(0.0, 15.0, 30.0))])

STATCOM = rpd.Unit("statcom", "B", kind="statcom", v_set_pu=1.0, q_min_mvar=-9, q_max_mvar=9)
IDLE = rpd.Unit("idle", "C", rating_mva=200.0, q_min_mvar=-90, q_max_mvar=90, participates=False)


def at_load(case, factor):
    loads = [replace(it, p_mw=factor * it.p_mw, q_mvar=factor * it.q_mvar) for it in case.loads]
    return case.replace(loads=loads)


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """Read back from its folder. Its third period has failed."""
    folder = tmp_path_factory.mktemp("plan")
    rpd.run_day(CASE, schedule(3, energy_price=[50, 60, None]), paper=True, out=folder, workers=1)
    return rpd.Day.load(folder)


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        (CASE.with_unit("upper", p_mw=70.0), {}),
        (CASE.with_unit("steam", offer_per_mvarh=0.05), {"start": "case"}),
        (CASE, {"start": "case", "voltage_band_pu": (0.9, 0.99)}),
        (SWITCHED, {"devices": True, "switching_cost": 0.5, "energy_price": {"N": 40, "S": 90}}),
        (CASE.with_unit("lower", regulated_bus="C", target_pu=1.0), {"start": "case"}),
        (CASE.with_unit("lower", participates=False), {"non_sellers": "hold-voltage"}),
        (adding(CASE, units=[rpd.Unit("twin", "C", q_min_mvar=-5.0, q_max_mvar=9.0)]), {}),
        (CASE, {"price": 50.0}),
        (adding(CASE, units=[replace(IDLE, v_set_pu=1.0)]), {}),
        (adding(CASE, units=[replace(IDLE, v_set_pu=1.0)]), {"non_sellers": "hold-voltage"}),
        (
            CASE.with_unit("steam", kind="box", q_min_mvar=0, q_max_mvar=5, participates=False),
            {"non_sellers": "hold-voltage"},
        ),
    ],
    ids=[
        "short",
        "offer",
        "band",
        "devices",
        "remote",
        "non-seller",
        "shared bus",
        "no purchase",
        "beside a non-seller",
        "beside a held voltage",
        "target out of reach",
    ],
)
def test_in_the_planned_conditions_the_plan_comes_true(case, settings, tmp_path):
    rpd.predispatch(case, paper=True, **settings).save(tmp_path)
    result = rpd.Result.load(tmp_path)
    outturn = result.outturn(case, case)
    for key in ("own_cost", "base_cost", "loss_cost", "payment", "savings_start", "gain"):
        assert outturn.totals[key] == pytest.approx(result.money[key], abs=1e-3)
    paid = outturn.settlement.payment.tolist()
    assert paid == pytest.approx(result.setpoints.payment.tolist(), abs=1e-3)
    assert outturn.broken_limits.empty


@pytest.mark.parametrize("start", ["allocate", "case"])
def test_a_seller_with_no_regulator_delivers_its_order_whatever_the_load(start):
    case = CASE.with_unit("steam", v_set_pu=None, q_mvar=20.0)
    result = rpd.predispatch(case, paper=True, start=start)
    assert result.instructions.at["steam", "mode"] == "reactive power"
    steam = result.outturn(case, at_load(case, 0.9)).settlement.set_index("unit").loc["steam"]
    assert abs(steam.ordered_mvar) > 1
    assert steam.delivered_mvar == pytest.approx(steam.ordered_mvar)


def test_the_flows_are_those_of_pandapower_with_reactive_limits_and_a_shared_slack():
    pp = pytest.importorskip("pandapower")
    case = CASE.with_branch(["AB", "BC", "AC"], b_pu=0.0)
    case = case.with_unit(["upper", "lower"], kind="box", q_min_mvar=-150.0, q_max_mvar=150.0)
    case = case.with_unit("steam", kind="box", q_min_mvar=-80.0, q_max_mvar=80.0)
    result, actual = rpd.predispatch(case, paper=True, start="case", price=0.05), at_load(case, 1.2)

    def flow(targets):
        net = pp.create_empty_network(sn_mva=100)
        bus = {it.name: pp.create_bus(net, 100) for it in case.buses}
        for it in case.branches:
            pp.create_impedance(net, bus[it.from_bus], bus[it.to_bus], it.r_pu, it.x_pu, 100)
        for it in actual.loads:
            pp.create_load(net, bus[it.bus], it.p_mw, it.q_mvar)
        for it, p_mw, target in zip(case.units, result.setpoints.p0_mw, targets, strict=True):
            limits = {"min_q_mvar": it.q_min_mvar, "max_q_mvar": it.q_max_mvar}
            pp.create_gen(net, bus[it.bus], p_mw, target, slack=it.bus == "A", **limits)
        # The three units have equal ratings, and so equal shares of the slack.
        for _ in range(30):
            pp.runpp(net, enforce_q_lims=True, numba=False)
            net.gen.p_mw += (net.res_gen.p_mw[0] - net.gen.p_mw[0]) / 3
            if abs(net.res_gen.p_mw[0] - net.gen.p_mw[0]) < 1e-5:
                return net.res_gen.q_mvar.to_numpy(), net.res_gen.p_mw.sum() - 240
        raise AssertionError("the slack was not shared")

    (old_q, old_mw), (new_q, new_mw) = flow([1.0] * 3), flow(result.setpoints.v_set_pu)
    outturn = result.outturn(case, actual)
    assert old_q[2] == pytest.approx(80)
    assert outturn.settlement.delivered_mvar.tolist() == pytest.approx(new_q - old_q, abs=1e-3)
    gain = 70 * (old_mw - new_mw) - 0.05 * abs(new_q - old_q).sum()
    assert outturn.totals["gain"] == pytest.approx(gain, abs=0.01)


def test_less_load_is_not_paid_as_a_shift_and_breaks_a_limit_that_the_old_set_points_keep():
    case, result = published("nordic44"), solved("nordic44")
    outturn = result.outturn(case, at_load(case, 0.97))
    assert outturn.totals["payment"] == pytest.approx(result.income, rel=0.02)
    (row,) = outturn.broken_limits.to_dict("records")
    assert (row["limit"], row["bound"], row["broken_before"]) == ("voltage max", 1.1, False)
    assert f"voltage max of {row['element']}" in str(outturn)


def test_a_snapshot_that_holds_the_new_set_points_gives_the_same():
    result = rpd.predispatch(SWITCHED, paper=True, start="case", devices=True)
    actual = at_load(SWITCHED, 1.05)
    snapshot = result.apply(actual)
    for unit in actual.units:
        snapshot = snapshot.with_unit(unit.name, p_mw=unit.p_mw)
    assert result.outturn(SWITCHED, snapshot).totals == result.outturn(SWITCHED, actual).totals


def test_a_unit_that_did_not_run_delivers_nothing():
    result = rpd.predispatch(CASE, paper=True)
    for actual in (CASE.with_unit("lower", in_service=False), CASE.replace(units=CASE.units[::2])):
        units = result.outturn(CASE, actual).settlement.set_index("unit")
        assert units.planned_payment["lower"] > 0 == units.payment["lower"]
        assert units.payment["steam"] > 0


def test_a_day_on_its_own_schedule_gives_its_plan_and_names_what_failed(day):
    outturn = day.outturn(CASE, schedule(3))
    assert outturn.totals["gain"] == pytest.approx(day.totals["gain"], abs=1e-3)
    assert outturn.gencos.payment.to_dict() == pytest.approx(day.gencos.payment.to_dict(), abs=1e-3)
    assert outturn.periods.status.tolist() == ["settled", "settled", "failed"]
    assert "  02:00: the plan has no set points" in str(outturn)


def test_what_the_actual_values_leave_out_keeps_its_planned_value(day):
    lighter = schedule(2, **{"load:total": [170.0, 171.0]})
    alone = day.outturn(CASE, lighter.drop(columns="generation:total"))
    assert alone.totals == pytest.approx(day.outturn(CASE, lighter).totals)
    assert alone.totals["loss_cost"] < 0.97 * day.totals["loss_cost"]
    assert alone.notes[0].startswith("1 h of the plan have no actual values")


def test_quarters_from_a_longer_download_are_settled_by_the_hours_that_hold_them(day):
    times = pd.date_range("2025-01-14", "2025-01-15 01:45", freq="15min")
    loads = ["oops"] + [180 + 2 * time.hour for time in times[1:]]
    outturn = day.outturn(CASE, pd.DataFrame({"time": times, "load:total": loads}))
    assert outturn.periods.hours.tolist() == [0.25] * 8
    assert outturn.periods.time[5] == "2025-01-15T01:15"
    assert outturn.totals["gain"] == pytest.approx(day.totals["gain"], abs=1e-3)


def test_the_hour_that_occurs_twice_is_matched_across_zones():
    times = pd.date_range("2025-10-26 00:00", periods=2, freq="h", tz="UTC")
    plan = schedule(2, **{"load:total": [150.0, 200.0]}).assign(time=times)
    day = rpd.run_day(CASE, plan, paper=True, timezone="Europe/Oslo", workers=1, price=0.1)
    outturn = day.outturn(CASE, plan)
    assert outturn.periods.time.tolist() == ["2025-10-26T02:00+02:00", "2025-10-26T02:00+01:00"]
    assert outturn.periods.gain.tolist() == pytest.approx(day.periods.period_gain, abs=1e-3)


def test_a_period_with_no_power_flow_or_no_value_fails_alone(day):
    for load, reason in ((1900.0, "set points, valley: "), (None, "has no value")):
        outturn = day.outturn(CASE, schedule(2, **{"load:total": [180.0, load]}))
        assert (outturn.failed, outturn.totals["hours"]) == (1, 1)
        assert reason in outturn.periods.message[1]


@pytest.mark.parametrize(
    ("case", "actual", "message"),
    [
        (CASE.with_branch("AB", r_pu=0.05), schedule(2), "give the case that was solved"),
        (CASE, schedule(2).assign(time=["2025-02-01", "2025-02-02"]), "has no period from"),
        (CASE, schedule(2)[["time"]].assign(energy_price=1.0), "holds no load or generation"),
        (CASE, schedule(1).assign(time="2025-01-15T00:00Z"), "plan's times name no zone"),
        (7, schedule(2), "cannot load a case"),
    ],
)
def test_what_does_not_belong_to_the_plan_is_refused(day, case, actual, message):
    with pytest.raises(rpd.InputError, match=message):
        day.outturn(case, actual)


def test_a_day_of_version_1_says_why_it_cannot_be_settled(tmp_path):
    folder = shutil.copytree(DATA / "unfinished-v1", tmp_path / "old")
    with pytest.raises(rpd.InputError, match="stored by an earlier release"):
        rpd.Day.load(folder / "day").outturn(
            rpd.load_case(folder / "grid.raw"), folder / "schedule.csv"
        )


def test_the_command_settles_a_day_and_a_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    case = CASE.with_unit("steam", owner="=Heat")
    rpd.save_case(case, "grid.json")
    rpd.save_case(at_load(case, 0.97), "came.json")
    schedule(2, **{"load:total": [175.0, 190.0]}).to_csv("came.csv", index=False)
    rpd.run_day(case, schedule(2), paper=True, out="day", workers=1)
    rpd.predispatch(case, paper=True).save("run")
    for plan, actual in (("day", "came.csv"), ("run", "came.json")):
        assert main(["settle", "grid.json", plan, actual, "--json", "--out", plan]) == 0
        answer = json.loads(capsys.readouterr().out)
        gencos = pd.read_csv(f"{plan}/outturn-gencos.csv", index_col="owner")
        assert gencos.index.tolist() == ["'=Heat", "Hydro"]
        assert gencos.payment.sum() == pytest.approx(answer["totals"]["payment"])
    assert main(["settle", "grid.json", "nowhere", "came.csv"]) == 2
    assert main(["settle", "grid.json", "run", "came.json", "--minutes", "15"]) == 2


def solved_with(case, actual, result, idle=()):
    """`actual` as an estimator would store it, if all but the `idle` units follow the plan."""
    sent = result.apply(case)
    units = [
        own if own.name in idle else replace(told, p_mw=own.p_mw)
        for own, told in zip(actual.units, sent.units, strict=True)
    ]
    flow = rpd.power_flow(grid := actual.replace(units=units))
    state = flow.buses[["vm_pu", "va_deg"]].to_dict("index")
    return grid.replace(buses=[replace(it, **state[it.name]) for it in grid.buses]), flow


@pytest.mark.parametrize("idle", [(), ("steam",), ("upper",), ("upper", "lower", "steam")])
def test_a_solved_snapshot_pays_what_it_shows_and_a_plant_that_did_not_follow_nothing(idle):
    result, actual = rpd.predispatch(CASE, secure=False, price=0.01), at_load(CASE, 1.02)
    snapshot, flow = solved_with(CASE, actual, result, idle)
    outturn = result.outturn(CASE, snapshot)
    units, shift = outturn.settlement.set_index("unit"), flow.units.q_mvar
    shift -= rpd.power_flow(actual).units.q_mvar
    assert tuple(units.index[~units.followed]) == idle
    assert units.payment.tolist() == pytest.approx(0.01 * shift.abs() * units.followed, abs=1e-3)
    assert outturn.periods.losses_mw[0] == pytest.approx(flow.losses_mw, abs=1e-3)
    assert ("Did not follow" in str(outturn)) == bool(idle)


def test_metered_mvar_are_paid_and_show_who_did_not_follow():
    table = pd.DataFrame({"time": ["2025-01-15 00:00"], "load:total": [200.0]})
    day = rpd.run_day(CASE, table, secure=False, price=0.01, workers=1)
    metered = solved_with(CASE, CASE, day.result("00:00"), ["steam"])[1].units.q_mvar
    metered["upper"] += 0.5
    actual = table.assign(**{f"generation_mvar:{name}": q for name, q in metered.items()})
    units = day.outturn(CASE, actual).settlement.set_index("unit")
    shift = (metered - rpd.power_flow(CASE).units.q_mvar).abs()
    assert units.payment.tolist() == pytest.approx(0.01 * shift * [1, 1, 0], abs=1e-4)
    with pytest.raises(rpd.InputError, match="only a settlement takes"):
        rpd.run_day(CASE, actual)


def test_the_case_with_the_new_set_points_is_not_the_one_that_was_planned_on():
    result = rpd.predispatch(CASE, secure=False)
    with pytest.raises(rpd.InputError, match="are not those that the plan started from"):
        result.outturn(result.apply(CASE), result.apply(CASE))


def test_an_actual_load_of_zero_is_a_missing_value(day):
    outturn = day.outturn(CASE, schedule(2, **{"load:total": [180.0, 0.0]}))
    assert outturn.periods.message.tolist() == ["", "the schedule has no value for 'load:total'"]


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        (CASE, {}),
        (CASE, {"price": 50.0}),
        (CASE, {"max_move_pu": 0.001}),
        (SWITCHED, {"devices": True, "max_steps": 0}),
        (CASE.with_unit("steam", kind="box", q_min_mvar=0, q_max_mvar=5), {}),
        (CASE.with_unit("upper", kind="box", q_min_mvar=20, q_max_mvar=25), {}),
        (adding(CASE, units=[STATCOM]), {}),
    ],
    ids=[
        "default",
        "set points stay",
        "cap",
        "devices",
        "at a limit",
        "reference at a limit",
        "statcom",
    ],
)
def test_with_the_defaults_a_day_on_its_own_schedule_comes_true(case, settings):
    table = schedule(3, energy_price=[70, 70, 0], **{"generation:lower": [50, 0, 40]})
    day = rpd.run_day(case, table, workers=1, **settings)
    outturn = day.outturn(case, table)
    for name in ("gain", "payment", "loss_cost"):
        planned = day.periods[f"period_{name}"].tolist()
        assert outturn.periods[name].tolist() == pytest.approx(planned, abs=1e-3)
