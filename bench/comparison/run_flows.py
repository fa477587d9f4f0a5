"""One power flow in each tool. Each imports only its own, and reads the MATPOWER file itself."""

import copy
import logging
import re
import statistics
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from comparison.process import median_seconds, timed
from comparison.sources import source

_VM, _VA, _BASE_KV = 7, 8, 9
_MOST_STEPS = 30
_NEW_LOADS = 25


def with_rpd(name):
    import rpd
    from comparison import cases
    from comparison.run_rpd import forget, with_loads
    from rpd.grid.flow import own_flow
    from rpd.grid.grid import build_grid

    case = cases.load(name)

    def unprepared():
        forget()
        return cases.load(name)

    first = _first_call(unprepared, rpd.power_flow)
    flow = rpd.power_flow(case)
    # Small changes, as the largest grids would collapse under others.
    factors = 1 + (cases.load_factors(name, _NEW_LOADS) - 1) / 10
    others = [with_loads(case, row) for row in factors]
    return {
        "first": first,
        "new_loads": statistics.median(timed(partial(rpd.power_flow, it))[0] for it in others),
        "repeated": median_seconds(lambda: rpd.power_flow(case)),
        "iterations": flow.iterations,
        "v": _phasors(flow.buses["vm_pu"], flow.buses["va_deg"]),
        "tolerance": own_flow(build_grid(case, rpd.Settings()), "single").tolerance,
    }


def with_pandapower(name, tolerance):
    import pandapower as pp
    from pandapower.converter.pypower import from_ppc

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    tables = _tables(name)
    vm, va = tables["bus"][:, [_VM, _VA]].T.copy()
    # The converter misplaces the tap of a transformer that steps up. Per-unit data needs no kV.
    tables["bus"][:, _BASE_KV] = 100.0
    net = from_ppc(tables)
    # tolerance_mva is compared with the mismatch in per unit, whatever its name says.
    options = {"tolerance_mva": tolerance, "numba": True, "lightsim2grid": False}
    options |= {"trafo_model": "pi", "check_connectivity": False, "voltage_depend_loads": False}

    def solve(net):
        pp.runpp(net, init_vm_pu=vm, init_va_degree=va, **options)

    first = _first_call(lambda: copy.deepcopy(net), solve)
    solve(net)
    iterations, start = net._ppc["iterations"], net._ppc["internal"]["bus"][:, [_VM, _VA]].copy()
    free = net._ppc["internal"]["pq"]
    start[free, 0], start[:, 1] = vm[free], va

    def rewind():
        # A recycled solve would start from the last solution, and have nothing to do.
        for bus in (net._ppc["bus"], net._ppc["internal"]["bus"]):
            bus[:, [_VM, _VA]] = start

    recycle = {"bus_pq": False, "trafo": False, "gen": False}
    # Voltages only, as in rpd. It is set here because a recycled solve ignores its keywords.
    net._options["only_v_results"] = True
    repeated = median_seconds(lambda: pp.runpp(net, recycle=recycle), rewind)
    if net._ppc["iterations"] != iterations:
        raise RuntimeError("pandapower's recycled solve did not start from the file's voltages")
    v = _phasors(*net._ppc["bus"][:, [_VM, _VA]].T)
    return {"first": first, "repeated": repeated, "iterations": iterations, "v": v}


def with_lightsim2grid(name, tolerance):
    from lightsim2grid.algorithm import AlgorithmType
    from lightsim2grid.network import init_from_matpower

    warnings.simplefilter("ignore")
    tables = _tables(name)
    start = _phasors(tables["bus"][:, _VM], tables["bus"][:, _VA])

    def build():
        model = init_from_matpower(tables)
        model.change_algorithm(AlgorithmType.NRSing_KLU)
        # Voltages only, as rpd leaves the branch flows until they are read.
        model.deactivate_result_computation()
        return model

    def solve(model):
        # It takes the tolerance in MVA.
        v = model.ac_pf(start.copy(), _MOST_STEPS, tolerance * tables["baseMVA"])
        model.unset_changes()
        return v

    model = build()
    return {
        "first": _first_call(build, solve),
        "repeated": median_seconds(lambda: solve(model)),
        "v": solve(model),
        "iterations": model.get_algo().get_nb_iter(),
    }


def _first_call(fresh, solve):
    """The median on three fresh models, after one that warms the code."""
    seconds = [timed(partial(solve, fresh()))[0] for _ in range(4)]
    return statistics.median(seconds[1:])


def _phasors(vm, va_deg):
    return np.asarray(vm) * np.exp(1j * np.radians(np.asarray(va_deg)))


def _tables(name):
    text = re.sub("%.*", "", Path(source(name)).read_text())
    tables = {
        table: np.array([row.split() for row in body.split(";") if row.strip()], float)
        for table, body in re.findall(r"mpc\.(bus|gen|branch) = \[(.*?)\]", text, re.S)
    }
    return tables | {"version": "2", "baseMVA": float(re.search("baseMVA = (.*);", text)[1])}
