"""An upper limit on what any set points could save at the chosen price."""

import math
from importlib.util import find_spec

import pandas as pd

from rpd.errors import InputError
from rpd.grid.grid import Grid
from rpd.grid.topology import BASE_MVA
from rpd.market.deal import Deal
from rpd.market.study import Study
from rpd.studies.global_optimum.coverage import not_covered
from rpd.studies.global_optimum.relaxation import Relaxation
from rpd.studies.global_optimum.semidefinite import cliques, least_cost

# Clarabel holds a dense matrix for each clique. This many entries take it some 3 GB.
MOST_ENTRIES = 20_000_000


def check_bound(grid: Grid) -> None:
    if not find_spec("clarabel"):
        raise InputError(
            "settings: bound needs Clarabel; run pip install 'reactive-predispatch[bound]'"
        )
    entries = sum((len(it) * (2 * len(it) + 1)) ** 2 for it in cliques(grid.network))
    if entries > MOST_ENTRIES:
        raise InputError(
            f"{grid.case.name}: the grid is too large or too meshed for bound. Its relaxation "
            f"has {entries:,} matrix entries, and {MOST_ENTRIES:,} is the most; turn bound off"
        )


def bound_study(deal: Deal) -> Study:
    if reason := not_covered(deal):
        return _no_bound(reason)
    purchase, dispatch, money = deal.purchase, deal.dispatch, deal.purchase.settings.currency
    energy_price = dispatch.grid.prices.reference
    relaxation = Relaxation(purchase.start, deal.price / energy_price)
    least, status = least_cost(relaxation)
    if not math.isfinite(least):
        return _no_bound(f"Clarabel ended with {status}")
    savings, most = (
        purchase.base_cost - cost * BASE_MVA * energy_price
        for cost in (relaxation.cost(dispatch), least)
    )
    gap = most - savings
    numbers = {"savings": savings, "savings_bound": most, "gap": gap}
    numbers["gap_mw"] = gap / energy_price
    summary = (
        f"No set points save more than {math.ceil(100 * most) / 100:.2f} {money}/h at this "
        f"price. These save {savings:z.2f}, so a better optimum could gain at most as much as "
        f"{math.ceil(1000 * numbers['gap_mw']) / 1000:.3f} MW of losses."
    )
    if purchase.blocks or deal.purchase.settings.constraints:
        summary += (
            " The bound leaves out reserves, the secure setting, and constraints and terms of "
            "your own, so that gap includes what they cost."
        )
    figures = numbers | {"solver_status": status}
    return Study(summary, figures, pd.DataFrame([figures]))


def _no_bound(reason: str) -> Study:
    return Study(f"No bound is given: {reason}.", {}, pd.DataFrame({"reason": [reason]}))
