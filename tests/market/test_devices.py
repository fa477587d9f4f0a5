from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pandapower.networks
import pytest
from hypothesis import given, settings
from networks import ENGINES, adding, between, cases, feeder, published, solved, triangle

import rpd
import rpd.method
from rpd.market.follower.dispatch import replay
from rpd.market.follower.purchase import Purchase

RATIOS, BANK = np.linspace(0.95, 1.05, 5), (0.0, 10.0, 20.0, 30.0)


def small():
    case = triangle()
    tap = case.branches[0].name
    case = case.with_branch(tap, ratio=1.025, ratio_min=0.95, ratio_max=1.05, tap_positions=5)
    case = case.with_branch(tap, g_from_pu=0.01, b_from_pu=-0.02)
    return adding(case, shunts=[rpd.Shunt("bank", case.loads[0].bus, steps_mvar=BANK)])


def nordic():
    case = rpd.load_case("nordic44")
    taps = [branch.name for branch in case.branches if branch.name.startswith("T")]
    banks = [rpd.Shunt(f"C{bus}", bus, steps_mvar=(0, 100, 200, 300)) for bus in ("3000", "8500")]
    return case.with_branch(taps, ratio_min=0.9, ratio_max=1.1, tap_positions=17).replace(
        shunts=banks
    )


@cache
def on_nordic(**chosen):
    return rpd.predispatch(nordic(), paper=True, devices=True, **chosen)


def test_the_steps_are_real_and_the_written_case_reproduces_the_losses():
    result = on_nordic()
    table = result.studies["devices"].table
    assert table.steps_moved.sum() >= 4
    for device in table.itertuples():
        steps = np.linspace(0.9, 1.1, 17) if device.kind == "tap" else np.arange(0, 301, 100)
        for setting in (device.setting, device.setting_alone):
            assert np.abs(steps - setting).min() < 1e-9
    flow = rpd.power_flow(result.apply(nordic()))
    assert flow.losses_mw == pytest.approx(result.losses_mw, abs=1e-4)
    assert result.losses_mw < solved("nordic44").losses_mw - 5
    assert result.studies["devices"].numbers["price_without"] == solved("nordic44").price


@pytest.mark.parametrize("engine", ENGINES)
def test_rounding_finds_the_best_of_all_the_steps(engine):
    case, price = small(), 0.05
    answer = rpd.Follower(case, paper=True, devices=True, engine=engine).solve(price)
    basis = rpd.method.Method(rpd.Settings(paper=True, devices=True)).purchase(case)
    costs = []
    for ratio, b_mvar in product(RATIOS, BANK):
        dispatch = basis.holder.solve(price, np.array([ratio, b_mvar / 100])).dispatch
        costs.append(70 * dispatch.losses_mw + price * np.abs(dispatch.delta_q_mvar).sum())
    assert np.ptp(costs) > 1
    assert 70 * answer.losses_mw + answer.income == pytest.approx(min(costs), abs=1e-3)


@pytest.mark.parametrize("engine", ENGINES)
def test_held_devices_give_the_plain_run_on_the_moved_grid_and_its_gradient(engine):
    purchase = rpd.method.Method(rpd.Settings(paper=True, devices=True, engine=engine)).purchase(
        small()
    )
    near = purchase.holder.solve(0.05, purchase.devices.present).optimum
    positions = np.array([0.975, 0.2])
    held = purchase.holder.solve(0.05, positions, near)
    moved = replace(purchase.start, grid=purchase.devices.moved(purchase.start.grid, positions))
    plain = Purchase(moved, rpd.Settings(paper=True))
    assert purchase.base_cost + held.cost == pytest.approx(
        plain.cost(0.05, plain.dispatch(0.05)), abs=1e-4
    )
    assert held.optimum.nlp.terms is near.nlp.terms
    for step, slope in zip(1e-4 * np.eye(2), held.gradient, strict=True):
        up, down = (purchase.holder.solve(0.05, positions + it, near) for it in (step, -step))
        assert (up.cost - down.cost) / 2e-4 == pytest.approx(slope, rel=1e-2)


def test_positions_with_no_set_points_are_found_out_without_ipopt(monkeypatch):
    case = small().with_shunt("bank", steps_mvar=(0, 5000))
    purchase = rpd.method.Method(rpd.Settings(paper=True, devices=True)).purchase(case)
    near = purchase.holder.solve(0.05, purchase.devices.present).optimum
    monkeypatch.delattr("rpd.solver.ipopt.Ipopt.solve")
    assert purchase.holder.solve(0.05, np.array([1.0, 50.0]), near) is None


