"""Runs with options. Of rpd only the public interface is used, so any version can be timed."""

import _thread
import threading
import time
from importlib import import_module
from pathlib import Path

import pandas as pd

from comparison.release import imported
from comparison.sources import source

_DATA = Path(__file__).parents[3] / "shared" / "data"
GRID, DAY = _DATA / "N44_BC.raw", _DATA / "nordpool-2016-01-01.csv"
_OPERATORS = {"start": "case", "voltage_band_pu": (0.95, 1.05), "energy_price": 25}


def day(settings, hours, folder=None, patience=None):
    rpd = _warmed_up(folder)
    case, schedule = rpd.load_case(GRID), pd.read_csv(DAY).iloc[hours]
    return _cpu_timed(lambda: _summary(_periods(rpd, case, schedule, settings)), patience)


def balanced_schedule(hours):
    """The day with each unit's MW, once this version has shared out the imbalance."""
    rpd, schedule = import_module("rpd"), pd.read_csv(DAY).iloc[hours]
    results = _periods(rpd, rpd.load_case(GRID), schedule, {})
    outputs = pd.DataFrame([it.setpoints["p0_mw"] for it in results], schedule.index)
    return schedule.filter(regex="^time|^load").join(outputs.add_prefix("generation:element:"))


def hour_by_hour(settings, schedule, folder=None, prices=None):
    rpd, results = imported(folder) if folder else import_module("rpd"), []
    case = rpd.load_case(GRID)
    for row, price in enumerate(prices or [None] * len(schedule)):
        results += _periods(rpd, case, schedule.iloc[[row]], settings | {"price": price})
    return _summary(results)


def secure(name, folder=None, patience=None):
    rpd = _warmed_up(folder)
    case = rpd.load_case(source(name))
    return _cpu_timed(lambda: _summary([rpd.predispatch(case, secure=True)]), patience)


def _periods(rpd, case, schedule, settings):
    solved = rpd.run_day(case, schedule, workers=1, minutes=60, **_OPERATORS, **settings)
    return [solved.result(moment) for moment in schedule["time"]]


def _summary(results):
    studies = [it.studies["outages"] for it in results if "outages" in it.studies]
    return {
        "prices": [it.price for it in results],
        "cost": sum(it.money["total_cost"] for it in results),
        "worse": sum(len(it.numbers["worse"]) for it in studies) if studies else "",
    }


def _warmed_up(folder):
    """With the compiled kernels of both engines loaded, and the modules that rpd imports late."""
    rpd = imported(folder) if folder else import_module("rpd")
    for engine in ("path", "ipopt"):
        rpd.predispatch(rpd.load_case(source("case14")), secure=True, engine=engine, price=0.03)
    rpd.predispatch(rpd.load_case(source("case14")))
    return rpd


def _cpu_timed(work, patience):
    """With `patience`, the work is stopped after that many seconds of CPU time."""
    started, has_ended = time.process_time(), threading.Event()

    def watch():
        while not has_ended.wait(0.2):
            if time.process_time() - started > patience:
                has_ended.set()
                _thread.interrupt_main()

    if patience:
        threading.Thread(target=watch, daemon=True).start()
    try:
        found = work()
    except KeyboardInterrupt:
        if not has_ended.is_set():
            raise
        found = {}
    finally:
        has_ended.set()
    return found | {"seconds": time.process_time() - started}
