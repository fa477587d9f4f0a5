"""Results, power flows and checks as the command line shows them."""

import json
import textwrap
from collections.abc import Iterable
from typing import Any

import pandas as pd

from rpd.case import Case
from rpd.follower.widening import describe_relaxed
from rpd.grid.check import Check
from rpd.grid.flow import PowerFlow
from rpd.output.numbers import price_text
from rpd.result.result import Result

_MOST_RELAXED = 12


def result_text(result: Result) -> str:
    money, settings = result.settings.currency, result.settings
    lines = [f"{result.case_name} at {settings.energy_price:g} {money}/MWh"]
    losses = ("Losses", f"{result.base_losses_mw:.3f} -> {result.losses_mw:.3f} MW")
    if result.message:
        lines += [result.message, *aligned([losses])]
    else:
        how = (
            f"step {settings.step:g}" if settings.step else f"within {settings.price_tolerance:.2g}"
        )
        lines += aligned(
            [
                ("Fair price", f"{price_text(result.price)} {money}/MVArh ({how}; local optima)"),
                ("TSO's savings", f"{result.savings:z.2f} {money}/h"),
                ("GenCos' income", f"{result.income:.2f} {money}/h"),
                losses,
                ("Shifted", f"{result.delta_q_mvar:.2f} MVAr"),
                ("GenCos' best price", f"{price_text(result.genco_price)} {money}/MVArh"),
                ("Exit price", f"{price_text(result.exit_price)} {money}/MVArh"),
            ]
        )
    if relaxed := result.relaxed_limits:
        lines.append(f"Limits that could not be met, and were widened ({len(relaxed)}):")
        lines += [f"  {describe_relaxed([record])}" for record in relaxed[:_MOST_RELAXED]]
        if len(relaxed) > _MOST_RELAXED:
            lines.append(f"  and {len(relaxed) - _MOST_RELAXED} more, listed in relaxed_limits")
    lines += [study_text(name, study.summary) for name, study in result.studies.items()]
    return "\n".join([*lines, *(paragraph("Note", note) for note in result.notes)])


def flow_text(case: Case, flow: PowerFlow) -> str:
    voltage, loading = flow.buses["vm_pu"], flow.branches["loading_pct"].dropna()
    rows = [
        ("Losses", f"{flow.losses_mw:.3f} MW"),
        ("Lowest voltage", f"{voltage.min():.4f} p.u. at bus {voltage.idxmin()}"),
        ("Highest voltage", f"{voltage.max():.4f} p.u. at bus {voltage.idxmax()}"),
    ]
    if len(loading):
        rows.append(("Highest loading", f"{loading.max():.1f} % on {loading.idxmax()}"))
    lines = [f"{case.name}: solved in {flow.iterations} Newton steps", *aligned(rows)]
    return "\n".join([*lines, *(paragraph("Note", note) for note in flow.notes)])


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """By way of pandas's JSON, which writes NaN and infinity as null."""
    return json.loads(table.reset_index().to_json(orient="records", double_precision=15))


def flow_document(case: Case, flow: PowerFlow) -> dict[str, Any]:
    tables = {name: _records(getattr(flow, name)) for name in ("buses", "branches", "units")}
    summary = {"losses_mw": flow.losses_mw, "iterations": flow.iterations, "notes": flow.notes}
    return {"case_name": case.name, **summary, **tables}


def check_text(case: Case, check: Check) -> str:
    lines = [f"{repr(case)[1:-1]}; well formed"]
    if check.no_flow:
        lines.append(paragraph("No power flow", check.no_flow))
    elif check.broken_limits:
        lines.append(
            f"Its power flow solves, and breaks these limits ({len(check.broken_limits)}):"
        )
        lines += [f"  {limit}" for limit in check.broken_limits]
    else:
        lines.append("Its power flow solves within every limit.")
    return "\n".join([*lines, *(paragraph("Note", note) for note in check.notes)])


def study_text(name: str, summary: str) -> str:
    return paragraph(name.replace("_", " ").capitalize(), summary)


def aligned(rows: Iterable[tuple[str, str]]) -> list[str]:
    return [f"  {label:<20}{value}" for label, value in rows]


def paragraph(label: str, text: str) -> str:
    return textwrap.fill(f"{label}: {text}", 100, subsequent_indent="  ", break_on_hyphens=False)
