"""XIIDM, CGMES and UCTE, against the solution that PowSyBl finds for the same file."""

import pytest
from files_support import losses, matpower_file, named, powsybl_losses, solve_in_powsybl

import rpd

pypowsybl = pytest.importorskip("pypowsybl")


def assert_same_solution(network, path):
    """With PowSyBl's outputs and terminal voltages, the case must give its other voltages."""
    solve_in_powsybl(network, distributed=True)
    case = rpd.load_case(path)
    buses = network.get_buses()
    vm_pu = buses.v_mag / network.get_voltage_levels().nominal_v[buses.voltage_level_id].to_numpy()
    machines = network.get_generators()
    for unit in case.units:
        machine = machines[(machines.index == unit.name) | (machines.name == unit.name)].iloc[0]
        v_set_pu = unit.v_set_pu and vm_pu[machine.bus_id]
        case = case.with_unit(unit.name, p_mw=-machine.p, v_set_pu=v_set_pu)
    ours = rpd.power_flow(case).buses.vm_pu
    real = ours[~ours.index.str.contains("-star|-boundary")]
    assert sorted(real) == pytest.approx(sorted(vm_pu), abs=1e-5)


@pytest.mark.parametrize(
    "name",
    [
        "micro_grid_be_network",
        "micro_grid_nl_network",
        "four_substations_node_breaker_network",
        "eurostag_tutorial_example1_with_tie_lines_and_areas",
    ],
)
def test_xiidm(tmp_path, name):
    network = getattr(pypowsybl.network, f"create_{name}")()
    solve_in_powsybl(network, distributed=True)
    network.save(str(tmp_path / "grid.xiidm"), "XIIDM")
    assert_same_solution(network, tmp_path / "grid.xiidm")


def test_cgmes_with_lines_between_voltage_levels(tmp_path):
    path = tmp_path / "grid.zip"
    pypowsybl.network.create_ieee14().save(str(path), "CGMES")
    assert_same_solution(pypowsybl.network.load(str(path)), path)
    assert rpd.load_case(path).notes == ()


def test_ucte(tmp_path):
    import powerio

    path = tmp_path / "grid.uct"
    powerio.emit(powerio.parse(matpower_file("case14")), "ucte", path)
    assert losses(rpd.load_case(path)) == pytest.approx(powsybl_losses(path), abs=1e-5)


def test_an_hvdc_line_that_runs_backwards(tmp_path):
    network = pypowsybl.network.create_four_substations_node_breaker_network()
    network.update_hvdc_lines(id="HVDC2", converters_mode="SIDE_1_INVERTER_SIDE_2_RECTIFIER")
    network.save(str(tmp_path / "grid.xiidm"), "XIIDM")
    loads = named(rpd.load_case(tmp_path / "grid.xiidm").loads)
    assert (loads["HVDC2-to"].p_mw, loads["HVDC2-to"].q_mvar) == pytest.approx((80, 80 * 4 / 3))
    assert loads["HVDC2-from"].p_mw == pytest.approx(-78.2)
