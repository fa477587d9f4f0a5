"""Random networks in which everything regulates, and PowSyBl's power flow with all controls on."""

import re

import numpy as np
import pytest
from powsybl_support import frame, losses_in, pypowsybl, saved, unzipped, zipped

import rpd

KV = dict.fromkeys("abcdhkmnv", 400) | dict.fromkeys("ef", 225) | dict.fromkeys("pqrs", 20)
REMOTE_Q = (
    '<iidm:extension id="{}"><rrpc:generatorRemoteReactivePowerControl enabled="true" '
    'targetQ="{}" id="{}" side="{}"/></iidm:extension></iidm:network>'
)
SLOPED = "VOLTAGE_PER_REACTIVE_POWER"
RRPC = "http://www.powsybl.org/schema/iidm/ext/generator_remote_reactive_power_control/1_0"


def solve(network, devices=True, split=False, **options):
    """With one slack. Without `devices`, taps and shunts stay put."""
    provider = {
        "newtonRaphsonConvEpsPerEq": "1e-8",
        "generatorReactivePowerRemoteControl": "true",
        "voltagePerReactivePowerControl": "true",
        "transformerReactivePowerControl": str(devices).lower(),
        "shuntVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
        "phaseShifterControlMode": "INCREMENTAL",
    }
    parameters = pypowsybl.loadflow.Parameters(
        distributed_slack=False,
        twt_split_shunt_admittance=split,
        transformer_voltage_control_on=devices,
        shunt_compensator_voltage_control_on=devices,
        phase_shifter_regulation_on=devices,
        provider_parameters=provider | options,
    )
    assert pypowsybl.loadflow.run_ac(network, parameters)[0].status.name == "CONVERGED"
    return network


def with_slack(network, slack):
    """At the generator of that id or name. CGMES has no place for a slack."""
    network.remove_extensions("slackTerminal", [*network.get_extensions("slackTerminal").index])
    machines = network.get_generators()
    uid = slack if slack in machines.index else machines.index[machines.name == slack][0]
    level = machines.voltage_level_id[uid]
    network.create_extensions("slackTerminal", voltage_level_id=level, element_id=uid)
    return network


def loaded(path, slack):
    """PowSyBl's CGMES import drops an SVC's slope, so it gets that from the EQ profile."""
    network = pypowsybl.network.load(str(path))
    equipment = unzipped(path).get("grid_EQ.xml", b"").decode() if path.suffix == ".zip" else ""
    for slope in re.findall(r"StaticVarCompensator.slope>([^<]+)</", equipment):
        network.update_static_var_compensators(id="svc", slope=float(slope))
        network.update_static_var_compensators(id="svc", regulation_mode=SLOPED)
    return with_slack(network, slack)


def merged_losses(path, neighbour, slack):
    network = pypowsybl.network.load(str(path))
    network.merge([pypowsybl.network.load(str(neighbour))])
    return losses_in(solve(with_slack(network, slack)))


def assert_same_flow(network, flow):
    """`flow` is a result or a power flow. Each level has one bus, and is named after it."""
    assert losses_in(network) == pytest.approx(flow.losses_mw, abs=1e-3)
    nominal, buses = network.get_voltage_levels().nominal_v, network.get_buses()
    ours = flow.buses.vm_pu.rename(str.upper)
    nominal, buses = (
        nominal.rename(_bus_of),
        buses.assign(voltage_level_id=buses.voltage_level_id.map(_bus_of)),
    )
    theirs = buses.set_index("voltage_level_id").v_mag.div(nominal).dropna()
    theirs = theirs[[level for level in theirs.index if level in ours.index]]
    assert len(theirs) > 1
    assert theirs.to_dict() == pytest.approx(ours[theirs.index].to_dict(), abs=2e-5)


def _bus_of(level):
    return level.removeprefix("VL")


def written(source, case, name="new"):
    target = source.with_stem(name)
    return target, rpd.save_case(case, target, original=source)


def with_remote_q(text, unit, mvar, branch, side):
    text = text.replace(
        "<iidm:network ", f'<iidm:network xmlns:rrpc="{RRPC}" ', "rrpc=" not in text
    )
    return text.replace("</iidm:network>", REMOTE_Q.format(unit, mvar, branch, side))


