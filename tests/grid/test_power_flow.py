"""The Newton power flow, against PYPOWER and pandapower, and on awkward grids."""

import re

import numpy as np
import pandas as pd
import physics
import pytest
from files_support import matpower_file, plain_ppc
from hypothesis import assume, given
from networks import adding, beside, cases, feeder, on_base, published, triangle
from numpy.testing import assert_allclose

import rpd
from rpd import Branch, Bus, Load, Unit

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::FutureWarning", "ignore:::pandapower.pypower.pfsoln"
)


def phasors(vm_pu, va_deg):
    return np.asarray(vm_pu * np.exp(1j * np.radians(va_deg)))


def voltages(flow):
    return phasors(flow.buses.vm_pu, flow.buses.va_deg)


def assert_same_voltages(found, wanted):
    assert_allclose(found, wanted, rtol=0, atol=1e-8)


def as_ppc(case):
    """A case without end shunts as PYPOWER's tables, with no help from rpd's writers."""
    at = {bus.name: k for k, bus in enumerate(case.buses)}
    bus = np.array([[k, 1, 0, 0, 0, 0, 1, 1, 0, 132, 1, 1.1, 0.9] for k in at.values()])
    for load in case.loads:
        bus[at[load.bus], 2:4] += load.p_mw, load.q_mvar
    for shunt in case.shunts:
        bus[at[shunt.bus], 4:6] += shunt.g_mw, shunt.b_mvar
    bus[[at[unit.bus] for unit in case.units], 1] = 2
    bus[[bus.reference for bus in case.buses], 1] = 3
    gen = [[at[u.bus], u.p_mw, 0, 1e4, -1e4, u.v_set_pu, 100, 1, 1e4, 0] for u in case.units]
    branch = [
        [at[b.from_bus], at[b.to_bus], b.r_pu, b.x_pu, b.b_pu, 0, 0, 0, b.ratio, b.shift_deg, 1]
        for b in case.branches
    ]
    tables = {"bus": bus, "gen": np.array(gen), "branch": np.array(branch)}
    return tables | {"version": "2", "baseMVA": case.base_mva}


def by_pypower(ppc):
    api = pytest.importorskip("pypower.api")
    with np.errstate(invalid="ignore"):  # it shares Q between infinite limits
        solved, converged = api.runpf(ppc, api.ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10))
    assert converged
    return solved


def pandapower_net(name):
    return getattr(pytest.importorskip("pandapower.networks"), name)()


def by_pandapower(net, **options):
    runpp = pytest.importorskip("pandapower").runpp
    runpp(net, numba=False, lightsim2grid=False, tolerance_mva=1e-10, **options)
    return phasors(net.res_bus.vm_pu, net.res_bus.va_degree)


@given(cases(end_shunts=False))
def test_random_networks_agree_with_pypower(case):
    flow, theirs = rpd.power_flow(case), by_pypower(as_ppc(case))
    assert_same_voltages(voltages(flow), phasors(*theirs["bus"][:, 7:9].T))
    powers = flow.branches[["p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"]]
    assert_allclose(powers, theirs["branch"][:, 13:17], rtol=0, atol=1e-6)
    losses = theirs["gen"][:, 1].sum() - theirs["bus"][:, 2].sum()
    assert flow.losses_mw == pytest.approx(losses, abs=1e-6)


@pytest.mark.parametrize(
    "name", ["case9", "case14", "case57", "case89pegase", "case118", "case300", "case1354pegase"]
)
def test_published_cases_agree_with_pypower(name):
    theirs = by_pypower(plain_ppc(matpower_file(name)))["bus"]
    assert_same_voltages(voltages(rpd.power_flow(published(name))), phasors(*theirs[:, 7:9].T))


@pytest.mark.parametrize("name", ["case39", "case118"])
def test_reactive_limits_agree_with_pandapower(name):
    net = pandapower_net(name)
    case = rpd.load_case(net)
    limited = voltages(rpd.power_flow(case, q_limits=True))
    assert_same_voltages(limited, by_pandapower(net, enforce_q_lims=True))
    assert np.abs(limited - voltages(rpd.power_flow(case))).max() > 1e-5


def test_a_distributed_slack_agrees_with_pandapower():
    net = pandapower_net("case9")
    net.load["p_mw"] *= 1.2
    net.ext_grid["slack_weight"], net.gen["slack_weight"] = 400.0, [300.0, 250.0]
    case = rpd.load_case(net)
    theirs = by_pandapower(net, distributed_slack=True)
    # pandapower schedules no power for its external grid, and a unit at zero has no droop.
    ratings = {"1": 400.0, "2": 300.0, "3": 250.0}
    extra = Load("offset", "1", p_mw=100)
    for unit in case.units:
        p_mw = unit.p_mw if unit.bus != "1" else extra.p_mw
        case = case.with_unit(unit.name, rating_mva=ratings[unit.bus], p_mw=p_mw)
    case = adding(case, loads=[extra])
    assert_same_voltages(voltages(rpd.power_flow(case, slack="distributed")), theirs)


