"""One gain against doing nothing, with parts that add up, wherever a result or a day is shown."""

import json
import re
import shutil
import zipfile
from pathlib import Path

import pytest
from day_support import CASE, schedule
from networks import adding, feeder

import rpd

DATA = Path(__file__).parents[1] / "data"
PRICES = {"N": 40.0, "S": 90.0}
SWITCHED = adding(CASE, shunts=[rpd.Shunt("bank", "C", steps_mvar=(0.0, 15.0, 30.0))])


def flat_voltages(model):
    if model.stage == "follower":
        model.add_objective(sum(300 * (v - 1) * (v - 1) for v in model.vm_pu.values()))


RUNS = {
    "default": {},
    "band": {"start": "case", "voltage_band_pu": (0.9, 0.99)},
    "nothing to buy": {"price": 50.0},
    "everything": {"devices": True, "switching_cost": 0.5, "constraints": flat_voltages},
}


def shown(answer):
    """The gain and its parts in the text."""
    text = str(answer).replace(",", "")
    verb, gain = re.match(r"The TSO (gains|loses) ([\d.]+)", text.splitlines()[1]).groups()
    parts = re.findall(r"^  The (\w+) +(-?[\d.]+)", text, re.MULTILINE)
    return float(gain) * (1 if verb == "gains" else -1), {name: float(x) for name, x in parts}


def assert_adds_up(money, answer):
    keys = {"start": "savings_start", "devices": "savings_alone", "purchase": "savings"}
    assert money["gain"] == pytest.approx(sum(money[key] for key in keys.values()), abs=1e-9)
    gain, parts = shown(answer)
    assert gain == pytest.approx(money["gain"], abs=0.016)
    if parts:
        assert gain == pytest.approx(sum(parts.values()), abs=1e-9)
        assert parts == {name: round(money[keys[name]], 2) for name in parts}


@pytest.mark.parametrize("name", RUNS)
def test_the_parts_add_up_to_the_gain_against_the_cases_own(name):
    case = SWITCHED.with_unit("steam", offer_per_mvarh=0.02)
    result = rpd.predispatch(case, PRICES, paper=True, **RUNS[name])
    money = result.money
    spent = ("loss_cost", "payment", "switching_cost", "added_cost")
    assert money["gain"] == pytest.approx(money["own_cost"] - sum(money[key] for key in spent))
    assert_adds_up(money, result)
    assert len(shown(result)[1]) == 2 + (name == "everything")
    assert (money["savings_start"] < 0) == (name == "band")
    assert name != "everything" or all(money[key] for key in spent)


def test_a_days_gain_is_that_of_its_periods_times_their_hours():
    day = rpd.run_day(SWITCHED, schedule(2, "15min"), paper=True, workers=1, devices=True)
    gains = [day.result(time).money["gain"] / 4 for time in day.labels]
    assert day.periods.period_gain.tolist() == pytest.approx(gains)
    assert day.totals["gain"] == pytest.approx(day.totals["own_cost"] - day.totals["total_cost"])
    assert_adds_up(day.totals, day)
    assert f"gains {shown(day)[0]:,.2f} $" in day._repr_html_()


def test_with_no_own_power_flow_the_gain_counts_from_the_start_and_says_so():
    weak = feeder(load_mw=100).with_unit("grid", v_set_pu=0.5)
    result = rpd.predispatch(weak, paper=True)
    assert result.money["gain"] == result.money["savings_start"] == 0
    assert "gains nothing against the allocation" in str(result)
    loads = {"load:total": [10.0, 100.0], "generation:total": [10.0, 100.0]}
    day = rpd.run_day(weak, schedule(2, **loads), paper=True, workers=1)
    assert day.totals["gain"] == pytest.approx(day.result("00:00").money["gain"])
    assert "or the allocation in 1 period with" in " ".join(str(day).split())


def test_one_line_says_that_outages_were_not_studied():
    for outages in (False, True):
        result = rpd.predispatch(CASE, paper=True, price=0.1, outages=outages)
        for text in (str(result), result._repr_html_()):
            assert text.count("Outages were not studied") == (not outages)


@pytest.mark.parametrize("name", ["result-v1", "result-v2", "day-v1", "day-v2"])
def test_earlier_formats_lead_with_what_they_have(name):
    is_day = name.startswith("day")
    stored = (rpd.Day if is_day else rpd.Result).load(DATA / name)
    money = stored.totals if is_day else stored.money
    idle_cost = money["own_cost" if name.endswith("2") else "base_cost"]
    assert shown(stored)[0] == pytest.approx(idle_cost - money["total_cost"], abs=0.016)
    assert ("against the allocation" in str(stored)) == name.endswith("1")


def test_a_day_of_version_2_that_was_out_of_balance_is_warned_of(tmp_path):
    folder = shutil.copytree(DATA / "day-v2", tmp_path / "day")
    with zipfile.ZipFile(file := folder / "periods" / "000000.zip") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    for kind, is_warned in (("balance", True), ("room", False)):
        summary = json.loads(members["summary.json"])
        summary |= {"warnings": ["Mind this."], "warning_sizes": {kind: 1.0}}
        with zipfile.ZipFile(file, "w") as archive:
            for name, content in (members | {"summary.json": json.dumps(summary)}).items():
                archive.writestr(name, content)
        assert ("distorts the gain" in rpd.Day.load(folder).warnings[1]) == is_warned
