"""A result that can apply, save and show itself. Plots and pages are imported on first use."""

from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from rpd.case import Case
from rpd.errors import InputError, name_list
from rpd.output.numbers import price_text
from rpd.output.sheets.gencos import write_sheets
from rpd.output.text.period import result_text
from rpd.result.applied import applied
from rpd.result.record import DayPeriod, ResultRecord
from rpd.store.result_folder import load_result, save_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(ResultRecord):
    """The fair price and its set points, confirmed by a power flow. Money is per hour.

    docs/results.md explains every field and column.
    """

    def apply(self, case: Case) -> Case:
        """A copy of `case` at the new set points, ready for `save_case` or `power_flow`.

        The result of a day's period also gives the case that period's loads.
        """
        self._refuse_strangers(case, "units", self.setpoints.index)
        if self.period is not None:
            case = self._with_loads(case, self.period)
        told = self.instructions
        kept = told.index[(told["kind"] == "unit") & (told["target_pu"] == told["target0_pu"])]
        devices = self.studies["devices"].table if "devices" in self.studies else None
        return applied(case, self.setpoints, self.buses, self.branches, devices, kept)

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
        from rpd.output.figures import result_figures

        return result_figures(self)

    def report(self, path: str | PathLike[str]) -> None:
        """Write a self-contained HTML report."""
        from rpd.output.report import write_result_report

        write_result_report(self, self.figures(), path)

    def _with_loads(self, case: Case, period: DayPeriod) -> Case:
        if period.loads is None:
            raise InputError(
                f"{period.time} was stored by an earlier release, without its loads, so its grid "
                "cannot be rebuilt; run the day into a new folder"
            )
        self._refuse_strangers(case, "loads", period.loads.index)
        powers = period.loads.to_dict("index")
        return case.replace(loads=[replace(it, **powers.get(it.name, {})) for it in case.loads])

    def _refuse_strangers(self, case: Case, table: str, names: Iterable[str]) -> None:
        known = {element.name for element in getattr(case, table)}
        if strangers := [name for name in names if name not in known]:
            raise InputError(
                f"{case.name} has no {table} {name_list(strangers)}; "
                f"give the case that was solved, {self.case_name}"
            )

    def __repr__(self) -> str:
        return f"<Result of {self.case_name!r}: {self.status}, price {price_text(self.price)}>"

    def __str__(self) -> str:
        return result_text(self)

    def _repr_html_(self) -> str:
        from rpd.output.report import result_card

        return result_card(self)
