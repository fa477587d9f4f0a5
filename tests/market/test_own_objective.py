"""The user's own terms in the objectives, and what the model refuses."""

import numpy as np
import pyoptinterface as poi
import pytest
from networks import ENGINES, adding, published, triangle
from pyoptinterface import nl

import rpd
from rpd.solver.ipopt import Ipopt

by_engine = pytest.mark.parametrize("engine", ENGINES)
PRICE = 0.02


def in_follower(function):
    return lambda model: function(model) if model.stage == "follower" else None


def shift(model, unit):
    return model.q_mvar[unit] - model.q0_mvar[unit]


@in_follower
def flat_voltages(model):
    model.add_objective(poi.quicksum(1000 * (v - 1) * (v - 1) for v in model.vm_pu.values()))


@in_follower
def flat_voltages_as_a_graph(model):
    for v in model.vm_pu.values():
        with nl.graph():
            model.add_objective(1000 * nl.pow(v - 1, 2))


@in_follower
def flat_voltages_through_variables(model):
    for v in model.vm_pu.values():
        cost = model.add_variable()
        model.add_quadratic_constraint(1000 * (v - 1) * (v - 1) <= cost)
        model.add_objective(cost + 5)


@by_engine
@pytest.mark.parametrize(
    "terms", [flat_voltages, flat_voltages_as_a_graph, flat_voltages_through_variables]
)
def test_the_money_adds_up_with_terms_in_any_form(engine, terms):
    result = rpd.predispatch(
        triangle(), paper=True, engine=engine, constraints=terms, tolerance=2e-3
    )
    buses, money, curve = result.buses, result.money, result.curve.set_index("price")
    rise = 1000 * ((buses.vm_pu - 1) ** 2 - (buses.vm0_pu - 1) ** 2).sum()
    assert abs(rise) > 0.5
    assert money["added_cost"] == pytest.approx(rise, abs=1e-4)
    assert money["total_cost"] == pytest.approx(70 * result.losses_mw + result.income + rise)
    assert result.savings == pytest.approx(70 * result.base_losses_mw - money["total_cost"])
    assert curve.savings[result.price] == pytest.approx(result.savings, abs=1e-4)
    assert curve.savings.iloc[-1] == pytest.approx(0, abs=1e-3)
    assert curve.loss_cost.values == pytest.approx(70 * curve.losses_mw.values, abs=1e-4)


@by_engine
def test_a_cost_on_generation_acts_as_a_dearer_energy_price(engine):
    dearer = in_follower(lambda model: model.add_objective(30 * poi.quicksum(model.p_mw.values())))
    found = rpd.predispatch(triangle(), paper=True, engine=engine, constraints=dearer, step=0.01)
    wanted = rpd.predispatch(triangle(), paper=True, energy_price=100, step=0.01)
    assert (found.price, found.exit_price) == (wanted.price, wanted.exit_price)
    assert found.savings == pytest.approx(wanted.savings, abs=1e-4)


@by_engine
def test_a_fee_on_each_shift_acts_as_a_higher_reactive_price(engine):
    @in_follower
    def fee(model):
        for unit, size in model.add_variables(model.q0_mvar, name="size").items():
            model.add_linear_constraint(size >= shift(model, unit))
            model.add_linear_constraint(size >= -shift(model, unit))
            model.add_objective(0.03 * size)

    found = rpd.Follower(triangle(), paper=True, engine=engine, constraints=fee).solve(PRICE)
    wanted = rpd.Follower(triangle(), paper=True).solve(PRICE + 0.03)
    assert found.delta_q_mvar == pytest.approx(wanted.delta_q_mvar, abs=1e-3)
    assert found.savings == pytest.approx(wanted.savings, abs=1e-4)


@by_engine
@pytest.mark.parametrize("square", [lambda q: q * q, lambda q: nl.pow(q, 2)], ids=["", "graph"])
def test_a_term_in_the_allocation_counts_beside_q_squared_over_s(engine, square):
    def halve_the_rating(model):
        if model.stage == "allocation":
            with nl.graph():
                model.add_objective(square(model.q_mvar["local"]) / 100)

    box = triangle().with_unit("local", kind="box", q_min_mvar=-50, q_max_mvar=50, p_max_mw=100)
    box = box.with_unit("local", droop_pct=0)
    found = rpd.predispatch(
        box, paper=True, engine=engine, constraints=halve_the_rating, price=PRICE
    )
    wanted = rpd.predispatch(box.with_unit("local", rating_mva=50), paper=True, price=PRICE)
    assert found.setpoints.q0_mvar.values == pytest.approx(wanted.setpoints.q0_mvar, abs=1e-3)
    assert found.money["added_cost"] == 0


def test_the_options_count_the_terms_too():
    case = adding(triangle(), shunts=[rpd.Shunt("bank", "city", steps_mvar=(0, 5, 10))])
    options = {"devices": True, "line_error": 0.0, "line_samples": 1, "price": PRICE}
    result = rpd.predispatch(case, paper=True, constraints=flat_voltages, **options)
    buses, money = result.buses, result.money
    rise = 1000 * ((buses.vm_pu - 1) ** 2 - (buses.vm0_pu - 1) ** 2).sum()
    assert money["added_cost"] == pytest.approx(rise, abs=1e-4)
    alone = money["savings_alone"]
    assert result.savings == pytest.approx(money["base_cost"] - money["total_cost"] - alone)
    replayed = result.studies["line_error"].numbers["savings_median"]
    assert replayed == pytest.approx(result.savings, abs=1e-3)


