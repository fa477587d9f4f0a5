from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import ENGINES, adding, beside, between, cases, generators, published, triangle

import rpd
from rpd.market.follower.dispatch import Dispatch, tariff_of
from rpd.market.follower.optimiser import Optimiser
from rpd.market.model.problems import state_of
from rpd.method import Method
from rpd.studies.global_optimum import bound, coverage, proof
from rpd.studies.global_optimum.bound import bound_study
from rpd.studies.global_optimum.coverage import not_covered
from rpd.studies.global_optimum.relaxation import Lagrangian, Relaxation
from rpd.studies.global_optimum.semidefinite import least_cost


def deal_of(case, **chosen):
    return Method(rpd.Settings(paper=True, **chosen)).deal(case)


@cache
def published_deal(name, **chosen):
    return deal_of(published(name), **chosen)


def bound_of(deal):
    return bound_study(deal)


def started_from(deal, **voltages):
    """The local optimum that IPOPT reaches from other voltages."""
    start, chosen = deal.purchase.start, replace(deal.purchase.settings, engine="ipopt")
    basis = replace(start.basis, start=replace(start.state, **voltages))
    optimum = Optimiser(basis, tariff_of(start), (), chosen).marginal(deal.price)
    return Dispatch(start, start.grid, state_of(optimum.nlp, optimum.x), optimum=optimum)


def ring():
    """Its second optimum winds the angle once round the ring."""
    names = "ABCDEF"
    return rpd.Case(
        buses=[rpd.Bus(name, reference=name == "A") for name in names],
        branches=[
            rpd.Branch(a + b, a, b, r_pu=0.02, x_pu=0.2)
            for a, b in zip(names, names[1:] + "A", strict=True)
        ],
        loads=[rpd.Load("town", "D", p_mw=60, q_mvar=10)],
        units=[rpd.Unit(f"G{name}", name, p_mw=10, v_set_pu=1) for name in names],
    )


@pytest.mark.parametrize(
    ("name", "engine", "holds"),
    [
        ("case14", "path", True),
        ("case14", "ipopt", True),
        ("case30", "path", True),
        ("case_ACTIVSg500", "path", True),
        ("nordic44", "path", False),
        ("case118", "path", False),
    ],
)
def test_the_proof_at_the_fair_price(name, engine, holds):
    entries = proof.proof_entries(published_deal(name, engine=engine))
    assert entries["proved_global"] is holds
    assert entries["proof"].startswith("Proved" if holds else "Not proved")


def test_the_proof_rejects_the_worse_of_two_optima():
    deal = deal_of(ring(), price=0.1, start="case")
    wound = started_from(deal, va=np.arange(6) * np.pi / 3)
    relaxation = Relaxation(deal.purchase.start, 0.1 / 70)
    assert wound.losses_mw > deal.dispatch.losses_mw + 100
    assert proof.is_proved(deal)
    assert not proof.proves(relaxation, wound.optimum, wound)
    assert not proof.proves(relaxation, deal.dispatch.optimum, wound)


def test_the_proof_rejects_the_optimum_of_another_price():
    deal = published_deal("case14", engine="path")
    other = deal.purchase.dispatch(2 * deal.price)
    assert not proof.proves(Relaxation(other.start, deal.price / 70), other.optimum, other)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("limit", "case"),
    [
        ("rating", published("case30").with_branch("12-13-1", rating_mva=40)),
        ("stator", triangle().with_unit("local", rating_mva=50, eq_max_pu=4)),
        ("field", triangle().with_unit("local", eq_max_pu=1.6)),
    ],
)
def test_the_proof_and_the_bound_meet_the_optimum_on_each_curved_limit(limit, case, engine):
    deal = deal_of(case, price=0.001, engine=engine)
    multipliers = proof._multipliers(Relaxation(deal.purchase.start, 0), deal.dispatch.optimum)
    assert abs(getattr(multipliers, limit)).max() > 1e-4
    assert proof.is_proved(deal)
    assert 0 <= bound_of(deal).numbers["gap_mw"] < 1e-3


def test_zone_prices_islands_and_shunts_that_are_loads_are_covered():
    case = adding(triangle(), shunts=[rpd.Shunt("heater", "city", g_mw=20, is_load=True)])
    case = beside(case.with_bus("north", area="N"), case)
    deal = deal_of(case, energy_price={"N": 30, "": 80})
    assert proof.is_proved(deal)
    numbers = bound_of(deal).numbers
    assert numbers["savings"] == pytest.approx(deal.outcome.savings)
    assert 0 <= numbers["gap_mw"] < 1e-3


def test_what_is_new_is_uncovered_until_it_is_listed(monkeypatch):
    def subsidy(program, basis):
        program.minimise(program.variables("subsidy", np.zeros(1), 0, 1), cost=-1)

    deal = deal_of(triangle().with_unit("local", mbase_mva=50), price=0.01, seed=1)
    assert not_covered(deal) == ""
    subsidised = deal.own._replace(purchase=deal.purchase.with_blocks([subsidy]))
    assert "'subsidy'" in not_covered(replace(deal, own=subsidised))
    monkeypatch.setattr(coverage, "_FIELDS", coverage._FIELDS - {"mbase_mva"})
    assert "mbase_mva" in not_covered(deal)
    monkeypatch.setattr(coverage, "_SETTINGS", coverage._SETTINGS - {"seed"})
    assert "seed" in not_covered(deal)


