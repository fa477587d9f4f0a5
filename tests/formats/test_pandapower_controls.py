"""A net's controllers, borders, curves and load laws, against pandapower's own control loop."""

import copy
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from files_support import grid_of, named

import rpd

pp = pytest.importorskip("pandapower")
control = pytest.importorskip("pandapower.control")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

LIMITS = {"min_vm_pu": 0.9, "max_vm_pu": 1.1}
STATIONS = ["V_ctrl", "Q_ctrl", "PF_ctrl_ind", "tan_phi_ctrl", "V_ctrl_Q_droop", "Q_ctrl_V_droop"]


@cache
def _empty():
    return pp.create_empty_network()


def town():
    net = copy.deepcopy(_empty())
    pp.create_buses(net, 2, 110, name=["Grid", "Town"], **LIMITS)
    pp.create_ext_grid(net, 0, name="upstream")
    pp.create_line_from_parameters(net, 0, 1, 40, 0.12, 0.39, 9, 0.6)
    pp.create_load(net, 1, 60, 30)
    limits = {"min_q_mvar": -15, "max_q_mvar": 15, "min_p_mw": 0, "max_p_mw": 25}
    pp.create_sgen(net, 1, 20, name="park", controllable=True, **limits)
    return net


def village():
    net = copy.deepcopy(_empty())
    pp.create_buses(net, 3, [110, 20, 20], name=["GRID", "STATION", "VILLAGE"], **LIMITS)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "40 MVA 110/20 kV", tap_pos=-2)
    pp.create_line_from_parameters(net, 1, 2, 5, 0.16, 0.12, 0, 1)
    pp.create_load(net, 2, 18, 8)
    limits = {"min_q_mvar": -5, "max_q_mvar": 9, "min_p_mw": 0, "max_p_mw": 5}
    pp.create_sgen(net, 2, 2, controllable=True, **limits)
    control.DiscreteTapControl(net, 0, 0.98, 1.01)
    return net


def controlled_net(seed):
    """Three substations under tap control, a switched bank, and two parks under one station."""
    net, draw = copy.deepcopy(_empty()), np.random.default_rng(seed).uniform
    pp.create_buses(net, 10, [110] * 4 + [20] * 5 + [10], **LIMITS)
    pp.create_ext_grid(net, 0, draw(1, 1.03), controllable=bool(seed % 2))
    pp.create_lines_from_parameters(
        net, [0, 1, 0, 2], [1, 2, 2, 3], draw(20, 40, 4), 0.12, 0.39, 9, 1
    )
    pp.create_lines_from_parameters(net, [4], [7], draw(2, 4), 0.16, 0.12, 0, 1)
    for high, low in ((1, 4), (2, 5), (2, 6)):
        pp.create_transformer(net, high, low, "40 MVA 110/20 kV")
    pp.create_transformer3w(net, 1, 8, 9, "63/25/38 MVA 110/20/10 kV")
    pp.create_loads(net, [5, 6, 7, 8, 9], draw(8, 16, 5), draw(2, 7, 5))
    pp.create_shunt(net, 7, -1.0, step=1, max_step=4)
    pp.create_gen(net, 1, draw(5, 15), 1.0, min_q_mvar=-15, max_q_mvar=20, controllable=True)
    for most in draw(5, 15, 2):
        pp.create_sgen(net, 3, draw(8, 12), min_q_mvar=-9, max_q_mvar=most, controllable=True)
    control.DiscreteTapControl.from_tap_step_percent(net, 0, draw(0.98, 1))
    control.DiscreteTapControl(net, [1, 2], draw(0.96, 0.97, 2), 1.0)
    control.ContinuousTapControl(net, 0, draw(0.98, 1), side="mv", element="trafo3w", tol=1e-5)
    control.DiscreteShuntController(net, 0, draw(0.96, 0.98), tol=0.01)
    mode = STATIONS[seed % len(STATIONS)]
    watched = ("res_bus", "vm_pu", [2]) if mode == "V_ctrl" else ("res_line", "q_to_mvar", [3])
    target = {"V": 1.0, "Q": 2.0, "P": 0.99, "t": 0.1}[mode[0]]
    more = {"bus_idx": 2} if mode == "V_ctrl_Q_droop" else {}
    station = control.BinarySearchControl(
        net, True, "sgen", "q_mvar", [0, 1], [True, True], [0.5, 0.5], *watched, target, mode,
        tol=1e-6, **more,
    )  # fmt: skip
    if "droop" in mode:
        control.DroopControl(net, -300, station.index, mode, 2, vm_set_lb=0.98, vm_set_ub=0.99)
    return net


