"""Currencies, as headings and cells name them."""

import re
from collections.abc import Iterable
from typing import Any

from rpd.errors import InputError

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


def agreed_currency(setting: str, offers: str, prices: str = "") -> str:
    """The name of a run's money. Nothing is converted, so all that name one must agree.

    The setting's default, '$', names none. The setting may also be a word of the user's own.
    """
    setting = "" if setting == "$" else setting
    said = {"the prices are in": prices, "the offers are in": offers, "currency is set to": setting}
    known = {who: name for who, name in said.items() if name.lower() in CURRENCIES}
    if len(distinct_currencies(known.values())) > 1:
        clash = ", but ".join(f"{who} {currency_name(name)}" for who, name in known.items())
        raise InputError(f"{clash}, and nothing is converted; give all in one currency")
    return setting or prices or offers or "$"
