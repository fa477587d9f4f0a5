"""Nodal prices and shadow prices, against finite differences of the TSO's cost."""

import math
from dataclasses import replace

import numpy as np
import pyoptinterface as poi
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import ENGINES, adding, between, cases, feeder, published, solved, triangle
from pyoptinterface import nl

import rpd
from rpd.market.follower.purchase import Purchase
from rpd.method import Method

by_engine = pytest.mark.parametrize("engine", ENGINES)
# In MW, MVAr or MVA, and in per unit of voltage.
STEP, VOLTAGE_STEP = 2e-3, 1e-5
PRICE = 0.02


def nudged(array, k, amount):
    return array + amount * (np.arange(len(array)) == k)


def with_load(start, node, mvar):
    network = start.grid.network
    network = replace(network, load=nudged(network.load, node, 0.01j * mvar))
    return replace(start, grid=replace(start.grid, network=network))


def eased(start, row, amount):
    """The start with the limit of a `binding` row moved outwards, in the row's unit."""
    grid, fleet = start.grid, start.grid.fleet
    if row.limit.startswith("voltage"):
        field, side = ("v_max", 1) if row.limit == "voltage max" else ("v_min", -1)
        node = grid.topology.node_of_bus[row.element]
        moved = {field: nudged(getattr(grid, field), node, side * amount)}
    elif row.limit == "rating":
        moved = {"rating": nudged(grid.rating, grid.branch_names.index(row.element), amount / 100)}
    else:
        k = fleet.names.index(row.element)
        side = -1 if row.limit in ("P min", "Q min") or row.limit.startswith("leading") else 1
        if fleet.is_rotor[k] and row.unit == "MVAr":
            # The whole curve moves if the unit's own load falls, and it is paid for that too.
            state = replace(start.state, q=nudged(start.state.q, k, -side * amount / 100))
            return with_load(replace(start, state=state), fleet.node[k], -side * amount)
        field = row.limit.lower().replace(" ", "_")
        limits = nudged(getattr(fleet, field), k, side * amount / 100)
        moved = {"fleet": replace(fleet, **{field: limits})}
    return replace(start, grid=replace(grid, **moved))


class Experiment:
    """A result, and the cost of the same purchase from a start that has been changed."""

    def __init__(self, case, price=PRICE, **keywords):
        self.result = rpd.predispatch(case, paper=True, price=price, **keywords)
        self.purchase = Method(self.result.settings).purchase(case)
        self.start, self.price = self.purchase.start, price
        self.cost_as_is = self.cost(self.start)

    def cost(self, start, blocks=None):
        purchase = Purchase(start, self.purchase.settings, blocks or self.purchase.blocks)
        try:
            return purchase.cost(self.price, purchase.dispatch(self.price))
        except rpd.SolveError:
            return math.inf

    def assert_slope(self, value, is_unique, cost_at, step):
        """A value lies between the slopes on either side, and one that is unique is both."""

        def slope(h):
            """To second order, so that curvature is not taken for a corner."""
            near, far = cost_at(h) - self.cost_as_is, cost_at(2 * h) - self.cost_as_is
            return (4 * near - far) / (2 * h) if far < math.inf else math.inf * h

        left, right = slope(-step), slope(step)
        error = 1e-6 / step + 0.002 * abs(value)
        assert left - error <= value <= right + error
        if is_unique:
            assert (left, right) == pytest.approx((value, value), abs=error)

    def check_bus(self, bus):
        row, node = self.result.buses.loc[bus], self.start.grid.topology.node_of_bus[bus]
        self.assert_slope(
            row.q_price,
            row.q_price_unique,
            lambda mvar: self.cost(with_load(self.start, node, mvar)),
            STEP,
        )

    def check_limits(self, rows):
        for row in rows.itertuples():
            self.assert_slope(
                -row.shadow_price,
                row.shadow_price_unique,
                lambda amount, row=row: self.cost(eased(self.start, row, amount)),
                VOLTAGE_STEP if row.unit == "p.u." else STEP,
            )


@by_engine
@settings(max_examples=8)
@given(case=cases(), price=between(0.002, 0.06), data=st.data())
def test_finite_differences_confirm_the_prices_on_any_grid(engine, case, price, data):
    case = case.replace(buses=[replace(b, area=str(k % 2)) for k, b in enumerate(case.buses)])
    energy_price = data.draw(st.sampled_from([70, {"0": 90, "1": 40}]))
    experiment = Experiment(case, price, engine=engine, energy_price=energy_price)
    experiment.check_bus(data.draw(st.sampled_from(case.buses)).name)
    experiment.check_limits(experiment.result.binding)


