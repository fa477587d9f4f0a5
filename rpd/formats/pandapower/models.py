"""pandapower's own model of each branch, under the net's stored options."""

import copy
from typing import Any

import pandapower
import pandas as pd
from pandapower.converter.pypower import to_ppc

from rpd.formats.notes import Note
from rpd.formats.pandapower.net import NetReader, Row, given

_BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")
_COLUMNS = {"r": 2, "x": 3, "b": 4, "tap": 8, "shift": 9}  # MATPOWER's
_OPTIONAL_COLUMNS = ("g", "r_asym", "x_asym", "g_asym", "b_asym")
_PER_KELVIN = 0.004  # runpp's default

Models = dict[str, list[Row]]  # the rows of pandapower's branch matrix, by table


def branch_models(reader: NetReader) -> list[Models]:
    """With the taps as stored, at their lowest positions, and at their highest."""
    bare = _bare_net(reader)
    return [_models(bare, tap) for tap in ("tap_pos", "tap_min", "tap_max")]


def _bare_net(reader: NetReader) -> Any:
    """The branches alone and all in service, so that each keeps its row when converted.

    The converter takes few options, so the others are worked into the tables.
    """
    net, options = reader.net, reader.options
    bare = copy.deepcopy(net)
    for table, frame in net.items():
        if table in ("bus", *_BRANCH_TABLES):
            bare[table]["in_service"] = True
        elif hasattr(frame, "columns") and ("in_service" in frame or table == "switch"):
            bare[table] = frame.iloc[:0].copy()
    pandapower.create_ext_grid(bare, bare.bus.index[0])
    bare.line["r_ohm_per_km"] = [_resistance(reader, *item) for item in reader.rows("line")]
    if "loss_side" not in bare.trafo3w:
        bare.trafo3w["loss_side"] = options.get("trafo3w_losses", "hv").lower()
    if not options.get("calculate_voltage_angles", True):
        bare.trafo["shift_degree"] = 0.0
        bare.trafo3w[["shift_mv_degree", "shift_lv_degree"]] = 0.0
    return bare


def _resistance(reader: NetReader, index: int, row: Row) -> float:
    """Per km, at the line's temperature."""
    r_ohm = row["r_ohm_per_km"]
    if reader.options.get("consider_line_temperature"):
        per_kelvin = given(row, "alpha", 0.0) if "alpha" in row else _PER_KELVIN
        temperature = given(row, "temperature_degree_celsius")
        if temperature is not None:
            r_ohm *= 1 + per_kelvin * (temperature - 20)
        elif row["in_service"]:
            reader.draft.problems.append(
                f"line {index} has no temperature_degree_celsius; give one, or clear the stored "
                "option consider_line_temperature"
            )
    if reader.options.get("tdpf") and row["in_service"] and given(row, "tdpf"):
        reader.approximate(Note.HOT_LINE, reader.name("line", index))
        return reader.result("line", index, "r_ohm_per_km", r_ohm)
    return r_ohm


def _models(net: Any, tap: str) -> Models:
    bare = copy.deepcopy(net)
    for frame in (bare.trafo, bare.trafo3w):
        frame["tap_pos"] = frame[tap].astype(float).fillna(frame["tap_pos"].astype(float))
    trafo_model = net.get("user_pf_options", {}).get("trafo_model", "t")
    ppc = to_ppc(bare, init="flat", check_connectivity=False, mode="pf", trafo_model=trafo_model)
    columns = {name: ppc["branch"][:, index].real for name, index in _COLUMNS.items()}
    columns |= {name: ppc.get(f"branch_{name}", 0.0) for name in _OPTIONAL_COLUMNS}
    matrix, ranges = pd.DataFrame(columns).to_dict("records"), bare["_pd2ppc_lookups"]["branch"]
    return {table: matrix[first:last] for table, (first, last) in ranges.items()}
