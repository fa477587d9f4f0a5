"""The voltage limits and ratings that hold after an outage, as one list."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rpd.grid.grid import Grid
from rpd.grid.limits import network_limits
from rpd.grid.topology import BASE_MVA, column
from rpd.settings import WIDEST_VOLTAGES_PU, Settings
from rpd_numba.jit import Floats, Ints

# A limit holds within the first two. One that is broken already may grow by the next two.
_HOLDS_PU, _HOLDS_MVA = 1e-4, 0.1
_GROWTH_PU, _GROWTH_SHARE = 0.002, 0.01
_ASSUMED = "the case's voltage limits, or else {:g} and {:g} p.u.,".format(*WIDEST_VOLTAGES_PU)


@dataclass(frozen=True)
class OutageLimits:
    """Lowest voltages, highest voltages, then ratings, in per unit.

    `reads` is each one's place among a power flow's values: its voltages, then its rated flows.
    """

    name: Any
    element: Any
    unit: Any
    scale: Floats
    tolerance: Floats
    growth: Floats
    side: Floats
    bound: Floats
    reads: Ints
    sentence: str

    @classmethod
    def of(cls, grid: Grid, settings: Settings) -> "OutageLimits":
        (v_min, v_max), voltages = _voltages(grid, settings)
        rating, ratings = _ratings(grid, settings)
        kinds = network_limits(grid, grid.stored.vm, grid.stored.va)
        n, sizes = len(v_min), [len(kind.elements) for kind in kinds]
        return cls(
            **{
                field: np.repeat([getattr(kind, field) for kind in kinds], sizes)
                for field in ("name", "unit", "scale", "side")
            },
            element=np.array([name for kind in kinds for name in kind.elements], object),
            tolerance=np.repeat([_HOLDS_PU, _HOLDS_PU, _HOLDS_MVA / BASE_MVA], sizes),
            growth=np.append(
                np.full(2 * n, _GROWTH_PU), _GROWTH_SHARE * np.nan_to_num(rating, posinf=1)
            ),
            bound=np.concatenate([v_min, v_max, rating]),
            reads=np.append(np.arange(n), np.arange(n + len(rating))),
            sentence=f"After an outage, {voltages} and {ratings} hold.",
        )

    def __len__(self) -> int:
        return len(self.bound)

    def excess(self, values: Floats, limit: Any) -> Any:
        return self.side[limit] * (values[self.reads[limit]] - self.bound[limit])

    def allowed(self, limit: Any, before: Any) -> Any:
        """The excess that is no worse than the one `before`, which may be NaN for none."""
        tolerance = self.tolerance[limit]
        return np.where(before > tolerance, before + self.growth[limit], tolerance)


def _voltages(grid: Grid, settings: Settings) -> tuple[Floats, str]:
    normal = np.stack([grid.v_min, grid.v_max])
    if band := settings.outage_voltage_band_pu:
        wide = np.stack([np.minimum(grid.v_min, band[0]), np.maximum(grid.v_max, band[1])])
        words = f"voltage limits widened to {band[0]:g} and {band[1]:g} p.u."
    else:
        wide, words = normal.copy(), "the case's emergency voltage limits"
        buses = [bus for bus in grid.case.buses if bus.name in grid.topology.node_of_bus]
        node = grid.topology.nodes(buses, "name")
        for k, (end, side) in enumerate((("min", -1), ("max", 1))):
            # Buses that switches join keep the tightest. A bus with none keeps its normal limit.
            is_assumed = np.isnan(column(buses, f"v_{end}_pu")) & (not settings.voltage_limits_pu)
            otherwise = np.where(is_assumed, WIDEST_VOLTAGES_PU[k], normal[k, node])
            given = column(buses, f"v_{end}_outage_pu", otherwise)
            if (is_assumed & (given != grid.v_usual[k, node]) & (given == otherwise)).any():
                words = _ASSUMED
            tightest = np.full(len(normal[k]), np.inf)
            np.minimum.at(tightest, node, side * given)
            wide[k] = side * np.maximum(tightest, side * normal[k])
    return wide, words if (wide != grid.v_usual).any() else "the normal voltage limits"


def _ratings(grid: Grid, settings: Settings) -> tuple[Floats, str]:
    """Rate C falls back on B, and B on the normal rating."""
    branches, asked = grid.topology.branches, settings.outage_rating
    mva, words = column(branches, "rating_mva", np.inf), "the normal ratings"
    if isinstance(asked, str):
        for rate in "BC"[: "ABC".index(asked)]:
            before, mva = mva, column(branches, f"rating_{rate.lower()}_mva", mva)
            words = f"the rates {rate}" if (mva > before).any() else words
    elif asked > 1:
        mva, words = asked * mva, f"{asked:g} times the normal ratings"
    return np.maximum(mva / BASE_MVA, grid.rating), words