def assert_delivered(net, result):
    pp.runpp(net, run_control=True, numba=False, lightsim2grid=False, tolerance_mva=1e-9)
    losses = sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w"))
    assert losses == pytest.approx(result.losses_mw, abs=1e-5)
    vm = result.buses.vm_pu.to_numpy()[: len(net.bus)]
    assert net.res_bus.vm_pu.to_numpy() == pytest.approx(vm, abs=1e-6)


def through_a_file(tmp_path, net, case):
    old, new = tmp_path / "old.json", tmp_path / "new.json"
    pp.to_json(net, str(old))
    notes = rpd.save_case(case, new, original=old)
    return pp.from_json(str(new)), notes


def test_an_external_grid_that_is_not_controllable_keeps_its_voltage():
    net = town()
    case = rpd.load_case(net)
    assert [bus.border for bus in case.buses] == [True, False]
    result = rpd.predispatch(case, paper=True)
    assert (result.buses.vm_pu["Grid"], result.setpoints.sells["upstream"]) == (1, False)
    assert result.losses_mw == pytest.approx(0.772, abs=1e-3)
    assert_delivered(rpd.update_pandapower(net, result.apply(case)), result)
    net.ext_grid["controllable"] = True
    assert not rpd.load_case(net).buses[0].border


def test_the_source_of_an_extended_ward_keeps_its_voltage():
    net = town()
    pp.create_xward(net, 1, 5, 2, 0, 0, 0, 60, 0.98)
    case = rpd.load_case(net)
    new = rpd.update_pandapower(net, rpd.predispatch(case, paper=True).apply(case))
    assert (new.xward.vm_pu[0], new.sgen.q_mvar[0] > 5) == (pytest.approx(0.98), True)


def test_a_tap_controllers_band_is_read_and_moves(tmp_path):
    net = village()
    case = rpd.load_case(net)
    tap = named(case.branches)["trafo0"]
    assert (tap.regulated_bus, tap.tap_numbers) == ("STATION", (-9, 9))
    assert (tap.target_pu, tap.band_pu) == pytest.approx((0.995, 0.03))
    result = rpd.predispatch(case, paper=True, devices=True)
    new, notes = through_a_file(tmp_path, net, result.apply(case))
    assert (notes, grid_of(rpd.load_case(tmp_path / "old.json"))) == ((), grid_of(case))
    moved = new.controller.object[0]
    assert moved.vm_upper_pu - moved.vm_lower_pu == pytest.approx(0.03)
    assert moved.vm_lower_pu > 1.01
    assert_delivered(new, result)
    assert through_a_file(tmp_path, net, case)[1] == ()
    assert (tmp_path / "new.json").read_bytes() == (tmp_path / "old.json").read_bytes()


@pytest.mark.parametrize("seed", range(len(STATIONS)))
def test_any_net_with_every_controller_delivers(tmp_path, seed):
    net = controlled_net(seed)
    case = rpd.load_case(net)
    result = rpd.predispatch(case, paper=True, devices=seed % 3 == 0)
    new, notes = through_a_file(tmp_path, net, result.apply(case))
    assert notes == ()
    assert_delivered(new, result)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        new = rpd.update_pandapower(net, result.apply(case))
    assert net.controller.object[1].vm_upper_pu == 1.0
    # The station finds its way back, and its parks their shares.
    new.sgen["q_mvar"] += [0.1, -0.05]
    assert_delivered(new, result)
    assert new.sgen.q_mvar.to_numpy() == pytest.approx(result.setpoints.q_mvar[-2:], abs=0.01)


