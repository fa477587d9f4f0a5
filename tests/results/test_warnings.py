"""Each warning appears when its cause is there, and only then."""

import pandas as pd
import pytest
from day_support import CASE, schedule
from networks import feeder, published, solved, triangle

import rpd
from rpd.findings import Item, finding


def priced(case, **settings):
    return rpd.predispatch(case, paper=True, energy_price=70, **settings)


def warning(result, kind):
    return dict(zip(result.warning_sizes, result.warnings, strict=True))[kind]


def test_a_run_with_nothing_to_warn_of_stays_short():
    result = priced(triangle())
    assert result.warnings == []
    assert len(str(result).splitlines()) <= 16


def test_the_energy_price_is_assumed_only_if_none_is_given():
    (text,) = rpd.predispatch(triangle(), paper=True).warnings
    assert "70 $/MWh is assumed" in text


def test_a_given_price_is_not_said_to_scale_with_an_assumed_energy_price():
    (text,) = rpd.predispatch(triangle(), paper=True, price=0.05).warnings
    assert text.endswith("It decides how much is bought at the given price.")


@pytest.mark.parametrize("start", ["allocate", "case"])
def test_own_losses_are_those_of_the_cases_power_flow(start):
    case = triangle().with_unit("local", kind="box", q_min_mvar=-5.0, q_max_mvar=5.0)
    result = priced(case, start=start)
    own = rpd.power_flow(case, q_limits=True).losses_mw
    assert own != pytest.approx(rpd.power_flow(case).losses_mw, abs=0.01)
    assert result.to_dict()["own_losses_mw"] == pytest.approx(own)
    assert result.money["own_cost"] == pytest.approx(70 * own)
    assert f"{own:.3f} ->" in str(result)


def test_set_points_with_no_power_flow_give_no_own_losses():
    result = priced(feeder(load_mw=100).with_unit("grid", v_set_pu=0.5))
    assert result.own_losses_mw is None
    assert "own_cost" not in result.money
    assert "against the allocation" in str(result)


def test_losses_above_the_cases_own_come_first_with_the_reason():
    result = solved("case14")
    assert result.losses_mw > result.own_losses_mw == pytest.approx(13.393, abs=1e-3)
    first = result.warnings[0]
    assert f"{result.losses_mw - result.own_losses_mw:.3f} MW above" in first
    assert "break 3 limits" in first
    assert "start='case'" in first
    assert str(result).split("Warning: ")[1].startswith("The losses end")
    assert "losses" not in solved("case14", start="case").warning_sizes


def test_paying_for_set_points_that_the_case_has_already_is_warned_of():
    first = priced(triangle())
    again = priced(first.apply(triangle()))
    assert list(again.warning_sizes) == ["cost"]
    assert again.warning_sizes["cost"] == pytest.approx(first.income, rel=0.02)


def test_congestion_is_measured_against_the_cases_ratings_and_listed_worst_first():
    ratings = {"north-east": 35.0, "north-city": 20.0}
    case = triangle()
    for name, rating in ratings.items():
        case = case.with_branch(name, rating_mva=rating)
    result = priced(case)
    loading = rpd.power_flow(result.apply(case)).branches.loading_pct
    listed = ", ".join(f"{name} at {loading[name]:.1f} %" for name in reversed(ratings))
    assert result.warnings == [
        f"Congestion overloads 2 branches, which need active redispatch: {listed}."
    ]


def test_what_meeting_a_rating_costs_is_said_when_it_is_much():
    met = priced(published("case30").with_branch("6-8-1", rating_mva=32.77))
    extra = met.base_losses_mw - solved("case30").base_losses_mw
    assert met.relaxed_limits == []
    assert f"adds {extra:.3f} MW" in warning(met, "ratings")


def test_a_widened_voltage_limit_is_a_warning():
    result = priced(triangle().with_bus("east", v_max_pu=1.01), start="case")
    reached = result.buses.vm_pu["east"]
    assert f"breaks 1 limit: voltage max of east ({reached:.6g} against 1.01 p.u.)" in warning(
        result, "limits"
    )


def test_a_limit_that_the_answer_is_back_within_is_not_said_to_be_broken():
    result = priced(triangle().with_bus("east", v_min_pu=1.03), start="case")
    assert result.buses.vm_pu["east"] > 1.03
    assert warning(result, "limits").startswith("The start, but not the answer, breaks 1 limit")


def test_the_areas_whose_room_is_used_up_are_named():
    result = solved("nordic44")
    assert list(result.reserves.query("room_up_mvar < 1").index) == ["22", "23", "24"]
    assert "areas '22', '23', '24' can produce no more" in warning(result, "room")
    assert "room" not in solved("nordic44", reserve_share=0.5).warning_sizes


def test_outages_made_worse_are_named():
    result = solved("case39", outages=True)
    worse = result.studies["outages"].numbers["worse"]
    assert f"make {len(worse)} of" in warning(result, "outages")
    assert worse[0] in warning(result, "outages")


def test_units_that_leave_their_schedule_are_a_warning():
    result = priced(triangle().with_unit("hydro", p_mw=110))
    moved = result.setpoints.p0_mw.sum() - 215
    assert f"produce {moved:.3f} MW more than scheduled" in warning(result, "balance")
    assert "the reference bus takes all of that" in warning(result, "balance")


