"""The summary table, a row for each period, and the notes of all periods said once."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

HEADLINE = (
    "price",
    "savings",
    "income",
    "base_losses_mw",
    "losses_mw",
    "delta_q_mvar",
    "genco_price",
    "exit_price",
)
MONEY = (
    "base_cost",
    "loss_cost",
    "payment",
    "switching_cost",
    "total_cost",
    "savings_alone",
    "savings",
    "revenue_given_up",
    "genco_net",
)
# Figures that stand by themselves, unlike the digits in G3000-1 or in a quoted heading.
_FIGURES = re.compile(r"('[^']*')|(?<![\w:-])[-+]?\d[\d.e+-]*(?:, \d[\d.e+-]*)*")


def summarise(
    manifest: dict[str, Any], summaries: Iterable[dict[str, Any]]
) -> tuple[pd.DataFrame, list[str]]:
    """The table and the notes. A failed period has no numbers."""
    labels, hours = manifest["times"], np.array(manifest["hours"], float)
    numbers = np.full((len(labels), len(HEADLINE) + len(MONEY)), np.nan)
    statuses, messages, notes = [], [], _Notes()
    for k, summary in enumerate(summaries):
        statuses.append(summary["status"])
        messages.append(summary["message"])
        notes.add(labels[k], summary["notes"])
        if money := summary.get("money"):
            numbers[k] = [*(summary[name] for name in HEADLINE), *(money[name] for name in MONEY)]
    rates = dict(zip(HEADLINE, numbers.T, strict=False))
    amounts = zip(MONEY, numbers.T[len(HEADLINE) :] * hours, strict=True)
    columns = {
        "time": _time_column(labels, manifest["timezone"]),
        "hours": hours,
        "status": statuses,
        "message": messages,
        "energy_price": np.array(manifest["energy_prices"], float),
        **rates,
        **{f"period_{name}": amount for name, amount in amounts},
        "mvarh": rates["delta_q_mvar"] * hours,
        "losses_saved_mwh": (rates["base_losses_mw"] - rates["losses_mw"]) * hours,
    }
    answered = int(np.isfinite(numbers[:, 0]).sum())
    return pd.DataFrame(columns), [*manifest["notes"], *notes.texts(answered)]


def _time_column(labels: Sequence[str], zone: str | None) -> pd.DatetimeIndex:
    """A column holds one zone, so offsets that change are shown in UTC unless a zone is named."""
    times = [datetime.fromisoformat(label) for label in labels]
    if zone is None and len({moment.utcoffset() for moment in times}) == 1:
        return pd.DatetimeIndex(times)
    return pd.to_datetime(times, utc=True).tz_convert(zone or "UTC")


class _Notes:
    """Notes that differ only in their figures count as one, shown by its first example."""

    def __init__(self) -> None:
        self._first: dict[str, tuple[str, str]] = {}
        self._count: Counter[str] = Counter()
        self._varies: set[str] = set()

    def add(self, label: str, notes: Iterable[str]) -> None:
        for kind, text in {_FIGURES.sub(r"\1", text): text for text in notes}.items():
            self._count[kind] += 1
            if self._first.setdefault(kind, (label, text))[1] != text:
                self._varies.add(kind)

    def texts(self, answered: int) -> list[str]:
        texts = []
        for kind, (label, text) in self._first.items():
            count = self._count[kind]
            if count >= answered > 0 and kind not in self._varies:
                texts.append(text)
            else:
                when = f"At {label}" if count == 1 else f"In {count:,} periods, such as {label}"
                texts.append(f"{when}: {text}")
        return texts
