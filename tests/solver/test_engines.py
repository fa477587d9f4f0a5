"""The path engine against IPOPT at every price, and both against a model written apart."""

from dataclasses import replace

import numpy as np
import pytest
from casadi_model import casadi_follower
from hypothesis import assume, given
from hypothesis import strategies as st
from networks import ENGINES, adding, between, cases, published, solved, triangle
from numpy.testing import assert_allclose

import rpd
from rpd.method import Method
from rpd.solver.ipopt import Ipopt
from rpd.solver.path import Path


def cost(answer, price):
    return 70 * answer.losses_mw + price * answer.delta_q_mvar


@given(cases())
def test_the_cost_at_the_fair_price_is_that_of_a_casadi_model(case):
    result = rpd.predispatch(case, paper=True)
    assume(not result.relaxed_limits)
    wanted = casadi_follower(case, result.setpoints, result.price)
    assert result.money["total_cost"] == pytest.approx(wanted, abs=1e-3)


@given(cases(), st.lists(between(0, 0.3), min_size=1, max_size=4))
def test_the_engines_agree_at_any_prices_on_any_network(case, prices):
    path, ipopt = (rpd.Follower(case, paper=True, engine=engine) for engine in ENGINES)
    for price in prices:
        ours, theirs = path.solve(price), ipopt.solve(price)
        assert cost(ours, price) == pytest.approx(cost(theirs, price), abs=1e-3)
        assert ours.losses_mw == pytest.approx(theirs.losses_mw, abs=1e-3)


@pytest.mark.parametrize("name", ["nordic44", "case14", "case30", "case57"])
def test_the_engines_find_the_same_prices_and_set_points(name):
    ours, theirs = solved(name), solved(name, engine="ipopt")
    for price in ("price", "genco_price", "exit_price"):
        assert getattr(ours, price) == pytest.approx(getattr(theirs, price), abs=0.002)
    assert ours.losses_mw == pytest.approx(theirs.losses_mw, abs=1e-3)
    assert_allclose(ours.setpoints.q_mvar, theirs.setpoints.q_mvar, atol=0.1)


@pytest.mark.parametrize(
    "name", ["nordic44-wind", "case60nordic", "case118", "case300", "case_ACTIVSg500"]
)
def test_ipopt_agrees_along_the_curve_of_the_path_engine(name):
    ipopt, curve = rpd.Follower(published(name), paper=True, engine="ipopt"), solved(name).curve
    for row in curve.iloc[np.linspace(0, len(curve) - 1, 5, dtype=int)].itertuples():
        theirs = ipopt.solve(row.price)
        assert row.losses_mw == pytest.approx(theirs.losses_mw, abs=0.02)
        assert cost(row, row.price) == pytest.approx(cost(theirs, row.price), abs=70 * 1e-3)


@pytest.mark.parametrize("name", ["case14", "case30", "case57", "case118"])
def test_the_curve_near_the_exit_is_solved_and_not_interpolated(name):
    ipopt = rpd.Follower(published(name), paper=True, engine="ipopt")
    last = solved(name).curve.tail(3)
    wanted = [ipopt.solve(price).delta_q_mvar for price in last.price]
    assert last.delta_q_mvar.tolist() == pytest.approx(wanted, abs=5e-3)


@pytest.fixture
def ipopt_solves(monkeypatch):
    """A list that grows by one at each solve by IPOPT."""
    calls, solve = [], Ipopt.solve
    monkeypatch.setattr(Ipopt, "solve", lambda *given: calls.append(1) or solve(*given))
    return calls


@pytest.mark.parametrize("name", ["nordic44", "case118"])
def test_the_path_engine_needs_no_ipopt_unless_the_user_has_options_for_it(name, ipopt_solves):
    result = rpd.predispatch(published(name), paper=True, step=0.01)
    assert (len(result.curve) > 250, ipopt_solves) == (True, [])
    judged = rpd.predispatch(published(name), paper=True, step=0.01, ipopt_options={"max_iter": 50})
    assert (judged.losses_mw, len(ipopt_solves)) == (result.losses_mw, 1)


@pytest.mark.parametrize("fault", ["x", "multiplier", "price", "nan"])
def test_the_second_test_refuses_a_point_that_is_no_optimum(fault):
    optimiser = Method(rpd.Settings(paper=True)).purchase(published("nordic44")).optimiser
    optimum = optimiser.marginal(0.5)
    changes = {
        "x": {"x": optimum.x * (1 + 1e-7)},
        "multiplier": {"multiplier": optimum.multiplier * (1 + 1e-5)},
        "price": {"cost": optimiser.marginal(0.5001).cost},
        "nan": {"multiplier": optimum.multiplier * np.nan},
    }
    assert optimum.passes_kkt_test(1e-9)
    assert not replace(optimum, **changes[fault]).passes_kkt_test(1e-9)


