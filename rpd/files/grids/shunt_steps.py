"""The values that a bank of switched reactors and capacitors can take."""

from collections.abc import Iterable
from itertools import accumulate

_MOST_STEPS = 10_000


def reachable_steps(
    blocks: Iterable[tuple[int, float]], any_order: bool = False
) -> tuple[float, ...]:
    """A block is a count of steps and the MVAr of each.

    Reactors and capacitors each switch in the order given, unless any mix is allowed.
    """
    steps = [b_mvar for count, b_mvar in blocks for _ in range(min(count, _MOST_STEPS))]
    values = {0.0}
    if any_order:
        for step in steps:
            if len(values) < _MOST_STEPS:
                values |= {round(value + step, 9) for value in values}
    else:
        values.update(accumulate(step for step in steps if step < 0))
        values.update(accumulate(step for step in steps if step > 0))
    distinct = sorted({round(value, 9) + 0.0 for value in values})
    return tuple(distinct) if len(distinct) > 1 else ()
