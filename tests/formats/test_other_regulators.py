"""Files whose SVCs, converters and taps regulate, against PowSyBl and pandapower with all on."""

import copy
import re

import numpy as np
import pytest
from files_support import DATA, named
from powsybl_controls import add_devices, add_electronics, add_grid, add_units, solve, with_slack
from powsybl_support import losses_in, pypowsybl, saved, unzipped, zipped

import rpd

pp = pytest.importorskip("pandapower")
control = pytest.importorskip("pandapower.control")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

# The losses that PowSyBl finds in each, and the generator that takes its imbalance.
FILES = {
    "statcom.raw": (5.897, None),
    "vsc-voltage.raw": (4.833, None),
    "svc-new-target.xiidm": (6.362, None),
    "svc-standby.xiidm": (6.722, None),
    "pilot-bus.xiidm": (6.922, None),
    "ac-emulation.xiidm": (4.881, None),
    "allowed-target.zip": (12.093, "G2"),
}


def in_powsybl(path, slack=None):
    network = pypowsybl.network.load(str(path))
    if slack or path.suffix == ".raw":
        options = {"secondaryVoltageControl": "true"}
        return losses_in(solve(with_slack(network, slack) if slack else network, **options))
    options = {"secondaryVoltageControl": "true", "newtonRaphsonConvEpsPerEq": "1e-8"}
    parameters = pypowsybl.loadflow.Parameters(
        provider_parameters=options | {"slackBusPMaxMismatch": "1e-4"}
    )
    assert pypowsybl.loadflow.run_ac(network, parameters)[0].status.name == "CONVERGED"
    return losses_in(network)


def assert_promise_kept(source, folder, slack=None, mw=2e-3, **settings):
    case, target = rpd.load_case(source), folder / f"new{source.suffix}"
    result = rpd.predispatch(case, **settings)
    target.unlink(missing_ok=True)
    assert rpd.save_case(result.apply(case), target, original=source) == ()
    found = in_powsybl(source, slack), in_powsybl(target, slack)
    assert found == pytest.approx((result.own_losses_mw, result.losses_mw), abs=mw)
    return result, target


@pytest.mark.parametrize("name", FILES)
def test_powsybl_gets_what_is_promised_before_and_after(tmp_path, name):
    before, slack = FILES[name]
    result, _ = assert_promise_kept(DATA / "controls" / name, tmp_path, slack)
    assert result.own_losses_mw == pytest.approx(before, abs=1e-3)
    assert result.losses_mw < result.own_losses_mw


@pytest.mark.parametrize(
    ("name", "reached"),
    [("statcom.raw", 5.66), ("vsc-voltage.raw", 4.64), ("svc-new-target.xiidm", 5.99)],
)
def test_with_devices_the_tsos_own_get_new_targets(tmp_path, name, reached):
    result, _ = assert_promise_kept(DATA / "controls" / name, tmp_path, devices=True, secure=False)
    assert result.losses_mw < reached


def test_a_run_from_an_earlier_result_keeps_the_q_of_an_svc_at_its_limit():
    case = rpd.load_case(DATA / "controls" / "svc-new-target.xiidm")
    first = rpd.predispatch(case, secure=False)
    q0 = rpd.predispatch(case, secure=False, start=first).setpoints.q0_mvar
    assert q0.tolist() == pytest.approx(first.setpoints.q0_mvar.tolist(), abs=1e-6)


def test_a_target_is_written_within_its_allowed_range(tmp_path):
    _, target = assert_promise_kept(DATA / "controls" / "allowed-target.zip", tmp_path, "G2")
    written = re.findall(rb"targetValue>([\d.]+)", unzipped(target)["file_SSH.xml"])
    assert max(map(float, written)) == pytest.approx(405)


def test_a_unit_in_a_mode_that_is_not_modelled_sells_nothing_and_keeps_its_voltage(tmp_path):
    files = unzipped(DATA / "controls" / "allowed-target.zip")
    mode = b"RegulatingControlModeKind."
    files["file_EQ.xml"] = files["file_EQ.xml"].replace(mode + b"voltage", mode + b"powerFactor", 1)
    case = rpd.load_case(zipped(tmp_path / "grid.zip", files))
    (unit,) = (it for it in case.units if not it.participates)
    assert named(case.buses)[unit.bus].watched_by == unit.name


