"""The loads and shunts of a pandapower net, and the devices that become such."""

import math
from collections import defaultdict
from dataclasses import replace
from statistics import fmean

from rpd.case import Branch, Load, Shunt, Unit
from rpd.formats.control_fields import zip_laws
from rpd.formats.notes import Note
from rpd.formats.pandapower.net import Link, NetReader, Row, given
from rpd.formats.pandapower.units import is_battery, svc_mvar


def add_injections(reader: NetReader) -> None:
    _add_loads(reader)
    reader.draft.shunts += [_shunt(reader, *item) for item in reader.rows("shunt")]
    _add_wards(reader)
    _add_fixed_devices(reader)
    _add_laws(reader)


def _add_loads(reader: NetReader) -> None:
    for table in ("load", "motor"):
        for index, row in reader.rows(table):
            if table == "motor":
                p_mw = row["pn_mech_mw"] * row["loading_percent"] / row["efficiency_percent"]
                row |= {"p_mw": p_mw, "q_mvar": p_mw * math.tan(math.acos(row["cos_phi"]))}
            name = reader.claim(table, index)
            load = Load(
                name,
                reader.buses[row["bus"]].name,
                p_mw=row["p_mw"] * row["scaling"],
                q_mvar=row["q_mvar"] * row["scaling"],
                in_service=bool(row["in_service"]),
                label=reader.label(table, index),
            )
            reader.draft.loads.append(load)


def _add_laws(reader: NetReader) -> None:
    """pandapower gives all that draws a set power at a node the plain mean of its loads' laws."""
    draft = reader.draft
    if not reader.options.get("voltage_depend_loads", True):
        return
    percentages = _mean_percentages(reader)
    for position, load in enumerate(draft.loads):
        link = reader.links.get(load.name, Link("", 0))
        if link.table not in ("load", "motor", "storage", "ward", "xward"):
            continue
        row = reader.row(*link)
        own = _percentages(row)
        i_p, z_p, i_q, z_q = percentages.get(row["bus"], own) if load.in_service else own
        p, q = [100 - i_p - z_p, i_p, z_p], [100 - i_q - z_q, i_q, z_q]
        if laws := zip_laws(p, q, reader.stored_vm.get(row["bus"], 1.0), load.name, draft):
            draft.loads[position] = replace(load, **laws)
            if load.in_service:
                reader.departures[Note.LOADS_VARY] = None
    for index, row in reader.rows("sgen"):
        has_output = row["in_service"] and (row["p_mw"] or row["q_mvar"])
        if has_output and any(percentages.get(row["bus"], ())):
            reader.approximate(Note.LAW_OF_GENERATORS, reader.name("sgen", index))


def _percentages(row: Row) -> list[float]:
    return [given(row, f"const_{part}_percent", 0.0) for part in ("i_p", "z_p", "i_q", "z_q")]


def _mean_percentages(reader: NetReader) -> dict[int, list[float]]:
    """By bus. Of buses that switches join into a node, pandapower takes the last that it meets."""
    by_bus = defaultdict(list)
    for _, row in reader.rows("load"):
        if row["in_service"] and reader.buses[row["bus"]].in_service:
            by_bus[row["bus"]].append(_percentages(row))
    lookup = reader.net["_pd2ppc_lookups"]["bus"] if reader.solved else None
    node = {bus: bus if lookup is None else lookup[bus] for bus in reader.buses}
    by_node = {
        node[bus]: [*map(fmean, zip(*by_bus[bus], strict=True))]
        for bus in set(reader.net.load["bus"])
        if bus in by_bus
    }
    return {bus: by_node[node[bus]] for bus in reader.buses if node[bus] in by_node}


