"""Each period's grid, at its new set points, as a file of its own."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from rpd.case import Case
from rpd.errors import name_list
from rpd.formats.notes import is_warning
from rpd.formats.save import check_destination, default_suffix, save_case
from rpd.results.day import Day
from rpd.results.disk.period_file import FAILED, is_from_version_1


def write_grids(
    day: Day, case: Case, source: str, encoding: str | None, folder: str, file_format: str | None
) -> tuple[int, list[str]]:
    """`case` was read from `source`. Returns the number of files, and each note on them once."""
    suffix = f".{file_format}" if file_format else default_suffix(source)
    files, stale, old = defaultdict[str, list[str]](list), 0, 0
    periods = zip(day.labels, file_stems(day.labels), day.summaries(), strict=True)
    for label, stem, summary in periods:
        path = Path(folder, stem + suffix)
        if summary["status"] == FAILED or is_from_version_1(summary):
            stale += path.exists()
            old += is_from_version_1(summary)
            continue
        check_destination(path, source)
        grid = day.result(label).apply(case)
        for note in save_case(grid, path, original=source, encoding=encoding):
            files[note].append(path.name)
    count = len(day.labels) - day.failed - old
    # What must be locked, and at which shares, may differ by period.
    notes = [
        f"{note} This is for {name_list(names, most=None)}."
        if is_warning(note) and len(names) < count
        else note
        for note, names in files.items()
    ]
    if old:
        text = (
            f"No grid is written for {old:,} of the periods, which an earlier release stored "
            "without their loads. To have them, run the day into a new folder."
        )
        notes.append(text)
    if stale:
        notes.append(f"For {stale:,} of the periods left out, {folder} holds an earlier grid.")
    return count, notes


def file_stems(labels: Sequence[str]) -> list[str]:
    """Legal on Windows, and as the name of a MATLAB function, which a MATPOWER case is."""
    times = [datetime.fromisoformat(label) for label in labels]
    pattern = "grid_%Y%m%d_%H%M" + "%S" * any(moment.second for moment in times)
    stems, seen = [], Counter[str]()
    for stem in (f"{moment:{pattern}}" for moment in times):
        seen[stem] += 1
        stems.append(stem if seen[stem] == 1 else f"{stem}_{seen[stem]}")
    return stems
