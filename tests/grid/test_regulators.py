"""The power flow with remote and shared control. The readers' tests compare it with PowSyBl's."""

import numpy as np
import pytest
from controlled import hub, line
from networks import adding

import rpd
from rpd import Bus, Unit


def assert_is_a_flow(case, flow):
    """The same voltages come from plain local control at the terminals."""
    for name, unit in flow.units.iterrows():
        case = case.with_unit(name, v_set_pu=unit.vm_pu, target_mvar=None)
    local = rpd.power_flow(case)
    assert local.buses.vm_pu.tolist() == pytest.approx(flow.buses.vm_pu.tolist(), abs=1e-9)
    assert local.units.q_mvar.sum() == pytest.approx(flow.units.q_mvar.sum(), abs=1e-6)


@pytest.mark.parametrize(("shares", "ratio"), [((20, 60), 1 / 3), ((None, 60), 1)])
def test_units_hold_a_remote_bus_by_their_shares_or_else_their_ratings(shares, ratio):
    flow = rpd.power_flow(hub(shares))
    assert flow.buses.vm_pu["hub"] == pytest.approx(0.98)
    assert flow.units.q_mvar["far"] / flow.units.q_mvar["near"] == pytest.approx(ratio)
    assert flow.iterations <= 5
    assert_is_a_flow(hub(shares), flow)


def test_a_unit_at_its_limit_leaves_the_rest_to_the_others():
    case = hub().with_unit("far", q_max_mvar=20)
    flow = rpd.power_flow(case, q_limits=True)
    assert (flow.buses.vm_pu["hub"], flow.units.q_mvar["far"]) == pytest.approx((0.98, 20))
    flow = rpd.power_flow(case.with_unit("near", q_max_mvar=60), q_limits=True)
    assert flow.units.q_mvar[["far", "near"]].tolist() == pytest.approx([20, 60])
    assert flow.buses.vm_pu["hub"] < 0.97
    assert_is_a_flow(case, flow)


def test_a_unit_leaves_its_limit_when_its_share_falls_within_it():
    """The dam first absorbs past its limit. Held there, it leaves the others less to give."""
    case = hub().with_unit("dam", v_set_pu=0.93, q_min_mvar=-5, p_mw=50)
    case = case.with_bus("dam", reference=False).with_bus("near", reference=True)
    case = case.with_unit("far", q_max_mvar=70)
    assert rpd.power_flow(case).units.q_mvar["far"] > 70
    q = rpd.power_flow(case, q_limits=True).units.q_mvar
    assert (q["dam"], q["far"]) == pytest.approx((-5, q["near"]))
    assert q["far"] < 70


@pytest.mark.parametrize(("bus", "column"), [("near", "q_from_mvar"), ("hub", "q_to_mvar")])
def test_a_unit_holds_a_branchs_flow(bus, column):
    control = {"regulated_bus": bus, "regulated_branch": "near-hub", "target_mvar": -12.0}
    case = hub().with_unit("near", v_set_pu=None, **control)
    flow = rpd.power_flow(case)
    assert flow.branches[column]["near-hub"] == pytest.approx(-12)
    assert_is_a_flow(case, flow)


def test_a_regulator_with_no_hold_on_its_bus_runs_to_its_limit():
    shielded = Unit("mill", "mill", v_set_pu=1.0, regulated_bus="hub", target_pu=1.0, q_max_mvar=9)
    case = hub().with_unit(["far", "near"], v_set_pu=0.99, regulated_bus=None)
    case = adding(case, buses=[Bus("mill")], branches=[line("mill", "near")], units=[shielded])
    flow = rpd.power_flow(case, q_limits=True)
    assert (flow.units.q_mvar["mill"], flow.buses.vm_pu["near"]) == pytest.approx((9, 0.99))


def test_what_a_regulator_cannot_do_is_noted():
    case = adding(hub(), buses=[Bus("dead")], units=[Unit("twin", "near", v_set_pu=1.04)])
    flow = rpd.power_flow(case.with_unit("far", regulated_bus="dead"))
    assert flow.buses.vm_pu[["far", "hub"]].tolist() == pytest.approx([1.0, 0.98])
    assert [note.partition(": ")[2] for note in flow.notes[-2:]] == ["far.", "twin."]


def test_a_new_local_set_point_or_limit_replaces_what_would_overrule_it():
    case = hub().with_unit("far", q_curve=[(0, -1, 1)])
    case = case.with_unit("far", v_set_pu=1.01, q_max_mvar=77)
    far = rpd.power_flow(case).units.loc["far"]
    assert (far.vm_pu, far.q_max_mvar) == pytest.approx((1.01, 77))


@pytest.mark.parametrize("p_mw", [-10, 0, 30, 100, 150, 250])
def test_a_curves_limits_follow_the_units_p(p_mw):
    curve = np.array([(0, -100, 200), (100, -80, 170), (200, -20, 30)])
    far = rpd.power_flow(hub().with_unit("far", q_curve=curve, p_mw=p_mw)).units.loc["far"]
    limits = [np.interp(p_mw, curve[:, 0], side) for side in curve[:, 1:].T]
    assert [far.q_min_mvar, far.q_max_mvar] == pytest.approx(limits)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"regulated_bus": "hob"}, "regulated_bus 'hob' is not a bus"),
        ({"regulated_bus": None}, "target_pu needs the regulated_bus"),
        ({"regulated_branch": "far-hub"}, "either a branch's flow or target_pu"),
        ({"regulated_branch": "dam-far", "target_pu": None}, "'hub' is no end of branch"),
        ({"q_share_pct": -5}, "give a number above 0"),
        ({"q_curve": [(9, 0, 1), (1, 0, 1)]}, "with rising P"),
        ({"q_curve": [(9, 0)]}, "a list of points"),
    ],
)
def test_a_control_that_makes_no_sense_is_refused(changes, message):
    with pytest.raises(rpd.InputError, match=message):
        rpd.power_flow(hub().with_unit("far", **changes))
