"""Writing that leaves either the old files or the whole new ones."""

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from rpd.errors import InputError

PathName = str | os.PathLike[str]
# On Windows a virus scanner or an indexer holds a new file for a moment.
_RETRY_SECONDS = (0.01, 0.05, 0.2, 0.5)


def write_atomically(path: PathName, data: str | bytes) -> None:
    """Write text (as UTF-8) or bytes to `path`, whose folder must exist."""
    with naming(path):
        target = Path(os.path.realpath(path))
        if target.is_dir():
            raise InputError(f"{path}: cannot write, as it is a folder; name a file")
        if target.exists() and not target.is_file():  # a pipe or a device must not be replaced
            target.write_bytes(_encoded(data))
            return
    with Batch() as batch:
        batch.write(path, data)


class _Change(NamedTuple):
    name: PathName
    target: Path
    content: Path | None  # None removes the target


class Batch:
    """Files that take their places, in order, as the block ends. If one cannot, none does."""

    def __init__(self) -> None:
        self._changes: list[_Change] = []
        self._temporaries: list[Path] = []

    def __enter__(self) -> "Batch":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if failure is None:
                self._commit()
        finally:
            for file in self._temporaries:
                with suppress(OSError):
                    file.unlink()

    @contextmanager
    def open(self, path: PathName, mode: str, **options: Any) -> Iterator[IO[Any]]:
        target = Path(os.path.realpath(path))  # keep a symbolic link, and replace what it names
        with naming(path):
            if target.exists() and not target.is_file():
                raise InputError(f"{path}: cannot write, as it is not a file; name a file")
            temporary = self._beside(target)
            with temporary.open(mode, **options) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
        self._changes.append(_Change(path, target, temporary))

    def write(self, path: PathName, data: str | bytes) -> None:
        with self.open(path, "xb") as file:
            file.write(_encoded(data))

    def remove(self, path: Path) -> None:
        self._changes.append(_Change(path, path, None))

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