def test_an_svc_that_wakes_is_written_awake(tmp_path):
    text = (DATA / "controls" / "svc-standby.xiidm").read_text()
    source = tmp_path / "grid.xiidm"
    source.write_text(text.replace('targetV="408.0"', 'targetV="416.0"'))
    result, target = assert_promise_kept(source, tmp_path, secure=False, price=0.01)
    assert result.instructions.target_kv["SVC"] == pytest.approx(398)
    assert 'standby="false"' in target.read_text()


@pytest.mark.parametrize("name", ["pilot-bus.xiidm", "tap-band.raw", "shared-remote.raw"])
def test_a_file_keeps_every_target_if_nothing_is_bought(tmp_path, name):
    source, target = DATA / "controls" / name, tmp_path / name
    case = rpd.load_case(source)
    rpd.save_case(rpd.predispatch(case, price=60).apply(case), target, original=source)
    old, new = (
        [
            (it.target_pu or getattr(it, "v_set_pu", None), getattr(it, "q_share_pct", None))
            for it in (*each.units, *each.branches, *each.shunts)
        ]
        for each in (case, rpd.load_case(target))
    )
    assert new == old
    targets = (re.findall(r'target[VQ]="[^"]*', it.read_text()) for it in (source, target))
    assert next(targets) == next(targets)


def drawn_network(seed):
    """Targets change after it is solved, for an odd seed. Ranges are small enough to bind."""
    u = np.random.default_rng(seed).uniform
    network = pypowsybl.network.create_empty("drawn")
    add_grid(network, u)
    add_units(network, u)
    add_electronics(network, u, for_xiidm=True)
    most = u(5e-5, 6e-4)
    network.update_static_var_compensators(id="svc", b_min=-most, b_max=most)
    for uid in ("vsc_v", "vsc_d", "store"):
        network.create_minmax_reactive_limits(id=uid, min_q=-u(20, 120), max_q=u(20, 120))
    if seed % 3 == 0:
        emulation = {"droop": u(5, 30), "p0": u(20, 40), "enabled": True}
        network.create_extensions("hvdcAngleDroopActivePowerControl", id="link", **emulation)
    solve(network)
    if seed % 2:
        network.update_static_var_compensators(id="svc", target_v=u(396, 406))
        network.update_vsc_converter_stations(id="vsc_v", target_v=u(398, 406))
    return network


@pytest.mark.parametrize("seed", range(4))
def test_any_network_with_these_regulators_keeps_the_promise(tmp_path, seed):
    source = saved(drawn_network(seed), tmp_path, "XIIDM")
    settings = {"price": 0.01, "devices": seed == 1, "secure": seed == 2}
    result, _ = assert_promise_kept(source, tmp_path, "gen_a", **settings)
    assert result.losses_mw < result.own_losses_mw - 1e-3


