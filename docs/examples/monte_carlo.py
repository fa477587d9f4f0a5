"""How the fair price and the TSO's savings spread when the load is uncertain.

Run: python monte_carlo.py [SAMPLES [PICTURE]]
"""

import sys

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import rpd

# Standard deviations: of the error that all loads share, and of each load's own.
COMMON_ERROR, OWN_ERROR = 0.01, 0.02


def study(case: rpd.Case, samples: int, seed: int = 0) -> pd.DataFrame:
    """A row for each sample. One that has no answer keeps its row, with the reason."""
    random, loads, rows = np.random.default_rng(seed), case.table("loads"), []
    for _ in range(samples):
        error = random.normal(0, COMMON_ERROR) + random.normal(0, OWN_ERROR, len(loads))
        drawn = loads[["p_mw", "q_mvar"]].mul(1 + error * loads.scalable, axis=0)
        row = {"load_mw": drawn.p_mw.sum(), "price": np.nan, "savings": np.nan, "failure": ""}
        try:
            result = rpd.predispatch(case.with_table("loads", drawn), energy_price=70, paper=True)
            row |= {"price": result.price, "savings": result.savings}
        except rpd.SolveError as failure:
            row["failure"] = str(failure)
        rows.append(row)
    return pd.DataFrame(rows)


def plot(table: pd.DataFrame) -> Figure:
    solved = table[table.failure == ""]
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    figure.suptitle(f"{len(solved)} of {len(table)} load samples solved")
    left, right = figure.subplots(1, 2)
    left.hist(solved.price, bins="auto", edgecolor="white")
    left.set(xlabel="Fair price ($/MVArh)", ylabel="Samples")
    right.scatter(solved.load_mw / 1000, solved.savings, s=10, alpha=0.6)
    right.set(xlabel="Total load (GW)", ylabel="The TSO's savings ($/h)")
    return figure


if __name__ == "__main__":
    table = study(rpd.load_case("nordic44"), int(sys.argv[1]) if sys.argv[1:] else 500)
    print(table.describe(percentiles=[0.05, 0.5, 0.95]).round(3))
    plot(table).savefig(sys.argv[2] if sys.argv[2:] else "monte-carlo.png", dpi=150)
