"""Every stored result and day passes through here, and comes out as this release would store it.

Nothing else knows what an earlier version looked like.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from rpd.findings import NOTE, WARNING, Finding, finding, limit_items
from rpd.market.start.widening import severity, worst_first
from rpd.results import instructions
from rpd.results.gain import with_gain
from rpd.results.instructions import Columns
from rpd.results.period import FAILED

# Of a result's folder, a day's folder and a period's file.
VERSION = 4
# For each version, settings that came after it, with the values that say what its runs did.
# Any other setting that a run lacks reads as None.
_UNSAID: dict[int, dict[str, Any]] = {
    1: {
        "leader": "tchebycheff",
        "congestion": "least-overload",
        "outage_rating": "A",
        "mbase_as_rating": False,
        "bound": False,
    },
    2: {"non_sellers": "hold-q", "border_band_pu": None, "payments": False, "step_cost": 0.0},
    3: {"paper": True},
}
# By table: the column of each limit; and the columns of the baseline, with those of the start.
_LIMITS = {
    "buses": {"voltage min": "v_min_pu", "voltage max": "v_max_pu"},
    "branches": {"rating": "rating_mva"},
    "setpoints": {"P min": "p_min_mw", "P max": "p_max_mw"}
    | {"Q min": "q_min_mvar", "Q max": "q_max_mvar"},
}
_BEFORE = {
    "buses": {"vm_before_pu": "vm0_pu"},
    "branches": {"loading_before_pct": "loading0_pct"},
    "setpoints": {"p_before_mw": "p0_mw", "q_before_mvar": "q0_mvar"}
    | {f"room_{way}_before_mvar": f"room_{way}0_mvar" for way in ("up", "down")},
}
# Figures that stand by themselves, unlike the digits in G3000-1 or in a quoted heading.
_NUMBER = r"[-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
_FIGURES = re.compile(rf"('[^']*')|(?<![\w:-])({_NUMBER})(?:, {_NUMBER})*")


def migrated_settings(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a result's summary or of a day's manifest."""
    later = (names for version, names in _UNSAID.items() if version >= stored.get("version", 1))
    return {name: it for names in later for name, it in names.items()} | stored.get("settings", {})


def migrated_summary(stored: dict[str, Any]) -> dict[str, Any]:
    """A period has no settings but those in which it differs from its day's.

    Releases up to version 3 resumed each other's days, so the periods of one may differ in version.
    `caveats` are what a day must say of such a period, beside its findings.
    """
    summary: dict[str, Any] = {"warnings": [], "warning_sizes": {}, "caveats": []} | stored
    summary["settings"] = migrated_settings(stored)
    if stored.get("version", 1) >= 4:
        return summary
    summary["findings"] = [it._asdict() for it in _findings(summary)]
    if stored["status"] == FAILED:
        return summary
    # Before version 3, all of a payment was margin.
    money = {"added_cost": 0.0, "offers": 0.0, "margin": stored["money"]["payment"]}
    return (
        {"own_losses_mw": None, "assumes_energy_price": False}
        | summary
        | {
            "money": with_gain(money | stored["money"]),
            "search": {"proved_global": False, "proof": ""} | stored["search"],
            "caveats": list(_caveats(summary)),
        }
    )


def _findings(summary: dict[str, Any]) -> Iterator[Finding]:
    """Before version 4 a note was only text. Its words give its kind, its first figure its size."""
    sizes = summary["warning_sizes"].items()
    for (kind, size), text in zip(sizes, summary["warnings"], strict=True):
        yield Finding(kind, WARNING, text, size)
    for text in summary["notes"]:
        first = next((figure for _, figure in _FIGURES.findall(text) if figure), "0")
        yield Finding(_FIGURES.sub(r"\1", text), NOTE, text, abs(float(first.replace(",", ""))))


def _caveats(summary: dict[str, Any]) -> Iterator[Finding]:
    if "version" not in summary:
        yield finding("earlier release/no warnings", of=1)
        if relaxed := worst_first(summary["relaxed_limits"]):
            items = limit_items(relaxed, "relaxed", "original")
            yield finding("limits/widened", severity(relaxed[0]), items)
    elif summary["version"] == 2 and "balance" in summary["warning_sizes"]:
        yield finding("earlier release/one slack", of=2)


def missing_columns(table: str, stored: Columns, summary: Mapping[str, Any]) -> Columns:
    """What a table has gained since it was stored.

    The version cannot tell, as releases have saved earlier results again without these columns.
    """
    rows = len(next(iter(stored.values()), ()))
    unknown, doubtful, zero = np.full(rows, np.nan), np.zeros(rows, bool), np.zeros(rows)
    added: dict[str, Any] = {}
    match table:
        case "curve":
            # Version 1 had one energy price.
            price = summary["money"]["loss_cost"] / (summary["losses_mw"] or 1)
            added = {"loss_cost": price * stored["losses_mw"], "offers": zero}
        case "setpoints":
            added = {"offer_per_mvarh": zero, "offers": zero, "margin": stored["payment"]}
            added |= {"p_scheduled_mw": unknown, "label": [""] * rows}
        case "buses":
            added = {"q_price": unknown, "q_price_unique": doubtful}
        case "branches":
            added = {"loading0_pct": unknown}
        case "binding":
            added = {"shadow_price": unknown, "shadow_price_unique": doubtful}
    added = {name: values for name, values in added.items() if name not in stored}
    if table in _BEFORE and _BEFORE[table].keys().isdisjoint(stored):
        added |= _with_one_baseline(table, {**stored, **added}, summary)
    return added


def _with_one_baseline(table: str, stored: Columns, summary: Mapping[str, Any]) -> Columns:
    """Such a table held widened limits, and no point but the start, which may be the baseline."""
    money, ids = summary["money"], list(next(iter(stored.values())))
    is_start = abs(money.get("own_cost", money["base_cost"]) - money["base_cost"]) < 1e-6
    columns = {name: np.array(stored[name], float) for name in _LIMITS[table].values()}
    for row in reversed(summary["relaxed_limits"]):
        if (name := _LIMITS[table].get(row["limit"])) and row["element"] in ids:
            columns[name][ids.index(row["element"])] = row["original"]
    if table == "branches":
        stretch = np.nan_to_num(stored["rating_mva"] / columns["rating_mva"], nan=1)
        columns |= {name: stored[name] * stretch for name in ("loading_pct", "loading0_pct")}
    for name, at_start in _BEFORE[table].items():
        columns[name] = np.where(is_start, {**stored, **columns}[at_start], np.nan)
    return columns | {"label": stored.get("label", [""] * len(ids))}


def missing_table(name: str, read: Callable[[str], Columns]) -> Columns:
    """One that came with version 3, made from those that `read` gives."""
    if name not in ("scheduled", "instructions"):
        raise KeyError(name)
    units = read("setpoints")
    if name == "scheduled":
        return {"unit": units["unit"], "p_mw": units["p0_mw"]}
    # A unit that sold was given the voltage of its own bus, and others a Q.
    sells = np.array(units["sells"], bool)
    known = {
        "element": units["unit"],
        "kind": ["unit"] * len(sells),
        "mode": np.where(sells, instructions.VOLTAGE, instructions.REACTIVE_POWER).tolist(),
        "target_pu": np.where(sells, units["v_set_pu"], np.nan),
        **{name: units[name] for name in ("owner", "bus", "q0_mvar", "q_mvar", "payment")},
    }
    return instructions.joined([known])
