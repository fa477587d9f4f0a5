"""A small grid, schedules for it, and jobs that go wrong on cue."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from rpd import Branch, Bus, Case, Load, Unit
from rpd.day.job import Job
from rpd.files.atomic import LEDGER

_MACHINE = {"kind": "round-rotor", "rating_mva": 200.0, "v_set_pu": 1.0}
CASE = Case(
    name="valley",
    buses=[Bus("A", area="N", reference=True), Bus("B", area="N"), Bus("C", area="S")],
    branches=[
        Branch("AB", "A", "B", r_pu=0.02, x_pu=0.1, b_pu=0.02),
        Branch("BC", "B", "C", r_pu=0.01, x_pu=0.08, b_pu=0.02),
        Branch("AC", "A", "C", r_pu=0.04, x_pu=0.2, b_pu=0.02),
    ],
    loads=[Load("town", "B", p_mw=60.0, q_mvar=20.0), Load("city", "C", p_mw=140.0, q_mvar=70.0)],
    units=[
        Unit("upper", "A", p_mw=100.0, owner="Hydro", **_MACHINE),
        Unit("lower", "B", p_mw=50.0, owner="Hydro", **_MACHINE),
        Unit("steam", "C", p_mw=54.0, owner="Heat", **_MACHINE),
    ],
)


def schedule(count=4, step="h", **columns):
    load = [180.0 + 2 * k for k in range(count)]
    times = pd.date_range("2025-01-15", periods=count, freq=step)
    return pd.DataFrame({"time": times, "load:total": load, "generation:total": load, **columns})


def contents(folder):
    """Every file's bytes, by its path inside the folder."""
    files = (
        path
        for path in Path(folder).rglob("*")
        if path.is_file() and not {".lock", LEDGER} & {*path.parts}
    )
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


@dataclass(frozen=True)
class DyingJob(Job):
    """Ends its process at period 2: every time, or only until the file `marker` exists."""

    marker: Path | None = None

    def solve(self, period):
        if period.number == 2 and not (self.marker and self.marker.exists()):
            if self.marker:
                self.marker.touch()
            os._exit(9)
        return super().solve(period)
