"""Branch loadings against the case's own ratings. A result's table holds the widened ones."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from rpd_numba.jit import Floats


def true_loading_pct(
    names: Iterable[str],
    branches: Any,
    relaxed: Iterable[Mapping[str, Any]],
    column: str = "loading_pct",
) -> Floats:
    """`branches` gives a result's columns by name. A branch with no rating has NaN."""
    loading = np.array(branches[column], float)
    stretch = {
        r["element"]: r["relaxed"] / r["original"] for r in relaxed if r["limit"] == "rating"
    }
    return loading * [stretch.get(name, 1.0) for name in names] if stretch else loading
