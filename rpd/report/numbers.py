"""Numbers as people read them."""

import math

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
