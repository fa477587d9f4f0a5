"""The table of outages, worst first, and what the pre-dispatch makes worse."""

from typing import Any

import numpy as np
import pandas as pd

from rpd.case.labels import Names
from rpd.errors import name_list
from rpd.grid.grid import Grid
from rpd.market.deal import Deal
from rpd.market.security.aftermath import Outage
from rpd.market.security.comparison import Comparison
from rpd.market.security.guard import Guard
from rpd.market.security.limits import OutageLimits
from rpd.market.security.scan import Scan
from rpd.market.study import Study
from rpd.studies.options import effect
from rpd_numba.jit import Flags, Floats, Ints

_VERDICTS = np.array(["secure", "loses load", "breaks a limit", "no power flow"], object)


def outage_study(deal: Deal, guard: Guard) -> Study:
    grid, comparison = deal.dispatch.grid, guard.compared(deal.dispatch)
    table = _table(grid, guard.outages, comparison)
    names = Names.of(grid.case)
    for column, label in (("outage", "label"), ("element", "element_label")):
        if (shown := table[column].map(names)).ne(table[column]).any():
            table[label] = shown
    worse = table.loc[table["worse"], "outage"].tolist()
    numbers: dict[str, Any] = {
        "outages": len(table),
        "worse": worse,
        "insecure_before": int((table["before"] != "secure").sum()),
        "insecure_after": int((table["after"] != "secure").sum()),
        "splitting": int(table["splits"].sum()),
        "limits": comparison.limits.sentence,
    }
    which = f" ({name_list(map(names, worse), 5)})" if worse else ""
    start = deal.purchase.start
    before = "the allocation" if start.is_allocated else "the start"
    if start.own:
        before = "the case's own set points"
    summary = (
        f"Made worse: {len(worse)} of {len(table)}{which}. "
        "Breaking a limit, losing load or with no power flow: "
        f"{numbers['insecure_before']} at {before}, {numbers['insecure_after']} after. "
        f"Splitting the grid: {numbers['splitting']}. {numbers['limits']}"
    )
    if deal.purchase.settings.secure:
        sentence, compared = effect("the outage limits", deal, deal.unsecured or deal)
        numbers |= compared
        if deal.unsecured and deal.purchase.settings.devices:
            # The first round has neither real steps, nor the devices' own savings without limits.
            extra, money = numbers["extra_cost"], deal.purchase.settings.currency
            summary += (
                " Without the outage limits and the devices' steps, the fair price is "
                f"{numbers['price_without']:.4f} {money}/MVArh and the TSO's cost is "
                f"{abs(extra):,.2f} {money}/h {'lower' if extra >= 0 else 'higher'}."
            )
        elif deal.unsecured:
            summary += f" {sentence}"
    if switches := len(grid.topology.switches):
        summary += f" Branches with no impedance, which are not opened: {switches}."
    return Study(summary, numbers, table)


def _table(grid: Grid, outages: list[Outage], comparison: Comparison) -> pd.DataFrame:
    after, limits, worse = comparison.after, comparison.limits, comparison.worse
    verdict, largest = _judged(after, limits)
    most_harmed, harm = _most_harmed(comparison)
    columns = {
        "outage": np.array([it.name for it in outages], object),
        "kind": [_kind(it, grid) for it in outages],
        "worse": worse,
        "before": _VERDICTS[_judged(comparison.before, limits)[0]],
        "after": _VERDICTS[verdict],
        "splits": after.splits,
        "lost_load_mw": after.lost_load_mw,
    }
    severity = (after.lost_load_mw, np.where(worse, harm, largest), verdict, comparison.collapses)
    order = np.lexsort([-1.0 * key for key in (*severity, worse)])
    return pd.DataFrame({name: np.array(it)[order] for name, it in (columns | most_harmed).items()})


def _kind(outage: Outage, grid: Grid) -> str:
    is_branch = outage.lost[0] < len(grid.rating)
    return "group" if len(outage.lost) > 1 else "branch" if is_branch else "unit"


def _is_broken(scan: Scan, limits: OutageLimits) -> Flags:
    """By key. A part that is dark breaks nothing."""
    return np.isfinite(scan.excess) & (scan.excess > limits.tolerance[scan.keys % len(limits)])


def _judged(scan: Scan, limits: OutageLimits) -> tuple[Ints, Floats]:
    """Each outage's verdict, and its largest excess as a share of the limit."""
    outage, limit = np.divmod(scan.keys, len(limits))
    broken, largest = _is_broken(scan, limits), np.zeros(len(scan.outages))
    rows = np.searchsorted(scan.outages, outage[broken])
    np.maximum.at(largest, rows, scan.excess[broken] / limits.bound[limit[broken]])
    return np.select([~scan.solved, largest > 0, scan.lost_load_mw > 0], [3, 2, 1]), largest


def _most_harmed(comparison: Comparison) -> tuple[dict[str, Any], Floats]:
    """Of the limits that each outage breaks, the one that grew most; and by what share of it."""
    after, limits, limit = comparison.after, comparison.limits, comparison.limit
    broken = np.flatnonzero(_is_broken(after, limits))
    before = np.nan_to_num(comparison.before.excess_at(after.keys), nan=np.nan, posinf=np.nan)
    harm = (after.excess - np.fmax(before, 0)) / limits.bound[limit]
    ranked = broken[np.lexsort([-harm[broken], ~(comparison.over[broken] > 0)])]
    chosen = ranked[np.unique(comparison.row[ranked], return_index=True)[1]]
    k = limit[chosen]

    def by_outage(values: Any, missing: str | float) -> Any:
        column = np.full(len(after.outages), missing, object if missing == "" else float)
        column[comparison.row[chosen]] = values.tolist()
        return column

    names = {"limit": limits.name, "element": limits.element, "unit": limits.unit}
    excesses = {"bound": 0, "value_before": before[chosen]}
    columns = {name: by_outage(values[k], "") for name, values in names.items()}
    for name, excess in (excesses | {"value_after": after.excess[chosen]}).items():
        value = limits.bound[k] + limits.side[k] * excess
        columns[name] = by_outage(limits.scale[k] * value, np.nan)
    return columns, by_outage(harm[chosen], 0.0)
