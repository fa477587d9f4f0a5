"""Writing that leaves either the old files or the whole new ones, and harms no file of the user's.

Each folder that rpd writes in gets a hidden ledger: a folder with a note for each name, whose lines
give a digest and a kind of output. A file is replaced or removed only if its line is there, so only
if rpd wrote it, as the same kind, and nobody has changed it since. A note is written first, and
covers both the old file and the new, so it stays true if the process is killed.
"""

import hashlib
import os
import shutil
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from rpd.errors import InputError

PathName = str | os.PathLike[str]
LEDGER = ".rpd-written"
# The kind of a file that the user names. Any other kind is a set of files, which rpd names.
NAMED = "file"
# The sets that are made from a folder's result or day, and go when that changes.
DERIVED = ("report", "figures", "outturn", "sheets")
# On Windows a virus scanner or an indexer holds a new file for a moment.
_RETRY_SECONDS = (0.01, 0.05, 0.2, 0.5)


def write_output(path: PathName, data: str | bytes, inputs: Iterable[PathName] = ()) -> None:
    """Write text (as UTF-8) or bytes to a file that the user names, whose folder must exist."""
    check_outputs({NAMED: [path]}, inputs)
    with naming(path):
        target = Path(path)
        if target.exists() and not target.is_file():  # a pipe or a device must not be replaced
            target.write_bytes(_encoded(data))
            return
    with Batch(NAMED) as batch:
        batch.write(path, data)


def write_atomically(path: PathName, data: str | bytes) -> None:
    """The same with no ledger, for rpd's working files in a folder that the caller has claimed."""
    with Batch() as batch:
        batch.write(path, data)


def remove_output(path: Path) -> None:
    """Remove what `write_output` wrote there, if anything."""
    if is_written(path):
        _apply(_Change(path, path, None))


def check_outputs(
    outputs: Mapping[str, Iterable[PathName]], inputs: Iterable[PathName] = ()
) -> None:
    """Refuse, before the work is done, what could not be written after it. `outputs` go by kind."""
    read = {_identity(it) for it in inputs if os.path.isfile(it)}
    taken: dict[Path, str] = {}
    for kind, names in outputs.items():
        paths = [Path(it) for it in names]
        for path in paths:
            if taken.setdefault(_note(path.parent.resolve() / path.name), kind) != kind:
                raise InputError(
                    f"{path}: two outputs would go there; give each a place of its own"
                )
        earlier = [it for folder in {it.parent for it in paths} for it in _members(folder, kind)]
        for path in filter(os.path.isfile, [*paths, *earlier]):
            if _identity(path) in read:
                raise InputError(f"{path}: is an input, and would be lost; write somewhere else")
        for path in paths:
            _refuse_foreign(path, kind)


def is_written(path: Path, kind: str = NAMED) -> bool:
    """Whether rpd wrote this file as it stands."""
    digests = [digest for digest, its_kind in _entries(path) if its_kind == kind]
    return bool(digests) and path.is_file() and _digest(path) in digests


def is_noted(path: Path) -> bool:
    """Whether rpd has ever written a file of this name there."""
    return bool(_entries(path))


def vouch_for(paths: Iterable[Path], kind: str) -> None:
    """Enter those of the files that exist in the ledger, as the caller knows them to be rpd's."""
    for path in filter(Path.is_file, paths):
        _enter(path, [_digest(path)], kind)


class _Change(NamedTuple):
    name: PathName
    target: Path
    content: Path | None  # None removes the target


