"""Random networks with every kind of equipment, built and solved by PowSyBl."""

import zipfile

import numpy as np
import pytest
from files_support import solve_in_powsybl

pypowsybl = pytest.importorskip("pypowsybl")

LEVELS = {"A": 400, "B": 400, "C": 400, "D": 380, "E": 225, "F": 225, "G": 20, "N": 225}
BRANCH_TABLES = ("lines", "2_windings_transformers", "3_windings_transformers")
FIXED_TAP = {"oltc": True, "regulating": False, "regulation_mode": "VOLTAGE"}
UCTE = """\
##C 2007.05.01
test
##N
##ZBE
BBE1AA1  Røros        0 3 400.00 100.000 20.0000 -500.00 0.00000 9000.00 -9000.0 9000.00 -9000.0
BBE2AA1               0 0        200.000 30.0000 0.00000 0.00000
BBE2AA12              0 0        10.0000 3.00000 0.00000 0.00000
BBE3AA2               0 0        50.0000 10.0000 -20.000 -5.0000
##ZFR
FFR1AA1               0 2 402.00 100.000 0.00000 -100.00 0.00000 9000.00 -9000.0 9000.00 -9000.0
##ZXX
XBEFR11               0 0        0.00000 0.00000 0.00000 0.00000
XBEDE11               0 0        40.0000 5.00000 0.00000 0.00000
##L
BBE1AA1  BBE2AA1  1 0 1.0000 10.000 100.0000   1500 LineName
BBE1AA1  BBE2AA1  2 8 1.0000 10.000 100.0000   1500
BBE2AA1  BBE2AA12 1 2 0.0000 0.0000 0.000000   5000
BBE2AA1  XBEFR11  1 0 1.0000 10.000 100.0000   1500
XBEFR11  FFR1AA1  1 0 1.0000 12.000 100.0000   1200
XBEDE11  BBE1AA1  1 0 1.0000 12.000 100.0000   1200
##T
BBE2AA1  BBE3AA2  1 0 400.0 225.0 500.0 0.5000 30.000 -5.00000 1.0000   1000 TrName
##R
BBE2AA1  BBE3AA2  1 1.250 10   2 225.0
"""


def frame(uid, **columns):
    import pandas as pd

    size = max(np.size(values) for values in columns.values())
    return pd.DataFrame(columns, index=pd.Index([uid] * size, name="id"))


def add_levels(network):
    """One bus a level, named in lower case. Level N has nodes, breakers and two busbars."""
    network.create_substations(id=["S", "T"], country=["NO", "NO"])
    for name, kv in LEVELS.items():
        network.create_voltage_levels(
            id=name,
            substation_id="T" if name == "D" else "S",
            topology_kind="NODE_BREAKER" if name == "N" else "BUS_BREAKER",
            nominal_v=kv,
            low_voltage_limit=0.85 * kv,
            high_voltage_limit=1.15 * kv,
        )
        if name != "N":
            network.create_buses(id=name.lower(), voltage_level_id=name)
    network.create_busbar_sections(id=["n", "n2"], voltage_level_id=["N", "N"], node=[0, 1])
    for first, second, is_open in [(0, 1, False), (0, 2, False), (1, 3, False), (1, 4, True)]:
        network.create_switches(
            id=f"breaker{second}",
            voltage_level_id="N",
            node1=first,
            node2=second,
            kind="BREAKER",
            open=is_open,
        )


def at(level, side=""):
    """A terminal. A level such as N2 is a node of level N."""
    place = {f"node{side}": int(level[1])} if level[0] == "N" else {f"bus{side}_id": level.lower()}
    return {f"voltage_level{side}_id": level[0], **place}


