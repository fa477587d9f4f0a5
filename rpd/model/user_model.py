"""What a user's `constraints` function is given."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyoptinterface as poi

from rpd.errors import InputError, suggestion
from rpd.grid.topology import BASE_MVA
from rpd.model.evaluators import KernelModel
from rpd.model.problems import Basis, Block
from rpd.model.program import Nlp
from rpd.settings import Settings


class Named(Mapping[str, Any]):
    """pyoptinterface expressions by element name. It remembers which were asked for."""

    def __init__(self, noun: str, index: Mapping[str, int], make: Callable[[int], Any]) -> None:
        self._noun, self._index, self._make = noun, index, make
        self.used: set[int] = set()

    def __getitem__(self, name: str) -> Any:
        if name not in self._index:
            hint = suggestion(name, self._index)
            raise InputError(f"constraints: no live {self._noun} is named {name!r}{hint}")
        self.used.add(self._index[name])
        return self._make(self._index[name])

    def __contains__(self, name: object) -> bool:
        return name in self._index

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)


class Customiser:
    """Names a model's variables in the user's units, and lets their function add to it."""

    def __init__(self, constraints: Callable[[Any], object], nlp: Nlp, basis: Basis) -> None:
        self._constraints, self._nlp, self._basis = constraints, nlp, basis
        self.named_units: set[int] = set()

    def __call__(self, model: KernelModel) -> None:
        grid, x = self._basis.grid, self._nlp.x
        buses = grid.topology.node_of_bus
        units = {name: k for k, name in enumerate(grid.fleet.names)}
        is_follower = "ΔQ up" in x

        def scaled(block: str, factor: float) -> Callable[[int], Any]:
            return lambda k: factor * model.variables[x[block][k]]

        model.stage = "follower" if is_follower else "allocation"
        model.vm_pu = Named("bus", buses, scaled("vm", 1.0))
        model.va_rad = Named("bus", buses, scaled("va", 1.0))
        model.p_mw = Named("unit", units, scaled("p", BASE_MVA))
        model.q_mvar = Named("unit", units, scaled("q", BASE_MVA))
        q0 = (self._basis.start.q * BASE_MVA).tolist()
        model.q0_mvar = dict(zip(units, q0, strict=True)) if is_follower else {}
        _refuse_unadded(self._constraints(model))
        self.named_units = model.q_mvar.used


def _refuse_unadded(returned: object) -> None:
    """A constraint that is returned or yielded, as Pyomo's rules do, would be ignored."""
    for item in returned if isinstance(returned, list | tuple) else [returned]:
        if item is not None and not isinstance(item, poi.ConstraintIndex):
            raise InputError(
                f"constraints: the function returned a {type(item).__name__}, which has no effect; "
                "pass each constraint to model.add_linear_constraint or model.add_nl_constraint"
            )


@dataclass(frozen=True)
class Posed:
    """A problem with the user's additions. Only IPOPT can solve one that it must `extend`."""

    nlp: Nlp
    extend: Customiser | None

    @property
    def named_units(self) -> set[int]:
        """The units whose own Q the user speaks of, so that a bus may not share it out."""
        return self.extend.named_units if self.extend else set()


def pose(problem: Callable[[Sequence[Block]], Nlp], basis: Basis, settings: Settings) -> Posed:
    """`problem` builds the program from any further blocks."""
    nlp = problem(())
    return Posed(nlp, settings.constraints and Customiser(settings.constraints, nlp, basis))
