"""Puts the Numba kernels behind a pyoptinterface model. No other module uses its private names.

Each row is declared by a stand-in graph that has the row's sparsity and is never evaluated.
pyoptinterface groups equal graphs, and each group is given the kernels in place of generated code.
Constraints that a user adds later take the stock route.
"""

import weakref
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from pyoptinterface import ipopt
from pyoptinterface._src.cppad_interface_ext import (
    CppADAutodiffGraph,
    cppad_autodiff,
    cppad_trace_graph_constraints,
)
from pyoptinterface._src.nleval_ext import AutodiffSymbolicStructure, ConstraintAutodiffEvaluator
from pyoptinterface._src.nlexpr_ext import (
    ExpressionGraph,
    NaryOperator,
    UnaryOperator,
    unpack_comparison_expression,
)
from pyoptinterface._src.nlfunc import ExpressionGraphContext

from rpd.errors import InputError, SolveError
from rpd.solver.program import Nlp
from rpd_numba.jit import Ints
from rpd_numba.terms import TERM, redirect_hessian

# A row's number of variables, and its Hessian's pairs of them as bytes.
Shape = tuple[int, bytes]


class KernelModel(ipopt.Model):
    """An IPOPT model of an `Nlp`, which can take the numbers of another of the same shape."""

    def __init__(self, nlp: Nlp) -> None:
        # Importing them compiles them, and the path engine seldom needs them.
        from rpd_numba import callbacks

        super().__init__()
        self.variables = [self.add_variable() for _ in nlp.start]
        self._terms = nlp.terms.copy()
        sparsity = nlp.sparsity
        self._rows = np.zeros(len(nlp.constant), callbacks.ROW)
        first_term = sparsity.term_start[:-1]
        self._rows["terms_address"] = self._terms.ctypes.data + TERM.itemsize * first_term
        self._rows["n_terms"] = np.diff(sparsity.term_start)
        self._rows["n_columns"] = np.diff(sparsity.jacobian_start)
        self._rows["n_variables"] = len(nlp.start)
        self._loaded: Callable[[], Nlp | None] = lambda: None
        self.rows: list[Any] = []
        kernels = (callbacks.row_value, callbacks.row_gradient, callbacks.row_hessian)
        self._adopt(nlp, self._declare_rows(nlp), kernels)

    def load(self, nlp: Nlp) -> None:
        if nlp is self._loaded():
            return
        self._loaded = weakref.ref(nlp)
        self._terms["parameters"] = nlp.terms["parameters"]
        self._rows["constant"] = nlp.constant
        for bounds in zip(self.variables, nlp.low.tolist(), nlp.high.tolist(), strict=True):
            self.set_variable_bounds(*bounds)

    def abandon(self) -> None:
        """Make a running solve give up: IPOPT stops when every row evaluates to NaN."""
        self._rows["constant"], self._loaded = np.nan, lambda: None

    def _declare_rows(self, nlp: Nlp) -> list[Shape]:
        sparsity = nlp.sparsity
        columns, pairs = sparsity.columns.tolist(), sparsity.pairs.tobytes()
        jacobian_start, pair_start = (
            sparsity.jacobian_start.tolist(),
            (2 * sparsity.pairs.itemsize * sparsity.hessian_start).tolist(),
        )
        shapes: list[Shape] = []
        numbers: dict[Shape, int] = {}
        first_address = self._rows.ctypes.data
        for row, is_equation in enumerate((nlp.solves >= 0).tolist()):
            variables = columns[jacobian_start[row] : jacobian_start[row + 1]]
            shape = len(variables), pairs[pair_start[row] : pair_start[row + 1]]
            shapes.append(shape)
            address = first_address + row * self._rows.itemsize
            graph = _label(variables, address, numbers.setdefault(shape, len(numbers)))
            self.graph_instances.append(graph)
            low = 0.0 if is_equation else -np.inf
            self.rows.append(
                self._add_single_nl_constraint(self._add_graph_index(), graph, low, 0.0)
            )
        return shapes

    def _adopt(self, nlp: Nlp, shapes: list[Shape], kernels: tuple[Any, ...]) -> None:
        self._find_similar_graphs()
        grouped = [shapes[row] for row in self.nl_constraint_group_representatives]
        if sorted(grouped) != sorted(set(shapes)):
            raise _incompatible()
        evaluator = ConstraintAutodiffEvaluator(True, *(kernel.address for kernel in kernels))
        order = {}
        for group, shape in enumerate(grouped):
            structure, order[shape] = _structure(shape)
            self._assign_nl_constraint_group_autodiff_structure(group, structure)
            self._assign_nl_constraint_group_autodiff_evaluator(group, evaluator)
            self.nl_constraint_autodiff_structures.append(structure)
            self.nl_constraint_cppad_autodiff_graphs.append(None)
        self.n_graph_instances_since_last_optimize = len(shapes)
        self.nl_constraint_group_num_since_last_optimize = len(grouped)
        destination = np.concatenate([order[shape] for shape in shapes])
        redirect_hessian(self._terms, nlp.sparsity.hessian_start, destination)

    def _codegen_llvm(self) -> None:
        """Generate code only for a user's own non-linear expressions."""
        if len(self.graph_instances) > self.n_graph_instances_since_last_optimize:
            # The fault that `_structure` avoids would spoil the Hessians of the rows that follow.
            if not all(it.has_hessian for it in self.nl_constraint_autodiff_structures[:-1]):
                raise InputError(
                    "constraints: a linear expression was given to add_nl_constraint; "
                    "give it to add_linear_constraint"
                )
            super()._codegen_llvm()


