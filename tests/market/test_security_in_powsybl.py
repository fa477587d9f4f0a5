"""PowSyBl's own security analysis of a grid file, before and after the default's set points."""

import numpy as np
import pytest
from shared_data import shared_file

import rpd

powsybl = pytest.importorskip("pypowsybl")


def after_outages(path, branches):
    """By outage and element: each voltage, and each branch's flow over its emergency rating."""
    network = powsybl.network.load(path)
    levels, ids = network.get_voltage_levels(), network.get_branches().index.tolist()
    analysis = powsybl.security.create_analysis()
    analysis.add_single_element_contingencies([*ids, *network.get_generators().index])
    analysis.add_monitored_elements(branch_ids=ids, voltage_level_ids=levels.index.tolist())
    flow = powsybl.loadflow.Parameters(
        voltage_init_mode=powsybl.loadflow.VoltageInitMode.PREVIOUS_VALUES
    )
    found = analysis.run_ac(network, flow)
    solved = {
        name for name, it in found.post_contingency_results.items() if it.status.name == "CONVERGED"
    }
    buses, flows = found.bus_results.reset_index(), found.branch_results.reset_index()
    buses["value"] = buses.v_mag / buses.voltage_level_id.map(levels.nominal_v)
    # It names a RAW file's branches like L-3000-3020-1.
    names = flows.branch_id.str.strip().str.replace(r"^[LT]-", "", regex=True)
    rated = flows[names.isin(branches)].assign(branch=names.map(branches))
    kv = network.get_branches().voltage_level1_id.map(levels.nominal_v)
    by_current = 3**0.5 * rated.i1 * rated.branch_id.map(kv) / 1000
    mva = np.where(
        [it.rates_current for it in rated.branch], by_current, np.hypot(rated.p1, rated.q1)
    )
    rated["value"] = mva / [it.rating_b_mva or it.rating_mva for it in rated.branch]
    voltages = buses.set_index(["contingency_id", "bus_id"]).value
    return solved, voltages, rated.set_index(["contingency_id", "branch_id"]).value


def worse_outages(original, written, case):
    branches = {it.name: it for it in case.branches if it.rating_mva}
    (solved0, vm0, loading0), (solved, vm, loading) = (
        after_outages(it, branches) for it in (original, written)
    )
    assert min(len(vm), len(loading)) > 40 * len(solved) > 4000
    # PowSyBl shares an outage's imbalance by P max, not by rating, so it gets a little more room.
    past = [
        0.9 - vm > np.maximum(0.9 - vm0.reindex(vm.index) + 0.002, 0) + 0.001,
        vm - 1.1 > np.maximum(vm0.reindex(vm.index) - 1.1 + 0.002, 0) + 0.001,
        loading - 1 > np.maximum(loading0.reindex(loading.index) - 1 + 0.01, 0) + 0.005,
    ]
    return (solved0 - solved) | {outage for it in past for outage, _ in it.index[it]}


@pytest.mark.parametrize("name", ["N44_BC.raw", "SmallGrid.zip"])
def test_powsybl_finds_no_outage_worse(name, tmp_path):
    original = shared_file(name)
    case, worse = rpd.load_case(original), {}
    for secure in (True, False):
        result, path = rpd.predispatch(case, 70, secure=secure), tmp_path / f"{secure}-{name}"
        assert result.savings > 100
        rpd.save_case(result.apply(case), path, original=original)
        worse[secure] = worse_outages(original, path, case)
    assert worse[True] == set() != worse[False]
