"""The one door through which a user's `constraints` function enters a problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from rpd.errors import InputError
from rpd.grid.topology import BASE_MVA
from rpd.market.constraints.additions import GRID_BLOCKS, Additions
from rpd.market.constraints.recorder import Recorder
from rpd.market.model.problems import ALLOCATION_SCALE, Basis, Block
from rpd.settings import Settings
from rpd.solver.evaluators import KernelModel
from rpd.solver.ipopt_library import Options
from rpd.solver.program import Nlp, Program


@dataclass(frozen=True)
class Posed:
    """A problem with the user's additions. Only IPOPT can solve one that it must `extend`."""

    nlp: Nlp
    extend: Callable[[KernelModel], Options] | None = None
    # The units whose own Q the user speaks of, so that a bus may not share it out.
    named_units: set[int] = field(default_factory=set)
    additions: Additions | None = None


def pose(problem: Callable[[Sequence[Block]], Nlp], basis: Basis, settings: Settings) -> Posed:
    """`problem` builds the program from any further blocks."""
    if settings.constraints is None:
        return Posed(problem(()))
    block = _UsersBlock(settings.constraints)
    nlp = problem([block])
    recording = block.recording
    return Posed(
        nlp,
        block.extend if recording.additions.is_nonlinear or recording.options else None,
        recording.named_units,
        recording.additions if "own" in nlp.x else None,
    )


class _UsersBlock:
    def __init__(self, function: Callable[[Any], object]) -> None:
        self._function = function

    def __call__(self, program: Program, basis: Basis) -> None:
        is_follower = "ΔQ up" in program.x
        bounds = program.bounds_of(np.concatenate([program.x[name] for name in GRID_BLOCKS]))
        self._recorder = partial(
            Recorder, basis, "follower" if is_follower else "allocation", bounds
        )
        self.recording = self._recorder().record(self._function)
        additions = self.recording.additions
        if additions.terms or additions.variables:
            unit = basis.grid.prices.reference if is_follower else 1 / ALLOCATION_SCALE
            additions.add_to(program, unit * BASE_MVA)
        if additions.is_nonlinear:
            self._copies = additions.copy(program, self.recording.used)

    def extend(self, model: KernelModel) -> Options:
        """Add what only IPOPT can take, and give the options that the function sets."""

        def variable(number: int) -> Any:
            if number >= len(self._copies) or not self._copies[number]:
                raise InputError(
                    "constraints: the function built two different models from the same input; "
                    "let it depend on the model alone"
                )
            return model.variables[self._copies[number]]

        # Non-linear expressions can only be built on IPOPT's variables, so it runs again.
        if self.recording.additions.is_nonlinear:
            self._function(self._recorder(model, variable))
        return self.recording.options
