"""The units, loads and shunts of a pandapower net, and the devices that become such."""

import math

from rpd.case import Branch, Load, Shunt, Unit
from rpd.files.grids.pandapower.net import NetReader, Row, given
from rpd.files.grids.powerio.injections import HVDC_NOTE, STORAGE_NOTE, SVC_NOTE, ZIP_NOTE

_NO_LIMIT = 1e9  # how pandapower writes "unlimited"


def add_injections(reader: NetReader) -> None:
    for table in ("ext_grid", "gen", "sgen"):
        reader.draft.units += [_unit(reader, table, *item) for item in reader.rows(table)]
    _add_loads(reader)
    reader.draft.shunts += [_shunt(reader, *item) for item in reader.rows("shunt")]
    _add_wards(reader)
    _add_fixed_devices(reader)


def _unit(reader: NetReader, table: str, index: int, row: Row) -> Unit:
    name, scaling = reader.claim(table, index), given(row, "scaling", 1.0)
    p_mw, q_mvar = row.get("p_mw", 0.0) * scaling, row.get("q_mvar", 0.0) * scaling
    if table == "ext_grid" or given(row, "slack"):
        p_mw = reader.result(table, index, "p_mw", p_mw)
    q_min, q_max = _limit(row, "min_q_mvar"), _limit(row, "max_q_mvar")
    if table != "sgen":
        q_mvar = reader.result(table, index, "q_mvar", 0.0)
    elif q_min is None and q_max is None:
        q_min = q_max = q_mvar
        if row["in_service"]:
            reader.draft.note("Static generators without Q limits hold their Q", name)
    if given(row, "reactive_capability_curve"):
        reader.draft.note("Capability curves are left out, and the plain Q limits apply", name)
    return Unit(
        name,
        reader.buses[row["bus"]].name,
        p_mw=p_mw,
        q_mvar=q_mvar,
        v_set_pu=None if table == "sgen" else row["vm_pu"],
        p_min_mw=_limit(row, "min_p_mw"),
        p_max_mw=_limit(row, "max_p_mw"),
        q_min_mvar=q_min,
        q_max_mvar=q_max,
        droop_pct=0.0 if table == "sgen" else None,
        in_service=bool(row["in_service"]),
    )


def _limit(row: Row, column: str) -> float | None:
    limit = given(row, column, _NO_LIMIT)
    return limit if abs(limit) < _NO_LIMIT else None


def _add_loads(reader: NetReader) -> None:
    for table in ("load", "motor"):
        for index, row in reader.rows(table):
            if table == "motor":
                p_mw = row["pn_mech_mw"] * row["loading_percent"] / row["efficiency_percent"]
                row |= {"p_mw": p_mw, "q_mvar": p_mw * math.tan(math.acos(row["cos_phi"]))}
            load = Load(
                reader.claim(table, index),
                reader.buses[row["bus"]].name,
                p_mw=row["p_mw"] * row["scaling"],
                q_mvar=row["q_mvar"] * row["scaling"],
                in_service=bool(row["in_service"]),
            )
            reader.draft.loads.append(load)
            if load.in_service and any(given(row, key) for key in row if key.startswith("const_")):
                reader.draft.note(ZIP_NOTE, load.name)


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
    return Shunt(
        name,
        bus.name,
        g_mw=drawn[row["step"]].real,
        b_mvar=0.0 - drawn[row["step"]].imag,
        steps_mvar=tuple(steps) if len(steps) > 1 else (),
        in_service=bool(row["in_service"]),
    )


def _add_wards(reader: NetReader) -> None:
    draft = reader.draft
    for table in ("ward", "xward"):
        for index, row in reader.rows(table):
            name, bus, on = (
                reader.name(table, index),
                reader.buses[row["bus"]],
                bool(row["in_service"]),
            )
            drawn = complex(row["ps_mw"], row["qs_mvar"])
            draft.add_fixed_injection(name, bus.name, drawn, on, "Ward equivalents do not scale")
            shunt = draft.claim(f"{name}-shunt")
            draft.shunts.append(
                Shunt(shunt, bus.name, g_mw=row["pz_mw"], b_mvar=-row["qz_mvar"], in_service=on)
            )
            if table == "xward":
                _add_ward_source(reader, index, row)


def _add_ward_source(reader: NetReader, index: int, row: Row) -> None:
    """The voltage source behind an extended ward's impedance: a condenser that is not for hire."""
    draft, bus, on = reader.draft, reader.buses[row["bus"]], bool(row["in_service"])
    name = reader.name("xward", index)
    inner = reader.add_inner_bus(f"{name}-inner", row["bus"], vm_pu=row["vm_pu"], in_service=on)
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


def _add_fixed_devices(reader: NetReader) -> None:
    def add(name: str, bus: int, drawn: complex, row: Row, note: str) -> None:
        on = bool(row["in_service"])
        reader.draft.add_fixed_injection(name, reader.buses[bus].name, drawn, on, note)

    for index, row in reader.rows("storage"):
        drawn = complex(row["p_mw"], row["q_mvar"]) * row["scaling"]
        add(reader.name("storage", index), row["bus"], drawn, row, STORAGE_NOTE)
    for index, row in reader.rows("svc"):
        drawn = 1j * reader.result("svc", index, "q_mvar", 0.0)
        add(reader.name("svc", index), row["bus"], drawn, row, SVC_NOTE)
    for index, row in reader.rows("dcline"):
        sent = abs(row["p_mw"])
        received = sent * (1 - row["loss_percent"] / 100) - row["loss_mw"]
        ends = ("from", "to") if row["p_mw"] > 0 else ("to", "from")
        for end, p_mw in zip(ends, (sent, -received), strict=True):
            drawn = complex(p_mw, reader.result("dcline", index, f"q_{end}_mvar", 0.0))
            add(f"{reader.name('dcline', index)}-{end}", row[f"{end}_bus"], drawn, row, HVDC_NOTE)
