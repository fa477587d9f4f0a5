"""The figures show the result's own numbers, and users' text as it was typed."""

import io
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from day_support import CASE, schedule
from matplotlib.image import imread

import rpd
from rpd.day.run import run_day
from rpd.grid.fleet import tan_phi
from rpd.report.figures import save_figures
from rpd.report.plots.canvas import to_svg
from rpd.report.plots.capability import outline


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """Saved and loaded, so that no figure can lean on the case."""
    folder = tmp_path_factory.mktemp("result")
    rpd.predispatch(rpd.load_case("nordic44-wind"), paper=True).save(folder)
    return rpd.Result.load(folder)


@pytest.fixture(scope="module")
def figures(result):
    return result.figures()


def drawn(figure, name):
    """The one line or collection with this id, or with a label that starts so."""
    (artist,) = [
        artist
        for axes in figure.axes
        for artist in (*axes.lines, *axes.collections)
        if artist.get_gid() == name or artist.get_label().startswith(name)
    ]
    return artist


def texts(figure):
    """Each string as it is drawn. A formula would come apart into pieces."""
    picture = ElementTree.fromstring(to_svg(figure))
    return [element.text or "" for element in picture.findall(".//{*}text")]


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("losses", "losses_mw"),
        ("losses", "delta_q_mvar"),
        ("costs", "savings"),
        ("costs", "loss_cost"),
    ],
)
def test_curves_are_the_results_own(result, figures, name, column):
    line = drawn(figures[name], column)
    np.testing.assert_array_equal(line.get_xydata(), result.curve[["price", column]])


def test_the_three_costs_add_up_to_the_starting_cost(result, figures):
    parts = [drawn(figures["costs"], x).get_ydata() for x in ("savings", "loss_cost", "payment")]
    np.testing.assert_allclose(np.sum(parts, axis=0), result.money["base_cost"])


def test_with_scenarios_the_curves_end_at_the_starting_level():
    scenarios = [rpd.Scenario("low", 3, load=0.8), rpd.Scenario("high", load=1.05)]
    figures = rpd.predispatch(CASE, paper=True, scenarios=scenarios).figures()
    for name, column in (("losses", "losses_mw"), ("costs", "loss_cost")):
        curve = drawn(figures[name], column)
        (level,) = [line for line in curve.axes.lines if line.get_linestyle() == "-."]
        assert level.get_ydata()[0] == pytest.approx(curve.get_ydata()[-1], rel=1e-3)


def test_the_three_prices_are_marked(result, figures):
    lines, labels = figures["losses"].axes[0].get_legend_handles_labels()
    prices = [result.price, result.genco_price, result.exit_price]
    assert [line.get_xdata()[0] for line in lines] == prices
    assert labels[0] == f"Fair price {result.price:.4f}"


def test_front_shows_all_prices_the_front_the_utopia_and_the_choice(result, figures):
    points = result.curve[["income", "savings"]]
    for name, expected in {
        "All prices": points,
        "Pareto front": points[result.curve["pareto"]],
        "Utopia": [1.001 * points.max()],
        "Fair price": [[result.income, result.savings]],
    }.items():
        np.testing.assert_allclose(drawn(figures["front"], name).get_xydata(), expected, rtol=1e-5)


def test_capability_shows_every_unit_at_each_point_and_its_limits_once(result, figures):
    units, figure = result.setpoints, figures["capability"]
    for name, columns in {
        "Before": ["q_before_mvar", "p_before_mw"],
        "Start": ["q0_mvar", "p0_mw"],
        "Pre-dispatch": ["q_mvar", "p_mw"],
    }.items():
        expected = units[columns].div(units["rating_mva"], axis=0)
        np.testing.assert_allclose(drawn(figure, name).get_xydata(), expected)
    assert [len(drawn(figure, kind).get_segments()) for kind in ("round-rotor", "wind")] == [44, 4]


def test_each_outline_passes_through_the_limits_that_the_solver_kept(result):
    for _, unit in result.setpoints.iterrows():
        border = outline(unit, tan_phi(result.settings.leading_pf))[:-1] * unit["rating_mva"]
        left, right = np.split(border, 2)
        low, high = (
            np.interp(unit["p_mw"], side[:, 1], side[:, 0]) for side in (left, right[::-1])
        )
        # A chord cuts the corner where two limits meet.
        expected = pytest.approx((unit["q_min_mvar"], unit["q_max_mvar"]), abs=0.004 * high + 2)
        assert (low, high) == expected


def test_a_crowd_of_units_with_open_limits_stays_small_and_in_view(result):
    units = pd.concat([result.setpoints] * 32).assign(
        kind="box", q_min_mvar=-np.inf, q_max_mvar=np.inf, p_max_mw=np.inf
    )
    units.index = pd.Index([f"unit {k}" for k in range(len(units))], name="unit")
    figure = replace(result, setpoints=units).figures()["capability"]
    assert len(drawn(figure, "box").get_segments()) == len(units) > 1500
    assert np.abs(figure.axes[0].axis()).max() < 1.5
    assert len(to_svg(figure)) < 200_000


def test_both_sides_of_a_wide_box_are_in_view(result):
    rating = result.setpoints["rating_mva"]
    units = result.setpoints.assign(kind="box", q_min_mvar=-0.9 * rating, q_max_mvar=0.9 * rating)
    left, right = replace(result, setpoints=units).figures()["capability"].axes[0].get_xlim()
    assert left < -0.9 < 0.9 < right