def add_branches(network, u, for_xiidm):
    for ends in ["A B", "B C", "A C", "C D", "B D", "E F", "F N2", "E N4", "C B"]:
        first, second = ends.split()
        g, b = u(0, 2e-6), u(2e-5, 2e-4)
        network.create_lines(
            id=first + second,
            **at(first, 1),
            **at(second, 2),
            r=u(1, 4),
            x=u(15, 40),
            g1=g,
            g2=u(0, 2e-6) if for_xiidm else g,
            b1=b,
            b2=u(2e-5, 2e-4) if for_xiidm and first > "B" else b,
        )
    network.update_lines(id="CB", connected1=False)
    for first, second in ["AE", "FB"]:
        kv = LEVELS[second] * u(0.98, 1.02)
        network.create_2_windings_transformers(
            id=first + second,
            **at(first, 1),
            **at(second, 2),
            rated_u1=LEVELS[first] * u(0.98, 1.02),
            rated_u2=kv,
            r=u(2e-6, 6e-6) * kv**2,
            x=u(2e-4, 4e-4) * kv**2,
            g=u(0, 0.1) / kv**2,
            b=-u(0, 1) / kv**2,
        )
    legs = {}
    for side, level in enumerate("CFG", 1):
        legs |= at(level, side) | {f"rated_u{side}": LEVELS[level] * u(0.98, 1.02)}
        legs |= {f"r{side}": u(0.3, 1), f"x{side}": u(20, 50), f"b{side}": -u(0, 3e-6)}
    network.create_3_windings_transformers(id="CFG", rated_u0=400.0, **legs)
    for uid, side in [("AE", {}), ("FB", {}), ("CFG", {"side": "TWO"})]:
        changes = {part: u(-5, 5, 5) for part in "rxgb"}
        network.create_ratio_tap_changers(
            frame(uid, tap=int(u(0, 5)), low_tap=0, **FIXED_TAP, **side),
            frame(uid, rho=1 / np.linspace(1.02, 0.98, 5), **changes),
        )
    network.create_phase_tap_changers(
        frame(
            "FB", tap=int(u(0, 3)), low_tap=0, regulation_mode="CURRENT_LIMITER", regulating=False
        ),
        frame(
            "FB", rho=u(0.99, 1.01, 3), alpha=[-3.0, 0.5, 3.0], r=0.0, x=u(0, 9, 3), g=0.0, b=0.0
        ),
    )
    for uid, level, key in [("abroad", "B", "X1"), ("half1", "A", "X2"), ("half2", "D", "X2")]:
        network.create_boundary_lines(
            id=uid,
            **at(level),
            pairing_key=key,
            p0=u(-60, 60) * (for_xiidm or key == "X1"),
            q0=u(-20, 20) * (for_xiidm or key == "X1"),
            r=u(1, 2),
            x=u(10, 20),
            g=0.0,
            b=u(0, 1e-4) * for_xiidm,
        )
    network.create_tie_lines(id="tie", boundary_line1_id="half1", boundary_line2_id="half2")


def add_injections(network, u):
    for level, regulates in [("A", True), ("G", True), ("E", False), ("D", True)]:
        network.create_generators(
            id=f"gen{level}",
            **at(level),
            min_p=0.0,
            max_p=2000.0 if level == "A" else 300.0,
            target_p=u(50, 150),
            target_q=u(-20, 20),
            target_v=LEVELS[level] * u(1, 1.02) * (400 / 380 if level == "D" else 1),
            voltage_regulator_on=regulates,
            rated_s=400.0,
        )
        network.create_minmax_reactive_limits(id=f"gen{level}", min_q=-900.0, max_q=900.0)
    for level in ["B", "C", "F", "N3", "E"]:
        network.create_loads(id=f"load{level}", **at(level), p0=u(50, 150), q0=u(0, 40))
    network.update_loads(id="loadE", connected=False)
    network.update_generators(id="genG", regulated_element_id="loadF", target_v=225 * u(1, 1.02))
    network.create_batteries(
        id="battery", **at("F"), min_p=-50.0, max_p=50.0, target_p=u(-40, 40), target_q=u(-9, 9)
    )
    network.create_shunt_compensators(
        frame("bank", **at("E"), model_type="LINEAR", section_count=int(u(0, 4))),
        frame("bank", g_per_section=u(0, 1e-6), b_per_section=u(1e-4, 2e-4), max_section_count=3),
    )
    network.create_shunt_compensators(
        frame("reactor", **at("C"), model_type="NON_LINEAR", section_count=int(u(1, 3))),
        non_linear_model_df=frame("reactor", g=u(0, 1e-6, 2), b=[-1e-4, -u(2e-4, 3e-4)]),
    )
    for level, mode in [("B", "VOLTAGE"), ("E", "REACTIVE_POWER")]:
        network.create_static_var_compensators(
            id=f"svc{level}",
            **at(level),
            b_min=-0.01,
            b_max=0.01,
            regulation_mode=mode,
            regulating=True,
            target_v=LEVELS[level] * u(1, 1.02),
            target_q=u(-20, 20),
        )
    for level, regulates in [("C", True), ("E", False)]:
        network.create_vsc_converter_stations(
            id=f"vsc{level}",
            **at(level),
            loss_factor=u(0.5, 1.5),
            voltage_regulator_on=regulates,
            target_v=LEVELS[level] * u(1, 1.02),
            target_q=u(-20, 20),
        )
    for level in "BF":
        network.create_lcc_converter_stations(
            id=f"lcc{level}", **at(level), loss_factor=u(0.5, 1.5), power_factor=u(0.85, 0.95)
        )
    modes = ["SIDE_1_RECTIFIER_SIDE_2_INVERTER", "SIDE_1_INVERTER_SIDE_2_RECTIFIER"]
    for first, second in [("vscC", "vscE"), ("lccB", "lccF")]:
        network.create_hvdc_lines(
            id=first[:3],
            converter_station1_id=first,
            converter_station2_id=second,
            converters_mode=modes[int(u(0, 2))],
            r=u(1, 5),
            nominal_v=320.0,
            max_p=200.0,
            target_p=u(20, 80),
        )


