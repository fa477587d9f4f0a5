"""A day's periods on the schedule's own clock, which may skip or repeat an hour."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from rpd.report.wording import counted
from rpd.results.day import Day
from rpd_numba.jit import Floats


class Timeline:
    """`starts` and `ends` are the hours that have really passed since the first period began."""

    def __init__(self, day: Day) -> None:
        times = day.periods["time"]
        self.clock = [datetime.fromisoformat(label) for label in day.labels]
        self.starts: Floats = ((times - times.iloc[0]) / pd.Timedelta(hours=1)).to_numpy()
        self.ends: Floats = self.starts + day.periods["hours"].to_numpy()
        self.dates = [f"{moment:%Y-%m-%d}" for moment in self.clock]
        self.names = self._names()

    @property
    def span(self) -> str:
        first, last = self.dates[0], self.dates[-1]
        return first if first == last else f"{first} to {last}"

    def when(self, numbers: Sequence[int], most: int = 3) -> str:
        """These periods by their starts, with neighbours joined: '04:00, 13:00 through 17:00'."""
        runs = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) > 1) + 1)
        ends = (dict.fromkeys([run[0], run[-1]]) for run in runs[:most])
        text = ", ".join(" through ".join(self.names[k] for k in pair) for pair in ends)
        others = sum(map(len, runs[most:]))
        return f"{text} and {counted(others, 'more period')}" if others else text

    def _names(self) -> list[str]:
        """With the date only if there are several, and the offset only where a time repeats."""
        pattern = "%H:%M" if self.dates[0] == self.dates[-1] else "%Y-%m-%d %H:%M"
        names = pd.Index([moment.strftime(pattern) for moment in self.clock])
        repeated = names.duplicated(keep=False)
        return [
            name + moment.isoformat()[len("2025-10-26T02:00:00") :] if repeats else name
            for name, moment, repeats in zip(names, self.clock, repeated, strict=True)
        ]
