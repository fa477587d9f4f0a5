"""The path engine's KKT system, against dense NumPy and the terms evaluated one by one."""

import numba
import numpy as np
import pytest
from hypothesis import given
from networks import between, cases, generators
from numpy.testing import assert_allclose
from test_kernels import by_kernels

import rpd
from rpd.grid.grid import build_grid
from rpd.market.model import problems
from rpd.solver.path import Path
from rpd_numba import formulas, kkt, ldl

SHIFT = 50.0


@numba.njit
def solve(start, rows, factors, x):
    ldl.solve(start, rows, factors, x)


def dense(system, matrix):
    n = len(system.start) - 1
    columns = np.append(np.arange(n), np.repeat(np.arange(n), np.diff(system.start)))
    rows, blocks = np.append(np.arange(n), system.rows), np.zeros((n, 4, n, 4))
    blocks[rows, :, columns] = matrix[: 16 * len(rows)].reshape(-1, 4, 4).transpose(0, 2, 1)
    lower = np.tril(blocks.reshape(4 * n, 4 * n))
    return lower + np.tril(lower, -1).T


def linearised(case, random):
    grid = build_grid(case, rpd.Settings(paper=True))
    basis = problems.Basis(grid, grid.stored, grid.fleet.p, grid.droop_slack(grid.fleet.p))
    nlp = problems.follower(basis, grid.fleet.every)
    path = Path(nlp)
    z = random.uniform(0.5, 1.5, len(path.work.step))
    z[path._layout.variable_slot] = nlp.start + random.uniform(-0.1, 0.1, len(nlp.start))
    kkt.linearise(path.system, z, path.work, SHIFT)
    return nlp, path, z


@given(cases(), generators)
def test_the_residual_and_the_matrix_are_those_of_the_terms(case, random):
    nlp, path, z = linearised(case, random)
    layout, n = path._layout, len(nlp.constant)
    x, y = layout.variable_slot, layout.row_slot
    values, jacobian, hessian = by_kernels(nlp, z[x], z[y[:n]])
    jacobian = np.vstack(
        [jacobian, path.system.bounds["side"][:, None] * np.eye(len(x))[layout.bounded]]
    )
    assert_allclose(path.work.residual[y[:n]], values, atol=1e-10)
    assert_allclose(path.work.residual[x], jacobian.T @ z[y], atol=1e-9)

    free, is_limit = nlp.low < nlp.high, y >= len(path.system.is_equation)
    weight = z[y[is_limit]] / z[y[is_limit] + path.system.n_limits]
    hessian += SHIFT * np.eye(len(x)) + jacobian[is_limit].T * weight @ jacobian[is_limit]
    matrix = dense(path.system, path.work.matrix)
    assert_allclose(matrix[np.ix_(x[free], x[free])], hessian[np.ix_(free, free)], 1e-7, 1e-6)
    assert_allclose(matrix[np.ix_(y[~is_limit], x[free])], jacobian[~is_limit][:, free], atol=1e-9)


@given(cases(), generators)
def test_the_factors_solve_the_matrix_and_count_its_negative_eigenvalues(case, random):
    _, path, _ = linearised(case, random)
    system, factors = path.system, path.work.matrix
    matrix = dense(system, factors)
    negative = ldl.factorise(system.start, system.targets, factors)
    assert negative == (np.linalg.eigvalsh(matrix) < 0).sum()
    wanted = random.normal(size=len(matrix))
    found = matrix @ wanted
    solve(system.start, system.rows, factors, found)
    assert_allclose(found, wanted, atol=1e-6)


@given(cases(), generators)
def test_a_point_that_holds_nan_has_an_infinite_error(case, random):
    nlp, path, z = linearised(case, random)
    assert np.isfinite(kkt.linearise(path.system, z, path.work, 0.0)).all()
    z[random.choice(path._layout.variable_slot[nlp.low < nlp.high])] = np.nan
    assert kkt.linearise(path.system, z, path.work, 0.0) == (np.inf, np.inf)


@given(between(-1.2, 1.2))
def test_the_series_gives_the_librarys_cosine_and_sine(angle):
    assert formulas.cos_and_sin(angle) == pytest.approx((np.cos(angle), np.sin(angle)), abs=3e-16)