def _shunt(reader: NetReader, index: int, row: Row) -> Shunt:
    bus = reader.buses[row["bus"]]
    to_bus_base = (bus.base_kv / given(row, "vn_kv", bus.base_kv)) ** 2
    if given(row, "step_dependency_table"):
        drawn = {
            step["step"]: complex(step["p_mw"], step["q_mvar"]) * to_bus_base
            for _, step in reader.rows("shunt_characteristic_table")
            if step["id_characteristic"] == row["id_characteristic_table"]
        }
    else:
        each = complex(row["p_mw"], row["q_mvar"]) * to_bus_base
        most = int(given(row, "max_step", 1))
        # One step is pandapower's default, and says nothing about switching.
        drawn = {step: step * each for step in [*range(most + 1 if most > 1 else 0), row["step"]]}
    name = reader.claim("shunt", index)
    reader.shunt_steps[name] = {0.0 - power.imag: step for step, power in drawn.items()}
    steps = sorted(reader.shunt_steps[name])
    if row["in_service"] and len({power.real for power in drawn.values()}) > 1:
        reader.approximate(Note.SHUNT_LOSSES, name)
    return Shunt(
        name,
        bus.name,
        g_mw=drawn[row["step"]].real,
        b_mvar=0.0 - drawn[row["step"]].imag,
        steps_mvar=tuple(steps) if len(steps) > 1 else (),
        in_service=bool(row["in_service"]),
        is_load=any(power.real for power in drawn.values()),
        label=reader.label("shunt", index),
    )


def _add_wards(reader: NetReader) -> None:
    draft = reader.draft
    for table in ("ward", "xward"):
        for index, row in reader.rows(table):
            name, bus = reader.name(table, index), reader.buses[row["bus"]]
            drawn = complex(row["ps_mw"], row["qs_mvar"])
            _add_fixed(reader, table, index, drawn, Note.WARD)
            draft.shunts.append(
                Shunt(
                    draft.claim(f"{name}-shunt"),
                    bus.name,
                    g_mw=row["pz_mw"],
                    b_mvar=-row["qz_mvar"],
                    in_service=bool(row["in_service"]),
                    is_load=bool(row["pz_mw"]),
                )
            )
            if table == "xward":
                _add_ward_source(reader, index, row)


def _add_ward_source(reader: NetReader, index: int, row: Row) -> None:
    """The voltage source behind an extended ward's impedance: a neighbour, and not for hire."""
    draft, bus, name = reader.draft, reader.buses[row["bus"]], reader.name("xward", index)
    on = reader.runs(name, row) and bus.in_service
    if on and row["r_ohm"]:
        draft.note(Note.WARD_LOSSES, name)
    if on and given(row, "slack_weight") and reader.options.get("distributed_slack"):
        reader.approximate(Note.WARD_SLACK, name)
    inner = reader.add_inner_bus(
        f"{name}-inner", row["bus"], vm_pu=row["vm_pu"], in_service=on, border=True
    )
    z_pu = complex(row["r_ohm"], row["x_ohm"]) * draft.base_mva / (bus.base_kv or math.nan) ** 2
    link = draft.claim(f"{name}-link")
    draft.branches.append(
        Branch(link, bus.name, inner, r_pu=z_pu.real, x_pu=z_pu.imag, in_service=on)
    )
    draft.units.append(
        Unit(
            reader.claim("xward", index, "-source"),
            inner,
            v_set_pu=row["vm_pu"],
            p_min_mw=0.0,
            p_max_mw=0.0,
            participates=False,
            in_service=on,
        )
    )


def _add_fixed(reader: NetReader, table: str, index: int, drawn: complex, note: str) -> None:
    row, draft = reader.row(table, index), reader.draft
    bus, on = reader.buses[row["bus"]], bool(row["in_service"])
    draft.add_fixed_injection(reader.name(table, index), bus.name, drawn, on, note)
    reader.links[draft.loads[-1].name] = Link(table, index)


def _add_fixed_devices(reader: NetReader) -> None:
    draft = reader.draft
    for index, row in reader.rows("storage"):
        drawn = complex(row["p_mw"], row["q_mvar"]) * row["scaling"]
        if not is_battery(row):
            _add_fixed(reader, "storage", index, drawn, Note.STORAGE)
    for index, row in reader.rows("svc"):
        if not row["controllable"]:  # at a fixed firing angle it is a susceptance
            bus = reader.buses[row["bus"]]
            b_mvar = svc_mvar(row, row["thyristor_firing_angle_degree"], bus)
            name, is_on = reader.claim("svc", index), bool(row["in_service"])
            draft.shunts.append(Shunt(name, bus.name, b_mvar=b_mvar, in_service=is_on))
