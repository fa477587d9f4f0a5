from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from networks import ENGINES, adding, beside, cases, published, triangle
from pypower.api import case30, ext2int, makeYbus, ppoption, runpf
from scipy.optimize import root

import rpd
from rpd.grid.grid import build_grid
from rpd.market.devices.purchase import devices_of
from rpd.market.devices.switchgear import Devices
from rpd.market.follower.dispatch import Dispatch
from rpd.market.follower.purchase import Purchase
from rpd.market.security import scan
from rpd.market.security.aftermath import aftermath, listed_outages
from rpd.market.security.guard import Guard
from rpd.market.security.limits import OutageLimits
from rpd.market.security.sensitivity import Sensitivities, coordinates
from rpd.market.security.tangents import Tangents
from rpd.market.start.find import find_start
from rpd.method import Method
from rpd.results.assemble import assemble

NORDIC = rpd.load_case("nordic44")


def independent_flow(points, branch=None, unit=None):
    """case30 on PYPOWER's admittances, with droop and Q limits as one system for SciPy."""
    grid = ext2int(case30())
    if branch is not None:
        grid["branch"][branch, 10] = 0
    ybus, y_from, y_to = makeYbus(100, grid["bus"], grid["branch"])
    running = np.arange(len(points)) != unit
    points, at = points[running], points.bus.astype(int).to_numpy()[running] - 1
    p, v_set = points.p_mw / 100, points.v_set_pu
    low, high = points.q_min_mvar / 100, points.q_max_mvar / 100
    shares = points.rating_mva / points.rating_mva.sum()
    p, v_set, low, high, shares = np.array([p, v_set, low, high, shares])

    def mismatch(x):
        voltage, q = x[:30] * np.exp(1j * np.append(0, x[31:60])), x[60:]
        power = voltage * np.conj(ybus @ voltage) + (grid["bus"][:, 2:4] @ [1, 1j]) / 100
        power[at] -= p + shares * x[30] + 1j * q
        return np.r_[power.real, power.imag, q - np.clip(q + v_set - x[at], low, high)]

    found = root(mismatch, np.r_[np.ones(30), np.zeros(30 + len(at))], tol=1e-11)
    assert np.abs(found.fun).max() < 1e-8
    voltage = found.x[:30] * np.exp(1j * np.append(0, found.x[31:60]))
    ends = grid["branch"][:, :2].astype(int).T
    flows = [
        abs(voltage[end] * np.conj(y @ voltage))
        for end, y in zip(ends, (y_from, y_to), strict=True)
    ]
    return found.x[:30], 100 * np.max(flows, axis=0)


def independent_outages(case, result):
    """For each outage that leaves one grid: its row, and (values, excess) before and after."""
    names = {"branch": [it.name for it in case.branches], "unit": list(result.setpoints.index)}
    table, ratings = result.studies["outages"].table, case30()["branch"][:, 5]
    own = runpf(case30(), ppoption(VERBOSE=0, OUT_ALL=0))[0]["gen"]
    old_points = result.setpoints.assign(p_mw=own[:, 1], v_set_pu=own[:, 5])
    v_max, v_min = case30()["bus"][:, 11:13].T
    for row in table[~table.splits].itertuples():
        lost = {row.kind: names[row.kind].index(row.outage)}
        flows = [independent_flow(points, **lost) for points in (old_points, result.setpoints)]
        old, new = (np.r_[v_min - vm, vm - v_max, mva - ratings] for vm, mva in flows)
        holds = np.r_[np.full(60, 1e-4), np.full(len(ratings), 0.1)]
        allowed = np.where(old > holds, old + np.r_[np.full(60, 0.002), 0.01 * ratings], holds)
        yield row, flows, bool((new > allowed).any())


def test_an_independent_power_flow_confirms_every_outage():
    case = rpd.load_case(case30())
    result = rpd.predispatch(case, paper=True, outages=True)
    study, compared = result.studies["outages"], 0
    assert study.numbers["outages"] == 41 + 6
    assert study.numbers["worse"]
    for row, flows, is_worse in independent_outages(case, result):
        assert row.worse == is_worse, row.outage
        if row.limit:
            table, kind = (result.branches, 1) if row.limit == "rating" else (result.buses, 0)
            values = [flow[kind][table.index.get_loc(row.element)] for flow in flows]
            assert [row.value_before, row.value_after] == pytest.approx(values, abs=1e-6)
            compared += 1
    assert compared > 20


