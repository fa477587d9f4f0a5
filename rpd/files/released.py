"""Taking over a result's folder that a release without a ledger wrote."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from rpd.files.atomic import NAMED, vouch_for

_FIGURES = ("losses", "front", "costs", "capability", "voltages", "loading")
_OUTTURN = ("periods", "settlement", "gencos", "limits")


def adopt_released(folder: Path, kind: str, names: Iterable[str], has_worth: bool) -> None:
    """`names` are those that the folder's manifest lists."""
    vouch_for((folder / Path(name).name for name in names), kind)
    vouch_for((folder / f"outturn-{name}.csv" for name in _OUTTURN), "outturn")
    report, figures = folder / "report.html", [*_FIGURES, *["worth"] * has_worth]
    with suppress(OSError):
        # Only the command drew figures, and it wrote the report with them.
        if b"<footer>Written by rpd " in report.read_bytes():
            vouch_for([report], NAMED)
            vouch_for([report], "report")
            vouch_for((folder / f"{name}.png" for name in figures), "figures")
