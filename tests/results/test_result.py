"""A result's money, its tables, its check by power flow, and its folder."""

import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from networks import adding, feeder, published, solved, triangle
from numpy.testing import assert_allclose

import rpd
from rpd.market.follower.purchase import Purchase

NAMES = ["nordic44", "nordic44-wind", "case30", "case118"]


@pytest.mark.parametrize("name", NAMES)
def test_the_money_of_eqs_1_to_3_and_21_adds_up(name):
    result = solved(name)
    money, points = result.money, result.setpoints
    payment = result.price * (points.q_mvar - points.q0_mvar).abs().sum()
    before, after = 70 * result.base_losses_mw, 70 * result.losses_mw
    wanted = {
        "base_cost": before,
        "loss_cost": after,
        "payment": payment,
        "revenue_given_up": before - after,
        "total_cost": after + payment,
        "savings": before - after - payment,
        "genco_net": after + payment - before,
    }
    assert {key: money[key] for key in wanted} == pytest.approx(wanted)
    assert (result.savings, result.income) == pytest.approx((wanted["savings"], payment))
    assert_allclose(points.payment, result.price * points.delta_q_mvar.abs())
    assert points.revenue_given_up.sum() == pytest.approx(before - after)


@pytest.mark.parametrize("name", NAMES)
def test_the_tables_agree_with_each_other_and_with_the_case(name):
    result, case = solved(name), published(name)
    points, vm = result.setpoints, result.buses.vm_pu
    load = sum(load.p_mw for load in case.loads)
    shunts = sum(shunt.g_mw * vm[shunt.bus] ** 2 for shunt in case.shunts)
    assert points.p0_mw.sum() - load == pytest.approx(result.base_losses_mw)
    assert points.p_mw.sum() - load == pytest.approx(result.losses_mw)
    assert result.branches.losses_mw.sum() + shunts == pytest.approx(result.losses_mw, abs=1e-4)
    assert points.delta_q_mvar.abs().sum() == pytest.approx(result.delta_q_mvar)
    assert points.v_set_pu.tolist() == vm[points.bus].tolist()
    assert result.replay["losses_mw"] == pytest.approx(result.losses_mw, abs=1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_the_fair_price_is_the_point_of_the_front_nearest_to_utopia(name):
    result = solved(name)
    curve = result.curve.set_index("price")
    gaps = 1.001 * curve[["income", "savings"]].max() - curve[["income", "savings"]]
    assert_allclose(curve.distance, gaps.max(axis=1))
    assert (curve.distance.idxmin(), curve.income.idxmax()) == (result.price, result.genco_price)
    assert curve.pareto[result.price]
    assert not curve.pareto[curve.index > result.genco_price].any()
    assert curve.savings[result.price] == pytest.approx(result.savings, abs=1e-3)
    assert_allclose(
        curve.savings, 70 * (result.base_losses_mw - curve.losses_mw) - curve.income, atol=1e-3
    )
    low, high = result.search["price_bracket"]
    assert low < result.price < high <= low + 2e-4


def test_the_frequency_rises_by_the_droop_of_eq_9():
    result = rpd.predispatch(triangle().with_unit("gas", droop_pct=2.5), paper=True)
    gain_mw_per_hz = np.array([300 / 0.05, 150 / 0.025, 100 / 0.05]) / 50
    points = result.setpoints
    assert result.delta_f_hz > 0
    assert_allclose(points.p0_mw - points.p_mw, gain_mw_per_hz * result.delta_f_hz, rtol=1e-5)


def test_the_limits_that_bind_are_listed_by_name():
    case = triangle().with_unit("local", rating_mva=45.0).with_bus("north", v_max_pu=1.04)
    binding = rpd.predispatch(case, paper=True, weights=(1, 1000)).binding
    assert binding[["element", "limit"]].to_numpy().tolist() == [
        ["north", "voltage max"],
        ["local", "field"],
    ]
    assert_allclose(binding.value, binding.bound, atol=1e-3)


def test_a_failing_price_is_reported(monkeypatch):
    respond = Purchase.respond

    def unreliable(self, price, origin=None):
        if price == 0.1:
            raise rpd.SolveError("no luck")
        return respond(self, price, origin)

    monkeypatch.setattr(Purchase, "respond", unreliable)
    result = rpd.predispatch(triangle(), paper=True, step=0.05)
    assert result.search["failed_prices"] == [{"price": 0.1, "reason": "no luck"}]
    assert result.curve.price[:3].tolist() == [0, 0.05, 0.15]
    assert "the curve leaves out: 0.1." in " ".join(result.notes)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda state: {"p": state.p - 1e-4}, "does not give its losses"),
        (lambda state: {"vm": state.vm * (1 + 1e-4)}, "breaks the voltage max of north"),
    ],
    ids=["losses", "limits"],
)
def test_set_points_that_the_power_flow_does_not_confirm_are_refused(monkeypatch, fault, message):
    dispatch = Purchase.dispatch

    def wrong(self, price):
        right = dispatch(self, price)
        state = dataclasses.replace(right.state, **fault(right.state))
        return dataclasses.replace(right, state=state)

    monkeypatch.setattr(Purchase, "dispatch", wrong)
    with pytest.raises(rpd.SolveError, match=f"not confirmed.*{message}"):
        rpd.predispatch(triangle(), paper=True)


