"""One evaluation of the follower's rows and their derivatives, by rpd and by CasADi."""

import casadi as ca
import numpy as np
from scipy.sparse import csc_matrix, csr_matrix

import rpd
from comparison import cases
from comparison.process import median_seconds
from rpd.grid.grid import build_grid
from rpd.market.follower.purchase import Purchase
from rpd.market.start.find import find_start
from rpd_numba.terms import APPARENT, FIELD, FLOW, LINEAR, PRODUCT, accumulate, redirect_hessian


def follower_rows(name):
    """The program, a point off its solution, and weights for the Hessian."""
    settings, random = rpd.Settings(), np.random.default_rng(0)
    start = find_start(build_grid(cases.load(name), settings), settings)
    nlp = Purchase(start, settings).optimiser.problem.nlp
    return nlp, random.normal(nlp.start, 0.01), random.normal(size=len(nlp.constant))


def with_rpd(nlp, x, weights):
    terms, sparsity, n = nlp.terms.copy(), nlp.sparsity, len(x)
    terms["jacobian_slots"] += sparsity.jacobian_start[terms["row"], None].astype(np.int32)
    row_start = np.repeat(sparsity.jacobian_start[:-1], np.diff(sparsity.hessian_start))
    low, high = np.sort(sparsity.columns[row_start + sparsity.pairs.T], axis=0)
    entries, destination = np.unique(low * n + high, return_inverse=True)
    redirect_hessian(terms, sparsity.hessian_start, destination)
    values, jacobian, hessian = map(np.empty, map(len, (weights, sparsity.columns, entries)))

    def evaluate():
        values[:] = nlp.constant
        jacobian.fill(0.0)
        hessian.fill(0.0)
        accumulate(terms, x, weights, values, jacobian, hessian)

    return {
        "seconds": median_seconds(evaluate),
        "values": values,
        "jacobian": csr_matrix(
            (jacobian, sparsity.columns, sparsity.jacobian_start), (len(values), n)
        ),
        "hessian": csr_matrix((hessian, np.divmod(entries, n)), (n, n)),
    }


def with_casadi(nlp, x, weights):
    variables, multipliers = ca.SX.sym("x", len(x)), ca.SX.sym("weights", len(weights))
    rows = ca.cse(_rows(nlp, variables))
    curvature = ca.triu(ca.hessian(ca.dot(multipliers, rows), variables)[0])
    outputs = [rows, ca.jacobian(rows, variables), curvature]
    function = ca.Function("rows", [variables, multipliers], outputs, {"cse": True})
    buffer, evaluate = function.buffer()
    numbers = [np.zeros(output.nnz()) for output in outputs]
    for k, given in enumerate((x, weights)):
        buffer.set_arg(k, memoryview(given))
    for k, found in enumerate(numbers):
        buffer.set_res(k, memoryview(found))
    seconds = median_seconds(evaluate)
    jacobian, hessian = (ca.DM(outputs[k].sparsity(), numbers[k]).sparse() for k in (1, 2))
    return {"seconds": seconds, "values": numbers[0], "jacobian": jacobian, "hessian": hessian}


def _flow(a, b, c, vi, vj, angle):
    return a * vi**2 + vi * vj * (b * ca.cos(angle) + c * ca.sin(angle))


def _apparent(k, x):
    ends = x[0], x[1], x[2] - x[3]
    return _flow(k[0], k[2], k[3], *ends) ** 2 + _flow(-k[1], -k[3], k[2], *ends) ** 2


def _field(k, x):
    return (x[0] / k[0]) ** 2 + (x[1] / k[0] + x[2] ** 2 / k[1]) ** 2 - (x[2] * (k[2] / k[1])) ** 2


_FORMULAS = {
    LINEAR: lambda k, x: k[0] * x[0],
    PRODUCT: lambda k, x: k[0] * x[0] * x[1],
    FIELD: _field,
    FLOW: lambda k, x: _flow(*k[:3], x[0], x[1], x[2] - x[3]),
    APPARENT: _apparent,
}


def _rows(nlp, variables):
    rows = ca.SX(nlp.constant)
    for kind in np.unique(nlp.terms["kind"]):
        terms = nlp.terms[nlp.terms["kind"] == kind]
        parameters = [ca.DM(column.tolist()) for column in terms["parameters"].T]
        taken = [variables[column.tolist()] for column in terms["variables"].T]
        places = terms["row"], np.arange(len(terms))
        into_rows = csc_matrix((np.ones(len(terms)), places), (rows.numel(), len(terms)))
        rows += ca.DM(into_rows) @ _FORMULAS[kind](parameters, taken)
    return rows
