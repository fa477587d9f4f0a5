"""The paper's sweep (its Figure 4): raise the price by a step until nothing is bought."""

from collections.abc import Iterator, Sequence

from rpd.errors import InputError, SolveError
from rpd.market.leader.curve import Curve, Outcome

MAX_PRICES = 100_000
# After so many prices, the last one allowed is tried, so that a step too fine is refused early.
_LOOK_AHEAD_AFTER = 1000
_PRICES_AT_ONCE = 64
_MOST_FAILURES_IN_A_ROW = 5
# A loss of this many times the curve's noise is no rounding.
_PLAIN_LOSS = 10


def sweep(curve: Curve, step: float, exit_mvar: float) -> None:
    failures = 0
    for k, price in enumerate(_prices(curve, step)):
        outcome = curve.at(price)
        failures = 0 if outcome else failures + 1
        if failures == _MOST_FAILURES_IN_A_ROW:
            raise SolveError(f"{failures} prices in a row failed: {curve.failed[price]}")
        if outcome and has_exited(outcome, curve, exit_mvar):
            return
        if (
            k == _LOOK_AHEAD_AFTER
            and curve.respond(MAX_PRICES * step, None).delta_q_mvar >= exit_mvar
        ):
            break
    raise InputError(
        f"settings: step {step:g} needs more than {MAX_PRICES:,} prices; raise it, or give no step"
    )


def _prices(curve: Curve, step: float) -> Iterator[float]:
    """Round multiples of the step. The follower hears of each batch before its first is asked."""
    for first in range(0, MAX_PRICES + 1, _PRICES_AT_ONCE):
        multiples = range(first, min(first + _PRICES_AT_ONCE, MAX_PRICES + 1))
        batch = [float(f"{k * step:.12g}") for k in multiples]
        curve.expect(batch)
        yield from batch


def has_exited(outcome: Outcome, curve: Curve, exit_mvar: float) -> bool:
    """Whether nothing is bought. A TSO that buys at a loss would never stop: an error."""
    if outcome.delta_q_mvar < exit_mvar:
        return True
    if outcome.savings < -_PLAIN_LOSS * curve.noise:
        raise SolveError(
            f"at price {outcome.price:g} the TSO must buy {outcome.delta_q_mvar:.2f} MVAr at a "
            "loss, so there is no exit price: the starting set points break a constraint of the "
            "follower. Any constraints of your own must hold in the allocation too. If the case's "
            "own set points break them, give start='allocate', or a price"
        )
    return False


def up_to_exit(outcomes: Sequence[Outcome], exit_mvar: float) -> list[Outcome]:
    """All of them, if none has exited."""
    exits = (k for k, point in enumerate(outcomes) if point.delta_q_mvar < exit_mvar)
    return list(outcomes[: next(exits, len(outcomes)) + 1])
