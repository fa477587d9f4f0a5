"""The one door through which a user's `constraints` function enters a problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyoptinterface as poi

from rpd.errors import InputError
from rpd.grid.topology import BASE_MVA
from rpd.model.additions import Additions
from rpd.model.evaluators import KernelModel
from rpd.model.expressions import interval
from rpd.model.problems import ALLOCATION_SCALE, Basis, Block
from rpd.model.program import Nlp, Program
from rpd.model.recorder import Recorder
from rpd.settings import Settings


@dataclass(frozen=True)
class Posed:
    """A problem with the user's additions. Only IPOPT can solve one that it must `extend`."""

    nlp: Nlp
    extend: Callable[[KernelModel], None] | None = None
    # The units whose own Q the user speaks of, so that a bus may not share it out.
    named_units: set[int] = field(default_factory=set)
    additions: Additions | None = None


def pose(problem: Callable[[Sequence[Block]], Nlp], basis: Basis, settings: Settings) -> Posed:
    """`problem` builds the program from any further blocks."""
    if settings.constraints is None:
        return Posed(problem(()))
    block = _UsersBlock(settings.constraints)
    nlp = problem([block])
    additions = block.recorder.additions
    return Posed(
        nlp,
        block.extend if additions.is_nonlinear else None,
        block.recorder.q_mvar.used,
        additions if "own" in nlp.x else None,
    )


class _UsersBlock:
    def __init__(self, function: Callable[[Any], object]) -> None:
        self._function = function

    def __call__(self, program: Program, basis: Basis) -> None:
        self._basis, is_follower = basis, "ΔQ up" in program.x
        self.recorder = Recorder(basis, "follower" if is_follower else "allocation")
        _refuse_unadded(self._function(self.recorder))
        additions = self.recorder.additions
        for it in additions.variables:
            interval(it.name, ((it.low, it.high),))
        if additions.terms or additions.variables:
            unit = basis.grid.prices.reference if is_follower else 1 / ALLOCATION_SCALE
            additions.add_to(program, unit * BASE_MVA)
        if additions.is_nonlinear:
            self._copies = additions.copy(program, self.recorder.used)

    def extend(self, model: KernelModel) -> None:
        """Run the function again: non-linear expressions can only be built on IPOPT's variables."""

        def variable(number: int) -> Any:
            if number >= len(self._copies) or not self._copies[number]:
                raise InputError(
                    "constraints: the function built two different models from the same input; "
                    "let it depend on the model alone"
                )
            return model.variables[self._copies[number]]

        self._function(Recorder(self._basis, self.recorder.stage, model, variable))


def _refuse_unadded(returned: object) -> None:
    """A constraint that is returned or yielded, as Pyomo's rules do, would be ignored."""
    for item in returned if isinstance(returned, list | tuple | np.ndarray) else [returned]:
        if item is not None and not isinstance(item, poi.ConstraintIndex):
            raise InputError(
                f"constraints: the function returned a {type(item).__name__}, which has no effect; "
                "pass each constraint to model.add_linear_constraint or model.add_nl_constraint, "
                "and each cost to model.add_objective"
            )