def at(bus, side=""):
    return {f"voltage_level{side}_id": bus.upper(), f"bus{side}_id": bus}


def add_grid(network, u):
    network.create_substations(id="station", country="NO")
    for bus, kv in KV.items():
        limits = {"low_voltage_limit": 0.9 * kv, "high_voltage_limit": 1.08 * kv}
        network.create_voltage_levels(
            id=bus.upper(),
            substation_id="station",
            topology_kind="BUS_BREAKER",
            nominal_v=kv,
            **limits,
        )
        network.create_buses(id=bus, voltage_level_id=bus.upper())
    for ends in ["ab", "bc", "cd", "da", "hc", "bk", "km", "md", "cn", "nv", "va", "ef"]:
        shunts = {"g1": 0.0, "g2": 0.0} | dict.fromkeys(["b1", "b2"], u(2e-5, 6e-5))
        network.create_lines(
            id=ends, **at(ends[0], 1), **at(ends[1], 2), r=u(3, 6), x=u(30, 50), **shunts
        )
    for first, second in ["pb", "qc", "rd", "sm", "ce", "df", "ah"]:
        ohms = KV[second] ** 2 * u(2e-4, 3e-4)
        data = {"rated_u1": KV[first], "rated_u2": KV[second], "g": 0.0, "b": 0.0}
        network.create_2_windings_transformers(
            id=first + second, **at(first, 1), **at(second, 2), r=ohms / 40, x=ohms, **data
        )
    for bus in "bcdefkmn":
        network.create_loads(id=f"load_{bus}", **at(bus), p0=u(60, 120), q0=u(20, 50))


def add_units(network, u):
    """Those at p and q hold bus b together, at times with one at b. That at r has a curve."""
    target_b = u(400, 406)
    for bus in "apqr" + "b" * (u() < 0.5):
        uid = f"gen_{bus}"
        network.create_generators(
            id=uid,
            **at(bus),
            min_p=0.0,
            max_p=2000.0 if bus == "a" else 300.0,
            target_p=300.0 if bus == "a" else u(80, 150),
            target_q=0.0,
            target_v=u(402, 408) if bus == "a" else target_b,
            voltage_regulator_on=bus != "r",
        )
        if bus == "r":
            points = {"p": [0.0, 100.0, 300.0], "min_q": [-150.0, -120.0, -40.0]}
            network.create_curve_reactive_limits(frame(uid, max_q=[200.0, 160.0, 60.0], **points))
        else:
            network.create_minmax_reactive_limits(id=uid, min_q=-u(200, 300), max_q=u(250, 500))
        if bus in "pq":
            network.update_generators(id=uid, regulated_element_id="load_b")
        if bus in "pqb" and u() < 0.6:
            network.create_extensions(
                "coordinatedReactiveControl", generator_id=uid, q_percent=u(20, 80)
            )
    network.create_extensions("slackTerminal", voltage_level_id="A", element_id="gen_a")
    network.create_extensions("referencePriorities", id="gen_a", priority=1)


def add_devices(network, u):
    on = {"tap": 8, "low_tap": 0, "regulating": True, "regulated_side": "TWO"}
    steps = dict.fromkeys("rxgb", 0.0)
    for uid, band in [("ce", 3.0), ("df", 25.0)]:
        network.create_ratio_tap_changers(
            frame(uid, oltc=True, target_v=u(224, 228), target_deadband=band, **on),
            frame(uid, rho=1 / np.linspace(1.06, 0.94, 17), **steps),
        )
    control = {"regulation_mode": "ACTIVE_POWER_CONTROL", "target_deadband": 8.0}
    network.create_phase_tap_changers(
        frame("ah", **on | {"regulating": False}, **control),
        frame("ah", rho=1.0, alpha=np.linspace(-2, 2, 17), **steps),
    )
    network.update_phase_tap_changers(id="ah", regulation_value=-u(50, 80))
    network.update_phase_tap_changers(id="ah", regulating=True)
    network.create_shunt_compensators(
        frame("bank", **at("f"), model_type="LINEAR", section_count=2),
        frame("bank", g_per_section=0.0, b_per_section=1.5e-4, max_section_count=4),
    )
    network.update_shunt_compensators(id="bank", target_v=u(224, 228), target_deadband=3.0)
    network.update_shunt_compensators(id="bank", voltage_regulation_on=True)


