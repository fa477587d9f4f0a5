"""Hours of the real day in which the start breaks many limits, and local optima abound."""

import pandas as pd
import pytest
from shared_data import shared_file

import rpd

OPERATORS = {"start": "case", "voltage_band_pu": (0.95, 1.05), "energy_price": 25}


def solved(hour, **settings):
    case = rpd.load_case(shared_file("N44_BC.raw"))
    row = pd.read_csv(shared_file("nordpool-2016-01-01.csv")).iloc[[hour]]
    day = rpd.run_day(case, row, paper=True, workers=1, minutes=60, **OPERATORS, **settings)
    return day.result(row["time"].iloc[0])


@pytest.mark.parametrize("hour", [16, 17])
def test_devices_alone_save_most_of_what_they_would_without_steps(hour):
    numbers = solved(hour, devices=True, price=0.5).studies["devices"].numbers
    assert numbers["savings_alone"] > 0.75 * numbers["savings_alone_without_steps"] > 200


def worse_in(result):
    return result.studies["outages"].numbers["worse"]


def test_the_secure_search_is_as_good_as_runs_at_given_prices():
    found = solved(15, secure=True)
    # No move into the band leaves every outage as it was, but the purchase adds none.
    idle = solved(15, secure=True, price=25)
    assert set(worse_in(found)) <= set(worse_in(idle))
    assert found.savings >= 0.98 * solved(15, secure=True, price=found.price).savings
    for price in (0.05, 0.2325):
        other = solved(15, secure=True, price=price)
        assert other.savings < found.savings or other.income < found.income
