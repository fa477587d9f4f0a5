"""A solved file checks its reader, and a file that is not solved raises no alarm."""

import json
from dataclasses import replace

import numpy as np
import pytest
from files_support import matpower_file, plain_ppc
from shared_data import shared_file

import rpd
from rpd.cli import main
from rpd.formats.stored_solution import checked, imbalances


@pytest.fixture(scope="module")
def solved():
    return rpd.load_case(matpower_file("case39"))


def test_a_lost_load_is_found_at_its_bus(solved):
    assert imbalances(solved) == []
    load = next(load for load in solved.loads if load.bus == "15")
    case = solved.with_load(load.name, in_service=False)
    ((bus, p_mw, q_mvar),) = (vars(found).values() for found in imbalances(case))
    assert (bus, p_mw, q_mvar) == ("15", pytest.approx(-320, abs=0.1), pytest.approx(-153, abs=0.1))
    assert "one bus, 15 (-320.0 MW, -153.0 MVAr)" in checked(case).warnings[0]


def test_a_fault_in_every_transformer_is_found(solved):
    branches = [replace(branch, ratio=1 / branch.ratio) for branch in solved.branches]
    assert {"2", "6", "10", "19", "22"} <= {
        it.bus for it in imbalances(solved.replace(branches=branches))
    }


@pytest.mark.parametrize(("vm_digits", "va_digits"), [(3, 2), (4, 1), (5, 4)])
def test_rounding_raises_no_alarm(solved, vm_digits, va_digits):
    buses = [
        replace(bus, vm_pu=round(bus.vm_pu, vm_digits), va_deg=round(bus.va_deg, va_digits))
        for bus in solved.buses
    ]
    assert not imbalances(solved.replace(buses=buses))


def test_set_points_and_placeholders_raise_no_alarm(solved):
    units = [replace(unit, p_mw=unit.p_mw * 0.9, q_mvar=0.0) for unit in solved.units]
    assert imbalances(solved.replace(units=units).with_bus("5", vm_pu=1.0, va_deg=0.0)) == []


def test_a_jumper_with_one_voltage_at_both_ends_raises_no_alarm(solved):
    load, bus = (
        next(it for it in table if "15" in (it.name, getattr(it, "bus", "")))
        for table in (solved.loads, solved.buses)
    )
    jumper = rpd.Branch("jumper", "15", "twin", x_pu=1e-4)
    case = solved.replace(
        buses=[*solved.buses, replace(bus, name="twin")], branches=[*solved.branches, jumper]
    ).with_load(load.name, bus="twin")
    assert imbalances(case) == []
    assert len(imbalances(case.with_branch("jumper", x_pu=1e-3))) == 2


def test_voltages_that_are_no_solution_are_not_judged(solved):
    noise = np.random.default_rng(0).normal(0, 3, len(solved.buses))
    buses = [replace(bus, va_deg=angle) for bus, angle in zip(solved.buses, noise, strict=True)]
    assert imbalances(solved.replace(buses=buses)) is None
    assert imbalances(rpd.load_case(matpower_file("case9"))) is None


def test_the_angles_of_a_dc_power_flow_are_not_judged(solved):
    api = pytest.importorskip("pypower.api")
    ppc = plain_ppc(matpower_file("case39"))
    ppc["bus"][:, 3] = ppc["branch"][:, 2] = ppc["branch"][:, 4] = 0
    assert (
        imbalances(rpd.load_case(api.rundcpf(ppc, api.ppoption(VERBOSE=0, OUT_ALL=0))[0])) is None
    )


def test_a_pandapower_net_with_a_line_open_at_one_end_balances():
    case = rpd.load_case(pytest.importorskip("pandapower.networks").example_multivoltage())
    assert (imbalances(case), case.warnings) == ([], ())
    assert imbalances(case.with_branch("MV Line5", b_pu=5.0))[0].bus == "Bus MV4"


def test_a_real_grid_whose_outputs_fall_short_of_its_solution():
    case = rpd.load_case(shared_file("N44_BC.raw"))
    assert (imbalances(case), case.warnings) == ([], ())


def test_the_imbalance_of_a_stale_file_is_what_pypower_finds():
    api = pytest.importorskip("pypower.api")
    ppc = api.ext2int(plain_ppc(matpower_file("case118")))
    bus = ppc["bus"]
    voltage = bus[:, 7] * np.exp(1j * np.radians(bus[:, 8]))
    lack = voltage * np.conj(api.makeYbus(100, bus, ppc["branch"])[0] @ voltage) * 100
    worst = imbalances(rpd.load_case(matpower_file("case118")))[0]
    assert (worst.bus, worst.q_mvar) == ("30", pytest.approx(lack[29].imag + bus[29, 3]))


def test_the_commands_report_it(capsys):
    path = str(matpower_file("case300"))
    assert main(["check", path]) == 0
    assert "power (2):\n  2040 (+926.9 MW, +71.0 MVAr)\n" in capsys.readouterr().out
    main(["flow", path, "--json"])
    assert "does not balance: 2 buses" in json.loads(capsys.readouterr().out)["warnings"][0]
    main(["check", str(matpower_file("case39"))])
    assert "It balances at its stored solution." in capsys.readouterr().out
