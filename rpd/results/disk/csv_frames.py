"""Tables as CSV text that reads back equal, and that a spreadsheet will not run as formulas."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd

# A spreadsheet takes text that starts with one of these for a formula, and may trim spaces first.
# The apostrophe that guards such text is itself guarded, so that reading can always remove one.
_RISKY = re.compile(r"[\t\r']|\s*[=+\-@]")


def guarded(text: str) -> str:
    """For CSV, where only an apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{text}" if _RISKY.match(text) else text


def describe_frame(table: pd.DataFrame) -> dict[str, Any]:
    """What CSV does not record: the index, and each column's type."""
    types = {name: _type_of(values) for name, values in _flat(table).items()}
    return {"index": table.index.name, "rows": len(table), "columns": types}


def frame_to_csv(table: pd.DataFrame) -> str:
    """With a byte-order mark, without which Excel misreads letters such as Å."""
    flat = _flat(table)
    for name, values in flat.items():
        if _type_of(values) == "str":
            flat[name] = values.astype(str).map(guarded, na_action="ignore")
    return "\ufeff" + flat.to_csv(index=False, lineterminator="\r\n")


def frame_from_csv(data: bytes, description: dict[str, Any]) -> pd.DataFrame:
    """Raises ValueError if the text is not the table that was described."""
    types = description["columns"]
    table = pd.read_csv(
        io.BytesIO(data),
        # Floats come as text, because only Python's own parser is sure of the last digit.
        dtype={name: "str" if kind == "float64" else kind for name, kind in types.items()},
        keep_default_na=False,
        encoding="utf-8-sig",
    )
    is_whole = len(table) == description["rows"] and data.endswith(b"\n")
    if list(table.columns) != list(types) or not is_whole:
        raise ValueError("its rows or columns are not those that were saved")
    for name, kind in types.items():
        if kind == "str":
            table[name] = table[name].str.removeprefix("'")
        elif kind == "float64":
            table[name] = np.array([float(text or "nan") for text in table[name]], float)
    return table.set_index(description["index"]) if description["index"] else table


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    return table.reset_index(drop=table.index.name is None)


def _type_of(values: pd.Series) -> str:
    return {"b": "bool", "i": "int64", "f": "float64"}.get(values.dtype.kind, "str")
