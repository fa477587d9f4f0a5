"""What was measured in a period, and who it shows to have followed."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rpd.case import Case
from rpd.errors import SolveError
from rpd.grid.flow import own_flow
from rpd.grid.grid import Grid, State, build_grid
from rpd.grid.topology import BASE_MVA
from rpd.results.instructions import REACTIVE_POWER
from rpd.settings import Settings
from rpd_numba.jit import Floats

# How far a flow may lie from a stored solution: in per unit, and as a share of the angles' spread.
_SAME_PU, _SAME_SPREAD = 2e-3, 0.005
# Measurements and models agree no better than this.
_NOISE_MVAR, _NOISE_PU = 1.0, 1e-3

Units = frozenset[str]


class Flow(NamedTuple):
    """`grid` has the limits as they were given."""

    grid: Grid
    state: State


class Actual(NamedTuple):
    """The conditions that came, at the planned case's own set points, and each measured unit's Q.

    `solved` is the snapshot that those come from, with its taps and shunts as they stood.
    """

    case: Case
    mvar: Mapping[str, float]
    solved: Flow | None = None


def stored_flow(case: Case, settings: Settings) -> Flow | None:
    """The flow at the stored voltages, if those solve the case.

    A file may hold set points in place of outputs, and rounds its voltages. So each unit holds the
    voltage that is stored for its own bus.
    """
    voltages = {bus.name: bus.vm_pu for bus in case.buses}
    plain: dict[str, Any] = dict.fromkeys(
        ("regulated_bus", "regulated_branch", "target_pu", "target_mvar", "other_end")
    )
    plain |= {"slope_pu_per_mvar": 0.0, "mw_per_deg": 0.0, "standby_pu": (), "q_sharing": "free"}
    units = [replace(it, v_set_pu=voltages[it.bus], **plain) for it in case.units if it.in_service]
    grid = build_grid(case.replace(units=units), settings)
    fleet, stored = grid.fleet, grid.stored
    spread, references = np.ptp(stored.va), grid.network.references[grid.network.island]
    for slack in ("single", "distributed") if spread else ():
        if not (solved := own_flow(grid, slack).solve(stored)):
            continue
        turned = solved.va - stored.va
        turned = np.abs(np.angle(np.exp(1j * (turned - turned[references])))).max()
        if np.abs(solved.vm - stored.vm).max() < _SAME_PU and turned < _SAME_SPREAD * spread:
            # The flow tells only a bus's sum. Its units keep the parts that the file gives them.
            missing = np.bincount(fleet.node, solved.state.q - fleet.q)[fleet.node]
            q = fleet.q + missing / np.bincount(fleet.node)[fleet.node]
            return Flow(grid, replace(solved.state, q=q))
    return None


def who_did_not_follow(
    flow: Callable[[Units], Flow], grid: Grid, actual: Actual, told: pd.DataFrame
) -> Units:
    """The units with whose old set points the `flow` comes nearest to what was measured.

    A plant's Q alone cannot tell: one that keeps its old voltage answers its neighbours' moves.
    """
    fleet, told = grid.fleet, told[told["kind"] == "unit"]
    mvar = np.array([actual.mvar.get(name, np.nan) for name in fleet.names])
    vm = actual.solved.state.vm[fleet.node] if actual.solved else np.nan
    # Regulators on one bus are measured as one, and those that watch one bus follow as one.
    holds_q = np.isin(fleet.names, told.index[told["mode"] == REACTIVE_POWER])
    alone, names = -1 - np.arange(len(fleet)), np.array(fleet.names)
    meters = np.unique(np.where(holds_q, alone, fleet.node), return_inverse=True)[1]
    plant_of = np.where(holds_q, alone, fleet.regulators.watch)
    is_judged = np.isin(plant_of, plant_of[~np.isnan(mvar)]) & np.isin(names, told.index)
    plants = [is_judged & (plant_of == it) for it in np.unique(plant_of[is_judged])]

    @cache
    def errors(idle: Units) -> Floats:
        """By unit, in multiples of the noise."""
        with suppress(SolveError):
            state = flow(idle).state
            of_q = np.bincount(meters, np.nan_to_num(state.q * BASE_MVA - mvar))[meters]
            of_vm = np.nan_to_num(state.vm[fleet.node] - vm)
            return (
                np.hypot(of_q / _NOISE_MVAR, of_vm / _NOISE_PU)
                / np.sqrt(np.bincount(meters))[meters]
            )
        return np.full(len(fleet), np.inf)

    def misfit(idle: Units) -> float:
        """Where the measurements cannot tell, a plant has followed."""
        return float(np.linalg.norm(errors(idle))) + sum(names[it][0] in idle for it in plants)

    def improved(idle: Units) -> Units:
        before = None
        while idle != before:
            before, off = idle, errors(idle)
            for plant in (plants[k] for k in np.argsort([-off[it].max() for it in plants])):
                if names[plant][0] in idle or errors(idle)[plant].max() > 1:
                    idle = min(idle, idle ^ frozenset(names[plant].tolist()), key=misfit)
        return idle

    nobody = frozenset[str]()
    if not plants or misfit(found := improved(nobody)) <= 1:
        return nobody
    return min(found, improved(frozenset(names[is_judged].tolist())), key=misfit)