def add_limits(network, u, for_xiidm):
    """Returns the ratings A, B and C that the limits mean."""
    ratings = {}
    for uid, name, sides in [
        ("AB", "AB", {"ONE": 400, "TWO": 400}),
        ("AE", "AE", {"ONE": 400, "TWO": 225}),
        ("FB", "FB", {"TWO": 400}),
        ("CFG", "CFG-w3", {"THREE": 20}),
    ]:
        by_side = [np.sort(u(500, 900, 3)) for _ in sides]
        for (side, kv), mva in zip(sides.items(), by_side, strict=True):
            in_amperes = u(0, 1) < 0.7 or not for_xiidm
            limits = frame(
                uid,
                side=side,
                name=["permanent", "long", "short"],
                type="CURRENT" if in_amperes else "APPARENT_POWER",
                value=mva * 1e3 / (3**0.5 * kv) if in_amperes else mva,
                acceptable_duration=[-1, 1200, 60],
            )
            network.create_loading_limits(limits.rename_axis("element_id"))
        ratings[name] = np.min(by_side, axis=0)
    return ratings


def random_network(seed, for_xiidm=True):
    """The network, solved with its slack at bus a, and its ratings.

    Only `for_xiidm` has it what PowSyBl's export to CGMES changes: lines whose ends have different
    shunts, limits in MVA, exchanges on a tie line's halves, and a converter's fixed Q.
    """
    u = np.random.default_rng(seed).uniform
    network = pypowsybl.network.create_empty("random")
    add_levels(network)
    add_branches(network, u, for_xiidm)
    add_injections(network, u)
    ratings = add_limits(network, u, for_xiidm)
    if not for_xiidm:
        network.update_vsc_converter_stations(id="vscE", target_q=0.0)
    network.create_extensions("slackTerminal", voltage_level_id="A", element_id="genA")
    network.create_extensions("referencePriorities", id="genA", priority=1)
    solve_in_powsybl(network)
    return network, ratings


def saved(network, folder, kind, cim=16):
    """`kind` may name a version of XIIDM, as "XIIDM 1.17" does."""
    kind, _, version = kind.partition(" ")
    path = folder / {"XIIDM": "grid.xiidm", "JIIDM": "grid.jiidm", "CGMES": "grid.zip"}[kind]
    options = {"export-sv-injections-for-slacks": "false", "cim-version": str(cim)}
    options = {f"iidm.export.cgmes.{key}": it for key, it in options.items()}
    network.save(str(path), kind, {"iidm.export.xml.version": version} if version else options)
    return path


def solved_by_powsybl(path):
    network = pypowsybl.network.load(str(path))
    machines = network.get_generators()
    if "genA" in machines.index:  # CGMES has no place for the slack
        network.create_extensions("slackTerminal", voltage_level_id="A", element_id="genA")
    solve_in_powsybl(network)
    return network


def losses_in(network):
    tables = [getattr(network, f"get_{name}")() for name in BRANCH_TABLES]
    borders = network.get_boundary_lines(all_attributes=True)
    through = borders.p.sum() + borders.boundary_p[~borders.paired].sum()
    return sum(table.filter(regex=r"^p\d?$").sum().sum() for table in tables) + through


def unzipped(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(path, files):
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return path


def small_network():
    """A generator at bus a, a transformer to bus e, and a line to a load at bus f."""
    network = pypowsybl.network.create_empty("small")
    network.create_substations(id="S", country="NO")
    for name in "AEF":
        network.create_voltage_levels(
            id=name, substation_id="S", topology_kind="BUS_BREAKER", nominal_v=LEVELS[name]
        )
        network.create_buses(id=name.lower(), voltage_level_id=name)
    network.create_2_windings_transformers(
        id="T",
        **at("A", 1),
        **at("E", 2),
        rated_u1=400.0,
        rated_u2=225.0,
        r=0.5,
        x=12.0,
        g=0.0,
        b=0.0,
    )
    shunts = dict.fromkeys(["g1", "b1", "g2", "b2"], 0.0)
    network.create_lines(id="L", **at("E", 1), **at("F", 2), r=4.0, x=20.0, **shunts)
    limits = {"min_p": 0.0, "max_p": 500.0}
    network.create_generators(
        id="G", **at("A"), **limits, target_p=100.0, target_v=410.0, voltage_regulator_on=True
    )
    network.create_generators(
        id="idle", **at("F"), **limits, target_p=7.0, target_q=0.0, voltage_regulator_on=False
    )
    network.update_generators(id="idle", connected=False)
    network.create_loads(id="D", **at("F"), p0=100.0, q0=30.0)
    solve_in_powsybl(network)
    return network
