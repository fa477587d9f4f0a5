"""What a PyPSA folder holds beside that which was read."""

import re

from rpd.files.text import read_text
from rpd.formats.notes import Note
from rpd.formats.pypsa.folder import Folder

_INERT_TABLES = {"network", "snapshots", "carriers", "global_constraints", "shapes", "sub_networks"}
_INERT_TABLES |= {"line_types", "transformer_types", "investment_periods"}
# Columns that cannot change one snapshot's power flow, or the limits on it.
_INERT_COLUMN = re.compile(
    r"""
      name | type | carrier | unit | location | x | y | length | terrain_factor   # labels and maps
    | .*cost.* | discount_rate | marginal_price | weight | efficiency             # money and fuel
    | [pse]_nom_(mod|min|max|set) | build_year | lifetime                         # planning
    | committable | status | start_up | shut_down | p_init | ramp_limit_.* | maint.*
    | min_(up|down)_time | (up|down)_time_before | cyclic_.*                      # over time
    | e | e_.* | state_of_charge.* | max_hours | efficiency_.* | standing_loss | inflow | spill
    | [pq]\d* | p_dispatch | p_store | [rxgb]_pu(_eff)? | v_nom | mu_.*           # results
    | generator | sub_network | phase_shift_opt
    """,
    re.VERBOSE,
)
_FIXED_POWER = "p_nom p_nom_extendable p_nom_opt p_min_pu p_max_pu"
_INERT_IN = {
    "buses": "control",  # a result
    "lines": "num_parallel",  # without a type
    "transformers": "num_parallel tap_position",
    "links": _FIXED_POWER,
    "generators": "efficiency-pw",  # of the fuel
    "storage_units": f"{_FIXED_POWER} control",  # PyPSA's power flow ignores their control
}


def refuse_unmodelled(folder: Folder) -> None:
    for row in folder.rows("processes"):
        row.active = row.flag("active", True)
        row.refuse("processes are not modelled; make it inactive, and put links in its place")
    periods = folder.path / "investment_periods.csv"  # PyPSA writes its header in any case
    if periods.is_file() and "\n" in read_text(periods, folder.encoding).strip(" \n,;"):
        folder.draft.problems.append("investment periods are not modelled; export a single period")


def note_unread(folder: Folder) -> None:
    """Name each file and column that nothing asked for, unless it is known not to matter."""

    def is_unread(kind: str, column: str) -> bool:
        inert = _INERT_COLUMN.fullmatch(column) or column in _INERT_IN.get(kind, "").split()
        return not inert and (kind, column) not in folder.asked

    unread = []
    for path in sorted(folder.path.glob("*.csv")):
        kind, _, series = path.stem.partition("-")
        if kind in _INERT_TABLES:
            continue
        if kind not in folder.tables or (series and is_unread(kind, series)):
            unread.append(path.stem + folder.suffix)
        elif not series:
            rows = (row for row in folder.rows(kind) if row.active)
            filled = {key: None for row in rows for key, cell in row.cells.items() if cell}
            unread += [f"{kind}.{column}" for column in filled if is_unread(kind, column)]
    if unread:
        folder.draft.note(Note.UNREAD_FILES, *unread)
