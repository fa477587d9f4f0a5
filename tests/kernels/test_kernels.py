"""Every kernel's value, Jacobian and Hessian against CasADi's, of formulas written apart."""

import casadi
import numpy as np
import physics
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from networks import between, cases, generators
from numpy.testing import assert_allclose
from scipy.sparse import coo_matrix, csgraph

import rpd
from rpd.grid.grid import build_grid
from rpd.solver.program import Program
from rpd_numba import formulas, powerflow, terms
from rpd_numba.groups import components, share_out

EXACTLY = {"rtol": 1e-10, "atol": 1e-10}


def flow(x, a, b, c, _):
    angle = x[2] - x[3]
    return a * x[0] ** 2 + x[0] * x[1] * (b * casadi.cos(angle) + c * casadi.sin(angle))


def apparent_squared(x, g_own, b_own, g_mutual, b_mutual):
    """|V|²·|I|², where the kernel adds P² and Q²."""
    e, f = ([x[k] * part(x[k + 2]) for k in (0, 1)] for part in (casadi.cos, casadi.sin))
    real = g_own * e[0] - b_own * f[0] + g_mutual * e[1] - b_mutual * f[1]
    imaginary = g_own * f[0] + b_own * e[0] + g_mutual * f[1] + b_mutual * e[1]
    return x[0] ** 2 * (real**2 + imaginary**2)


def field(x, rating, xd, eq_max, _):
    return physics.field_excess(x[0] / rating, x[1] / rating, x[2], xd, eq_max)


FORMULAS = {
    terms.LINEAR: lambda x, factor, *_: factor * x[0],
    terms.PRODUCT: lambda x, factor, *_: factor * x[0] * x[1],
    terms.FIELD: field,
    terms.FLOW: flow,
    terms.APPARENT: apparent_squared,
}


def by_kernels(nlp, point, weights):
    """What `accumulate` gives, as dense arrays."""
    sparsity, table, n = nlp.sparsity, nlp.terms.copy(), len(point)
    table["jacobian_slots"] += sparsity.jacobian_start[table["row"], None].astype(np.int32)
    row_start = np.repeat(sparsity.jacobian_start[:-1], np.diff(sparsity.hessian_start))
    first, second = sparsity.columns[row_start + sparsity.pairs.T]
    terms.redirect_hessian(table, sparsity.hessian_start, first * n + second)
    values, entries, half = nlp.constant.copy(), np.zeros(len(sparsity.columns)), np.zeros((n, n))
    terms.accumulate(table, point, weights, values, entries, half.ravel())
    jacobian = np.zeros((len(values), n))
    rows = np.repeat(np.arange(len(values)), np.diff(sparsity.jacobian_start))
    jacobian[rows, sparsity.columns] = entries
    return values, jacobian, half + half.T - np.diag(half.diagonal())


def assert_same_derivatives(ours, theirs):
    for part, found, wanted in zip(("value", "Jacobian", "Hessian"), ours, theirs, strict=True):
        assert_allclose(found, wanted, err_msg=part, **EXACTLY)


def check_terms(listed, random):
    """Each term is a kind, a row and four of six variables, which may repeat."""
    point, x = random.uniform(-2, 2, 6), casadi.SX.sym("x", 6)
    program, rows = Program(), random.normal(size=3).tolist()
    program.variables("x", point)
    program.inequalities("rows", 3, rows)
    for kind, row, variables in listed:
        parameters = random.uniform(0.5, 3, 4) * random.choice([-1, 1], 4)
        program.add(kind, np.array([row]), variables[: terms.ARITY[kind]], list(parameters))
        rows[row] += FORMULAS[kind]([x[k] for k in variables], *parameters.tolist())
    weights = random.normal(size=3)
    assert_same_derivatives(
        by_kernels(program.finish(), point, weights), physics.derivatives(rows, x, point, weights)
    )


any_variables = st.lists(st.integers(0, 5), min_size=4, max_size=4)


@pytest.mark.parametrize("kind", range(len(terms.ARITY)))
@given(variables=st.permutations(range(6)), random=generators)
def test_a_term_has_exact_derivatives(kind, variables, random):
    check_terms([(kind, 1, variables[:4])], random)


@pytest.mark.parametrize("kind", range(len(terms.ARITY)))
@given(variables=st.lists(st.integers(0, 1), min_size=4, max_size=4), random=generators)
def test_a_term_may_take_one_variable_twice(kind, variables, random):
    check_terms([(kind, 0, variables)], random)


@given(
    st.lists(
        st.tuples(st.sampled_from(list(FORMULAS)), st.integers(0, 2), any_variables), min_size=2
    ),
    generators,
)
def test_terms_that_share_rows_and_variables_add_up(listed, random):
    check_terms(listed, random)


@pytest.mark.parametrize(
    ("kernel", "formula", "n_parameters"),
    [(formulas.flow, flow, 3), (formulas.apparent_squared, apparent_squared, 4)],
    ids=["flow", "apparent_squared"],
)
@given(random=generators)
def test_a_branch_formula_lists_its_whole_lower_triangle(kernel, formula, n_parameters, random):
    point, parameters = random.uniform(-2, 2, 4), random.uniform(-9, 9, 4).tolist()
    angle, x = point[2] - point[3], casadi.SX.sym("x", 4)
    ours = kernel(*parameters[:n_parameters], *point[:2], np.cos(angle), np.sin(angle))
    value, jacobian, hessian = physics.derivatives([formula(x, *parameters)], x, point, [1.0])
    assert_same_derivatives(ours, (value[0], jacobian[0], hessian[np.tril_indices(4)]))


