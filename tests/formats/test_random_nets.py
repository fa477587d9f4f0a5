"""Random nets with every kind of equipment, against pandapower's own power flow."""

import copy
import json
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from files_support import grid_of, named

import rpd

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

from random_nets import random_net  # noqa: E402

from rpd.formats.pandapower import coverage  # noqa: E402
from rpd.formats.stored_solution import imbalances  # noqa: E402

SEEDS = range(8)
ENDS = {"line": ("from", "to"), "impedance": ("from", "to"), "trafo": ("hv", "lv")}


def solved(net):
    pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=1e-9, init="dc")
    return net


@cache
def net_and_case(seed):
    net = random_net(seed)
    case = rpd.load_case(net)
    return solved(net), case


def their_losses(net):
    """What a shunt or a ward draws at its bus is load."""
    losses = sum(net[f"res_{table}"].pl_mw.sum() for table in (*ENDS, "trafo3w"))
    losses += net.res_switch[["p_from_mw", "p_to_mw"]].sum(axis=1)[net.switch.z_ohm > 0].sum()
    drawn = net.xward.ps_mw + net.xward.pz_mw * net.res_xward.vm_pu**2
    losses += (net.res_xward.p_mw - drawn)[net.res_xward.vm_pu > 0].sum()
    return losses


def assert_same_state(flow, net):
    live = net.res_bus.dropna(subset="vm_pu")
    names = net.bus.name[live.index]
    assert {*names} == {name for name in flow.buses.index if name.startswith("bus")}
    ours = flow.buses.loc[names]
    assert ours.vm_pu.to_numpy() == pytest.approx(live.vm_pu.to_numpy(), abs=1e-7)
    turned = ours.va_deg.to_numpy() - live.va_degree.to_numpy()
    assert turned == pytest.approx(turned[0], abs=1e-5)
    assert flow.losses_mw == pytest.approx(their_losses(net), abs=1e-5)


def branch_ends(net):
    """Our name for each branch, with its table, index and side in pandapower."""
    for table, sides in (*ENDS.items(), ("trafo3w", ("hv", "mv", "lv"))):
        for index, name in net[table].name.items():
            for side in sides:
                yield (f"{name}-{side}" if table == "trafo3w" else name), table, index, side


@pytest.mark.parametrize("seed", SEEDS)
def test_voltages_flows_and_losses_agree(seed):
    net, case = net_and_case(seed)
    flat = case.with_bus([bus.name for bus in case.buses], vm_pu=1.0)
    flow = rpd.power_flow(flat)
    assert_same_state(flow, net)
    for name, table, index, side in branch_ends(net):
        theirs = net[f"res_{table}"].loc[index, [f"p_{side}_mw", f"q_{side}_mvar"]].fillna(0)
        bus, ours = net.bus.name[net[table].at[index, f"{side}_bus"]], [0, 0]
        for end in ("from", "to") if name in flow.branches.index else ():
            if flow.branches.at[name, f"{end}_bus"] == bus:
                ours = flow.branches.loc[name, [f"p_{end}_mw", f"q_{end}_mvar"]].tolist()
        assert ours == pytest.approx(theirs.tolist(), abs=1e-4), (name, side)


@pytest.mark.parametrize("seed", SEEDS)
def test_ratings_and_limits_are_those_of_pandapowers_opf(seed):
    net, case = net_and_case(seed)
    ratings, rows = net._ppc["branch"][:, 5].real, net._pd2ppc_lookups["branch"]
    branches = named(case.branches)
    for name, table, index, side in branch_ends(net):
        leg = ("hv", "mv", "lv").index(side) * len(net.trafo3w) if table == "trafo3w" else 0
        theirs = None if table == "impedance" else ratings[rows[table][0] + leg + index]
        if table.startswith("trafo"):  # its rated current is at the winding's own voltage
            row, sides = net[table].loc[index], ("hv", "lv") if table == "trafo" else [side]
            theirs *= max(net.bus.vn_kv[row[f"{it}_bus"]] / row[f"vn_{it}_kv"] for it in sides)
        assert branches[name].rating_mva == pytest.approx(theirs)
        assert branches[name].rates_current == (table != "impedance")
    buses, units = named(case.buses), named(case.units)
    for table in ("gen", "sgen"):
        for row in net[table].dropna(subset=["sn_mva"]).itertuples():
            unit, limits = units[row.name], (row.min_q_mvar, row.max_q_mvar)
            if row.reactive_capability_curve:
                limits = (-60 + 0.6 * row.p_mw, 80 - 0.8 * row.p_mw)
            if not row.controllable and (table == "sgen" or unit.in_service):
                held = (
                    row.q_mvar * row.scaling if table == "sgen" else np.clip(unit.q_mvar, *limits)
                )
                limits = (held, held)
            assert (unit.q_min_mvar, unit.q_max_mvar) == pytest.approx(limits)
            assert (unit.p_min_mw, unit.p_max_mw) == (row.min_p_mw, row.max_p_mw)
            assert (unit.mbase_mva, unit.participates) == (row.sn_mva, row.controllable)
    for index, row in net.bus.iterrows():
        gens = net.gen[(net.gen.bus == index) & net.gen.in_service & net.gen.controllable]
        assert buses[row["name"]].v_min_pu == np.nanmax([row.min_vm_pu, *gens.min_vm_pu])
        assert buses[row["name"]].v_max_pu == np.nanmin([row.max_vm_pu, *gens.max_vm_pu])