def test_the_same_run_gives_an_equal_result_and_another_does_not():
    result = rpd.predispatch(triangle(), paper=True)
    assert rpd.predispatch(triangle(), paper=True) == result == pickle.loads(pickle.dumps(result))
    assert result != rpd.predispatch(triangle(), paper=True, energy_price=71)
    assert result != dataclasses.replace(result, buses=result.buses.assign(vm_pu=1.0))


def with_awkward_names():
    names = ["NA", "007", "=1+1", "'quoted", 'Å, "Ø"', "two\nlines", " padded ", "-", "nan", "a\rb"]
    names += [" =1+1", "\n\u00a0@A1"]
    units = [rpd.Unit(name, "east", owner=name, q_min_mvar=-1, q_max_mvar=1) for name in names]
    return adding(triangle(), units=units)


RESULTS = {
    "nordic44": lambda: solved("nordic44"),
    "swept": lambda: solved("nordic44-wind", step=0.01),
    "relaxed limits": lambda: solved("case300"),
    "nothing to buy": lambda: rpd.predispatch(feeder(), paper=True),
    "nothing binds": lambda: rpd.predispatch(triangle(), paper=True, energy_price=-3, start="case"),
    "no branches": lambda: rpd.predispatch(
        rpd.Case(buses=[rpd.Bus("a")], units=[rpd.Unit("u", "a")]), paper=True
    ),
    "awkward names": lambda: rpd.predispatch(with_awkward_names(), paper=True, currency="€"),
    "own constraints": lambda: rpd.predispatch(
        triangle(), paper=True, step=0.1, constraints=lambda _: None
    ),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_saves_and_loads_equal(tmp_path, name):
    result = RESULTS[name]()
    result.save(tmp_path / "new" / "folder")
    loaded = rpd.Result.load(tmp_path / "new" / "folder")
    for table in ("curve", "setpoints", "buses", "branches", "binding"):
        pd.testing.assert_frame_equal(
            getattr(loaded, table), getattr(result, table), check_exact=True
        )
    assert loaded == result


def test_no_saved_name_is_a_spreadsheet_formula(tmp_path):
    rpd.predispatch(with_awkward_names(), paper=True).save(tmp_path)
    cells = pd.read_csv(tmp_path / "setpoints.csv", keep_default_na=False)
    assert {"'=1+1", "'-", "' =1+1", "'\n\u00a0@A1", " padded "} <= set(cells.unit) & set(
        cells.owner
    )


@pytest.fixture
def folder(tmp_path):
    solved("case14").save(tmp_path)
    return tmp_path


def test_a_new_result_replaces_an_old_one_and_leaves_other_files(folder):
    (folder / "mine.txt").write_text("kept")
    solved("case30").save(folder)
    assert rpd.Result.load(folder) == solved("case30")
    assert (folder / "mine.txt").read_text() == "kept"


@pytest.mark.parametrize("name", ["curve.csv", "result.json"])
def test_saving_overwrites_no_file_of_the_users(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(rpd.InputError, match=r"is no result of rpd|would be lost"):
        solved("case14").save(tmp_path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "{}")]


def test_a_file_is_no_folder(folder):
    with pytest.raises(rpd.InputError, match="cannot make this folder"):
        solved("case14").save(folder / "curve.csv")


def test_a_newer_folder_is_neither_read_nor_overwritten(folder):
    manifest = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    (folder / "result.json").write_text(json.dumps(manifest | {"version": 99}))
    for use in (rpd.Result.load, solved("case14").save):
        with pytest.raises(rpd.InputError, match=r"format version 99.*upgrade rpd"):
            use(folder)


DAMAGE = {
    "missing": None,
    "empty": lambda data: b"",
    "halved": lambda data: data[: len(data) // 2],
    "last digits lost": lambda data: data[:-4],
    "last line lost": lambda data: b"".join(data.splitlines(keepends=True)[:-1]),
    "binary": lambda data: bytes(range(256)),
    "renamed field": lambda data: data.replace(b"delta_q_mvar", b"dq", 1),
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
@pytest.mark.parametrize("name", ["result.json", "curve.csv", "setpoints.csv"])
def test_a_damaged_file_is_refused_by_name(folder, name, damage):
    file = folder / name
    if damage:
        file.write_bytes(damage(file.read_bytes()))
    else:
        file.unlink()
    with pytest.raises(rpd.InputError, match=name):
        rpd.Result.load(folder)


@pytest.mark.parametrize(
    "change",
    [
        {"tables": []},
        {"tables": {}},
        {"settings": None},
        {"studies": {"lost": {}}},
        {"price": "cheap"},
        {"money": None},
    ],
    ids=str,
)
def test_a_manifest_with_a_wrong_entry_is_refused(folder, change):
    manifest = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    (folder / "result.json").write_text(json.dumps(manifest | change))
    with pytest.raises(rpd.InputError, match=r"result\.json: is damaged"):
        rpd.Result.load(folder)


def test_shunts_that_make_up_much_of_the_losses_are_noted():
    case = triangle().replace(shunts=[rpd.Shunt("heater", "city", g_mw=10)])
    assert any("Bus shunts draw" in note for note in rpd.predispatch(case, paper=True).notes)
    assert rpd.predispatch(triangle(), paper=True).notes == []
