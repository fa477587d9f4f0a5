"""With no options, the set points are safe to send."""

import gzip
from dataclasses import replace

import numpy as np
import pytest
from files_support import DATA
from hypothesis import assume, given, settings
from networks import cases, published, triangle
from physics import branch_powers, imbalance
from scipy.optimize import root

import rpd

STARTS = [{}, {"start": "allocate"}, {"paper": True}]


def example(name):
    return rpd.load_case(DATA / "defaults" / name)


def independent_flow(case, lost=None):
    """Voltages, loadings in MVA and losses of box units, with Q limits. None if there is no flow.

    The reference bus takes the imbalance of the whole grid, and droop that of an outage.
    """
    branches = [it for it in case.branches if it.name != lost]
    case = case.replace(branches=branches, units=[it for it in case.units if it.name != lost])
    n, units = len(case.buses), case.units
    at = [int(it.bus) for it in units]
    fields = ("p_mw", "q_min_mvar", "q_max_mvar", "rating_mva", "v_set_pu")
    p, low, high, rating, target = (np.array([getattr(u, it) for u in units]) for it in fields)
    shares = rating * (lost is not None or np.equal(at, 0))
    # A bus's units stand in for each other, so one of them carries all its Q.
    buses, first, group = np.unique(at, return_index=True, return_inverse=True)
    low, high = np.bincount(group, low) / 100, np.bincount(group, high) / 100

    def split(x):
        q = np.zeros(len(units))
        q[first] = x[2 * n :]
        return x[:n], np.append(0, x[n + 1 : 2 * n]), p / 100 + x[n] * shares / shares.sum(), q

    def mismatch(x):
        q = x[2 * n :]
        asked = np.clip(q + target[first] - x[buses], low, high)
        return np.r_[imbalance(case, *split(x)), q - asked]

    found = root(mismatch, np.r_[np.ones(n), np.zeros(n + len(buses))], tol=1e-12)
    if np.abs(found.fun).max() > 1e-8:
        return None
    vm, va, p, _ = split(found.x)
    flows = {
        it.name: 100 * max(np.hypot(*end) for end in ends)
        for it, ends in branch_powers(case, vm, va)
    }
    return vm, flows, 100 * p


def excesses(case, flow, band):
    """Over each limit, with how far it may be passed if it holds, and grow if it does not."""
    vm, flows, _ = flow
    rated = [
        (flows[it.name], it.rating_mva)
        for it in case.branches
        if it.rating_mva and it.name in flows
    ]
    rows = [(excess, 1e-4, 0.002) for excess in (*(band[0] - vm), *(vm - band[1]))]
    return np.array(rows + [(mva - rating, 0.1, rating / 100) for mva, rating in rated]).T


def at_outputs(case, flow):
    return case.replace(
        units=[replace(it, p_mw=p) for it, p in zip(case.units, flow[2], strict=True)]
    )


@settings(max_examples=20)
@given(cases(kinds=("box",)))
def test_the_answer_costs_no_more_and_breaks_no_limit_further_than_doing_nothing(case):
    result = rpd.predispatch(case, 70)
    assume(result.settings.start == "case")
    sent = result.apply(case)
    before, after = independent_flow(case), independent_flow(sent)
    assume(before and not any(it["unit"] == "MVAr" for it in result.relaxed_limits))
    assert 70 * (before[2].sum() - after[2].sum()) - result.money["payment"] > -1e-4
    (old, holds, _), (new, *_) = (excesses(case, it, (0.95, 1.05)) for it in (before, after))
    assert (new <= np.maximum(old, 0) + 1.01 * holds).all()
    table = result.studies["outages"].table
    for lost in table.outage[~table.splits]:
        flows = [independent_flow(at_outputs(*it), lost) for it in ((case, before), (sent, after))]
        if flows[0]:
            (old, holds, grows), (new, *_) = (excesses(case, it, (0.9, 1.1)) for it in flows)
            assert (new <= np.where(old > holds, old + grows, holds) + 1e-6).all(), lost


@pytest.mark.parametrize("chosen", STARTS, ids=str)
def test_no_outage_is_worse_than_at_the_files_own_set_points(chosen):
    case = example("secure.m")
    result = rpd.predispatch(case, secure=True, **chosen)
    assert result.money["gain"] > 10
    for branch in case.branches:
        opened = result.apply(case).with_branch(branch.name, in_service=False)
        assert rpd.power_flow(opened, slack="distributed", q_limits=True).buses.vm_pu.max() < 1.1001


def test_the_study_counts_from_the_files_own_set_points_though_the_start_is_allocated():
    study = rpd.predispatch(example("secure.m"), paper=True, outages=True).studies["outages"]
    assert (study.numbers["insecure_before"], study.numbers["worse"]) == (0, ["2-4-1"])


@pytest.mark.parametrize("chosen", STARTS, ids=str)
def test_a_rating_that_the_case_keeps_is_kept(chosen):
    case = example("overload.m")
    flow = rpd.power_flow(rpd.predispatch(case, **chosen).apply(case))
    assert flow.branches.loading_pct["3-4-1"] < 100.01


def test_the_tso_gains_where_the_allocation_would_lose(tmp_path):
    packed = (DATA / "defaults" / "default-loses.json.gz").read_bytes()
    (tmp_path / "net.json").write_bytes(gzip.decompress(packed))
    result = rpd.predispatch(rpd.load_case(tmp_path / "net.json"), 70)
    assert (result.money["gain"], result.warnings) == (pytest.approx(2.1, abs=0.05), [])