def test_the_cases_warnings_are_repeated_first():
    result = rpd.predispatch(triangle().replace(warnings=["One.", "Two."]), paper=True)
    assert result.warnings[:2] == ["One.", "Two."]


UNITS, BUSES = ["hydro", "gas", "local"], ["north", "east", "city"]
BOXES = triangle().with_unit(UNITS, kind="box", q_min_mvar=-60.0, q_max_mvar=60.0)
LIMITED = triangle().with_bus(BUSES, v_min_pu=0.97, v_max_pu=1.03)
RATED = triangle().with_branch("north-east", rating_mva=500.0)
# A setting; a grid on which it is idle; and one on which it applies.
SETTINGS = [
    ({"voltage_limits_pu": (0.95, 1.05)}, LIMITED, triangle()),
    ({"voltage_band_pu": (0.95, 1.05)}, LIMITED, triangle()),
    ({"congestion": "leave"}, triangle(), RATED),
    ({"xd_pu": 2.0}, triangle().with_unit(UNITS, xd_pu=1.8), triangle()),
    ({"eq_max_pu": 3.0}, BOXES, triangle()),
    ({"leading_pf": 0.9}, BOXES, triangle()),
    ({"grid_code_pf": (0.9, 0.9)}, BOXES, triangle()),
    ({"wind_pf": (0.9, 0.9)}, triangle(), triangle().with_unit("local", kind="wind")),
    ({"droop_pct": 4.0}, triangle().with_unit(UNITS, droop_pct=3.0), triangle()),
    ({"round_rotor": True}, triangle(), BOXES),
    ({"mbase_as_rating": True}, BOXES, BOXES.with_unit("gas", rating_mva=None, mbase_mva=90.0)),
]


@pytest.mark.parametrize(("setting", "idle", "used"), SETTINGS, ids=[min(s[0]) for s in SETTINGS])
def test_a_setting_that_applies_to_no_element_is_named(setting, idle, used):
    (name,) = setting
    assert f"{name} applies to no element" in warning(priced(idle, **setting), f"setting:{name}")
    assert f"setting:{name}" not in priced(used, **setting).warning_sizes


def test_limits_after_an_outage_are_idle_unless_outages_are_studied():
    limits = {"outage_voltage_band_pu": (0.85, 1.15), "outage_rating": 1.2}
    assert list(priced(RATED, **limits).warning_sizes) == [f"setting:{name}" for name in limits]
    assert not any(
        "setting" in kind for kind in priced(RATED, outages=True, **limits).warning_sizes
    )


@pytest.fixture(scope="module")
def day():
    """The load peaks in the third period, and the last one cannot be served."""
    load = [100.0, 200.0, 260.0, 220.0, 9000.0]
    columns = {"load:total": load, "generation:total": [1.02 * mw for mw in load[:4]] + [200.0]}
    case = CASE.with_branch("AB", rating_mva=40.0)
    return rpd.run_day(case, schedule(5, **columns), paper=True, workers=1)


def test_a_day_gives_each_kind_once_and_quotes_its_worst_period(day):
    failed, congestion, *_, assumed = day.warnings
    assert "1 of 5 periods, which failed: 2025-01-15T04:00" in failed
    worst = warning(day.result("2025-01-15 02:00"), "congestion")
    assert congestion == f"In 3 of 5 periods, worst at 2025-01-15T02:00: {worst}"
    assert assumed.startswith("No energy price was given")
    assert day.to_dict()["warnings"] == day.warnings
    assert str(day).split("Warning: ")[1].startswith("The totals leave out")


def test_a_days_extremes_are_those_of_its_periods(day):
    results = [day.result(time) for time in day.labels[:4]]
    table = day.extremes
    assert table.lowest_voltage_pu[:4].tolist() == [it.buses.vm_pu.min() for it in results]
    assert table.highest_bus[:4].tolist() == [it.buses.vm_pu.idxmax() for it in results]
    moves = pd.DataFrame([it.setpoints.v_set_pu for it in results]).diff().abs()[1:]
    assert table.largest_move_pu[1:4].tolist() == moves.max(axis=1).tolist()
    assert table.moved_unit[1:4].tolist() == moves.idxmax(axis=1).tolist()
    assert table.highest_loading_pct[2] == results[2].warning_sizes["congestion"] > 100
    assert table.iloc[4].drop("time").isna().all()
    assert f"Largest move        {moves.max().max():.3f} p.u." in str(day)


def test_a_finding_holds_its_worst_element_with_its_value_and_bound(day):
    result = day.result("02:00")
    found = next(it for it in result.findings if it.kind == "congestion")
    assert (found.severity, found.element, found.bound) == ("warning", "AB", 100)
    assert found.value == day.extremes.highest_loading_pct[2]
    assert found.text in result.warnings


def test_a_findings_elements_are_named_through_one_function():
    items = [Item("_7f3a", 141.0, 100), Item("_91bc", 124.0, 100)]
    found = finding("congestion", 141, items, name={"_7f3a": "T1", "_91bc": "{T2}"}.get)
    assert found.text.endswith(": T1 at 141.0 %, {T2} at 124.0 %.")
    assert found.element == "_7f3a"
