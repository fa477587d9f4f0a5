"""A run's folder: `day.json`, a file for each period, and the tables made from those."""

import errno
import json
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from rpd.errors import InputError
from rpd.files.atomic import Batch, check_outputs, write_atomically
from rpd.results.disk.manifest import read_manifest
from rpd.results.disk.migrations import VERSION, migrated_settings
from rpd.results.disk.period_file import Record
from rpd.results.period import FAILED, Period
from rpd.results.result import STUDY_TABLES
from rpd.version import __version__

FORMAT = "rpd-day"
MANIFEST = "day.json"
TABLE_FILES = {
    "periods": "summary.csv",
    "setpoints": "setpoints.csv",
    "settlement": "settlement.csv",
    "genco_settlement": "settlement-gencos.csv",
    "relaxed_limits": "relaxed-limits.csv",
    "studies": "studies.csv",
    "instructions": "instructions.csv",
}
_PERIODS, _PLAN = "periods", "plan"
# The number of the period that a run follows on from, which is another run's.
PREVIOUS = -1


class Folder:
    """With no path it is temporary, and lasts as long as this object."""

    def __init__(self, path: str | PathLike[str] | None) -> None:
        if path is None:
            path = tempfile.mkdtemp(prefix="rpd-day-")
            weakref.finalize(self, shutil.rmtree, path, ignore_errors=True)
        self.path = Path(path).absolute()

    def period_file(self, number: int) -> Path:
        name = "previous" if number == PREVIOUS else f"{number:06d}"
        return self.path / _PERIODS / f"{name}.zip"

    def period(self, number: int, hours: float = 1.0) -> Period:
        record = Record(self.period_file(number))
        return Period(record.summary, record.columns, number, hours)

    def is_answered(self, number: int) -> bool:
        """False for a period that is missing, damaged or failed."""
        with suppress(InputError):
            record = Record(self.period_file(number))
            return record.is_intact() and record.summary["status"] != FAILED
        return False

    def write_period(self, number: int, content: bytes) -> None:
        try:
            write_atomically(self.period_file(number), content)
        except InputError as error:
            raise InputError(f"{error}. Finished periods are kept: run again to resume") from error

    def remove_period(self, number: int) -> None:
        self.period_file(number).unlink(missing_ok=True)

    def read_plan(self, name: str) -> str:
        """What a run with limits across periods has noted so far; nothing if it has not."""
        with suppress(OSError, ValueError):
            return (self.path / _PLAN / f"{name}.txt").read_text("ascii")
        return ""

    def write_plan(self, name: str, text: str | None) -> None:
        """None removes the note."""
        file = self.path / _PLAN / f"{name}.txt"
        file.parent.mkdir(exist_ok=True)
        if text is None:
            file.unlink(missing_ok=True)
        else:
            write_atomically(file, text)

    def discard(self) -> None:
        """Remove a run that has no answer, so that the folder is free for other inputs."""
        with Batch("day", self.path):  # with no tables, it removes the earlier ones
            pass
        with suppress(OSError):
            shutil.rmtree(self.path / _PERIODS)
            shutil.rmtree(self.path / _PLAN, ignore_errors=True)
            (self.path / MANIFEST).unlink()

    @contextmanager
    def claimed(self, manifest: dict[str, Any]) -> Iterator[None]:
        """Hold the folder for one run. The system lifts the lock if the process is killed."""
        self._refuse_other(manifest)  # before the lock, whose file would be left behind
        lock = FileLock(self.path / ".lock")
        try:
            try:
                self.path.mkdir(parents=True, exist_ok=True)
                _acquire(lock)
                self._refuse_other(manifest)
                self._prepare(manifest)
            except Timeout:
                raise InputError(
                    f"{self.path}: another run is writing here; wait for it, or name another folder"
                ) from None
            except OSError as error:
                raise InputError(
                    f"{self.path}: cannot write here ({error.strerror}); name another folder"
                ) from None
            yield
        finally:
            lock.release()

    def manifest(self) -> dict[str, Any]:
        stored = read_manifest(self.path / MANIFEST, FORMAT, VERSION, "day")
        return stored | {"settings": migrated_settings(stored)}

    def _prepare(self, manifest: dict[str, Any]) -> None:
        header = {"format": FORMAT, "version": VERSION, "rpd": __version__}
        write_atomically(self.path / MANIFEST, json.dumps(header | manifest, indent=1) + "\n")
        (self.path / _PERIODS).mkdir(exist_ok=True)
        for place in (self.path, self.path / _PERIODS, self.path / _PLAN):
            for half_written in place.glob(f".{'[0-9a-f]' * 12}.tmp"):
                half_written.unlink()

    def _refuse_other(self, wanted: dict[str, Any]) -> None:
        with suppress(OSError):  # making the folder reports that
            names = {entry.name for entry in self.path.iterdir()}
            if MANIFEST in names:
                self._refuse_other_run(self.manifest(), wanted)
            elif taken := names & {_PERIODS, _PLAN, "result.json"}:
                raise InputError(
                    f"{self.path}: holds {min(taken)}, but no run of rpd day; name another folder"
                )
        check_outputs({"day": day_files(self.path)})

    def _refuse_other_run(self, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
        digests = wanted["fingerprint"]
        if (stored["version"], stored.get("rpd")) != (VERSION, __version__):
            raise InputError(
                f"{self.path}: holds a day that rpd {stored.get('rpd')} began, and a day keeps to "
                "one release's rules. It still opens; to go on, run it anew into another folder"
            )
        if changed := [
            it for it in digests if stored.get("fingerprint", {}).get(it) != digests[it]
        ]:
            raise InputError(
                f"{self.path}: holds a run that differs in its {' and '.join(changed)}; "
                "name another folder, or delete this one"
            )
        # A grid file that has been mended goes on with the run. An answer is never replaced.
        for k, (old, new) in enumerate(
            zip(stored.get("grids", ()), wanted.get("grids", ()), strict=False)
        ):
            if old != new and (self.is_answered(k) or self.read_plan(str(k))):
                raise InputError(
                    f"{self.path}: holds an answer for {wanted['times'][k]} from another grid than "
                    f"{wanted['files'][k]}; name another folder, or delete this one"
                )


def day_files(folder: Path) -> list[Path]:
    """Every table that a day may write there."""
    return [folder / it for it in (*TABLE_FILES.values(), *(f"{it}.csv" for it in STUDY_TABLES))]


def _acquire(lock: BaseFileLock) -> None:
    """Clusters' disks often have no locks. Every file is written atomically, so a run goes on."""
    try:
        lock.acquire(timeout=0)
    except OSError as error:
        if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            raise
