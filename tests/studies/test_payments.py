"""What each GenCo is paid, would get at nodal prices, and is worth; and a leader's view of it."""

from dataclasses import replace

import pandas as pd
import pyoptinterface as poi
import pytest
from casadi_model import casadi_follower
from day_support import CASE, schedule
from hypothesis import assume, given, settings
from networks import ENGINES, adding, between, cases, published, solved, triangle
from numpy.testing import assert_allclose

import rpd
from rpd.cli import main
from rpd.market.follower.purchase import Purchase


def table_of(result):
    return result.studies["payments"].table


def cost_without(case, owner, **chosen):
    units = [unit.name for unit in case.units if (unit.owner or unit.name) == owner]
    held = case.with_unit(units, participates=False)
    return rpd.predispatch(held, paper=True, **chosen).money["total_cost"]


@pytest.mark.parametrize("engine", ENGINES)
def test_the_values_of_a_separate_model(engine):
    case = published("nordic44")
    case = case.replace(units=[replace(unit, owner=unit.bus) for unit in case.units])
    result = rpd.predispatch(case, paper=True, price=0.3, payments=True, engine=engine)
    found = table_of(result).loc[["3359", "7000", "5300"], ["payment", "worth"]]
    assert_allclose(found, [[115.7, 481.5], [91.5, 42.4], [110.7, 169.9]], atol=0.5)
    assert f"most without {table_of(result).worth.idxmax()} (" in result.studies["payments"].summary


