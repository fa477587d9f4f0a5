"""Writing that leaves either the old file or the whole new one."""

import contextlib
import os
import shutil
from pathlib import Path

from rpd.errors import InputError


def write_atomically(path: str | os.PathLike[str], data: str | bytes) -> None:
    """Write text (as UTF-8) or bytes to `path`, whose folder must exist."""
    content = data.encode("utf-8") if isinstance(data, str) else data
    try:
        target = Path(os.path.realpath(path))  # keep a symbolic link, and replace what it names
        if target.is_dir():
            raise InputError(f"{path}: cannot write, as it is a folder; name a file")
        if target.exists() and not target.is_file():  # a pipe or a device must not be replaced
            target.write_bytes(content)
        else:
            _replace(target, content)
    except OSError as error:
        raise InputError(
            f"{path}: cannot write ({error.strerror or error}); "
            "check that the folder exists, is writable and has room"
        ) from error


def _replace(target: Path, content: bytes) -> None:
    temporary = target.with_name(f".{os.urandom(6).hex()}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
