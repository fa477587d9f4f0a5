"""Building and changing a case in code, and every way of getting it wrong."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
from networks import adding, triangle

import rpd
from rpd import Branch, Bus, Load, Shunt, Unit


def refusal(make):
    with pytest.raises(rpd.InputError) as caught:
        make()
    return caught.value


def test_a_case_and_its_elements_cannot_be_changed():
    case = triangle()
    with pytest.raises(dataclasses.FrozenInstanceError):
        case.base_mva = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        case.units[0].p_mw = 1


def test_a_case_does_not_follow_the_lists_that_it_was_built_from():
    buses, steps = [Bus("a")], [0.0, 5.0]
    case = rpd.Case(buses=buses, shunts=[Shunt("bank", "a", steps_mvar=steps)])
    buses.append(Bus("b"))
    steps.append(10.0)
    assert (case.buses, case.shunts[0].steps_mvar) == ((Bus("a"),), (0.0, 5.0))


def test_a_copy_changes_what_is_named_and_shares_the_rest():
    case = triangle()
    changed = case.with_unit(["gas", "local"], participates=False)
    assert [unit.participates for unit in changed.units] == [True, False, False]
    assert changed.units[0] is case.units[0]
    assert changed.branches is case.branches
    assert case == triangle() != changed


def test_a_changed_copy_gets_its_own_power_flow():
    case = triangle()
    before = rpd.power_flow(case).losses_mw
    assert rpd.power_flow(case.with_load("homes", p_mw=260)).losses_mw > before + 1
    assert rpd.power_flow(case).losses_mw == before


def test_a_case_can_be_hashed_and_pickled():
    assert {triangle(): "found"}[pickle.loads(pickle.dumps(triangle()))] == "found"


def test_an_infinite_limit_is_no_limit():
    unlimited = Unit("u", "a", p_min_mw=-math.inf, p_max_mw=math.inf, q_max_mvar=np.float64("inf"))
    assert unlimited == Unit("u", "a")
    assert Branch("b", "a", "c", rating_mva=math.inf) == Branch("b", "a", "c")


def test_numpy_numbers_and_truth_values_are_taken(tmp_path):
    case = triangle().with_unit("gas", p_mw=np.int64(70), rating_mva=np.float32(150))
    case = case.with_unit("local", participates=np.False_)
    assert rpd.predispatch(case, paper=True).setpoints.sells.tolist() == [True, True, False]
    rpd.save_case(case, tmp_path / "triangle.json")
    plain = triangle().with_unit("local", participates=False)
    assert rpd.load_case(tmp_path / "triangle.json") == plain


@pytest.mark.parametrize(
    ("noun", "name", "change", "message"),
    [
        ("bus", "east", {"v_min_pu": 1.1, "v_max_pu": 0.9}, "v_min_pu 1.1 is above v_max_pu 0.9"),
        ("bus", "east", {"vm_pu": 0.0}, "vm_pu is 0.0; give a number above 0"),
        ("bus", "east", {"v_min_pu": -1}, "v_min_pu is -1; give 0 or more"),
        ("bus", "east", {"area": 5}, "area is 5; give text"),
        ("bus", "east", {"reference": "yes"}, "reference is 'yes'; give true or false"),
        ("branch", "east-city", {"x_pu": math.nan}, "x_pu is nan; give a finite number"),
        ("branch", "east-city", {"r_pu": None}, "r_pu is None; give a finite number"),
        ("branch", "east-city", {"ratio": 0}, "ratio is 0; give a number above 0"),
        ("branch", "east-city", {"rating_mva": -5}, "rating_mva is -5; give a number above 0"),
        ("branch", "east-city", {"to_bus": "east"}, "both ends are at bus 'east'"),
        ("branch", "east-city", {"to_bus": "town"}, "to_bus 'town' is not a bus of the case"),
        ("branch", "east-city", {"tap_positions": 5}, "a tap changer needs ratio_min"),
        ("branch", "east-city", {"tap_positions": 2.5}, "tap_positions is 2.5; give a whole"),
        ("load", "mill", {"p_mw": "30"}, "p_mw is '30'; give a finite number"),
        ("load", "mill", {"p_mw": True}, "p_mw is True; give a finite number"),
        ("load", "mill", {"q_mvar": 1e300}, "q_mvar is 1e+300; give a finite number"),
        ("load", "mill", {"q_mvar": 2j}, "q_mvar is 2j; give a finite number"),
        ("load", "mill", {"bus": 2}, "bus is 2; give text"),
        ("unit", "gas", {"kind": "solar"}, "kind is 'solar'; give one of round-rotor, wind, box"),
        ("unit", "gas", {"kind": np.array([1, 2])}, "kind is array([1, 2]); give one of"),
        ("unit", "gas", {"rating_mva": None}, "a round-rotor unit needs rating_mva"),
        ("unit", "gas", {"p_min_mw": 9, "p_max_mw": 8}, "p_min_mw 9 is above p_max_mw 8"),
        ("unit", "gas", {"q_min_mvar": math.inf}, "q_min_mvar is inf; give a finite number"),
        ("unit", "gas", {"droop_pct": -4}, "droop_pct is -4; give 0 or more"),
        ("unit", "gas", {"xd_pu": 0}, "xd_pu is 0; give a number above 0"),
    ],
)
def test_a_wrong_field_is_named_with_its_element(noun, name, change, message):
    error = refusal(lambda: getattr(triangle(), f"with_{noun}")(name, **change))
    assert str(error).startswith(f"triangle: {noun} {name!r}: {message}")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.replace(base_mva=0), "base_mva is 0; give a number above 0"),
        (lambda c: c.replace(frequency_hz=math.nan), "frequency_hz is nan"),
        (lambda c: c.replace(name=7), "name, source and notes must be text"),
        (lambda c: c.replace(notes="one"), "notes is 'one'; give a list"),
        (lambda c: c.replace(loads=None), "loads is None; give a list"),
        (lambda c: c.replace(loads=[{"bus": "east"}]), "give rpd.Load objects"),
        (lambda c: c.replace(loads=c.units), "give rpd.Load objects"),
        (lambda c: c.replace(buses=c.buses[:2]), "load 'homes': bus 'city' is not a bus"),
        (lambda c: c.replace(lines=[]), "a case has no field 'lines'"),
        (lambda c: rpd.Case(), "there are no buses"),
        (lambda c: adding(c, buses=[Bus("east")]), "2 buses are named 'east'"),
        (lambda c: adding(c, loads=[Load(" ", "east")]), "the name is empty"),
        (lambda c: adding(c, shunts=[Shunt("s", "east", steps_mvar=[1, 1])]), "has one value"),
        (lambda c: adding(c, shunts=[Shunt("s", "east", steps_mvar=5)]), "a list of finite"),
        (lambda c: c.replace(buses=c.buses[:1] * 100_001), "past the limit of 100,000"),
        (lambda c: c.with_unit("hidro", p_mw=1), "named 'hidro' (did you mean 'hydro'?)"),
        (lambda c: c.with_unit(3, p_mw=1), "no unit is named 3"),
        (lambda c: c.with_load("mill", pmw=1), "no field 'pmw' (did you mean 'p_mw'?)"),
    ],
)
def test_a_malformed_case_is_refused(change, message):
    assert message in str(refusal(lambda: change(triangle())))


def test_all_problems_are_found_at_once_and_a_long_list_is_cut_short():
    loads = [Load(f"load {k}", "nowhere") for k in range(24)]
    error = refusal(lambda: triangle().replace(base_mva=-1, loads=loads))
    assert len(error.problems) == 25
    lines = str(error).splitlines()
    assert (lines[0], lines[-1], len(lines)) == ("triangle: 25 problems", "  ... and 5 more", 22)


def test_an_error_keeps_its_problems_between_processes():
    error = refusal(lambda: triangle().replace(base_mva=0, frequency_hz=0))
    copy = pickle.loads(pickle.dumps(error))
    assert isinstance(copy, rpd.RpdError)
    assert (str(copy), copy.problems) == (str(error), error.problems)


def test_the_wind_case_differs_from_the_nordic_44_in_four_units():
    plain, windy = rpd.load_case("nordic44"), rpd.load_case("nordic44-wind")
    running = sum(unit.in_service for unit in plain.units)
    assert (len(plain.buses), running, plain.base_mva) == (44, 48, 1000)
    assert (plain.branches, plain.loads) == (windy.branches, windy.loads)
    changed = {b.name: b.kind for a, b in zip(plain.units, windy.units, strict=True) if a != b}
    assert changed == dict.fromkeys(["G3249-7", "G6500-3", "G6700-2", "G7100-3"], "wind")


def test_the_data_of_an_element_that_is_off_refuses_nothing():
    odd = {"p_min_mw": 10, "p_max_mw": 0, "v_set_pu": 0}
    units = [Unit("idle", "a", in_service=False, **odd), Unit("stranded", "b", **odd)]
    case = rpd.Case(buses=[Bus("a"), Bus("b", vm_pu=0, in_service=False)], units=units)
    with pytest.raises(rpd.InputError, match="unit 'idle': v_set_pu is 0"):
        case.with_unit("idle", in_service=True)
    with pytest.raises(rpd.InputError, match="unit 'stranded': v_set_pu is 0"):
        case.with_bus("b", in_service=True, vm_pu=1)


def test_an_element_that_a_copy_keeps_still_counts_against_the_new_ones():
    case = triangle()
    with pytest.raises(rpd.InputError, match="2 loads are named 'mill'"):
        case.replace(loads=[*case.loads, Load("mill", "east")])
    with pytest.raises(rpd.InputError, match="2 loads are named 'mill'"):
        case.replace(loads=case.loads * 2)
