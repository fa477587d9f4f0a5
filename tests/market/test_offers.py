"""Units that are paid an offer of their own on top of the price."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from casadi_model import casadi_follower
from day_support import CASE, schedule
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from networks import ENGINES, adding, between, cases, published, solved, triangle
from numpy.testing import assert_allclose

import rpd
from rpd.market.follower.tariff import Tariff

DATA = Path(__file__).parents[1] / "data"


def offering(case, offers):
    pairs = zip(case.units, offers, strict=True)
    return case.replace(units=[replace(unit, offer_per_mvarh=offer) for unit, offer in pairs])


@cache
def nordic():
    case, by_digit = published("nordic44"), {"3": 0.2, "5": 0.05, "6": 0.05}
    return offering(case, [by_digit.get(unit.bus[0], 0.4) for unit in case.units])


def small():
    return offering(triangle(), [0.02, 0.0, 0.05])


def assert_adds_up(result):
    money, units = result.money, result.setpoints
    shifts = units.delta_q_mvar.abs()
    assert money["offers"] == pytest.approx(units.offer_per_mvarh @ shifts)
    assert money["offers"] > 0.01
    assert money["margin"] == result.income == pytest.approx(result.price * shifts.sum())
    assert money["payment"] == money["offers"] + money["margin"]
    for name in ("offers", "margin", "payment"):
        assert units[name].sum() == pytest.approx(money[name])
    spent = sum(money[name] for name in ("loss_cost", "payment", "switching_cost", "added_cost"))
    assert money["total_cost"] == pytest.approx(spent)
    assert result.savings == pytest.approx(money["base_cost"] - spent - money["savings_alone"])


def test_a_unit_that_does_not_sell_is_paid_nothing_for_a_move():
    tariff = Tariff(np.array([True, False]), np.array([0.2, 0.5]), np.zeros(2))
    q = np.array([-0.1, 0.3])
    assert_allclose(tariff.bill(0.3, q), [[10, 0], [2, 0], [3, 0]])
    assert_allclose(tariff.totals(q), [10, 2])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("price", "losses_mw", "mvar", "offers", "savings"),
    [(0, 669.065, 3270.50, 516.89, 3390.8), (0.3, 669.318, 3019.13, 504.57, 2479.6)],
)
def test_the_values_of_a_separate_model(engine, price, losses_mw, mvar, offers, savings):
    result = rpd.predispatch(nordic(), paper=True, price=price, engine=engine)
    assert result.losses_mw == pytest.approx(losses_mw, abs=0.02)
    found = result.delta_q_mvar, result.money["offers"], result.savings
    assert found == pytest.approx((mvar, offers, savings), abs=0.5)
    assert_adds_up(result)


def test_the_prices_of_a_separate_model_and_a_search_that_does_no_worse():
    swept, searched = (
        rpd.predispatch(nordic(), paper=True, step=0.01),
        rpd.predispatch(nordic(), paper=True),
    )
    for result, within in ((swept, 0.002), (searched, 0.01)):
        found = result.price, result.genco_price, result.exit_price
        assert found == pytest.approx((0.27, 1.62, 2.40), abs=within)
        curve = result.curve
        spent = curve.loss_cost + curve.offers + curve.income
        assert_allclose(spent + curve.savings, result.money["base_cost"])
    assert swept.curve.income.max() <= searched.curve.income.max()
    assert searched.curve.income.max() <= searched.search["income_bound"]


@settings(max_examples=max(12, settings().max_examples // 2))
@given(cases(), between(0, 0.1), between(0.001, 0.1), st.data())
def test_raising_an_offer_never_lowers_the_cost_which_is_casadis(case, price, rise, data):
    offers = np.array([data.draw(between(0, 0.05)) for _ in case.units])
    raised = offers.copy()
    raised[data.draw(st.integers(0, len(offers) - 1))] += rise
    costs = []
    for priced in (offering(case, offers.tolist()), offering(case, raised.tolist())):
        result = rpd.predispatch(priced, paper=True, price=price)
        assume(not result.relaxed_limits)
        costs.append([result.money["total_cost"], casadi_follower(priced, result.setpoints, price)])
    ours, theirs = np.transpose(costs)
    assert_allclose(ours, theirs, atol=1e-3)
    assert min(ours[1] - ours[0], theirs[1] - theirs[0]) >= -1e-4


def test_one_offer_for_all_is_a_higher_price():
    found = rpd.Follower(offering(triangle(), [0.03] * 3), paper=True).solve(0.01)
    wanted = rpd.Follower(triangle(), paper=True).solve(0.04)
    assert (found.savings, found.offers + found.income) == pytest.approx(
        (wanted.savings, wanted.income)
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_on_one_bus_the_cheaper_go_first_and_equal_offers_share(engine):
    def bank(name, rating, most, offer):
        limits = {"q_min_mvar": -most, "q_max_mvar": most}
        return rpd.Unit(name, "city", rating_mva=rating, offer_per_mvarh=offer, **limits)

    units = [bank("cheap", 10, 2, 0), bank("a", 50, 50, 0.01), bank("b", 150, 150, 0.01)]
    case = adding(triangle().with_unit("local", offer_per_mvarh=0.02), units=units)
    points = rpd.predispatch(case, paper=True, price=0.01, engine=engine).setpoints
    assert abs(points.q_mvar["cheap"]) == pytest.approx(2, abs=1e-4)
    assert abs(points.delta_q_mvar["a"]) > 1
    assert points.delta_q_mvar["b"] == pytest.approx(3 * points.delta_q_mvar["a"])
    assert points.delta_q_mvar["local"] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("chosen", [{}, {"step": 0.01}, {"leader": "nash"}, {"engine": "ipopt"}])
def test_offers_above_any_gain_leave_nothing_to_buy(chosen):
    result = rpd.predispatch(offering(triangle(), [50.0] * 3), paper=True, **chosen)
    assert (result.status, result.exit_price, result.money["payment"]) == ("nothing to buy", 0, 0)
    assert "offers" in result.message


@pytest.mark.parametrize("engine", ENGINES)
def test_a_huge_offer_is_as_good_as_not_taking_part(engine):
    found, wanted = (
        rpd.predispatch(triangle().with_unit("gas", **change), paper=True, engine=engine)
        for change in ({"offer_per_mvarh": 1e9}, {"participates": False})
    )
    assert (found.price, found.exit_price, found.savings) == pytest.approx(
        (wanted.price, wanted.exit_price, wanted.savings)
    )
    assert (
        "offers"
        in rpd.predispatch(offering(triangle(), [1e9] * 3), paper=True, engine=engine).message
    )


def test_a_unit_that_follows_a_voltage_is_paid_no_offer():
    case = small().with_unit("gas", participates=False)
    result = rpd.predispatch(
        case, paper=True, non_sellers="hold-voltage", start="case", payments=True
    )
    assert abs(result.setpoints.delta_q_mvar["gas"]) > 1
    assert result.setpoints.payment["gas"] == 0
    assert not result.studies["payments"].table.loc["Flame", ["nodal", "worth"]].any()


def test_they_add_up_with_the_options():
    bank = rpd.Shunt("bank", "city", steps_mvar=(0, 4))
    scenarios = [rpd.Scenario("as given"), rpd.Scenario("low", load=0.9)]
    for chosen in (
        {"devices": True, "switching_cost": 0.1},
        {"reserve_share": 0.8, "secure": True},
        {"scenarios": scenarios},
    ):
        result = rpd.predispatch(adding(small(), shunts=[bank]), paper=True, **chosen)
        assert_adds_up(result)
    at_price = result.curve.set_index("price").loc[result.price].astype(float)
    table = result.studies["scenarios"].table
    assert_allclose(at_price[["offers", "savings"]], table[["offers", "savings"]].mean(), atol=1e-4)


def test_with_zone_prices_an_offer_stays_money():
    def answer(offer, price):
        case = offering(CASE, [offer] * 3)
        return rpd.predispatch(case, paper=True, energy_price={"N": 30, "S": 90}, price=price)

    assert_adds_up(answer(0.02, 0.01))
    assert answer(0.02, 0.01).savings == pytest.approx(answer(0.0, 0.03).savings)


def test_with_no_error_in_the_lines_the_real_savings_are_net_of_the_offers():
    result = rpd.predispatch(small(), paper=True, line_error=0.0, line_samples=1)
    assert result.studies["line_error"].numbers["savings_min"] == pytest.approx(result.savings)


def test_the_proof_and_the_bound_count_them():
    unlimited = adding(small(), units=[rpd.Unit("svc", "city", offer_per_mvarh=0.04)])
    for case in (small(), unlimited):
        result = rpd.predispatch(case, paper=True, bound=True, payments=True)
        numbers = result.studies["bound"].numbers
        assert result.search["proved_global"]
        assert numbers["savings"] == pytest.approx(result.savings)
        assert 0 <= numbers["gap"] < 0.05 < result.money["offers"]


def test_a_shadow_price_is_net_of_the_units_offer():
    def answer(most):
        svc = rpd.Unit("svc", "city", rating_mva=5, q_min_mvar=0, q_max_mvar=most)
        case = adding(small(), units=[replace(svc, offer_per_mvarh=0.015)])
        return rpd.predispatch(case, paper=True, price=0.01)

    result, eased = answer(3.0), answer(3.1)
    gain = (result.money["total_cost"] - eased.money["total_cost"]) / 0.1
    assert result.binding.set_index("element").shadow_price["svc"] == pytest.approx(gain, abs=1e-3)
    assert gain == pytest.approx(0.05 - 0.015, abs=1e-3)


@pytest.mark.parametrize(
    "heading", ["offer_per_mvarh", "Offer", "Offer ($/MVArh)", "OFFER, EUR per MVArh"]
)
def test_the_unit_table_gives_them(heading):
    table = pd.DataFrame({"name": ["G3000-1"], heading: [0.2], "Office": ["Oslo"]})
    units = rpd.load_case("nordic44", units=table).units
    assert {it.name: it.offer_per_mvarh for it in units if it.offer_per_mvarh} == {"G3000-1": 0.2}


@pytest.mark.parametrize(
    ("heading", "value", "message"),
    [("offer", -0.1, "0 or more"), ("Offer (ct/kVArh)", 2, "unknown column")],
)
def test_a_negative_offer_and_another_unit_are_refused(heading, value, message):
    with pytest.raises(rpd.InputError, match=message):
        rpd.load_case("nordic44", units=pd.DataFrame({"name": ["G3000-1"], heading: [value]}))


def test_a_saved_case_keeps_them_or_says_that_it_does_not(tmp_path):
    rpd.save_case(small(), tmp_path / "case.json")
    assert rpd.load_case(tmp_path / "case.json").units == small().units
    assert any("Offers are lost" in note for note in rpd.save_case(small(), tmp_path / "case.m"))


def test_a_result_shows_both_parts(tmp_path):
    result = rpd.predispatch(small(), paper=True)
    result.save(tmp_path)
    assert rpd.Result.load(tmp_path) == result
    result.report(tmp_path / "report.html")
    for text in (str(result), result._repr_html_(), (tmp_path / "report.html").read_text("utf-8")):
        assert "Offers paid" in text
        assert all(f"{result.money[it]:.2f}" in text for it in ("offers", "margin", "payment"))
    assert "Offers" not in str(solved("nordic44"))


def test_a_days_settlement_shows_both_parts(tmp_path):
    case = offering(CASE, [0.02, 0.0, 0.05])
    day = rpd.run_day(case, schedule(2, "15min"), paper=True, out=tmp_path, workers=1)
    offers = sum(day.result(time).money["offers"] for time in day.labels) / 4
    written = pd.read_csv(tmp_path / "settlement.csv")
    for table in (day.settlement, day.genco_settlement, day.units, day.gencos, written):
        assert_allclose(table.offers + table.margin, table.payment, atol=2e-6)
        assert table.offers.sum() == pytest.approx(offers, abs=1e-5)
    assert day.totals["offers"] == pytest.approx(offers)
    assert f"GenCos' income      {day.totals['margin']:.2f}" in str(day)
    assert f"Offers paid         {offers:.2f}" in str(day)
    with pytest.raises(rpd.InputError, match="case"):
        rpd.run_day(CASE, schedule(2, "15min"), paper=True, out=tmp_path, workers=1)


@pytest.mark.parametrize("version", [1, 2])
def test_what_a_release_stored_has_offers_of_zero(version):
    day = rpd.Day.load(DATA / f"day-v{version}")
    assert (day.totals["offers"], day.totals["margin"]) == (0, day.totals["payment"])
    results = day.result(day.labels[0]), rpd.Result.load(DATA / f"result-v{version}")
    for table in (day.settlement, *(it.setpoints for it in results)):
        assert table.margin.equals(table.payment)
        assert table.payment.any()
        assert not table.offers.any()
