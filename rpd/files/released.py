"""Taking over a result's or a day's folder that a release without a ledger wrote."""

import json
from contextlib import suppress
from pathlib import Path

from rpd.files.atomic import NAMED, PathName, is_noted, vouch_for

_LAST_VERSION = 3
_FIGURES = ("losses", "front", "costs", "capability", "voltages", "loading")
_OUTTURN = ("periods", "settlement", "gencos", "limits")


def adopt_released(folder: PathName) -> None:
    """Enter in the ledger the files that the folder's manifest accounts for, and no others."""

    def adopt(kind: str, *names: str) -> None:
        paths = (Path(folder, Path(name).name) for name in names)
        vouch_for([path for path in paths if not is_noted(path)], kind)

    for manifest in (Path(folder, "result.json"), Path(folder, "day.json")):
        with suppress(OSError, ValueError, KeyError, TypeError):  # then it is no folder of rpd's
            stored = json.loads(manifest.read_bytes())
            if stored["format"] != f"rpd-{manifest.stem}" or stored["version"] > _LAST_VERSION:
                continue
            adopt("outturn", *(f"outturn-{name}.csv" for name in _OUTTURN))
            if manifest.stem == "day":  # which no later release runs again
                continue
            adopt("result", manifest.name, *(f"{name}.csv" for name in stored.get("tables", ())))
            # Only the command drew figures, and it wrote the report with them.
            report = Path(folder, "report.html")
            if not is_noted(report) and b"<footer>Written by rpd " in report.read_bytes():
                vouch_for([report], NAMED)
                vouch_for([report], "report")
                figures = [*_FIGURES, *["worth"] * ("payments" in stored["studies"])]
                adopt("figures", *(f"{name}.png" for name in figures))