@pytest.mark.parametrize("seed", SEEDS)
def test_pandapowers_solution_raises_no_alarm(seed):
    assert imbalances(net_and_case(seed)[1]) == []


def test_the_nets_vary_every_column_that_is_said_to_be_used():
    nets = [net_and_case(seed)[0] for seed in SEEDS]
    constant = [
        f"{table}.{column}"
        for table, columns in coverage.USED.items()
        for column in columns.split()
        if pd.concat([net[table] for net in nets])[column].nunique() < 2
    ]
    # The tests of regulators have these, as pandapower's power flow keeps no limits of theirs.
    of_sources = re.compile(r"ssc\.|vsc\.|svc\.m.._angle|dcline\.m.._q")
    assert [it for it in constant if not of_sources.match(it)] == []


def test_columns_said_to_be_inert_change_nothing_in_pandapower():
    before, case = net_and_case(1)
    net, changed = copy.deepcopy(before), 0
    structure = pytest.importorskip("pandapower.network_structure").get_structure_dict()
    for table, used in coverage.USED.items():
        for column in structure[table]:
            assert coverage.is_known(table, column), f"{table}.{column}"
            if coverage.INERT.fullmatch(column) and column not in used.split():
                net[table][column], changed = 7.0, changed + 1
    assert changed > 20
    assert solved(net).res_bus.to_numpy() == pytest.approx(before.res_bus.to_numpy(), nan_ok=True)
    assert grid_of(rpd.load_case(net)) == grid_of(case)


def moved(case, rng):
    """The case at other set points, device positions and loads, and at its new voltages."""
    for unit in case.units:
        if unit.in_service and unit.name.startswith(("gen", "sgen")):
            voltage = unit.v_set_pu and unit.v_set_pu + 0.004
            p_mw = max(unit.p_mw * 0.6, 0)
            case = case.with_unit(unit.name, p_mw=p_mw, q_mvar=unit.q_mvar / 2, v_set_pu=voltage)
    for tap in (branch for branch in case.branches if branch.tap_positions):
        ratios = np.linspace(tap.ratio_min, tap.ratio_max, tap.tap_positions)
        case = case.with_branch(tap.name, ratio=float(rng.choice(ratios[2:-2])))
    for shunt in (shunt for shunt in case.shunts if shunt.steps_mvar and not shunt.g_mw):
        case = case.with_shunt(shunt.name, b_mvar=shunt.steps_mvar[1])
    for load in (load for load in case.loads if not load.name.startswith(("dcline", "svc"))):
        case = case.with_load(load.name, p_mw=load.p_mw * 1.1, q_mvar=load.q_mvar * 0.9)
    flow = rpd.power_flow(case)
    for name, bus in flow.buses.iterrows():
        case = case.with_bus(name, vm_pu=bus.vm_pu, va_deg=bus.va_deg)
    for name, unit in flow.units.iterrows():
        case = case.with_unit(name, p_mw=unit.p_mw, q_mvar=unit.q_mvar)
    return case, flow


@pytest.mark.parametrize("seed", SEEDS[1:4])
def test_an_edited_file_gives_our_state_in_pandapower(tmp_path, seed):
    net = copy.deepcopy(net_and_case(seed)[0])
    for part in ("resistance", "reactance"):  # else the iron losses follow a tap only nearly
        net.trafo[f"leakage_{part}_ratio_hv"] = 0.5
    text = pp.to_json(net)
    case, flow = moved(rpd.load_case(net), np.random.default_rng(seed))
    (tmp_path / "old.json").write_text(text)
    rpd.save_case(case, tmp_path / "new.json", original=tmp_path / "old.json")
    written = (tmp_path / "new.json").read_text()
    assert_same_state(flow, pp.from_json_string(written))  # the stored solution
    assert_same_state(flow, solved(pp.from_json_string(written)))
    assert json.loads(written).keys() == json.loads(text).keys()
