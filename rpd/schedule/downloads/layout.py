"""A schedule's table, and what each of its columns holds."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rpd.errors import InputError, suggestion
from rpd.files.tables.rows import Sheet, read_sheet
from rpd.files.tables.table import Table, cell_text, fold, make_table
from rpd.rules import is_number
from rpd.schedule.downloads import headings as h
from rpd.schedule.downloads.choices import MEANINGS, Choices
from rpd.schedule.downloads.headings import Meaning, read_heading
from rpd.schedule.downloads.money import currency_name, split_amount
from rpd.schedule.downloads.neighbours import in_context

_MISSING = {"", "ne", "na", "nan", "null", "none"}  # folded, so also n/e, #N/A and dashes
_INDEX = "(first column)"
_INDEX_HEADINGS = ("", "index", "unnamed0")
_UNNAMED = "0"  # how pandas heads a series that has no name
_NOUNS = {h.PRICE: "prices", h.LOAD: "loads", h.GENERATION: "generation"}


class Layout(NamedTuple):
    """`zone` is the one that the header names for the whole file, if any."""

    table: Table
    meanings: list[Meaning]
    zone: str
    problems: list[str]
    notes: list[str]


def is_missing(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and len(cell) < 5 and fold(cell) in _MISSING)


def read_layout(source: Any, choices: Choices) -> Layout:
    def meaning(heading: str) -> Meaning:
        own = Meaning(h.TIME) if heading == _INDEX else read_heading(heading)
        own = Meaning() if heading == _UNNAMED else own
        if heading not in choices.columns:
            return own
        if not choices.columns[heading]:
            return Meaning(h.REMARK)
        given = read_heading(choices.columns[heading])
        if given.role in h.QUANTITIES and not given.unit:  # the heading still gives the unit
            given = given._replace(unit=own.unit, factor=abs(own.factor), currency=own.currency)
        is_alike = own.role == given.role or {own.role, given.role} == {h.TIME, h.END}
        return given._replace(name=given.name or own.name * (is_alike or h.is_zone_code(own.name)))

    def rank(cells: Sequence[Any]) -> int:
        texts = [cell.strip()[:200] for cell in cells if isinstance(cell, str)]
        if any(fold(text) == h.TIME for text in texts):
            return 4
        roles = {meaning(text).role for text in texts}
        has_values = bool(roles & {*h.QUANTITIES})
        if roles & {h.TIME, h.END}:
            return 3 if has_values else 2 * (not any(map(_is_figure, cells)))
        return int(len(cells) > 1 and fold(cell_text(cells[0])) in _INDEX_HEADINGS and bool(texts))

    sheet, headings = _with_headings(read_sheet(source, h.TIME, rank, choices.encoding))
    zone = _take_zone_label(sheet, headings)
    table, problems = make_table(sheet, headings)
    if not table.rows:
        raise InputError(f"{table.where}: there are no periods; add a row for each")
    notes = list(table.notes)
    meanings = in_context(table.columns, [*map(meaning, table.columns)], choices.columns, notes)
    meanings = _completed(table, meanings, sheet.title, notes)
    return Layout(table, _checked(table, meanings, problems, notes), zone, problems, notes)


def _with_headings(sheet: Sheet) -> tuple[Sheet, list[str]]:
    """An index gets a heading, and a header of two rows, names above quantities, is joined."""
    headings = [cell_text(cell) for cell in sheet.header.cells]
    while not headings[-1]:
        headings.pop()
    rows = [row for row in sheet.rows if any(cell is not None for cell in row.cells)]
    below = [cell_text(cell) for cell in rows[0].cells] if rows else []
    if (
        below
        and not any(map(_is_figure, below))
        and any(
            it.unit or it.currency or it.role in h.QUANTITIES for it in map(read_heading, below)
        )
    ):
        rows, above = rows[1:], ""
        headings += [""] * (len(below) - len(headings))
        for k, lower in enumerate(below):
            above = headings[k] or above * bool(lower)  # a merged cell fills only its first column
            headings[k] = above if lower == above else f"{above} {lower}".strip()
    if fold(headings[0]) in _INDEX_HEADINGS and any(row.cells[0] is not None for row in rows):
        headings[0] = _INDEX
    return sheet._replace(rows=rows), headings


def _take_zone_label(sheet: Sheet, headings: list[str]) -> str:
    """ENTSO-E names a file's zone in a heading with no cells below it."""
    rows = [row.cells for row in sheet.rows if row.cells != sheet.header.cells]
    for k, heading in enumerate(headings):
        if h.is_zone_label(heading) and all(cells[k : k + 1] in ([], [None]) for cells in rows):
            headings[k] = ""
            return h.zone_name(heading)
    return ""


