"""Markdown tables, the targets and the checks that contenders agree."""

import os
import platform
from importlib import metadata
from pathlib import Path

import numpy as np
import psutil

LOSSES_MW, PRICE = 0.02, 0.002
_PACKAGES = (
    "reactive-predispatch numpy numba pyoptinterface casadi pyomo cyipopt-wheels cyipopt "
    "pandapower lightsim2grid"
)


class Report:
    def __init__(self):
        self.targets, self.failures = [], []

    def at_least(self, work, value, bound, unit="×"):
        self._target(work, f"≥ {bound:g}{unit}", value, unit, value >= bound)

    def at_most(self, work, value, bound, unit="×"):
        self._target(work, f"≤ {bound:g}{unit}", value, unit, value <= bound)

    def _target(self, work, wanted, value, unit, is_met):
        self.targets.append([work, wanted, figure(value) + unit, "met" if is_met else "**missed**"])

    def agree(self, what, ours, theirs, tolerance):
        """The largest difference, as text. One above the tolerance fails the run."""
        if np.shape(ours) != np.shape(theirs):
            self.failures.append(f"{what}: {np.size(theirs)} values against our {np.size(ours)}")
            return "**differs**"
        gaps = np.abs(np.subtract(ours, theirs))
        gap, where = float(gaps.max()), f" in value {gaps.argmax() + 1} of {gaps.size}"
        if gap <= tolerance:
            return f"{gap:.1e}"
        self.failures.append(f"{what}: off by {gap:.3g}{where}; {tolerance:g} is allowed")
        return f"**{gap:.1e}**"

    def conclude(self):
        table("Targets", ["Work", "Target", "Measured", "Verdict"], self.targets)
        if self.failures:
            print("## Failures\n", *(f"- {failure}" for failure in self.failures), sep="\n")
        else:
            print("Every check of agreement passed.")


def table(title, header, rows, note=""):
    if not rows:
        return
    lines = [
        "| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)
    ]
    print(f"## {title}\n", *lines, f"\n{note}\n" if note else "", sep="\n", flush=True)


def figure(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def duration(seconds):
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{figure(seconds * scale)} {unit}"


def times(ratio):
    return f"{figure(ratio)}×"


def describe_machine():
    installed = {item.name.lower(): item.version for item in metadata.distributions()}
    versions = [f"{name} {installed[name]}" for name in _PACKAGES.split() if name in installed]
    memory = psutil.virtual_memory().total / 1e9
    rows = [
        ["Processor", f"{_processor()}, {os.cpu_count()} cores; one thread a contender"],
        ["Memory", f"{memory:.0f} GB"],
        ["Load average at the start", f"{psutil.getloadavg()[0]:.2f}"],
        ["System", f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"],
        ["Packages", ", ".join(versions)],
    ]
    table("Machine", ["Item", "Value"], rows)


def _processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.split(":")[1].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())
