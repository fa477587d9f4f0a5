"""A start that is not the case's own operating point may make an outage worse by itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rpd.errors import SolveError
from rpd.findings import finding
from rpd.grid.topology import BASE_MVA
from rpd.market.follower.dispatch import Dispatch
from rpd.market.follower.purchase import Purchase
from rpd.market.model.problems import Block
from rpd.market.security.guard import Guard
from rpd.market.start.move import least_move
from rpd.market.start.start import Start
from rpd.settings import Settings


def secure_start(
    start: Start, blocks: Sequence[Block], settings: Settings, guard: Guard
) -> Start | None:
    """The nearest start that keeps the `blocks` and makes no outage worse, if one is found."""
    posed = Purchase(start, settings, blocks)

    def solve(purchase: Purchase) -> Dispatch:
        if purchase is posed:
            return posed.baseline
        if state := least_move(start, start.grid, settings, purchase.blocks, False):
            return Dispatch(start, start.grid, state)
        raise SolveError("no start keeps the tangents")

    def distance(dispatch: Dispatch) -> float:
        return float((dispatch.delta_q_mvar**2 / start.grid.fleet.rating).sum())

    if (found := guard.secured(posed, solve, distance, guard.old)) is None:
        return None
    if (state := found.dispatch.state) is start.state:
        return start
    shifted = np.abs(state.q - start.state.q).sum() * BASE_MVA
    return replace(start, state=state, notes=[*start.notes, finding("secured start", shifted)])
