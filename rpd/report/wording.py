"""The numbers and phrases that all reports share, and the terminal's rows and paragraphs.

The phrases keep to ASCII, which any terminal or log file can take.
"""

import math
import textwrap
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from rpd.settings import Settings

if TYPE_CHECKING:
    from rpd.results.day import Day

MISSING = "–"


def fixed(value: float, decimals: int = 2) -> str:
    """With thousands marked, a true minus sign, and never a negative zero."""
    if math.isnan(value):
        return MISSING
    return f"{value:z,.{decimals}f}".replace("-", "−").replace("inf", "∞")


def decimals_for(size: float, digits: int = 4) -> int:
    """How many decimals show `digits` significant digits of a number of this size."""
    if not size or not math.isfinite(size):
        return 0
    return max(digits - 1 - math.floor(math.log10(abs(size))), 0)


def price_text(price: float) -> str:
    """Four decimals, and more where those would hide a tiny price."""
    return fixed(price, max(4, decimals_for(price, 3)))


def brief(value: float) -> str:
    """A setting as it would be typed."""
    return f"{value:z,.10g}".replace("-", "−")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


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


def day_price_text(day: "Day") -> str:
    """The range of the energy prices at which a day was solved."""
    by_area = day.periods.filter(like="energy_price:")
    prices = by_area if by_area.shape[1] else day.periods[["energy_price"]]
    ends = dict.fromkeys(f"{end:zg}" for end in (prices.min().min(), prices.max().max()))
    return f"{' to '.join(ends)} {day.settings.currency}/MWh{' by area' * (prices is by_area)}"


def aligned(rows: Iterable[tuple[str, str]]) -> list[str]:
    return [f"  {label:<20}{value}" for label, value in rows]


def wrapped(*texts: str) -> list[str]:
    """Each text that is not empty, as a paragraph. A percent sign stays with its number."""
    layout = textwrap.TextWrapper(100, subsequent_indent="  ", break_on_hyphens=False)
    return [layout.fill(text.replace(" %", "\0%")).replace("\0%", " %") for text in texts if text]


def paragraph(label: str, text: str) -> str:
    return wrapped(f"{label}: {text}")[0]
