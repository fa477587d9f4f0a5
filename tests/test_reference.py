"""Values from a separate CasADi and IPOPT model of the method."""

from typing import NamedTuple

import pytest
from networks import ENGINES, published, solved

import rpd

MW, PRICE = 0.02, 0.002


class Reference(NamedTuple):
    base_losses: float
    free_losses: float
    price: float
    savings: float
    income: float
    genco_price: float


REFERENCE = {
    "nordic44": Reference(724.889, 668.583, 0.2946, 3012.3, 889.1, 1.8160),
    "nordic44-wind": Reference(724.677, 668.804, 0.2917, 2983.3, 878.3, 1.8048),
    "case14": Reference(13.590, 13.496, 0.0608, 4.94, 1.67, 0.1225),
    "case118": Reference(129.689, 117.253, 0.1391, 679.9, 160.0, 0.7718),
    "case_ACTIVSg500": Reference(81.448, 80.821, 0.0302, 33.8, 9.44, 0.1139),
}
# The model's Nordic exit prices, 2.5789 and 2.5647, lie 0.006 past where Σ|ΔQ| falls to zero,
# as an interior-point barrier would cause. Those two are tested by the definition instead.
EXIT_PRICES = {"case14": 0.4175, "case118": 3.0591, "case_ACTIVSg500": 0.3534}


@pytest.mark.parametrize("name", REFERENCE)
def test_the_search_finds_the_reference_values(name):
    result, wanted = solved(name), REFERENCE[name]
    assert result.base_losses_mw == pytest.approx(wanted.base_losses, abs=MW)
    assert result.curve.losses_mw.iloc[0] == pytest.approx(wanted.free_losses, abs=MW)
    assert result.price == pytest.approx(wanted.price, abs=PRICE)
    assert result.genco_price == pytest.approx(wanted.genco_price, abs=PRICE)
    # The reference gives money to three digits or more.
    assert result.savings == pytest.approx(wanted.savings, rel=1e-3, abs=0.01)
    assert result.income == pytest.approx(wanted.income, rel=1e-3, abs=0.01)
    assert (result.relaxed_limits, result.search["failed_prices"]) == ([], [])


@pytest.mark.parametrize("name", EXIT_PRICES)
def test_the_search_finds_the_reference_exit_price(name):
    assert solved(name).exit_price == pytest.approx(EXIT_PRICES[name], abs=PRICE)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", ["nordic44", "nordic44-wind"])
def test_the_exit_price_is_the_lowest_at_which_nothing_is_bought(name, engine):
    follower, price = (
        rpd.Follower(published(name), paper=True, engine=engine),
        solved(name).exit_price,
    )
    assert follower.solve(price - 2e-4).delta_q_mvar >= 0.01
    assert follower.solve(price + 1e-4).delta_q_mvar < 0.01
    assert (solved(name).curve.delta_q_mvar.iloc[:-1] >= 0.01).all()


def test_the_papers_sweep_on_the_nordic_44():
    result = solved("nordic44", step=0.01)
    assert (result.price, result.genco_price, result.exit_price) == (0.29, 1.81, 2.58)
    assert result.curve.price.tolist() == [k / 100 for k in range(259)]


@pytest.mark.parametrize("name", ["nordic44", "nordic44-wind"])
def test_the_sweep_lands_within_a_step_of_the_reference(name):
    result, wanted = solved(name, step=0.01), REFERENCE[name]
    assert result.base_losses_mw == pytest.approx(wanted.base_losses, abs=MW)
    assert result.curve.losses_mw.iloc[0] == pytest.approx(wanted.free_losses, abs=MW)
    assert result.price == 0.29
    assert result.genco_price == pytest.approx(wanted.genco_price, abs=0.01)
    assert 0 <= result.exit_price - solved(name).exit_price < 0.01


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("price", "losses_mw", "delta_q_mvar"),
    [(0.5, 670.678, 2789.76), (1.0, 686.935, 1325.71), (2.0, 702.372, 682.03)],
)
def test_the_nordic_follower_at_one_price(engine, price, losses_mw, delta_q_mvar):
    answer = rpd.Follower(published("nordic44"), paper=True, engine=engine).solve(price)
    assert answer.losses_mw == pytest.approx(losses_mw, abs=MW)
    assert answer.delta_q_mvar == pytest.approx(delta_q_mvar, abs=0.1)


def test_the_nordic_income_has_eight_peaks():
    income = solved("nordic44", step=0.01).curve.income
    assert ((income > income.shift(1)) & (income > income.shift(-1))).sum() == 8


def test_a_wider_field_limit_raises_the_nordic_price():
    assert solved("nordic44", eq_max_pu=2.9).price == pytest.approx(0.34, abs=0.005)


@pytest.mark.parametrize(
    ("name", "base_losses_mw", "losses_mw"),
    [("case_ACTIVSg2000", 1483.89, 1465.55), ("case2869pegase", 2705.51, 2672.86)],
)
def test_large_grids_before_and_at_a_price_of_one(name, base_losses_mw, losses_mw):
    # The separate model counts what the shunts of case2869pegase draw as losses.
    case = published(name)
    case = case.with_shunt([it.name for it in case.shunts], is_load=False)
    follower = rpd.Follower(case, paper=True)
    assert follower.base_losses_mw == pytest.approx(base_losses_mw, abs=MW)
    assert follower.solve(1.0).losses_mw == pytest.approx(losses_mw, abs=MW)
