"""The derivative kernels against CasADi's functions for the same rows."""

from comparison.process import isolated
from comparison.report import duration, table, times

CASES = ("nordic44", "case118", "case1354pegase")
_RELATIVE_GAP = 1e-9


def run(report, names, _options):
    rows = []
    for name in names:
        program, x, weights = isolated("run_kernels.follower_rows", name)
        ours, theirs = (
            isolated(f"run_kernels.with_{tool}", program, x, weights) for tool in ("rpd", "casadi")
        )
        gaps = []
        for part in ("values", "jacobian", "hessian"):
            gap = abs(ours[part] - theirs[part]).max() / abs(theirs[part]).max()
            gaps.append(report.agree(f"{name}, kernels, {part}", gap, 0.0, _RELATIVE_GAP))
        seconds = ours["seconds"], theirs["seconds"]
        ratio = times(seconds[1] / seconds[0])
        rows.append([name, len(weights), *map(duration, seconds), ratio, ", ".join(gaps)])
    note = (
        "The follower's rows, their Jacobian and the Hessian of their weighted sum. CasADi gives "
        "all three from one SX function with common subexpressions merged, called on preallocated "
        "buffers. It runs in CasADi's virtual machine, as in its IPOPT solves, not as generated C."
    )
    header = ["Case", "Rows", "rpd", "CasADi", "CasADi over rpd", "Relative gaps"]
    table("Derivative kernels", header, rows, note)
