"""The plain variables and the options of the model that a `constraints` function is given."""

import numpy as np
import pyoptinterface as poi
import pytest
from networks import triangle
from pyoptinterface import nl

import rpd


def north(model):
    return model.variables[model.vm_pu["north"].variables[0]]


def bounds_on_a_variable_of_the_grid(model):
    model.set_variable_bounds(north(model), 0.5, 1.04)


def bounds_on_a_slice(model):
    for voltage in model.variables[:3]:
        model.set_variable_bounds(voltage, -np.inf, 1.05)


def matrix_of_the_grids_variables(model):
    rows = np.array([[1.0, 0, -1.0]])
    model.add_m_linear_constraints(rows, model.variables[:3], poi.Leq, np.array([0.03]))


def cone_of_the_grids_variables(model):
    model.add_second_order_cone_constraint([model.add_variable(0, 1.47, 1), *model.variables[:2]])


def graph_of_the_grids_variables(model):
    with nl.graph():
        model.add_nl_constraint(nl.exp(north(model)), poi.Leq, np.exp(1.04))


def steered_follower(model):
    if model.stage == "follower":
        with nl.graph():
            model.add_nl_objective(2e-4 * nl.pow(model.q_mvar["local"] - model.q0_mvar["local"], 2))


def steered_allocation(model):
    if model.stage == "allocation":
        with nl.graph():
            model.add_nl_objective(1e-4 * nl.pow(model.q_mvar["local"], 2))


def limits_as_arrays(model):
    level = model.add_variable(name="level")
    model.set_model_attribute(poi.ModelAttribute.Silent, True)
    model.add_linear_constraint(model.vm_pu["north"] - level, poi.Eq, np.array(0.0))
    model.add_linear_constraint(level, np.array([0.9, 1.04]))


# The fair price, the savings, the losses, and the Q of the unit "local" before and after.
FIGURES = {
    bounds_on_a_variable_of_the_grid: (0.10, 36.5323, 4.5378, 18.6217, 74.0116),
    bounds_on_a_slice: (0.10, 35.0618, 4.4524, 18.4631, 72.5923),
    matrix_of_the_grids_variables: (0.02, 4.5224, 4.0291, 57.2520, 80.1973),
    cone_of_the_grids_variables: (0.08, 33.2319, 4.5265, 18.4424, 76.3071),
    graph_of_the_grids_variables: (0.10, 36.5323, 4.5378, 18.6217, 74.0116),
    steered_follower: (0.06, 22.1133, 4.2366, 17.7347, 39.9824),
    steered_allocation: (0.10, 37.1156, 4.0477, 9.9680, 69.4134),
    limits_as_arrays: (0.10, 36.5323, 4.5378, 18.6217, 74.0116),
}


@pytest.mark.parametrize("function", FIGURES)
def test_a_function_has_the_effect_that_it_has_on_a_whole_pyoptinterface_model(function):
    result = rpd.predispatch(triangle(), paper=True, constraints=function, step=0.02)
    local = result.setpoints.loc["local"]
    found = result.price, result.savings, result.losses_mw, local.q0_mvar, local.q_mvar
    assert found == pytest.approx(FIGURES[function], abs=2e-3)
    assert result.money["added_cost"] == 0


@pytest.mark.parametrize(
    "stop",
    [
        lambda model: model.set_raw_parameter("max_wall_time", 1e-9),
        lambda model: model.set_model_attribute(poi.ModelAttribute.TimeLimitSec, 1e-9),
    ],
)
def test_options_reach_ipopt(stop):
    with pytest.raises(rpd.SolveError, match="Time_Exceeded"):
        rpd.Follower(triangle(), paper=True, constraints=stop, start="case").solve(0.02)


def test_the_setting_overrules_the_functions_options():
    def stop(model):
        model.set_raw_parameter("max_iter", 0)

    follower = rpd.Follower(
        triangle(), paper=True, constraints=stop, ipopt_options={"max_iter": 200}
    )
    wanted = rpd.Follower(triangle(), paper=True).solve(0.02)
    assert follower.solve(0.02).savings == pytest.approx(wanted.savings, abs=1e-3)


def test_a_log_that_the_function_asks_for_keeps_every_solve(tmp_path):
    def log(model):
        model.set_raw_parameter("output_file", str(tmp_path / "ipopt.log"))
        model.set_raw_parameter("file_print_level", 3)

    follower = rpd.Follower(triangle(), paper=True, constraints=log, start="case")
    for price in (0.01, 0.02, 0.03):
        follower.solve(price)
    assert (tmp_path / "ipopt.log").read_text(encoding="utf-8").count("EXIT") >= 3
