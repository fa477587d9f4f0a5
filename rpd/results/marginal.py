"""Marginal values in the user's units: what a MVAr of load costs, and what each limit costs."""

import numpy as np

from rpd.grid.limits import Limit
from rpd.grid.topology import BASE_MVA
from rpd.market.follower.dispatch import Dispatch, tariff_of
from rpd.market.model.bounded import Bounded
from rpd.solver.multipliers import Multipliers
from rpd.solver.optimum import Optimum
from rpd_numba.jit import Flags, Floats

# Each element's value, and whether it is unique.
Values = tuple[Floats, Flags]

# The rows that tie a unit's Q to its own limits and to its payment.
_UNITS_OWN_ROWS = ("q stator", "q leading", "q field", "q curve", "ΔQ")
_RESERVES_OWN_ROWS = tuple(
    f"q {way} {curve}"
    for way in ("up", "down")
    for curve in ("stator", "leading", "field", "curve")
)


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
        """The rows are (|S| / rating)² − 1, at both ends of the branches that the model rates."""
        rating = self.optimum.basis.grid.rating
        rated = np.isfinite(rating)
        at_ends, settled = (array.reshape(2, -1) for array in self._multipliers.of_rows("rating"))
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
