"""The test grids, for rpd and as plain arrays for the peers."""

import numpy as np
from peers.problem import Problem
from scipy.sparse import csr_array

import rpd
from comparison.run_rpd import with_loads
from comparison.sources import source
from rpd.grid.grid import build_grid
from rpd.market.start.find import find_start

_LOAD_SPREAD = 0.02


def load(name):
    return rpd.load_case(source(name))


def load_factors(name, count):
    """A row for each sample, with a factor for each load."""
    return np.random.default_rng(0).normal(1, _LOAD_SPREAD, (count, len(load(name).loads)))


def peer_problem(name):
    return _as_problem(load(name))


def sampled_problems(name, factors):
    case = load(name)
    return [_as_problem(with_loads(case, row)) for row in factors]


def _as_problem(case):
    """Limits that rpd had to widen, the peers get widened for free."""
    grid = build_grid(case, rpd.Settings(paper=True))
    start, schedule = find_start(grid, rpd.Settings(paper=True)), grid.fleet.p
    if start.relaxed or start.notes:
        grid, schedule = start.grid, start.state.p
    network, fleet, rated = grid.network, grid.fleet, np.isfinite(grid.rating)
    if len(network.references) > 1:
        raise ValueError(f"{case.name} has several islands, and the peers model one")
    near, far, nodes = network.ends.ravel(), network.ends[::-1].ravel(), np.arange(network.n_nodes)
    entries = np.concatenate([network.own.ravel(), network.mutual.ravel(), network.shunt])
    places = np.concatenate([near, near, nodes]), np.concatenate([near, far, nodes])
    return Problem(
        ybus=csr_array((entries, places)),
        load=network.load,
        reference=int(network.references[0]),
        v_min=grid.v_min,
        v_max=grid.v_max,
        near=network.ends[:, rated].ravel(),
        far=network.ends[::-1, rated].ravel(),
        own=(network.own / grid.rating)[:, rated].ravel(),
        mutual=(network.mutual / grid.rating)[:, rated].ravel(),
        node=fleet.node,
        rating=fleet.rating,
        p_min=fleet.p_min,
        p_max=fleet.p_max,
        q_min=fleet.q_min,
        q_max=fleet.q_max,
        rotors=np.flatnonzero(fleet.is_rotor),
        has_droop=fleet.gain > 0,
        xd=fleet.xd,
        eq_max=fleet.eq_max,
        vm=grid.stored.vm,
        va=grid.stored.va,
        p0=schedule,
    )
