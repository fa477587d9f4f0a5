"""The lines, transformers, impedances and switches of a pandapower net."""

import dataclasses
import math

from rpd.case import Branch, Shunt
from rpd.formats.draft import unless_zero
from rpd.formats.notes import Note
from rpd.formats.orientation import reversed_branch
from rpd.formats.pandapower.models import branch_models
from rpd.formats.pandapower.net import SWITCHED_TABLES, NetReader, Row, given

_ENDS = {"line": ("from", "to"), "trafo": ("hv", "lv"), "impedance": ("from", "to")}
_SWITCH_R_OVER_X = 2  # runpp's default


def add_branches(reader: NetReader) -> None:
    net, models = reader.net, branch_models(reader)
    opened = {
        (SWITCHED_TABLES[switch["et"]], switch["element"], switch["bus"])
        for _, switch in reader.rows("switch")
        if switch["et"] != "b" and not switch["closed"]
    }
    cut = opened if reader.options.get("neglect_open_switch_branches") else set()
    opened = opened - cut

    def switched(table: str, index: int, row: Row, *sides: str) -> Row:
        is_cut = any((table, index, row[f"{side}_bus"]) in cut for side in sides)
        return row | {"in_service": False} if is_cut else row

    def end(table: str, index: int, bus: int) -> str:
        # As in pandapower, a branch that is open at one end stays charged from the other.
        hanging = table == "line" and not reader.buses[bus].in_service
        if hanging or (table, index, bus) in opened:
            name = f"{reader.name(table, index)}-open-{reader.buses[bus].name}"
            return reader.add_inner_bus(name, bus)
        return reader.buses[bus].name

    for table, sides in _ENDS.items():
        for position, (index, row) in enumerate(reader.rows(table)):
            ends = [end(table, index, row[f"{side}_bus"]) for side in sides]
            values = [model[table][position] for model in models]
            row = switched(table, index, row, *sides)
            _add(reader, reader.claim(table, index), ends, row, values, _rating(reader, table, row))
    for position, (index, row) in enumerate(reader.rows("trafo3w")):
        star = reader.add_inner_bus(
            f"{reader.name('trafo3w', index)}-star",
            row["hv_bus"],
            vm_pu=reader.result("trafo3w", index, "vm_internal_pu", 1.0),
            va_deg=reader.result("trafo3w", index, "va_internal_degree", 0.0),
            in_service=bool(row["in_service"]),
        )
        for leg, side in enumerate(("hv", "mv", "lv")):
            outer = end("trafo3w", index, row[f"{side}_bus"])
            ends = [outer, star] if side == "hv" else [star, outer]
            values = [model["trafo3w"][leg * len(net.trafo3w) + position] for model in models]
            name = reader.claim("trafo3w", index, f"-{side}")
            leg_row = switched("trafo3w", index, row, side)
            _add(reader, name, ends, leg_row, values, _winding_rating(reader, row, side))
        if reader.options.get("trafo3w_losses", "").lower() == "star":
            _add_iron_losses(reader, star, row)
    _add_bus_switches(reader)


def _add_iron_losses(reader: NetReader, star: str, row: Row) -> None:
    to_bus_base = (reader.buses[row["hv_bus"]].base_kv / row["vn_hv_kv"]) ** 2
    g_mw, y_mva = row["pfe_kw"] / 1000, row["sn_hv_mva"] * row["i0_percent"] / 100
    reader.draft.shunts.append(
        Shunt(
            reader.draft.claim(f"{star}-iron"),
            star,
            g_mw=g_mw * to_bus_base,
            b_mvar=-math.sqrt(max(y_mva**2 - g_mw**2, 0)) * to_bus_base,
            in_service=bool(row["in_service"]),
        )
    )


