"""The power flow against pandapower and lightsim2grid."""

from comparison.process import isolated
from comparison.report import duration, table, times

CASES = ("case118", "case1354pegase", "case9241pegase")
_VOLTAGE_PU = 1e-7
_HEADER = ["Case", "Tool", "First call", "Repeated", "Over rpd", "Iterations", "Voltage gap, p.u."]
_NOTE = (
    "Every solve starts from the voltages in the file and stops at a mismatch of 1e-10 p.u., or at "
    "rpd's rounding floor if that is higher. The first call is on a case just loaded, with the "
    "code warm. rpd prepares its arrays in that call; lightsim2grid's model is built beforehand, "
    "off the clock. A repeated pandapower solve recycles its matrices. No repeated solve "
    "fills result tables."
)


def run(report, names, _options):
    rows = []
    for name in names:
        ours = isolated("run_flows.with_rpd", name)
        rows.append([name, "rpd", *_cells(ours, ours), "reference"])
        ratios = {}
        for tool in ("pandapower", "lightsim2grid"):
            found = isolated(f"run_flows.with_{tool}", name, ours["tolerance"])
            gap = report.agree(f"{name}, {tool}, voltages", ours["v"], found["v"], _VOLTAGE_PU)
            rows.append([name, tool, *_cells(found, ours), gap])
            ratios[tool] = found["repeated"] / ours["repeated"]
        work = f"Repeated power flow on {name}"
        report.at_least(f"{work}, against pandapower", ratios["pandapower"], 10)
        report.at_most(f"{work}, time over lightsim2grid's", 1 / ratios["lightsim2grid"], 1.5)
    table("Power flow", _HEADER, rows, _NOTE)


def _cells(found, ours):
    ratio = times(found["repeated"] / ours["repeated"])
    return [duration(found["first"]), duration(found["repeated"]), ratio, found["iterations"]]
