"""Solving a program with IPOPT."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pyoptinterface as poi

from rpd.errors import InputError
from rpd.solver.evaluators import KernelModel
from rpd.solver.ipopt_library import Options, checked_options, load_ipopt
from rpd.solver.program import Nlp
from rpd.solver.reuse import reused
from rpd_numba.continuation import BARRIER
from rpd_numba.jit import Floats

# An objective in per unit is small for IPOPT's absolute tolerances. So scaled, it is in MW.
_SCALE = 100.0
_TOLERANCE = 1e-8
_SET_UP_FAILURES = ("Invalid_Option", "Unrecoverable_Exception", "NonIpopt_Exception_Thrown")
_DEFAULTS: dict[str, int | float | str] = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",
    "tol": _TOLERANCE,
    "constr_viol_tol": _TOLERANCE,
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": _TOLERANCE,
    "acceptable_compl_inf_tol": 1e-6,
    "acceptable_iter": 5,
    "bound_relax_factor": 0.0,
    "bound_mult_init_method": "mu-based",
    "constr_mult_init_max": 1e12,
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
    # A model keeps its options, so those that only one kind of start sets are reset here.
    "compl_inf_tol": 1e-4,
    "warm_start_init_point": "no",
    "mumps_scaling": 77,
    "fast_step_computation": "no",
}


def _start(barrier: float, push: float, iterations: int, strategy: str = "monotone") -> Options:
    pushes = {"bound_push": push, "slack_bound_push": push}
    return {"mu_init": barrier, "mu_strategy": strategy, "max_iter": iterations, **pushes}


# How far IPOPT should back away from the limits, by how good its starting point is.
WARM = _start(1e-5, 1e-5, 100)
COLD = _start(1e-1, 1e-2, 500)
LAST_RESORT = _start(1e-1, 1e-2, 500, "adaptive")
# For the next price of a sweep. pyoptinterface passes on the multipliers of the last solve.
NEXT: Options = {
    **_start(1e-9, 1e-12, 12),
    **{f"warm_start_{kind}_push": 1e-12 for kind in ("bound", "slack_bound", "mult_bound")},
    "warm_start_init_point": "yes",
    "mumps_scaling": 0,
    "fast_step_computation": "yes",
}

Attempt = tuple[Floats, Options]


def from_optimum(x: Floats, largest_term: float) -> Attempt:
    """Start at the path engine's optimum, whose gradient is a sum of terms up to `largest_term`.

    IPOPT can show stationarity to twelve digits of that. Its other two tests stay absolute.
    """
    tolerances = {
        "tol": max(_TOLERANCE, 1e-12 * _SCALE * largest_term),
        "compl_inf_tol": _TOLERANCE,
    }
    return x, {**_start(_SCALE * BARRIER, 1e-14, 30), **tolerances}


@dataclass(frozen=True)
class Solution:
    status: str
    x: Floats
    multiplier: Floats

    @property
    def converged(self) -> bool:
        return self.status in ("Solve_Succeeded", "Solved_To_Acceptable_Level")


class Ipopt:
    """One program in IPOPT, built on first use. A model that `extend` adds to is not shared."""

    def __init__(
        self,
        nlp: Nlp,
        options: Options,
        extend: Callable[[KernelModel], Options | None] | None = None,
    ) -> None:
        load_ipopt()
        self._nlp, self._options, self._extend = nlp, checked_options(options), extend
        # Each solve opens the log anew.
        self._defaults = _DEFAULTS | ({"file_append": "yes"} if "output_file" in options else {})

    @cached_property
    def _model(self) -> KernelModel:
        nlp = self._nlp
        if self._extend is None:
            return reused(nlp, ("ipopt", *sorted(self._options.items())), lambda: KernelModel(nlp))
        model = KernelModel(nlp)
        model.load(nlp)
        # The user's function may set options too.
        self._options = {**checked_options(self._extend(model) or {}), **self._options}
        return model

    def solve(self, cost: Floats, start: Floats, quality: Options = COLD) -> Solution:
        solution = self._run(self._model, cost, start, {**quality, **self._options})
        if solution.status in _SET_UP_FAILURES and self._options:
            self._blame_options(cost, start)
        return solution

    def _run(self, model: KernelModel, cost: Floats, start: Floats, options: Options) -> Solution:
        model.load(self._nlp)
        for name, value in {**self._defaults, **options}.items():
            model.set_raw_parameter(name, value)
        for variable, value in zip(model.variables, start.tolist(), strict=True):
            model.set_variable_start(variable, value)
        model.set_objective(self._objective(cost))
        _optimise(model)
        status = model.get_model_attribute(poi.ModelAttribute.RawStatusString)
        x = np.array(list(map(model.get_value, model.variables)))
        duals = np.array(list(map(model.get_constraint_dual, model.rows)))
        return Solution(status, x, -duals / _SCALE)

    def _blame_options(self, cost: Floats, start: Floats) -> None:
        """Some options are accepted, and fail only in a solve. Each is tried alone."""

        def fails(options: Options) -> bool:
            found = self._run(KernelModel(self._nlp), cost, start, {"max_iter": 1, **options})
            return found.status in _SET_UP_FAILURES

        if not fails({}):
            given = self._options
            alone = {name: value for name, value in given.items() if fails({name: value})}
            named = ", ".join(f"{name}={value!r}" for name, value in (alone or given).items())
            raise InputError(
                f"settings: IPOPT cannot run with {named} in ipopt_options; this build of it may "
                "lack a library that is needed. Change it, or leave it out"
            )

    def first_to_converge(self, cost: Floats, attempts: Iterable[Attempt]) -> Solution:
        """The first attempt that converges, or else the last."""
        for start, quality in attempts:
            solution = self.solve(cost, start, quality)
            if solution.converged:
                break
        return solution

    def _objective(self, cost: Floats) -> poi.ScalarQuadraticFunction:
        linear, squared = np.flatnonzero(cost), np.flatnonzero(self._nlp.curvature)
        affine = poi.ScalarAffineFunction((_SCALE * cost[linear]).tolist(), linear.tolist())
        halves = (_SCALE / 2 * self._nlp.curvature[squared]).tolist()
        return poi.ScalarQuadraticFunction(halves, squared.tolist(), squared.tolist(), affine)


def _optimise(model: KernelModel) -> None:
    # On another thread, because Python hears Ctrl-C only while it is not inside IPOPT.
    solving = _solver_thread(os.getpid(), threading.get_ident()).submit(model.optimize)
    try:
        # On Windows, Ctrl-C cannot end a wait that has no limit.
        while wait([solving], timeout=0.1).not_done:
            pass
    except BaseException:
        model.abandon()
        wait([solving])
        raise
    solving.result()


@lru_cache(maxsize=64)
def _solver_thread(_process: int, _caller: int) -> ThreadPoolExecutor:
    """A new thread for each solve would cost a fifth of a small one. A fork inherits none."""
    return ThreadPoolExecutor(1)
