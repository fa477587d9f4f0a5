"""Currencies, as headings and cells name them."""

import re
from collections.abc import Iterable
from typing import Any

_CODES = "EUR NOK SEK DKK ISK GBP CHF PLN CZK HUF RON BGN UAH USD CAD AUD NZD JPY CNY INR BRL"
CURRENCIES = {code.lower(): code for code in _CODES.split()}
CURRENCIES |= {"€": "EUR", "euro": "EUR", "£": "GBP", "$": "$", "kr": "kr", "kr.": "kr"}
# Prices per kWh are quoted in hundredths.
HUNDREDTHS = dict.fromkeys(("øre", "öre", "ore"), "kr") | {"p": "GBP"}
HUNDREDTHS |= dict.fromkeys(("c", "ct", "cent", "cents", "snt"), "")
_STANDS_FOR = {"kr": {"NOK", "SEK", "DKK", "ISK"}, "$": {"USD", "CAD", "AUD", "NZD"}}
_SIGN = "|".join(map(re.escape, sorted(CURRENCIES, key=len, reverse=True)))
_AMOUNT = re.compile(
    rf"(?P<minus>[-−]?)(?P<before>{_SIGN})?\s*(?P<number>[-−+]?[\d.,][\d.,\s'’]*?)"
    rf"\s*(?P<after>{_SIGN})?(?:\s*/\s*MWh)?",
    re.IGNORECASE,
)


def split_amount(cell: Any) -> tuple[Any, str]:
    """'EUR 57.31' gives '57.31' and 'EUR'. Any other cell comes back as it is."""
    if not (isinstance(cell, str) and (found := _AMOUNT.fullmatch(cell))):
        return cell, ""
    sign = found["before"] or found["after"] or ""
    return found["minus"] + found["number"], CURRENCIES.get(sign.lower(), "")


def currency_name(text: str) -> str:
    return CURRENCIES.get(text.lower(), text)


def distinct_currencies(names: Iterable[str]) -> list[str]:
    """Beside NOK, 'kr' is no other currency."""
    found = {currency_name(name) for name in names if name}
    return sorted(name for name in found if not _STANDS_FOR.get(name, set()) & found)