@pytest.mark.parametrize("engine", ENGINES)
def test_secure_set_points_make_no_outage_worse(engine):
    case = rpd.load_case(case30())
    result = rpd.predispatch(case, paper=True, secure=True, engine=engine, step=0.1)
    assert result.studies["outages"].numbers["worse"] == []
    assert not any(is_worse for *_, is_worse in independent_outages(case, result))
    assert 0 < result.savings < rpd.predispatch(case, paper=True, step=0.1).savings


def test_secure_on_the_nordic_grid_keeps_most_of_the_savings():
    listed, secure = (
        rpd.predispatch(NORDIC, paper=True, **{name: True}) for name in ("outages", "secure")
    )
    assert len(listed.studies["outages"].numbers["worse"]) > 10
    assert secure.studies["outages"].numbers["worse"] == []
    assert 0.7 * listed.savings < secure.savings < listed.savings


def test_a_follower_is_secure_at_its_price():
    plain, secure = (rpd.Follower(NORDIC, paper=True, secure=it).solve(0.3) for it in (False, True))
    assert secure.losses_mw > plain.losses_mw + 1


def absorbing_unit():
    """Losses fall if the far unit gives up the voltage that carries the load through an outage."""
    return rpd.Case(
        buses=[
            rpd.Bus("A", reference=True, v_min_pu=0.9, v_max_pu=1.1),
            rpd.Bus("B"),
            rpd.Bus("C"),
        ],
        branches=[
            rpd.Branch("AB1", "A", "B", r_pu=0.001, x_pu=0.3),
            rpd.Branch("AB2", "A", "B", r_pu=0.001, x_pu=0.3),
            rpd.Branch("AC", "A", "C", r_pu=0.001, x_pu=0.1),
        ],
        shunts=[rpd.Shunt("iron", "A", g_mw=30)],
        loads=[rpd.Load("town", "B", p_mw=185)],
        units=[
            rpd.Unit("GA", "A", p_mw=200, v_set_pu=1.08, rating_mva=500),
            rpd.Unit("GC", "C", p_mw=20, v_set_pu=1.08, rating_mva=100),
        ],
    )


def test_an_outage_that_would_collapse_is_listed_and_then_prevented():
    listed = rpd.predispatch(absorbing_unit(), paper=True, start="case", outages=["AB1"])
    row = listed.studies["outages"].table.iloc[0]
    assert (row.worse, row.before, row.after) == (True, "breaks a limit", "no power flow")
    secure = rpd.predispatch(
        absorbing_unit(), paper=True, start="case", outages=["AB1"], secure=True
    )
    assert not secure.studies["outages"].table.worse.any()


def test_the_set_points_stay_if_no_secure_ones_are_found(monkeypatch):
    monkeypatch.setattr("rpd.market.security.guard.MOST_ROUNDS", 0)
    result = rpd.predispatch(NORDIC, paper=True, secure=True, outages=["T6700-6701"])
    assert (result.status, result.savings, result.delta_q_mvar) == ("nothing to buy", 0, 0)
    assert "make no outage worse" in result.message
    assert result.studies["outages"].numbers["savings_without"] == pytest.approx(3012.3, abs=0.1)


@pytest.mark.parametrize(("capacity", "lost"), [(None, 20.0), (10.0, 20.0), (50.0, 0.0)])
def test_a_part_that_is_cut_off_runs_on_only_if_it_can_carry_its_load(capacity, lost):
    case = triangle()
    units = [rpd.Unit("wheel", "far", p_mw=5, p_max_mw=capacity, v_set_pu=1.0)] if capacity else []
    case = adding(
        case,
        buses=[rpd.Bus("far")],
        branches=[rpd.Branch("spur", case.buses[0].name, "far", r_pu=0.01, x_pu=0.05)],
        loads=[rpd.Load("village", "far", p_mw=20, q_mvar=2)],
        units=units,
    )
    row = rpd.predispatch(case, paper=True, outages=["spur"]).studies["outages"].table.iloc[0]
    assert row.splits
    assert row.lost_load_mw == pytest.approx(lost)
    assert row.after in (("loses load" if lost else "secure"), "breaks a limit")


