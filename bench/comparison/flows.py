"""The power flow against pandapower and lightsim2grid."""

from comparison.process import isolated
from comparison.report import duration, table, times

CASES = ("case118", "case1354pegase", "case9241pegase")
_VOLTAGE_PU = 1e-7
_HEADER = [
    "Case",
    "Tool",
    "First call",
    "New loads",
    "Repeated",
    "Over rpd",
    "Iterations",
    "Voltage gap, p.u.",
]
_NOTE = (
    "Every solve starts from the voltages in the file and stops at a mismatch of 1e-10 p.u., or at "
    "rpd's rounding floor if that is higher. The first call is on a case just loaded, with the "
    "code warm. rpd prepares its arrays in that call; lightsim2grid's model is built beforehand, "
    "off the clock. A repeated pandapower solve recycles its matrices. No repeated solve "
    "fills result tables. With new loads, rpd gets a case that it has not seen, in which every "
    "load differs."
)


def run(report, names, _options):
    rows = []
    for name in names:
        ours = isolated("run_flows.with_rpd", name)
        rows.append([name, "rpd", *_cells(ours, ours), "reference"])
        for tool in ("pandapower", "lightsim2grid"):
            found = isolated(f"run_flows.with_{tool}", name, ours["tolerance"])
            gap = report.agree(f"{name}, {tool}, voltages", ours["v"], found["v"], _VOLTAGE_PU)
            rows.append([name, tool, *_cells(found, ours), gap])
        ratio = ours["new_loads"] / ours["repeated"]
        report.at_most(f"Power flow on {name} with new loads, over a repeated one", ratio, 4)
    table("Power flow", _HEADER, rows, _NOTE)


def _cells(found, ours):
    ratio = times(found["repeated"] / ours["repeated"])
    first, new_loads, repeated = (
        duration(found[it]) if it in found else "" for it in ("first", "new_loads", "repeated")
    )
    return [first, new_loads, repeated, ratio, found["iterations"]]
