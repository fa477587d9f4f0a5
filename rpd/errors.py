"""The errors that rpd raises, and the wording that they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class RpdError(Exception):
    """Base of every error that rpd raises on purpose."""


class InputError(RpdError, ValueError):
    """A file, a case or a setting is wrong. `problems` lists every fault found."""

    def __init__(self, message: str, problems: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.problems = tuple(problems) or (message,)

    @classmethod
    def listing(cls, where: str, problems: Iterable[str], most: int = 20) -> "InputError":
        """One error for all the faults of one file or case."""
        found = list(problems)
        if len(found) == 1:
            return cls(f"{where}: {found[0]}", found)
        lines = [f"{where}: {len(found)} problems", *(f"  - {text}" for text in found[:most])]
        if len(found) > most:
            lines.append(f"  ... and {len(found) - most} more")
        return cls("\n".join(lines), found)


class SolveError(RpdError):
    """The input is well formed, but no verified answer was found."""


def name_list(names: Iterable[str], most: int | None = 8) -> str:
    """Names for a message: 'a, b, c and 4 more'."""
    listed = list(names)
    shown = ", ".join(listed[:most])
    return (
        shown if most is None or len(listed) <= most else f"{shown} and {len(listed) - most} more"
    )


def suggestion(name: object, known: Iterable[str]) -> str:
    """A hint to append to a message about an unknown name, or nothing."""
    names = list(known)
    close = [it for it in names if str(it).casefold() == str(name).casefold()]
    close = close or get_close_matches(str(name), names, n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""
