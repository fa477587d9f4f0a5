"""The summary table, a row for each period, and the notes of all periods said once."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from rpd.results.disk.upgrade import with_offers
from rpd.results.gain import with_gain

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
# Their columns come after those of the first release.
LATER_MONEY = ("added_cost", "offers", "margin", "savings_start", "gain", "plan_cost")
# Figures that stand by themselves, unlike the digits in G3000-1 or in a quoted heading.
_NUMBER = r"[-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
_FIGURES = re.compile(rf"('[^']*')|(?<![\w:-])({_NUMBER})(?:, {_NUMBER})*")


def summarise(
    manifest: dict[str, Any], summaries: Iterable[dict[str, Any]]
) -> tuple[pd.DataFrame, list[str]]:
    """The table and the notes. What a period lacks is NaN, and a failed one lacks every number."""
    labels, hours = manifest["times"], np.array(manifest["hours"], float)
    rates = {name: np.full(len(labels), np.nan) for name in (*HEADLINE, "own_losses_mw")}
    money = {name: np.full(len(labels), np.nan) for name in (*MONEY, "own_cost", *LATER_MONEY)}
    statuses, messages, notes = [], [], DayNotes()
    for k, summary in enumerate(summaries):
        statuses.append(summary["status"])
        messages.append(summary["message"])
        notes.add(labels[k], summary["notes"])
        for name, column in rates.items():
            column[k] = summary.get(name)
        amounts = {}
        if "money" in summary:
            amounts = {"added_cost": 0.0, "plan_cost": 0.0}
            amounts |= with_gain(with_offers(summary["money"]))
        for name, column in money.items():
            column[k] = amounts.get(name)
    prices, by_area = _energy_prices(manifest["energy_prices"])
    columns = {
        "time": _time_column(labels, manifest["timezone"]),
        "hours": hours,
        "status": statuses,
        "message": messages,
        "energy_price": prices,
        **{name: rates[name] for name in HEADLINE},
        **{f"period_{name}": money[name] * hours for name in MONEY},
        "mvarh": rates["delta_q_mvar"] * hours,
        "losses_saved_mwh": (rates["base_losses_mw"] - rates["losses_mw"]) * hours,
        "own_losses_mw": rates["own_losses_mw"],
        "period_own_cost": money["own_cost"] * hours,
        **{f"period_{name}": money[name] * hours for name in LATER_MONEY},
        **by_area.add_prefix("energy_price:"),
    }
    answered = int(np.isfinite(rates["price"]).sum())
    return pd.DataFrame(columns), [*manifest["notes"], *notes.texts(answered)]


def _energy_prices(prices: Sequence[Any]) -> tuple[pd.Series, pd.DataFrame]:
    """Each period's price, which is the mean where areas have their own; and those."""
    by_area = pd.DataFrame([it if isinstance(it, dict) else {} for it in prices], dtype=float)
    single = pd.Series([None if isinstance(it, dict) else it for it in prices], dtype=float)
    return single.fillna(by_area.mean(axis="columns")), by_area


def _time_column(labels: Sequence[str], zone: str | None) -> pd.DatetimeIndex:
    """A column holds one zone, so offsets that change are shown in UTC unless a zone is named."""
    times = [datetime.fromisoformat(label) for label in labels]
    if zone is None and len({moment.utcoffset() for moment in times}) == 1:
        return pd.DatetimeIndex(times)
    return pd.to_datetime(times, utc=True).tz_convert(zone or "UTC")


class DayNotes:
    """Notes that differ only in their figures count as one, shown where the first is largest."""

    def __init__(self) -> None:
        self._worst: dict[str, tuple[str, str]] = {}
        self._count: Counter[str] = Counter()
        self._varies: set[str] = set()

    def add(self, label: str, notes: Iterable[str]) -> None:
        kinds = {text: _FIGURES.sub(r"\1", text) for text in map(str, notes)}
        self._count.update(set(kinds.values()))
        for text, kind in kinds.items():
            _, worst = self._worst.setdefault(kind, (label, text))
            if text != worst:
                self._varies.add(kind)
                if _sizes(text) > _sizes(worst):
                    self._worst[kind] = label, text

    def texts(self, answered: int) -> list[str]:
        texts = []
        for kind, (label, text) in self._worst.items():
            count, varies = self._count[kind], kind in self._varies
            if count >= answered > 0 and not varies:
                texts.append(text)
            elif count == 1:
                texts.append(f"At {label}: {text}")
            else:
                which = "most at" if varies else "such as"
                texts.append(f"In {count:,} periods, {which} {label}: {text}")
        return texts


def _sizes(text: str) -> list[float]:
    return [abs(float(figure.replace(",", ""))) for _, figure in _FIGURES.findall(text) if figure]
