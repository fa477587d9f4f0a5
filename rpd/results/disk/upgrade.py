"""What earlier versions of a stored result or day left unsaid."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rpd.results import instructions
from rpd.results.gain import with_gain
from rpd.results.record import ResultRecord
from rpd.results.settings import StoredSettings
from rpd.settings import Settings

# For each version, the settings that came after it, with the values that say what its runs did.
_UNSAID: dict[int, dict[str, Any]] = {
    1: {
        "leader": "tchebycheff",
        "congestion": "least-overload",
        "outage_rating": "A",
        "mbase_as_rating": False,
        "bound": False,
        "payments": False,
    },
    2: {"non_sellers": "hold-q", "step_cost": 0.0},
}


def stored_settings(stored: dict[str, Any]) -> Settings:
    return StoredSettings(**_UNSAID[1] | _UNSAID[2] | stored)


def rules_of_version_1(settings: dict[str, Any]) -> dict[str, Any]:
    return {name: _UNSAID[1][name] for name in ("congestion", "outage_rating")}


def earlier_instructions(setpoints: Mapping[str, Any]) -> dict[str, Any]:
    """Before version 3, a unit that sold was given the voltage of its own bus, and others a Q."""
    sells = np.array(setpoints["sells"], bool)
    known = {
        "element": setpoints["unit"],
        "kind": ["unit"] * len(sells),
        "mode": np.where(sells, instructions.VOLTAGE, instructions.REACTIVE_POWER).tolist(),
        "target_pu": np.where(sells, setpoints["v_set_pu"], np.nan),
        **{name: setpoints[name] for name in ("owner", "bus", "q0_mvar", "q_mvar", "payment")},
    }
    return instructions.joined([known])


def with_offers(amounts: dict[str, Any]) -> dict[str, Any]:
    """Money, or a table's columns. Before version 3 all of a payment was margin."""
    return {"offers": 0 * amounts["payment"], "margin": amounts["payment"], **amounts}


def upgraded(result: ResultRecord) -> ResultRecord:
    if "offers" in result.money:
        return result
    units = result.setpoints.assign(
        offer_per_mvarh=0.0, offers=0.0, margin=result.setpoints["payment"]
    )
    money, curve = with_gain(with_offers(result.money)), result.curve.assign(offers=0.0)
    return replace(result, money=money, curve=curve, setpoints=units)


def version_1_warning(count: int, answered: int) -> str:
    which = "This day was" if count == answered else f"{count:,} of {answered:,} periods were"
    return (
        f"{which} solved by an earlier release, which recorded no warnings and no losses at the "
        "case's own set points. Where ratings could not be met, it shaved the overload with "
        'voltage, whatever that cost in losses (congestion="least-overload"). To apply '
        "today's rules throughout, run the day into a new folder."
    )


def had_one_slack(summary: dict[str, Any]) -> bool:
    """Whether a period of version 2 left a large imbalance to the reference bus."""
    return summary.get("version") == 2 and "balance" in summary["warning_sizes"]


def one_slack_warning(count: int, answered: int) -> str:
    return (
        f"In {count:,} of {answered:,} periods, an earlier release left the schedule's imbalance "
        "to the reference bus at the case's own set points, which distorts the gain. To have it "
        "shared, run the day into a new folder."
    )
