"""Every outage at the starting and the new set points, and what the pre-dispatch makes worse."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rpd.errors import name_list
from rpd.follower.dispatch import Dispatch
from rpd.grid.limits import Limit
from rpd.options.interface import Advance, Deal
from rpd.options.outages.aftermath import Aftermath, Outage, aftermath, listed_outages
from rpd.options.study import Study
from rpd.options.with_and_without import effect
from rpd_numba.jit import Floats

# An outage is worse once a violation has grown by this many tolerances: 0.0001 p.u. or 0.1 MVA.
WORSE = 10.0
_NO_LIMIT = {"limit": "", "element": "", "unit": ""}
_NO_LIMIT_VALUES = dict.fromkeys(("bound", "value_before", "value_after"), np.nan)


@dataclass(frozen=True)
class Comparison:
    """One outage, at the starting and at the new set points."""

    outage: Outage
    before: Aftermath
    after: Aftermath

    @classmethod
    def of(cls, dispatch: Dispatch, outage: Outage) -> "Comparison":
        start = dispatch.start
        unchanged = Dispatch(start, start.grid, start.state)
        return cls(outage, aftermath(unchanged, outage), aftermath(dispatch, outage))

    @property
    def collapses(self) -> bool:
        """Whether a power flow, or a part of the grid, is lost that the start would keep."""
        darker = self.after.lost_load_mw > self.before.lost_load_mw
        return self.before.solved is not None and (self.after.solved is None or darker)

    @property
    def is_worse(self) -> bool:
        return self.collapses or any((growth > WORSE).any() for _, _, growth in self.growths())

    def growths(self) -> Iterator[tuple[Limit, Limit, Floats]]:
        """Each kind of limit before and after, and how far each violation grew, in tolerances."""
        unknown = [replace(new, value=new.value * np.nan) for new in self.after.limits]
        for old, new in zip(self.before.limits or unknown, self.after.limits, strict=False):
            yield old, new, (new.excess - np.maximum(old.excess, 0)) / new.tolerance


def outage_study(deal: Deal, advance: Advance, plain: Deal | None) -> Study:
    """With `secure`, `plain` is the same run without it."""
    dispatch, settings, rows = deal.dispatch, deal.purchase.settings, []
    for outage in listed_outages(dispatch.grid, settings):
        advance()
        rows.append(_row(Comparison.of(dispatch, outage)))
    table = pd.DataFrame(rows).sort_values("worse", ascending=False, kind="stable")
    table = table.reset_index(drop=True)
    worse = table.loc[table["worse"], "outage"].tolist()
    numbers: dict[str, Any] = {
        "outages": len(table),
        "worse": worse,
        "insecure_before": int((table["before"] != "secure").sum()),
        "insecure_after": int((table["after"] != "secure").sum()),
        "splitting": int(table["splits"].sum()),
    }
    summary = (
        f"Made worse: {len(worse)} of {len(table)}{f' ({name_list(worse, 5)})' if worse else ''}. "
        "Breaking a limit, losing load or with no power flow: "
        f"{numbers['insecure_before']} at the start, {numbers['insecure_after']} after. "
        f"Splitting the grid: {numbers['splitting']}."
    )
    if settings.secure:
        comparison, compared = effect("the secure setting", deal, plain)
        summary, numbers = f"{summary} {comparison}", numbers | compared
    if switches := len(dispatch.grid.topology.switches):
        summary += f" Not opened, as they have no impedance: {switches} branches."
    return Study(summary, numbers, table)


def _row(comparison: Comparison) -> dict[str, Any]:
    after = comparison.after
    return {
        "outage": comparison.outage.name,
        "kind": comparison.outage.kind,
        "worse": comparison.is_worse,
        "before": _verdict(comparison.before),
        "after": _verdict(after),
        "splits": after.splits,
        "lost_load_mw": after.lost_load_mw,
        **_most_grown(comparison),
    }


def _verdict(result: Aftermath) -> str:
    if result.solved is None:
        return "no power flow"
    breaks = any((limit.excess > WORSE * limit.tolerance).any() for limit in result.limits)
    if breaks:
        return "breaks a limit"
    return "loses load" if result.lost_load_mw else "secure"


def _most_grown(comparison: Comparison) -> dict[str, Any]:
    """Of the limits that the new set points break, the one that they harm most."""
    broken = [
        (
            growth[k] > WORSE,
            np.nan_to_num(growth[k] * new.tolerance, nan=new.excess[k]) / new.bound[k],
            k,
            old,
            new,
        )
        for old, new, growth in comparison.growths()
        for k in np.flatnonzero(new.excess > WORSE * new.tolerance)
    ]
    if not broken:
        return _NO_LIMIT | _NO_LIMIT_VALUES
    *_, k, old, new = max(broken, key=lambda item: item[:2])
    values = (new.scale * x[k] for x in (new.bound, old.value, new.value))
    names = {"limit": new.name, "element": new.elements[k], "unit": new.unit}
    return names | dict(zip(_NO_LIMIT_VALUES, values, strict=True))
