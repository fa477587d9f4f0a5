"""Constraints that a user adds in pyoptinterface's own terms."""

import math

import pyoptinterface as poi
import pytest
from networks import ENGINES, adding, published, solved, triangle
from pyoptinterface import nl

import rpd

pytestmark = pytest.mark.parametrize("engine", ENGINES)
PRICE = 0.02


def at_one_price(engine, constraints=None, case=None):
    follower = rpd.Follower(case or triangle(), paper=True, engine=engine, constraints=constraints)
    return follower.solve(PRICE)


def cap_voltage(model):
    model.add_linear_constraint(model.vm_pu["north"], poi.Leq, 1.04)


def cap_voltage_squared(model):
    model.add_quadratic_constraint(model.vm_pu["north"] * model.vm_pu["north"], poi.Leq, 1.04**2)


def cap_voltage_logarithm(model):
    with nl.graph():
        model.add_nl_constraint(nl.log(model.vm_pu["north"]) <= math.log(1.04))


def cap_voltage_through_a_variable(model):
    headroom = model.add_variable(lb=0)
    model.add_linear_constraint(model.vm_pu["north"] + headroom, poi.Eq, 1.04)


@pytest.mark.parametrize(
    "cap", [cap_voltage, cap_voltage_squared, cap_voltage_logarithm, cap_voltage_through_a_variable]
)
def test_a_constraint_in_any_form_acts_as_the_same_limit_in_the_case(engine, cap):
    found = rpd.predispatch(triangle(), paper=True, engine=engine, constraints=cap, tolerance=1e-3)
    wanted = rpd.predispatch(
        triangle().with_bus("north", v_max_pu=1.04), paper=True, tolerance=1e-3
    )
    assert found.buses.vm_pu["north"] == pytest.approx(1.04, abs=1e-6)
    assert found.base_losses_mw == pytest.approx(wanted.base_losses_mw, abs=1e-4)
    assert found.losses_mw == pytest.approx(wanted.losses_mw, abs=1e-4)
    assert found.price == pytest.approx(wanted.price, abs=1e-3)


def test_a_non_linear_constraint_on_power_and_angles_binds(engine):
    free = at_one_price(engine).setpoints.loc["local"]
    limit = math.hypot(free.p_mw, (free.q0_mvar + free.q_mvar) / 2)

    def cap_apparent_power(model):
        with nl.graph():
            p, q = model.p_mw["local"], model.q_mvar["local"]
            model.add_nl_constraint(nl.sqrt(p * p + q * q) <= limit)
        with nl.graph():
            model.add_nl_constraint(nl.sin(model.va_rad["north"] - model.va_rad["city"]) <= 0.5)

    capped = at_one_price(engine, cap_apparent_power).setpoints.loc["local"]
    assert math.hypot(free.p_mw, free.q_mvar) > limit + 1
    assert math.hypot(capped.p_mw, capped.q_mvar) == pytest.approx(limit, abs=1e-4)


def test_a_linear_row_that_would_spoil_later_derivatives_is_refused(engine):
    def both(model):
        with nl.graph():
            model.add_nl_constraint(nl.to_nlexpr(model.vm_pu["city"]) + 1 <= 3)
        cap_voltage_logarithm(model)

    with pytest.raises(rpd.InputError, match="give it to add_linear_constraint"):
        at_one_price(engine, both)


def test_ipopts_checker_passes_our_rows_and_the_users_together(engine, tmp_path):
    log = tmp_path / "ipopt.log"
    options = {"derivative_test": "second-order", "point_perturbation_radius": 0.01}
    options |= {"output_file": str(log), "file_print_level": 5}
    rpd.Follower(
        triangle(),
        paper=True,
        engine=engine,
        constraints=cap_voltage_logarithm,
        ipopt_options=options,
    ).solve(PRICE)
    assert "No errors detected by derivative checker" in log.read_text()


def test_the_follower_alone_can_be_held_near_its_start(engine):
    def move_little(model):
        if model.stage == "follower":
            for name, q0 in model.q0_mvar.items():
                model.add_linear_constraint(model.q_mvar[name], (q0 - 2, q0 + 2))

    free, held = (at_one_price(engine, own).setpoints for own in (None, move_little))
    assert held.q0_mvar.tolist() == pytest.approx(free.q0_mvar.tolist(), abs=1e-4)
    assert free.delta_q_mvar.abs().max() > 5
    assert held.delta_q_mvar.abs().max() == pytest.approx(2, abs=1e-4)


def hold_twin(model):
    if model.stage == "follower":
        model.add_linear_constraint(model.q_mvar["twin"], poi.Eq, model.q0_mvar["twin"])


def hold_twins_plain_variable_in_a_graph(model):
    if model.stage == "follower":
        q = model.variables[len(model.variables) - 1]
        with nl.graph():
            model.add_nl_constraint(nl.exp(q), poi.Eq, math.exp(model.q0_mvar["twin"] / 100))


@pytest.mark.parametrize("hold", [hold_twin, hold_twins_plain_variable_in_a_graph])
def test_sharing_on_one_bus_does_not_undo_a_constraint_on_one_unit(engine, hold):
    twin = rpd.Unit("twin", "city", kind="round-rotor", p_mw=35, rating_mva=100)
    case = adding(triangle().with_unit("hydro", p_mw=115), units=[twin])
    change = at_one_price(engine, hold, case).setpoints.delta_q_mvar
    assert change["twin"] == pytest.approx(0, abs=1e-5)
    assert abs(change["local"]) > 1


