"""The table of the limits that a dispatch rests on."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rpd.grid.limits import Limit, all_limits
from rpd.market.follower.dispatch import Dispatch, sellers
from rpd.market.follower.purchase import Purchase
from rpd.market.model.bounded import HasLimits
from rpd.results.marginal import Marginal, unknown
from rpd_numba.jit import Flags

_COLUMNS: dict[str, type] = {
    "element": str,
    "limit": str,
    "value": float,
    "bound": float,
    "unit": str,
    "shadow_price": float,
    "shadow_price_unique": bool,
}
# How near its bound a block's variable binds. Such variables are sized like per-unit quantities.
_NEAR = 1e-5

Row = tuple[Any, ...]


def binding_table(
    purchase: Purchase, dispatch: Dispatch, marginal: Marginal | None
) -> pd.DataFrame:
    rows = [*_of_grid(dispatch, marginal), *(_of_blocks(purchase, marginal) if marginal else ())]
    if not rows:
        return pd.DataFrame(columns=list(_COLUMNS)).astype(_COLUMNS)
    return pd.DataFrame(dict(zip(_COLUMNS, map(list, zip(*rows, strict=True)), strict=True)))


def _of_grid(dispatch: Dispatch, marginal: Marginal | None) -> Iterator[Row]:
    """A limit on a quantity that cannot move is left out."""
    moves_q = sellers(dispatch.start) | dispatch.grid.floats
    free: dict[str, Flags] = {"MW": dispatch.start.basis.moves, "MVAr": moves_q}
    for limit in all_limits(dispatch.grid, dispatch.state):
        binds = (limit.excess > -limit.tolerance / 2) & free.get(limit.unit, True)
        if not binds.any():
            continue
        prices, unique = marginal.of_limit(limit) if marginal else unknown(len(binds))
        names = _names(dispatch, limit)
        for k in np.flatnonzero(binds).tolist():
            value, bound = limit.value[k] * limit.scale, limit.bound[k] * limit.scale
            yield limit.elements[k], names[k], value, bound, limit.unit, prices[k], unique[k]


def _names(dispatch: Dispatch, limit: Limit) -> list[str]:
    """A round rotor's reactive limit is named for its part of the capability curve."""
    if limit.unit != "MVAr":
        return [limit.name] * len(limit.elements)
    fleet, p = dispatch.grid.fleet, dispatch.state.p
    on_stator = np.isclose(np.hypot(p, limit.bound), fleet.rating, rtol=1e-9)
    on_leading = np.isclose(limit.bound, -fleet.leading_slope * np.abs(p))
    names = [limit.name, "stator", "leading power factor"]
    return np.select([~fleet.is_rotor, on_stator, on_leading], names, "field").tolist()


def _of_blocks(purchase: Purchase, marginal: Marginal) -> Iterator[Row]:
    """The limits of the options, and the user's own."""
    nlp, x = marginal.optimum.nlp, marginal.optimum.x
    blocks = (*purchase.blocks, purchase.optimiser.problem.posed.additions)
    for bounded in (it for b in blocks if isinstance(b, HasLimits) for it in b.limits(nlp)):
        at = bounded.x
        value, low, high = (
            bounded.scale * it[at] + bounded.offset for it in (x, nlp.low, nlp.high)
        )
        (falls, unique), (rises, _) = (marginal.of_bounds(bounded, side) for side in (-1, 1))
        at_low, at_high = x[at] - nlp.low[at] < _NEAR, nlp.high[at] - x[at] < _NEAR
        # An equality is listed as the bound that it presses on.
        at_high &= ~at_low | (rises >= falls)
        for k in np.flatnonzero(at_low | at_high).tolist():
            name, bound, prices = (
                (bounded.high_name, high, rises) if at_high[k] else (bounded.low_name, low, falls)
            )
            yield bounded.elements[k], name, value[k], bound[k], bounded.unit, prices[k], unique[k]
