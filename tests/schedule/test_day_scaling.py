"""From a schedule's columns to each element's power."""

import pandas as pd
import pytest
from day_support import CASE
from hypothesis import given, settings
from hypothesis import strategies as st

from rpd import InputError, Load
from rpd.schedule.downloads.schedule import read_schedule
from rpd.schedule.period_case import Scaling
from rpd.schedule.targets import find_targets


def scale(columns, case=CASE):
    """Each element's MW, each load's MVAr, and the notes."""
    schedule = read_schedule(pd.DataFrame([{"time": "2025-01-01", **columns}]))
    scaled, notes = Scaling(case, find_targets(case, schedule)).period_case(schedule.values[0])
    p = {element.name: element.p_mw for element in (*scaled.loads, *scaled.units)}
    return p, {load.name: load.q_mvar for load in scaled.loads}, list(map(str, notes))


def with_load(name, bus, **values):
    return CASE.replace(loads=[*CASE.loads, Load(name, bus, **values)])


def outputs(p):
    return [p["upper"], p["lower"], p["steam"]]


def test_loads_keep_their_shares_and_power_factor():
    p, q, notes = scale({"load:total": 100})
    assert [p["town"], p["city"], q["town"], q["city"]] == pytest.approx([30, 70, 10, 35])
    assert (outputs(p), notes) == ([100, 50, 54], [])


def test_the_more_specific_column_wins():
    p, _, _ = scale({"generation:total": 300, "generation:N": 200, "generation:upper": 120})
    assert outputs(p) == pytest.approx([120, 80, 100])


def test_reactive_columns_replace_the_power_factor():
    _, q, _ = scale({"load:total": 100, "load_mvar:total": 20, "Load_MVAr: Town (MVAr)": -5})
    assert q == pytest.approx({"town": -5, "city": 25})


def test_a_load_that_is_not_scalable_counts_but_stays():
    case = with_load("link", "C", p_mw=-50.0, q_mvar=5.0, scalable=False)
    for heading in ("load:C", "load:S"):
        p, q, _ = scale({heading: 20}, case)
        assert [p["link"], q["link"], p["city"]] == pytest.approx([-50, 5, 70])
    assert scale({"load:link": 30}, case)[0]["link"] == 30


def test_a_bus_with_only_such_a_load_sets_it():
    p, _, _ = scale({"load:A": 30, "load:N": 100}, with_load("link", "A", scalable=False))
    assert [p["link"], p["town"]] == pytest.approx([30, 70])


def test_loads_that_cancel_or_are_zero_stay_finite():
    p, _, _ = scale({"load:C": 10}, with_load("solar", "C", p_mw=-140.0))
    assert [p["city"], p["solar"]] == pytest.approx([145, -135])
    p, q, _ = scale({"load:total": 10}, CASE.with_load(["town", "city"], p_mw=0.0))
    assert [p["town"], p["city"], q["town"]] == pytest.approx([5, 5, 20])


def test_a_unit_stops_at_its_limit_and_wind_at_its_rating():
    case = CASE.with_unit("upper", kind="wind", rating_mva=110.0, p_max_mw=500.0)
    p, _, notes = scale({"generation:N": 250}, case)
    assert (outputs(p), notes) == (pytest.approx([110, 140, 54]), [])
    p, _, notes = scale({"generation:N": 350}, case)
    assert outputs(p) == pytest.approx([110, 240, 54])
    assert notes == ["'generation:N' is 40.0 MW above its units' limits."]


def test_an_idle_unit_starts_only_when_the_others_are_full():
    case = CASE.with_unit("lower", p_mw=0.0)
    assert outputs(scale({"generation:N": 190}, case)[0]) == pytest.approx([190, 0, 54])
    assert outputs(scale({"generation:N": 230}, case)[0]) == pytest.approx([200, 30, 54])


def test_a_total_with_nothing_left_to_scale_is_noted():
    p, _, notes = scale({"load:town": 1, "load:city": 2, "load:total": 10})
    assert (p["town"], p["city"]) == (1, 2)
    assert "'load:total' is missed by 7.0 MW" in notes[0]


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.lists(st.integers(-60, 200), min_size=3, max_size=3), st.integers(-300, 900))
def test_generation_meets_any_total_and_keeps_the_limits_if_it_can(base, total):
    case = CASE
    for unit, p_mw in zip(CASE.units, base, strict=True):
        case = case.with_unit(unit.name, p_mw=float(p_mw), p_min_mw=-60.0)
    p, _, notes = scale({"generation:total": total}, case)
    assert sum(outputs(p)) == pytest.approx(total, abs=1e-5)
    within = all(-60 - 1e-6 <= output <= 200 + 1e-6 for output in outputs(p))
    assert within == (-180 <= total <= 600) == (not any("limits" in note for note in notes))


def test_an_ambiguous_name_must_be_qualified():
    case = CASE.with_bus(["B", "C"], area="B")
    with pytest.raises(InputError, match="write load:bus:B or load:area:B"):
        scale({"load:B": 100}, case)
    p, _, _ = scale({"load:bus:B": 10, "load:area:B": 100}, case)
    assert [p["town"], p["city"]] == pytest.approx([10, 90])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"load:towm": 1}, "did you mean 'town'"),
        ({"load:town (kV)": 1}, "no load, bus or area is named"),
        ({"load:A": 1}, "no load is in service there"),
        ({"generation:steam": 1}, "no unit is in service there"),
        ({"load:B": 1, "load:bus:B": 1}, "repeats 'load:B'"),
    ],
)
def test_faulty_columns(columns, message):
    with pytest.raises(InputError, match=message):
        scale(columns, CASE.with_unit("steam", in_service=False))


def test_the_search_for_unknown_names_stops_early():
    columns = {"time": ["2025-01-15 00:00"]} | {f"load:L{k}": [1] for k in range(60)}
    with pytest.raises(InputError) as caught:
        find_targets(CASE, read_schedule(pd.DataFrame(columns)))
    assert caught.value.problems[50:] == ("the 10 further columns were not checked",)
