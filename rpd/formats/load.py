"""Any kind of grid, as a case."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rpd.case import Case
from rpd.errors import InputError, suggestion
from rpd.formats.grid_file import GridFile, blaming
from rpd.formats.table import RPD, format_of

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the cases inside the package; a checkout keeps them beside it.
EMBEDDED = _PACKAGE / "cases" if (_PACKAGE / "cases").is_dir() else _PACKAGE.parent / "cases"


def embedded_names() -> list[str]:
    return sorted(path.stem for path in EMBEDDED.glob("*.json"))


def load_case(source: Any, *, units: Any = None, encoding: str | None = None) -> Case:
    """Load a grid. Whatever had to be approximated is listed in the case's `notes`.

    `source` is an embedded name such as "nordic44", the path of a grid file (rpd's JSON, MATPOWER,
    PSS/E RAW, CGMES, XIIDM, UCTE, pandapower JSON, ...), a pandapower net, a PYPOWER dict or a
    case. `units` is a unit table: the path of a CSV or xlsx file, or a DataFrame. `encoding` names
    the code page of text files that are not UTF-8.
    """
    case = _read(source, encoding)
    if units is None:
        return case
    from rpd.case.unit_table import apply_unit_table

    return apply_unit_table(case, units, encoding)


def _read(source: Any, encoding: str | None) -> Case:
    if isinstance(source, Case):
        return source
    if isinstance(source, str) and source in embedded_names():
        return _read_file(GridFile(EMBEDDED / f"{source}.json", "utf-8"))
    if isinstance(source, str | os.PathLike):
        return _read_file(GridFile(Path(os.fsdecode(source)), encoding))
    if isinstance(source, Mapping) and "sn_mva" in source:
        from rpd.formats.pandapower.read import read_pandapower

        with blaming("the pandapower net", "cannot be read"):
            return _checked(read_pandapower(source)[0])
    if isinstance(source, Mapping):
        from rpd.formats.matpower.pypower import read_pypower

        return _checked(read_pypower(source))
    raise InputError(
        f"cannot load a case from a {type(source).__name__}; give an embedded name, a path, "
        "a pandapower net or a PYPOWER dict"
    )


def _read_file(file: GridFile) -> Case:
    path = file.path
    if not os.path.exists(path):
        names = embedded_names()
        raise InputError(
            f"{path}: no such file{suggestion(path.stem.lower(), names)}; give the path of a "
            f"grid file, or an embedded case: {', '.join(names)}"
        )
    file_format = format_of(file)
    with blaming(path, f"cannot be read as {file_format.name}"):
        case = file_format.read(file)
    if file_format is not RPD:  # which stores its warnings
        case = _checked(case)
    notes = [*case.notes, *file.notes]
    return case.replace(name=path.stem or "case", notes=notes, path=os.path.abspath(path))


def _checked(case: Case) -> Case:
    from rpd.formats.stored_solution import checked

    return checked(case)
