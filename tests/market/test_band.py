"""With a band, the case's own start moves inside it, unpaid and by as little as it can."""

import numpy as np
import pytest
from networks import ENGINES, adding, feeder, triangle
from scipy.optimize import minimize
from shared_data import shared_file

import rpd
from rpd.grid.grid import build_grid
from rpd.market.start.find import find_start
from rpd.market.start.move import moved_within

HIGH = triangle().with_unit("hydro", v_set_pu=1.07).with_unit("gas", v_set_pu=1.05)


def banded(case, band, **settings):
    return rpd.predispatch(case, 70, paper=True, start="case", voltage_band_pu=band, **settings)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_start_moves_into_the_band_and_is_not_paid_for_it(engine):
    result = banded(HIGH, (0.95, 1.03), engine=engine, strict=True)
    assert result.buses.vm0_pu.max() == pytest.approx(1.03, abs=1e-6)
    assert rpd.power_flow(result.apply(HIGH)).buses.vm_pu.max() < 1.03 + 1e-6
    assert result.own_losses_mw == pytest.approx(rpd.power_flow(HIGH, q_limits=True).losses_mw)
    assert f"{result.base_losses_mw - result.own_losses_mw:+.3f} MW" in result.notes[-1]
    assert banded(HIGH, (0.95, 1.03), engine=engine, price=1e3).income == 0


def test_no_other_voltage_targets_make_a_smaller_move():
    own = rpd.power_flow(HIGH, q_limits=True).units
    at_own = HIGH.with_unit("hydro", p_mw=own.p_mw["hydro"])

    def size(q):
        return float(((q - own.q_mvar) ** 2 / [300, 150, 100]).sum())

    def size_at(targets):
        case = at_own
        for name, target in zip(own.index, targets, strict=True):
            case = case.with_unit(name, v_set_pu=float(target))
        return size(rpd.power_flow(case, slack="distributed").units.q_mvar)

    least = minimize(size_at, [1.0] * 3, bounds=[(0.95, 1.03)] * 3).fun
    assert size(banded(HIGH, (0.95, 1.03)).setpoints.q0_mvar) == pytest.approx(least, rel=1e-3)


def test_a_start_inside_the_band_stays_and_so_does_one_with_no_band():
    for case, band in ((HIGH, (0.9, 1.08)), (HIGH.with_bus("north", v_max_pu=1.03), None)):
        assert banded(case, band).buses.vm0_pu["north"] == pytest.approx(1.07, abs=1e-12)


def test_a_band_brings_in_the_buses_own_limits_too():
    result = banded(HIGH.with_bus("north", v_max_pu=1.03), (0.9, 1.08))
    assert result.relaxed_limits == []
    assert result.buses.vm0_pu["north"] == pytest.approx(1.03, abs=1e-6)


def test_the_band_comes_before_a_bus_limit_that_cannot_be_kept_with_it():
    spurs = [f"spur {k}" for k in range(6)]
    case = adding(
        HIGH.with_unit("local", participates=False, v_set_pu=None).with_unit("gas", v_set_pu=1.0),
        buses=[rpd.Bus(name, v_min_pu=1.045) for name in spurs],
        branches=[rpd.Branch(name, "city", name, x_pu=0.1) for name in spurs],
    )
    result = banded(case, (0.9, 1.05))
    assert result.buses.vm_pu.max() < 1.05 + 1e-6
    assert {row["limit"] for row in result.relaxed_limits} == {"voltage min"}


def test_a_unit_that_does_not_sell_does_not_move():
    case = HIGH.with_unit("gas", participates=False)
    own = rpd.power_flow(case, q_limits=True).units.q_mvar["gas"]
    assert banded(case, (0.95, 1.03)).setpoints.q0_mvar["gas"] == pytest.approx(own)


def test_a_border_keeps_its_voltage_and_is_said_to_break_the_band():
    result = banded(HIGH.with_bus("east", border=True), (0.95, 1.04))
    assert result.buses.vm_pu["east"] == pytest.approx(1.05, abs=0.002 + 1e-6)
    assert result.buses.vm_pu["north"] < 1.04 + 1e-6
    assert any("answer breaks 1 limit: voltage max of east" in it for it in result.warnings)


def test_a_rating_gives_way_to_the_band_and_is_named():
    flow = rpd.power_flow(case := feeder().with_unit("grid", v_set_pu=1.08)).branches
    rating = 1.0001 * np.hypot(flow.p_from_mw["first"], flow.q_from_mvar["first"])
    result = banded(case.with_branch("first", rating_mva=rating), (0.9, 1.0))
    assert result.buses.vm_pu.max() < 1 + 1e-6
    assert "congestion" in result.warning_sizes


def test_one_bus_leaves_the_band_if_that_brings_several_nearer():
    spurs = [f"spur {k}" for k in range(3)]
    case = adding(
        feeder(),
        buses=[rpd.Bus(name) for name in spurs],
        branches=[rpd.Branch(name, "end", name, x_pu=0.1) for name in spurs],
    )
    result = banded(case, (0.99, 1.01))
    assert result.buses.vm_pu[["end", *spurs]].min() > 0.99 - 1e-6
    assert "source" in {row["element"] for row in result.relaxed_limits}


def test_a_band_that_cannot_be_kept_is_never_said_to_be(tmp_path):
    result = banded(feeder(), (0.995, 1.005))
    outside = result.buses.query("vm_pu < 0.99499 or vm_pu > 1.00501").index
    text = result.warnings[list(result.warning_sizes).index("limits")]
    assert text.startswith(f"The answer breaks {len(outside)} limit")
    assert all(f"of {bus} ({result.buses.vm_pu[bus]:.6g} against" in text for bus in outside)
    result.report(tmp_path / "report.html")
    assert "every limit but the relaxed ones" in (tmp_path / "report.html").read_text("utf-8")


def test_an_allocated_start_moves_into_limits_by_node():
    settings = rpd.Settings(paper=True)
    start = find_start(build_grid(triangle(), settings), settings)
    high = np.array([np.inf, start.state.vm[1] - 0.02, np.inf])
    moved = moved_within(start, 0.0, high, settings)
    assert moved.state.vm[1] == pytest.approx(high[1], abs=1e-6)
    assert moved.grid.v_max.tolist() == pytest.approx([1.1, high[1], 1.1])


def test_the_real_grid_keeps_a_narrow_band():
    result = banded(rpd.load_case(shared_file("N44_BC.raw")), (0.95, 1.02))
    assert result.buses.vm_pu.between(0.95 - 1e-6, 1.02 + 1e-6).all()
    assert not [row for row in result.relaxed_limits if row["unit"] == "p.u."]
