"""An outturn as a few lines for the terminal."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from rpd.errors import name_list
from rpd.grid.limits import describe
from rpd.market.start.widening import severity
from rpd.report.summary import Headline, Part, against, start_part
from rpd.report.text.run import headline_lines
from rpd.report.wording import aligned, paragraph
from rpd.results.period import FAILED
from rpd.settings import Settings

_MOST_LINES = 12


def outturn_text(outturn: dict[str, Any], settings: Settings) -> str:
    """From `Outturn.to_dict`."""
    periods, totals = outturn["periods"], outturn["totals"]
    span = " to ".join(dict.fromkeys(periods[k]["time"] for k in (0, -1)))
    unit = settings.currency + "/h" * (not span)
    lines = [", ".join(filter(None, [f"Outturn of {outturn['case_name']}", span]))]
    if totals["hours"]:
        lines += headline_lines(_headline(outturn, settings, unit))
        lines += aligned(_figures(totals, unit, "MVArh" if span else "MVAr"))
        lines += [*_limits(outturn["broken_limits"]), *_following(outturn), *_payees(outturn, unit)]
    lines += [*_failures(periods), *(paragraph("Note", note) for note in outturn["notes"])]
    text = "\n".join(lines[1:])
    # Within one date the clock will do, unless it shows a time twice.
    clocks = {it["time"]: it["time"][len("2025-01-15T") :][:5] for it in periods if span}
    if len({time[:10] for time in clocks}) == 1 and len({*clocks.values()}) == len(clocks):
        for time, clock in clocks.items():
            text = text.replace(time, clock)
    return f"{lines[0]}\n{text}"


def _headline(outturn: dict[str, Any], settings: Settings, unit: str) -> Headline:
    totals = outturn["totals"]
    known = [it["own_cost"] is not None for it in outturn["periods"] if it["status"] != FAILED]
    name = "Devices, purchase" if settings.devices else "The purchase"
    purchase = Part(name, totals["savings"], "the savings after the payments")
    parts = [*start_part(totals["savings_start"], settings), purchase]
    return Headline(unit, against(known), parts, [])


def _figures(totals: dict[str, float], unit: str, shift: str) -> Iterator[tuple[str, str]]:
    yield "Planned gain", f"{totals['planned_gain']:z,.2f} {unit}"
    delivered, ordered = totals["delivered_mvarh"], totals["ordered_mvarh"]
    yield "Delivered", f"{delivered:,.2f} {shift}, for {ordered:,.2f} ordered"
    yield (
        "Payments",
        f"{totals['payment']:,.2f} {unit}, for {totals['planned_payment']:,.2f} planned",
    )


def _limits(rows: list[dict[str, Any]]) -> Iterator[str]:
    """Those that the old set points would have kept come first, and then the worst."""

    def size(row: dict[str, Any]) -> float:
        return severity(
            row | {"original": row["bound"], "amount": abs(row["value"] - row["bound"])}
        )

    groups = defaultdict(list)
    for row in rows:
        groups[row["limit"], row["element"]].append(row)
    yield f"Limits broken ({len(groups):,}):" if groups else "The intact grid broke no limit."
    found = []
    for group in groups.values():
        worst, new = max(group, key=size), sum(not row["broken_before"] for row in group)
        when = f" at {worst['time']}" * bool(worst["time"])
        often = f", in {len(group):,} periods" * (len(group) > 1)
        kept = "also at the old set points"
        if new:
            kept = "the old set points keep it" + f" in {new:,}" * (new < len(group))
        found.append((not new, -size(worst), f"  {describe(worst)}{when}{often}; {kept}"))
    yield from (line for *_, line in sorted(found)[:_MOST_LINES])
    if len(found) > _MOST_LINES:
        yield f"  and {len(found) - _MOST_LINES:,} more, listed in broken_limits of --json"


def _following(outturn: dict[str, Any]) -> Iterator[str]:
    counts = Counter(row["unit"] for row in outturn["not_followed"])
    names = (name + f" ({count:,} periods)" * (count > 1) for name, count in counts.most_common())
    if counts:
        yield paragraph(
            "Did not follow, and get nothing for that time", name_list(names, _MOST_LINES)
        )
    elif outturn["measured"]:
        yield "Every unit that was measured has followed."
    else:
        yield "Nothing was measured, so the shifts are a model's, in which every unit follows."


def _payees(outturn: dict[str, Any], unit: str) -> Iterator[str]:
    """With one owner for all, as grid files often have it, the rows are its units."""
    is_one = len(outturn["gencos"]) == 1
    table, key, title = ("units", "unit", "Unit") if is_one else ("gencos", "owner", "GenCo")
    paid = [it for it in outturn[table] if max(it["payment"], it["planned_payment"]) >= 0.005]
    shown = sorted(paid, key=lambda it: -round(it["payment"], 2))[:_MOST_LINES]
    if not shown:
        return
    width = max(len(title), *(len(it[key]) for it in shown))
    headings = ("Ordered", "Delivered", f"Paid, {unit}")
    yield f"{title:<{width + 2}}" + "".join(f" {heading:>13}" for heading in headings)
    for it in shown:
        amounts = (it[name] for name in ("ordered_mvarh", "delivered_mvarh", "payment"))
        yield f"  {it[key]:<{width}}" + "".join(f" {amount:>13,.2f}" for amount in amounts)
    if len(paid) > len(shown):
        yield f"  and {len(paid) - len(shown):,} more, listed in {table} of --json"


def _failures(periods: list[dict[str, Any]]) -> Iterator[str]:
    reasons = defaultdict(list)
    for period in periods:
        if period["status"] == FAILED:
            reasons[period["message"]].append(period["time"])
    if count := sum(map(len, reasons.values())):
        yield f"Periods that could not be settled, which the totals leave out ({count:,}):"
    for reason, times in list(reasons.items())[:_MOST_LINES]:
        yield f"  {name_list(times, 3)}: {reason}"
    if len(reasons) > _MOST_LINES:
        yield f"  and {len(reasons) - _MOST_LINES:,} more reasons, listed in periods of --json"
