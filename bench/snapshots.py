"""What a day of grid files costs beyond its files' reading and single runs, in time and memory.

    python bench/snapshots.py [--format XIIDM|CGMES]

The snapshots are the IEEE 118-bus grid, each with its own load and another line out. Runs have
default settings and one worker.
"""

import argparse
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import psutil

import rpd

SUFFIXES = {"XIIDM": "xiidm", "CGMES": "zip"}
ROUNDS = 3


def write_snapshots(folder, count, kind):
    """The same 24 grids, over and over."""
    import pypowsybl

    folder.mkdir()
    for number in range(count):
        network, hour = pypowsybl.network.create_ieee118(), number % 24
        network.case_date = datetime(2025, 3, 1, tzinfo=UTC) + timedelta(hours=number)
        factor = 0.9 + 0.1 * np.sin(np.pi * hour / 24)
        network.update_loads(factor * network.get_loads()[["p0", "q0"]])
        network.update_generators(factor * network.get_generators()[["target_p"]])
        out = network.get_lines().index[10 + hour]
        network.update_lines(id=out, connected1=False, connected2=False)
        pypowsybl.loadflow.run_ac(network)
        path = folder / f"{number:03}.{SUFFIXES[kind]}"
        if kind == "CGMES":
            path.write_bytes(network.save_to_binary_buffer(kind).getvalue())
        else:
            network.save(path, kind)


def run_day(folder):
    if failed := rpd.run_day(folder, workers=1).failed:
        sys.exit(f"{failed} periods failed")


def run_singly(folder):
    for path in sorted(folder.iterdir()):
        rpd.predispatch(rpd.load_case(path))


def seconds(folder):
    """Of CPU time, each the best of several turns."""
    times = {run_day: [], run_singly: []}
    for _ in range(ROUNDS):
        for work, taken in times.items():
            started = time.process_time()
            work(folder)
            taken.append(time.process_time() - started)
    return [min(it) for it in times.values()]


def peak_mb(folder):
    process = psutil.Popen([sys.executable, __file__, "--day", str(folder)])
    peak = 0
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    if process.returncode:
        sys.exit(process.returncode)
    return peak / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--format", choices=SUFFIXES, default="XIIDM")
    parser.add_argument("--day", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.day:
        run_day(args.day)
        return
    with tempfile.TemporaryDirectory() as place:
        folders = {count: Path(place, str(count)) for count in (24, 96)}
        for count, folder in folders.items():
            write_snapshots(folder, count, args.format)
        day, singly = seconds(folders[24])
        print(f"24 periods: {day:.2f} s, and {singly:.2f} s singly: {day / singly:.2f} times")
        few, many = map(peak_mb, folders.values())
        print(
            f"Memory: {few:.0f} MB for 24 periods, and {many:.0f} MB for 96: {many / few:.2f} times"
        )


if __name__ == "__main__":
    main()
