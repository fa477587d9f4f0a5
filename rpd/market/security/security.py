"""Security's part in a run: a secure start, and then a secure deal. The guard does the rounds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rpd.errors import SolveError
from rpd.findings import finding
from rpd.grid.topology import BASE_MVA
from rpd.market.deal import Advance, Deal, Settled, Solve
from rpd.market.follower.dispatch import Dispatch
from rpd.market.follower.purchase import Purchase
from rpd.market.model.problems import Block
from rpd.market.scenarios import mean_outcome, probabilities
from rpd.market.search import declined, searched_again
from rpd.market.security.guard import Guard
from rpd.market.security.tangents import reopened
from rpd.market.start.move import least_move
from rpd.market.start.start import Start
from rpd.settings import Settings

INSECURE = "no set points were found that save money and make no outage worse"


class Security:
    """It keeps a guard for each point that outages count from, as a guard's first scan is dear."""

    def __init__(self, settings: Settings, advance: Advance) -> None:
        self._settings, self._advance = settings, advance
        self._guards: dict[int, Guard] = {}

    def guard(self, start: Start, from_own: bool = True) -> Guard:
        """It counts from the case's own operating point if there is one, or else from the start."""
        state = start.own.state if start.own and from_own else start.unbought or start.state
        if id(state) not in self._guards:
            old = Dispatch(start, start.grid, state)
            self._guards[id(state)] = Guard(old, start.given, self._settings, self._advance)
        return self._guards[id(state)]

    def start(self, start: Start, blocks: Sequence[Block]) -> Start:
        """A start that is not the case's own may make an outage worse by itself."""
        if not self._settings.secure or not start.own or start.state is start.own.state:
            return start
        secure = _nearest_secure(start, blocks, self._settings, self.guard(start))
        return secure or replace(start, is_insecure=True)

    def settle(
        self,
        purchase: Purchase,
        solve: Solve,
        price: float,
        safe: Dispatch | None = None,
        is_draft: bool = False,
    ) -> Settled | None:
        """What `solve` gives. With `secure`, the best that makes no outage worse, if any does."""
        if not self._settings.secure:
            return Settled(purchase, solve(purchase))
        guard = self.guard(purchase.start, from_own=not purchase.start.is_insecure)
        cost = partial(purchase.cost, price)
        return guard.secured(purchase, solve, cost, purchase.baseline, safe, is_draft)

    def deal(self, first: Deal) -> Deal:
        """The outages' tangents move the fair price, so the leader searches again under them."""
        is_searching = self._settings.price is None
        deal = self._settled(first, is_draft=is_searching)
        if is_searching and not deal.has_set_points_of(first):
            opened = deal.with_each(lambda it: it._replace(purchase=reopened(it)))
            again = self._settled(searched_again(opened, self._advance), drafts=deal.answers)
            # Set points at the first price are better than none at the second.
            if again.purchase.idle_reason and not deal.purchase.idle_reason:
                choice = again.choice.with_fair(first.choice.fair, buys_nothing=False)
                again = replace(deal, curve=again.curve, choice=choice)
            deal = again
        deal = self._settled(deal)  # What is left of a draft must pass too.
        if deal.has_set_points_of(first):
            return first
        return replace(self._as_delivered(deal), unsecured=first)

    def _settled(self, deal: Deal, drafts: Sequence[Settled] = (), is_draft: bool = False) -> Deal:
        safe = {it.purchase.start: it.dispatch for it in drafts}

        def settled(it: Settled) -> Settled:
            def solve(purchase: Purchase) -> Dispatch:
                return it.dispatch if purchase is it.purchase else purchase.dispatch(deal.price)

            near = safe.get(it.purchase.start)
            found = self.settle(it.purchase, solve, deal.price, near, is_draft)
            return found or declined(it.purchase, INSECURE)

        return deal.with_each(settled)

    def _as_delivered(self, deal: Deal) -> Deal:
        """The deal, whose curve says at the price what its set points give."""
        if all(it.purchase.idle_reason for it in deal.answers):
            return searched_again(deal, self._advance)
        fair = deal.outcome
        if outcomes := [it.purchase.outcome(deal.price, it.dispatch) for it in deal.scenarios]:
            fair = mean_outcome(probabilities(self._settings.scenarios), outcomes)
        if is_idle := fair.delta_q_mvar < self._settings.exit_mvar:
            deal = deal.with_each(lambda it: it._replace(dispatch=it.purchase.baseline))
        return replace(deal, choice=deal.choice.with_fair(fair, is_idle))


def _nearest_secure(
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
