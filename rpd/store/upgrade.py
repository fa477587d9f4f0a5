"""What version 1 of a stored result or day left unsaid."""

from typing import Any

from rpd.settings import Settings


def stored_settings(stored: dict[str, Any]) -> Settings:
    """Version 1 lacks two settings whose defaults are not what it did."""
    return Settings.from_dict(rules_of_version_1(stored) | stored)


def rules_of_version_1(settings: dict[str, Any]) -> dict[str, Any]:
    has_outages = settings["outages"] or settings["secure"]
    return {"congestion": "least-overload"} | ({"outage_rating": "A"} if has_outages else {})


def version_1_warning(count: int, answered: int) -> str:
    which = "This day was" if count == answered else f"{count:,} of {answered:,} periods were"
    return (
        f"{which} solved by an earlier release, which recorded no warnings and no losses at the "
        "case's own set points. Where ratings could not be met, it shaved the overload with "
        'voltage, whatever that cost in losses (congestion="least-overload"). To apply '
        "today's rules throughout, run the day into a new folder."
    )
