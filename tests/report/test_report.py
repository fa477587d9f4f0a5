"""The report holds the result's numbers, keeps users' text as text, and needs nothing else."""

import os
import re
import shutil
import subprocess
from base64 import b64decode
from dataclasses import fields, replace
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from day_support import CASE, schedule

import rpd
from rpd import Study
from rpd.day.run import run_day
from rpd.findings import Finding
from rpd.report.page.assumptions import assumptions
from rpd.report.page.table import tabulate
from rpd.report.page.tables import limit_table
from rpd.results.day import Day
from rpd.results.disk.day_folder import Folder
from rpd.results.disk.period_file import pack_failure, pack_result

AWKWARD = "=1+1 <b>Å</b> $x_$"


class Page(HTMLParser):
    """A page's tags, and its text and table rows by section. The header is the section "answer"."""

    def __init__(self, html):
        super().__init__()
        self.html, self.tags, self.text, self.rows = html, [], {}, {}
        self._section, self._in_row = "head", False
        self.feed(html)
        self.text = {name: " ".join(text.split()) for name, text in self.text.items()}

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag in ("header", "section"):
            self._section = dict(attrs).get("id", "answer")
        elif tag == "tr":
            self.rows.setdefault(self._section, []).append([])
        elif tag in ("td", "th"):
            self.rows[self._section][-1].append("")
        self._in_row |= tag in ("td", "th")

    def handle_endtag(self, tag):
        self._in_row &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text[self._section] = self.text.get(self._section, "") + data
        if self._in_row:
            self.rows[self._section][-1][-1] += data

    def row(self, section, first):
        return next(row[1:] for row in self.rows[section] if row[0] == first)

    def pictures(self):
        sources = [attrs["src"] for tag, attrs in self.tags if tag == "img"]
        return [ElementTree.fromstring(b64decode(source.split(",")[1])) for source in sources]


def report_of(subject, folder):
    subject.report(folder / "report.html")
    return Page((folder / "report.html").read_text(encoding="utf-8"))


def number(text):
    return float(text.replace(",", "").replace("−", "-"))


@pytest.fixture(scope="module")
def result():
    return rpd.predispatch(rpd.load_case("nordic44-wind"), paper=True)


@pytest.fixture(scope="module")
def page(result, tmp_path_factory):
    return report_of(result, tmp_path_factory.mktemp("plain"))


@pytest.fixture(scope="module")
def awkward(result):
    """Every optional part at once, with awkward text wherever a user can put some."""
    relaxed = {"element": AWKWARD, "limit": "rating", "original": 900.0, "relaxed": 950.5}
    table = pd.DataFrame({"outage": AWKWARD, "excess_mw": np.arange(3000.0)})
    return replace(
        result,
        case_name=AWKWARD,
        settings=replace(result.settings, currency=AWKWARD, reserve_mvar={AWKWARD: 5}),
        setpoints=result.setpoints.rename({"G5100-1": AWKWARD}).assign(owner=AWKWARD, area=AWKWARD),
        relaxed_limits=[relaxed | {"amount": 50.5, "unit": "MVA"}],
        findings=[Finding("case:0", "warning", f"Mind {AWKWARD}."), Finding("a", "note", AWKWARD)],
        search=result.search | {"failed_prices": [{"price": 0.5, "reason": AWKWARD}]},
        studies={
            "outages": Study(f"The worst is {AWKWARD}.", {}, table),
            "line_error": Study(f"No sample breaks {AWKWARD}.", {}, pd.DataFrame()),
        },
    )


@pytest.fixture(scope="module")
def awkward_page(awkward, tmp_path_factory):
    return report_of(awkward, tmp_path_factory.mktemp("awkward"))


def test_the_answer_comes_first(result, page):
    order = [
        "answer",
        "figures",
        "grid",
        "payments",
        "instructions",
        "room",
        "worth",
        "limits",
        "checks",
        "assumptions",
    ]
    assert list(page.text)[1:] == order
    assert f"{result.price:.4f} $/MVArh" in page.text["answer"]
    assert f"{result.savings:,.2f} $/h" in page.text["answer"]
    assert f"{result.income:,.2f} $/h" in page.text["answer"]
    assert len(page.pictures()) == 5


