"""How every kernel is compiled: once, to a cache on disk, with IEEE division."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.ccallback import CFunc
from numba.core.types import unliteral
from numpy.typing import NDArray

from rpd_numba.cache import attach_cache

# The names tell the reader the element type. NumPy's stubs lose it too often to check it.
Floats = NDArray[Any]
Ints = NDArray[Any]
Flags = NDArray[Any]
Complexes = NDArray[Any]

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}


def kernel(function: _Function) -> _Function:
    return _jit(function, nogil=True)


def in_place(function: _Function) -> _Function:
    """A kernel that allocates nothing, so it counts no references and is quicker to compile."""
    return _jit(function, nogil=True, _nrt=False)


def summing(function: _Function) -> _Function:
    """The same, for one whose sums may be taken in any order, and so several terms at once."""
    return _jit(function, nogil=True, _nrt=False, fastmath={"contract", "reassoc"})


def part(function: _Function) -> _Function:
    """An `in_place` kernel that Python must not call, which makes it quicker to compile."""
    return _jit(function, _nrt=False, no_cpython_wrapper=True)


def inlined(function: _Function) -> _Function:
    """A `part` that LLVM copies into its callers."""
    return _jit(function, forceinline=True, _nrt=False, no_cpython_wrapper=True)


def formula(function: _Function) -> _Function:
    """Inlined, so that a caller pays only for the derivatives it reads. Python may call it too."""
    return _jit(function, forceinline=True, _nrt=False)


def callback(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """A function for C to call, at its `address`. It is compiled where it is defined."""

    def compile_now(function: Callable[..., Any]) -> Any:
        types = signature.args, signature.return_type
        compiled = CFunc(function, types, locals={}, options={"error_model": "numpy"})
        attach_cache(compiled, function)
        compiled.compile()
        return compiled

    return compile_now


def _jit(function: _Function, **options: Any) -> _Function:
    compiled: Any = numba.njit(**_OPTIONS | options)(function)
    attach_cache(compiled, function)
    # Numba would compile it again for each constant that a caller passes.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda given, named: resolve(tuple(map(unliteral, given)), named)
    return cast(_Function, compiled)


# An unsigned index spares Numba's test for a negative one, which dominates the tightest loops.
unsigned = np.uint64
