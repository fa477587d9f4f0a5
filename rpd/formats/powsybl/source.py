"""Which files are read and edited through PowSyBl, and the documents in a folder or an archive."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath

from rpd.case.validation import size_problem
from rpd.errors import InputError
from rpd.files import text

_BY_SUFFIX = {".xiidm": "XIIDM", ".iidm": "XIIDM", ".jiidm": "JIIDM", ".zip": "CGMES"}
_BY_SUFFIX |= {".uct": "UCTE", ".ucte": "UCTE"}
_BY_CONTENT = {
    "XIIDM": re.compile(rb"<(\w+:)?network\s[^>]*schema/iidm"),
    "CGMES": re.compile(rb"<(\w+:)?RDF\s"),
    "JIIDM": re.compile(rb'\A\W*\{\s*"version"\s*:.*"caseDate"\s*:', re.S),
    "UCTE": re.compile(rb"\A\W*##C \d{4}\."),
}
_DEEPEST_ARCHIVE = 2
# The suffixes under which an edit can be written.
_TARGETS = {"XIIDM": (".xiidm", ".iidm", ".xml"), "CGMES": (".zip", ".xml")}


def format_of(path: Path) -> str | None:
    """CGMES, XIIDM, JIIDM or UCTE, or None for a path that is none of them."""
    try:
        if path.is_dir():
            return "CGMES" if _files_in(path) and not (path / "buses.csv").exists() else None
        if path.suffix.lower() in _BY_SUFFIX or not path.is_file():
            return _BY_SUFFIX.get(path.suffix.lower())
        with path.open("rb") as file:
            head = file.read(8192).replace(b"\0", b"")  # so that UTF-16 is recognised too
    except OSError:
        return None
    return next((name for name, pattern in _BY_CONTENT.items() if pattern.search(head)), None)


def default_suffix(source: Path) -> str | None:
    """The suffix under which all of `source` can be written back, if it can."""
    return _TARGETS.get(format_of(source) or "", (None,))[0]


def check_target(source: Path | None, target: Path) -> None:
    """Refuse a target that cannot be made from `source`."""
    suffixes = _TARGETS.get((source and format_of(source)) or "", ())
    if target.suffix.lower() not in suffixes:
        raise InputError(
            f"{target}: XIIDM and CGMES are written only by editing an original of that format; "
            f"end the name in {', '.join([*suffixes, '.json', '.m', '.raw'])}"
        )
    if source and source.is_dir() and target.resolve().parent == source.resolve():
        raise InputError(
            f"{target}: it would become a part of the set that was read; save elsewhere"
        )


def check_counts(where: str, buses: int, elements: int) -> None:
    """Refuse a grid that no case could hold, from a count that needs no parsing."""
    if problem := size_problem("buses", buses) or size_problem("elements", elements):
        raise InputError(f"{where}: {problem}")


def members(path: Path) -> dict[str, bytes]:
    """The XML files of a CGMES set by their paths in it. Archives may hold archives."""
    files = _files_in(path) if path.is_dir() else [path]
    found: dict[str, bytes] = {}
    room = text.MAX_UNPACKED_BYTES

    def gather(name: str, data: bytes, depth: int) -> None:
        nonlocal room
        if not (data.startswith(b"PK") or name.lower().endswith(".zip")):
            found[name] = data
            return
        if depth == _DEEPEST_ARCHIVE:
            raise InputError(f"{path}: {name} lies too deep in archives; unpack it")
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                inside = [entry for entry in archive.infolist() if _is_wanted(entry.filename)]
                room = _left(room, sum(entry.file_size for entry in inside), path)
                for entry in inside:
                    gather(f"{name}/{entry.filename}", archive.read(entry), depth + 1)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
            raise InputError(f"{path}: damaged or cut short ({error}); save it again") from None

    room = _left(room, sum(file.stat().st_size for file in files if file != path), path)
    for file in files:
        gather(file.name, text.read_bytes(file), 0)
    return found


def repacked(path: Path, replaced: Mapping[str, bytes]) -> bytes:
    """The whole set as one archive, with some of its `members` replaced."""
    if path.is_dir() or not zipfile.is_zipfile(path):
        files = _files_in(path) if path.is_dir() else [path]
        return archive_of((f.name, _with(f.name, f.read_bytes(), replaced)) for f in files)
    return _with(path.name, path.read_bytes(), replaced)


def archive_of(
    files: Iterator[tuple[str | zipfile.ZipInfo, bytes]], compression: int = zipfile.ZIP_DEFLATED
) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compression) as archive:
        for name, data in files:
            # Without the hour of writing, the same content gives the same archive.
            entry = zipfile.ZipInfo(name) if isinstance(name, str) else name
            archive.writestr(entry, data, compression if isinstance(name, str) else None)
    return buffer.getvalue()


def _with(name: str, data: bytes, replaced: Mapping[str, bytes]) -> bytes:
    if not any(key.startswith(f"{name}/") for key in replaced):
        return replaced.get(name, data)
    text.check_unpacked_size(data, name)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return archive_of(
            (entry, _with(f"{name}/{entry.filename}", archive.read(entry), replaced))
            for entry in archive.infolist()
        )


def _left(room: int, size: int, path: Path) -> int:
    if size > room:
        limit = text.MAX_UNPACKED_BYTES / 1e6
        raise InputError(f"{path}: it unpacks past the limit of {limit:g} MB; reduce it")
    return room - size


def _files_in(folder: Path) -> list[Path]:
    return sorted(file for file in folder.iterdir() if _is_wanted(file.name) and file.is_file())


def _is_wanted(name: str) -> bool:
    """macOS adds a hidden twin of each file to an archive."""
    path = PurePosixPath(name)
    return path.suffix.lower() in (".xml", ".rdf", ".zip") and not path.name.startswith(".")
