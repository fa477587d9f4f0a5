"""Keeps what was built for a program's shape, so that the next period or scenario need not."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from rpd.solver.program import Nlp

_MOST_TERMS = 300_000
_MOST_ENTRIES = 24
_Built = TypeVar("_Built")


class _Kept(threading.local):
    def __init__(self) -> None:
        self.entries: dict[Hashable, tuple[int, Any]] = {}


_kept = _Kept()


def reused(nlp: Nlp, purpose: Hashable, build: Callable[[], _Built]) -> _Built:
    """What `build` made for this shape before, or makes now. The longest unused are dropped."""
    entries, key = _kept.entries, (nlp.shape, purpose)
    entry = entries[key] = entries.pop(key) if key in entries else (len(nlp.terms), build())
    while len(entries) > _MOST_ENTRIES or sum(size for size, _ in entries.values()) > _MOST_TERMS:
        del entries[next(iter(entries))]
    return entry[1]


def forget() -> None:
    _kept.entries.clear()
