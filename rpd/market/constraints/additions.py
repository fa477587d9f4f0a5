"""What a user's function has added to a problem, and the block that puts it into the program.

Each constraint is a sum of terms, which an equation sets equal to one variable. The constraint is
then that variable's bounds, and each of the two `COSTS` is one more such sum.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rpd.errors import InputError
from rpd.grid.grid import State
from rpd.grid.network import Network
from rpd.grid.topology import BASE_MVA
from rpd.market.model.bounded import Bounded
from rpd.solver.program import Nlp, Program
from rpd_numba.jit import Floats, Ints
from rpd_numba.terms import FLOW

# Terms number the grid's variables in this order, and then the user's own.
GRID_BLOCKS = ("vm", "va", "p", "q")
# The second variable of a linear term.
ONE = -1
# The first sums. Only the first of them counts in the money.
COSTS = OBJECTIVE, UNCOUNTED = [0, 1]


@dataclass
class Quantity:
    """A variable of the user's, or a sum, which is `offset` plus its terms."""

    name: str
    low: float = -math.inf
    high: float = math.inf
    start: float = 0.0
    offset: float = 0.0


@dataclass
class Additions:
    """A term is (sum, variable, variable, factor). Only IPOPT can take what `is_nonlinear`."""

    start: State
    variables: list[Quantity] = field(default_factory=list)
    sums: list[Quantity] = field(default_factory=lambda: [Quantity("objective") for _ in COSTS])
    terms: list[tuple[int, int, int, float]] = field(default_factory=list)
    # The number of the variable that stands for a flow, by its branch, its end and 1 or 1j.
    flows: dict[tuple[int, int, complex], int] = field(default_factory=dict)
    is_nonlinear: bool = False
    # The number of each variable that the function was given, by its index in pyoptinterface.
    given: dict[int, int] = field(default_factory=dict)
    options: dict[str, int | float | str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._grid_start = np.concatenate([getattr(self.start, name) for name in GRID_BLOCKS])
        self.n_grid = len(self._grid_start)
        self.first_q = self.n_grid - len(self.start.q)

    @cached_property
    def named_units(self) -> set[int]:
        """Those whose Q is in a term. A non-linear expression may hold any that was given."""
        in_terms = (k for term in self.terms for k in term[1:3])
        used = self.given.values() if self.is_nonlinear else in_terms
        return {k - self.first_q for k in used if self.first_q <= k < self.n_grid}

    @property
    def objective_has_variables(self) -> bool:
        """Whether it takes more than the grid's state to know the objective."""
        used = {k for row, *pair, _ in self.terms if row == OBJECTIVE for k in pair}
        return max(used - set(self.flows.values()), default=0) >= self.n_grid

    def add_to(self, program: Program, objective_unit: float) -> None:
        """`objective_unit` is how much of the user's objective makes one of the program's."""
        self._quantities = [*self.variables, *self.sums]
        for it in self._quantities:
            if not it.low <= it.high or math.inf in (it.low, -it.high):
                raise InputError(
                    f"constraints: no number lies from {it.low:g} to {it.high:g}, as {it.name} asks"
                )
        table = np.array(self.terms, float).reshape(-1, 4).T
        (row, first, second), factor = table[:3].astype(np.int64), table[3]
        scale = self._scales(row, first, second, factor)
        factor = factor * scale[first] * scale[second]
        size = np.zeros(len(self.sums))
        np.maximum.at(size, row, np.abs(factor))
        size[COSTS] = objective_unit, BASE_MVA
        factor /= size[row]

        self._scale = np.append(scale[self.n_grid : ONE], size)
        low, high, start, self._offset = np.array(
            [(it.low, it.high, it.start, it.offset) for it in self._quantities]
        ).T
        low, high, start = ((it - self._offset) / self._scale for it in (low, high, start))
        n_own = len(self.variables)
        at = np.concatenate([self._grid_start, np.clip(start, low, high)[:n_own], [1.0]])
        start[n_own:] = np.bincount(row, factor * at[first] * at[second], len(size))
        own = program.variables("own", start, low, high)
        self._x = np.concatenate([*(program.x[name] for name in GRID_BLOCKS), own[:n_own]])

        sums, linear = own[n_own:], second == ONE
        rows = program.equations("own", sums)
        program.linear(rows, sums, -1)
        program.linear(rows[row[linear]], self._x[first[linear]], factor[linear])
        pairs = self._x[first[~linear]], self._x[second[~linear]]
        program.product(rows[row[~linear]], *pairs, factor[~linear])
        program.name("added cost", sums[[OBJECTIVE]])
        program.name("uncounted cost", sums[[UNCOUNTED]])
        program.minimise(sums[COSTS], cost=1)

    def define_flows(self, program: Program, network: Network) -> None:
        """An equation for each: P is the real part of the power into the end, and Q that over j."""
        k, end, part = map(np.array, zip(*self.flows, strict=True))
        flows = self._x[list(self.flows.values())]
        rows = program.equations("own flows", flows)
        program.linear(rows, flows, -1)
        vm, va = program.x["vm at branch ends"], program.x["va"][network.ends]
        own, mutual, at_end = (
            part * it[end, k] for it in (network.own, network.mutual, network.end_shunt)
        )
        x = [vm[end, k], vm[1 - end, k], va[end, k], va[1 - end, k]]
        program.add(FLOW, rows, x, [own.real, mutual.real, mutual.imag])
        # Where a tap moves, the end shunt stays at the bus's voltage.
        at_bus = program.x["vm"][network.ends[end, k]]
        moves = (x[0] != at_bus) & (at_end.real != 0)
        for voltage, sign in ((at_bus[moves], 1), (x[0][moves], -1)):
            program.product(rows[moves], voltage, voltage, sign * at_end.real[moves])

    def copy(self, program: Program) -> dict[int, int]:
        """Copies of the `given` variables, for IPOPT's own rows; the index of each, by number.

        The program does not know those rows. Through a copy's equation they still act on the
        original, so that every limit's multiplier can be found from the program alone.
        """
        used = sorted(self.given.values())
        scale, originals = np.append(np.ones(self.n_grid), self._scale)[used], self._x[used]
        copies = program.variables("own copies", scale * program.start_of(originals))
        rows = program.equations("own copies", copies)
        program.linear(rows, copies, -1 / scale)
        program.linear(rows, originals)
        return dict(zip(used, copies.tolist(), strict=True))

    def limits(self, nlp: Nlp) -> list[Bounded]:
        names = [it.name for it in self._quantities]
        return [Bounded("own min", "own max", "", names, nlp.x["own"], self._scale, self._offset)]

    def _scales(self, row: Ints, first: Ints, second: Ints, factor: Floats) -> Floats:
        """The size of each variable, and 1 for `ONE`. The engines want all of them near 1.

        A user's variable may be in MVAr or in money: it is sized to balance the terms beside it.
        """
        scale = np.concatenate([np.ones(self.n_grid), np.full(len(self.variables), np.nan), [1.0]])
        scale[list(self.flows.values())] = 1.0
        while (unknown := np.isnan(scale)).any():
            known_size = np.zeros(len(self.sums))
            np.fmax.at(known_size, row, np.abs(factor) * scale[first] * scale[second])
            known_size[COSTS] = 0
            before = scale.copy()
            for sought, other in ((first, second), (second, first)):
                ratio = known_size[row] / np.abs(factor)
                size = np.where(sought == other, np.sqrt(ratio), ratio / before[other])
                tells = unknown[sought] & (size > 0)
                np.fmax.at(scale, sought[tells], size[tells])
            if np.isnan(scale).sum() == unknown.sum():
                scale[unknown] = 1.0
        return scale
