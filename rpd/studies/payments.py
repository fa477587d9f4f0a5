"""For each GenCo: what it is paid, what nodal prices would pay it, and its worth to the TSO."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from rpd.errors import SolveError, name_list
from rpd.market.deal import Advance, Deal
from rpd.market.study import Study
from rpd.solver.multipliers import Multipliers
from rpd_numba.jit import Flags, Floats

_MOST_NAMED = 3
# A smaller shift is the solver's rounding, and earns nothing at any nodal price.
_NO_SHIFT_MVAR = 1e-3
# A worth below this much of losses is taken as none.
_NO_WORTH_MW = 1e-4


def payment_study(deal: Deal, advance: Advance) -> Study:
    fleet, bill = deal.dispatch.grid.fleet, deal.dispatch.bill(deal.price)
    shifts = bill.mvar.sum() >= deal.purchase.settings.exit_mvar
    buys = shifts and deal.dispatch.optimum is not None
    nodal, is_open = _nodal(deal) if buys else (np.zeros(len(fleet)), ~fleet.every)
    table = pd.DataFrame(
        {"payment": fleet.owner_sums(bill.payment), "nodal": fleet.owner_sums(nodal)}
    ).rename_axis("owner")
    table["worth"] = [_worth(deal, owner, advance) for owner in table.index] if buys else 0.0
    table["nodal_unique"] = [not count for count in fleet.owner_sums(is_open).values()]
    # Rounded, so that a solver's noise does not order those that are worth the same.
    table = table.sort_values(
        "worth", ascending=False, kind="stable", na_position="first", key=lambda x: x.round(4)
    )
    numbers = {name: float(table[name].sum()) for name in ("payment", "nodal")}
    if table["worth"].notna().any():
        numbers["largest_worth"] = float(table["worth"].max())
    if shifts and not buys:
        return Study("The shifts only follow the day's plan, and have no worth.", numbers, table)
    if not buys:
        return Study("Nothing is bought, so no GenCo is paid or missed.", numbers, table)
    sentences = [*_on_worth(deal, table["worth"]), *_on_nodal(deal, table)]
    return Study(" ".join(sentences), numbers, table)


def _worth(deal: Deal, owner: str, advance: Advance) -> float:
    advance()
    units = np.array([it == owner for it in deal.dispatch.grid.fleet.owners])
    with suppress(SolveError):
        if (worth := deal.purchase.worth(deal.price, units)) is not None:
            return worth
    return math.nan


def _on_worth(deal: Deal, worth: pd.Series) -> Iterator[str]:
    settings = deal.purchase.settings
    rate, noise = f"{settings.currency}/h", _NO_WORTH_MW * settings.reference_price
    if len(most := worth[worth > noise].head(_MOST_NAMED)):
        named = ", ".join(f"{owner} ({amount:.2f})" for owner, amount in most.items())
        yield (
            f"Of the savings of {deal.outcome.savings:z.2f} {rate}, the TSO would lose most "
            f"without {named}."
        )
    elif worth.notna().all():
        yield "The savings depend on no single GenCo: the others could stand in for each."
    if len(unknown := worth.index[worth.isna()]):
        yield f"No set points were found without {name_list(unknown)}, so no worth is given."
    if len(negative := worth.index[worth < -noise]):
        yield (
            f"The TSO would pay less without {name_list(negative)}, so the set points are not "
            "the best optimum."
        )
    if settings.secure:
        yield "The worth is under the tangents of these set points: no outage is checked again."
    if settings.devices:
        yield "For the worth, any devices that the price curve moves do so with no steps."


def _on_nodal(deal: Deal, table: pd.DataFrame) -> Iterator[str]:
    money = deal.purchase.settings.currency
    yield (
        f"The GenCos are paid {table['payment'].sum():.2f} {money}/h, and "
        f"would get {table['nodal'].sum():z.2f} at nodal prices."
    )
    if len(open_ := table.index[~table["nodal_unique"]]):
        yield f"Those prices are not unique for {name_list(open_)}."


def _nodal(deal: Deal) -> tuple[Floats, Flags]:
    """By unit: its bus's price times the shift that it sells, and whether that is not unique."""
    dispatch, grid = deal.dispatch, deal.dispatch.grid
    assert dispatch.optimum
    prices, unique = Multipliers(dispatch.optimum).of_rows("reactive balance")
    sold = np.copysign(dispatch.bill(deal.price).mvar, dispatch.delta_q_mvar)
    nodal = grid.prices.reference * prices[grid.fleet.node] * sold
    return nodal, ~unique[grid.fleet.node] & (np.abs(sold) > _NO_SHIFT_MVAR)
