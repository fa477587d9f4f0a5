"""A result that can apply, save and show itself. Plots and pages are imported on first use."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from rpd.case import Case
from rpd.report.numbers import price_text
from rpd.report.sheets.gencos import write_sheets
from rpd.report.text.period import result_text
from rpd.results.disk.result_folder import load_result, save_result
from rpd.results.record import ResultRecord
from rpd.studies.outturn.outturn import Outturn, of_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(ResultRecord):
    """The fair price and its set points, confirmed by a power flow. Money is per hour.

    docs/results.md explains every field and column.
    """

    def outturn(self, case: Case, actual: Case) -> Outturn:
        """What the set points gave on `actual`: `case` with the load and generation that came."""
        return of_result(self, case, actual)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `result.json` and one CSV file a table."""
        save_result(self, folder)

    def write_sheets(self, folder: str | PathLike[str]) -> list[Path]:
        """Write each GenCo's instructions as a CSV file of its own, and the TSO's devices' too."""
        return write_sheets(folder, lambda: [dict(self.instructions.reset_index().items())])

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> "Result":
        """Read a folder that `save` wrote."""
        return cls(**vars(load_result(folder)))

    def figures(self) -> dict[str, "Figure"]:
        """The paper's Figures 5–8 for this result, by name."""
        from rpd.report.figures import result_figures

        return result_figures(self)

    def report(self, path: str | PathLike[str]) -> None:
        """Write a self-contained HTML report."""
        from rpd.report.report import write_result_report

        write_result_report(self, self.figures(), path)

    def __repr__(self) -> str:
        return f"<Result of {self.case_name!r}: {self.status}, price {price_text(self.price)}>"

    def __str__(self) -> str:
        return result_text(self)

    def _repr_html_(self) -> str:
        from rpd.report.report import result_card

        return result_card(self)
