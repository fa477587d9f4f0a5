"""The one table of grid formats: how each is recognised, and its doors.

    read(file) -> Case
    edit(file, case, target) -> Written     the original, with the case's set points
    convert(case, target) -> Written        a new file, from the case alone

A door is imported when it is used, as most bring a library.
"""

from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from rpd.case import Case, native
from rpd.errors import InputError
from rpd.formats.grid_file import GridFile, Written
from rpd.formats.powsybl import source as powsybl_source

_BLANK = b"\xef\xbb\xbf\xfe\xff\0 \t\r\n"


class Format(NamedTuple):
    """`suffixes` are those under which it is written. `unread` says what a conversion loses."""

    name: str
    recognises: Callable[[GridFile], bool]
    read: Callable[[GridFile], Case]
    suffixes: tuple[str, ...] = ()
    edit: Callable[[GridFile, Case, Path], Written] | None = None
    convert: Callable[[Case, Path], Written] | None = None
    unread: str = "costs, control settings and descriptions"


def _door(name: str) -> Callable[..., Any]:
    return lambda *arguments: resolve_name(f"rpd.formats.{name}")(*arguments)


def _is_pypsa(file: GridFile) -> bool:
    return file.path.is_dir() or file.data.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02"))


def _is_json(file: GridFile) -> bool:
    """Under another name, a brace must follow any byte-order mark and blanks."""
    return file.suffix in (".json", ".rawx") or file.data.lstrip(_BLANK).startswith(b"{")


def _is_rawx(file: GridFile) -> bool:
    return file.suffix == ".rawx" or (_is_json(file) and '"caseid"' in file.text)


POWSYBL = Format(
    "CGMES, XIIDM or UCTE",
    recognises=lambda file: bool(powsybl_source.format_of(file.path)),
    read=_door("powsybl.read:read"),
    suffixes=(".xiidm", ".iidm", ".xml", ".zip"),
    edit=_door("powsybl.write:write"),
)
PYPSA = Format("PyPSA", recognises=_is_pypsa, read=_door("pypsa.read:read"))
MATPOWER = Format(
    "MATPOWER",
    recognises=lambda file: file.suffix == ".m",
    read=_door("matpower.read:read"),
    suffixes=(".m",),
    edit=_door("matpower.edit:edit"),
    convert=_door("matpower.convert:convert"),
    unread="costs, zones and angle limits",
)
RAW = Format(
    "PSS/E RAW",
    recognises=lambda file: file.suffix == ".raw",
    read=_door("psse.read:read"),
    suffixes=(".raw",),
    edit=_door("psse.edit:edit"),
    convert=_door("psse.convert:convert"),
    unread="zones, machine impedances, controls of flow and area interchange",
)
RPD = Format(
    "rpd's JSON",
    recognises=lambda file: _is_json(file) and native.is_native(file.document),
    read=lambda file: native.case_from_document(file.document, file.where),
    suffixes=(".json",),
    convert=lambda case, _: Written(native.case_to_text(case).encode(), []),
)
PANDAPOWER = Format(
    "pandapower's JSON",
    recognises=lambda file: _is_json(file) and file.document.get("_class") == "pandapowerNet",
    read=_door("pandapower.json_file:read"),
    suffixes=(".json",),
    edit=_door("pandapower.edit:edit"),
)
RAWX = Format("PSS/E RAWX", recognises=_is_rawx, read=_door("psse.read:read_rawx"))

FORMATS = (POWSYBL, PYPSA, MATPOWER, RAW, RPD, PANDAPOWER, RAWX)  # tried in this order


def format_of(file: GridFile) -> Format:
    if found := next((it for it in FORMATS if it.recognises(file)), None):
        return found
    if file.data.startswith(b"MATLAB"):
        raise InputError(f"{file.path}: a binary MAT-file; write it as .m with MATPOWER's savecase")
    raise InputError(
        f"{file.path}: not a grid format that rpd knows. Give an rpd case (.json), MATPOWER (.m), "
        "PSS/E (.raw, .rawx), CGMES (.zip), XIIDM, UCTE (.uct), pandapower (.json) or PyPSA (.nc). "
        "From PowerWorld, PSLF, PowerModels, Egret or Surge, export the grid as RAW or MATPOWER"
    )