@settings(max_examples=max(8, settings().max_examples // 3))
@given(cases(), between(0, 0.05))
def test_the_worth_is_that_of_a_casadi_model(case, price):
    case = case.with_unit("unit 1", offer_per_mvarh=0.01)
    result = rpd.predispatch(case, paper=True, price=price, payments=True)
    assume(not result.relaxed_limits)
    without = casadi_follower(case, result.setpoints, price, held=["unit 1"])
    wanted = without - result.money["total_cost"]
    assert table_of(result).worth["unit 1"] == pytest.approx(wanted, abs=2e-3)


def test_it_changes_nothing_else_and_pays_the_buses_own_prices():
    result = solved("nordic44", payments=True)
    assert replace(result, studies={}, settings=rpd.Settings(paper=True)) == solved("nordic44")
    units = result.setpoints
    nodal = (units.bus.map(result.buses.q_price) * units.delta_q_mvar).groupby(units.owner).sum()
    assert_allclose(table_of(result).nodal[nodal.index], nodal, atol=1e-6)
    assert table_of(result).payment.sum() == pytest.approx(result.money["payment"])


def test_it_says_where_nodal_prices_are_not_unique():
    """The unit ends at its limit of 0, so both ends of its spur are at their highest voltage."""
    line = rpd.Branch("spur", "city", "far", r_pu=0.01, x_pu=0.1)
    svc = rpd.Unit("svc", "far", q_mvar=-5, q_min_mvar=-10, q_max_mvar=0)
    case = adding(triangle(), buses=[rpd.Bus("far")], branches=[line], units=[svc])
    case = case.with_bus(["city", "far"], v_max_pu=1.02)
    case = case.with_unit("local", offer_per_mvarh=0.02, v_set_pu=None, q_mvar=30)
    result = rpd.predispatch(case, paper=True, price=0.01, start="case", payments=True)
    assert list(table_of(result).query("not nodal_unique").index) == ["svc"]
    assert "not unique for svc" in result.studies["payments"].summary


def test_the_worth_keeps_the_reserves_and_counts_the_users_terms():
    def flat(model):
        if model.stage == "follower":
            model.add_objective(50 * model.vm_pu["city"])

    chosen = {"price": 0.01, "reserve_share": 0.8, "constraints": flat}
    result = rpd.predispatch(triangle(), paper=True, payments=True, **chosen)
    for owner, worth in table_of(result).worth.items():
        wanted = cost_without(triangle(), owner, **chosen) - result.money["total_cost"]
        assert worth == pytest.approx(wanted, abs=1e-3)


def test_the_worth_keeps_a_rating_that_was_left_out_of_the_model(monkeypatch):
    case = triangle().with_branch("east-city", rating_mva=93.0)
    wanted = table_of(rpd.predispatch(case, paper=True, price=0.01, payments=True))
    monkeypatch.setattr("rpd.market.follower.problem._WORTH_SCREENING", 0)
    monkeypatch.setattr("rpd.market.follower.problem._NEAR", 1.0)
    assert_allclose(
        table_of(rpd.predispatch(case, paper=True, price=0.01, payments=True)).worth,
        wanted.worth,
        atol=1e-4,
    )
    unrated = table_of(rpd.predispatch(triangle(), paper=True, price=0.01, payments=True))
    assert (wanted.worth - unrated.worth).max() > 0.01


def test_a_genco_that_must_move_has_no_worth_and_is_named(tmp_path):
    def must_move(model):
        if model.stage == "follower":
            model.add_linear_constraint(model.q_mvar["local"], poi.Geq, 40)

    result = rpd.predispatch(
        triangle(), paper=True, price=0.01, payments=True, constraints=must_move
    )
    assert list(table_of(result).query("worth.isna()").index) == ["local"]
    assert "No set points were found without local" in result.studies["payments"].summary
    result.save(tmp_path)
    assert "not found" in [it.get_text() for it in result.figures()["worth"].axes[0].texts]


def test_it_says_what_it_holds_under_secure_and_devices():
    case = adding(triangle(), shunts=[rpd.Shunt("bank", "city", steps_mvar=(0, 4))])
    result = rpd.predispatch(case, paper=True, price=0.01, payments=True, secure=True, devices=True)
    assert all(word in result.studies["payments"].summary for word in ("tangents", "devices"))
    assert table_of(result).worth.min() > -1e-4


@pytest.mark.parametrize("chosen", [{"energy_price": -5}, {"price": 50}])
def test_with_nothing_bought_no_one_is_worth_anything(chosen):
    result = rpd.predispatch(triangle(), paper=True, payments=True, **chosen)
    assert not table_of(result)[["payment", "nodal", "worth"]].to_numpy().any()
    assert not result.figures()["worth"].axes[0].patches


def test_the_command_saves_the_table_and_the_figure(tmp_path, capsys):
    rpd.save_case(triangle().with_unit("gas", owner="=<b>$x$"), tmp_path / "case.json")
    out = tmp_path / "out"
    assert main(["run", str(tmp_path / "case.json"), "--payments", "--out", str(out)]) == 0
    assert "at nodal" in capsys.readouterr().out
    assert set(table_of(rpd.Result.load(out)).index) == {"River", "=<b>$x$", "local"}
    assert list(out.rglob("worth.png"))
    page = (out / "report.html").read_text("utf-8")
    assert "What each GenCo is worth" in page
    assert "=<b>" not in page


def test_a_days_figure_sums_the_periods(tmp_path):
    table = schedule(3, "15min", energy_price=[70, -1, 40])
    day = rpd.run_day(CASE, table, paper=True, out=tmp_path, workers=1, payments=True)
    written = pd.read_csv(tmp_path / "study-payments.csv").groupby("owner").sum(numeric_only=True)
    assert_allclose(written.payment / 4, day.gencos.payment)
    bars = day.figures()["worth"].axes[0].containers[0]
    assert_allclose(bars.datavalues, written.worth.sort_values(ascending=False) / 4)
    day.report(tmp_path / "day.html")
    assert "What each GenCo is worth" in (tmp_path / "day.html").read_text("utf-8")


def test_a_follower_refuses_it():
    with pytest.raises(rpd.InputError, match="payments"):
        rpd.Follower(triangle(), paper=True, payments=True)


def seen_by_a_leader(case, choose, **chosen):
    tables = []

    def leader(curve):
        tables.append(curve)
        return choose(curve)

    result = rpd.predispatch(case, paper=True, leader=leader, **chosen)
    return result, tables[-1].set_index("price")


def test_a_leader_can_put_a_floor_under_a_genco():
    case = published("nordic44").with_unit("G3359-1", offer_per_mvarh=0.1)
    case = case.with_unit("G3359-2", owner="Rival")
    result, curve = seen_by_a_leader(case, lambda it: it[it["margin:GenCo 15"] >= 150].iloc[0])
    gencos = result.setpoints.groupby("owner")[["margin", "revenue_given_up"]].sum()
    assert gencos.margin["GenCo 15"] == pytest.approx(150, abs=0.1)
    for name, amounts in gencos.items():
        seen = curve.loc[result.price, f"{name}:" + amounts.index]
        assert_allclose(seen, amounts, atol=1e-6)
    assert_allclose(curve.filter(like="margin:").sum(axis=1), curve.income, atol=1e-3)


@pytest.mark.parametrize(
    "chosen",
    [{"scenarios": [rpd.Scenario("a", 3), rpd.Scenario("b", load=0.8)]}, {"devices": True}],
)
def test_the_gencos_columns_add_up_under_an_option(chosen):
    case = adding(triangle(), shunts=[rpd.Shunt("bank", "city", steps_mvar=(0, 4))])
    _, curve = seen_by_a_leader(case, lambda it: it.loc[it.income.idxmax()], **chosen)
    assert_allclose(curve.filter(like="margin:").sum(axis=1), curve.income, atol=1e-6)
    given_up = curve.filter(like="revenue_given_up:").sum(axis=1)
    assert_allclose(given_up.diff(), -70 * curve.losses_mw.diff(), atol=1e-5)


def test_a_built_in_leader_asks_for_no_gencos_money(monkeypatch):
    monkeypatch.delattr(Purchase, "_detailed")
    assert rpd.predispatch(triangle(), paper=True).status == "solved"