def test_the_payments_reconcile(result, page):
    money = result.money
    expected = [money["payment"], money["revenue_given_up"], money["genco_net"]]
    assert list(map(number, page.row("payments", "Total")[1:])) == pytest.approx(expected, abs=0.01)
    for name, payment in result.setpoints["payment"].items():
        assert number(page.row("payments", name)[0]) == pytest.approx(payment, abs=0.006)


def test_room_limits_and_checks_are_the_results_own(result, page):
    room = result.reserves.loc["23"]
    expected = room[
        ["room_up_before_mvar", "room_up_mvar", "room_down_before_mvar", "room_down_mvar"]
    ]
    assert list(map(number, page.row("room", "23"))) == pytest.approx(list(expected), abs=0.06)
    assert sorted(row[0] for row in page.rows["limits"][1:]) == sorted(result.binding["element"])
    found, low, high = map(number, page.row("checks", "Fair"))
    assert low < found < high
    assert [low, high] == pytest.approx(result.search["price_bracket"], abs=1e-5)
    assert "local optimum" in page.text["checks"]


def assert_self_contained(page):
    links = [attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs]
    ids = {f"#{attrs['id']}" for _, attrs in page.tags if "id" in attrs}
    assert all(link.startswith("data:") or link in ids for link in links)
    assert not re.search(r"<script|<link|url\(|@import|https?://", page.html)
    for picture in page.pictures():
        inner = [x for part in picture.iter() for key, x in part.items() if key.endswith("href")]
        assert all(link.startswith(("#", "data:")) for link in inner)


def test_the_page_needs_no_other_file_and_no_script(awkward_page):
    assert_self_contained(awkward_page)


def test_users_text_stays_text(awkward_page):
    for section, text in awkward_page.text.items():
        assert AWKWARD in text or section in ("figures", "grid")
    assert "b" not in {tag for tag, _ in awkward_page.tags}
    for picture in awkward_page.pictures():
        assert AWKWARD in "".join(picture.itertext())


def test_warnings_and_relaxed_limits_are_beside_the_answer(page, awkward_page):
    assert "1 relaxed limit" in awkward_page.text["answer"]
    assert f"Mind {AWKWARD}. With energy at" in awkward_page.text["answer"]
    assert awkward_page.row("limits", AWKWARD) == ["rating", "900.00", "950.50", "50.50", "MVA"]
    assert "relaxed" not in page.text["answer"]


def test_a_long_study_is_cut_and_an_empty_one_has_no_table(awkward_page):
    assert awkward_page.rows["study-outages"][0] == ["Outage", "Excess MW"]
    assert len(awkward_page.rows["study-outages"]) == 1 + 25
    assert "Showing 25 of 3,000 rows" in awkward_page.text["study-outages"]
    assert "study-line_error" not in awkward_page.rows


def test_both_reports_show_every_option_and_their_money_adds_up(tmp_path):
    case = CASE.with_branch("AB", ratio_min=0.9, ratio_max=1.1, tap_positions=41)
    options = {"reserve_share": 0.2, "outages": True, "devices": True, "line_error": 0.05}
    day = run_day(
        case, schedule(2), paper=True, scenarios=[rpd.Scenario("low", load=0.9)], **options
    )
    result = day.result("2025-01-15")
    assert list(result.studies) == ["reserves", "outages", "devices", "scenarios", "line_error"]
    assert result.money["savings_alone"] > 0.1
    for subject in (result, day):
        page = report_of(subject, tmp_path)
        for name, study in result.studies.items():
            assert study.summary in page.text[f"study-{name}"]
            assert len(page.rows[f"study-{name}"]) > 1
        amounts = map(number, re.findall(r"([\d,.]+) \$", page.text["payments"])[:4])
        before, after, paid, spent = amounts
        assert after + paid == pytest.approx(spent, abs=0.011)
        parts = re.findall(r"The (?:start|devices|purchase)(−?[\d,.]+) \$", page.text["answer"])
        assert sum(map(number, parts)) == pytest.approx(before - spent, abs=0.021)


def test_nothing_to_buy_is_the_answer_and_no_price_is_quoted(tmp_path):
    idle = rpd.predispatch(rpd.load_case("nordic44"), paper=True, energy_price=-5)
    page = report_of(idle, tmp_path)
    assert idle.message in page.text["answer"]
    assert idle.message in idle._repr_html_()
    assert "Fair price" not in page.text["answer"] + idle._repr_html_()


