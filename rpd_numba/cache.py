"""Keeps compiled kernels on disk, for exactly the source that they were compiled from.

Numba's own cache watches only a function's own file, though a kernel holds the code of all that
it calls. Here each state of this package's source has a folder, and each signature a file in it.
No index is shared, so processes may compile at the same time.
"""

import hashlib
import logging
import os
import pickle
import shutil
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

_PREFIX = f"kernels-{sys.implementation.cache_tag}-"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def attach_cache(compiled: Any, function: Any) -> None:
    """`compiled` is Numba's wrapper of `function`, which has yet to compile anything."""
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:  # Numba has tried every folder that it knows
        _say_uncached("no folder is writable")


def is_compiled(kernel: Any) -> bool:
    """Whether the cache on disk holds a kernel."""
    return isinstance(kernel._cache, _Cache) and kernel._cache._cache_file.holds_any()


class _Cache(caching.FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        folder = Path(self.cache_path, _PREFIX + _SOURCE)
        self._cache_file: Any = _Files(folder, self._impl.filename_base)

    def save_overload(self, sig: Any, data: Any) -> None:
        # After an upgrade under a running process, what it compiles may mix two releases.
        if _source_digest() == _SOURCE:
            try:
                super().save_overload(sig, data)
            except OSError as error:
                _say_uncached(f"{self.cache_path}: {error.strerror}")


class _Files:
    """One kernel's files. Each starts with a checksum, since damaged machine code would crash."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def holds_any(self) -> bool:
        return any(self._folder.glob(f"{self._name}.*.bin"))

    def load(self, key: Any) -> Any:
        with suppress(OSError):
            stored = self._file(key).read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(content).digest():
                stored_key, data = pickle.loads(content)
                return data if stored_key == key else None
        return None

    def save(self, key: Any, data: Any) -> None:
        if not self._folder.exists():
            self._remove_outdated()
            self._folder.mkdir(exist_ok=True)
        content = serialize.dumps((key, data))
        temporary = self._folder / f"{os.urandom(6).hex()}.tmp"
        try:
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
            with suppress(PermissionError):  # on Windows, while another process reads its own copy
                temporary.replace(self._file(key))
        finally:
            temporary.unlink(missing_ok=True)

    def _file(self, key: Any) -> Path:
        """The key names the argument types and the processor."""
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:12]
        return self._folder / f"{self._name}.{digest}.bin"

    def _remove_outdated(self) -> None:
        for folder in self._folder.parent.glob(f"{_PREFIX}*"):
            if folder != self._folder:
                shutil.rmtree(folder, ignore_errors=True)


def _source_digest() -> str:
    digest = hashlib.sha256(numba.__version__.encode())
    for file in sorted(Path(__file__).parent.rglob("[!.]*.py")):
        digest.update(file.name.encode() + file.read_bytes())
    return digest.hexdigest()[:12]


@cache
def _say_uncached(cause: str) -> None:
    logging.getLogger(__name__).warning(
        "rpd: compiled kernels cannot be kept (%s), so every run compiles them in memory. "
        "Set NUMBA_CACHE_DIR to a writable folder.",
        cause,
    )


_SOURCE = _source_digest()
