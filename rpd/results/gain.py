"""What the TSO gains against doing nothing."""

from collections.abc import Mapping


def with_gain(money: Mapping[str, float]) -> dict[str, float]:
    """`gain` is `savings_start` + `savings_alone` + `savings`.

    It counts from the start if the cost at the case's own set points is not known.
    """
    idle_cost = money.get("own_cost", money["base_cost"])
    return {
        **money,
        "savings_start": idle_cost - money["base_cost"],
        "gain": idle_cost - money["total_cost"],
    }