def _completed(
    table: Table, meanings: list[Meaning], title: str, notes: list[str]
) -> list[Meaning]:
    """A heading such as 'NO1' or 'NO1 Volume (MW)' leaves the quantity to its surroundings."""
    if money := re.search(r"([^\s(\[]+)/MWh", title):
        meanings = [it._replace(currency=it.currency or currency_name(money[1])) for it in meanings]
    unsaid = [
        k
        for k, it in enumerate(meanings)
        if not it.role and not all(_is_text(row.cells[k]) for row in table.rows)
    ]
    quantity, name = "", Path(table.where).name
    if sum(bool(it.part) for it in meanings) > 1:
        if unsaid and re.search("installed|installierte", f"{title} {name}", re.IGNORECASE):
            raise InputError(
                f"{table.where}: by its title or name it holds installed capacity, not generation; "
                "give another file, or rename this one"
            )
        totals = [k for k in unsaid if re.search("total|gesamt", fold(table.columns[k]))]
        quantity, unsaid = h.GENERATION, [k for k in unsaid if meanings[k].part or k in totals]
    elif not any(it.role in h.QUANTITIES for it in meanings) and any(
        h.is_zone_code(meanings[k].name) or not meanings[k].name for k in unsaid
    ):
        by_title, by_name = h.quantities_named(title), h.quantities_named(name)
        if len(named := by_title or by_name) == 1:
            quantity, clue = named[0], "title" if by_title else "name"
            notes.append(f"By its {clue}, {name} is taken to hold {_NOUNS[quantity]}.")
            unsaid = [k for k in unsaid if not (quantity == h.PRICE and meanings[k].unit)]
    return [it._replace(role=quantity) if k in unsaid else it for k, it in enumerate(meanings)]


def _checked(
    table: Table, meanings: list[Meaning], problems: list[str], notes: list[str]
) -> list[Meaning]:
    """Columns of text become remarks. An unknown column of numbers is a problem."""
    columns = list(zip(*(row.cells for row in table.rows), strict=True))
    has_figures = [any(map(_is_figure, cells)) for cells in columns]
    has_price = any(it.role == h.PRICE and ok for it, ok in zip(meanings, has_figures, strict=True))
    checked = []
    for heading, it, cells, ok in zip(table.columns, meanings, columns, has_figures, strict=True):
        is_text, is_empty = not ok and not all(map(is_missing, cells)), set(cells) == {None}
        if heading == _INDEX and all(re.fullmatch(r"\d{1,7}", cell_text(c)) for c in cells):
            is_remark = True  # it counts the rows
        elif it.is_exact or ok or fold(heading) in (h.TIME, h.MINUTES):
            is_remark = False
        elif it.role == h.PRICE:
            is_remark = has_price and (is_text or (is_empty and not h.is_zone_code(it.name)))
        elif it.role in h.QUANTITIES:
            is_remark = is_text or is_empty
        elif it.role in (h.TIME, h.END):
            is_remark = not any(re.search(r"\d", cell_text(cell)) for cell in cells)
        else:
            is_remark = not it.role
        if is_remark and (is_text or it.role in (h.LOAD, h.GENERATION)):
            notes.append(f"The schedule's column {heading!r} holds no numbers and is ignored.")
        if not it.role and (ok or ":" in heading):
            problems.append(_unknown(heading, it))
        checked.append(Meaning(h.REMARK) if is_remark or not it.role else it)
    return checked


def _unknown(heading: str, meaning: Meaning) -> str:
    name = heading.partition(":")[2] or "total"
    known = [h.TIME, h.MINUTES, h.PRICE, *(f"{it}:{name}" for it in h.QUANTITIES[1:])]
    guess = h.LOAD if meaning.unit else h.PRICE
    return (
        f"column {heading!r} is unknown{suggestion(heading.lower(), known)}; head it {MEANINGS}, "
        f"or say so, as in --column '{heading}={guess}'; --column '{heading}=' leaves it out"
    )


def _is_text(cell: Any) -> bool:
    return not (is_missing(cell) or _is_figure(cell))


def _is_figure(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(re.match(r"\W*\d", cell) or split_amount(cell)[1])
    return is_number(cell)
