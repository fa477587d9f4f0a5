"""`start=result`: an earlier Q0 on a changed case."""

from pathlib import Path

import pytest
from networks import adding, published, triangle

import rpd

by_defaults = pytest.mark.parametrize("paper", [False, True])


def cost(case, result, **settings):
    again = rpd.predispatch(case, start=result, price=result.price, **settings)
    assert again.setpoints.q0_mvar.to_dict() == pytest.approx(result.setpoints.q0_mvar.to_dict())
    return again.money["total_cost"]


@by_defaults
@pytest.mark.parametrize("name", ["case14", "nordic44"])
def test_the_same_case_gives_the_same_answer(name, paper):
    result = rpd.predispatch(published(name), paper=paper)
    again = rpd.predispatch(published(name), paper=paper, start=result)
    assert again.price == pytest.approx(result.price, rel=0.001)
    assert again.losses_mw == pytest.approx(result.losses_mw, abs=0.005)
    assert again.base_losses_mw == pytest.approx(result.base_losses_mw, abs=1e-5)
    assert not any("does not fit" in note for note in again.notes)
    assert len(again.relaxed_limits) == len(result.relaxed_limits)


@pytest.mark.parametrize(
    ("name", "bus", "settings"),
    [
        ("nordic44", "8500", {"paper": True}),
        ("case14", "14", {"secure": False}),
        ("triangle", "city", {}),
    ],
)
def test_a_nodal_price_is_the_cost_of_more_load(name, bus, settings):
    case = triangle() if name == "triangle" else published(name)
    result = rpd.predispatch(case, **settings)
    less, more = (
        cost(adding(case, loads=[rpd.Load("probe", bus, q_mvar=mvar)]), result, **settings)
        for mvar in (-0.05, 0.05)
    )
    assert abs(result.buses.q_price[bus]) > 0.01
    assert (more - less) / 0.1 == pytest.approx(result.buses.q_price[bus], rel=0.005)


def test_a_shadow_price_is_the_cost_of_a_tighter_limit_that_the_start_rests_on():
    case = published("nordic44")
    result = rpd.predispatch(case, paper=True)
    limits = result.binding.query("limit == 'voltage max'").set_index("element").shadow_price
    bus = limits[result.buses.vm0_pu[limits.index] > 1.1 - 1e-6].idxmax()
    tight, loose = (
        cost(case.with_bus(bus, v_max_pu=1.1 + it), result, paper=True) for it in (-1e-5, 1e-5)
    )
    assert (tight - loose) / 2e-5 == pytest.approx(limits[bus], rel=0.01)


def test_a_new_schedule_counts():
    result = rpd.predispatch(triangle())
    moved = triangle().with_unit("gas", p_mw=90).with_unit("local", p_mw=15)
    p0 = rpd.predispatch(moved, start=result, price=result.price).setpoints.p0_mw
    assert (p0 - result.setpoints.p0_mw).tolist() == pytest.approx([0, 20, -20], abs=0.5)


@by_defaults
def test_a_search_moves_a_start_that_no_longer_fits_and_a_price_pays_for_that(paper):
    result = rpd.predispatch(triangle(), paper=paper)
    heavy = triangle().with_load("homes", q_mvar=110)
    searched = rpd.predispatch(heavy, paper=paper, start=result)
    moved = (searched.setpoints.q0_mvar - result.setpoints.q0_mvar).abs().sum()
    assert any(f"lies {moved:.2f} MVAr from it" in note for note in searched.notes)
    answer = rpd.Follower(heavy, paper=paper, start=result).solve(10.0)
    assert answer.setpoints.q0_mvar.tolist() == pytest.approx(result.setpoints.q0_mvar.tolist())
    assert answer.delta_q_mvar > 35


def test_no_outage_gets_worse_on_a_changed_case():
    case = published("case14")
    result, loads = rpd.predispatch(case), case.table("loads")[["p_mw", "q_mvar"]]
    for price in (None, result.price):
        again = rpd.predispatch(case.with_table("loads", 1.03 * loads), start=result, price=price)
        assert again.studies["outages"].numbers["worse"] == []


def test_a_stored_result_serves_and_the_new_one_is_stored(tmp_path):
    rpd.predispatch(triangle()).save(tmp_path / "first")
    again = rpd.predispatch(triangle(), start=rpd.Result.load(tmp_path / "first"))
    again.save(tmp_path / "again")
    assert rpd.Result.load(tmp_path / "again") == again
    assert again.settings.to_dict()["start"] == "result"


def test_a_result_that_cannot_serve_is_refused():
    without = rpd.predispatch(triangle().with_unit("gas", in_service=False))
    with pytest.raises(rpd.InputError, match="has no Q0 for gas"):
        rpd.predispatch(triangle(), start=without)
    with pytest.raises(rpd.InputError, match="stored by an earlier release"):
        rpd.Settings(start=rpd.Result.load(Path(__file__).parents[1] / "data/result-v3"))


def test_the_outturn_of_what_was_planned_is_the_plan():
    case = triangle().with_load("homes", p_mw=240)
    result = rpd.predispatch(case, start=rpd.predispatch(case))
    totals = result.outturn(case, case).totals
    assert totals["loss_cost"] == pytest.approx(result.money["loss_cost"], abs=1e-4)


def test_a_rating_that_the_new_load_breaks_gives_way_and_is_listed():
    case = triangle().with_branch("north-city", rating_mva=110)
    result = rpd.predispatch(case, secure=False)
    again = rpd.predispatch(case.with_load("homes", p_mw=290), secure=False, start=result)
    assert result.relaxed_limits == []
    assert [it["element"] for it in again.relaxed_limits] == ["north-city"]
