"""What a heading says that its column holds."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from rpd.files.tables.rows import MAX_COLUMNS
from rpd.files.tables.table import fold
from rpd.schedule.downloads.clocks import split_clock_name
from rpd.schedule.downloads.money import CURRENCIES, HUNDREDTHS, currency_name

PRICE, LOAD, LOAD_MVAR, GENERATION = "energy_price", "load", "load_mvar", "generation"
QUANTITIES = (PRICE, LOAD, LOAD_MVAR, GENERATION)
TIME, END, MINUTES, REMARK = "time", "end", "minutes", "remark"
ZONE, CURRENCY, PLANT_TYPE, SEQUENCE = "zone", "currency", "production type", "sequence"
OWN_USE = "own use"  # the part of a zone's generation that its plants consume


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_PREFIXES = {fold(name): name for name in QUANTITIES} | {"price": PRICE}
_WHOLE_HEADINGS = {fold(name): name for name in (MINUTES, CURRENCY, PLANT_TYPE, SEQUENCE)}
_WHOLE_HEADINGS |= dict.fromkeys(
    _words("zone area biddingzone biddingarea pricearea pricezone deliveryarea mapcode"), ZONE
)
_TIME_WORDS = _words(
    "time timestamp datetime date day hour hours mtu period interval start begin beginning from "
    "delivery tid tidspunkt dato datum aika zeit uhrzeit von anfang fra"
)
_END_WORDS = _words("end ending to until til bis ende")
_BESIDE_TIME = _words("of local stamp market unit trading starting and")
_QUANTITY_WORDS = {
    PRICE: _words("price prices spotprice elspot spot lmp pris spotpris preis handelspreise hinta"),
    LOAD: _words("load loads consumption demand forbruk förbrukning netzlast stromverbrauch"),
    GENERATION: _words("generation production aggregated produksjon produktion erzeugung"),
}
_FILLERS = _words(
    "energy electricity power market auction area zone day ahead dayahead da intraday actual "
    "forecast forecasted prognosis scheduled total volume value average in per of for currency "
    "output gesamt"
).union(*_QUANTITY_WORDS.values())
WEATHER = _words("wind solar photovoltaics photovoltaik")
_PLANT_WORDS = WEATHER | _words(
    "hydro nuclear fossil gas coal oil peat biomass waste geothermal marine thermal other storage "
    "hydropower lignite biomasse wasserkraft kernenergie braunkohle steinkohle erdgas "
    "pumpspeicher sonstige"
)
_TO_MW = {"mw": 1.0, "gw": 1e3, "kw": 1e-3, "mwh": 1.0, "gwh": 1e3, "kwh": 1e-3, "mvar": 1.0}
_COUNTRIES = "AT|BE|BG|CH|CZ|DE|DK|EE|ES|FI|FR|GB|GR|HR|HU|IE|IT|LT|LU|LV|NL|NO|PL|PT|RO|RS|SE|SI"
_ZONE_CODE = re.compile(rf"(?:{_COUNTRIES}|SK|UK|GER|SYS)(?: ?\d|(?:[-_ ][A-Z]{{2}})+)?", re.I)
_ZONE_LABEL = re.compile(r"\b(?:BZN|CTA|CTY|MBA|SCA)\|(.+)$", re.IGNORECASE)
_COUNTRY_LABEL = re.compile(rf"(?:^|(?<= - )|(?<=/ ))[^()\[\]/-]+ \(({_COUNTRIES})\)$")
_PER_ENERGY = re.compile(r"[(\[]\s*([^/(\[]*?)\s*/ ?([kM]Wh)[)\]]", re.IGNORECASE)
# What SMARD adds to a heading: how it was resampled, and 'grid' before 'load'.
_SMARD = re.compile(
    r"(?<=\]) (?:original|calculated|berechnete) ?(?:resolutions|auflösungen)$"
    r"|\bgrid (?=load\b.*\[MWh\])",
    re.IGNORECASE,
)
_BRACKET = re.compile(r"\s*[(\[][^(\[]*[)\]]$")


class Meaning(NamedTuple):
    """`role` is empty if the heading does not say. A cell times `factor` is in MW or per MWh."""

    role: str = ""
    name: str = ""  # a zone, or what follows the colon; for a time, its clock
    part: str = ""  # a type of plant, whose output is one term of the zone's
    unit: str = ""
    factor: float = 1.0
    currency: str = ""
    is_exact: bool = False  # written as QUANTITY:NAME


@lru_cache(maxsize=MAX_COLUMNS)
def read_heading(heading: str) -> Meaning:
    start, _, name = (part.strip() for part in heading.partition(":"))
    if fold(start) in _PREFIXES and name:
        return _exact(_PREFIXES[fold(start)], name)
    if role := _WHOLE_HEADINGS.get(fold(heading)):
        return Meaning(role)
    heading = _SMARD.sub("", unicodedata.normalize("NFKC", heading))
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading)
    rest, clock = split_clock_name(text)
    words = {it for it in re.findall(r"[^\W_]+", rest.casefold()) if not is_zone_code(it)}
    if words & (_TIME_WORDS | _END_WORDS) or (clock and not words):
        if words <= _TIME_WORDS | _END_WORDS | _BESIDE_TIME:
            return Meaning(END if words & _END_WORDS else TIME, clock)
        if words == {"intraday", "period"}:
            return Meaning(REMARK)
    if label := _ZONE_LABEL.search(heading) or _COUNTRY_LABEL.search(heading):
        return _described(heading[: label.start()])._replace(name=label[1].strip())
    return _described(text)


def quantities_named(text: str) -> list[str]:
    words = set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()))
    return [quantity for quantity, known in _QUANTITY_WORDS.items() if words & known]


def is_zone_code(name: str) -> bool:
    return bool(_ZONE_CODE.fullmatch(name))


def is_zone_label(heading: str) -> bool:
    return bool(_ZONE_LABEL.match(heading))


def zone_name(text: str) -> str:
    """'BZN|NO1' gives 'NO1', and 'Norway (NO)' gives 'NO'."""
    label = _ZONE_LABEL.match(text) or _COUNTRY_LABEL.match(text)
    return label[1].strip() if label else text


def _exact(quantity: str, name: str) -> Meaning:
    bracket = _BRACKET.search(name)
    said = _described(f"{quantity} {bracket[0] if bracket else ''}")
    if quantity == PRICE and not (whole := _described(f"price {name}")).name and whole.currency:
        return whole
    if not bracket or said.name or said.part or (said.unit == "mvar") != (quantity == LOAD_MVAR):
        return Meaning(quantity, name, is_exact=True)
    if said.unit not in ("mw", "mvar") and (said.unit or said.currency):
        name = name[: bracket.start()]  # an element's own name may end in (MW)
    return said._replace(role=quantity, name=name, is_exact=True)


def _described(text: str) -> Meaning:
    """A heading in free words, such as 'NO1 Price (EUR)' or 'Actual Total Load [MW]'."""
    money = unit = ""
    if per_energy := _PER_ENERGY.search(text):
        money, unit = per_energy[1], per_energy[2].lower()
        money, text = "" if fold(money) == CURRENCY else money, text.replace(per_energy[0], " ")
    text, rest = re.sub(r"(?i)energy\W*price|-(?=price)", " price ", text), []
    for word in re.split(r"[\s_()\[\],:/]+", text):
        if not unit and word.lower() in _TO_MW:
            unit = word.lower()
        elif not money and word.lower() in (CURRENCIES | HUNDREDTHS if len(word) > 1 else "€£$"):
            money = word
        elif fold(word) and fold(word) not in _FILLERS:
            rest.append(word)
    named = quantities_named(text)
    if money or PRICE in named:
        rest += [unit] * (unit not in ("", "mwh", "kwh"))  # a price per MW is a reserve's
        factor = 1e3 if unit == "kwh" else 1.0
        if unit == "kwh" and money.lower() in HUNDREDTHS:
            money, factor = HUNDREDTHS[money.lower()], 10.0
        return Meaning(PRICE, " ".join(rest), "", unit, factor, currency_name(money))
    factor = _TO_MW.get(unit, 1.0)
    unit = unit.rstrip("h") if "average" in text.casefold() else unit
    if LOAD in named and rest and fold(rest[0]) in ("incl", "inkl"):  # a load, with pumping or such
        rest = []
    if any(fold(word) in _PLANT_WORDS for word in rest) and unit != "mvar":
        zone = rest.pop(0) if is_zone_code(rest[0]) else ""
        zone = rest.pop() if not zone and is_zone_code(rest[-1]) else zone
        role = GENERATION if named else ""
        return Meaning(role, zone, " ".join(rest), unit, -factor if LOAD in named else factor)
    role = named[0] if len(named) == 1 else ""
    if unit == "mvar":
        role = LOAD_MVAR if role == LOAD else ""
    return Meaning(role, " ".join(rest), "", unit, factor)
