"""What a heading says that its column holds. Each source's way to say it is a row of LAYOUTS."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from rpd.files.tables.money import CURRENCIES, HUNDREDTHS, currency_name
from rpd.files.tables.rows import MAX_COLUMNS
from rpd.files.tables.table import fold
from rpd.schedule.downloads.times import split_clock_name

PRICE, LOAD, LOAD_MVAR, GENERATION = "energy_price", "load", "load_mvar", "generation"
# What a meter has read, and the name of a period's grid file.
GENERATION_MVAR, FILE = "generation_mvar", "file"
QUANTITIES = (PRICE, LOAD, LOAD_MVAR, GENERATION, GENERATION_MVAR)
TIME, END, MINUTES = "time", "end", "minutes"
ZONE, CURRENCY, PLANT_TYPE, SEQUENCE = "zone", "currency", "production type", "sequence"
# A remark is passed over. A derived column restates others, and is left out with a note.
UNKNOWN, REMARK, DERIVED = "", "remark", "derived"
# The terms of a zone's generation: a type of plant's output, and what plants consume.
OUTPUT, OWN_USE = "output", "own use"

_COUNTRIES = "AT|BE|BG|CH|CZ|DE|DK|EE|ES|FI|FR|GB|GR|HR|HU|IE|IT|LT|LU|LV|NL|NO|PL|PT|RO|RS|SE|SI"
_ZONE = rf"(?:{_COUNTRIES}|SK|UK|GER|SYS)(?: ?\d|(?:[-_ ][A-Z]{{2}})+)?"
_TIME = (
    "time|timestamp|datetime|date|day|hours?|mtu|period|interval|start|begin|beginning|from|"
    "delivery|tid|tidspunkt|dato|datum|aika|zeit|uhrzeit|von|anfang|fra"
)
_END = "end|ending|to|until|til|bis|ende"
_BESIDE_TIME = f"{_TIME}|of|local|stamp|market|unit|trading|starting|and"
_PRICE = "(?:energy|spot)?prices?|elspot|spot|lmp|(?:spot)?pris|preis|handelspreise|hinta"
_LOAD = "(?:grid )?loads?|consumption|demand|forbruk|förbrukning|netzlast|stromverbrauch"
_GENERATION = "generation|production|aggregated|produksjon|produktion|erzeugung"
WEATHER = "wind|solar|photovoltaics|photovoltaik"
_PLANT = WEATHER + (
    "|hydro|nuclear|fossil|gas|coal|oil|peat|biomass|waste|geothermal|marine|thermal|other|storage"
    "|hydropower|lignite|biomasse|wasserkraft|kernenergie|braunkohle|steinkohle|erdgas"
    "|pumpspeicher|sonstige"
)
# Words that say neither what a column holds nor where.
_FILLER = (
    "energy|electricity|power|market|auction|area|zone|day|ahead|dayahead|da|intraday|actual|"
    "forecast|forecasted|prognosis|scheduled|total|volume|value|average|in|per|of|for|currency|"
    "output|gesamt|original|calculated|resolutions|berechnete|(?:original)?auflösungen"
)
_BESIDE_PLANT = (
    f"{_FILLER}|{_GENERATION}|{_LOAD}|onshore|offshore|pumped|water|reservoir|run|river|"
    "pou?ndage|brown|hard|derived|shale|natural|pv|renewables?|conventional|erneuerbare|"
    "konventionelle|and|und"
)


def _any(words: str) -> str:
    return rf"\b(?:{words})\b"


def _only(words: str, beside: str) -> str:
    """A heading that has one of `words`, and else nothing but zones and `beside`."""
    return rf"^(?=.*{_any(words)})(?=(?:{_any(f'{words}|{beside}|{_ZONE}')}[^\w\n]*)++$)"


_TYPE_OF_PLANT = _only(_PLANT, _BESIDE_PLANT)
_VARIANT_OF_LOAD = "residual ?(?:load|last)|in[ck]l.*pump"


class Layout(NamedTuple):
    """A file has this layout if each of `signs` is found among its headings, one to a line.

    `columns` gives the role of a heading in which a pattern is found; the first one counts.
    Patterns see a heading's words in any letter case, without its unit, currency and clock.
    The words that the pattern leaves, fillers aside, name the zone or the type of plant.
    """

    source: str
    signs: tuple[str, ...]
    columns: dict[str, str]


LAYOUTS = (
    Layout(
        "ENTSO-E, generation by unit",
        ("^generation unit name$",),
        {"^generation unit name$": ZONE, "^(?:area|production type)$|unit code$": REMARK},
    ),
    Layout(
        "entsoe-py, generation by unit",
        (rf"^(?!{_ZONE} )\S*\d\S* (?:{_PLANT})\b.* aggregated$",),
        {rf" (?:{_PLANT})\b.* actual aggregated$": GENERATION},
    ),
    Layout(
        "ENTSO-E's file library",
        ("^area map code$",),
        {"^area map code$": ZONE, "^area |^resolution code|^update time": REMARK},
    ),
    Layout("Elia, load", ("^most recent p10$",), {"forecast$|p[19]0$|^resolution code": REMARK}),
    Layout("ENTSO-E, prices", ("^mtu",), {"^intraday period": REMARK}),
    Layout(
        "Any table",
        (),
        {
            "^minutes$": MINUTES,
            "^currency$": CURRENCY,
            "^sequence$": SEQUENCE,
            "^(?:(?:grid|case) ?)?file ?(?:name)?$|^snapshot$": FILE,
            "^production ?type$": PLANT_TYPE,
            "^(?:(?:bidding|price|delivery) ?)?(?:zone|area)$|^map ?code$": ZONE,
            _only(_END, _BESIDE_TIME): END,
            _only(_TIME, _BESIDE_TIME) + "|^$": TIME,
            _any(_PRICE): PRICE,
            f"{_TYPE_OF_PLANT}(?=.*{_any(_LOAD)})": OWN_USE,
        },
    ),
    Layout(
        "ENTSO-E, generation with a row for each type of plant",
        ("^production ?type$",),
        {_any("consumption"): OWN_USE},
    ),
    Layout(
        "ENTSO-E and entsoe-py, generation and its forecast",
        (_any(_GENERATION), "^mtu|bzn|aggregated|generation output|scheduled (?:gen|cons)"),
        {"(?:scheduled|actual) consumption": OWN_USE},
    ),
    Layout(
        "SMARD, generation forecast",
        ("^wind o(?:n|ff)shore",),
        {"photovoltaics and wind|photovoltaik und wind": DERIVED},
    ),
    Layout(
        "SMARD, Nord Pool and entsoe-py, a column for each type of plant",
        (rf"{_TYPE_OF_PLANT}.*\n(?:.*\n)*?{_TYPE_OF_PLANT}",),
        {_TYPE_OF_PLANT: OUTPUT, _only("total|gesamt", _FILLER): GENERATION},
    ),
    Layout(
        "SMARD, load",
        (f"^(?!.*(?:{_VARIANT_OF_LOAD})).*{_any(_LOAD)}",),
        {f"{_VARIANT_OF_LOAD}|^(?:pumpspeicher|hydro pumped storage)": DERIVED},
    ),
    Layout(
        "Plain words, as ENTSO-E's load and most other sources have them",
        (),
        {
            f"{_TYPE_OF_PLANT}(?=.*{_any(_GENERATION)})": OUTPUT,
            f"^(?=.*{_any(_LOAD)})(?=.*{_any(_GENERATION)})": UNKNOWN,
            rf"{_any(_LOAD)}(?: in[ck]l\b.*)?": LOAD,
            _any(_GENERATION): GENERATION,
        },
    ),
)

_PREFIXES = {fold(name): name for name in QUANTITIES} | {"price": PRICE}
_TO_MW = {"mw": 1.0, "gw": 1e3, "kw": 1e-3, "mwh": 1.0, "gwh": 1e3, "kwh": 1e-3, "mvar": 1.0}
_TO_PER_MWH = {"kwh": 1e3, "hundredths/kwh": 10.0}
_PER_ENERGY = re.compile(r"[(\[]\s*([^/(\[]*?)\s*/ ?([kM]Wh)[)\]]", re.IGNORECASE)
_TIME_HEADING = re.compile(rf"\W*(?:{_any(f'{_BESIDE_TIME}|{_END}|{_ZONE}')}\W*)*+", re.IGNORECASE)
_BRACKET = re.compile(r"\s*[(\[][^(\[]*[)\]]$")
ZONE_LABEL = re.compile(r"\b(?:BZN|CTA|CTY|MBA|SCA)\|(.+)$", re.IGNORECASE)
_COUNTRY_LABEL = re.compile(rf"(?:^|(?<= - )|(?<=/ ))[^()\[\]/-]+ \(({_COUNTRIES})\)$")

_Rules = tuple[tuple[re.Pattern[str], str], ...]


class Meaning(NamedTuple):
    role: str = UNKNOWN
    name: str = ""  # a zone, or what follows the colon; for a time, its clock
    part: str = ""  # a type of plant, whose output is one term of the zone's
    unit: str = ""
    currency: str = ""
    is_exact: bool = False  # written as QUANTITY:NAME
    is_consumed: bool = False  # it is taken off the generation

    @property
    def factor(self) -> float:
        """From a cell to MW, MWh or money per MWh."""
        if self.role == PRICE:
            return _TO_PER_MWH.get(self.unit, 1.0)
        return _TO_MW.get(self.unit, 1.0) * (-1 if self.is_consumed else 1)


def read_headings(headings: Sequence[str]) -> list[Meaning]:
    """The meanings that a file's headings have, by the layouts that they show."""
    lines = "\n".join(_words(it)[0] for it in headings if not _exact(it))
    shown = [
        layout
        for layout in LAYOUTS
        if all(re.search(sign, lines, re.IGNORECASE | re.MULTILINE) for sign in layout.signs)
    ]
    rules = _rules(shown)
    return [_exact(heading) or _by_rules(heading, rules) for heading in headings]