@pytest.mark.parametrize("slack", ["single", "distributed"])
@given(case=cases())
def test_every_bus_balances_at_the_solution(slack, case):
    flow = rpd.power_flow(case, slack=slack)
    state = flow.buses.vm_pu, np.radians(flow.buses.va_deg), flow.units.p_mw, flow.units.q_mvar
    vm, va, p_mw, q_mvar = (column.to_numpy() for column in state)
    assert_allclose(physics.imbalance(case, vm, va, p_mw / 100, q_mvar / 100), 0, atol=1e-8)
    assert_allclose(flow.units.vm_pu, [unit.v_set_pu for unit in case.units], rtol=1e-12)


@given(cases())
def test_a_distributed_slack_moves_units_by_rating_and_leaves_wind_alone(case):
    moved = rpd.power_flow(case, slack="distributed").units.p_mw - [u.p_mw for u in case.units]
    gains = np.array([unit.rating_mva * (unit.kind != "wind") for unit in case.units])
    assert_allclose(moved, moved.sum() * gains / gains.sum(), atol=1e-9)


@pytest.mark.parametrize(
    "change", [{"droop_pct": 0.0}, {"p_max_mw": 72.0}, {"p_min_mw": 68.0}, {"p_mw": 0.0}], ids=str
)
def test_a_unit_without_droop_or_near_a_limit_takes_no_slack(change):
    case = triangle().with_load("mill", p_mw=50).with_unit("gas", **change)
    moved = rpd.power_flow(case, slack="distributed").units.p_mw - [u.p_mw for u in case.units]
    assert moved["gas"] == pytest.approx(0, abs=1e-12)
    assert moved["hydro"] == pytest.approx(3 * moved["local"])
    assert moved["local"] > 1


@given(cases(kinds=("round-rotor", "box")))
def test_with_limits_a_bus_holds_its_voltage_or_rests_on_the_limit_that_explains_it(case):
    units = rpd.power_flow(case, q_limits=True).units
    units = units.assign(high=units.vm_pu - [unit.v_set_pu for unit in case.units])
    units = units[units.bus != "0"]
    assume((units.high.abs() > 1e-8).any())
    assert units.q_mvar.between(units.q_min_mvar - 1e-5, units.q_max_mvar + 1e-5).all()
    assert_allclose((units.q_mvar - units.q_max_mvar)[units.high < -1e-8], 0, atol=1e-5)
    assert_allclose((units.q_mvar - units.q_min_mvar)[units.high > 1e-8], 0, atol=1e-5)


def test_a_machine_that_cannot_hold_its_voltage_rests_on_its_field_limit():
    case = triangle().with_unit("local", v_set_pu=1.08)
    local = rpd.power_flow(case, q_limits=True).units.loc["local"]
    assert local.vm_pu < 1.07
    excess = physics.field_excess(local.p_mw / 100, local.q_mvar / 100, local.vm_pu)
    assert excess == pytest.approx(0, abs=1e-7)


def test_the_reference_bus_keeps_to_its_limits_only_under_a_distributed_slack():
    case = triangle().with_unit("hydro", kind="box", q_min_mvar=5.0, q_max_mvar=10.0)
    single = rpd.power_flow(case, q_limits=True).units.loc["hydro"]
    shared = rpd.power_flow(case, slack="distributed", q_limits=True).units.loc["hydro"]
    assert single.vm_pu == 1.02
    assert single.q_mvar < 0
    assert shared.q_mvar == pytest.approx(5, abs=1e-5)


def test_a_unit_with_no_voltage_set_point_holds_its_reactive_power():
    flow = rpd.power_flow(triangle().with_unit("local", v_set_pu=None, q_mvar=12.0))
    assert flow.units.q_mvar["local"] == pytest.approx(12)
    assert flow.buses.vm_pu["city"] < 1.0


@given(cases())
def test_the_base_changes_nothing(case):
    assert_same_voltages(*(voltages(rpd.power_flow(c)) for c in (case, on_base(case, 1234.0))))


def test_a_poor_stored_start_still_gives_the_operable_solution():
    poor = feeder().with_bus("end", vm_pu=0.05, va_deg=-70.0).with_bus("middle", vm_pu=0.6)
    assert_same_voltages(voltages(rpd.power_flow(poor)), voltages(rpd.power_flow(feeder())))


@pytest.mark.parametrize("shift", [30.0, 150.0, -120.0])
def test_a_large_phase_shift_only_turns_what_lies_behind_it(shift):
    turned = voltages(rpd.power_flow(feeder().with_branch("first", shift_deg=shift)))
    plain = voltages(rpd.power_flow(feeder()))
    assert_same_voltages(turned, plain * phasors(1, [0, -shift, -shift]))


