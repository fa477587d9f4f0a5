"""How every kernel is compiled: once, to a cache on disk, with IEEE division."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

# The names tell the reader the element type. NumPy's stubs lose it too often to check it.
Floats = NDArray[Any]
Ints = NDArray[Any]
Flags = NDArray[Any]
Complexes = NDArray[Any]

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"cache": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: _Function) -> _Function:
    return cast(_Function, numba.njit(nogil=True, **_OPTIONS)(function))


def formula(function: _Function) -> _Function:
    """A kernel that LLVM inlines, so that a caller pays only for the derivatives it reads."""
    inlined: dict[str, Any] = {"forceinline": True, "_nrt": False}
    return cast(_Function, numba.njit(**inlined, **_OPTIONS)(function))


def is_compiled(function: Any) -> bool:
    """Whether the cache on disk holds a kernel."""
    return any(Path(function.stats.cache_path).glob(f"*.{function.__name__}-*.nbi"))


# An unsigned index spares Numba's test for a negative one, which dominates the tightest loops.
unsigned = np.uint64
