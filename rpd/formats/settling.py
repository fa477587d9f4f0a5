"""Controls that a case has no fields for act once, when their file is read.

They are taps that hold a flow, and stations whose Q follows a rule. The case then holds the
positions at which they come to rest, and a writer centres their targets on the answer.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rpd.case import Branch, Case, Unit
from rpd.errors import InputError, name_list
from rpd.formats.notes import Note

if TYPE_CHECKING:
    from rpd.grid.flow import PowerFlow

_MOST_ROUNDS = 100
# In MVAr: a stepless control's trial move, and a move too small to make.
_TRIAL, _AT_REST = 0.1, 1e-6
# In MW or MVAr: a file rounds its flows and targets by less.
_IN_BAND = 1e-3


@dataclass(frozen=True)
class Control:
    """It moves from `position`, within `limits`, until its `error` is no more than `tolerance`.

    `at` gives its elements at a position. That is a step's number, or MVAr if it is `stepless`.
    """

    name: str
    position: float
    limits: tuple[float, float]
    at: Callable[[float], Sequence[Branch | Unit]]
    error: Callable[["PowerFlow"], float]
    tolerance: float
    stepless: bool = False


def flow_tap(
    steps: Sequence[Branch], position: int, watched: tuple[str, str], target: float, band: float
) -> Control:
    """`steps` is the transformer at each position, and `watched` a branch and a column of flows."""
    branch, column = watched
    return Control(
        steps[0].name,
        position,
        (0, len(steps) - 1),
        lambda at: [steps[round(at)]],
        lambda flow: flow.branches[column].get(branch, target) - target,
        band / 2 + _IN_BAND,
    )


def at_rest(case: Case, controls: Sequence[Control]) -> tuple[Case, dict[str, float]]:
    """The case once they have acted, and the positions of those that moved."""
    if not controls:
        return case, {}
    try:
        if _are_taps_at_rest(case, controls):
            return case, {}
        positions = _positions(case, controls, settle=True)
    except InputError:  # which any use of the case reports
        return case, {}
    moved = {it.name: at for it, at in zip(controls, positions, strict=True) if at != it.position}
    if not moved:
        return case, {}
    note = f"{Note.ACTED}: {name_list([*moved], most=None)}."
    return _placed(case, controls, positions).replace(notes=[*case.notes, note]), moved


def _are_taps_at_rest(case: Case, controls: Sequence[Control]) -> bool:
    """A file whose taps hold their flows keeps its solution, whatever other devices then do."""
    if any(it.stepless for it in controls):
        return False
    return _positions(case, controls, settle=False) == [it.position for it in controls]


def _positions(case: Case, controls: Sequence[Control], settle: bool) -> list[float]:
    """Taps go a step at a time, while that brings them nearer. The others take Newton's steps."""
    at = reached = np.array([it.position for it in controls], float)
    low, high = np.array([it.limits for it in controls]).T
    tolerance = np.array([it.tolerance for it in controls])
    stepless = np.array([it.stepless for it in controls])
    slopes, last = np.zeros((len(at), len(at))), np.zeros(len(at))
    for _ in range(_MOST_ROUNDS):
        if not (found := _errors(_placed(case, controls, at.tolist()), controls, settle)):
            break
        (rested, errors), reached = found, at
        is_off = np.abs(errors) > tolerance
        is_slow = stepless & (np.abs(errors) > np.abs(last) / 2)
        for k in np.flatnonzero(is_off & (is_slow | (slopes.diagonal() == 0))).tolist():
            trial = (_TRIAL if stepless[k] else 1) * (1 if at[k] + 1 <= high[k] else -1)
            if tried := _errors(_with(rested, controls[k].at(at[k] + trial)), controls):
                slopes[:, k] = (tried[1] - errors) / trial
        own = slopes.diagonal()
        is_nearer = is_off & (np.abs(errors) > np.abs(own) / 2) & ~stepless
        move = -np.sign(errors * own.round(6)) * is_nearer
        is_free = stepless & (np.clip(at - np.sign(errors * own), low, high) != at)
        if (is_free & is_off).any():
            move[is_free] = -np.linalg.lstsq(slopes[np.ix_(is_free, is_free)], errors[is_free])[0]
        at, last = np.where(move == 0, at, np.clip(at + move, low, high)), errors
        if np.abs(at - reached).max() < _AT_REST:
            break
    return reached.tolist()


def _errors(
    case: Case, controls: Sequence[Control], settle: bool = False
) -> tuple[Case, np.ndarray] | None:
    """With the case whose own automatic devices have acted, if they are to `settle`."""
    from rpd.grid.bands import settled
    from rpd.grid.flow import PowerFlow, own_flow, solve_own_flow
    from rpd.grid.grid import build_grid
    from rpd.settings import Settings

    grid = build_grid(case, Settings())
    slack = "single" if any(bus.reference for bus in case.buses) else "distributed"
    if not (solved := solve_own_flow(grid, own_flow(grid, slack), True, slack)):
        return None
    if settle:
        grid, solved = settled(grid, solved)
    flow = PowerFlow(grid, solved)
    return grid.case, np.array([it.error(flow) for it in controls])


def _placed(case: Case, controls: Sequence[Control], positions: Sequence[float]) -> Case:
    pairs = zip(controls, positions, strict=True)
    return _with(case, [new for it, at in pairs if at != it.position for new in it.at(at)])


def _with(case: Case, elements: Sequence[Branch | Unit]) -> Case:
    new = {(type(it), it.name): it for it in elements}
    tables = {
        table: [new.get((type(it), it.name), it) for it in getattr(case, table)]
        for table in ("branches", "units")
    }
    return case.replace(**tables) if new else case
