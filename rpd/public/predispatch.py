"""`predispatch`: the whole method for one market period."""

from collections.abc import Mapping
from typing import Any

from rpd import method
from rpd.case import Case
from rpd.errors import InputError
from rpd.output.progress import progress_bar
from rpd.public.result import Result
from rpd.settings import PAPER_ENERGY_PRICE, Settings


def predispatch(
    case: Case,
    energy_price: float | Mapping[str, float] = PAPER_ENERGY_PRICE,
    *,
    progress: bool = False,
    **settings: Any,
) -> Result:
    """Find the fair reactive price and its set points. `Settings` lists the keywords."""
    chosen = Settings.from_keywords(energy_price=energy_price, **settings)
    if names := chosen.across_periods:
        raise InputError(f"settings: {names[0]} is a limit across periods; give it to run_day")
    with progress_bar(progress, "solves") as advance:
        return Result(**vars(method.run(case, chosen, advance)))
