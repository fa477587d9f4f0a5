"""Every outage at the starting and the new set points, and what the pre-dispatch makes worse."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rpd.errors import name_list
from rpd.follower.dispatch import Dispatch
from rpd.grid.limits import Limit
from rpd.options.contingency import Aftermath, Outage, aftermath, listed_outages
from rpd.result.deal import Advance, Deal
from rpd.result.result import Study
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
        for old, new in zip(self.before.limits, self.after.limits, strict=False):
            yield old, new, (new.excess - np.maximum(old.excess, 0)) / new.tolerance


def outage_study(deal: Deal, advance: Advance) -> Study:
    dispatch, settings, rows = deal.dispatch, deal.purchase.settings, []
    for outage in listed_outages(dispatch.grid, settings):
        advance()
        rows.append(_row(Comparison.of(dispatch, outage)))
    table = pd.DataFrame(rows).sort_values("worse", ascending=False, kind="stable")
    table = table.reset_index(drop=True)
    worse = table.loc[table["worse"], "outage"].tolist()
    figures = {
        "outages": len(table),
        "worse": worse,
        "insecure_before": int((table["before"] != "secure").sum()),
        "insecure_after": int((table["after"] != "secure").sum()),
        "splitting": int(table["splits"].sum()),
    }
    verdict = f"{len(worse)} worse: {name_list(worse, 5)}" if worse else "none worse"
    summary = (
        f"The new set points make {verdict}. Of the {len(table)} outages run, "
        f"{figures['insecure_before']} break a limit or have no power flow at the start, and "
        f"{figures['insecure_after']} after; {figures['splitting']} split the grid."
    )
    if switches := len(dispatch.grid.topology.switches):
        summary += f" The {switches} branches with no impedance are not opened."
    return Study(summary, figures, table)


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
    return "breaks a limit" if breaks else "secure"


def _most_grown(comparison: Comparison) -> dict[str, Any]:
    """Of the limits that the new set points break, the one that they harm most."""
    broken = [
        (growth[k] * new.tolerance / new.bound[k], growth[k] > WORSE, k, old, new)
        for old, new, growth in comparison.growths()
        for k in np.flatnonzero(new.excess > WORSE * new.tolerance)
    ]
    if not broken:
        return _NO_LIMIT | _NO_LIMIT_VALUES
    *_, k, old, new = max(broken, key=lambda item: (item[1], item[0]))
    values = (new.scale * x[k] for x in (new.bound, old.value, new.value))
    names = {"limit": new.name, "element": new.elements[k], "unit": new.unit}
    return names | dict(zip(_NO_LIMIT_VALUES, values, strict=True))
