"""One door for every kind of grid."""

from pathlib import Path
from typing import Any

from rpd.case import Case
from rpd.files.native import case_from_text
from rpd.files.text import read_text

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the cases inside the package; a checkout keeps them beside it.
EMBEDDED = _PACKAGE / "cases" if (_PACKAGE / "cases").is_dir() else _PACKAGE.parent / "cases"


def load_case(source: Any, *, units: Any = None, encoding: str | None = None) -> Case:
    if isinstance(source, Case):
        return source
    if (EMBEDDED / f"{source}.json").is_file():
        return case_from_text(read_text(EMBEDDED / f"{source}.json"))
    from rpd.files.readers.network import Conversion
    from rpd.files.readers.parsed import parse

    parsed = parse(read_text(source, encoding), str(source))
    return Conversion(parsed, str(source)).run().finish().replace(name=Path(source).stem)