def test_a_controller_that_cannot_be_set_has_its_bus_held(tmp_path):
    models = pytest.importorskip("pandapower.control.controller.DERController.QModels")
    net = town()
    net.sgen["sn_mva"] = 30.0
    control.DERController(net, 0, q_model=models.QModelCosphiP(0.95))
    control.DERController(net, 0, q_model=models.QModelCosphiP(0.9), in_service=False)
    control.ConstControl(net, "load", "p_mw", [0])
    case = rpd.load_case(net)
    assert case.notes[-1].endswith("that they watch: controller 0 (DERController).")
    assert (case.buses[1].watched_by, case.units[1].participates) == (
        "controller 0 (DERController)",
        False,
    )
    assert through_a_file(tmp_path, net, rpd.predispatch(case).apply(case))[1] == ()


def test_a_generator_that_is_not_controllable_can_hold_its_voltage():
    net = town()
    pp.create_gen(net, 1, 5, 0.96, min_q_mvar=-40, max_q_mvar=30, controllable=False, name="mill")
    case = rpd.load_case(net)
    mill = named(case.units)["mill"]
    assert (mill.q_min_mvar, mill.q_curve) == (mill.q_max_mvar, ((5, -40, 30),))
    held = rpd.predispatch(case, paper=True, non_sellers="hold-voltage")
    assert held.buses.vm_pu["Town"] == pytest.approx(0.96, abs=1e-6)
    assert rpd.predispatch(case, paper=True).setpoints.q_mvar["mill"] == pytest.approx(
        mill.q_mvar, abs=1e-4
    )


def test_a_curve_follows_the_p_before_scaling():
    net = town()
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [40, 0], "q_min_mvar": -5, "q_max_mvar": [4, 12]}
    )
    net.sgen[["reactive_capability_curve", "id_q_capability_characteristic"]] = [[True, 0]]
    net.sgen["scaling"] = 0.5
    park = rpd.load_case(net).units[1]
    assert (park.p_mw, park.q_max_mvar, park.q_curve) == (10, 8, ((0, -5, 12), (20, -5, 4)))


def test_a_load_is_taken_at_the_voltage_of_the_nets_results():
    net = town()
    net.sgen["p_mw"] = 0.0  # pandapower would apply the law to this too
    net.load[["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = [[50, 20, 100]]
    assert rpd.load_case(net).loads[0].taken_at_pu == 1
    pp.runpp(net, numba=False, lightsim2grid=False)
    case = rpd.load_case(net)
    assert (case.loads[0].p_law, case.loads[0].q_law) == (((0.3, 0), (0.2, 1), (0.5, 2)), ((1, 2),))
    assert rpd.power_flow(case).losses_mw == pytest.approx(net.res_line.pl_mw.sum(), abs=1e-6)
    assert case.warnings == ()


@pytest.mark.parametrize("is_switched", [False, True])
def test_all_that_draws_at_a_node_follows_the_mean_of_its_loads_laws(is_switched):
    net = town()
    net.sgen["in_service"] = False
    pp.create_load(net, 1, 2, 1, const_z_p_percent=100, const_i_q_percent=60)
    pp.create_load(net, 1, 9, 9, const_i_p_percent=100, in_service=False)
    pp.create_motor(net, 1, 4, 0.85)
    pp.create_storage(net, 1, 3, 10, q_mvar=1)
    pp.create_ward(net, 1, 5, 2, 0, 0)
    if is_switched:
        pp.create_switch(net, 1, bay := pp.create_bus(net, 110), "b")
        pp.create_load(net, bay, 7, 2, const_i_p_percent=80, const_z_q_percent=40)
    pp.runpp(net, numba=False, lightsim2grid=False, max_iteration=30)
    case = rpd.load_case(net)
    assert rpd.power_flow(case).losses_mw == pytest.approx(net.res_line.pl_mw.sum(), abs=1e-6)
    assert case.warnings == ()
    net.sgen["in_service"] = True
    assert "by the law of the loads at their bus: park." in str(rpd.load_case(net).notes)


def test_names_that_are_not_distinct_become_labels():
    net = town()
    net.bus["name"] = "Bay"
    assert [(bus.name, bus.label) for bus in rpd.load_case(net).buses] == [
        ("0", "Bay"),
        ("1", "Bay"),
    ]
