"""The Numba evaluators behind IPOPT, against pyoptinterface's stock autodiff."""

import re
import sys

import numpy as np
import pyoptinterface as poi
import pytest
from hypothesis import given, settings
from networks import adding, cases, triangle
from numpy.testing import assert_allclose
from pyoptinterface import ipopt, nl

import rpd
from rpd.grid.grid import build_grid
from rpd.market.model import problems
from rpd.solver.evaluators import KernelModel, _structure
from rpd.solver.ipopt_library import load_ipopt
from rpd_numba import terms


def flow(x, a, b, c):
    return a * x[0] * x[0] + x[0] * x[1] * (b * nl.cos(x[2] - x[3]) + c * nl.sin(x[2] - x[3]))


def field(x, rating, xd, eq_max, _):
    p, q, reach = x[0] / rating, x[1] / rating + x[2] * x[2] / xd, x[2] * eq_max / xd
    return p * p + q * q - reach * reach


FORMULAS = {
    terms.LINEAR: lambda x, factor, *_: factor * x[0],
    terms.PRODUCT: lambda x, factor, *_: factor * x[0] * x[1],
    terms.FIELD: field,
    terms.FLOW: lambda x, a, b, c, _: flow(x, a, b, c),
    terms.APPARENT: lambda x, g, b, gm, bm: flow(x, g, gm, bm) ** 2 + flow(x, -b, -bm, gm) ** 2,
}


def follower_program(case):
    grid = build_grid(case, rpd.Settings(paper=True))
    basis = problems.Basis(grid, grid.stored, grid.fleet.p, grid.droop_slack(grid.fleet.p))
    return problems.follower(basis, grid.fleet.every)


def kernel_model(nlp):
    load_ipopt()
    model = KernelModel(nlp)
    model.load(nlp)
    return model, model.variables, model.rows


def stock_model(nlp):
    load_ipopt()
    model, rows = ipopt.Model(jit="C"), []
    variables = [model.add_variable(lb=a, ub=b) for a, b in zip(nlp.low, nlp.high, strict=True)]
    for row, total in enumerate(nlp.constant.tolist()):
        own = nlp.terms[nlp.terms["row"] == row]
        # pyoptinterface 0.6 gets Hessians wrong after a linear row that is added as non-linear.
        is_linear = (own["kind"] == terms.LINEAR).all()
        add = model.add_linear_constraint if is_linear else model.add_nl_constraint
        with nl.graph():
            for term in own:
                x = [variables[k] for k in term["variables"]]
                x = x if is_linear else list(map(nl.to_nlexpr, x))
                total += FORMULAS[term["kind"]](x, *term["parameters"].tolist())
            rows.append(add(total, poi.Eq if nlp.solves[row] >= 0 else poi.Leq, 0.0))
    return model, variables, rows


def after_steps(build, nlp, **options):
    """IPOPT's point and multipliers. Each of its steps rests on every derivative."""
    model, variables, rows = build(nlp)
    for name, value in {"print_level": 0, "sb": "yes", **options}.items():
        model.set_raw_parameter(name, value)
    for variable, start in zip(variables, nlp.start.tolist(), strict=True):
        model.set_variable_start(variable, start)
    priced = np.append(nlp.x["ΔQ up"], nlp.x["ΔQ down"])
    slack = variables[nlp.x["slack"][0]]
    model.set_objective(100 * slack + 0.1 * poi.quicksum(variables[k] for k in priced))
    model.optimize()
    x, duals = map(model.get_value, variables), map(model.get_constraint_dual, rows)
    return np.array(list(x)), np.array(list(duals))


def every_kind_of_row():
    case = triangle().with_branch("north-city", ratio=1.02, shift_deg=2.0, rating_mva=125.0)
    twin = rpd.Branch("twin", "city", "east", r_pu=0.03, x_pu=0.2, rating_mva=40.0)
    return adding(case, branches=[twin], shunts=[rpd.Shunt("bank", "city", g_mw=1, b_mvar=9)])


def assert_same_steps(nlp, steps):
    ours, theirs = (
        after_steps(build, nlp, max_iter=steps) for build in (kernel_model, stock_model)
    )
    assert np.abs(ours[0] - nlp.start).max() > 0.01
    assert_allclose(ours[0], theirs[0], rtol=1e-8, atol=1e-8, err_msg="point")
    assert_allclose(ours[1], theirs[1], rtol=1e-6, atol=1e-6, err_msg="multipliers")


@pytest.mark.parametrize("steps", [1, 4, 100])
def test_ipopt_takes_the_same_steps_as_with_the_stock_autodiff(steps):
    nlp = follower_program(every_kind_of_row())
    assert set(nlp.terms["kind"]) == set(range(len(terms.ARITY)))
    assert_same_steps(nlp, steps)


@settings(max_examples=settings.default.max_examples // 3)
@given(cases())
def test_ipopt_takes_the_same_steps_on_any_network(case):
    assert_same_steps(follower_program(case), 3)


def test_ipopts_own_derivative_checker_finds_no_error(tmp_path):
    log = tmp_path / "ipopt.log"
    options = {"derivative_test": "second-order", "point_perturbation_radius": 0.1, "max_iter": 0}
    options |= {"output_file": str(log), "file_print_level": 5}
    after_steps(kernel_model, follower_program(every_kind_of_row()), **options)
    assert re.search("checker for second derivatives.*No errors detected", log.read_text(), re.S)


def test_no_python_runs_inside_ipopts_iterations():
    def python_calls(steps):
        calls, nlp = [], follower_program(every_kind_of_row())
        built = kernel_model(nlp)
        sys.setprofile(lambda _frame, event, _argument: calls.append(event))
        try:
            x, _ = after_steps(lambda _: built, nlp, max_iter=steps)
        finally:
            sys.setprofile(None)
        return calls.count("call"), x

    python_calls(1)
    (few, early), (many, late) = python_calls(1), python_calls(10)
    assert not np.allclose(early, late)
    assert few == many


def test_a_pyoptinterface_with_another_layout_is_refused(monkeypatch):
    _structure.cache_clear()
    monkeypatch.setattr("rpd.solver.evaluators.cppad_autodiff", lambda *_: None)
    with pytest.raises(rpd.SolveError, match="pip install 'pyoptinterface"):
        kernel_model(follower_program(triangle()))