def add_electronics(network, u, for_xiidm):
    control = {"regulation_mode": "VOLTAGE", "regulating": True, "target_v": u(398, 404)}
    network.create_static_var_compensators(id="svc", **at("k"), b_min=-0.01, b_max=0.01, **control)
    if slope := u() < 0.6 and u(0.01, 0.05):
        network.update_static_var_compensators(id="svc", slope=slope)
        network.update_static_var_compensators(id="svc", regulation_mode=SLOPED)
    for bus in "vd":
        control = {"voltage_regulator_on": bus == "v", "target_v": u(400, 405), "target_q": 0.0}
        network.create_vsc_converter_stations(
            id=f"vsc_{bus}", **at(bus), loss_factor=1.0, **control
        )
    network.create_hvdc_lines(
        id="link",
        converter_station1_id="vsc_v",
        converter_station2_id="vsc_d",
        converters_mode="SIDE_1_RECTIFIER_SIDE_2_INVERTER",
        **{"r": 1.0, "nominal_v": 320.0, "max_p": 200.0, "target_p": u(20, 60)},
    )
    line = frame("abroad", **at("n"), p0=0.0, q0=0.0, r=9.0, x=u(90, 120), g=0.0, b=0.0)
    output = {"target_p": u(10, 40) * for_xiidm, "target_q": 0.0, "target_v": u(398, 404)}
    network.create_boundary_lines(
        line, frame("abroad", min_p=0.0, max_p=90.0, voltage_regulator_on=for_xiidm, **output)
    )
    if for_xiidm:
        network.create_batteries(
            id="store", **at("s"), min_p=-50.0, max_p=50.0, target_p=u(-20, 20), target_q=0.0
        )
        control = {"regulation_value": u(398, 404), "regulated_element_id": "load_m"}
        network.update_batteries(id="store", regulation_mode="VOLTAGE", **control)
        network.update_batteries(id="store", regulating=True)


def controlled_network(seed, for_xiidm=True):
    """Solved. PowSyBl's CGMES loses what only `for_xiidm` has: a battery, and a unit abroad."""
    u = np.random.default_rng(seed).uniform
    network = pypowsybl.network.create_empty("controlled")
    add_grid(network, u)
    add_units(network, u)
    add_devices(network, u)
    add_electronics(network, u, for_xiidm)
    # The two controls of reactive power are put in as version 1.17 spells them.
    old = network.save_to_string("XIIDM", {"iidm.export.xml.version": "1.17"})
    text = with_remote_q(old, "gen_r", u(-30, 10), "rd", "TWO")
    flow = f'regulationMode="REACTIVE_POWER" regulationValue="{u(-40, -20)}"'
    text, count = re.subn(
        r'(id="df".*?)regulationMode="VOLTAGE" regulationValue="[^"]*"',
        rf"\1{flow}",
        text,
        flags=re.S,
    )
    assert count == 1
    return solve(pypowsybl.network.load_from_string("grid.xiidm", text))


def controlled_file(folder, kind, seed, cim=16):
    """The path, and the network in it."""
    network = controlled_network(seed, for_xiidm=kind != "CGMES")
    if kind != "CGMES":
        return saved(network, folder, kind), network
    # The export refuses a slope, and drops shares.
    svc = network.get_static_var_compensators(all_attributes=True).loc["svc"]
    network.update_static_var_compensators(id="svc", regulation_mode="VOLTAGE")
    path = saved(network, folder, kind, cim)
    network.update_static_var_compensators(id="svc", regulation_mode=svc.regulation_mode)
    if svc.regulation_mode == SLOPED:
        edit_profile(path, "EQ", r"(StaticVarCompensator.slope>)[^<]*", rf"\g<1>{svc.slope}")
    for uid, percent in network.get_extensions("coordinatedReactiveControl").q_percent.items():
        share = f"<cim:SynchronousMachine.qPercent>{percent}</cim:SynchronousMachine.qPercent>"
        edit_profile(path, "EQ", f'(rdf:ID="_{uid}">)', rf"\1{share}")
    return path, network


def edit_profile(path, profile, pattern, new):
    files, name = unzipped(path), f"grid_{profile}.xml"
    text, count = re.subn(pattern, new, files[name].decode(), count=1, flags=re.S)
    assert count == 1
    return zipped(path, files | {name: text.encode()})
