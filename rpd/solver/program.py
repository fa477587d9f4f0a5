"""A non-linear program, put together from named blocks of variables and rows."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rpd_numba.branches import BRANCH
from rpd_numba.jit import Complexes, Flags, Floats, Ints
from rpd_numba.terms import FLOW, LINEAR, PRODUCT, TERM, Sparsity, Terms, lay_out

Index = Ints | np.integer | int

# A variable with less room than this is held fixed: IPOPT crashes if it cannot step inside.
NARROWEST_RANGE = 1e-6


@dataclass(frozen=True, eq=False)
class Nlp:
    """Minimise cost·x + ½·curvature·x² within bounds; each row is constant + terms, = 0 or ≤ 0.

    `solves` names the variable that each equation determines, and is −1 for an inequality.
    It, `twins` and `couples` tell the path engine what to pivot on.
    """

    x: dict[str, Ints]
    rows: dict[str, Ints]
    low: Floats
    high: Floats
    start: Floats
    cost: Floats
    curvature: Floats
    constant: Floats
    solves: Ints
    twins: Ints
    couples: Ints
    terms: Terms
    sparsity: Sparsity
    # The branches again, four flows each, and which of the terms those stand for.
    branches: Terms
    is_of_branch: Flags

    @cached_property
    def shape(self) -> bytes:
        """Equal for programs that differ in their numbers alone."""
        digest = hashlib.blake2b()
        bounds = (np.isfinite(self.low), np.isfinite(self.high), self.low == self.high)
        pivots = (self.solves, self.twins, self.couples)
        layout = (self.terms[field] for field in ("kind", "row", "variables"))
        for array in (*bounds, *pivots, *layout, self.branches["variables"]):
            digest.update(str(array.shape).encode() + array.tobytes())
        return digest.digest()


class Program:
    """Collects blocks. `x` and `rows` give each block's indices by its name."""

    def __init__(self) -> None:
        self.x: dict[str, Ints] = {}
        self.rows: dict[str, Ints] = {}
        self._variables = np.empty((5, 0))
        self._constant = np.empty(0)
        self._solves = np.empty(0, np.int64)
        self._twins = self._couples = np.empty((2, 0), np.int64)
        self._terms: list[Terms] = []
        self._branches = np.empty(0, BRANCH)
        self._flows: list[Terms] = []

    def variables(
        self, name: str, start: Floats, low: ArrayLike = -np.inf, high: ArrayLike = np.inf
    ) -> Ints:
        block = np.zeros((5, len(start)))
        block[0], block[1] = low, high
        block[2] = np.clip(start, block[0], block[1])
        x = self.name(name, self._variables.shape[1] + np.arange(len(start)))
        self._variables = np.hstack([self._variables, block])
        return x

    def name(self, name: str, x: Ints) -> Ints:
        """Let later blocks find these variables by a name."""
        return _entered(self.x, name, x)

    def up_and_down(self, name: str, size: int) -> tuple[Ints, Ints]:
        """Two non-negative parts of a change, whose sum is its size once it has a cost."""
        up, down = (self.variables(f"{name} {way}", np.zeros(size), 0) for way in ("up", "down"))
        self._twins = np.hstack([self._twins, [up, down]])
        return up, down

    def couple(self, x: Ints) -> None:
        """Say that neighbours in `x` have like equations. The path engine takes two at once."""
        self._couples = np.hstack([self._couples, x[: len(x) // 2 * 2].reshape(-1, 2).T])

    def bound(self, x: Ints, low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> None:
        """Tighten the bounds of variables."""
        block = self._variables
        block[1, x] = np.minimum(block[1, x], high)
        block[0, x] = np.minimum(np.maximum(block[0, x], low), block[1, x])
        block[2, x] = np.clip(block[2, x], block[0, x], block[1, x])

    def start_of(self, x: Ints) -> Floats:
        return self._variables[2, x]

    def bounds_of(self, x: Ints) -> Floats:
        return self._variables[:2, x]

    def minimise(self, x: Ints, cost: ArrayLike = 0.0, curvature: ArrayLike = 0.0) -> None:
        self._variables[3, x] += cost
        self._variables[4, x] += curvature

    def equations(self, name: str, solves: Ints, constant: ArrayLike = 0.0) -> Ints:
        """Rows that must be zero, one for each variable that they determine."""
        rows = _entered(self.rows, name, len(self._solves) + np.arange(len(solves)))
        self._solves = np.append(self._solves, solves)
        self._constant = np.append(self._constant, np.full(len(solves), constant))
        return rows

    def inequalities(self, name: str, size: int, constant: ArrayLike = 0.0) -> Ints:
        """Rows that must not be above zero."""
        return self.equations(name, np.full(size, -1), constant)

    def add(
        self, kind: int, rows: Index, x: Sequence[Index], parameters: Sequence[ArrayLike]
    ) -> None:
        """Add one term of `kind` to each of `rows`."""
        self._terms.append(make_terms(kind, rows, x, parameters))

    def linear(self, rows: Index, x: Index, factor: ArrayLike = 1.0) -> None:
        self.add(LINEAR, rows, [x], [factor])

    def product(self, rows: Index, x: Index, y: Index, factor: ArrayLike = 1.0) -> None:
        self.add(PRODUCT, rows, [x, y], [factor])

    def branches(
        self, active: Ints, reactive: Ints, vm: Ints, va: Ints, own: Complexes, mutual: Complexes
    ) -> None:
        """Add the power into each branch end to two rows. All go by end, and then by branch."""
        x = [vm, vm[::-1], va, va[::-1]]
        flows = [
            make_terms(FLOW, active, x, [own.real, mutual.real, mutual.imag]),
            make_terms(FLOW, reactive, x, [-own.imag, -mutual.imag, mutual.real]),
        ]
        added = np.zeros(vm.shape[1], BRANCH)
        added["own"], added["mutual"] = own.T, mutual.T
        added["variables"], added["rows"] = np.vstack([vm, va]).T, np.vstack([active, reactive]).T
        # A branch within one node takes its variables twice, which only single terms allow for.
        if (is_loop := va[0] == va[1]).any():
            self._terms += [terms[np.tile(is_loop, 2)] for terms in flows]
            flows, added = [terms[np.tile(~is_loop, 2)] for terms in flows], added[~is_loop]
        self._flows += flows
        self._branches = join_terms([self._branches, added])

    def finish(self) -> Nlp:
        terms = join_terms(self._flows + self._terms)
        order = np.argsort(terms["row"], kind="stable")
        terms, is_of_branch = terms.take(order), order < 4 * len(self._branches)
        low, high, start, cost, curvature = self._variables
        narrow = high - low < NARROWEST_RANGE
        low, high = np.where(narrow, start, low), np.where(narrow, start, high)
        sparsity = lay_out(terms, len(self._solves), len(start))
        numbers = (low, high, start, cost, curvature, self._constant)
        pivots = (self._solves, self._twins, self._couples)
        branches = (self._branches, is_of_branch)
        return Nlp(self.x, self.rows, *numbers, *pivots, terms, sparsity, *branches)


def _entered(names: dict[str, Ints], name: str, indices: Ints) -> Ints:
    if name in names:
        raise ValueError(f"the program has a block named {name!r} already")
    names[name] = indices
    return indices


def make_terms(
    kind: int, rows: Index, x: Sequence[Index], parameters: Sequence[ArrayLike]
) -> Terms:
    terms = np.zeros(np.broadcast(rows, *x).shape, TERM)
    terms["kind"], terms["row"], terms["hessian_slots"] = kind, rows, -1
    for k, variables in enumerate(x):
        terms["variables"][..., k] = variables
    for k, values in enumerate(parameters):
        terms["parameters"][..., k] = values
    return terms.ravel()


def join_terms(parts: list[Terms]) -> Terms:
    # As bytes, because NumPy is slow to compare record types.
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)
