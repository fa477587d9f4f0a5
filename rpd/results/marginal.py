"""Marginal values in the user's units: what a MVAr of load costs, and each limit that binds."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rpd.grid.limits import Limit, all_limits
from rpd.grid.topology import BASE_MVA
from rpd.market.follower.dispatch import Dispatch, sellers, tariff_of
from rpd.market.follower.purchase import Purchase
from rpd.market.model.bounded import Bounded, HasLimits, named_ties
from rpd.solver.multipliers import Multipliers
from rpd.solver.optimum import Optimum
from rpd_numba.jit import Flags, Floats

# The rows that tie a unit's Q to its own limits and to its payment.
_UNITS_OWN_ROWS = ("q stator", "q leading", "q field", "q curve", "q scaled", "ΔQ")
_RESERVES_OWN_ROWS = tuple(
    f"q {way} {curve}"
    for way in ("up", "down")
    for curve in ("stator", "leading", "field", "curve", "scaled")
)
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

# Each element's value, and whether it is unique.
Values = tuple[Floats, Flags]


def unknown(size: int) -> Values:
    """For set points that no optimum stands behind."""
    return np.full(size, np.nan), np.zeros(size, bool)


class Marginal:
    """A shadow price is the money per hour that easing a limit by one of its unit would save."""

    def __init__(self, optimum: Optimum, dispatch: Dispatch, price: float) -> None:
        self.optimum, self._dispatch = optimum, dispatch
        self._rates = tariff_of(dispatch.start).rates(price)
        self._multipliers = Multipliers(optimum)
        self._forces = self._multipliers.forces()
        self._reference = dispatch.grid.prices.reference

    def q_prices(self) -> Values:
        """By node."""
        values, unique = self._multipliers.of_rows("reactive balance")
        return self._reference * values, unique

    def of_limit(self, limit: Limit) -> Values:
        if limit.unit == "MVA":
            return self._of_ratings()
        if limit.unit == "MVAr":
            return self._of_reactive_limits(limit)
        x = self.optimum.nlp.x["vm" if limit.unit == "p.u." else "p"]
        return self.of_bounds(Bounded("", "", limit.unit, [], x, limit.scale), limit.side)

    def of_bounds(self, bounded: Bounded, side: int) -> Values:
        force, unique = (array[bounded.x] for array in self._forces)
        return np.maximum(side * force, 0) * self._reference * BASE_MVA / bounded.scale, unique

    def _of_ratings(self) -> Values:
        """The rows are (|S| / rating)² − 1, or − V², at both ends of each branch in the model."""
        rating = self.optimum.basis.grid.rating
        rated = np.isfinite(rating)
        at_ends, settled = (array.reshape(2, -1) for array in self._multipliers.of_rows("rating"))
        at_ends = (
            at_ends
            * self._dispatch.grid.network.rated_voltage(self._dispatch.state.vm)[:, rated] ** 2
        )
        values, unique = np.zeros(len(rating)), np.ones(len(rating), bool)
        values[rated] = 2 * self._reference * at_ends.sum(axis=0) / rating[rated]
        unique[rated] = settled.all(axis=0)
        return values, unique

    def _of_reactive_limits(self, limit: Limit) -> Values:
        """What one more MVAr from the unit is worth, less its payment, on whichever curve it is."""
        x, side = self.optimum.nlp.x, limit.side
        force, settled = self._multipliers.forces(_UNITS_OWN_ROWS + _RESERVES_OWN_ROWS)
        moved = side * self._dispatch.delta_q_mvar / BASE_MVA
        # A unit that has stayed at Q0 is paid to move either way: its cost has a corner there.
        has_stayed = np.abs(moved) < limit.tolerance / 2
        paid = np.where(has_stayed, 1, np.sign(moved)) * self._rates
        values = np.maximum(side * self._reference * force[x["q"]] - paid, 0)
        unique = settled[x["q"]] & ~has_stayed
        # A wider range also counts towards the area's reserve.
        if (reach := x.get("q up" if side > 0 else "q down")) is not None:
            values += side * self._reference * force[reach]
            unique &= settled[reach]
        return np.maximum(values, 0), unique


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
    limits = [it for b in blocks if isinstance(b, HasLimits) for it in b.limits(nlp)]
    for bounded in limits + named_ties(marginal.optimum.basis.grid, nlp):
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
