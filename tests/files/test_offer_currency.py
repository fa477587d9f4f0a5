"""Offers are paid in the money that their column names, or the run is refused."""

import pandas as pd
import pytest
from day_support import CASE, schedule

import rpd

FIRST, SECOND = (unit.name for unit in CASE.units[:2])


def offering(heading, unit=FIRST, case=CASE):
    return rpd.load_case(case, units=pd.DataFrame({"name": [unit], heading: [0.01]}))


@pytest.mark.parametrize(
    ("heading", "currency"),
    [
        ("offer (EUR/MVArh)", "EUR"),
        ("Offer [€/MVArh]", "EUR"),
        ("offer_chf", "CHF"),
        ("offer ($/MVArh)", "$"),
        ("offer_per_mvarh", ""),
    ],
)
def test_the_case_keeps_the_headings_currency(tmp_path, heading, currency):
    rpd.save_case(offering(heading), tmp_path / "grid.json")
    assert rpd.load_case(tmp_path / "grid.json").offer_currency == currency


def test_a_second_table_may_replace_the_offers_but_not_mix_currencies():
    in_euros = offering("offer (EUR/MVArh)")
    assert offering("offer (NOK/MVArh)", FIRST, in_euros).offer_currency == "NOK"
    assert offering("offer", SECOND, in_euros).offer_currency == "EUR"
    with pytest.raises(rpd.InputError, match="is in NOK, but the case's other offers are in EUR"):
        offering("offer (NOK/MVArh)", SECOND, in_euros)


@pytest.mark.parametrize(
    ("columns", "settings", "message"),
    [
        ({"price (NOK/MWh)": 600}, {}, "the prices are in NOK, but the offers are in EUR"),
        ({}, {"currency": "NOK"}, "the offers are in EUR, but currency is set to NOK"),
    ],
)
def test_a_day_in_another_currency_is_refused(columns, settings, message):
    with pytest.raises(rpd.InputError, match=message):
        rpd.run_day(offering("offer (EUR/MVArh)"), schedule(1, **columns), paper=True, **settings)


@pytest.mark.parametrize(
    ("heading", "columns", "currency"),
    [("offer (EUR/MVArh)", {}, "EUR"), ("offer (kr/MVArh)", {"price (NOK/MWh)": 600}, "NOK")],
)
def test_a_day_names_the_money_that_its_files_agree_on(heading, columns, currency):
    day = rpd.run_day(offering(heading), schedule(1, **columns), paper=True, price=0.1)
    assert day.settings.currency == currency


@pytest.mark.parametrize("solve", [rpd.predispatch, rpd.Follower])
def test_one_period_in_another_currency_is_refused(solve):
    with pytest.raises(rpd.InputError, match="the offers are in EUR, but currency is set to NOK"):
        solve(offering("offer (EUR/MVArh)"), currency="NOK")


def test_a_result_is_labelled_with_the_offers_currency():
    assert (
        rpd.predispatch(offering("offer (EUR/MVArh)"), paper=True, price=0.1).settings.currency
        == "EUR"
    )
