"""The one door through which a user's `constraints` function enters a problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyoptinterface as poi

from rpd.errors import InputError
from rpd.grid.topology import BASE_MVA
from rpd.market.constraints.additions import GRID_BLOCKS, Additions
from rpd.market.constraints.recorder import Recorder
from rpd.market.model.problems import ALLOCATION_SCALE, Basis, Block
from rpd.settings import Settings
from rpd.solver.evaluators import KernelModel
from rpd.solver.ipopt_library import Options
from rpd.solver.program import Nlp, Program
from rpd.solver.solver import Problem


@dataclass(frozen=True)
class Posed(Problem):
    """A problem with the user's additions."""

    additions: Additions | None = None

    @property
    def named_units(self) -> set[int]:
        """The units whose own Q the user speaks of, so that a bus may not share it out."""
        return self.additions.named_units if self.additions else set()


def pose(problem: Callable[[Sequence[Block]], Nlp], basis: Basis, settings: Settings) -> Posed:
    """`problem` builds the program from any further blocks."""
    if settings.constraints is None:
        return Posed(problem(()))
    block = _UsersBlock(settings.constraints)
    nlp = problem([block])
    additions = block.additions
    extend = block.extend if additions.is_nonlinear or additions.options else None
    return Posed(nlp, extend, additions if "own" in nlp.x else None)


class _UsersBlock:
    def __init__(self, function: Callable[[Any], object]) -> None:
        self._function = function

    def __call__(self, program: Program, basis: Basis) -> None:
        stage = "follower" if "ΔQ up" in program.x else "allocation"
        bounds = program.bounds_of(np.concatenate([program.x[name] for name in GRID_BLOCKS]))
        self._recorder = partial(Recorder, basis=basis, stage=stage, bounds=bounds)
        self.additions = additions = Additions(basis.start)
        _refuse_unadded(self._function(self._recorder(additions)))
        if additions.terms or additions.variables:
            unit = basis.grid.prices.reference if stage == "follower" else 1 / ALLOCATION_SCALE
            additions.add_to(program, unit * BASE_MVA)
        if additions.flows:
            additions.define_flows(program, basis.grid.network)
        if additions.is_nonlinear:
            self._copies = additions.copy(program)

    def extend(self, model: KernelModel) -> Options:
        """Add what only IPOPT can take, and give the options that the function sets."""

        def variable(number: int) -> Any:
            if number not in self._copies:
                raise InputError(
                    "constraints: the function built two different models from the same input; "
                    "let it depend on the model alone"
                )
            return model.variables[self._copies[number]]

        # Non-linear expressions can only be built on IPOPT's variables, so it runs again.
        if self.additions.is_nonlinear:
            discarded = Additions(self.additions.start)
            self._function(self._recorder(discarded, target=model, variable=variable))
        return self.additions.options


def _refuse_unadded(returned: object) -> None:
    """A constraint that is returned or yielded, as Pyomo's rules do, would be ignored."""
    for item in returned if isinstance(returned, list | tuple | np.ndarray) else [returned]:
        if item is not None and not isinstance(item, poi.ConstraintIndex):
            raise InputError(
                f"constraints: the function returned a {type(item).__name__}, which has no effect; "
                "pass each constraint to model.add_linear_constraint or model.add_nl_constraint, "
                "and each cost to model.add_objective"
            )
