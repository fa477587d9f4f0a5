"""The TSO's purchase of reactive power on one grid: from a price to an outcome and a dispatch."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, repeat

import numpy as np

from rpd.errors import SolveError
from rpd.grid.topology import BASE_MVA
from rpd.market.follower.dispatch import Dispatch, sellers, shared, tariff_of
from rpd.market.follower.optimiser import Batch, Optimiser
from rpd.market.follower.problem import may_shift
from rpd.market.leader.curve import Origin, Outcome
from rpd.market.model.problems import Block, state_of
from rpd.market.start.start import Start
from rpd.settings import Settings
from rpd.solver.optimum import Optimum
from rpd_numba.jit import Flags, Floats

# Multiples of the energy price, tried in turn until the TSO shifts next to nothing.
_PROHIBITIVE, _NO_SHIFT_MVAR = (1.0, 1e2, 1e4), 1e-5


class Purchase:
    """The follower of eq. 8, with any further blocks in `blocks`. None of those ever changes."""

    def __init__(
        self,
        start: Start,
        settings: Settings,
        blocks: Sequence[Block] = (),
        hint: Optimum | None = None,
    ) -> None:
        self.start, self.settings, self.blocks, self.hint = start, settings, tuple(blocks), hint
        self.tariff = tariff_of(start)
        self.idle_reason = _idle_reason(start, settings)
        self._expected: dict[float, Outcome] = {}

    def with_blocks(self, blocks: Sequence[Block], hint: Optimum | None = None) -> "Purchase":
        """A new purchase from the same start. Its first solve sets out from `hint`."""
        return Purchase(self.start, self.settings, blocks, hint)

    def declined(self, reason: str) -> "Purchase":
        """The same purchase, which buys nothing at any price."""
        purchase = self.with_blocks(self.blocks)
        purchase.idle_reason = reason
        return purchase

    def without_solutions(self) -> "Purchase":
        """The same problem, as it is posed. It takes a small part of the memory."""
        purchase = self.with_blocks(self.blocks)
        purchase.optimiser = self.optimiser.without_solutions()
        return purchase

    @cached_property
    def optimiser(self) -> Optimiser:
        return Optimiser(self.start.basis, self.tariff, self.blocks, self.settings, self.hint)

    @cached_property
    def baseline(self) -> Dispatch:
        """What the TSO would run without buying."""
        return Dispatch(self.start, self.start.grid, self.start.unbought or self.start.state)

    @cached_property
    def base_cost(self) -> float:
        """What the losses cost at the starting set points."""
        return self.start.grid.loss_cost(self.start.state)

    @property
    def savings_alone(self) -> float:
        """What the baseline saves on the starting set points."""
        return self.base_cost - self.cost(0.0, self.baseline)

    def expect(self, prices: Sequence[float]) -> None:
        """Solve what is quicker together, and keep those outcomes until `respond` is asked."""
        self._expected = {}
        for batch in () if self.idle_reason else self.optimiser.batches(prices):
            self._expected.update(zip(batch.prices, self._outcomes(batch), strict=True))

    def respond(self, price: float, origin: Origin = None) -> Outcome:
        if (expected := self._expected.pop(price, None)) and origin is None:
            return expected
        if self.idle_reason:
            return self.idle_outcome(price)
        match origin:
            case None:
                point = self.optimiser.estimate(price)
            case "rough":
                point = self.optimiser.optimum(price)
            case "Q0":
                point = self.optimiser.from_start(price)
            case _:
                point = self.optimiser.from_neighbour(price, origin)
        return self._outcomes(Batch.of(price, point))[0]

    def idle_outcome(self, price: float) -> Outcome:
        idle = Outcome(price, 0.0, self.baseline.losses_mw, 0.0, self.baseline.loss_cost)
        return self._detailed(idle, self.baseline) if callable(self.settings.leader) else idle

    def _detailed(self, outcome: Outcome, dispatch: Dispatch) -> Outcome:
        """With each GenCo's money, which only a leader of the user's own has a use for."""
        by_unit = {
            "margin": dispatch.bill(outcome.price).margin,
            "revenue_given_up": dispatch.revenue_given_up,
        }
        details = {
            f"{name}:{owner}": amount
            for name, amounts in by_unit.items()
            for owner, amount in self.start.grid.fleet.owner_sums(amounts).items()
        }
        return replace(outcome, details=details)

    def worth(self, price: float, units: Flags) -> float | None:
        """How much more the TSO would pay in all if `units` held Q0. None if they cannot.

        A charge on their shifts holds them. That leaves the problem as it is posed, so that the
        optimum at `price` can be the start.
        """
        optimiser, q = self.optimiser, self.optimiser.problem.nlp.x["q"]
        best = optimiser.optimum(price)
        charges = (factor * self.settings.reference_price * units for factor in _PROHIBITIVE)
        for point in chain([best], (optimiser.surcharged(price, it) for it in charges)):
            if self.tariff.sold_mvar(point.x[q])[units].sum() < _NO_SHIFT_MVAR:
                with_them, without = (
                    self._outcomes(Batch.of(price, it))[0] for it in (best, point)
                )
                return with_them.savings - without.savings
        return None

    def _outcomes(self, batch: Batch) -> list[Outcome]:
        at, grid, x = self.optimiser.problem.nlp.x, self.start.grid, batch.x
        delta_q, offers = self.tariff.totals(x.take(at["q"], axis=1))
        # Not by BLAS, whose sums depend on the number of threads.
        cost, of_losses, generation = np.einsum("sv,pv->sp", self._totals, x)
        to_money = BASE_MVA * grid.prices.reference
        benefit = (self._added_at_start - cost) * to_money - offers
        losses_mw = grid.unconsumed_mw(generation, x.take(at["vm"], axis=1))
        loss_cost = self.base_cost + of_losses * to_money
        columns = (it.tolist() for it in (delta_q, losses_mw, benefit, loss_cost, offers))
        outcomes = list(map(Outcome, batch.prices, *columns, repeat(batch.is_rough)))
        if callable(self.settings.leader):
            return list(map(self._detailed, outcomes, map(self._dispatch_at, x)))
        return outcomes

    @cached_property
    def _totals(self) -> Floats:
        """Rows that sum a solution: its objective before any payment, the losses in it, and ΣP."""
        nlp = self.optimiser.problem.nlp
        rows, of_losses = np.zeros((3, len(nlp.cost))), nlp.x["loss cost"]
        rows[0], rows[1, of_losses], rows[2, nlp.x["p"]] = nlp.cost, nlp.cost[of_losses], 1
        rows[0, nlp.x.get("uncounted cost", [])] = 0
        return rows

    def confirm(self, price: float) -> bool:
        return bool(self.idle_reason) or self.optimiser.confirm(price)

    def dispatch(self, price: float) -> Dispatch:
        if self.idle_reason:
            return self.baseline
        optimum = self.optimiser.marginal(price)
        return replace(self._dispatch_at(optimum.x), optimum=optimum)

    def _dispatch_at(self, x: Floats) -> Dispatch:
        posed = self.optimiser.problem.posed
        state = shared(self.start, state_of(posed.nlp, x), posed.named_units)
        return Dispatch(self.start, self.start.grid, state)

    def with_devices_held(self, price: float, dispatch: Dispatch) -> Dispatch | None:
        """The follower's answer at `price`, with any devices held where `dispatch` has them."""
        return self.dispatch(price)

    def optimum_behind(self, price: float, dispatch: Dispatch) -> Optimum | None:
        """The follower's solution at `price` that gives the dispatch, if any does."""
        if dispatch is not self.baseline:
            return dispatch.optimum
        # The baseline was solved at another price, or not at all.
        again = None if self.idle_reason else self.with_devices_held(price, dispatch)
        return again.optimum if again and again.shifted_mvar < self.settings.exit_mvar else None

    def outcome(self, price: float, dispatch: Dispatch) -> Outcome:
        """The money of a finished dispatch, against the baseline."""
        benefit = self.cost(0.0, self.baseline) - self.cost(0.0, dispatch)
        shifted, offers = map(float, self.tariff.totals(dispatch.state.q))
        return Outcome(price, shifted, dispatch.losses_mw, benefit, dispatch.loss_cost, offers)

    def cost(self, price: float, dispatch: Dispatch) -> float:
        """What the TSO pays per hour: for losses, to the GenCos, for switching, and as added."""
        paid = float(dispatch.bill(price).payment.sum()) + dispatch.switching_cost
        return dispatch.loss_cost + paid + self.added_cost(dispatch)

    def added_cost(self, dispatch: Dispatch) -> float:
        """How much the user's own terms of the objective have risen from the start, per hour."""
        optimum = dispatch.optimum
        if optimum is None or "added cost" not in optimum.nlp.x:
            return 0.0
        rise = float(optimum.x[optimum.nlp.x["added cost"]][0]) - self._added_at_start
        return rise * BASE_MVA * self.start.grid.prices.reference

    @cached_property
    def _added_at_start(self) -> float:
        """The user's terms in the objective's units, with any variables of theirs at their best."""
        posed = self.optimiser.problem.posed
        additions, nlp = posed.additions, posed.nlp
        if additions is None:
            return 0.0
        if not additions.objective_has_variables:
            return float(nlp.start[nlp.x["added cost"]][0])
        bare = Optimiser(self.start.basis, self.tariff, (), self.settings)
        for factor in _PROHIBITIVE:
            x, at = bare.optimum(factor * self.settings.reference_price).x, bare.problem.nlp.x
            if self.tariff.sold_mvar(x[at["q"]]).sum() < _NO_SHIFT_MVAR:
                return float(x[at["added cost"]][0])
        raise SolveError(
            "constraints: the units shift at any price, so your objective has no value at the "
            "start. Let the starting set points meet your constraints"
        )


def _idle_reason(start: Start, settings: Settings) -> str:
    """Why there is nothing to buy at any price, if that is plain without solving."""
    fleet, sells = start.grid.fleet, sellers(start)
    common = start.grid.prices.common
    if common is not None and common <= 0:
        return "the energy price is not above zero, so losses cost nothing"
    sources = np.bincount(start.grid.network.island[np.unique(fleet.node[~fleet.is_stopped])])
    if sources.max() == 1 and not settings.devices:
        whole = "the grid" if len(sources) == 1 else "each island"
        return f"one bus feeds {whole}, so reactive power has nowhere to shift"
    if not sells.any():
        return "no unit that takes part can change its reactive power"
    if not may_shift(tariff_of(start), settings).any():
        return "the units' offers are all far above the energy price"
    return ""
