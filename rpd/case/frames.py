"""A table of elements as a DataFrame by name, and back."""

from collections.abc import Sequence
from dataclasses import MISSING, fields
from typing import Any

import pandas as pd

from rpd.case.elements import Element, changed
from rpd.errors import InputError, name_list


def to_frame(kind: type[Element], elements: Sequence[Element]) -> pd.DataFrame:
    """A number that is not given is NaN."""
    types: dict[Any, type] = {float: float, float | None: float, bool: bool, int: int}
    columns = {
        it.name: pd.Series(
            [getattr(row, it.name) for row in elements], dtype=types.get(it.type, object)
        )
        for it in fields(kind)
    }
    return pd.DataFrame(columns).set_index("name")


def from_frame(kind: type[Element], frame: pd.DataFrame, old: Sequence[Element]) -> list[Element]:
    """An element of `old` whose row has not changed is the same object, and needs no new check."""
    known, declared = {it.name: it for it in old}, {it.name: it for it in fields(kind)}
    frame = frame.set_index("name") if "name" in frame.columns else frame
    if frame.columns.has_duplicates:
        raise InputError("the table has two columns of one name; keep one")
    names = frame.index.tolist()
    if len(frame.columns) < len(declared) - 1 and (dropped := known.keys() - set(names)):
        raise InputError(
            "the table has neither every column nor every row: it lacks "
            f"{name_list(sorted(dropped))}. Give every row to change some columns, or every "
            "column to remove rows"
        )
    changes: list[dict[str, Any]] = [{} for _ in names]
    for column, cells in frame.items():
        field = declared[str(column)]
        rows = zip(changes, map(known.get, names), cells.tolist(), cells.isna(), strict=True)
        for change, element, value, is_empty in rows:
            # An empty cell is the default, but for a number that an element had: that is refused.
            if is_empty and (element is None or field.default in (None, "", ())):
                value = None if field.default is MISSING else field.default
            elif field.type is int and isinstance(value, float) and value.is_integer():
                value = int(value)
            if element is None or not _is_same(value, getattr(element, field.name)):
                change[field.name] = value
    needed: dict[str, Any] = {name: None for name, it in declared.items() if it.default is MISSING}

    def element_of(name: Any, change: dict[str, Any]) -> Element:
        if name not in known:
            return kind(**needed | change | {"name": name})
        return changed(known[name], **change) if change else known[name]

    return list(map(element_of, names, changes))


def _is_same(value: Any, old: Any) -> bool:
    """A cell may hold an array or pd.NA, which compare to no truth value."""
    return (value == old) is True