def test_losing_the_only_unit_loses_all_the_load():
    case = absorbing_unit().with_unit("GC", in_service=False)
    row = rpd.predispatch(case, paper=True, outages=["GA"]).studies["outages"].table.iloc[0]
    assert (row.lost_load_mw, row.worse) == (185, False)


def test_an_unknown_outage_is_refused():
    with pytest.raises(rpd.InputError, match=r"'T6700-670' \(did you mean 'T6700-6701'"):
        rpd.predispatch(NORDIC, paper=True, outages=["T6700-670"])


def assert_slopes_match_differences(case, outage, value, moves):
    """Each of `moves` changes the nodes' set points, and then the devices."""
    start = Method(rpd.Settings(paper=True)).start(case)
    devices, n = Devices.of(start.grid), start.grid.network.n_nodes
    flow = Dispatch(start, start.grid, start.state).operated_flow

    def moved(change):
        positions = devices.present + change[n:]
        grid = devices.moved(start.grid, positions)
        v_set = flow.v_set + change[grid.fleet.node]
        state = replace(flow, network=grid.network, v_set=v_set).solve(start.state).state
        before = Dispatch(start, grid, state, positions)
        return before, aftermath(before, listed_outages(grid, rpd.Settings(paper=True))[outage])

    before, after = moved(0 * moves[0])
    if not after.solved or not after.values[value] > 1e-3:
        return False
    slopes = Sensitivities(before, after.solved, devices).of(value, negligible=1e-12)
    for move in moves:
        (up, above), (down, below) = moved(1e-5 * move), moved(-1e-5 * move)
        change = coordinates(up.state, up.devices) - coordinates(down.state, down.devices)
        difference = above.values[value] - below.values[value]
        if (above.solved.regulated == below.solved.regulated).all():
            assert slopes @ change == pytest.approx(difference, rel=1e-3, abs=2e-9)
    return True


@pytest.mark.parametrize("few_slopes", [-1, 60])
@settings(max_examples=15)
@given(cases(), st.data())
def test_sensitivities_match_differences_of_the_power_flow(few_slopes, case, data):
    case = case.with_branch(case.branches[0].name, ratio_min=0.8, ratio_max=1.2, tap_positions=9)
    case = adding(case, shunts=[rpd.Shunt("bank", case.buses[-1].name, steps_mvar=(0, 5))])
    outage = data.draw(st.integers(0, len(case.branches) + len(case.units) - 1))
    value = data.draw(st.integers(0, len(case.buses) + len(case.branches) - 1))
    with mock.patch("rpd.market.security.sensitivity._FEW_SLOPES", few_slopes):
        assume(assert_slopes_match_differences(case, outage, value, np.eye(len(case.buses) + 2)))


@pytest.mark.parametrize(("outage", "value"), [(7, 8), (50, 37), (190, 9), (95, 118 + 96)])
def test_local_slopes_hold_where_units_reach_their_limits(monkeypatch, outage, value):
    monkeypatch.setattr("rpd.market.security.sensitivity._FEW_SLOPES", -1)
    moves = np.random.default_rng(0).standard_normal((3, 118))
    assert assert_slopes_match_differences(published("case118"), outage, value, moves)


def test_secure_with_local_slopes_saves_as_much(monkeypatch):
    case = rpd.load_case(case30())
    usual = rpd.predispatch(case, paper=True, secure=True, price=0.1)
    monkeypatch.setattr("rpd.market.security.sensitivity._FEW_SLOPES", -1)
    local = rpd.predispatch(case, paper=True, secure=True, price=0.1)
    assert not any(is_worse for *_, is_worse in independent_outages(case, local))
    assert local.savings == pytest.approx(usual.savings, rel=0.1)


