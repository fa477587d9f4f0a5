"""What is said of each field of an element, beside the field and nowhere else.

Validation and the differences of an edit both follow from it.
"""

from collections.abc import Callable
from dataclasses import MISSING, Field, dataclass, field, fields
from enum import Enum, auto
from functools import cache, partial
from typing import Any

from rpd.rules import Rule


class Role(Enum):
    """What a change of the field means for an edit of the user's own grid file."""

    PHYSICAL = auto()  # the file would have another power flow, so the edit is refused
    SET_POINT = auto()  # the edit writes it
    DATA = auto()  # a limit, a name or the like: the edit leaves it out, with a note


@dataclass(frozen=True)
class Declaration:
    role: Role
    # What it must be beyond its type, on an element in service.
    rule: Rule | None = None
    # The field that it may not exceed.
    up_to: str | None = None
    # The table in which it names an element.
    refers_to: str | None = None
    # Brings a value to its one spelling, so that a saved case loads back equal.
    tidy: Callable[[Any], Any] | None = None
    # The fields that would overrule it. A user who changes this one clears them.
    replaces: tuple[str, ...] = ()


def _field(role: Role, default: Any = MISSING, **details: Any) -> Any:
    return field(default=default, metadata={"is": Declaration(role, **details)})


physical = partial(_field, Role.PHYSICAL)
set_point = partial(_field, Role.SET_POINT)
data = partial(_field, Role.DATA)


class Declared:
    """An element. Each of its fields is `physical`, a `set_point` or `data`."""

    __slots__ = ()

    def __post_init__(self) -> None:
        for name, tidy in self._tidied():
            object.__setattr__(self, name, tidy(getattr(self, name)))

    def __repr__(self) -> str:
        """Without the fields that are at their defaults."""
        values = ((it, getattr(self, it.name)) for it in declared(type(self)))
        given = (
            f"{it.name}={x!r}" if it.kw_only else repr(x) for it, x in values if x != it.default
        )
        return f"{type(self).__name__}({', '.join(given)})"

    @classmethod
    @cache
    def _tidied(cls) -> list[tuple[str, Callable[[Any], Any]]]:
        return [(it.name, says.tidy) for it, says in declared(cls).items() if says.tidy]


def declared(element_type: Any) -> dict[Field[Any], Declaration]:
    if bare := [it.name for it in fields(element_type) if "is" not in it.metadata]:
        raise TypeError(
            f"{element_type.__name__}.{bare[0]} must be declared as physical, set_point or data"
        )
    return {it: it.metadata["is"] for it in fields(element_type)}