def test_the_same_result_gives_the_same_file(result, page, tmp_path):
    assert report_of(result, tmp_path).html == page.html


def test_the_card_shows_the_answer_and_styles_only_itself(awkward):
    card = Page(awkward._repr_html_())
    for text in (f"{awkward.price:.4f} {AWKWARD}/MVArh", "1 relaxed limit", "Mind", "The worst is"):
        assert text in card.text["head"]
    assert {tag for tag, _ in card.tags} == {"div", "span", "strong"}
    assert not re.search("color|background", card.html)


def test_cells_of_every_type():
    frame = pd.DataFrame(
        {
            "flow_mw": [-1e-9, 1234.5, np.inf],
            "savings": [-2.0, np.nan, 0.0],
            "steps": [1, 2, 3000],
            "worse": [True, False, True],
            "Åsen N": ["a", None, 0.25],
        },
        pd.Index(["x", "y", "z"], name="device"),
    )
    assert [(c.heading, c.unit, c.cells) for c in tabulate(frame, "NOK").columns] == [
        ("Device", "", ["x", "y", "z"]),
        ("Flow", "MW", ["0.00", "1,234.50", "∞"]),
        ("Savings", "NOK/h", ["−2.00", "–", "0.00"]),
        ("Steps", "", ["1", "2", "3,000"]),
        ("Worse", "", ["yes", "no", "yes"]),
        ("Åsen N", "", ["a", "–", "0.25000"]),
    ]


def test_a_cut_keeps_every_kind_of_limit():
    table = limit_table(pd.DataFrame({"limit": ["voltage max"] * 500 + ["rating"]}))
    assert (table.shown, table.length, table.columns[0].cells[-1]) == (25, 501, "rating")


def test_every_setting_shows_in_the_assumptions():
    changes = {
        "energy_price": 41,
        "currency": "NOK",
        "weights": (1, 2),
        "utopia_factor": 1.5,
        "exit_mvar": 2,
        "step": 0.1,
        "tolerance": 0.1,
        "price": 0.5,
        "leader": "nash",
        "congestion": "leave",
        "voltage_band_pu": (0.95, 1.05),
        "outage_voltage_band_pu": (0.85, 1.15),
        "outage_rating": 1.2,
        "mbase_as_rating": True,
        "bound": True,
        "loading_margin": True,
        "payments": True,
        "start": "case",
        "strict": True,
        "voltage_limits_pu": (0.8, 1.2),
        "xd_pu": 1,
        "eq_max_pu": 3,
        "leading_pf": 0.9,
        "grid_code_pf": (0.9, 0.9),
        "wind_pf": (0.9, 0.9),
        "droop_pct": 4,
        "droop_margin": 0.1,
        "round_rotor": True,
        "engine": "ipopt",
        "ipopt_options": {"tol": 1e-9},
        "constraints": print,
        "reserve_mvar": 10,
        "reserve_share": {"NO1": 0.5},
        "outages": ["L1"],
        "secure": True,
        "devices": False,
        "switching_cost": 3,
        "scenarios": [rpd.Scenario("calm")],
        "line_error": 0.1,
        "line_samples": 7,
        "seed": 5,
        "non_sellers": "hold-voltage",
        "border_band_pu": 0.01,
        "load_exponents": (1, 2),
        "max_steps": 0,
        "step_cost": 5,
        "max_move_pu": 0.01,
        "paper": False,
    }
    assert changes.keys() == {item.name for item in fields(rpd.Settings)}
    plain = rpd.Settings(paper=True, devices=True, outages=True, line_error=0.05)
    for name, value in changes.items():
        assert assumptions(replace(plain, **{name: value})) != assumptions(plain), name


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_a_browser_draws_every_figure_and_fits_the_page_to_a_phone(awkward_page, tmp_path):
    (tmp_path / "report.html").write_text(awkward_page.html, encoding="utf-8")
    (tmp_path / "phone.html").write_text(
        """<iframe src="report.html" width="360" onload="
            const page = this.contentDocument, root = page.documentElement;
            const drawn = [...page.images].filter(image => image.naturalWidth).length;
            document.title = `${drawn} drawn, ${root.scrollWidth - root.clientWidth} px too wide`
        "></iframe>"""
    )
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    )
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")
    command.append((tmp_path / "phone.html").as_uri())
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert "<title>5 drawn, 0 px too wide</title>" in shown.stdout


