"""The paper's sweep (its Figure 4): raise the price by a step until nothing is bought."""

from collections.abc import Sequence

from rpd.errors import InputError, SolveError
from rpd.leader.curve import Curve, Outcome

MAX_PRICES = 100_000
_LOOK_AHEAD_AFTER = 1000
_MOST_FAILURES_IN_A_ROW = 5


def sweep(curve: Curve, step: float, exit_mvar: float) -> None:
    failures = 0
    for k in range(MAX_PRICES + 1):
        price = float(f"{k * step:.12g}")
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


def has_exited(outcome: Outcome, curve: Curve, exit_mvar: float) -> bool:
    """Whether nothing is bought. A TSO that buys at a loss would never stop: an error."""
    if outcome.delta_q_mvar < exit_mvar:
        return True
    if outcome.savings < -10 * curve.noise:
        raise SolveError(
            f"at price {outcome.price:g} the TSO must buy {outcome.delta_q_mvar:.2f} MVAr at a "
            "loss, so there is no exit price: the starting set points break a constraint of the "
            "follower. Let your own constraints hold in the allocation too"
        )
    return False


def up_to_exit(outcomes: Sequence[Outcome], exit_mvar: float) -> list[Outcome]:
    """All of them, if none has exited."""
    exits = (k for k, point in enumerate(outcomes) if point.delta_q_mvar < exit_mvar)
    return list(outcomes[: next(exits, len(outcomes)) + 1])