def loaded(name, factor):
    case = published(name)
    loads = [replace(it, p_mw=factor * it.p_mw, q_mvar=factor * it.q_mvar) for it in case.loads]
    return case.replace(loads=loads)


@pytest.mark.parametrize("factor", [1.04, 1.08])
def test_secure_sees_past_a_unit_at_its_reactive_limit(factor):
    result = rpd.predispatch(loaded("case14", factor), paper=True, secure=True, outages={"1-5-1"})
    numbers = result.studies["outages"].numbers
    assert numbers["worse"] == []
    assert numbers["savings_without"] / 4 < result.savings <= numbers["savings_without"]


@pytest.mark.parametrize(("name", "factor"), [("case14", 1.04), ("case30", 1), ("case39", 1)])
def test_no_run_at_a_given_price_beats_the_secure_search(name, factor):
    case = loaded(name, factor)
    found = rpd.predispatch(case, paper=True, secure=True)
    follower = rpd.Follower(case, paper=True, secure=True)
    # The rounds end once another would add less than 2 %.
    assert found.savings == pytest.approx(follower.solve(found.price).savings, rel=0.02)
    for share in (0.5, 0.8, 1.25, 2):
        other = follower.solve(share * found.price)
        assert other.savings < found.savings or other.income < found.income
    on_curve = found.curve.set_index("price").loc[found.price]
    assert [on_curve.savings, on_curve.income] == pytest.approx([found.savings, found.income], 1e-5)


def test_outages_that_are_not_watched_are_tried_too(monkeypatch):
    for name in ("_FEW_OUTAGES", "_WATCHED", "NEAR"):
        monkeypatch.setattr(f"rpd.market.security.guard.{name}", 0)
    case = rpd.load_case(case30())
    result = rpd.predispatch(case, paper=True, secure=True)
    assert result.savings > 0
    assert not any(is_worse for *_, is_worse in independent_outages(case, result))


def test_outages_that_come_to_light_late_cost_no_savings(monkeypatch):
    usual = rpd.predispatch(published("case300"), price=0.05)
    for name, value in {"_FEW_OUTAGES": 0, "_WATCHED": 1, "_WATCHED_SHARE": 0, "NEAR": 0}.items():
        monkeypatch.setattr(f"rpd.market.security.guard.{name}", value)
    late = rpd.predispatch(published("case300"), price=0.05)
    assert late.savings == pytest.approx(usual.savings, rel=0.02)


def test_the_runs_without_an_option_share_the_start_and_its_outages():
    with (
        mock.patch("rpd.method.find_start", wraps=find_start) as starts,
        mock.patch("rpd.market.security.security.Guard", wraps=Guard) as scans,
    ):
        result = rpd.predispatch(NORDIC, paper=True, price=0.3, secure=True, reserve_share=0.9)
    assert (starts.call_count, scans.call_count) == (1, 1)
    plain = rpd.predispatch(NORDIC, paper=True, price=0.3, secure=True)
    assert result.studies["reserves"].numbers["savings_without"] == plain.savings


def assert_the_scan_agrees_with_newton(case, stride=1):
    """Returns how many outages the kernel left to Newton's method, and how many there are."""
    chosen = rpd.Settings(paper=True)
    dispatch = Method(chosen).purchase(case).dispatch(0.02)
    limits = OutageLimits.of(dispatch.grid, chosen)
    outages, every = listed_outages(dispatch.grid, chosen)[::stride], np.arange(len(limits))
    scanner, keys = scan.Scanner(outages, limits, lambda: None), len(outages) * len(limits)
    with mock.patch.object(scan, "aftermath", wraps=aftermath) as fallback:
        found = scanner.scan(dispatch, np.arange(len(outages)), also=np.arange(keys))
    for k, excess in enumerate(found.excess.reshape(len(outages), -1)):
        full = aftermath(dispatch, outages[k])
        if found.solved[k] and not full.solved and dispatch.operated_flow.is_remote:
            continue  # Newton sets out with no Q limits, and a remote target may be out of reach.
        assert (found.solved[k], found.splits[k]) == (bool(full.solved), full.splits)
        assert found.lost_load_mw[k] == pytest.approx(100 * full.lost_load)
        excess[excess == np.inf] = np.nan
        assert excess == pytest.approx(limits.excess(full.values, every), abs=1e-6, nan_ok=True)
    return fallback.call_count, len(outages)