def test_ipopt_corrects_a_path_engine_that_has_solved_another_problem(monkeypatch, ipopt_solves):
    wanted, charge = rpd.predispatch(triangle(), paper=True, price=0.02), Path._charge
    monkeypatch.setattr(Path, "_charge", lambda path, cost: charge(path, np.sqrt(cost)))
    found = rpd.predispatch(triangle(), paper=True, price=0.02)
    assert ipopt_solves
    assert found.losses_mw == pytest.approx(wanted.losses_mw, abs=1e-5)


def test_ipopt_takes_over_wherever_the_path_engine_cannot_vouch(monkeypatch, ipopt_solves):
    wanted = rpd.predispatch(triangle(), paper=True, step=0.02)
    ipopt_solves.clear()
    monkeypatch.setattr("rpd.solver.path.Path.move", lambda *_: None)
    monkeypatch.setattr("rpd.solver.path.Path.move_on", lambda _, z, *__: np.empty((0, len(z))))
    monkeypatch.setattr("rpd.solver.path.Path.find_best", lambda *_, **__: None)
    found = rpd.predispatch(triangle(), paper=True, step=0.02)
    assert len(ipopt_solves) >= len(found.curve)
    assert found.price == wanted.price
    assert_allclose(found.curve.losses_mw, wanted.curve.losses_mw, atol=1e-5)


@pytest.mark.parametrize("engine", ENGINES)
def test_followers_of_one_shape_do_not_disturb_each_other(engine):
    light, heavy = triangle(), triangle().with_load("homes", q_mvar=90)
    wanted = [
        rpd.Follower(case, paper=True, engine=engine).solve(0.05).losses_mw
        for case in (light, heavy)
    ]
    followers = [rpd.Follower(case, paper=True, engine=engine) for case in (light, heavy)]
    for follower in followers:
        follower.solve(0.01)
    assert [follower.solve(0.05).losses_mw for follower in followers] == pytest.approx(wanted)
    assert wanted[1] > wanted[0] + 0.01


@pytest.mark.parametrize("price", [-0.1, float("nan"), float("inf"), "1", None])
def test_the_follower_refuses_what_is_no_price(price):
    with pytest.raises(rpd.InputError, match="price"):
        rpd.Follower(triangle(), paper=True).solve(price)


@pytest.mark.parametrize(("engine", "step"), [("path", 0.2), ("ipopt", 0.2), ("path", 0.01)])
def test_a_rating_that_was_left_out_returns_when_it_binds(engine, step, monkeypatch):
    case = rpd.load_case("nordic44")
    plain = rpd.predispatch(case, paper=True, step=0.2)
    after = np.hypot(plain.branches.p_from_mw, plain.branches.q_from_mvar)
    start = rpd.predispatch(case, paper=True, energy_price=0).branches
    before = np.hypot(start.p_from_mw, start.q_from_mvar)
    name = (after / before).idxmax()
    rated = case.with_branch(name, rating_mva=(before[name] + after[name]) / 2)
    whole = rpd.predispatch(rated, paper=True, step=step, engine=engine)
    monkeypatch.setattr("rpd.market.follower.problem._WORTH_SCREENING", 0)
    monkeypatch.setattr("rpd.market.follower.problem._NEAR", 0.9999)
    screened = rpd.predispatch(rated, paper=True, step=step, engine=engine)
    assert name in list(screened.binding.element)
    assert list(screened.curve.losses_mw) == pytest.approx(list(whole.curve.losses_mw), abs=1e-3)


def test_rough_points_change_no_answer_and_stay_near_the_exact_curve(monkeypatch, ipopt_solves):
    case = published("case_ACTIVSg500")
    monkeypatch.setattr("rpd.market.follower.optimiser._LARGE", 0)
    monkeypatch.setattr("rpd.market.follower.route._NEEDED", np.inf)
    rough = rpd.predispatch(case, paper=True)
    monkeypatch.setattr("rpd.market.follower.optimiser._LARGE", np.inf)
    exact = rpd.predispatch(case, paper=True)
    for name in ("price", "genco_price", "exit_price", "losses_mw"):
        assert getattr(rough, name) == pytest.approx(getattr(exact, name), abs=1e-4)
    both = rough.curve.merge(exact.curve, on="price")
    assert (len(both) > 30, ipopt_solves) == (True, [])
    assert 1e-4 < (both.delta_q_mvar_x - both.delta_q_mvar_y).abs().max() < 1
    assert_allclose(both.savings_x, both.savings_y, atol=70 * 1e-4)


