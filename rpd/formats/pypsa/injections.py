"""PyPSA's generators, loads, shunts, links and storage."""

import math
import re
from collections.abc import Collection

from rpd.case import Load, Shunt, Unit
from rpd.formats.notes import Note
from rpd.formats.pypsa.folder import Component, Folder

_CONTROLS = ("pq", "pv", "slack")


def add_units(folder: Folder, generators: list[Component], slacks: Collection[int]) -> None:
    """`slacks` are positions in `generators`."""
    for position, row in enumerate(generators):
        bus, sign = row.text("bus"), row.number("sign", 1.0)
        name = folder.draft.claim(folder.element_name("G", bus))
        control, p_mw = row.text("control", "PQ"), _set_power(row, "p")
        if control.lower() not in _CONTROLS:
            row.refuse(f"control is {control!r}; write PQ, PV or Slack")
        if position in slacks:
            p_mw = row.number("p", p_mw)
        # PyPSA keeps the set point at the bus. Converters from other formats add one here.
        v_set = row.number("v_mag_pu_set", folder.buses[bus].number("v_mag_pu_set", 1.0))
        p_nom = row.capacity("p_nom") or abs(p_mw)  # a power flow needs none
        limits = [row.number("p_min_pu"), row.number("p_max_pu", 1.0)]
        p_min, p_max = (sign * p_nom * share if share else 0.0 for share in limits)
        folder.draft.units.append(
            Unit(
                name,
                bus,
                p_mw=sign * p_mw,
                q_mvar=sign * row.number("q_set"),
                v_set_pu=v_set if position in slacks or control.lower() != "pq" else None,
                p_min_mw=min(p_min, p_max),
                p_max_mw=max(p_min, p_max),
                label=row.name,
                in_service=row.active,
            )
        )
    if len(generators) > len(slacks) and not any(unit.p_mw for unit in folder.draft.units):
        folder.draft.note(Note.NO_OUTPUT)
    folder.draft.note(Note.NO_Q_LIMITS)


def add_loads_and_shunts(folder: Folder) -> None:
    draft = folder.draft
    for row in folder.connected("loads", "bus"):
        bus, drawn = row.text("bus"), -row.number("sign", -1.0)
        p_mw, q_mvar = drawn * row.number("p_set"), drawn * row.number("q_set")
        name = draft.claim(folder.element_name("L", bus))
        draft.loads.append(
            Load(name, bus, p_mw=p_mw, q_mvar=q_mvar, in_service=row.active, label=row.name)
        )
    for row in folder.connected("shunt_impedances", "bus"):
        bus = row.text("bus")
        base_kv = folder.buses[bus].number("v_nom", 1.0)
        ohms = base_kv * base_kv / draft.base_mva
        g_mw, b_mvar = (row.number(part) * ohms * draft.base_mva for part in "gb")
        name = draft.claim(folder.element_name("S", bus))
        draft.shunts.append(
            Shunt(
                name,
                bus,
                g_mw=g_mw,
                b_mvar=b_mvar,
                in_service=row.active,
                is_load=bool(g_mw),
                label=row.name,
            )
        )


def add_links(folder: Folder) -> None:
    for row in folder.connected("links", "bus0", "bus1"):
        name = folder.element_name("DC", row.text("bus0"), row.text("bus1"))
        sent = _set_power(row, "p0")
        drawn = {"from": (row.text("bus0"), sent), "to": (row.text("bus1"), _at_port(row, 1, sent))}
        for column in row.cells:
            if re.fullmatch(r"bus([2-9]|\d\d)", column) and (bus := row.text(column)):
                drawn[column] = bus, _at_port(row, int(column[3:]), sent)
        for end, (bus, p_mw) in drawn.items():
            folder.draft.add_fixed_injection(f"{name}-{end}", bus, p_mw, row.active, Note.HVDC)


def _at_port(link: Component, port: int, sent: float) -> float:
    """What a link draws there. Only its results tell what a curve or a delay made of `sent`."""
    column, folder = "efficiency" if port == 1 else f"efficiency{port}", link.folder
    linear, curve = -sent * link.number(column, 1.0), f"{column}-pw"
    has_curve = (folder.path / f"links-{curve}.csv").is_file()
    is_dispatched = math.isnan(link.number("p_set", math.nan))
    if not (is_dispatched or (has_curve and math.isclose(sent, link.number("p0")))):
        return linear
    if not math.isnan(stored := link.number(f"p{port}", math.nan)):
        folder.asked.add(("links", curve))
        return stored
    return linear


def add_storage(folder: Folder) -> None:
    for kind in ("storage_units", "stores"):
        for row in folder.connected(kind, "bus"):
            bus = row.text("bus")
            fed = row.number("sign", 1.0) * complex(_set_power(row, "p"), row.number("q_set"))
            name = folder.element_name("ST", bus)
            folder.draft.add_fixed_injection(name, bus, -fed, row.active, Note.STORAGE)


def _set_power(row: Component, result: str) -> float:
    """An optimised network has no p_set, and keeps its dispatch among the results."""
    stored = row.number(result)
    if not math.isnan(p_set := row.number("p_set", math.nan)):
        return p_set
    if stored and row.active:
        row.folder.draft.note(Note.STORED_OUTPUT, row.name)
    return stored
