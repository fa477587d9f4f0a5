"""Grids for the tests of the core: random ones, small fixed ones, and published ones."""

from dataclasses import replace
from functools import cache

import numpy as np
from files_support import matpower_file
from hypothesis import strategies as st

import rpd
from rpd import Branch, Bus, Case, Load, Shunt, Unit

ENGINES = ("path", "ipopt")


@cache
def published(name):
    return rpd.load_case(name if name.startswith("nordic44") else matpower_file(name))


@cache
def solved(name, **settings):
    """The result of a published case, shared between tests. Do not change its tables."""
    return rpd.predispatch(published(name), paper=True, **settings)


def triangle():
    """Three buses and three machines, with no limit near."""
    machine = {"kind": "round-rotor", "v_set_pu": 1.02}
    return Case(
        name="triangle",
        buses=[Bus("north", reference=True), Bus("east"), Bus("city")],
        branches=[
            Branch("north-east", "north", "east", r_pu=0.01, x_pu=0.08, b_pu=0.02),
            Branch("north-city", "north", "city", r_pu=0.03, x_pu=0.12, b_pu=0.03),
            Branch("east-city", "east", "city", r_pu=0.02, x_pu=0.10, b_pu=0.02),
        ],
        loads=[Load("homes", "city", p_mw=220, q_mvar=70), Load("mill", "east", p_mw=30, q_mvar=9)],
        units=[
            Unit("hydro", "north", p_mw=150, rating_mva=300, owner="River", **machine),
            Unit("gas", "east", p_mw=70, rating_mva=150, owner="Flame", **machine),
            Unit("local", "city", p_mw=35, rating_mva=100, **machine),
        ],
    )


def feeder(load_mw=40.0):
    """One source, and a load two lines away."""
    return Case(
        name="feeder",
        buses=[Bus("source", reference=True), Bus("middle"), Bus("end")],
        branches=[
            Branch("first", "source", "middle", r_pu=0.01, x_pu=0.05),
            Branch("second", "middle", "end", r_pu=0.02, x_pu=0.10),
        ],
        loads=[Load("farm", "end", p_mw=load_mw, q_mvar=load_mw / 4)],
        units=[Unit("grid", "source", p_mw=load_mw, v_set_pu=1.0)],
    )


def adding(case, **tables):
    return case.replace(**{name: [*getattr(case, name), *more] for name, more in tables.items()})


def beside(case, other):
    """Both grids in one case, as islands. The names of the other's elements end in a prime."""

    def primed(element):
        ends = [field for field in ("name", "bus", "from_bus", "to_bus") if hasattr(element, field)]
        return replace(element, **{field: getattr(element, field) + "'" for field in ends})

    tables = ("buses", "branches", "shunts", "loads", "units")
    return adding(case, **{table: map(primed, getattr(other, table)) for table in tables})


def on_base(case, base_mva):
    """The same grid, with its per-unit data on another base."""
    k = base_mva / case.base_mva
    admittances = ("b_pu", "g_from_pu", "b_from_pu", "g_to_pu", "b_to_pu")
    branches = [
        replace(b, r_pu=b.r_pu * k, x_pu=b.x_pu * k, **{y: getattr(b, y) / k for y in admittances})
        for b in case.branches
    ]
    return case.replace(base_mva=base_mva, branches=branches)


def between(low, high):
    return st.integers(0, 1000).map(lambda k: low + (high - low) * k / 1000)


generators = st.integers(0, 2**32).map(np.random.default_rng)


@st.composite
def _branches(draw, name, ends, end_shunts):
    first, second = draw(st.permutations(ends))
    x = draw(between(0.03, 0.12))
    fields = {"r_pu": x * draw(between(0.08, 0.4)), "x_pu": x, "b_pu": draw(between(0, 0.05))}
    if draw(st.booleans()):
        fields |= {"ratio": draw(between(0.99, 1.01)), "shift_deg": draw(between(-1, 1))}
    if draw(st.booleans()):
        fields["rating_mva"] = draw(between(80, 400))
    if end_shunts and draw(st.booleans()):
        fields |= {f"g_{end}_pu": draw(between(0, 0.005)) for end in ("from", "to")}
        fields |= {f"b_{end}_pu": draw(between(-0.02, 0.02)) for end in ("from", "to")}
    return Branch(name, str(first), str(second), **fields)


@st.composite
def _units(draw, name, bus, p_mw, kinds):
    kind = draw(st.sampled_from(kinds))
    rating = p_mw * draw(between(1.5, 3)) + 20
    fields = {"kind": kind, "p_mw": p_mw, "rating_mva": rating}
    if kind == "box":
        fields |= {"p_min_mw": 0.0, "p_max_mw": rating}
        fields["q_min_mvar"] = -rating * draw(between(0.2, 0.6))
        fields["q_max_mvar"] = rating * draw(between(0.3, 0.7))
    return Unit(name, bus.name, v_set_pu=bus.vm_pu, **fields)


@st.composite
def cases(draw, kinds=("round-rotor", "box", "wind"), end_shunts=True):
    """Meshed grids with taps, phase shifts, shunts, parallel lines and units that share a bus.

    Buses 0 and 1 always have a unit. The load is light enough for a power flow, and outweighs the
    flow that taps drive round the loops: where that dominates, a low voltage is a second optimum.
    """
    n = draw(st.integers(3, 7))
    any_bus = st.integers(0, n - 1)
    buses = [
        Bus(str(k), base_kv=132, reference=k == 0, vm_pu=draw(between(1.0, 1.03))) for k in range(n)
    ]
    ends = [(draw(st.integers(0, k - 1)), k) for k in range(1, n)]
    ends += draw(st.lists(st.lists(any_bus, min_size=2, max_size=2, unique=True), max_size=3))
    ends += draw(st.lists(st.sampled_from(ends), min_size=1, max_size=2))
    loads = [
        Load(f"load {k}", str(k), p_mw=draw(between(20, 50)), q_mvar=draw(between(-3, 15)))
        for k in range(n)
    ]
    shunts = [
        Shunt(f"shunt {k}", str(at), g_mw=draw(between(0, 1)), b_mvar=draw(between(-8, 8)))
        for k, at in enumerate(draw(st.lists(any_bus, max_size=2)))
    ]
    sites = [0, 1, *draw(st.lists(any_bus, max_size=3))]
    parts = np.array([draw(between(1, 3)) for _ in sites])
    outputs = (1.01 * sum(load.p_mw for load in loads) * parts / parts.sum()).tolist()
    with_droop = [kind for kind in kinds if kind != "wind"]
    return Case(
        name="random",
        buses=buses,
        branches=[draw(_branches(f"branch {k}", pair, end_shunts)) for k, pair in enumerate(ends)],
        shunts=shunts,
        loads=loads,
        units=[
            draw(_units(f"unit {k}", buses[at], outputs[k], kinds if k else with_droop))
            for k, at in enumerate(sites)
        ],
    )
