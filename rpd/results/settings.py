"""The settings of a run that was stored."""

from dataclasses import fields
from typing import Any

from rpd.settings import PAPER_ENERGY_PRICE, Scenario, Settings


class StoredSettings(Settings):
    """What a run was made with, as plain data that is never checked again.

    A setting or a value that rpd no longer has stays as it was stored. One that the run did not
    have is None, and never today's default.
    """

    def __init__(self, **stored: Any) -> None:
        values = {name: tuple(it) if isinstance(it, list) else it for name, it in stored.items()}
        values["scenarios"] = tuple(
            Scenario(**it) if isinstance(it, dict) else it for it in values["scenarios"]
        )
        if values.pop("assumes_energy_price", False):
            values["energy_price"] = PAPER_ENERGY_PRICE
        vars(self).update(dict.fromkeys(it.name for it in fields(Settings)) | values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Settings) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        return f"Settings({', '.join(f'{name}={it!r}' for name, it in vars(self).items())})"