class Batch:
    """Files that take their places, in order, as the block ends. If one cannot, none does.

    With a `folder`, which is made if need be, they are all its files of that `kind`, and earlier
    ones go. If they differ from the earlier ones, the kinds in `outdates` go too. With no `kind`,
    the ledger has no say.
    """

    def __init__(
        self, kind: str = "", folder: PathName | None = None, outdates: Collection[str] = ()
    ) -> None:
        self._folder = None if folder is None else made_folder(folder)
        self._kind, self._outdates = kind, outdates
        self._changes: list[_Change] = []
        self._digests: dict[Path, list[str]] = {}
        self._temporaries: list[Path] = []

    def __enter__(self) -> "Batch":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if failure is None:
                self._changes[:0] = (_Change(it, it, None) for it in self._stale())
                for path, digests in self._digests.items():
                    _enter(path, digests, self._kind)
                self._commit()
        finally:
            for file in self._temporaries:
                with suppress(OSError):
                    file.unlink()

    @contextmanager
    def open(self, path: PathName, mode: str, **options: Any) -> Iterator[IO[Any]]:
        named = Path(path)
        target = Path(os.path.realpath(path))  # keep a symbolic link, and replace what it names
        if self._kind:
            _refuse_foreign(named, self._kind)
        with naming(path):
            if target.exists() and not target.is_file():
                raise InputError(f"{path}: cannot write, as it is not a file; name a file")
            temporary = self._beside(target)
            with temporary.open(mode, **options) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
        if self._kind:
            self._digests.setdefault(named, []).append(_digest(temporary))
        self._changes.append(_Change(path, target, temporary))

    def write(self, path: PathName, data: str | bytes) -> None:
        with self.open(path, "xb") as file:
            file.write(_encoded(data))

    def _stale(self) -> list[Path]:
        if self._folder is None:
            return []
        earlier = _members(self._folder, self._kind)
        stale = [path for path in earlier if path not in self._digests]
        if earlier and self._outdates and (stale or not all(map(self._is_same, self._digests))):
            stale += (path for kind in self._outdates for path in _members(self._folder, kind))
        return stale

    def _is_same(self, path: Path) -> bool:
        return path.is_file() and _digest(path) == self._digests[path][-1]

    def _commit(self) -> None:
        # Nothing can fail after the last change, so that one needs no way back.
        ways_back = {change.target: self._way_back(change) for change in self._changes[:-1]}
        done: set[Path] = set()
        try:
            for change in self._changes:
                _apply(change)
                done.add(change.target)
        except BaseException:
            for target in reversed(ways_back):
                if target in done:
                    _apply(ways_back[target])
            raise

    def _way_back(self, change: _Change) -> _Change:
        with naming(change.name):
            if not change.target.exists():
                return change._replace(content=None)
            copy = self._beside(change.target)
            shutil.copyfile(change.target, copy)
            return change._replace(content=copy)

    def _beside(self, target: Path) -> Path:
        self._temporaries.append(target.with_name(f".{os.urandom(6).hex()}.tmp"))
        return self._temporaries[-1]


@contextmanager
def naming(path: PathName) -> Iterator[None]:
    """Turns a failed write into an error that names the file."""
    try:
        yield
    except OSError as error:
        advice = "check that the folder exists, is writable and has room"
        if isinstance(error, PermissionError):  # which is all that Windows says of an open file
            advice = (
                "close it if it is open in a program such as Excel, or check that you may write it"
            )
        raise InputError(f"{path}: cannot write ({error.strerror or error}); {advice}") from error


def _apply(change: _Change) -> None:
    with naming(change.name):
        if change.content is None:
            return change.target.unlink(missing_ok=True)
        # Windows has no mode but read-only, and such a temporary file could not be removed.
        if os.name != "nt":
            with suppress(OSError):
                shutil.copymode(change.target, change.content)
        for seconds in _RETRY_SECONDS:
            with suppress(PermissionError):
                return os.replace(change.content, change.target)
            time.sleep(seconds)
        return os.replace(change.content, change.target)


def _encoded(data: str | bytes) -> bytes:
    return data.encode("utf-8") if isinstance(data, str) else data


def made_folder(folder: str | os.PathLike[str]) -> Path:
    """The folder, made if need be."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot make this folder ({error.strerror}); name another"
        ) from None
    return Path(folder)


def _refuse_foreign(path: Path, kind: str) -> None:
    with naming(path):
        if path.is_dir():
            raise InputError(f"{path}: cannot write, as it is a folder; name a file")
        if path.is_file() and path.stat().st_size and not is_written(path, kind):
            raise InputError(
                f"{path}: would be lost, as rpd has no record of it as this output, or it has "
                "changed since; move or delete it, or write somewhere else"
            )


def _members(folder: Path, kind: str) -> list[Path]:
    if kind == NAMED or not (folder / LEDGER).is_dir():
        return []
    return [path for path in sorted(folder.iterdir()) if is_written(path, kind)]


def _note(path: Path) -> Path:
    """Its name is short, matches no user's pattern, and ignores capitals as many disks do."""
    return path.parent / LEDGER / hashlib.sha256(os.fsencode(path.name.casefold())).hexdigest()[:16]


def _entries(path: Path) -> list[tuple[str, str]]:
    with suppress(OSError, ValueError):
        lines = _note(path).read_text("ascii").splitlines()
        return [(digest, kind) for digest, kind in map(str.split, lines)]
    return []


def _enter(path: Path, digests: Iterable[str], kind: str) -> None:
    now = path.is_file() and _digest(path)
    entries = {it for it in _entries(path) if it[0] == now} | {(it, kind) for it in digests}
    # The ledger of a shared folder may be another user's. A missing note loses nothing.
    with suppress(OSError):
        _note(path).parent.mkdir(exist_ok=True)
        _note(path).write_text("".join(" ".join(it) + "\n" for it in sorted(entries)), "ascii")


def _digest(path: Path) -> str:
    with naming(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _identity(path: PathName) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_dev, status.st_ino