def behind_a_transformer():
    step_up = rpd.Branch("step-up", "plant", "city", r_pu=0.001, x_pu=0.02, rating_mva=50)
    case = adding(triangle(), buses=[rpd.Bus("plant")], branches=[step_up])
    return case.with_unit("local", bus="plant")


def boxed(q_max_mvar):
    box = {"kind": "box", "q_min_mvar": -40, "q_max_mvar": q_max_mvar, "p_max_mw": 100}
    return triangle().with_unit("local", **box)


@by_engine
@pytest.mark.parametrize(
    ("limit", "case"),
    [
        ("voltage max", triangle()),
        ("Q max", boxed(45)),
        ("field", triangle().with_unit("local", rating_mva=60)),
        ("stator", triangle().with_unit("local", rating_mva=60, eq_max_pu=4)),
        ("rating", behind_a_transformer()),
        ("P min", triangle().with_unit("gas", p_min_mw=69.8)),
    ],
    ids=lambda it: it if isinstance(it, str) else "",
)
def test_each_kind_of_limit_has_its_price(engine, limit, case):
    experiment = Experiment(case, engine=engine, droop_margin=0)
    rows = experiment.result.binding.query("limit == @limit")
    assert (rows.shadow_price > 1e-3).any()
    assert rows.shadow_price_unique.all()
    experiment.check_limits(rows)


def test_a_unit_that_shifts_freely_sets_its_buss_price_to_the_reactive_price():
    result = solved("nordic44")
    units = result.setpoints
    inside = (units.q_mvar > units.q_min_mvar + 0.1) & (units.q_mvar < units.q_max_mvar - 0.1)
    free = units[inside & (units.delta_q_mvar.abs() > 0.1)]
    wanted = result.price * np.sign(free.delta_q_mvar.values)
    assert len(free) > 5
    assert result.buses.q_price[free.bus].values == pytest.approx(wanted, abs=1e-5)


def test_finite_differences_confirm_the_dearest_limits_of_a_published_grid():
    experiment = Experiment(published("case118"), 0.1)
    binding = experiment.result.binding.sort_values("shadow_price")
    experiment.check_limits(binding.groupby("limit").tail(1))
    experiment.check_bus(experiment.result.buses.q_price.idxmax())


@by_engine
def test_two_limits_that_stand_in_for_each_other_are_flagged(engine):
    stub = rpd.Branch("stub", "north", "spur", r_pu=0.01, x_pu=0.05)
    experiment = Experiment(
        adding(triangle(), buses=[rpd.Bus("spur")], branches=[stub]), engine=engine
    )
    result = experiment.result
    twins = result.binding.set_index("element").loc[["north", "spur"]]
    alone = (
        rpd.predispatch(triangle(), paper=True, price=PRICE)
        .binding.set_index("element")
        .loc["north"]
    )
    assert alone.shadow_price_unique
    assert not twins.shadow_price_unique.any()
    assert twins.shadow_price.sum() == pytest.approx(alone.shadow_price, rel=1e-4)
    assert result.buses.index[~result.buses.q_price_unique].tolist() == ["spur"]
    experiment.check_limits(result.binding)
    experiment.check_bus("spur")


@by_engine
def test_a_unit_that_starts_at_its_limit_gets_what_easing_it_would_save(engine):
    experiment = Experiment(boxed(10), engine=engine)
    row = next(experiment.result.binding.query("element == 'local'").itertuples())
    saved = (experiment.cost_as_is - experiment.cost(eased(experiment.start, row, STEP))) / STEP
    assert saved > 0.01
    assert row.shadow_price == pytest.approx(saved, abs=1e-3)
    assert not row.shadow_price_unique


@by_engine
def test_a_reserve_has_a_price_and_adds_to_that_of_its_units_limits(engine):
    case = boxed(45).with_bus(["city", "east"], area="south")
    experiment = Experiment(case, engine=engine, reserve_share={"south": 0.8})
    binding, (block,) = experiment.result.binding, experiment.purchase.blocks
    (row,) = binding.query("limit == 'reserve up'").itertuples()
    table = experiment.result.studies["reserves"].table
    assert (row.element, row.bound) == ("south", pytest.approx(table.required_up_mvar["south"]))
    assert row.shadow_price > 1e-3

    def cost_at(mvar):
        required = block.required - [[0, mvar / 100], [0, 0]]
        return experiment.cost(experiment.start, [replace(block, required=required)])

    experiment.assert_slope(-row.shadow_price, row.shadow_price_unique, cost_at, STEP)
    experiment.check_limits(binding.query("limit == 'Q max'"))


