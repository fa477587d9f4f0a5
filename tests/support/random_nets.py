"""Seeded pandapower nets with every kind of equipment that rpd reads, and every stored option."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd

OPTIONS = {
    "trafo_model": ["t", "pi"],
    "trafo3w_losses": ["hv", "mv", "lv", "star"],
    "switch_rx_ratio": [2, 0.3],
    "consider_line_temperature": [False, True],
    "calculate_voltage_angles": [True, True, True, False],
    "neglect_open_switch_branches": [False, False, True],
    "distributed_slack": [False, False, True],
    "enforce_p_lims": [False, True],
}
_HIGH, _MID, _LOW = range(6), (6, 7), (8, 9)  # buses of 110, 20 and 10 kV


@cache
def _empty():
    return pp.create_empty_network(add_stdtypes=False)


def random_net(seed):
    net, rng = copy.deepcopy(_empty()), np.random.default_rng(seed)
    net.sn_mva, net.f_hz = float(rng.choice([1, 100])), float(rng.choice([50, 60]))
    # Each option steps through its values, out of phase with the others.
    net.user_pf_options = {
        option: values[(seed // (1 + k % 2) + k) % len(values)]
        for k, (option, values) in enumerate(OPTIONS.items())
    }
    net.user_pf_options["voltage_depend_loads"] = False
    draw = _Draw(rng)
    kv = [110] * 6 + [20, 20, 10, 10, 110, 110]
    limits = {"min_vm_pu": draw(0.85, 0.9, 12), "max_vm_pu": draw(1.1, 1.15, 12)}
    pp.create_buses(net, 12, kv, zone=draw.of("north", "south"), **limits)
    net.bus.loc[10, "in_service"] = False
    _add_lines(net, draw)
    _add_transformers(net, draw, seed)
    _add_units(net, draw, seed)
    _add_demand(net, draw, seed)
    for table, frame in net.items():
        if isinstance(frame, pd.DataFrame) and "name" in frame:
            frame["name"] = [f"{table} {index}" for index in frame.index]
    return net


class _Draw:
    def __init__(self, rng):
        self.rng = rng

    def __call__(self, low, high, size=None):
        return np.round(self.rng.uniform(low, high, size), 5)

    def of(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def on(self):
        return bool(self.rng.random() < 0.8)


def _add_lines(net, draw):
    ring = [(k, (k + 1) % 6) for k in _HIGH]
    ends = np.array([*ring, (0, 3), (1, 4), (2, 10), (5, 11)])  # bus 10 is off, and 11 cut off
    n = len(ends)
    pp.create_lines_from_parameters(
        net, *ends.T, draw(5, 30, n), draw(0.05, 0.2, n), draw(0.3, 0.4, n), draw(5, 90, n),
        draw(0.3, 1, n), g_us_per_km=draw(0, 1, n), df=draw(0.7, 1, n), parallel=draw.of(1, 2),
        max_loading_percent=draw(60, 100, n), alpha=draw(0.003, 0.005, n),
        temperature_degree_celsius=draw(0, 80, n),
    )  # fmt: skip
    net.line.loc[7, "in_service"] = draw.on()
    pp.create_switch(net, draw.of(0, 3), 6, "l", closed=draw.of(True, False))
    pp.create_switch(net, 11, 9, "l", closed=False)
    pp.create_switch(net, 6, 7, "b", z_ohm=draw.of(0, 0.4))
    pp.create_switch(net, 8, 9, "b", z_ohm=draw.of(0, 0.1))
    pp.create_switch(net, 1, 5, "b", closed=False)
    r, x = draw(0.01, 0.03), draw(0.1, 0.2)
    shunts = {f"{part}_pu": draw(0, 0.004) for part in ("gf", "bf", "gt", "bt")}
    pp.create_impedance(net, 2, 5, r, x, draw(50, 100), in_service=draw.on(), **shunts)


def _taps(draw, sides, prefix="tap"):
    kind = draw.of("Ratio", "Ratio", "Ratio", "Symmetrical", "Ideal")
    values = {
        "side": draw.of(*sides),
        "neutral": draw.of(0, 1),
        "min": draw.of(-4, -3),
        "max": draw.of(4, 5),
        "pos": draw.of(-2, -1, 0, 2),
        "step_percent": np.nan if kind == "Ideal" else draw(0.5, 1.2),
        "step_degree": {"Ratio": 0.0, "Symmetrical": 90.0, "Ideal": 0.4}[kind],
        "changer_type": kind,
    }
    return {f"{prefix}_{part}": value for part, value in values.items()}


def _add_transformers(net, draw, seed):
    shift, steps = draw.of(0, 30), np.arange(-4, 6)
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": seed, "step": steps, "voltage_ratio": 1 + steps**3 / 2000}
        | {"angle_deg": steps / 10, "vk_percent": 12 + steps / 5, "vkr_percent": 0.4}
        | {f"vk_{side}_percent": 11 + steps / 5 for side in ("hv", "mv", "lv")}
        | {f"vkr_{side}_percent": 0.3 for side in ("hv", "mv", "lv")}
    )
    tabulated = {"tap_dependency_table": True, "id_characteristic_table": seed}
    for high, more in ((1, {}), (2, _taps(draw, ["hv", "lv"], "tap2")), (3, tabulated)):
        pp.create_transformer_from_parameters(
            net, high, draw.of(*_MID), draw(30, 60), draw(108, 112), draw(20, 21), draw(0.2, 0.5),
            draw(10, 14), draw(10, 40), draw(0.1, 0.3), shift, df=draw(0.8, 1),
            parallel=draw.of(1, 2), max_loading_percent=draw(70, 100),
            **_taps(draw, ["hv", "lv"]), **more,
        )  # fmt: skip
    for part in ("resistance", "reactance"):
        net.trafo[f"leakage_{part}_ratio_hv"] = draw(0.3, 0.7, 3)
    net.trafo.loc[1, "in_service"] = draw.on()
    pp.create_switch(net, net.trafo.lv_bus[2], 2, "t", closed=draw.on())
    for high in (4, 5):
        pp.create_transformer3w_from_parameters(
            net, high, 7, 8, draw(108, 112), draw(20, 21), draw(10, 10.5), draw(50, 60),
            *draw(20, 40, 2), *draw(10, 12, 3), *draw(0.2, 0.4, 3), draw(10, 40), draw(0.1, 0.3),
            shift, shift, tap_at_star_point=draw.of(False, False, True),
            max_loading_percent=draw(70, 100), **_taps(draw, ["hv", "mv", "lv"]),
            **(tabulated if high == 5 and seed % 3 == 0 else {}),
        )  # fmt: skip
    net.trafo3w.loc[net.trafo3w.tap_changer_type == "Ideal", "tap_at_star_point"] = False
    pp.create_switch(net, 8, 1, "t3", closed=draw.on())
    if seed % 6 == 0:
        net.trafo3w["loss_side"] = ["mv", "lv"]


def _limits(draw, p_mw):
    return {
        "min_p_mw": draw(-1, 0) * p_mw,
        "max_p_mw": draw(0.8, 3) * p_mw,
        "min_q_mvar": -draw(2, 3) * p_mw,
        "max_q_mvar": draw(2, 3) * p_mw,
    }


def _add_units(net, draw, seed):
    weight = {"slack_weight": draw(1, 2)}
    if seed % 4 != 2:
        pp.create_ext_grid(net, 0, draw(1, 1.03), draw(-5, 5), **weight, **_limits(draw, 300))
    else:
        pp.create_gen(net, 0, 10, draw(1, 1.03), slack=True, **weight, min_p_mw=-300, max_p_mw=300)
    curve = draw.of(3, 4)
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": curve, "p_mw": [0.0, 50], "q_min_mvar": [-60.0, -30]}
    ).assign(q_max_mvar=[80.0, 40])
    for table, buses, size in (("gen", (2, 4, 11), 20), ("sgen", (6, 9, 11), 4)):
        for bus in buses:
            p_mw, has_curve = draw(0.5, 1) * size, draw.of(False, False, True)
            own = {"q_mvar": draw(-1, 1)}
            if table == "gen":
                own = {"vm_pu": draw(1, 1.02), "slack_weight": draw(0, 1)}
                own |= {"min_vm_pu": draw(0.8, 0.95), "max_vm_pu": draw(1.05, 1.2)}
            getattr(pp, f"create_{table}")(
                net, bus, p_mw, sn_mva=draw(1, 2) * size, scaling=draw(0.7, 1.1),
                controllable=draw.on(), in_service=draw.on(), reactive_capability_curve=has_curve,
                id_q_capability_characteristic=curve, **_limits(draw, p_mw), **own,
            )  # fmt: skip
    pp.create_sgen(net, 3, draw(1, 5), draw(-1, 1))


def _add_demand(net, draw, seed):
    buses = [1, 3, 5, *_MID, *_LOW, 10, 11]
    n = len(buses)
    pp.create_loads(net, buses, draw(3, 15, n), draw(0, 4, n), scaling=draw(0.8, 1.2, n))
    for column in ("z_p", "i_p", "z_q", "i_q"):
        net.load[f"const_{column}_percent"] = 5.0 * seed
    pp.create_motor(
        net, 8, draw(1, 2), draw(0.8, 0.9), efficiency_percent=draw(85, 98),
        loading_percent=draw(50, 100), scaling=draw(0.8, 1.2), in_service=draw.on(),
    )  # fmt: skip
    pp.create_storage(net, 7, draw(-3, 3), 10, q_mvar=draw(-1, 1), scaling=draw(0.5, 1))
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": seed, "step": [1, 2, 3], "q_mvar": [-1, -1.5, -3], "p_mw": 0.01}
    )
    for bus, tabulated in ((6, False), (9, True)):
        pp.create_shunt(
            net, bus, draw(-2, 1), draw.of(0, 0.01), net.bus.vn_kv[bus] * draw(1, 1.05),
            step=draw.of(1, 2, 3), max_step=draw.of(3, 4), in_service=draw.on(),
            step_dependency_table=tabulated, id_characteristic_table=seed if tabulated else None,
        )  # fmt: skip
    pp.create_ward(net, 1, *draw(0, 5, 4), in_service=draw.on())
    pp.create_xward(net, draw.of(7, 7, 10), *draw(0, 5, 4), draw(0, 1), draw(4, 8), draw(1, 1.02))
    pp.create_dcline(
        net, 1, 3, draw(-10, 10), draw(0, 2), draw(0, 0.2), *draw(1, 1.01, 2), in_service=draw.on()
    )
    if seed % 2 and not net.user_pf_options["distributed_slack"]:  # pandapower cannot do both
        pp.create_svc(
            net, 9, draw(1.8, 2.2), -draw(3.8, 4.2), draw(1, 1.01), draw(110, 120),
            controllable=seed % 4 == 3,
        )  # fmt: skip
