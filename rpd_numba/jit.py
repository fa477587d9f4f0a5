"""How every kernel is compiled: once, to a cache on disk, with IEEE division."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Complexes = NDArray[np.complex128]

_Function = TypeVar("_Function", bound=Callable[..., Any])


_OPTIONS = {"cache": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: _Function) -> _Function:
    return cast(_Function, numba.njit(nogil=True, **_OPTIONS)(function))


def formula(function: _Function) -> _Function:
    """A kernel that LLVM inlines, so that a caller pays only for the derivatives it reads."""
    return cast(_Function, numba.njit(forceinline=True, _nrt=False, **_OPTIONS)(function))


# An unsigned index spares Numba's test for a negative one, which dominates the tightest loops.
unsigned = np.uint64
