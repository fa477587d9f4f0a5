"""The JSON file that says what a saved folder is, and in which version of its format."""

import json
from pathlib import Path
from typing import Any

from rpd.errors import InputError


def read_manifest(file: Path, kind: str, version: int, noun: str) -> dict[str, Any]:
    """Reads versions 1 to `version`. `noun` is what the folder should hold: a result or a day."""
    try:
        stored = json.loads(file.read_bytes())
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(
            f"{file}: cannot be read ({cause}); name a folder in which rpd saved a {noun}"
        ) from None
    if not isinstance(stored, dict) or stored.get("format") != kind:
        raise InputError(f"{file}: is no {noun} of rpd; name another folder")
    if stored.get("version") not in range(1, version + 1):
        raise InputError(
            f"{file}: has format version {stored.get('version')}, and this rpd reads up to "
            f"{version}; upgrade rpd"
        )
    return stored
