"""Writing that leaves either the old file or the whole new one."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from rpd.errors import InputError


def write_atomically(path: str | os.PathLike[str], data: str | bytes) -> None:
    """Write text (as UTF-8) or bytes to `path`, whose folder must exist."""
    content = data.encode("utf-8") if isinstance(data, str) else data
    with naming(path):
        target = Path(os.path.realpath(path))
        if target.is_dir():
            raise InputError(f"{path}: cannot write, as it is a folder; name a file")
        if target.exists() and not target.is_file():  # a pipe or a device must not be replaced
            target.write_bytes(content)
            return
        with replacing(path, "xb") as file:
            file.write(content)
            if target.exists():
                shutil.copymode(target, file.name)


@contextmanager
def replacing(path: str | os.PathLike[str], mode: str, **options: Any) -> Iterator[IO[Any]]:
    """A file that takes the place of `path` only once it is whole."""
    target = Path(os.path.realpath(path))  # keep a symbolic link, and replace what it names
    temporary = target.with_name(f".{os.urandom(6).hex()}.tmp")
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: cannot write, as it is not a file; name a file")
    try:
        with naming(path):
            with temporary.open(mode, **options) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(temporary, target)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turns a failed write into an error that names the file."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot write ({error.strerror or error}); "
            "check that the folder exists, is writable and has room"
        ) from error
