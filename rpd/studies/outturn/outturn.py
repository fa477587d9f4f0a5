"""What the sent set points really gave, over one period or many."""

import math
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from rpd.files.atomic import Batch, made_folder
from rpd.results.disk.csv_frames import frame_to_csv
from rpd.results.disk.period_file import FAILED
from rpd.settings import Settings
from rpd.studies.outturn.period import AMOUNTS, LIMIT_COLUMNS, LOSSES, MONEY, Settled
from rpd.studies.outturn.text import outturn_text

SETTLED = "settled"
_SHIFTS = ("ordered_mvar", "delivered_mvar")


class Row(NamedTuple):
    """`outcome` is the reason if the period could not be settled."""

    time: str
    hours: float
    outcome: Settled | str


class Outturn:
    """docs/outturn.md explains every table and column. A lone result's period lasts an hour."""

    def __init__(
        self, case_name: str, settings: Settings, rows: Iterable[Row], notes: Sequence[str] = ()
    ) -> None:
        self.case_name, self.settings = case_name, settings
        periods, units, limits = [], [], list[dict[str, Any]]()
        for time, hours, outcome in rows:
            period = {"time": time, "hours": hours}
            if isinstance(outcome, str):
                periods.append(period | {"status": FAILED, "message": outcome})
                continue
            periods.append(period | {"status": SETTLED, "message": ""} | outcome.figures)
            units.append(outcome.units.assign(time=time))
            limits += ({"time": time} | row for row in outcome.limits)
        self.notes = list(notes)
        names = ["time", "hours", "status", "message", *LOSSES, *MONEY]
        self.periods = pd.DataFrame(periods, columns=names)
        names = ["time", "unit", "owner", *_SHIFTS, *AMOUNTS]
        settlement = pd.concat(units, ignore_index=True) if units else pd.DataFrame()
        self.settlement = settlement.reindex(columns=names)
        self.broken_limits = pd.DataFrame(limits, columns=["time", *LIMIT_COLUMNS])

    @property
    def failed(self) -> int:
        """The number of periods that could not be settled."""
        return int((self.periods["status"] == FAILED).sum())

    @property
    def totals(self) -> dict[str, float]:
        """Over the settled periods. `own_cost` is there only if all of them have it."""
        settled = self.periods[self.periods["status"] == SETTLED]
        amounts = {name: settled[name] for name in ("hours", *MONEY) if settled[name].notna().all()}
        amounts |= {name: self.settlement[name] for name in ("ordered_mvarh", "delivered_mvarh")}
        return {name: math.fsum(values) for name, values in amounts.items()}

    @property
    def units(self) -> pd.DataFrame:
        """What each unit was asked for, has delivered and is paid, over all periods."""
        return self.settlement.groupby("unit", sort=False)[list(AMOUNTS)].sum()

    @property
    def gencos(self) -> pd.DataFrame:
        """The same for each GenCo."""
        return self.settlement.groupby("owner")[list(AMOUNTS)].sum()

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the four tables as `outturn-*.csv`. The plan's own folder will do."""
        tables = {
            "periods": self.periods,
            "settlement": self.settlement,
            "gencos": self.gencos,
            "limits": self.broken_limits,
        }
        made_folder(folder)
        with Batch() as batch:
            for name, table in tables.items():
                batch.write(Path(folder, f"outturn-{name}.csv"), frame_to_csv(table))

    def to_dict(self) -> dict[str, Any]:
        """All but `settlement`, in JSON's types. A failed period's numbers are None."""
        periods = self.periods.astype(object).where(self.periods.notna(), None)
        return {
            "case_name": self.case_name,
            "failed": self.failed,
            "totals": self.totals,
            "units": self.units.reset_index().to_dict("records"),
            "gencos": self.gencos.reset_index().to_dict("records"),
            "broken_limits": self.broken_limits.to_dict("records"),
            "notes": self.notes,
            "periods": periods.to_dict("records"),
        }

    def __repr__(self) -> str:
        return f"<Outturn of {self.case_name!r}: {len(self.periods)} periods, {self.failed} failed>"

    def __str__(self) -> str:
        return outturn_text(self.to_dict(), self.settings)