def stored_day(folder, settings, times, outcomes):
    """A day made of ready results, or of reasons for failing, without solving anything."""
    manifest = {
        "fingerprint": {},
        "case_name": AWKWARD,
        "settings": settings.to_dict(),
        "notes": [],
        "timezone": None,
        "times": [moment.isoformat(timespec="minutes") for moment in times],
        "hours": [1.0] * len(times),
        "energy_prices": [70.0] * len(times),
    }
    distinct = {id(outcome): outcome for outcome in outcomes}
    packed = {
        key: (pack_failure if isinstance(outcome, str) else pack_result)(outcome, [])
        for key, outcome in distinct.items()
    }
    store = Folder(folder)
    with store.claimed(manifest):
        for k, outcome in enumerate(outcomes):
            store.period_file(k).write_bytes(packed[id(outcome)])
    return Day.load(folder)


def test_a_day_of_25_hours_names_what_failed_and_what_was_relaxed(result, awkward, tmp_path):
    times = pd.date_range("2025-10-26", periods=25, freq="h", tz="Europe/Oslo")
    plain = replace(awkward, relaxed_limits=[], studies={})
    outcomes = [plain] * 3 + [f"no flow at {AWKWARD}"] + [plain] * 10 + [awkward] * 3 + [plain] * 8
    day = stored_day(tmp_path / "day", awkward.settings, times, outcomes)
    page = report_of(day, tmp_path)
    assert "2025-10-26: 25 periods over 25 h" in page.text["answer"]
    assert f"The purchase{24 * result.savings:,.2f} {AWKWARD}" in page.text["answer"]
    assert "leave out 1 of 25 periods, which failed: 02:00+01:00." in page.text["answer"]
    assert f"02:00+01:00no flow at {AWKWARD}" in page.text["failed"]
    assert page.row("periods", "02:00+02:00")[1] == f"{result.price:.4f}"
    assert page.row("periods", "02:00+01:00") == ["70.00", *"–" * 8, "failed"]
    relaxed = ["rating", "3", "900.00", "950.50", "MVA", "13:00 through 15:00"]
    assert page.row("limits", AWKWARD) == relaxed
    assert f"13:00 through 15:00The worst is {AWKWARD}" in page.text["study-outages"]
    assert number(page.row("payments", AWKWARD)[1]) == pytest.approx(24 * result.income, abs=0.01)
    assert "b" not in {tag for tag, _ in page.tags}
    assert [AWKWARD in "".join(picture.itertext()) for picture in page.pictures()] == [True] * 6
    assert_self_contained(page)
    card = Page(day._repr_html_()).text["head"]
    for text in (AWKWARD, "which failed: 02:00+01:00", f"Mind {AWKWARD}"):
        assert text in card


def test_a_day_gives_the_range_of_each_studys_figures(result, tmp_path):
    def finding(worse, savings):
        figures = {"worse": worse, "savings": savings, "room_mvar": 5.0, "names": ["a"], "ok": True}
        return replace(
            result, studies={"outages": Study(f"{worse} worse.", figures, pd.DataFrame())}
        )

    times = pd.date_range("2025-01-01", periods=4, freq="h")
    outcomes = ["no flow", finding(3, 10.0), finding(0, None), finding(1, -20.0)]
    page = report_of(stored_day(tmp_path / "day", result.settings, times, outcomes), tmp_path)
    assert page.rows["study-outages"][1:] == [
        ["Worse", "", "0", "1.3", "3", "02:00", "01:00"],
        ["Savings", "$/h", "−20.00", "−5.00", "10.00", "03:00", "01:00"],
        ["Room", "MVAr", "5.0", "5.0", "5.0", "", ""],
        ["Names", "", "1", "1.0", "1", "", ""],
    ]
    assert "01:003 worse." in page.text["study-outages"]


