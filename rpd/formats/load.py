"""One door for every kind of grid. Readers are imported on use, as each brings a library."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rpd.case import Case, native
from rpd.errors import InputError, suggestion
from rpd.files.text import decode, read_bytes
from rpd.formats.powsybl.source import format_of

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the cases inside the package; a checkout keeps them beside it.
EMBEDDED = _PACKAGE / "cases" if (_PACKAGE / "cases").is_dir() else _PACKAGE.parent / "cases"

MAX_RECORDS = 3_000_000  # more than the largest case has; each costs memory before it is judged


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
        return _read_path(EMBEDDED / f"{source}.json", None)
    if isinstance(source, str | os.PathLike):
        return _read_path(Path(os.fsdecode(source)), encoding)
    if isinstance(source, Mapping) and "sn_mva" in source:
        from rpd.formats.pandapower.read import read_pandapower

        return _checked(read_pandapower(source)[0])
    if isinstance(source, Mapping):
        from rpd.formats.matpower.pypower import read_pypower

        return _checked(read_pypower(source))
    raise InputError(
        f"cannot load a case from a {type(source).__name__}; give an embedded name, a path, "
        "a pandapower net or a PYPOWER dict"
    )


def _read_path(path: Path, encoding: str | None) -> Case:
    where = str(path)
    if not os.path.exists(path):
        names = embedded_names()
        raise InputError(
            f"{where}: no such file{suggestion(path.stem.lower(), names)}; give the path of a "
            f"grid file, or an embedded case: {', '.join(names)}"
        )
    notes: list[str] = []
    if format_of(path):
        from rpd.formats.powsybl.read import read_powsybl

        case = _checked(read_powsybl(path, encoding))
    elif path.is_dir():
        if not os.path.isfile(path / "buses.csv"):
            raise InputError(
                f"{where}: a folder with neither CGMES nor PyPSA files; name the grid file in it"
            )
        from rpd.formats.pypsa.read import read_pypsa

        case = _checked(read_pypsa(path, encoding))
    elif (data := read_bytes(path)) and path.suffix.lower() == ".pwb":
        case = _read_other(path, path)
    elif data.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02")):
        from rpd.formats.pypsa.read import read_pypsa_netcdf

        case = _checked(read_pypsa_netcdf(data, where))
    elif data.startswith(b"MATLAB"):
        raise InputError(f"{where}: a binary MAT-file; write it as .m with MATPOWER's savecase")
    else:
        text, notes = decode(data, where, encoding)
        case = _read_text(text, path)
    return case.replace(name=path.stem or "case", notes=[*case.notes, *notes])


def _read_text(text: str, path: Path) -> Case:
    where, suffix = str(path), path.suffix.lower()
    if max(text.count("\n"), text.count("{") + text.count("[")) > MAX_RECORDS:
        raise InputError(f"{where}: past the limit of {MAX_RECORDS:,} lines or records; reduce it")
    if suffix == ".m":
        from rpd.formats.matpower.read import read_matpower

        return _checked(read_matpower(text, where))
    if suffix == ".raw":
        from rpd.formats.psse.read import read_raw

        return _checked(read_raw(text, where))
    if suffix in (".json", ".rawx") or text.lstrip().startswith("{"):
        document = native.parse_json(text, where)
        if native.is_native(document):
            return native.case_from_document(document, where)
        if document.get("_class") == "pandapowerNet":
            from rpd.formats.pandapower.json_file import read_pandapower_json

            return _checked(read_pandapower_json(document, where))
        if suffix == ".rawx" or ("network" in document and '"caseid"' in text):
            from rpd.formats.psse.read import read_rawx

            return _checked(read_rawx(document, where))
    return _read_other(text, path)


def _read_other(source: str | Path, path: Path) -> Case:
    from rpd.formats.powerio.read import read_other

    return _checked(read_other(source, str(path)))


def _checked(case: Case) -> Case:
    from rpd.formats.stored_solution import checked

    return checked(case)
