"""What a schedule or a scenario leaves unbalanced is shared; a plain case keeps its one slack."""

import pandas as pd
import pytest
from networks import published, triangle

import rpd

# The reference bus takes about 45 MW in this case's own power flow.
SHORT = triangle().with_unit("hydro", p_mw=105)
RATINGS = [300, 150, 100]


def period(case, columns, **settings):
    schedule = pd.DataFrame({"time": ["2025-01-15 08:00"]} | columns)
    return rpd.run_day(case, schedule, paper=True, workers=1, energy_price=70, **settings).result(
        "08:00"
    )


@pytest.mark.parametrize("start", ["allocate", "case"])
def test_a_period_that_equals_the_case_gives_its_result(start):
    result = period(SHORT, {"load:total": [250.0], "generation:total": [210.0]}, start=start)
    plain = rpd.predispatch(SHORT, 70, paper=True, start=start)
    assert result.money == pytest.approx(plain.money, abs=1e-6)
    assert result.own_losses_mw == pytest.approx(rpd.power_flow(SHORT, q_limits=True).losses_mw)


def test_more_load_is_shared_by_droop_on_top_of_the_cases_own_flow():
    result = period(SHORT, {"load:total": [280.0]}, start="case")
    more = result.setpoints.p0_mw - rpd.power_flow(SHORT, q_limits=True).units.p_mw
    assert (more / RATINGS).tolist() == pytest.approx([more.sum() / 550] * 3)
    assert result.own_losses_mw == pytest.approx(result.base_losses_mw)
    flow = rpd.power_flow(result.apply(SHORT))
    assert flow.losses_mw == pytest.approx(result.losses_mw, abs=1e-5)
    assert flow.units.p_mw.tolist() == pytest.approx(result.setpoints.p_mw.tolist(), abs=1e-5)


def test_scheduled_generation_takes_the_place_of_the_cases_slack():
    result = period(SHORT, {"generation:hydro": [120.0]}, start="case")
    more = result.setpoints.p0_mw - [120, 70, 35]
    assert (more / RATINGS).tolist() == pytest.approx([more.sum() / 550] * 3)


def test_an_imbalance_too_large_for_droop_keeps_the_units_within_their_limits():
    case = triangle().with_unit("gas", p_max_mw=75.0)
    result = period(case, {"load:total": [330.0]}, start="case")
    assert result.setpoints.p0_mw["gas"] <= 75
    assert result.setpoints.p0_mw["local"] > 50


def test_a_scenario_starts_like_a_period_of_the_same_load():
    scenarios = [rpd.Scenario("plain"), rpd.Scenario("cold", load=1.12)]
    table = (
        rpd.predispatch(SHORT, paper=True, start="case", scenarios=scenarios)
        .studies["scenarios"]
        .table
    )
    cold = period(SHORT, {"load:total": [280.0]}, start="case")
    own = rpd.power_flow(SHORT, q_limits=True)
    assert table.base_losses_mw.tolist() == pytest.approx([own.losses_mw, cold.base_losses_mw])


def test_a_load_download_alone_does_not_swell_the_cases_own_losses():
    schedule = pd.DataFrame({"time": ["2025-07-06 03:00"], "load:NO1": [2400.0]})
    zones = {"NO1": ["11", "12", "16"]}
    case = published("nordic44")
    day = rpd.run_day(case, schedule, paper=True, zones=zones, workers=1, price=1.0)
    result = day.result("03:00")
    as_in_the_start = case.replace(loads=result.apply(case).loads)
    for name, p_mw in result.setpoints.p0_mw.items():
        as_in_the_start = as_in_the_start.with_unit(name, p_mw=p_mw)
    own = rpd.power_flow(as_in_the_start, q_limits=True).losses_mw
    assert result.own_losses_mw == pytest.approx(own, rel=0.01)
    assert not any("reference bus" in text for text in day.warnings)