def test_with_no_marked_slack_droop_takes_the_imbalance():
    case = example("no-slack.xiidm")
    assert rpd.predispatch(case).own_losses_mw == pytest.approx(9.389, abs=1e-3)
    assert rpd.predispatch(case, paper=True).money["gain"] == pytest.approx(41, abs=1.5)


def test_a_case_with_no_operating_point_is_allocated_and_breaks_no_limit():
    result = rpd.predispatch(published("nordic44"))
    assert (result.settings.start, result.own_losses_mw) == ("allocate", None)
    assert "no operating point" in [it.kind for it in result.findings]
    assert result.relaxed_limits == result.studies["outages"].numbers["worse"] == []
    old, new = result.buses.vm0_pu, result.buses.vm_pu
    assert new.between(0.9, 1.1).all()
    assert ((new - 1).abs() <= np.maximum((old - 1).abs(), 0.05) + 2e-4).all()
    assert result.money["gain"] == pytest.approx(result.savings)
    assert result.savings > 500


def test_a_keyword_wins_over_either_set_of_defaults():
    paper, safe = rpd.Settings(paper=True, secure=True), rpd.Settings(start="allocate")
    assert (paper.secure, paper.start, safe.secure, safe.start) == (True, "allocate") * 2


def test_a_bus_with_no_limits_that_starts_high_may_stay_but_goes_no_further():
    case = (
        triangle()
        .with_unit(["hydro", "gas", "local"], v_set_pu=1.045)
        .with_unit("hydro", v_set_pu=1.07)
    )
    result = rpd.predispatch(case, 70)
    assert result.warnings == result.relaxed_limits == []
    assert result.buses.vm_pu.tolist()[0] == pytest.approx(1.07, abs=2e-4)
    assert result.buses.vm_pu.iloc[1:].max() < 1.05 + 1e-5


def test_the_reference_unit_keeps_its_q_limits_where_a_flow_allows_it():
    case = triangle().with_unit("hydro", kind="box", q_min_mvar=0, q_max_mvar=50)
    assert rpd.power_flow(case).units.q_mvar["hydro"] < -5
    result = rpd.predispatch(case, price=0.1)
    assert (result.setpoints.q0_mvar["hydro"], result.relaxed_limits) == (
        pytest.approx(0, abs=1e-6),
        [],
    )


@pytest.mark.parametrize("engine", ["path", "ipopt"])
def test_a_rating_of_current_binds_the_current(engine):
    chosen = {"price": 0.0, "secure": False, "engine": engine}
    # Iron losses make low voltages pay, and so raise the currents.
    case = triangle().replace(shunts=[rpd.Shunt("iron", "north", g_mw=30)])
    case = case.with_branch("north-city", rates_current=True)

    def current(result):
        row, vm = result.branches.loc["north-city"], result.buses.vm_pu
        near, far = np.hypot(row.p_from_mw, row.q_from_mvar), np.hypot(row.p_to_mw, row.q_to_mvar)
        return max(near / vm["north"], far / vm["city"])

    rating = current(rpd.predispatch(case, **chosen)) - 1
    result = rpd.predispatch(case.with_branch("north-city", rating_mva=rating), **chosen)
    assert current(result) == pytest.approx(rating, abs=1e-4)
    assert result.branches.loading_pct["north-city"] == pytest.approx(100, abs=1e-4)
    eased = rpd.predispatch(case.with_branch("north-city", rating_mva=rating + 1e-3), **chosen)
    saved = (result.money["loss_cost"] - eased.money["loss_cost"]) / 1e-3
    shadow = result.binding.set_index("limit").shadow_price["rating"]
    assert shadow == pytest.approx(saved, rel=0.05)


def test_the_set_points_stay_if_the_loads_laws_would_take_the_gain():
    case = triangle().with_load("homes", p_law=[(1, 3)], q_law=[(1, 3)], taken_at_pu=1.02)
    assert (
        rpd.predispatch(case, paper=True, start="case").studies["load_response"].numbers["savings"]
        < 0
    )
    result = rpd.predispatch(case)
    assert (result.status, result.money["gain"]) == ("nothing to buy", pytest.approx(0, abs=1e-9))
    assert [it.v_set_pu for it in result.apply(case).units] == [1.02] * 3
    assert rpd.Follower(case).solve(0.1).delta_q_mvar == 0


@pytest.mark.parametrize("chosen", [{}, {"reserve_share": 0.5}], ids=str)
def test_an_allocation_that_cannot_be_made_secure_gives_way_to_the_cases_own(chosen, monkeypatch):
    monkeypatch.setattr("rpd.market.security.guard.MOST_ROUNDS", 0)
    result = rpd.predispatch(example("secure.m"), start="allocate", **chosen)
    assert "insecure allocation" in [it.kind for it in result.findings]
    assert (result.money["savings_start"], result.studies["outages"].numbers["worse"]) == (0, [])


def test_units_at_a_limit_sit_out_if_new_targets_would_make_an_outage_worse():
    case = published("case14")
    result = rpd.predispatch(case)
    assert "G1-1" in next(it.text for it in result.findings if it.kind == "resting")
    assert result.savings > 0.3
    assert result.studies["outages"].numbers["worse"] == []
    assert result.apply(case).units[0].v_set_pu == case.units[0].v_set_pu
