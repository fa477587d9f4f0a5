"""A day that can export and show itself. Plots and pages are imported on first use."""

from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rpd.case import Case
from rpd.report.sheets.day import export
from rpd.report.sheets.gencos import write_sheets
from rpd.report.text.day import day_text
from rpd.results.disk.day_folder import Folder
from rpd.results.disk.stored_day import StoredDay
from rpd.results.result import Result
from rpd.schedule.downloads.choices import Choices
from rpd.studies.outturn.outturn import Outturn, of_day

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Day(StoredDay):
    """What `run_day` found, for a day or a year. docs/day.md explains every table and column."""

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> "Day":
        """Read a folder that `run_day` wrote. Periods that it has yet to reach count as failed."""
        return cls(Folder(folder))

    def result(self, time: Any) -> Result:
        """The whole result of the period that starts at `time`: a timestamp, or its text."""
        return Result(**vars(self.record(time)))

    def outturn(
        self,
        case: Case,
        actual_schedule: Any,
        *,
        encoding: str | None = None,
        timezone: str | None = None,
        day_first: bool | None = None,
        minutes: float | None = None,
        use: str | Sequence[str] | None = None,
        columns: Mapping[str, str | None] | None = None,
        zones: Mapping[str, str | Sequence[str] | None] | None = None,
    ) -> Outturn:
        """What the set points gave on the load and generation that came. Keywords as `run_day`."""
        choices = Choices(
            encoding=encoding,
            timezone=timezone or self._folder.manifest()["timezone"],
            day_first=day_first,
            minutes=minutes,
            use=use,
            columns=columns,
        )
        return of_day(self, case, actual_schedule, zones, choices)

    def export(self, path: str | PathLike[str]) -> None:
        """Write the set points as .csv, or as .xlsx together with the settlement."""
        export(self, path)

    def write_sheets(self, folder: str | PathLike[str]) -> list[Path]:
        """Write each GenCo's instructions as a CSV file of its own, and the TSO's devices' too."""

        def periods() -> Iterator[dict[str, Any]]:
            for number, period in self.answered():
                columns = period.instructions()
                yield columns | {"time": [self.labels[number]] * len(columns["element"])}

        return write_sheets(folder, periods)

    def figures(self) -> dict[str, "Figure"]:
        """The day's figures, by name."""
        from rpd.report.figures import day_figures

        return day_figures(self)

    def report(self, path: str | PathLike[str]) -> None:
        """Write a self-contained HTML report."""
        from rpd.report.report import write_day_report

        write_day_report(self, self.figures(), path)

    def __repr__(self) -> str:
        return f"<Day of {self.case_name!r}: {len(self.periods)} periods, {self.failed} failed>"

    def __str__(self) -> str:
        return day_text(self)

    def _repr_html_(self) -> str:
        from rpd.report.report import day_card

        return day_card(self)