@lru_cache(maxsize=MAX_COLUMNS)
def read_heading(heading: str) -> Meaning:
    """What it means in any file."""
    return _exact(heading) or _by_rules(heading, _rules([it for it in LAYOUTS if not it.signs]))


def quantities_named(text: str) -> list[str]:
    """In a title or a file's name."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|[\d_]", " ", text)
    words = {PRICE: _PRICE, LOAD: _LOAD, GENERATION: _GENERATION}
    return [role for role, known in words.items() if re.search(_any(known), text, re.IGNORECASE)]


def is_zone_code(name: str) -> bool:
    return bool(re.fullmatch(_ZONE, name, re.IGNORECASE))


def zone_name(text: str) -> str:
    """'BZN|NO1' gives 'NO1', and 'Norway (NO)' gives 'NO'."""
    label = ZONE_LABEL.match(text) or _COUNTRY_LABEL.match(text)
    return label[1].strip() if label else text


def _rules(layouts: Sequence[Layout]) -> _Rules:
    pairs = (pair for layout in layouts for pair in layout.columns.items())
    return tuple((re.compile(pattern, re.IGNORECASE), role) for pattern, role in pairs)


def _by_rules(heading: str, rules: _Rules) -> Meaning:
    words, said, clock = _words(heading)
    pattern, role = next((rule for rule in rules if rule[0].search(words)), (None, UNKNOWN))
    if role in (TIME, END):
        is_time = (words or clock) and not said.unit
        return Meaning(role, clock) if is_time else said._replace(name=words)
    rest = _naming(pattern.sub(" ", words) if pattern else words)
    if role in (OUTPUT, OWN_USE):
        plant = [it for it in rest if not (is_zone_code(it) or quantities_named(it))]
        plant *= bool(re.search(_any(_PLANT), " ".join(plant), re.IGNORECASE))
        said = said._replace(part=" ".join(plant) or role, is_consumed=role == OWN_USE)
        role, rest = GENERATION, [it for it in rest if not (it in plant or quantities_named(it))]
    elif role == PRICE and said.unit not in ("", "mwh", *_TO_PER_MWH):
        rest.append(said.unit)  # a price per MW is a reserve's, and so no zone's
    if said.unit == "mvar" and role in (LOAD, GENERATION):
        role = LOAD_MVAR if role == LOAD else GENERATION_MVAR
    return said._replace(role=role, name=said.name or " ".join(rest))


def _naming(words: str) -> list[str]:
    return [it for it in words.split() if not re.fullmatch(f"{_FILLER}|", fold(it))]


@lru_cache(maxsize=MAX_COLUMNS)
def _words(heading: str) -> tuple[str, Meaning, str]:
    """Its words; the zone label, unit and currency that it has beside them; and its clock."""
    text, zone, unit, money, words = unicodedata.normalize("NFKC", heading), "", "", "", []
    if label := ZONE_LABEL.search(text) or _COUNTRY_LABEL.search(text):
        text, zone = text[: label.start()] or text, label[1].strip()
    if per_energy := _PER_ENERGY.search(text):
        money, unit = per_energy[1], per_energy[2].lower()
        money, text = "" if fold(money) == CURRENCY else money, text.replace(per_energy[0], " ")
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    bare, clock = split_clock_name(text)
    if clock and _TIME_HEADING.fullmatch(bare.replace("_", " ")):  # 'Load West' names no clock
        text = bare
    for word in re.split(r"[\s_()\[\],:/]+", text):
        if not unit and word.lower() in _TO_MW:
            unit = word.lower()
        elif not money and word.lower() in (CURRENCIES | HUNDREDTHS if len(word) > 1 else "€£$"):
            money = word
        elif fold(word):
            words.append(word)
    if money:
        words.append("price")
    elif "average" in text.casefold() and PRICE not in quantities_named(text):
        unit = unit.removesuffix("h")
    if unit == "kwh" and money.lower() in HUNDREDTHS:
        unit, money = "hundredths/kwh", HUNDREDTHS[money.lower()]
    return " ".join(words), Meaning(name=zone, unit=unit, currency=currency_name(money)), clock


def _exact(heading: str) -> Meaning | None:
    """A heading of rpd's own, QUANTITY:NAME, perhaps with a unit in brackets."""
    start, _, name = (part.strip() for part in heading.partition(":"))
    if not (name and (quantity := _PREFIXES.get(fold(start)))):
        return None
    if quantity == PRICE and (whole := read_heading(f"price {name}")).currency and not whole.name:
        return whole
    bracket = _BRACKET.search(name)
    said = read_heading(f"{quantity.removesuffix('_mvar')} {bracket[0]}") if bracket else Meaning()
    if not bracket or said.name or said.part or said.role != quantity:
        return Meaning(quantity, name, is_exact=True)
    if said.unit not in ("mw", "mvar") and (said.unit or said.currency):
        name = name[: bracket.start()]  # an element's own name may end in (MW)
    return said._replace(name=name, is_exact=True)
