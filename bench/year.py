"""A year of hourly periods on nordic44-wind: time per period, memory, and the gain from workers.

    python bench/year.py [--periods 8760] [--workers 1 2] [--json FILE]

Each run has a fresh process, and its time includes starting the workers and writing the folder.
"""

import argparse
import json
import multiprocessing
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import rpd

CASE = "nordic44-wind"
DAY = Path(__file__).parents[1] / "cases" / "example-day.csv"


def synthetic_year(periods):
    """The example day with seasons and seeded weather. Every price is above 0, so none is idle."""
    day, random = pd.read_csv(DAY, index_col=0, comment="#"), np.random.default_rng(0)
    hour = np.arange(periods)
    table = day.drop(columns="energy_price").iloc[hour % 24]
    season = 0.92 + 0.08 * np.cos(2 * np.pi * hour / 8760)
    table = table.mul(season * random.uniform(0.98, 1.0, periods), axis=0)
    wind = [name for name in table if not name.endswith("total")]
    table[wind] *= random.uniform(0.6, 1.0, (periods, len(wind)))
    table["energy_price"] = np.maximum(day["energy_price"].to_numpy(), 5.0)[hour % 24]
    return table.set_index(pd.date_range("2025-01-01", periods=periods, freq="h", tz="UTC"))


class MemoryWatch(threading.Thread):
    """Samples the resident memory of this process and its workers, in MB."""

    def __init__(self):
        super().__init__(daemon=True)
        self.samples, self.finished = [], threading.Event()

    def run(self):
        me = psutil.Process()
        while True:
            with suppress(psutil.NoSuchProcess):
                self.samples.append(sum(p.memory_info().rss for p in [me, *me.children()]) / 1e6)
            if self.finished.wait(0.5):
                return


def measure(periods, workers):
    case, table, memory = rpd.load_case(CASE), synthetic_year(periods), MemoryWatch()
    with tempfile.TemporaryDirectory() as folder:
        memory.start()
        started = time.perf_counter()
        day = rpd.run_day(case, table, paper=True, out=folder, workers=workers, progress=True)
        seconds = time.perf_counter() - started
        memory.finished.set()
        disk = sum(file.stat().st_size for file in Path(folder).rglob("*"))
    return {
        "workers": workers,
        "failed": day.failed,
        "savings": day.totals["savings"],
        "seconds": seconds,
        "ms_per_period": 1000 * seconds / periods,
        "peak_mb_first_tenth": max(memory.samples[: len(memory.samples) // 10 + 1]),
        "peak_mb": max(memory.samples),
        "summary_mb": day.periods.memory_usage(deep=True).sum() / 1e6,
        "disk_mb": disk / 1e6,
    }


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--periods", type=int, default=8760)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--json", type=Path, help="also write the figures to this file")
    options = parser.parse_args()
    runs = pd.DataFrame(in_fresh_process(measure, options.periods, n) for n in options.workers)
    runs["speed_up"] = runs["seconds"][0] / runs["seconds"]
    print(f"{options.periods:,} periods of {CASE}, with paper=True")
    print(runs.to_string(index=False, float_format="{:.2f}".format))
    if options.json:
        figures = {"periods": options.periods}
        options.json.write_text(json.dumps(figures | {"runs": runs.to_dict("records")}, indent=2))
    if runs["savings"].nunique() > 1:
        raise SystemExit("The results differ with the number of workers.")


if __name__ == "__main__":
    main()