def test_terms_that_cannot_act_are_noted():
    result = rpd.predispatch(triangle(), paper=True, energy_price=0, constraints=flat_voltages)
    assert any("your function adds" in note for note in result.notes)


def test_linear_and_quadratic_additions_stay_on_the_path_engine(monkeypatch):
    @in_follower
    def everything(model):
        shifts = [shift(model, unit) for unit in model.q0_mvar]
        largest = model.add_variable()
        for it in shifts:
            model.add_linear_constraint(it <= largest)
        model.add_linear_constraint(poi.quicksum(shifts[:6]), poi.Eq, 0, "balanced")
        model.add_quadratic_constraint(poi.quicksum(it * it for it in shifts) <= 400**2, "spread")
        model.add_objective(0.3 * largest)

    solves, solve = [], Ipopt.solve
    monkeypatch.setattr(Ipopt, "solve", lambda *given: solves.append(1) or solve(*given))
    result = rpd.predispatch(published("nordic44"), paper=True, constraints=everything)
    assert len(solves) < 6 < 50 < len(result.curve)
    assert {"balanced", "spread"} <= set(result.binding.element)
    assert np.linalg.norm(result.setpoints.delta_q_mvar) == pytest.approx(400)


def bounds_set_afterwards(model):
    level = model.add_variable()
    model.set_variable_bounds(level, 0.5, 2)
    model.set_variable_attribute(level, poi.VariableAttribute.UpperBound, 1.04)
    model.add_linear_constraint(model.vm_pu["north"] - level, sense=poi.Eq, rhs=0)


def matrix_form(model):
    (level,) = levels = model.add_m_variables(1)
    model.add_linear_constraint(model.vm_pu["north"] == level)
    return model.add_m_linear_constraints(np.array([[2.0]]), levels, poi.Leq, 2.08)


def cone(model):
    radius, level = model.add_variable(lb=1.04, ub=1.04), model.add_variable(start=1)
    model.add_linear_constraint(model.vm_pu["north"] == level)
    model.add_second_order_cone_constraint([radius, level])


@pytest.mark.parametrize("cap", [bounds_set_afterwards, matrix_form, cone])
def test_pyoptinterfaces_other_ways_to_write_a_limit_take_effect(cap):
    result = rpd.predispatch(triangle(), paper=True, constraints=cap, price=PRICE)
    assert result.buses.loc["north", ["vm0_pu", "vm_pu"]].tolist() == pytest.approx([1.04, 1.04])


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("model.set_objective(v)", "model.set_objective cannot be used.*model.add_objective"),
        ("model.optimize()", "model.optimize cannot be used"),
        ("model.get_value(v)", "model.get_value cannot be used"),
        ("model.pprint(v)", "model.pprint cannot be used.*docs/library.md"),
        ("model.set_raw_parameter('tol', None)", "tol is None; give a number"),
        ("model.variables[12]", "numbered from 0 to 11"),
        ("model.set_variable_bounds(model.variables[0], 0.5, 1.2)", "can only be tightened"),
        ("model.set_variable_start(model.variables[0], 1)", "only set_variable_bounds takes"),
        ("model.objective = v", "assigning to model.objective has no effect"),
        ("model.cap = v <= 1", "assigning to model.cap has no effect"),
        ("model.set_variable_ub(v, 1)", "only a variable, and no expression"),
        ("model.add_variable(domain=poi.VariableDomain.Binary)", "only continuous"),
        ("model.add_variable(lb=2, ub=1, name='x')", "no number lies from 2 to 1, as x asks"),
        ("model.add_linear_constraint(v, poi.Leq, float('nan'))", "no number lies"),
        ("model.add_linear_constraint(v)", "constraint 1 has no limit"),
        ("model.add_linear_constraint(v <= 1, poi.Leq, 2)", "constraint 1 has no limit"),
        ("model.add_linear_constraint(v - v, poi.Geq, 1)", "has no variable, and does not hold"),
        ("model.add_linear_constraint(1 <= 2)", "constraint 1 is a bool"),
        ("model.add_linear_constraint(poi.VariableIndex(999) <= 1)", "of another model"),
        ("model.add_objective(float('inf') * v)", "not finite"),
        ("model.add_objective(v <= 1)", "a cost, not a comparison"),
        ("model.add_objective('losses')", "the objective is a str"),
    ],
)
def test_what_would_have_no_effect_is_refused_by_name(statement, message):
    def function(model):
        exec(statement, {"model": model, "v": model.vm_pu["north"], "poi": poi})

    with pytest.raises(rpd.InputError, match=message):
        rpd.Follower(triangle(), paper=True, constraints=function)


@pytest.mark.parametrize("table", ["q_mvar", "q0_mvar"])
def test_the_models_tables_cannot_be_assigned_to(table):
    def function(model):
        getattr(model, table)["gas"] = 0

    with pytest.raises(TypeError, match="does not support item assignment"):
        rpd.Follower(triangle(), paper=True, constraints=function)


@pytest.mark.parametrize(
    "setting",
    [
        *({"price": 0.1}, {"leader": "nash"}, {"bound": True}, {"outage_rating": "C"}),
        *({"payments": True}, {"line_error": 0.1}, {"load_exponents": (1, 2)}),
        {"scenarios": [rpd.Scenario("calm")]},
    ],
)
def test_a_follower_refuses_the_settings_that_it_would_ignore(setting):
    with pytest.raises(rpd.InputError, match=f"a Follower takes no {next(iter(setting))}"):
        rpd.Follower(triangle(), paper=True, **setting)
