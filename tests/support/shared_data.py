"""Grid files from other projects. They are not part of this one, so their tests may skip."""

from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[3] / "shared" / "data"


def shared_file(name):
    if not (FOLDER / name).is_file():
        pytest.skip(f"{name} is not in ../shared/data")
    return FOLDER / name
