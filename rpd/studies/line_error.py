"""The set points replayed on grids whose line parameters are not quite the model's."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rpd.grid.limits import network_limits
from rpd.market.deal import Advance, Deal
from rpd.market.follower.dispatch import Dispatch
from rpd.market.study import Study
from rpd_numba.jit import Floats

_QUANTILES = {"min": 0, "p05": 0.05, "median": 0.5, "p95": 0.95, "max": 1}


def line_error_study(deal: Deal, advance: Advance) -> Study:
    """Each sample scales every branch's r, x and shunt admittance by its own log-normal factor."""
    settings, before, after = deal.purchase.settings, deal.purchase.baseline, deal.dispatch
    error, random = settings.line_error or 0.0, np.random.default_rng(settings.seed)
    # All that the deal adds to the TSO's cost but for the losses. No sample changes it.
    paid = before.loss_cost - after.loss_cost - deal.outcome.savings
    rows = []
    for _ in range(settings.line_samples):
        advance()
        factors = np.exp(error * random.standard_normal((3, len(after.grid.rating))))
        (cost0, losses0, broke0, _, _), (cost, losses, broke, limit, excess) = (
            _replayed(dispatch, factors) for dispatch in (before, after)
        )
        savings = cost0 - cost - paid
        rows.append((losses0, losses, savings, broke0, broke, limit, excess))
    columns = ["base_losses_mw", "losses_mw", "savings", "broke_before", "breaks"]
    table = pd.DataFrame(rows, columns=[*columns, "worst_limit", "excess_pct"])
    savings, money = table["savings"].dropna(), settings.currency
    numbers = {
        "chance_of_breaking": float(table["breaks"].mean()),
        "chance_of_breaking_before": float(table["broke_before"].mean()),
        "largest_excess_pct": float(table["excess_pct"].fillna(0).max()),
        "samples_with_no_flow": len(table) - len(savings),
    }
    summary = f"With an error of {100 * error:g} % in the branches' data (n = {len(table)}), "
    if len(savings):
        numbers |= {f"savings_{k}": float(savings.quantile(q)) for k, q in _QUANTILES.items()}
        low, high = savings.min(), savings.max()
        summary += f"the real savings run from {low:z.2f} to {high:z.2f} {money}/h, and "
    summary += (
        f"a limit breaks in {100 * numbers['chance_of_breaking']:.0f} % of the samples "
        f"(before the purchase, {100 * numbers['chance_of_breaking_before']:.0f} %)."
    )
    if numbers["largest_excess_pct"]:
        summary += f" The largest excess is {numbers['largest_excess_pct']:.2g} % of its limit."
    if numbers["samples_with_no_flow"]:
        summary += f" {numbers['samples_with_no_flow']} have no power flow, and give no savings."
    return Study(summary, numbers, table.rename_axis("sample").reset_index())


def _replayed(dispatch: Dispatch, factors: Floats) -> tuple[float, float, bool, str, float]:
    """The losses' cost and size; whether a limit breaks; which most, and by what percentage."""
    grid = dispatch.grid
    impedance = 1 / grid.network.series
    wrong = factors[0] * impedance.real + 1j * factors[1] * impedance.imag
    network = grid.network.scaled(impedance / wrong, factors[2])
    problem = replace(dispatch.operated_flow, network=network)
    solved = problem.solve(dispatch.state, limited=np.ones(network.n_nodes, bool))
    if solved is None:
        return np.nan, np.nan, True, "no power flow", np.nan
    excess, name = max(
        (
            (100 * limit.excess[k] / limit.bound[k], f"{limit.name} of {limit.elements[k]}")
            for limit in network_limits(grid, solved.vm, solved.va, network)
            for k in np.flatnonzero(limit.excess > limit.tolerance)
        ),
        default=(0.0, ""),
    )
    wrong_grid = replace(grid, network=network)
    return wrong_grid.loss_cost(solved), grid.losses_mw(solved), bool(name), name, excess