def test_a_constraint_that_never_binds_changes_nothing_on_the_nordic_44(engine):
    def loose(model):
        model.add_linear_constraint(poi.quicksum(model.vm_pu.values()), poi.Leq, 100)

    wanted = solved("nordic44")
    follower = rpd.Follower(published("nordic44"), paper=True, engine=engine, constraints=loose)
    assert follower.solve(wanted.price).losses_mw == pytest.approx(wanted.losses_mw, abs=1e-3)


def test_a_constraint_does_not_outlive_its_run(engine):
    before = at_one_price(engine).losses_mw
    assert at_one_price(engine, cap_voltage).losses_mw > before + 0.1
    assert at_one_price(engine).losses_mw == pytest.approx(before, abs=1e-6)


def test_limits_that_a_constraint_rules_out_are_widened(engine):
    def raise_voltage(model):
        model.add_linear_constraint(model.vm_pu["north"], poi.Geq, 1.12)

    follower = rpd.Follower(triangle(), paper=True, engine=engine, constraints=raise_voltage)
    assert ("north", "voltage max") in [(r["element"], r["limit"]) for r in follower.relaxed_limits]
    assert follower.solve(PRICE).setpoints.v_set_pu["hydro"] >= 1.12 - 1e-6


def test_constraints_that_contradict_each_other_are_blamed(engine):
    def impossible(model):
        cap_voltage(model)
        model.add_linear_constraint(model.vm_pu["north"], poi.Geq, 1.06)

    with pytest.raises(rpd.SolveError, match="your own constraints"):
        rpd.predispatch(triangle(), paper=True, engine=engine, constraints=impossible)


def test_a_constraint_that_the_start_breaks_leaves_no_exit_price(engine):
    def force_a_purchase(model):
        if model.stage == "follower":
            model.add_linear_constraint(model.q_mvar["gas"], poi.Geq, model.q0_mvar["gas"] + 5)

    with pytest.raises(rpd.SolveError, match="hold in the allocation too"):
        rpd.predispatch(triangle(), paper=True, engine=engine, constraints=force_a_purchase)


def test_an_unknown_name_gets_a_suggestion(engine):
    with pytest.raises(rpd.InputError, match=r"no live unit is named 'hidro' \(did you mean 'hy"):
        at_one_price(engine, lambda model: model.q_mvar["hidro"])


def test_an_error_in_the_users_function_reaches_them_unchanged(engine):
    with pytest.raises(ZeroDivisionError):
        at_one_price(engine, lambda model: 1 / 0)


def test_a_constraint_that_is_returned_instead_of_added_is_refused(engine):
    with pytest.raises(rpd.InputError, match="add_linear_constraint"):
        at_one_price(engine, lambda model: model.vm_pu["north"] <= 1.04)


@pytest.mark.parametrize("flow", ["p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"])
@pytest.mark.parametrize("devices", [False, True])
def test_a_branch_flow_is_the_one_in_the_result(engine, flow, devices):
    tap = {"ratio_min": 0.9, "ratio_max": 1.1, "tap_positions": 41, "shift_deg": 1.0}
    case = triangle().with_branch("north-city", g_from_pu=0.01, b_from_pu=-0.05, **tap)

    def charge(model):
        model.add_objective(0.2 * getattr(model, flow)["north-city"])

    settings = {"paper": True, "engine": engine, "devices": devices, "price": PRICE}
    result = rpd.predispatch(case, constraints=charge, **settings)
    start = rpd.predispatch(case, constraints=charge, **settings | {"price": 1e3, "devices": False})
    rise = (result.branches[flow] - start.branches[flow])["north-city"]
    assert abs(rise) > 0.05
    assert result.money["added_cost"] == pytest.approx(0.2 * rise, abs=1e-4)


def test_a_limit_on_a_flow_binds_in_either_form(engine):
    def squared(model):
        p, q = model.p_from_mw["north-city"], model.q_from_mvar["north-city"]
        model.add_quadratic_constraint(p * p + q * q <= limit**2, name="corridor")

    def root(model):
        p, q = model.p_from_mw["north-city"], model.q_from_mvar["north-city"]
        with nl.graph():
            model.add_nl_constraint(nl.sqrt(p * p + q * q) <= limit, name="corridor")

    def mva(**settings):
        row = rpd.predispatch(triangle(), paper=True, engine=engine, price=PRICE, **settings)
        return math.hypot(*row.branches.loc["north-city", ["p_from_mw", "q_from_mvar"]])

    limit = mva() - 0.05
    assert [mva(constraints=it) for it in (squared, root)] == pytest.approx([limit] * 2, abs=1e-4)


def test_the_losses_are_those_of_the_result(engine):
    case = adding(triangle(), shunts=[rpd.Shunt("heat", "city", g_mw=5, is_load=True)])

    def tax(model):
        if model.stage == "follower":
            model.add_objective(30 * model.losses_mw)

    taxed = rpd.predispatch(case, engine=engine, price=PRICE, constraints=tax)
    dearer = rpd.predispatch(case, 100, engine=engine, price=PRICE)
    assert taxed.losses_mw == pytest.approx(dearer.losses_mw, abs=1e-5)
    saved = taxed.base_losses_mw - taxed.losses_mw
    assert taxed.money["added_cost"] == pytest.approx(-30 * saved, abs=1e-4)