@pytest.mark.parametrize("slack", ["single", "distributed"])
def test_islands_solve_as_they_would_alone(slack):
    both = rpd.power_flow(beside(triangle(), feeder()), slack=slack)
    alone = [rpd.power_flow(case, slack=slack) for case in (triangle(), feeder())]
    assert_same_voltages(voltages(both), np.concatenate([voltages(flow) for flow in alone]))
    assert both.losses_mw == pytest.approx(sum(flow.losses_mw for flow in alone))
    assert "2 islands, each with its own slack: at north, source'" in " ".join(both.notes)


def test_a_closed_switch_joins_its_buses_and_carries_what_lies_behind_it():
    case = adding(triangle(), buses=[Bus("yard")], branches=[Branch("breaker", "city", "yard")])
    flow = rpd.power_flow(case.with_load("homes", bus="yard"))
    plain = voltages(rpd.power_flow(triangle()))
    assert_same_voltages(voltages(flow), [*plain, plain[-1]])
    carried = flow.branches.loc["breaker", ["p_from_mw", "q_from_mvar", "p_to_mw", "losses_mw"]]
    assert carried.tolist() == pytest.approx([220, 70, -220, 0])


def test_a_switch_between_buses_whose_limits_do_not_overlap_is_refused():
    case = triangle().with_bus("city", v_max_pu=1.0)
    case = adding(case, buses=[Bus("yard", v_min_pu=1.05)], branches=[Branch("b", "city", "yard")])
    with pytest.raises(rpd.InputError, match="join buses city, yard, whose voltage limits"):
        rpd.power_flow(case)


def test_dead_buses_and_elements_out_of_service_are_left_out_and_named():
    case = adding(
        triangle(),
        buses=[Bus("cut off"), Bus("closed", in_service=False)],
        branches=[
            Branch("open", "city", "cut off", x_pu=0.1, in_service=False),
            Branch("to nowhere", "city", "closed", x_pu=0.1, b_pu=0.5),
        ],
        shunts=[rpd.Shunt("idle", "city", b_mvar=50, in_service=False)],
        loads=[Load("dark", "cut off", p_mw=7), Load("off", "city", p_mw=9, in_service=False)],
        units=[Unit("stranded", "closed", p_mw=3), Unit("cold", "cut off", in_service=False)],
    )
    flow, plain = rpd.power_flow(case), rpd.power_flow(triangle())
    for table in ("buses", "branches", "units"):
        pd.testing.assert_frame_equal(getattr(flow, table), getattr(plain, table))
    assert flow.notes == (
        "Buses with no path to a unit in service are left out: cut off.",
        "Loads at dead buses are left out, 7.0 MW in all: dark.",
        "Units at dead buses are left out, 3.0 MW in all: stranded.",
    )


@pytest.mark.parametrize(
    ("marked", "note"), [([], "these serve: north"), (["north", "city"], "not used: city")]
)
def test_no_reference_bus_or_several_give_one(marked, note):
    case = triangle().with_bus("north", reference=False).with_bus(marked, reference=True)
    flow = rpd.power_flow(case)
    assert_same_voltages(voltages(flow), voltages(rpd.power_flow(triangle())))
    assert note in " ".join(flow.notes)


def test_one_bus_is_a_grid():
    case = rpd.Case(
        buses=[Bus("only")],
        shunts=[rpd.Shunt("heater", "only", g_mw=2)],
        loads=[Load("load", "only", p_mw=5)],
        units=[Unit("unit", "only", v_set_pu=1.1)],
    )
    assert rpd.power_flow(case).losses_mw == pytest.approx(2 * 1.1**2)


@pytest.mark.parametrize("run", [rpd.power_flow, rpd.predispatch])
def test_where_no_flow_exists_the_message_names_the_bus_and_the_mismatch(run):
    with pytest.raises(rpd.SolveError, match="feeder: no power flow was found") as caught:
        run(feeder(load_mw=2000))
    assert re.search(r"injection: bus end \(\+\d+\.\d MW, [+-]\d+\.\d MVAr\)", str(caught.value))


def test_a_flow_that_needs_units_past_their_limits_names_them():
    condenser = Unit("condenser", "end", v_set_pu=1.0, q_min_mvar=-5.0, q_max_mvar=5.0)
    case = adding(feeder(load_mw=300), units=[condenser])
    assert rpd.power_flow(case).units.q_mvar["condenser"] > 100
    with pytest.raises(rpd.SolveError, match=r"past their reactive limits: condenser \(by \d+"):
        rpd.power_flow(case, q_limits=True)


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        (feeder().with_unit("grid", in_service=False), {}, "feeder: no unit is in service"),
        (feeder(), {"slack": "shared"}, "give 'single' or 'distributed'"),
        (feeder(), {"q_limits": "no"}, "q_limits is 'no'; give True or False"),
        ("nordic44", {}, "call rpd.load_case first"),
    ],
)
def test_wrong_arguments_are_refused(case, options, message):
    with pytest.raises(rpd.InputError, match=message):
        rpd.power_flow(case, **options)
