from dataclasses import replace

import numpy as np
import pytest
from networks import ENGINES, published, solved, triangle

import rpd
from rpd import Scenario

WIND = rpd.load_case("nordic44-wind")


def scaled(case, load=1.0, wind=1.0):
    loads = [replace(it, p_mw=load * it.p_mw, q_mvar=load * it.q_mvar) for it in case.loads]
    units = [replace(it, p_mw=wind * it.p_mw) if it.kind == "wind" else it for it in case.units]
    return case.replace(loads=loads, units=units)


def test_a_single_scenario_equals_the_plain_run():
    result, plain = (
        rpd.predispatch(WIND, paper=True, scenarios=[Scenario("only", 3)]),
        solved("nordic44-wind"),
    )
    assert (result.price, result.savings, result.income) == (
        plain.price,
        plain.savings,
        plain.income,
    )
    assert result.studies["scenarios"].numbers["savings_std"] == 0


def test_a_single_scaled_scenario_equals_the_run_on_the_scaled_case():
    result = rpd.predispatch(WIND, paper=True, scenarios=[Scenario("calm", load=0.97, wind=0.5)])
    plain = rpd.predispatch(scaled(WIND, 0.97, 0.5), paper=True)
    assert result.price == pytest.approx(plain.price, abs=1e-6)
    assert result.studies["scenarios"].numbers["expected_savings"] == pytest.approx(plain.savings)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_price_is_the_compromise_of_the_expected_amounts(engine):
    scenarios = [Scenario("light", 1, load=0.95), Scenario("calm", 3, wind=0.6)]
    result = rpd.predispatch(WIND, paper=True, scenarios=scenarios, step=0.2, engine=engine)
    followers = [rpd.Follower(scaled(WIND, it.load, it.wind), paper=True) for it in scenarios]
    answers = [[it.solve(price) for it in followers] for price in result.curve.price]
    income, savings = (
        np.array([[getattr(it, name) for it in row] for row in answers]) @ [0.25, 0.75]
        for name in ("income", "savings")
    )
    best = np.maximum(1.001 * income.max() - income, 1.001 * savings.max() - savings).argmin()
    numbers = result.studies["scenarios"].numbers
    assert result.price == result.curve.price[best]
    assert numbers["expected_savings"] == pytest.approx(savings[best], abs=0.05)
    assert numbers["savings_max"] == pytest.approx(
        max(it.savings for it in answers[best]), abs=0.05
    )
    assert numbers["savings_std"] > 1


def test_a_scenario_that_cannot_be_solved_is_named():
    with pytest.raises(rpd.SolveError, match="scenario 'storm'"):
        rpd.predispatch(WIND, paper=True, scenarios=[Scenario("fine"), Scenario("storm", load=9)])


def test_a_wind_factor_needs_a_wind_plant():
    with pytest.raises(rpd.InputError, match="has no wind plant"):
        rpd.predispatch(
            rpd.load_case("nordic44"), paper=True, scenarios=[Scenario("gale", wind=1.2)]
        )


def test_zero_error_gives_zero_spread():
    result = rpd.predispatch(WIND, paper=True, line_error=0, line_samples=3)
    numbers = result.studies["line_error"].numbers
    assert (
        numbers["savings_min"] == numbers["savings_max"] == pytest.approx(result.savings, abs=0.01)
    )
    assert numbers["chance_of_breaking"] == 0


def test_the_error_is_seeded_and_its_spread_grows_with_it():
    def table(error, seed):
        study = rpd.predispatch(
            WIND, paper=True, line_error=error, line_samples=30, seed=seed, step=0.3
        ).studies
        return study["line_error"].table

    assert table(0.05, 1).equals(table(0.05, 1))
    assert not table(0.05, 1).equals(table(0.05, 2))
    assert table(0.05, 1).savings.std() > 3 * table(0.01, 1).savings.std()
    assert 0 < table(0.05, 1).breaks.mean() < 1


def test_a_sample_is_the_power_flow_of_the_perturbed_case():
    case = triangle()
    result = rpd.predispatch(case, paper=True, line_error=0.1, line_samples=1, seed=7)
    factors = np.exp(0.1 * np.random.default_rng(7).standard_normal((3, len(case.branches))))
    branches = [
        replace(it, r_pu=r * it.r_pu, x_pu=x * it.x_pu, b_pu=b * it.b_pu)
        for it, (r, x, b) in zip(case.branches, factors.T.tolist(), strict=True)
    ]
    wrong = result.apply(case).replace(branches=branches)
    flow = rpd.power_flow(wrong, slack="distributed", q_limits=True)
    assert result.studies["line_error"].table.losses_mw[0] == pytest.approx(
        flow.losses_mw, abs=1e-6
    )
    assert abs(flow.losses_mw - result.losses_mw) > 1e-3


def test_the_units_keep_q0_if_the_scenarios_leave_nothing_to_buy():
    result = rpd.predispatch(
        published("case14"), paper=True, scenarios=[{"name": "high", "load": 1.3}]
    )
    assert result.curve.delta_q_mvar.max() < 0.01
    assert (result.status, result.delta_q_mvar, result.savings) == ("nothing to buy", 0, 0)


def test_a_scenario_past_the_machines_ratings_names_the_shortage():
    with pytest.raises(rpd.SolveError, match="its units can give"):
        rpd.predispatch(
            triangle().with_load("homes", bus="north"),
            paper=True,
            scenarios=[Scenario("big", 1, 3)],
        )