def _add(
    reader: NetReader, name: str, ends: list[str], row: Row, values: list[Row], rating: float
) -> None:
    present, at_min, at_max = (_branch(name, ends, value) for value in values)
    if row["in_service"] and (values[0]["r_asym"] or values[0]["x_asym"]):
        reader.draft.problems.append(
            f"{name}: its impedance differs by direction, which is not modelled; make both equal"
        )
    if at_min.ratio != at_max.ratio:
        if not math.isclose(at_min.x_pu, at_max.x_pu, rel_tol=1e-3):
            # A tap on the far winding: seen from there, the impedance is constant.
            present, at_min, at_max = map(reversed_branch, (present, at_min, at_max))
        uneven = given(row, "tap_dependency_table") or given(row, "tap_at_star_point")
        if uneven or at_min.shift_deg != at_max.shift_deg:
            reader.draft.note(Note.UNEVEN_TAPS, name)
        else:
            low, high = sorted((at_min.ratio, at_max.ratio))
            positions = int(abs(row["tap_max"] - row["tap_min"])) + 1
            first, last = int(row["tap_min"]), int(row["tap_max"])
            numbers = (first, last) if at_min.ratio == low else (last, first)
            present = dataclasses.replace(
                present, ratio_min=low, ratio_max=high, tap_positions=positions, tap_numbers=numbers
            )
            reader.tap_ratios[name] = (at_min.ratio, at_max.ratio)
    elif at_min.shift_deg != at_max.shift_deg:
        reader.draft.note(Note.UNEVEN_TAPS, name)
    if given(row, "tap2_pos") is not None:
        reader.draft.note(Note.SECOND_TAP, name)
    limit = unless_zero(rating * given(row, "max_loading_percent", 100) / 100)
    is_on, label = bool(row["in_service"]), reader.label(*reader.links[name])
    is_current = bool(limit) and (reader.links[name].table == "line" or _loads_by_current(reader))
    reader.draft.branches.append(
        dataclasses.replace(
            present, rating_mva=limit, rates_current=is_current, in_service=is_on, label=label
        )
    )


def _branch(name: str, ends: list[str], values: Row) -> Branch:
    return Branch(
        name,
        *ends,
        r_pu=values["r"],
        x_pu=values["x"],
        g_pu=values["g"],
        b_pu=values["b"],
        ratio=values["tap"] or 1.0,
        shift_deg=values["shift"],
        g_to_pu=values["g_asym"] / 2,
        b_to_pu=values["b_asym"] / 2,
    )


def _rating(reader: NetReader, table: str, row: Row) -> float:
    if table == "impedance":
        return 0.0  # its sn_mva is a base, not a limit
    derating = given(row, "df", 1.0) * given(row, "parallel", 1)
    if table == "trafo":
        # Both windings carry their rated current at once, so the larger in per unit is the limit.
        return max(_winding_rating(reader, row, side) for side in _ENDS[table]) * derating
    base_kv = reader.buses[row["from_bus"]].base_kv or 0.0
    return math.sqrt(3) * base_kv * given(row, "max_i_ka", 0.0) * derating


def _loads_by_current(reader: NetReader) -> bool:
    return reader.options.get("trafo_loading", "current") == "current"


def _winding_rating(reader: NetReader, row: Row, side: str) -> float:
    """A rated current is at the winding's voltage, which need not be its bus's."""
    mva, kv = row[f"sn_{side}_mva" if "sn_mv_mva" in row else "sn_mva"], row[f"vn_{side}_kv"]
    bus_kv = reader.buses[row[f"{side}_bus"]].base_kv
    return mva * bus_kv / kv if _loads_by_current(reader) and bus_kv and kv else mva


def _add_bus_switches(reader: NetReader) -> None:
    r_over_x = reader.options.get("switch_rx_ratio", _SWITCH_R_OVER_X)
    for index, row in reader.rows("switch"):
        if row["et"] != "b" or row["bus"] == row["element"]:
            continue
        first, second = reader.buses[row["bus"]], reader.buses[row["element"]]
        z_pu = given(row, "z_ohm", 0.0) * reader.draft.base_mva / (first.base_kv or math.nan) ** 2
        x_pu = z_pu / math.hypot(1, r_over_x)
        reader.draft.branches.append(
            Branch(
                reader.claim("switch", index),
                first.name,
                second.name,
                r_pu=r_over_x * x_pu,
                x_pu=x_pu,
                in_service=bool(row["closed"]),
            )
        )
