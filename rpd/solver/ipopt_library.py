"""Finds and loads the IPOPT library, and asks it whether options are valid."""

import ctypes
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from pyoptinterface import ipopt

from rpd.errors import InputError, SolveError

LIBRARY_VARIABLE = "RPD_IPOPT_LIBRARY"
_IN_CASADI = {"win32": "libipopt-3.dll", "darwin": "libipopt.3.dylib"}

Options = Mapping[str, int | float | str]


@cache
def load_ipopt() -> ctypes.CDLL:
    """Load the user's own build if they name one, and else the one inside the casadi wheel."""
    path = os.environ.get(LIBRARY_VARIABLE) or _bundled()
    try:
        with _one_blas_thread():
            library = ctypes.CDLL(path)
        # pyoptinterface would list each missing function on standard output.
        if not hasattr(library, "IpoptSolve"):
            raise OSError("it lacks IPOPT's C interface")
        # On Windows pyoptinterface garbles a path with letters such as Ø. Now that the library is
        # loaded, its bare name finds it.
        if not (ipopt.load_library(path) or ipopt.load_library(Path(path).name)):
            raise OSError("pyoptinterface cannot open it; its name must be plain ASCII")
    except OSError as error:
        raise SolveError(
            f"IPOPT could not be loaded from {path}: {error}. Set {LIBRARY_VARIABLE} to the "
            "library of IPOPT 3.14.13 or later, or unset it and run: pip install casadi"
        ) from None
    return library


def _bundled() -> str:
    spec = find_spec("casadi")
    if spec is None or spec.origin is None:
        raise SolveError(
            f"IPOPT was not found. Run: pip install casadi, or set {LIBRARY_VARIABLE} to your "
            "own IPOPT library"
        )
    return str(Path(spec.origin).with_name(_IN_CASADI.get(sys.platform, "libipopt.so.3")))


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    # The factors are too sparse to gain from threads, which would only slow parallel periods.
    unset = "OPENBLAS_NUM_THREADS" not in os.environ
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        yield
    finally:
        if unset:
            del os.environ["OPENBLAS_NUM_THREADS"]


def checked_options(options: Options) -> Options:
    """The options in the types that IPOPT takes. pyoptinterface would ignore a wrong one."""
    return {name: _checked(name, value) for name, value in options.items()}


@cache
def _checked(name: str, value: int | float | str) -> int | float | str:
    spellings: list[int | float | str] = [value] if isinstance(value, str) else []
    # IPOPT lets NaN through its range checks, and C would wrap a whole number that is too large.
    if not isinstance(value, str) and abs(value) <= sys.float_info.max:
        is_c_int = float(value).is_integer() and abs(value) < 2**31
        spellings = [float(value), int(value)] if is_c_int else [float(value)]
    for spelling in spellings:
        if _accepts(name, spelling):
            return spelling
    raise InputError(f"settings: IPOPT does not accept {name}={value!r}; see its list of options")


def _accepts(name: str, value: int | float | str) -> bool:
    library = load_ipopt()
    library.CreateIpoptProblem.restype = ctypes.c_void_p
    bound, never_called = (ctypes.c_double * 1)(), ctypes.CFUNCTYPE(None)(lambda: None)
    empty = (1, bound, bound, 0, None, None, 0, 0, 0, *[never_called] * 5)
    problem = ctypes.c_void_p(library.CreateIpoptProblem(*empty))
    # IPOPT answers a wrong option with a page on standard output. Only a solve applies the print
    # level, and one with no starting point does nothing else.
    library.AddIpoptIntOption(problem, b"print_level", 0)
    library.AddIpoptStrOption(problem, b"option_file_name", b"")
    library.IpoptSolve(problem, *[None] * 7)
    argument: object
    if isinstance(value, str):
        add, argument = library.AddIpoptStrOption, value.encode()
    elif isinstance(value, int):
        add, argument = library.AddIpoptIntOption, ctypes.c_int(value)
    else:
        add, argument = library.AddIpoptNumOption, ctypes.c_double(value)
    add.restype = ctypes.c_bool
    accepted = add(problem, name.encode(), argument)
    library.FreeIpoptProblem(problem)
    return accepted
