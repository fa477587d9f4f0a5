"""The values that a bank of switched reactors and capacitors can take."""

from collections.abc import Iterable
from itertools import accumulate, groupby, pairwise

_MOST_STEPS = 10_000
_MOST_IN_A_BLOCK = 9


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


def blocks_of(steps_mvar: Iterable[float]) -> list[tuple[int, float]]:
    """The blocks that reach these values, and 0, when switched in order. Reactors come first."""
    values = sorted({0.0, *steps_mvar})
    zero, blocks = values.index(0), []
    for side in (values[zero::-1], values[zero:]):
        for size, alike in groupby(round(b - a, 9) for a, b in pairwise(side)):
            whole, rest = divmod(len([*alike]), _MOST_IN_A_BLOCK)
            blocks += [(_MOST_IN_A_BLOCK, size)] * whole + [(rest, size)] * bool(rest)
    return blocks