@settings(max_examples=20)
@given(cases(), st.booleans())
def test_the_quick_scan_agrees_with_newtons_method_on_random_grids(case, has_islands):
    assert_the_scan_agrees_with_newton(beside(case, triangle()) if has_islands else case)


@pytest.mark.parametrize(("name", "stride"), [("nordic44", 1), ("case_ACTIVSg500", 9)])
def test_the_quick_scan_settles_most_outages_by_itself(name, stride):
    left, count = assert_the_scan_agrees_with_newton(published(name), stride)
    assert left < count / 5


def remotely_controlled(seed):
    """case30, in which two pairs of units each share a bus's voltage, and two hold others."""
    case, random = rpd.load_case(case30()), np.random.default_rng(seed)
    for unit, bus in zip(case.units[1:], ["2", "24", "28", "24", "12"], strict=True):
        q_max = float(random.uniform(15, 45))
        case = case.with_unit(unit.name, regulated_bus=bus, target_pu=1.0, q_max_mvar=q_max)
    return case.with_unit(case.units[0].name, regulated_bus="2", target_pu=1.0)


@pytest.mark.parametrize("seed", range(3))
def test_the_quick_scan_settles_outages_under_remote_control(seed):
    left, count = assert_the_scan_agrees_with_newton(remotely_controlled(seed))
    assert left < count / 5


@pytest.mark.parametrize("few_slopes", [-1, 60])
@pytest.mark.parametrize(("outage", "value"), [(9, 7), (30, 25), (43, 18), (27, 30 + 28)])
def test_slopes_hold_under_remote_control(monkeypatch, few_slopes, outage, value):
    monkeypatch.setattr("rpd.market.security.sensitivity._FEW_SLOPES", few_slopes)
    chosen = rpd.Settings(paper=True)
    purchase = Method(chosen).purchase(remotely_controlled(0))
    lost, devices = listed_outages(purchase.start.grid, chosen)[outage], devices_of(purchase)
    near, far = (purchase.dispatch(price) for price in (0.05, 0.0501))
    old, new = aftermath(near, lost), aftermath(far, lost)
    slopes = Sensitivities(near, old.solved, devices).of(value, negligible=1e-12)
    change = coordinates(far.state, far.devices) - coordinates(near.state, near.devices)
    assert slopes @ change == pytest.approx(new.values[value] - old.values[value], rel=0.02)


def test_an_outage_may_take_several_elements():
    case, group = rpd.load_case(case30()), ["2-4-1", "2-6-1"]
    result = rpd.predispatch(case, paper=True, outages={"corridor": group, "plant": ["G13-1"]})
    table = result.studies["outages"].table.set_index("outage")
    assert table.kind.to_dict() == {"corridor": "group", "plant": "unit"}
    lost = [k for k, it in enumerate(case.branches) if it.name in group]
    vm, mva = independent_flow(result.setpoints, branch=lost)
    row = table.loc["corridor"]
    values, index = (mva, result.branches.index) if row.unit == "MVA" else (vm, result.buses.index)
    assert row.value_after == pytest.approx(values[index.get_loc(row.element)], abs=1e-6)


def test_threads_change_no_digit(monkeypatch):
    monkeypatch.setattr(scan, "_WORTH_THREADS", 0)
    studies = []
    for threads in ("1", "3"):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        assert scan.thread_count() == int(threads)
        result = rpd.predispatch(published("case118"), paper=True, price=0.1, outages=True)
        studies.append(result.studies["outages"])
    assert studies[0] == studies[1]


