"""What each table, column and stored option of a net means to rpd. The unknown ones are noted."""

import re
from collections.abc import Iterator

from rpd.formats.notes import Note
from rpd.formats.pandapower.net import NetReader, given

_LIMITS = "min_p_mw max_p_mw min_q_mvar max_q_mvar"
_CURVE = "reactive_capability_curve id_q_capability_characteristic"
_TAP = "side neutral min max step_percent step_degree pos changer_type"
_TAPS = " ".join(f"tap_{part}" for part in _TAP.split())
_TAPS += " tap_dependency_table id_characteristic_table"

# Read by us, or by pandapower's model of a branch; so are name, in_service and the bus columns.
USED = {
    "bus": "vn_kv zone min_vm_pu max_vm_pu",
    "ext_grid": f"vm_pu va_degree slack_weight {_LIMITS}",
    "gen": f"p_mw vm_pu scaling sn_mva slack slack_weight controllable min_vm_pu max_vm_pu "
    f"{_LIMITS} {_CURVE}",
    "sgen": f"p_mw q_mvar scaling sn_mva controllable {_LIMITS} {_CURVE}",
    "load": "p_mw q_mvar scaling const_z_p_percent const_i_p_percent const_z_q_percent "
    "const_i_q_percent",
    "motor": "pn_mech_mw loading_percent efficiency_percent cos_phi scaling",
    "storage": "p_mw q_mvar scaling",
    "shunt": "p_mw q_mvar vn_kv step max_step step_dependency_table id_characteristic_table",
    "ward": "ps_mw qs_mvar pz_mw qz_mvar",
    "xward": "ps_mw qs_mvar pz_mw qz_mvar r_ohm x_ohm vm_pu",
    "svc": "x_l_ohm x_cvar_ohm set_vm_pu thyristor_firing_angle_degree controllable "
    "min_angle_degree max_angle_degree",
    "ssc": "r_ohm x_ohm vm_internal_pu va_internal_degree set_vm_pu controllable",
    "vsc": "bus_dc r_ohm x_ohm r_dc_ohm pl_dc_mw control_mode_ac control_value_ac control_mode_dc "
    "control_value_dc controllable ref_bus",
    "dcline": "p_mw loss_percent loss_mw vm_from_pu vm_to_pu min_q_from_mvar max_q_from_mvar "
    "min_q_to_mvar max_q_to_mvar",
    "switch": "element et closed z_ohm",
    "line": "length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km max_i_ka df parallel "
    "max_loading_percent temperature_degree_celsius alpha",
    "impedance": "rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu sn_mva",
    "trafo": "sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent shift_degree df "
    "parallel max_loading_percent leakage_resistance_ratio_hv leakage_reactance_ratio_hv "
    f"{_TAPS} " + " ".join(f"tap2_{part}" for part in _TAP.split()),
    "trafo3w": "pfe_kw i0_percent shift_mv_degree shift_lv_degree max_loading_percent loss_side "
    f"tap_at_star_point {_TAPS} "
    + " ".join(f"sn_{s}_mva vn_{s}_kv vk_{s}_percent vkr_{s}_percent" for s in ("hv", "mv", "lv")),
}
# These belong to a behaviour that has its own note wherever it is switched on.
NOTED = {
    "ext_grid": "controllable",
    "gen": "curve_style",
    "sgen": "curve_style",
    "load": f"controllable {_LIMITS}",
    "storage": f"controllable {_LIMITS}",
    "xward": "slack_weight",
    "dcline": "min_p_mw max_p_mw",
    "switch": "in_ka",
    "line": "tdpf wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m emissivity "
    "air_temperature_degree_celsius reference_temperature_degree_celsius solar_absorptivity "
    "solar_radiation_w_per_sq_m r_theta_kelvin_per_mw mc_joule_per_m_k",
}
# Labels, stored energy, and data for short circuits and the zero sequence.
INERT = re.compile(
    r"""type | std_type | geo | zone | description | sn_mva | vn_kv | soc_percent | m(in|ax)_e_mwh
    | s_sc_m.._mva | rx(_m..)? | (r0x0|x0x)_m.. | xdss_pu | rdss_ohm | cos_phi(_n)? | pg_percent
    | power_station_.* | k | kappa | lrc_pu | max_ik_ka | current_source | generator_type
    | efficiency_n_percent | endtemp_degree | oltc | pt_percent | xn_ohm | vector_group
    | ([rxcg]|vkr?|mag|si|[rx](ft|tf)|[gb][ft])0_.*""",
    re.VERBOSE,
)
BUS_COLUMNS = ["bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"]