def bounds_of(comparison: Any) -> tuple[Any, float, float] | None:
    """A non-linear comparison's expression, and its lowest and highest value. None for no such."""
    graph = ExpressionGraphContext.current_graph()
    if not graph.is_compare_expression(comparison):
        return None
    return unpack_comparison_expression(graph, comparison, np.inf)


def _label(variables: list[int], address: int, number: int) -> ExpressionGraph:
    """A graph that lists a row's variables and address, and spells its shape's number in binary."""
    graph = ExpressionGraph()
    for variable in variables:
        node = graph.add_variable(variable)
    graph.add_constant(float(address))
    for bit in f"{number:b}":
        node = graph.add_unary(UnaryOperator.Tan if bit == "1" else UnaryOperator.Atan, node)
    graph.add_constraint_output(node)
    return graph


@lru_cache(maxsize=4096)
def _structure(shape: Shape) -> tuple[AutodiffSymbolicStructure, Ints]:
    """pyoptinterface's record of a sparsity, and the place that it gives each Hessian entry."""
    width, packed = shape
    pairs = [(a, b) for a, b in np.frombuffer(packed, np.int64).reshape(-1, 2).tolist()]
    graph = ExpressionGraph()
    x = [graph.add_variable(k) for k in range(width)]
    # pyoptinterface 0.6 loses its place among the multipliers after a group with no Hessian.
    declared = pairs or [(0, 0)]
    products = [graph.add_nary(NaryOperator.Mul, [x[a], x[b]]) for a, b in declared]
    graph.add_constraint_output(
        graph.add_nary(NaryOperator.Add, [graph.add_constant(1.0), *x, *products])
    )
    structure = AutodiffSymbolicStructure()
    function = cppad_trace_graph_constraints(graph)
    cppad_autodiff(function, structure, CppADAutodiffGraph(), [0.5] * width, [0.5])
    entries = zip(structure.m_hessian_rows, structure.m_hessian_cols, strict=True)
    place = {(max(entry), min(entry)): k for k, entry in enumerate(entries)}
    is_expected = structure.m_jacobian_cols == list(range(width)) and structure.np == 1
    if not is_expected or sorted(place) != sorted(declared):
        raise _incompatible()
    return structure, np.array([place[pair] for pair in pairs], np.int64)


def _incompatible() -> SolveError:
    return SolveError(
        "this pyoptinterface lays out derivatives in a way that rpd does not know; "
        "run: pip install 'pyoptinterface[nlp]==0.6.1'"
    )