def test_the_table_is_sorted_by_severity():
    study = rpd.predispatch(NORDIC, paper=True, price=0.3, outages=True).studies["outages"]
    table = study.table
    assert table.worse.is_monotonic_decreasing
    worse, rest = table[table.worse], table[~table.worse]
    assert study.numbers["worse"] == worse.outage.tolist()
    floor = np.fmax(worse.value_before, worse.bound)
    assert ((worse.value_after - floor) / worse.bound).is_monotonic_decreasing
    verdicts = ["secure", "loses load", "breaks a limit", "no power flow"]
    assert rest.after.map(verdicts.index).is_monotonic_decreasing
    assert rest.after.nunique() > 1


def with_emergency_limits():
    case = triangle().with_branch("east-city", rating_mva=110, rating_b_mva=130, rating_c_mva=150)
    case = case.with_branch("north-city", rating_mva=120, rating_b_mva=140)
    case = case.with_branch("north-east", rating_mva=125, rating_b_mva=100)
    return case.with_bus("city", v_min_outage_pu=0.85, v_max_outage_pu=1.15)


@pytest.mark.parametrize(
    ("chosen", "ratings", "words"),
    [
        ({}, [125, 140, 130], "emergency voltage limits and the rates B"),
        ({"outage_rating": "A"}, [125, 120, 110], "the normal ratings"),
        ({"outage_rating": "C"}, [125, 140, 150], "the rates C"),
        ({"outage_rating": 1.2}, [150, 144, 132], "1.2 times the normal ratings"),
    ],
)
def test_emergency_ratings_are_never_tighter_than_the_normal(chosen, ratings, words):
    chosen = rpd.Settings(paper=True, **chosen)
    limits = OutageLimits.of(build_grid(with_emergency_limits(), chosen), chosen)
    assert 100 * limits.bound[6:] == pytest.approx(ratings)
    assert words in limits.sentence


@pytest.mark.parametrize(
    ("chosen", "voltages"),
    [
        ({}, [0.9, 0.9, 0.85, 1.1, 1.1, 1.15]),
        ({"voltage_band_pu": (0.95, 1.05)}, [0.95, 0.95, 0.85, 1.05, 1.05, 1.15]),
        ({"outage_voltage_band_pu": (0.95, 1.12)}, [0.9, 0.9, 0.9, 1.12, 1.12, 1.12]),
    ],
)
def test_emergency_voltage_limits_are_never_tighter_than_the_normal(chosen, voltages):
    chosen = rpd.Settings(paper=True, **chosen)
    limits = OutageLimits.of(build_grid(with_emergency_limits(), chosen), chosen)
    assert limits.bound[:6] == pytest.approx(voltages)


@pytest.mark.parametrize("band", [None, (0.95, 1.05)])
def test_assumed_voltage_limits_are_not_called_the_cases_own(band):
    chosen = rpd.Settings(voltage_band_pu=band)
    assert "or else 0.9 and 1.1" in OutageLimits.of(build_grid(NORDIC, chosen), chosen).sentence


def test_a_wider_band_after_outages_lets_secure_save_more():
    normal = rpd.predispatch(NORDIC, paper=True, price=0.3, secure=True)
    wide = rpd.predispatch(
        NORDIC, paper=True, price=0.3, secure=True, outage_voltage_band_pu=(0.85, 1.12)
    )
    study = wide.studies["outages"]
    assert normal.savings + 100 < wide.savings <= study.numbers["savings_without"]
    assert set(study.table.bound.dropna()) <= {0.85, 1.12}


def test_a_tangents_shadow_price_is_what_easing_it_saves():
    method = Method(rpd.Settings(paper=True, price=0.3, secure=True))
    deal = method.deal(NORDIC)
    binding = assemble(deal, {}).binding
    row = binding[binding.limit == "excess after an outage"].nlargest(1, "shadow_price").iloc[0]
    assert row.element.startswith("voltage max of ")
    eased = [
        replace(cut, bound=cut.bound + 1e-6 / cut.scale * (cut.element == row.element))
        for cut in Tangents.of(deal.purchase).rows
    ]
    block = replace(Tangents.of(deal.purchase), rows=eased)
    purchase = Purchase(deal.purchase.start, method.settings, [block])
    saved = deal.total_cost - purchase.cost(0.3, purchase.dispatch(0.3))
    assert saved / 1e-6 == pytest.approx(row.shadow_price, rel=0.01)