def linear(model, q, most):
    model.add_linear_constraint(q, poi.Leq, most, name="cap")


def equal(model, q, most):
    model.add_linear_constraint(q, poi.Eq, most, name="cap")


def quadratic(model, q, most):
    model.add_quadratic_constraint(q * q / 50 - 8, poi.Leq, most, name="cap")


def nonlinear(model, q, most):
    with nl.graph():
        model.add_nl_constraint(nl.sqrt(q * q + 100) <= most, name="cap")


def by_a_variable(model, q, most):
    model.add_linear_constraint(model.add_variable(ub=most, name="cap") == q)


@by_engine
@pytest.mark.parametrize("form", [linear, equal, quadratic, nonlinear, by_a_variable])
def test_a_users_constraint_binds_by_name_in_its_own_unit(engine, form):
    def capped(most):
        def constraints(model):
            if model.stage == "follower":
                form(model, model.q_mvar["local"], most)

        return constraints

    def cost_at(more):
        found = rpd.predispatch(triangle(), paper=True, price=PRICE, constraints=capped(50 + more))
        return found.money["total_cost"]

    experiment = Experiment(triangle(), engine=engine, constraints=capped(50))
    binding = experiment.result.binding
    (row,) = binding.query("element == 'cap'").itertuples()
    assert (row.limit, row.value, row.bound) == ("own max", pytest.approx(50), pytest.approx(50))
    assert row.shadow_price > 1e-3
    experiment.assert_slope(-row.shadow_price, True, cost_at, STEP)
    experiment.check_limits(binding.query("limit == 'voltage max'"))


def test_a_non_linear_constraint_leaves_the_other_limits_their_own_prices():
    def tie_the_voltages(model):
        if model.stage == "follower":
            with nl.graph():
                ratio = nl.log(model.vm_pu["north"]) - nl.log(model.vm_pu["city"])
                model.add_nl_constraint(ratio, poi.Geq, 0.03)

    experiment = Experiment(triangle(), constraints=tie_the_voltages)
    binding = experiment.result.binding
    assert binding.query("limit == 'own min'").shadow_price.item() > 1
    experiment.check_limits(binding.query("limit == 'voltage max'"))


@pytest.mark.parametrize("price", [PRICE, 5.0])
def test_with_devices_the_prices_are_those_of_the_grid_that_they_leave(price):
    bank = rpd.Shunt("bank", "city", b_mvar=0, steps_mvar=(-0.2, 0, 0.2))
    case = adding(triangle(), shunts=[bank])
    result = rpd.predispatch(case, paper=True, price=price, devices=True, start="case")
    setting = result.studies["devices"].table.setting["bank"]
    assert setting != 0
    experiment = Experiment(case, price, start="case")
    start, city = experiment.start, 2
    network = start.grid.network
    network = replace(network, shunt=nudged(network.shunt, city, 0.01j * setting))
    experiment.start = replace(start, grid=replace(start.grid, network=network))
    experiment.result, experiment.cost_as_is = result, experiment.cost(experiment.start)
    experiment.check_bus("city")


def test_with_scenarios_the_prices_are_those_of_the_case_as_given():
    scenarios = [{"name": "low", "load": 0.9}, {"name": "high", "load": 1.05}]
    found = rpd.predispatch(triangle(), paper=True, scenarios=scenarios)
    wanted = rpd.predispatch(triangle(), paper=True, price=found.price)
    assert found.buses.q_price.values == pytest.approx(wanted.buses.q_price.values, abs=1e-6)


def test_a_price_that_buys_nothing_still_has_marginal_values():
    experiment = Experiment(triangle(), 5.0)
    assert experiment.result.status == "nothing to buy"
    experiment.check_bus("city")


@pytest.mark.parametrize(("case", "energy_price"), [(triangle(), 0), (feeder(), 70)])
def test_where_the_follower_is_not_solved_there_are_no_values(case, energy_price):
    result = rpd.predispatch(case, energy_price, paper=True)
    assert result.buses.q_price.isna().all()
    assert result.binding.shadow_price.isna().all()
    assert not result.buses.q_price_unique.any()
