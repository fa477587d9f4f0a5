"""The sparse elimination in 2×2 blocks, against dense NumPy."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from networks import generators
from numpy.testing import assert_allclose

from rpd_numba.elimination import analyse, factorise, locate, solve


@st.composite
def graphs(draw):
    """Edges may repeat or loop, and nodes may stand alone."""
    n, random = draw(st.integers(1, 25)), draw(generators)
    first, second = random.integers(n, size=(2, draw(st.integers(0, 3 * n))))
    stage = random.integers(-1, 2, n) if draw(st.booleans()) else None
    return n, first, second, stage


def random_matrix(pattern, first, second, random, symmetric):
    """A matrix on the graph in elimination order, with pivots of every inertia."""
    n = len(pattern.place)
    linked = np.zeros((n, n))
    linked[pattern.place[first], pattern.place[second]] = 1
    matrix = np.kron(np.maximum(linked, linked.T), np.ones((2, 2)))
    matrix *= random.uniform(-1, 1, matrix.shape)
    matrix = (matrix + matrix.T) / 2 if symmetric else matrix
    sizes = (1 + np.abs(matrix).sum(axis=1).max()) * random.uniform(1.5, 3, (n, 2))
    for k, eigenvalues in enumerate(sizes * random.choice([-1, 1], (n, 2))):
        turn = np.linalg.qr(random.normal(size=(2, 2)))[0]
        matrix[2 * k : 2 * k + 2, 2 * k : 2 * k + 2] += turn @ np.diag(eigenvalues) @ turn.T
    return matrix


def packed(pattern, matrix, symmetric):
    n = len(pattern.place)
    blocks = matrix.reshape(n, 2, n, 2).transpose(0, 2, 1, 3)
    columns = np.repeat(np.arange(n), np.diff(pattern.start))
    parts = [blocks[range(n), range(n)], blocks[pattern.rows, columns]]
    if not symmetric:
        parts.append(blocks[columns, pattern.rows].transpose(0, 2, 1))
    return np.concatenate(parts).ravel()


def chain(n):
    return analyse(n, np.arange(n - 1), np.arange(1, n))


@pytest.mark.parametrize("symmetric", [True, False])
@given(graph=graphs(), random=generators)
@example(graph=(1, np.array([0]), np.array([0]), None), random=np.random.default_rng(0))
def test_the_solution_is_that_of_dense_elimination(symmetric, graph, random):
    pattern = analyse(*graph)
    matrix = random_matrix(pattern, *graph[1:3], random, symmetric)
    factors, rhs = packed(pattern, matrix, symmetric), random.normal(size=len(matrix))
    wanted = np.linalg.solve(matrix, rhs)
    assert factorise(pattern, factors, symmetric) >= 0
    solve(pattern, factors, rhs)
    assert_allclose(rhs, wanted, rtol=1e-10, atol=1e-12)


@given(graphs(), generators, st.sampled_from([1.0, 0.1, 0.01]))
def test_the_inertia_is_that_of_the_eigenvalues(graph, random, pivot_scale):
    pattern = analyse(*graph)
    matrix = random_matrix(pattern, *graph[1:3], random, symmetric=True)
    # With weak pivots, the signs come from the elimination and not from the diagonal.
    matrix[np.kron(np.eye(graph[0]), np.ones((2, 2))) > 0] *= pivot_scale
    negative = np.count_nonzero(np.linalg.eigvalsh(matrix) < 0)
    assert factorise(pattern, packed(pattern, matrix, symmetric=True), True) == negative


def test_a_pivot_may_have_zeros_on_its_diagonal():
    matrix = np.array([[0.0, 2, 1, 0], [2, 0, 0, 0], [1, 0, 0, 3], [0, 0, 3, 0]])
    pattern = chain(2)
    factors, rhs = packed(pattern, matrix, symmetric=True), matrix @ [1.0, 2, 3, 4]
    assert factorise(pattern, factors, True) == 2
    solve(pattern, factors, rhs)
    assert_allclose(rhs, [1, 2, 3, 4])


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize(
    "matrix",
    [np.kron(np.ones((2, 2)), np.eye(2)), np.diag([1, 1, np.nan, 1]), np.diag([np.inf, 1, 1, 1])],
    ids=["singular", "nan", "infinite"],
)
def test_a_pivot_that_cannot_be_inverted_is_reported(matrix, symmetric):
    assert factorise(chain(2), packed(chain(2), matrix, symmetric), symmetric) == -1


@given(graphs())
def test_the_pattern_holds_exactly_the_fill_of_its_order(graph):
    n, first, second, _ = graph
    pattern = analyse(*graph)
    assert sorted(pattern.place) == list(range(n))
    linked = np.zeros((n, n), bool)
    linked[pattern.place[first], pattern.place[second]] = True
    linked |= linked.T
    for k in range(n):
        later = k + 1 + np.flatnonzero(linked[k + 1 :, k])
        linked[np.ix_(later, later)] = True
        assert pattern.rows[pattern.start[k] : pattern.start[k + 1]].tolist() == later.tolist()


@given(graphs())
def test_each_edge_is_located_at_its_own_block(graph):
    n, first, second, _ = graph
    pattern = analyse(*graph)
    ends = pattern.place[first], pattern.place[second]
    rows = np.append(np.arange(n), pattern.rows)
    columns = np.append(np.arange(n), np.repeat(np.arange(n), np.diff(pattern.start)))
    found = locate(pattern, *ends)
    assert rows[found].tolist() == np.maximum(*ends).tolist()
    assert columns[found].tolist() == np.minimum(*ends).tolist()


def test_stages_are_eliminated_in_turn():
    stage = np.array([1, 0, -1, 0, 1, -1, 0])
    pattern = analyse(7, np.arange(6), np.arange(1, 7), stage)
    assert stage[np.argsort(pattern.place)].tolist() == [-1, -1, 0, 0, 0, 1, 1]


def test_the_order_leaves_a_star_without_fill():
    assert len(analyse(40, np.zeros(39, np.int64), np.arange(1, 40)).rows) == 39
