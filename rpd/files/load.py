"""One door for every kind of grid."""

from pathlib import Path
from typing import Any

from rpd.case import Case
from rpd.files.native import case_from_text

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the cases inside the package; a checkout keeps them beside it.
EMBEDDED = _PACKAGE / "cases" if (_PACKAGE / "cases").is_dir() else _PACKAGE.parent / "cases"


def load_case(source: Any) -> Case:
    return case_from_text((EMBEDDED / f"{source}.json").read_text(encoding="utf-8"))