def mill_and_towns():
    """The tap changer starts below its band."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, [110] * 4 + [380], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 4)
    limits = {"min_q_mvar": -50, "max_q_mvar": 50, "min_p_mw": 0, "max_p_mw": 100}
    pp.create_gen(net, 1, 40, 1.04, name="Mill", controllable=True, **limits)
    pp.create_loads(net, [2, 3], [60, 45], [25, 18])
    lengths = [45, 30, 25, 40]
    pp.create_lines_from_parameters(net, [0, 1, 2, 0], [2, 3, 3, 1], lengths, 0.12, 0.39, 9.5, 1)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_pos": 0}
    tap |= {"tap_step_percent": 1.25, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 4, 0, 200, 380, 110, 0.25, 12, 0, 0, **tap)
    control.DiscreteTapControl(net, 0, 1.05, 1.07)
    return net


def with_converters(net):
    pp.create_buses_dc(net, 2, 150)
    pp.create_line_dc_from_parameters(net, 0, 1, 50, 0.03, 1)
    held = {"control_mode_dc": "vm_pu", "control_value_dc": 1.0}
    pp.create_vsc(net, 0, 0, 0.1, 5, 0.1, control_mode_ac="q_mvar", control_value_ac=4, **held)
    pp.create_vsc(net, 2, 1, 0.1, 5, 0.1, control_value_ac=1.01, control_value_dc=-15)


def with_station(net, mode, watched, target):
    pp.create_sgens(net, [3, 3], 5, min_q_mvar=-30, max_q_mvar=30, controllable=True)
    outputs = "sgen", "q_mvar", [0, 1], [True, True], [0.3, 0.7]
    control.BinarySearchControl(net, True, *outputs, *watched, target, mode, tol=1e-7)


def with_droop(net):
    outputs, watched = ("gen", "vm_pu", [0], [True], [1]), ("res_gen", "q_mvar", [0])
    mode = "V_ctrl_Q_droop_local"
    station = control.BinarySearchControl(
        net, True, *outputs, *watched, 1.03, mode, bus_idx=1, tol=1e-7
    )
    control.VDroopControl_local(
        net, 600, station.index, 1, mode, q_set_mvar=2, vm_set_pu_bsc=1.05, tol=1e-7
    )


ADDED = {
    "tap": lambda net: None,
    "ssc": lambda net: pp.create_ssc(net, 2, 0, 5, set_vm_pu=1.01),
    "svc": lambda net: pp.create_svc(net, 2, 100, -200, 1.01, 140),
    "vsc": with_converters,
    "dcline": lambda net: pp.create_dcline(net, 3, 2, 10, 1, 0.1, 1.02, 1.01),
    "station": lambda net: with_station(net, "V_ctrl", ("res_bus", "vm_pu", [2]), 1.01),
    "flow": lambda net: with_station(net, "Q_ctrl", ("res_line", "q_to_mvar", [2]), 8),
    "droop": with_droop,
}


def in_pandapower(net):
    net = copy.deepcopy(net)
    pp.runpp(net, run_control=True, numba=False, lightsim2grid=False, max_iter=60)
    return net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()


@pytest.mark.parametrize("name", ADDED)
def test_pandapower_gets_what_is_promised_before_and_after(name):
    net = mill_and_towns()
    if name == "flow":  # pandapower's controllers overshoot, and the tap stops anywhere in its band
        net.controller["in_service"], net.trafo["tap_pos"] = False, -5
    ADDED[name](net)
    case = rpd.load_case(net)
    assert not [it for it in case.notes if "controller" in it]
    result = rpd.predispatch(case, secure=False, price=0.01, devices=name in ("ssc", "vsc"))
    found = in_pandapower(net), in_pandapower(rpd.update_pandapower(net, result.apply(case)))
    # What a VSC loses in itself moves with its Q.
    mw = 2e-3 if name == "vsc" else 1e-4
    assert found == pytest.approx((result.own_losses_mw, result.losses_mw), abs=mw)
    assert result.losses_mw < result.own_losses_mw - 2e-4
    if name == "tap":
        assert result.own_losses_mw == pytest.approx(2.508, abs=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_any_net_whose_devices_are_not_settled_keeps_the_promise(seed):
    net, u = mill_and_towns(), np.random.default_rng(seed).uniform
    net.load[["p_mw", "q_mvar"]] *= u(0.7, 1.1, (2, 2))
    net.trafo["tap_pos"] = round(u(-9, 4))
    relay, low = net.controller.object[0], u(1.01, 1.06)
    relay.vm_lower_pu, relay.vm_upper_pu = low, low + u(0.018, 0.03)
    ADDED[["tap", "ssc", "svc", "vsc", "dcline"][seed % 5]](net)
    if seed % 2:
        pp.create_shunt(net, 3, -3, step=round(u(0, 4)), max_step=4)
        control.DiscreteShuntController(net, 0, u(0.98, 1.03), tol=0.01)
    case = rpd.load_case(net)
    result = rpd.predispatch(case, price=0.01, secure=seed % 3 == 0)
    found = in_pandapower(net), in_pandapower(rpd.update_pandapower(net, result.apply(case)))
    mw = 2e-3 if len(net.vsc) else 1e-4
    assert found == pytest.approx((result.own_losses_mw, result.losses_mw), abs=mw)


@pytest.mark.parametrize(
    ("mode", "target", "droop", "sells"),
    [
        ("PF_ctrl_ind", 0.9, None, True),
        ("PF_ctrl_cap", 0.95, None, False),
        ("tan_phi_ctrl", -0.8, None, True),
        ("Q_ctrl", 9, None, False),
        ("V_ctrl_Q_droop", 1.06, {}, True),
        ("V_ctrl_Q_droop", 1.06, {}, False),
        ("Q_ctrl_V_droop", 20, {"vm_set_lb": 0.97, "vm_set_ub": 0.98}, True),
        ("Q_ctrl_V_droop", -6, {"vm_set_lb": 1.04, "vm_set_ub": 1.05}, True),
    ],
)
def test_a_station_with_a_rule_starts_where_pandapower_settles(mode, target, droop, sells):
    net = mill_and_towns()
    net.controller["in_service"], net.trafo["tap_pos"] = False, -5
    pp.create_bus(net, 110)
    pp.create_lines_from_parameters(net, [3, 3], [5, 5], [8, 12], 0.12, 0.39, 9.5, 1)
    limits = {"min_q_mvar": -60, "max_q_mvar": 60, "controllable": True} if sells else {}
    pp.create_sgens(net, [5, 5], 15, **limits)
    outputs = "sgen", "q_mvar", [0, 1], [True, True], [0.3, 0.7]
    watched = "res_line", ["q_to_mvar"] * 2, [4, 5]
    more = {"bus_idx": 3} if mode == "V_ctrl_Q_droop" else {}
    station = control.BinarySearchControl(
        net, True, *outputs, *watched, target, mode, tol=1e-7, **more
    )
    if droop is not None:
        control.DroopControl(net, -200, station.index, mode, 3, tol=1e-7, **droop)
    case = rpd.load_case(net)
    assert abs(case.units[-1].q_mvar) > 0.5
    result = rpd.predispatch(case, secure=False, price=0.01)
    found = in_pandapower(net), in_pandapower(rpd.update_pandapower(net, result.apply(case)))
    assert found == pytest.approx((result.own_losses_mw, result.losses_mw), abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "mode", "price"),
    [
        ("XIIDM", "ACTIVE_POWER_CONTROL", 0.01),
        ("XIIDM", "REACTIVE_POWER", 0.01),
        ("XIIDM", "REACTIVE_POWER", 60),
        ("CGMES", "ACTIVE_POWER_CONTROL", 60),
    ],
)
def test_a_tap_that_holds_a_flow_starts_where_powsybl_settles(tmp_path, kind, mode, price):
    network, u = pypowsybl.network.create_empty("drawn"), np.random.default_rng(1).uniform
    for add in (add_grid, add_units, add_devices):
        add(network, u)
    network.update_shunt_compensators(id="bank", voltage_regulation_on=False)
    network.update_ratio_tap_changers(id=["ce", "df"], regulating=[False] * 2)
    solve(network)
    if mode == "REACTIVE_POWER":
        aim = {"regulation_mode": mode, "regulation_value": -15.0, "target_deadband": 1.0}
        network.update_ratio_tap_changers(id="df", **aim)
        network.update_ratio_tap_changers(id="df", regulating=True)
        network.update_phase_tap_changers(id="ah", regulating=False)
    else:
        network.update_phase_tap_changers(id="ah", regulation_value=-100.0, target_deadband=1.0)
    source = saved(network, tmp_path, kind)
    result, _ = assert_promise_kept(source, tmp_path, "gen_a", secure=False, price=price)
    assert [it for it in result.notes if "off their target" in it]


def test_an_svcs_range_is_what_pandapower_gives_at_its_angles():
    net = mill_and_towns()
    pp.create_svc(net, 2, 100, -200, 1.0, 150, name="S", max_angle_degree=150)
    most = named(rpd.load_case(net).units)["S"].q_max_mvar
    net.svc["controllable"] = False
    pp.runpp(net, numba=False, lightsim2grid=False)
    assert most == pytest.approx(-net.res_svc.q_mvar[0] / net.res_bus.vm_pu[2] ** 2)


def test_a_matpower_dc_line_gets_its_new_targets(tmp_path):
    case = rpd.load_case(DATA / "fjord.m").with_unit("DC10-40-1-to", v_set_pu=1.01)
    rpd.save_case(case, tmp_path / "new.m", original=DATA / "fjord.m")
    assert "\t2\t1\t1.01\t0\t20" in (tmp_path / "new.m").read_text("utf-8")


def test_a_statcom_that_shares_a_bus_with_a_plant_keeps_its_share(tmp_path):
    text = (DATA / "controls" / "statcom.raw").read_text()
    source = tmp_path / "grid.raw"
    source.write_text(
        text.replace("300,-200,1.03,0,600", "300,-200,1.01,3,600").replace(
            "1.01,3,600", "1.03,0,600", 1
        )
    )
    case = rpd.load_case(source)
    assert [(it.regulated_bus, it.q_sharing) for it in case.units[1:]] == [("3", "fixed")] * 2
    result = rpd.predispatch(case, secure=False, devices=True, price=0.01)
    assert result.setpoints.q_mvar["G2-1"] == pytest.approx(result.setpoints.q_mvar.iloc[2])
    assert rpd.save_case(result.apply(case), tmp_path / "new.raw", original=source) == ()
    flow = rpd.power_flow(rpd.load_case(tmp_path / "new.raw"))
    assert flow.losses_mw == pytest.approx(result.losses_mw, abs=1e-6)
    assert result.losses_mw < result.own_losses_mw - 0.01