def test_a_long_run_is_summed_by_month_and_stays_small(result, tmp_path):
    times = pd.date_range("2025-01-01", "2025-03-04 23:00", freq="h")
    day = stored_day(tmp_path / "day", result.settings, times, [result] * len(times))
    page = report_of(day, tmp_path)
    assert [row[0] for row in page.rows["periods"]] == ["Month", "2025-01", "2025-02", "2025-03"]
    gain, savings = map(number, page.row("periods", "2025-02")[:2])
    assert (gain, savings) == pytest.approx((672 * result.money["gain"], 672 * result.savings))
    assert "daily mean and range" in "".join(page.pictures()[0].itertext())
    assert len(page.html) < 400_000


def test_a_day_in_which_every_period_failed_claims_no_answer(result, tmp_path):
    times = pd.date_range("2025-01-01", periods=2, freq="h")
    page = report_of(stored_day(tmp_path / "day", result.settings, times, ["a", "b"]), tmp_path)
    assert list(page.text)[1:] == ["answer", "failed", "assumptions"]
    assert "savings" not in page.text["answer"]


def test_the_top_compares_with_the_cases_own_and_says_what_the_gencos_give_up(result, page):
    money = result.money
    for text in (page.text["answer"], " ".join(str(result).split()), result._repr_html_()):
        gain = number(re.search(r"gains ([\d,.]+) \$/h", text)[1])
        assert gain == pytest.approx(money["own_cost"] - money["total_cost"], abs=0.011)
        assert f"give up more energy revenue ({money['revenue_given_up']:,.2f} $/h)" in text


def test_the_top_gives_both_costs_whose_difference_is_the_gain(result, page):
    for key in ("own_cost", "total_cost"):
        assert f"cost {result.money[key]:,.2f} $/h" in page.text["answer"]


def test_the_dearest_limits_and_buses_come_first(result, page):
    scale = np.where(result.binding["unit"] == "p.u.", 0.01, 1)
    worth = sorted(result.binding["shadow_price"] * scale, reverse=True)
    assert [number(row[4]) for row in page.rows["limits"][1:]] == pytest.approx(worth, abs=0.006)
    dearest = result.buses["q_price"].abs().nlargest(10).tolist()
    shown = [abs(number(row[1])) for row in page.rows["worth"][1:]]
    assert shown == pytest.approx(dearest, abs=1e-4)


def test_a_cut_table_of_relaxed_limits_keeps_the_worst(result, tmp_path):
    rows = [
        {"element": f"L{k}", "limit": "rating", "original": 100.0, "amount": k, "unit": "MVA"}
        for k in range(1, 41)
    ]
    page = report_of(
        replace(result, relaxed_limits=[it | {"relaxed": 150} for it in rows]), tmp_path
    )
    assert [row[0] for row in page.rows["limits"][1:26]] == [f"L{k}" for k in range(40, 15, -1)]


@pytest.mark.parametrize(
    ("settings", "name", "pictures"),
    [
        ({"price": 2e-6}, "Given price", 2),
        ({"leader": "nash", "energy_price": {"N": 7e-4, "S": 3e-4}}, "Fair price", 5),
        ({"leader": lambda table: 3e-6}, "Chosen price", 5),
    ],
    ids=["given", "nash by area", "own rule"],
)
def test_any_way_to_the_price_is_named_and_a_tiny_price_shows(settings, name, pictures, tmp_path):
    result = rpd.predispatch(CASE, paper=True, **settings)
    page = report_of(result, tmp_path)
    assert len(page.pictures()) == pictures
    for text in (str(result), page.text["answer"], Page(result._repr_html_()).text["head"]):
        shown = re.search(rf"{name}\s*([\d.]+)", text)[1]
        assert float(shown) == pytest.approx(result.price, rel=0.01)


@pytest.mark.parametrize("proved", [False, True])
def test_only_a_proved_optimum_is_called_proved(result, proved):
    text = str(replace(result, search=result.search | {"proved_global": proved}))
    assert ("proved" in text, "local optimum" in text) == (proved, not proved)


@pytest.mark.parametrize("name", ["result-v1", "day-v1"])
def test_what_the_first_release_stored_prints_and_reports(name, tmp_path):
    kind = rpd.Result if name.startswith("result") else Day
    stored = kind.load(Path(__file__).parents[1] / "data" / name)
    for text in (report_of(stored, tmp_path).text["answer"], str(stored), stored._repr_html_()):
        assert "Fair price" in text
        assert "would cost" not in text
