"""The one way in which a problem is solved: by the path engine, and then by IPOPT."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rpd.errors import SolveError
from rpd.solver.evaluators import KernelModel
from rpd.solver.ipopt import WARM, Attempt, Ipopt, from_optimum
from rpd.solver.ipopt_library import Options
from rpd.solver.path import Path, Point
from rpd.solver.program import Nlp
from rpd_numba.jit import Floats, Ints


@dataclass(frozen=True)
class Problem:
    """`extend` adds to IPOPT's model what the program cannot hold, and gives options for it."""

    nlp: Nlp
    extend: Callable[[KernelModel], Options] | None = None


class NoOptimumError(SolveError):
    """The message is IPOPT's last status, after so many `starts`. It stopped at `x`."""

    def __init__(self, status: str, starts: int, x: Floats) -> None:
        super().__init__(status)
        self.starts, self.x = starts, x


class Solver:
    def __init__(self, problem: Problem, engine: str, ipopt_options: Options) -> None:
        self._problem, self.nlp = problem, problem.nlp
        self._choices = engine, ipopt_options
        self._ipopt = Ipopt(problem.nlp, ipopt_options, problem.extend)
        # The path engine cannot see what `extend` adds.
        self.trusts_path = engine == "path" and not problem.extend

    @cached_property
    def path(self) -> Path:
        return Path(self.nlp)

    def with_fixed(self, x: Ints, values: Floats) -> "Solver":
        """The same model, in which the fixed variables `x` have other values."""
        low, high, start = (it.copy() for it in (self.nlp.low, self.nlp.high, self.nlp.start))
        low[x] = high[x] = start[x] = values
        nlp = replace(self.nlp, low=low, high=high, start=start)
        solver = Solver(replace(self._problem, nlp=nlp), *self._choices)
        if self.trusts_path:
            solver.path = self.path  # It reads fixed variables from each point.
        return solver

    def solve(
        self,
        cost: Floats,
        by_path: Callable[[Path], Point | None] | None,
        fallbacks: Iterable[Attempt],
    ) -> Point:
        """What `by_path` finds, or else IPOPT from the first of `fallbacks` that converges.

        A path engine that is not trusted only gives IPOPT its first start.
        """
        point = by_path(self.path) if by_path else None
        if point and self.trusts_path:
            return point
        attempts = [*(self.starts_at(point) if point else ()), *fallbacks]
        if not attempts:
            raise NoOptimumError("IPOPT was not tried", 0, self.nlp.start)
        found = self._ipopt.first_to_converge(cost, attempts)
        if not found.converged:
            raise NoOptimumError(found.status, len(attempts), found.x)
        if self.trusts_path:
            return self.path.adopt(found.x, found.multiplier, cost)
        return Point(found.x, np.append(found.x, found.multiplier), cost)

    def starts_at(self, point: Point) -> list[Attempt]:
        """IPOPT's ways to start at the path engine's optimum."""
        return [from_optimum(point.x, self.path.largest_term(point)), (point.x, WARM)]

    def variables(self, z: Floats) -> Floats:
        """The `x` of a point that `solve` has given."""
        return self.path.variables(z) if self.trusts_path else z[: len(self.nlp.start)]

    def multipliers(self, point: Point) -> Floats:
        """Those of the program's rows, at a point that `solve` has given."""
        return self.path.multipliers(point) if self.trusts_path else point.z[len(point.x) :]