REFUSED_TABLES = (
    "tcsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "asymmetric_load", "asymmetric_sgen",
)  # fmt: skip
_OTHER_TABLES = (
    "trafo_characteristic_table", "shunt_characteristic_table",  # used
    "q_capability_curve_table", "q_capability_characteristic", "controller",
    "bus_dc", "line_dc", "load_dc", "source_dc",  # in the P of the converters
    "poly_cost", "pwl_cost", "measurement", "group", "bus_geodata", "line_geodata",  # inert
)  # fmt: skip
UNBUILT = "_rpd_unbuilt"  # a net's key for the tables of its file that held Python objects

_USED_OPTIONS = (
    "calculate_voltage_angles", "trafo_model", "trafo3w_losses", "switch_rx_ratio",
    "consider_line_temperature", "neglect_open_switch_branches", "distributed_slack",
    "enforce_p_lims", "enforce_q_lims", "voltage_depend_loads",
    "tdpf", "tdpf_delay_s", "tdpf_update_r_theta", "trafo_loading",
)  # fmt: skip
_SOLVER_OPTIONS = (
    "algorithm", "init", "init_vm_pu", "init_va_degree", "init_results", "max_iteration",
    "tolerance_mva", "numba", "lightsim2grid", "check_connectivity", "v_debug", "use_umfpack",
    "permc_spec", "delta", "delta_q", "copy_constraints_to_ppc",
)  # fmt: skip


def problems(reader: NetReader) -> Iterator[str]:
    net = reader.net
    for table in (*REFUSED_TABLES, "ssc", "vsc"):
        for index, row in reader.rows(table):
            # Otherwise such a device is a voltage source, at an angle of its own.
            is_modelled = (
                table in USED and row["controllable"] and row.get("control_mode_ac") != "slack"
            )
            if row["in_service"] and not is_modelled:
                yield f"{table} {index} is not modelled; switch it off, and put loads in its place"
    for table in USED:
        if (frame := net.get(table)) is None:
            continue
        for index in frame.index[frame.index.duplicated()]:
            yield f"{table} {index} is there twice; give each row its own index"
        for column in frame.columns.intersection(BUS_COLUMNS):
            for index, bus in frame[column][~frame[column].isin(net.bus.index)].items():
                yield f"{table} {index}: {column} {bus} is not a bus; add it or correct the index"


def is_left_out(table: str) -> bool:
    known = table in USED or table in REFUSED_TABLES or table in _OTHER_TABLES
    return not (known or table.startswith(("res_", "_")))


def is_known(table: str, column: str) -> bool:
    listed = f"name in_service {USED[table]} {NOTED.get(table, '')}".split()
    return column in listed or column in BUS_COLUMNS or bool(INERT.fullmatch(column))


def note_unread(reader: NetReader) -> None:
    note = reader.draft.note
    for table, frame in reader.net.items():
        if not hasattr(frame, "columns"):
            continue
        live = frame[frame["in_service"].astype(bool)] if "in_service" in frame else frame
        if len(live) and is_left_out(table):
            note(Note.UNREAD_TABLES, table)
        for column in live.columns if table in USED else ():
            if not is_known(table, str(column)) and any(live[column].dropna().astype(str)):
                note(Note.UNKNOWN_COLUMNS, f"{table}.{column}")
    for table in reader.net.get(UNBUILT, ()):
        note(Note.UNREAD_TABLES, table)
    for option in reader.options:
        if option not in (*_USED_OPTIONS, *_SOLVER_OPTIONS):
            note(Note.UNUSED_OPTIONS, option)
    if reader.options.get("enforce_q_lims"):
        note(Note.ENFORCE_Q_LIMS)
    for table, column, kind in (
        ("load", "controllable", Note.CONTROLLABLE_LOAD),
        ("storage", "controllable", Note.CONTROLLABLE_LOAD),
        ("switch", "in_ka", Note.SWITCH_CURRENT),
    ):
        for index, row in reader.rows(table):
            if given(row, column) and row.get("in_service", row.get("closed")):
                note(kind, reader.name(table, index))