def test_the_smooth_devices_obey_the_power_flow():
    purchase = rpd.method.Method(rpd.Settings(paper=True, devices=True)).purchase(small())
    smooth = purchase.dispatch(0.05)
    assert (smooth.devices != purchase.devices.present).all()
    assert replay(smooth)["voltage_difference_pu"] < 1e-7


def test_what_the_tso_saves_alone_is_kept_apart():
    case = small().with_shunt("bank", steps_mvar=(-1, -0.5, 0, 0.5, 1))
    result = rpd.predispatch(case, paper=True, devices=True, start="case", switching_cost=0.5)
    money, table = result.money, result.studies["devices"].table
    assert money["savings_alone"] > 1
    assert result.savings > 0
    assert money["base_cost"] - money["total_cost"] == pytest.approx(
        money["savings_alone"] + result.savings
    )
    assert money["switching_cost"] == pytest.approx(0.5 * table.steps_moved.sum())


def test_alone_in_a_narrow_band_real_steps_save_nearly_as_much_as_smooth_ones():
    banks = [rpd.Shunt(bus, bus, steps_mvar=np.arange(-6, 6.5, 0.5)) for bus in ("east", "city")]
    case = adding(triangle(), shunts=banks)
    vm = rpd.power_flow(case).buses.vm_pu["city"]
    case = case.with_bus("city", v_min_pu=vm - 4e-3, v_max_pu=vm + 4e-3)
    result = rpd.predispatch(case, paper=True, devices=True, start="case", price=0.05)
    numbers = result.studies["devices"].numbers
    assert (result.studies["devices"].table.setting_alone != 0).all()
    assert numbers["savings_alone"] > 0.9 * numbers["savings_alone_without_steps"] > 0


def test_the_secure_baseline_makes_no_outage_worse():
    """Alone, the devices lift the hamlet to its limit, which it passes once the mill drops out."""
    case = adding(
        triangle(),
        buses=[rpd.Bus("hamlet", v_max_pu=1.03), rpd.Bus("mill")],
        branches=[
            rpd.Branch("spur", "city", "hamlet", r_pu=0.01, x_pu=0.1),
            rpd.Branch("feeder", "hamlet", "mill", r_pu=0.01, x_pu=0.1),
        ],
        loads=[rpd.Load("saw", "mill", p_mw=5, q_mvar=10)],
        shunts=[rpd.Shunt("bank", "city", steps_mvar=np.arange(-4, 4, 0.1))],
    )
    worse = {}
    for secure in (False, True):
        chosen = {"start": "case", "price": 50.0, "outages": ["feeder"], "secure": secure}
        result = rpd.predispatch(case, paper=True, devices=True, **chosen)
        assert result.money["savings_alone"] > 0
        assert result.status == "nothing to buy"
        worse[secure] = result.studies["outages"].numbers["worse"]
    assert worse[False]
    assert not worse[True]


def test_with_no_seller_the_tso_still_switches_its_bank():
    case = feeder().with_unit("grid", participates=False)
    case = adding(case, shunts=[rpd.Shunt("bank", case.loads[-1].bus, steps_mvar=(-0.1, 0, 0.1))])
    result = rpd.predispatch(case, paper=True, devices=True, start="case")
    assert (result.status, result.income) == ("nothing to buy", 0)
    assert result.losses_mw < result.base_losses_mw
    assert result.money["savings_alone"] > 0


def test_a_feeder_with_a_bank_has_something_to_buy():
    case = adding(feeder(), shunts=[rpd.Shunt("bank", "end", steps_mvar=(0, 5, 10))])
    answer = rpd.Follower(case, paper=True, devices=True, start="case").solve(0.01)
    assert answer.setpoints.delta_q_mvar["grid"] < -10


def test_a_high_switching_cost_leaves_the_plain_run():
    result, plain = on_nordic(switching_cost=1e4), solved("nordic44")
    assert result.studies["devices"].numbers["devices_moved"] == 0
    assert (result.price, result.savings) == pytest.approx((plain.price, plain.savings), rel=1e-3)


def test_no_device_moves_when_losses_cost_nothing():
    result = rpd.predispatch(small(), paper=True, energy_price=-5, devices=True)
    assert result.studies["devices"].numbers["devices_moved"] == 0


def test_a_case_with_no_devices_is_refused():
    with pytest.raises(rpd.InputError, match="no live branch has tap_positions"):
        rpd.predispatch(triangle(), paper=True, devices=True)