def test_a_long_tail_gets_a_logarithmic_axis_and_loses_no_point(result, figures):
    curve = result.curve.copy()
    curve.loc[curve.index[-1], "price"] = 5000.0
    axes = replace(result, curve=curve, exit_price=5000.0).figures()["losses"].axes[-1]
    left, right = axes.get_xlim()
    assert left == 0 < 5000 < right
    assert (axes.transScale + axes.transLimits).transform((result.price, 0))[0] > 0.1
    assert "logarithmic above 0.1" in axes.get_xlabel()
    assert figures["losses"].axes[-1].get_xscale() == "linear"


def test_with_nothing_to_buy_the_figures_say_why():
    figures = rpd.predispatch(rpd.load_case("nordic44"), paper=True, energy_price=-5).figures()
    for name in ("losses", "front", "costs"):
        assert "Nothing to buy: the energy price" in " ".join(texts(figures[name]))
    assert len(drawn(figures["capability"], "Pre-dispatch").get_xydata()) == 48


@pytest.mark.parametrize("name", ["=1+1", "<b>Å</b>", "$x_$"])
def test_users_text_stays_text(result, name):
    largest = result.setpoints["delta_q_mvar"].abs().idxmax()
    figures = replace(
        result,
        case_name=name,
        settings=replace(result.settings, currency=name),
        setpoints=result.setpoints.rename({largest: name}),
    ).figures()
    assert {name, f"Capability curves: {name}"} <= set(texts(figures["capability"]))
    assert {f"({name}/h)", f"Reactive price ({name}/MVArh)"} <= set(texts(figures["costs"]))
    assert f"Fair price {result.price:.4f} {name}/MVArh" in texts(figures["front"])


def test_figures_are_saved_as_png_and_leave_matplotlib_as_it_was(result, tmp_path):
    before = dict(matplotlib.rcParams.copy())
    figures = result.figures()
    save_figures(figures, tmp_path / "new")
    to_svg(figures["front"])
    files = sorted((tmp_path / "new").glob("*.png"))
    assert [file.name for file in files] == [
        "capability.png",
        "costs.png",
        "front.png",
        "loading.png",
        "losses.png",
        "voltages.png",
    ]
    assert all(imread(file).std() > 0.05 for file in files)
    assert dict(matplotlib.rcParams.copy()) == before


def test_a_folder_that_cannot_be_made_is_named(figures, tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(rpd.InputError, match="taken: cannot make this folder"):
        save_figures(figures, tmp_path / "taken")


def test_a_figure_shows_in_a_notebook_without_pyplot(figures):
    assert imread(io.BytesIO(figures["front"]._repr_png_())).shape[1] > 500
    code = "import sys, rpd.report.figures; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(("date", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
def test_a_day_runs_in_real_hours_and_reads_as_the_clock(date, hours):
    times = pd.date_range(date, periods=hours, freq="h", tz="Europe/Oslo")
    case = rpd.load_case("nordic44")
    prices = np.where(np.arange(hours) == 5, 70.0, -1.0)
    day = run_day(
        case, pd.DataFrame({"time": times, "energy_price": prices}), paper=True, workers=1
    )
    figures = day.figures()
    for name, column in [("prices", "energy_price"), ("money", "savings"), ("money", "income")]:
        x, y = drawn(figures[name], column).get_data()
        np.testing.assert_array_equal(x[::2], np.arange(hours))
        np.testing.assert_allclose(y[::2], day.periods[column])
    fair = drawn(figures["prices"], "price").get_ydata()[::2]
    assert fair[np.isfinite(fair)].tolist() == [day.periods["price"][5]]
    axes = figures["losses"].axes[-1]
    ticks = {text.get_text(): text.get_position()[0] for text in axes.get_xticklabels()}
    assert (ticks["12:00"], axes.get_xlim()) == (hours - 12, (0, hours))
    bars = [bar.get_width() for bar in figures["gencos"].axes[0].patches]
    assert sum(bars) == pytest.approx(day.totals["payment"], abs=0.01)


def test_one_owners_payment_is_shown_by_unit():
    case = CASE.replace(units=[replace(unit, owner="All") for unit in CASE.units])
    day = run_day(case.with_unit("steam", name="$x_$"), schedule(1), paper=True)
    figure = day.figures()["gencos"]
    bars = [bar.get_width() for bar in figure.axes[0].patches]
    assert len(bars) > 1
    assert sum(bars) == pytest.approx(day.totals["payment"], abs=0.01)
    assert "$x_$" in texts(figure)


def test_voltages_are_shown_before_and_after(result, figures):
    buses = result.buses.sort_values("vm_pu", kind="stable")
    for name, column in (("Start", "vm0_pu"), ("Pre-dispatch", "vm_pu")):
        np.testing.assert_array_equal(drawn(figures["voltages"], name).get_ydata(), buses[column])
    assert set(buses.index) <= set(texts(figures["voltages"]))


def test_a_congested_branch_is_drawn_against_the_cases_rating(figures):
    case = CASE.with_branch("AB", rating_mva=40.0).with_branch("BC", rating_mva=400.0)
    result = rpd.predispatch(case, paper=True)
    loading = rpd.power_flow(result.apply(case)).branches.loading_pct.dropna()
    shown = drawn(result.figures()["loading"], "Pre-dispatch").get_xdata()
    np.testing.assert_allclose(shown, loading, rtol=1e-5)
    assert shown[0] > 110
    assert "No branch has a rating." in texts(figures["loading"])
