"""Power flows and checks as the command line shows them."""

import json
from collections.abc import Iterable
from typing import Any

import pandas as pd

from rpd.case import Case
from rpd.case.labels import Names
from rpd.formats.stored_solution import CAUSES
from rpd.grid.check import Check
from rpd.grid.flow import PowerFlow
from rpd.report.wording import aligned, paragraph


def flow_text(case: Case, flow: PowerFlow) -> str:
    voltage, loading = flow.buses["vm_pu"], flow.branches["loading_pct"].dropna()
    names = Names.of(case)
    rows = [
        ("Losses", f"{flow.losses_mw:.3f} MW"),
        ("Lowest voltage", f"{voltage.min():.4f} p.u. at bus {names(voltage.idxmin())}"),
        ("Highest voltage", f"{voltage.max():.4f} p.u. at bus {names(voltage.idxmax())}"),
    ]
    if len(loading):
        rows.append(("Highest loading", f"{loading.max():.1f} % on {names(loading.idxmax())}"))
    lines = [f"{case.name}: solved in {flow.iterations} Newton steps", *aligned(rows)]
    return "\n".join([*lines, *_remarks(names, case.warnings, flow.notes)])


def _remarks(names: Names, warnings: Iterable[str], notes: Iterable[str]) -> list[str]:
    return [
        *(paragraph("Warning", names.within(it)) for it in warnings),
        *(paragraph("Note", names.within(it)) for it in notes),
    ]


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """By way of pandas's JSON, which writes NaN and infinity as null."""
    return json.loads(table.reset_index().to_json(orient="records", double_precision=15))


def flow_document(case: Case, flow: PowerFlow) -> dict[str, Any]:
    tables = {name: _records(getattr(flow, name)) for name in ("buses", "branches", "units")}
    summary = {"losses_mw": flow.losses_mw, "iterations": flow.iterations, "notes": flow.notes}
    return {"case_name": case.name, **summary, "warnings": case.warnings, **tables}


def check_text(case: Case, check: Check) -> str:
    lines, names = [f"{repr(case)[1:-1]}; well formed"], Names.of(case)
    if check.no_flow:
        lines.append(paragraph("No power flow", names.within(check.no_flow)))
    elif check.broken_limits:
        lines.append(
            f"Its power flow solves, and breaks these limits ({len(check.broken_limits)}):"
        )
        lines += [f"  {names.within(str(limit))}" for limit in check.broken_limits]
    else:
        lines.append("Its power flow solves within every limit.")
    if check.imbalances:
        count = len(check.imbalances)
        lines.append(f"At its stored solution, these buses lack (+) or spare (-) power ({count}):")
        lines += [*(f"  {names.within(str(bus))}" for bus in check.imbalances), CAUSES]
    elif check.imbalances is not None:
        lines.append("It balances at its stored solution.")
    return "\n".join([*lines, *_remarks(names, check.warnings, check.notes)])
