"""Seeded RAW files with every kind of control, and PowSyBl's answer with those controls on."""

from itertools import pairwise

import numpy as np
import pytest

from rpd.formats.psse.layouts import sections


def random_raw(seed):
    """A ring of five buses, with plants behind transformers and two towns behind tap changers."""
    rng = np.random.default_rng(seed)

    def draw(low, high):
        return round(rng.uniform(low, high), 4)

    def transformer(high, low, x_pu, control="0,0,1.1,0.9,1.1,0.9"):
        first = f"{high},{low},0,'1',1,1,1,0,0,2,'T{low}',1,1,1"
        return f"{first}\n{x_pu / 40},{x_pu},100\n1.0,0,0,0,0,0,{control},25,0,0,0,0\n1.0,0"

    def machine(bus, circuit, watched, target, share):
        return (
            f"{bus},'{circuit}',{draw(20, 50)},0,{draw(50, 90)},-{draw(30, 60)},{target},{watched},"
            f"100,0,1,0,0,1,1,{share},90,0,1,1"
        )

    def band(width):
        low = draw(0.98, 1.0)
        return f"{round(low + width, 4)},{low}"

    kv = dict.fromkeys(range(1, 6), 220) | {6: 15, 7: 15, 8: 15, 9: 66, 10: 66, 11: 66, 12: 66}
    has_local, hub, other = rng.random() < 0.6, draw(1.0, 1.03), draw(1.0, 1.03)
    types = {1: 3, 3: 2 if has_local else 1, 6: 2, 7: 2, 8: 2}
    share = draw(20, 80)
    machines = [
        f"1,'1',100,0,300,-300,{draw(1.0, 1.04)},0,500,0,1,0,0,1,1,100,500,0,1,1",
        *(machine(6, circuit, 3, hub, share) for circuit in range(1, rng.integers(2, 4))),
        machine(7, 1, 3, hub, draw(20, 80)),
        machine(8, 1, rng.choice([0, 5]), other, 100),
        *[machine(3, 1, 0, hub, draw(20, 80))] * has_local,
    ]
    ring = [(k, k % 5 + 1, draw(0.04, 0.1)) for k in range(1, 6)]
    feeders = [(9, 10, draw(0.05, 0.1)), (11, 12, draw(0.05, 0.1))]
    records = {
        "BUS": [f"{n},'B {n}',{kv[n]},{types.get(n, 1)},1,1,1,1,0,1.06,0.92,1.1,0.9" for n in kv],
        "LOAD": [  # with no YQ, to which PowSyBl gives the other sign than PSS/E
            f"{bus},'1',1,1,1,{draw(30, 50)},{draw(5, 20)},0,{draw(0, 4)},{draw(0, 9)},0,1,1"
            for bus in (2, 3, 4, 10, 12)
        ],
        "GENERATOR": machines,
        "BRANCH": [f"{i},{j},'1',{x / 5},{x},{x / 2}" for i, j, x in ring + feeders],
        "TRANSFORMER": [
            *(transformer(high, low, draw(0.06, 0.15)) for high, low in ((3, 6), (4, 7), (5, 8))),
            transformer(2, 9, draw(0.08, 0.12), f"1,{rng.choice([9, 10])},1.15,0.85,{band(0.03)}"),
            transformer(4, 11, draw(0.08, 0.12), f"1,11,1.15,0.85,{band(0.02)}"),
        ],
        "SWITCHED SHUNT": [  # PowSyBl misreads a mix of reactors and capacitors
            f"12,1,0,1,{band(0.03)},0,100,' ',5,2,5,1,8",
            f"2,{rng.choice([1, 2])},0,1,{band(0.02)},{rng.choice([0, 4])},100,' ',-10,3,-10",
        ],
    }
    body = "".join(
        "\n".join([*records.get(name, []), f"0 / END OF {name} DATA, BEGIN {following} DATA\n"])
        for name, following in pairwise(sections(33))
    )
    return f"0,100,33,0,1,50\nseed {seed}\n\n{body}Q\n"


def with_controls_on(path, devices=True, **options):
    """PowSyBl's losses, voltages and solved network, for a RAW 33 file."""
    powsybl = pytest.importorskip("pypowsybl")
    network = powsybl.network.load(str(path))
    _give_shares(network, path)
    parameters = powsybl.loadflow.Parameters(
        distributed_slack=False,
        use_reactive_limits=False,
        transformer_voltage_control_on=devices,
        shunt_compensator_voltage_control_on=devices,
        provider_parameters={
            "newtonRaphsonConvEpsPerEq": "1e-8",
            "shuntVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
            **options,
        },
    )
    assert powsybl.loadflow.run_ac(network, parameters)[0].status.name == "CONVERGED"
    tables = network.get_lines(), network.get_2_windings_transformers()
    losses = sum((table.p1 + table.p2).sum() for table in tables)
    losses += network.get_shunt_compensators().p.sum()
    buses = network.get_bus_breaker_view_buses()
    vm = buses.v_mag / buses.voltage_level_id.map(network.get_voltage_levels().nominal_v)
    return losses, {name[1:]: pu for name, pu in vm.items()}, network


def _give_shares(network, path):
    """PowSyBl's importer skips RMPCT, which is a whole plant's share."""
    rows = [line.split(",") for line in path.read_text(encoding="utf-8").splitlines()]
    machines = {
        f"B{row[0].strip()}-G{row[1].strip(chr(39) + ' ')}": row for row in rows if row[15:]
    }
    units = network.get_generators(attributes=["bus_id", "voltage_regulator_on"])
    units = units[units.voltage_regulator_on]
    counts = units.bus_id.map(units.bus_id.value_counts())
    shares = [float(machines[name.strip()][15]) / count for name, count in counts.items()]
    network.create_extensions(
        "coordinatedReactiveControl", generator_id=list(units.index), q_percent=shares
    )