@pytest.mark.parametrize("engine", ENGINES)
def test_all_options_compose(engine, tmp_path):
    options = {"reserve_share": 0.9, "secure": True, "devices": True, "switching_cost": 0.1}
    options |= {"line_error": 0.02, "line_samples": 5, "step": 0.1}
    scenarios = [rpd.Scenario("low", load=0.9), rpd.Scenario("as planned", 2)]
    result = rpd.predispatch(small(), paper=True, engine=engine, scenarios=scenarios, **options)
    assert list(result.studies) == ["reserves", "outages", "devices", "scenarios", "line_error"]
    assert result.studies["outages"].numbers["worse"] == []
    assert (result.reserves.room_up_mvar >= 0.9 * result.reserves.room_up0_mvar - 1e-4).all()
    assert result.studies["devices"].table.setting["bank"] in BANK
    result.save(tmp_path)
    assert rpd.Result.load(tmp_path) == result


def test_iron_losses_follow_the_tap_as_in_pandapower():
    net = pandapower.networks.example_simple()
    net.trafo[["tap_side", "tap_min", "tap_max", "tap_step_percent"]] = ["hv", -9, 9, 1.5]
    case = rpd.load_case(net)
    result = rpd.predispatch(case, paper=True, devices=True)
    assert result.studies["devices"].numbers["devices_moved"]
    net = rpd.update_pandapower(net, result.apply(case))
    pandapower.runpp(net, tolerance_mva=1e-9)
    losses = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
    assert losses == pytest.approx(result.losses_mw, abs=1e-5)


def test_the_curve_and_the_result_count_from_one_baseline():
    result = rpd.predispatch(
        small().with_shunt("bank", steps_mvar=range(40)), paper=True, devices=True
    )
    on_curve = result.curve.set_index("price").savings[result.price]
    assert on_curve == pytest.approx(result.savings, rel=0.05)


def test_a_follower_tells_where_its_devices_are():
    assert rpd.Follower(small(), paper=True, devices=True).solve(0.01).devices["bank"] in BANK[1:]


def test_dearer_switching_never_costs_less():
    def total(**chosen):
        answer = rpd.Follower(nordic(), paper=True, **chosen).solve(0.3)
        present = {name: 0.0 if name.startswith("C") else ratio[name] for name in answer.devices}
        size = {name: 100.0 if name.startswith("C") else 0.0125 for name in answer.devices}
        steps = sum(abs(at - present[name]) / size[name] for name, at in answer.devices.items())
        return 70 * answer.losses_mw + answer.income + chosen.get("switching_cost", 0) * steps

    ratio = {branch.name: branch.ratio for branch in nordic().branches}
    costs = [total(devices=True, switching_cost=cost) for cost in (0, 2, 40)]
    assert costs[0] < costs[1] < costs[2] <= total()


@settings(max_examples=6)
@given(cases(), between(0.005, 0.2), between(0.01, 2))
def test_more_freedom_never_costs_more_on_random_grids(case, price, dear):
    taps = [branch.name for branch in case.branches[:2]]
    case = case.with_branch(taps, ratio=1.0, ratio_min=0.97, ratio_max=1.03, tap_positions=7)
    case = adding(case, shunts=[rpd.Shunt("bank", case.buses[-1].name, steps_mvar=(0, 8, 16))])
    costs = []
    for chosen in ({"devices": True}, {"devices": True, "switching_cost": dear}, {}):
        method = rpd.method.Method(rpd.Settings(paper=True, **chosen))
        purchase, dispatch = method.answer(method.purchase(case), price)
        costs.append(purchase.cost(price, dispatch))
    assert costs[0] <= costs[1] + 1e-6
    assert costs[1] <= costs[2] + 1e-6


def test_devices_cost_no_more_under_secure():
    case = published("case39")
    taps = [branch.name for branch in case.branches if branch.ratio != 1]
    banks = [rpd.Shunt(f"C{bus}", bus, steps_mvar=(0, 20, 40, 60)) for bus in ("39", "4")]
    case = adding(
        case.with_branch(taps, ratio_min=0.9, ratio_max=1.1, tap_positions=17), shunts=banks
    )
    plain, answer = (
        rpd.Follower(case, paper=True, secure=True, devices=it).solve(0.023) for it in (False, True)
    )
    assert 70 * answer.losses_mw + answer.income <= 70 * plain.losses_mw + plain.income + 1e-9


def test_devices_that_stay_put_leave_the_plain_run_and_its_price():
    case = adding(triangle(), shunts=[rpd.Shunt("bank", "city", steps_mvar=(0, 900))])
    result, plain = (
        rpd.predispatch(case, paper=True, devices=it, secure=True) for it in (True, False)
    )
    assert result.studies["devices"].numbers["devices_moved"] == 0
    assert (result.price, result.savings) == (plain.price, plain.savings)
    assert result.settings.devices
    assert result.binding.element.tolist() == plain.binding.element.tolist()
