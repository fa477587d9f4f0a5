"""Outages in each tool. Of rpd only the public interface is used, so any version can be timed."""

import _thread
import os
import threading
import warnings
from importlib import import_module

from comparison.process import median_run
from comparison.release import imported
from comparison.run_flows import _MOST_STEPS, _VA, _VM, _phasors, _tables
from comparison.sources import source

_VERDICTS = ["secure", "loses load", "breaks a limit", "no power flow"]


def with_rpd(name, setting, threads, repeats, folder=None, patience=None):
    """With `patience`, the job runs once and is stopped after that many seconds."""
    os.environ["OMP_NUM_THREADS"] = str(threads)
    rpd = imported(folder) if folder else import_module("rpd")
    # Loads the compiled kernels and the modules that rpd imports late.
    rpd.predispatch(rpd.load_case(source("case14")), secure=True)
    case = rpd.load_case(source(name))

    def work():
        result = rpd.predispatch(case, **{setting: True})
        table = result.studies["outages"].table.sort_values(["kind", "outage"])
        return {
            "savings": result.savings,
            "worse": int(table["worse"].sum()),
            "flows": 2 * len(table),
            "values": table[["value_before", "value_after"]].fillna(0).to_numpy(),
            "at_start": table["before"].map(_VERDICTS.index).to_numpy(),
        }

    plain = median_run(lambda: {"price": rpd.predispatch(case).price}, repeats)
    job = _within(patience, work) if patience else median_run(work, repeats)
    return job | {"added": job["seconds"] - plain["seconds"]}


def _within(seconds, work):
    timer = threading.Timer(seconds, _thread.interrupt_main)
    timer.start()
    try:
        return median_run(work, 1)
    except KeyboardInterrupt:
        if not timer.finished.wait(0.1):
            raise
        return {"seconds": seconds}
    finally:
        timer.cancel()


def with_lightsim2grid(name, repeats):
    from lightsim2grid.algorithm import AlgorithmType
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_matpower

    warnings.simplefilter("ignore")
    tables = _tables(name)
    model, tolerance = init_from_matpower(tables), 1e-10 * tables["baseMVA"]
    model.change_algorithm(AlgorithmType.NRSing_KLU)
    stored = _phasors(tables["bus"][:, _VM], tables["bus"][:, _VA])
    solved = model.ac_pf(stored, _MOST_STEPS, tolerance)

    def work():
        analysis = ContingencyAnalysisCPP(model)
        analysis.change_algorithm(AlgorithmType.NRSing_KLU)
        analysis.nb_thread = 1
        analysis.add_all_n1()
        analysis.compute(solved, _MOST_STEPS, tolerance)
        analysis.compute_flows()
        return {"flows": analysis.nb_solved(), "converged": analysis.nb_converged()}

    job = median_run(work, repeats)
    if job["converged"] < 0.9 * job["flows"]:
        raise RuntimeError(f"lightsim2grid solved only {job['converged']} of {job['flows']}")
    return job
