"""What an option has found, as a plain record."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


class EqualByValue:
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            _same(value, vars(other)[name]) for name, value in vars(self).items()
        )


def _same(a: Any, b: Any) -> bool:
    return a.equals(b) if isinstance(a, pd.DataFrame) else a == b


@dataclass(frozen=True, eq=False)
class Study(EqualByValue):
    """What an option found: a few sentences, the numbers behind them, and a table."""

    summary: str
    numbers: dict[str, Any]
    table: pd.DataFrame

    def __post_init__(self) -> None:
        # They are stored as JSON, which knows none of NumPy's types.
        plain = {k: x.item() if isinstance(x, np.generic) else x for k, x in self.numbers.items()}
        object.__setattr__(self, "numbers", plain)
