"""The phrases that the terminal, the figures, the reports and the cards share.

They keep to ASCII, which any terminal or log file can take.
"""

from collections.abc import Mapping

from rpd.results.day import Day
from rpd.settings import Settings


def price_name(settings: Settings) -> str:
    """Only a compromise between the two parties is called fair."""
    if settings.price is not None:
        return "Given price"
    return "Fair price" if settings.leader in ("tchebycheff", "nash") else "Chosen price"


def energy_price_text(settings: Settings) -> str:
    price, unit = settings.energy_price, f"{settings.currency}/MWh"
    if not isinstance(price, Mapping):
        return f"{price:zg} {unit}"
    ends = dict.fromkeys(f"{end(price.values()):zg}" for end in (min, max))
    return f"{' to '.join(ends)} {unit} by area"


def day_price_text(day: Day) -> str:
    """The range of the energy prices at which a day was solved."""
    by_area = day.periods.filter(like="energy_price:")
    prices = by_area if by_area.shape[1] else day.periods[["energy_price"]]
    ends = dict.fromkeys(f"{end:zg}" for end in (prices.min().min(), prices.max().max()))
    return f"{' to '.join(ends)} {day.settings.currency}/MWh{' by area' * (prices is by_area)}"