def test_a_proof_at_price_zero_holds_for_that_price():
    """Thousands of MVAr move for so little that the tiny price solved in place of 0 stops them."""
    case = rpd.Case(
        buses=[rpd.Bus(name, v_min_pu=0.95, v_max_pu=1.05, reference=name == "A") for name in "AB"],
        branches=[rpd.Branch("AB", "A", "B", r_pu=2e-8, x_pu=2e-5)],
        loads=[rpd.Load("smelter", "B", p_mw=100, q_mvar=6000)],
        units=[
            rpd.Unit("far", "A", p_mw=100, v_set_pu=1.05, q_min_mvar=-9000, q_max_mvar=9000),
            rpd.Unit("near", "B", q_min_mvar=-9000, q_max_mvar=9000),
        ],
    )
    result = rpd.predispatch(case, paper=True, price=0, start="case")
    best = rpd.power_flow(case.with_unit("near", q_mvar=6000)).losses_mw
    assert result.losses_mw - best > proof.PROVED_MW
    assert not result.search["proved_global"]


def test_what_the_proof_does_not_cover_is_said():
    def words(case, **chosen):
        entries = proof.proof_entries(deal_of(case, price=0.01, **chosen))
        assert entries["proved_global"] is False
        return entries["proof"]

    banked = adding(triangle(), shunts=[rpd.Shunt("bank", "city", steps_mvar=(0, 10))])
    assert "shunts are not covered" in words(banked, devices=True)
    assert "of your own are not covered" in words(triangle(), constraints=lambda model: None)
    assert "Reserves and the secure setting" in words(triangle(), reserve_share=0.999)
    assert "nothing to optimise" in words(triangle(), energy_price=0)


@pytest.mark.parametrize(("energy_price", "words"), [(70, "No set points"), (0, "No bound")])
def test_a_result_with_a_bound_or_none_is_stored_whole(energy_price, words, tmp_path):
    result = rpd.predispatch(triangle(), energy_price, paper=True, bound=True)
    assert result.studies["bound"].summary.startswith(words)
    assert result.search["proved_global"] is bool(energy_price)
    result.save(tmp_path)
    assert rpd.Result.load(tmp_path) == result


@pytest.mark.parametrize(("name", "most_mw"), [("nordic44", 2.5), ("case118", 0.35)])
def test_the_bound_is_close_and_no_start_beats_it(name, most_mw):
    deal, random = published_deal(name, engine="path"), np.random.default_rng(0)
    numbers, state = bound_of(deal).numbers, deal.dispatch.state
    assert 0 < numbers["gap_mw"] < most_mw
    for _ in range(6):
        vm, turn = random.uniform([[0.9], [-0.2]], [[1.1], [0.2]], (2, len(state.vm)))
        found = started_from(deal, vm=vm, va=state.va + turn)
        assert deal.purchase.outcome(deal.price, found).savings <= numbers["savings_bound"]


@settings(max_examples=10)
@given(cases(), between(0, 0.3), generators)
def test_no_start_beats_the_bound_on_random_grids(case, price, random):
    deal, n = deal_of(case, price=price), len(case.buses)
    relaxation, found = Relaxation(deal.purchase.start, price / 70), [deal.dispatch]
    for _ in range(3):
        with suppress(rpd.SolveError):
            found.append(started_from(deal, vm=random.uniform(0.9, 1.1, n)))
    assert -np.inf < least_cost(relaxation)[0] <= min(map(relaxation.cost, found)) + 1e-8


@settings(max_examples=15)
@given(cases(), st.sampled_from([1e-5, 1e-3, 0.1]), generators)
def test_wrong_multipliers_never_give_a_false_limit(case, size, random):
    deal = deal_of(case.with_unit("unit 0", kind="box", q_max_mvar=None), price=0.02)
    relaxation, state = Relaxation(deal.purchase.start, 0.02 / 70), deal.dispatch.state
    right = proof._multipliers(relaxation, deal.purchase.dispatch(0.02).optimum)

    def shaken(values):
        noise = size * random.normal(size=(2, *values.shape)) * (values != 0)
        return values + noise[0] + (1j * noise[1] if np.iscomplexobj(values) else 0)

    lagrangian = Lagrangian(relaxation, type(right)(*map(shaken, vars(right).values())))
    diagonal = lagrangian.diagonal_at(state.vm * np.exp(1j * state.va))
    lift = next(x for x in np.geomspace(1e-10, 1e3, 99) if lagrangian.is_definite(diagonal + x))
    assert -np.inf < lagrangian.least_cost(diagonal + lift) <= relaxation.cost(deal.dispatch) + 1e-8


def test_the_bound_is_refused_at_once_without_clarabel_or_past_its_size(monkeypatch):
    monkeypatch.setattr(bound, "MOST_ENTRIES", 100)
    with pytest.raises(rpd.InputError, match="441 matrix entries, and 100 is the most"):
        rpd.predispatch(triangle(), paper=True, bound=True)
    monkeypatch.setattr(bound, "find_spec", lambda name: None)
    with pytest.raises(rpd.InputError, match=r"reactive-predispatch\[bound\]"):
        rpd.predispatch(triangle(), paper=True, bound=True)