@given(between(0.5, 12), between(1, 2.5), between(2, 3), between(0, 0.7), between(0.9, 1.1))
def test_the_field_range_ends_on_the_field_limit(rating, xd, eq_max, loading, vm):
    machine = (np.array([value]) for value in (rating, xd, eq_max, loading * rating, vm))
    low, high = formulas.field_range(*machine)[:, 0] / rating
    assert low < high
    assert_allclose(
        physics.field_excess(loading, np.array([low, high]), vm, xd, eq_max), 0, 0, 1e-12
    )


def test_the_field_range_closes_where_the_active_power_alone_is_too_much():
    machine = (np.array([value]) for value in (1.0, 2.0, 1.0, 0.9, 1.0))
    assert formulas.field_range(*machine).ravel().tolist() == [-0.5, -0.5]


@given(cases(), generators)
def test_the_followers_constraints_have_exact_derivatives_on_any_network(case, random):
    follower = rpd.Follower(case, paper=True)
    assume(not follower.relaxed_limits)
    problem = follower.problem(0.1)
    x = casadi.SX.sym("x", len(problem.x0))
    vm, va, p, q = (x[problem.variables[name].tolist()] for name in ("vm", "va", "p", "q"))
    balance = physics.imbalance(case, vm, va, p, q)
    rated = [(b, ends) for b, ends in physics.branch_powers(case, vm, va) if b.rating_mva]
    named = {}
    for power, part in (("active", balance), ("reactive", balance[len(case.buses) :])):
        named |= {f"{power} balance[{bus.name}]": part[k] for k, bus in enumerate(case.buses)}
    for branch, ends in rated:
        for end, (mw, mvar) in zip(("from", "to"), ends, strict=True):
            loading = (mw**2 + mvar**2) * (100 / branch.rating_mva) ** 2
            named[f"rating[{branch.name}, {end}]"] = loading - 1
    for k, unit in enumerate(case.units):
        if unit.kind == "round-rotor":
            excess = physics.capability_excess(unit, 100 * p[k], 100 * q[k], vm[int(unit.bus)])
            named |= {f"q stator[{unit.name}]": excess[0], f"q field[{unit.name}]": excess[2]}
    rows = list(map(problem.row_names.index, named))
    point, weights = problem.x0 + random.uniform(-0.3, 0.3, x.numel()), 0 * problem.row_upper
    weights[rows] = random.normal(size=len(rows))
    values, jacobian = problem.constraints(point), problem.jacobian(point).toarray()
    hessian = problem.hessian(point, weights).toarray()
    assert_same_derivatives(
        (values[rows], jacobian[rows], hessian),
        physics.derivatives(named.values(), x, point, weights[rows]),
    )


@given(cases(), generators)
def test_the_power_flow_jacobian_is_exact_on_any_network(case, random):
    n, ybus = len(case.buses), build_grid(case, rpd.Settings(paper=True)).network.admittance
    vm, va = random.uniform(0.7, 1.3, n), random.uniform(-1, 1, n)
    _, power, entries, _ = at = powerflow.room(ybus)
    powerflow.linearise(ybus, vm, va, np.zeros((n, 2), bool), at)
    dense = np.zeros((2, n, 2, n))
    dense[:, np.repeat(range(n), np.diff(ybus.start)), :, ybus.columns] = entries.reshape(-1, 2, 2)

    x = casadi.SX.sym("x", 2 * n)
    p, q = physics.drawn(case.replace(loads=[]), x[n:], x[:n])
    rows = [*p.values(), *q.values()]
    values, jacobian, _ = physics.derivatives(rows, x, np.append(va, vm), np.ones(2 * n))
    assert_allclose(np.append(power.real, power.imag), values, **EXACTLY)
    assert_allclose(dense.reshape(2 * n, 2 * n), jacobian, **EXACTLY)


@given(st.integers(1, 30), st.integers(0, 40), generators)
def test_components_are_those_of_scipy(n, n_edges, random):
    first, second = random.integers(n, size=(2, n_edges))
    graph = coo_matrix((np.ones(n_edges), (first, second)), shape=(n, n))
    wanted = csgraph.connected_components(graph, directed=False)[1]
    assert components(n, first, second).tolist() == wanted.tolist()


@given(st.integers(3, 12), generators)
def test_sharing_is_pro_rata_up_to_each_members_limits(n, random):
    group = np.append(np.arange(3), random.integers(3, size=n - 3))
    weight, (low, high) = random.uniform(0.1, 5, n), np.sort(random.normal(size=(2, n)), axis=0)
    totals = np.bincount(group, random.uniform(low, high))
    # The answer is one level a group, times the weight and clipped. Bisection finds the level.
    under, over = np.full(3, -1e3), np.full(3, 1e3)
    for _ in range(70):
        level = (under + over) / 2
        wanted = np.clip(level[group] * weight, low, high)
        is_short = np.bincount(group, wanted) < totals
        under, over = np.where(is_short, level, under), np.where(is_short, over, level)
    assert_allclose(share_out(totals, group, weight, low, high), wanted, **EXACTLY)


def test_what_no_member_has_room_for_is_shared_on_top():
    weight, room = np.array([1.0, 3.0]), np.array([2.0, 4.0])
    parts = share_out(np.array([10.0]), np.array([0, 0]), weight, -room, room)
    assert parts.tolist() == [3.0, 7.0]