def test_a_rating_that_breaks_within_a_batch_of_prices_returns(monkeypatch):
    """At the first of these prices the rating holds, and at the last it does not."""
    case = rpd.load_case("nordic44")
    flows = [rpd.predispatch(case, paper=True, price=price).branches for price in (0.5, 0.1, 9.0)]
    first, last, start = (
        np.maximum(np.hypot(it.p_from_mw, it.q_from_mvar), np.hypot(it.p_to_mw, it.q_to_mvar))
        for it in flows
    )
    name = (last / np.maximum(first, start)).idxmax()
    rated = case.with_branch(name, rating_mva=(last[name] + max(first[name], start[name])) / 2)
    wanted = rpd.predispatch(rated, paper=True, price=0.1)
    assert name in list(wanted.binding.element)
    monkeypatch.setattr("rpd.market.follower.problem._WORTH_SCREENING", 0)
    monkeypatch.setattr("rpd.market.follower.problem._NEAR", 0.9999)
    monkeypatch.setattr("rpd.market.follower.optimiser._LARGE", 0)
    purchase = Method(rpd.Settings(paper=True)).purchase(rated)
    purchase.respond(0.5)
    assert len(purchase.optimiser.problem.screen.left_out) == 1
    purchase.expect([0.6, 0.1, 0.2])
    assert purchase.respond(0.1).losses_mw == pytest.approx(wanted.losses_mw, abs=1e-3)


@pytest.mark.parametrize("name", ["nordic44", "case118"])
def test_a_sweep_in_batches_gives_what_single_prices_give(name, monkeypatch):
    singles, move = [], Path.move
    monkeypatch.setattr(Path, "move", lambda *given: singles.append(1) or move(*given))
    together = rpd.predispatch(published(name), paper=True, step=0.01)
    assert len(singles) < len(together.curve) / 10
    monkeypatch.setattr("rpd.market.follower.purchase.Purchase.expect", lambda *_: None)
    apart = rpd.predispatch(published(name), paper=True, step=0.01)
    assert together.price == apart.price
    for column in ("price", "losses_mw", "delta_q_mvar", "savings"):
        assert_allclose(together.curve[column], apart.curve[column], atol=1e-3)


def test_threads_change_no_digit(monkeypatch):
    monkeypatch.setattr("rpd.market.follower.optimiser._LARGE", 0)
    monkeypatch.setattr("rpd.solver.path._WORTH_THREADS", 0)
    # So little is kept that optima are dropped in the middle of a round.
    monkeypatch.setattr("rpd.market.follower.route._KEPT_BYTES", 0)
    users, move, results = set(), Path.move, []
    monkeypatch.setattr(Path, "move", lambda *given: users.add(id(given[0].work)) or move(*given))
    for threads in (1, 3):
        monkeypatch.setenv("OMP_NUM_THREADS", str(threads))
        users.clear()
        results.append(rpd.predispatch(published("case118"), paper=True))
        assert len(users) == threads
    assert results[0].curve.equals(results[1].curve)
    assert results[0].setpoints.equals(results[1].setpoints)


def test_a_branch_within_one_node_changes_nothing_but_its_own_losses():
    case = triangle()
    plain = adding(case, shunts=[rpd.Shunt("coil", "city", g_mw=0.5, b_mvar=4.0)])
    buses = [rpd.Bus("yard")]
    loop = rpd.Branch("loop", "city", "yard", r_pu=0.01, x_pu=0.1, g_pu=0.005, b_pu=0.04)
    looped = adding(case, buses=buses, branches=[rpd.Branch("tie", "city", "yard"), loop])
    found, wanted = (rpd.predispatch(it, paper=True, price=0.02) for it in (looped, plain))
    assert found.losses_mw == pytest.approx(wanted.losses_mw, abs=1e-6)
    assert_allclose(found.setpoints.q_mvar, wanted.setpoints.q_mvar, atol=1e-3)


def test_a_model_is_not_reused_for_a_grid_whose_branches_come_in_another_order():
    """Two branches with no bus in common can swap places and leave each row as it was."""
    case = published("case14")
    branches, ends = list(case.branches), [{it.from_bus, it.to_bus} for it in case.branches]
    k = next(k for k in range(len(ends) - 1) if not ends[k] & ends[k + 1])
    branches[k], branches[k + 1] = branches[k + 1], branches[k]
    first, second = (
        rpd.predispatch(case, paper=True),
        rpd.predispatch(case.replace(branches=branches), paper=True),
    )
    assert second.base_losses_mw == pytest.approx(first.base_losses_mw, abs=1e-6)
    assert second.price == pytest.approx(first.price, abs=1e-4)
