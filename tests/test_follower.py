"""What research code does with a follower and a result: open them, pickle them, apply them."""

import pickle

import numpy as np
import pytest
from networks import published, triangle
from scipy.optimize import Bounds, minimize

import rpd


def by_scipy(problem):
    # SLSQP needs costs of one size, and passing an outage's limit is very dear.
    unit = 1 / np.maximum(problem.gradient(problem.x0) / 1e4, 1)
    is_equation = problem.row_lower == 0
    rows = [
        {
            "type": kind,
            "fun": lambda x, at=at: -problem.constraints(unit * x)[at],
            "jac": lambda x, at=at: -problem.jacobian(unit * x).toarray()[at] * unit,
        }
        for kind, at in (("eq", is_equation), ("ineq", ~is_equation))
    ]
    found = minimize(
        lambda x: problem.objective(unit * x) / 100,
        problem.x0 / unit,
        jac=lambda x: problem.gradient(unit * x) * unit / 100,
        bounds=Bounds(problem.lower / unit, problem.upper / unit),
        constraints=rows,
        method="SLSQP",
        options={"ftol": 1e-10, "maxiter": 300},
    )
    assert found.success
    return unit * found.x


def costly_flow(model):
    model.add_objective(0.1 * model.q_from_mvar["north-city"] + 5)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("case9", {}),
        ("case14", {"secure": False}),
        ("triangle", {"paper": True, "reserve_share": 0.9}),
        ("triangle", {"constraints": costly_flow}),
    ],
)
def test_scipy_finds_our_optimum_and_its_cost(name, settings):
    case = triangle() if name == "triangle" else published(name)
    result = rpd.predispatch(case, price=0.05, **settings)
    problem = rpd.Follower(case, **settings).problem(0.05)
    x = by_scipy(problem)
    assert problem.objective(x) == pytest.approx(result.money["total_cost"], abs=0.005)
    by_name = dict(zip(problem.variable_names, x, strict=True))
    voltages = [by_name[f"vm[{bus}]"] for bus in result.buses.index]
    assert voltages == pytest.approx(result.buses.vm_pu.tolist(), abs=1e-3)


def test_every_variable_and_row_has_a_name_of_its_own():
    problem = rpd.Follower(triangle().with_branch("east-city", rating_mva=200)).problem(0.1)
    for names, some in (
        (problem.variable_names, {"va[city]", "q[gas]", "ΔQ up[local]"}),
        (problem.row_names, {"active balance[east]", "q field[gas]", "rating[east-city, to]"}),
    ):
        assert some < set(names)
        assert len(set(names)) == len(names)
    jacobian = problem.jacobian(problem.x0).toarray()[problem.row_names.index("q field[gas]")]
    used = {problem.variable_names[k] for k in np.flatnonzero(jacobian)}
    assert used == {"p[gas]", "q[gas]", "vm[east]"}


def test_the_problem_has_the_ratings_that_rpd_checks_apart(monkeypatch):
    monkeypatch.setattr("rpd.market.follower.problem._WORTH_SCREENING", 0)
    case = triangle().with_branch("east-city", rating_mva=2000)
    assert "rating[east-city, from]" in rpd.Follower(case).problem(0.1).row_names


def test_a_problem_that_cannot_be_shown_whole_is_refused():
    from pyoptinterface import nl

    def logarithm(model):
        with nl.graph():
            model.add_nl_constraint(nl.log(model.vm_pu["city"]) <= 0.1)

    with pytest.raises(rpd.InputError, match="only inside IPOPT"):
        rpd.Follower(triangle(), constraints=logarithm).problem(0.1)
    with pytest.raises(rpd.InputError, match="losses cost nothing"):
        rpd.Follower(triangle(), energy_price=0).problem(0.1)
    with pytest.raises(rpd.InputError, match=r"x has the shape \(2,\)"):
        rpd.Follower(triangle()).problem(0.1).constraints([1, 2])


@pytest.mark.parametrize("engine", ["path", "ipopt"])
def test_a_follower_and_its_answers_pickle_after_use(engine):
    follower = rpd.Follower(
        triangle(),
        engine=engine,
        constraints=lambda model: model.add_linear_constraint(model.vm_pu["north"] <= 1.03),
    )
    answer = follower.solve(0.02)
    assert pickle.loads(pickle.dumps(follower)).solve(0.02) == answer
    assert pickle.loads(pickle.dumps(answer)).setpoints.equals(answer.setpoints)


def test_a_result_with_a_lambda_as_its_leader_pickles():
    result = rpd.predispatch(triangle(), leader=lambda curve: 0.02)
    copy = pickle.loads(pickle.dumps(result))
    assert copy == result
    assert copy.settings.leader(None) == 0.02


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("nordic44", {"eq_max_pu": 3.2}),
        ("nordic44", {"xd_pu": 1.8, "droop_pct": 4}),
        ("nordic44", {"leading_pf": 0.7}),
        ("nordic44-wind", {"wind_pf": (0.8, 0.7)}),
        ("case14", {"round_rotor": True}),
        ("case14", {"round_rotor": True, "mbase_as_rating": True, "xd_pu": 1.5}),
    ],
)
@pytest.mark.parametrize("paper", [False, True])
def test_an_applied_case_keeps_the_machine_settings(name, settings, paper):
    case = published(name)
    result = rpd.predispatch(case, paper=paper, secure=False, price=0.05, **settings)
    applied = result.apply(case)
    flow = rpd.power_flow(applied, slack="distributed", q_limits=True)
    assert flow.losses_mw == pytest.approx(result.losses_mw, abs=1e-3)
    again = rpd.predispatch(applied, paper=True, start="case", price=1000).setpoints
    for column in ("rating_mva", "xd_pu", "eq_max_pu", "q_min_mvar", "q_max_mvar"):
        np.testing.assert_allclose(again[column], result.setpoints[column], atol=0.05)
