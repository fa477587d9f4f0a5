"""Each period's extremes: of the voltages, the set points' moves and the branches' loadings."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rpd.results.disk.day_tables import PeriodTables
from rpd.results.instructions import FLOW, VOLTAGE, Columns
from rpd.results.loading import true_loading_pct
from rpd_numba.jit import Floats

# Each figure, and the column that names its element.
COLUMNS = {
    "lowest_voltage_pu": "lowest_bus",
    "highest_voltage_pu": "highest_bus",
    "largest_move_pu": "moved_unit",
    "highest_loading_pct": "loaded_branch",
}


def extremes(answered: Iterable[tuple[int, PeriodTables]], times: pd.Series) -> pd.DataFrame:
    """A move is that of a voltage set point, from the last period that has an answer."""
    rows, last, order = {}, None, list[str]()
    for number, period in answered:
        buses, branches, units = period.buses(), period.branches(), period.setpoints()
        order = order or units["unit"]
        v_set = _targets(units, period.instructions())[period.places_of(order)]
        moves = np.abs(v_set - (np.nan if last is None else last))
        relaxed = period.relaxed_limits()
        records = [
            dict(zip(relaxed, row, strict=True)) for row in zip(*relaxed.values(), strict=True)
        ]
        loading = true_loading_pct(branches["branch"], branches, records)
        rows[number] = (
            *_pick(np.nanargmin, buses["vm_pu"], buses["bus"]),
            *_pick(np.nanargmax, buses["vm_pu"], buses["bus"]),
            *_pick(np.nanargmax, moves, order),
            *_pick(np.nanargmax, loading, branches["branch"]),
        )
        last = v_set
    names = [name for pair in COLUMNS.items() for name in pair]
    table = pd.DataFrame(list(rows.values()), list(rows), names).reindex(times.index)
    return pd.concat([times, table.astype(dict.fromkeys(COLUMNS, float))], axis=1)


def _targets(units: Columns, told: Columns) -> Floats:
    """What each regulator is told, or else the voltage of a seller that watches nothing else."""
    target, mode, bus = (
        np.asarray(told[it])[: len(units["unit"])] for it in ("target_pu", "mode", "bus")
    )
    is_local = np.asarray(units["sells"], bool) & (bus == units["bus"]) & (mode != FLOW)
    return np.where(mode == VOLTAGE, target, np.where(is_local, units["v_set_pu"], np.nan))


def _pick(choose: Callable[[Floats], Any], values: Floats, names: Sequence[str]) -> tuple:
    if np.isnan(values).all():
        return np.nan, None
    k = choose(values)
    return values[k], names[k]
