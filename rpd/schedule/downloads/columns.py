"""A schedule's table: where its header is, and what each of its columns holds."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rpd.errors import InputError, name_list, suggestion
from rpd.files.tables.money import currency_name, split_amount
from rpd.files.tables.rows import Sheet, read_sheet
from rpd.files.tables.table import Fault, Table, cell_text, fold, make_table
from rpd.rules import is_number
from rpd.schedule.downloads import layouts as h
from rpd.schedule.downloads.choices import MEANINGS, Choices
from rpd.schedule.downloads.layouts import Meaning, read_heading

_MISSING = {"", "ne", "na", "nan", "null", "none"}  # folded, so also n/e, #N/A and dashes
_INDEX = "(first column)"
_INDEX_HEADINGS = ("", "index", "unnamed0")
_FROM_PANDAS = {_INDEX: Meaning(h.TIME), "0": Meaning()}  # it heads an unnamed series 0
_NOUNS = {h.PRICE: "prices", h.LOAD: "loads", h.GENERATION: "generation"}


class Columns(NamedTuple):
    """`zone` is the one that the header names for the whole file, if any."""

    table: Table
    meanings: list[Meaning]
    zone: str
    faults: list[Fault]
    notes: list[str]

    def having(self, *roles: str) -> list[int]:
        return [k for k, it in enumerate(self.meanings) if it.role in roles]


def is_missing(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and len(cell) < 5 and fold(cell) in _MISSING)


def read_columns(source: Any, choices: Choices) -> Columns:
    def rank(cells: Sequence[Any]) -> int:
        texts = [cell.strip()[:200] for cell in cells if isinstance(cell, str)]
        if any(fold(text) == h.TIME for text in texts):
            return 4
        roles = {_as_given(text, read_heading(text), choices).role for text in texts}
        if roles & {h.TIME, h.END}:
            return 3 if roles & {*h.QUANTITIES, h.FILE} else 2 * (not any(map(_is_figure, cells)))
        return int(len(cells) > 1 and fold(cell_text(cells[0])) in _INDEX_HEADINGS and bool(texts))

    sheet, headings = _with_headings(read_sheet(source, h.TIME, rank, choices.encoding))
    zone = _take_zone_label(sheet, headings)
    table, faults = make_table(sheet, headings)
    if not table.rows:
        raise InputError(f"{table.where}: there are no periods; add a row for each")
    meanings = [
        _as_given(heading, _FROM_PANDAS.get(heading, meaning), choices)
        for heading, meaning in zip(table.columns, h.read_headings(table.columns), strict=True)
    ]
    if not choices.file_number:
        meanings = [Meaning() if it.role == h.FILE else it for it in meanings]
    columns = Columns(table, meanings, zone, faults, list(table.notes))
    _follow_title(columns, sheet.title)
    _pass_over_remarks(columns)
    if unknown := columns.having(h.UNKNOWN):
        faults.append(Fault(_question([table.columns[k] for k in unknown], meanings[unknown[0]])))
    return columns


def _as_given(heading: str, own: Meaning, choices: Choices) -> Meaning:
    """The user's word comes first. The heading still gives the unit, and perhaps the zone."""
    if heading not in choices.columns:
        return own
    if not choices.columns[heading]:
        return Meaning(h.REMARK)
    given = read_heading(choices.columns[heading])
    if given.role in h.QUANTITIES and not given.unit:
        given = given._replace(unit=own.unit, currency=own.currency)
    is_alike = own.role == given.role or {own.role, given.role} == {h.TIME, h.END}
    return given._replace(name=given.name or own.name * (is_alike or h.is_zone_code(own.name)))


def _with_headings(sheet: Sheet) -> tuple[Sheet, list[str]]:
    """An index gets a heading, and a header of several rows, names above quantities, is joined."""
    headings = [cell_text(cell) for cell in sheet.header.cells]
    while not headings[-1]:
        headings.pop()
    rows = [row for row in sheet.rows if any(cell is not None for cell in row.cells)]
    lower_rows = [[cell_text(cell).strip("-") for cell in row.cells] for row in rows[:2]]
    while lower_rows and (
        any(_is_figure(text) for row in lower_rows for text in row)
        or not any(it.unit or it.role in h.QUANTITIES for it in map(read_heading, lower_rows[-1]))
    ):
        lower_rows.pop()
    for below in lower_rows:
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
        if h.ZONE_LABEL.match(heading) and all(cells[k : k + 1] in ([], [None]) for cells in rows):
            headings[k] = ""
            return h.zone_name(heading)
    return ""


def _follow_title(columns: Columns, title: str) -> None:
    """A heading such as 'NO1' or '0' leaves the quantity to the file's title or name."""
    table, meanings, name = columns.table, columns.meanings, Path(columns.table.where).name
    if money := re.search(r"([^\s(\[]+)/MWh", title):
        currency = currency_name(money[1])
        meanings[:] = [it._replace(currency=it.currency or currency) for it in meanings]
    if any(it.part for it in meanings) and re.search("(?i)installed|installierte", title + name):
        raise InputError(
            f"{table.where}: by its title or name it holds installed capacity, not generation; "
            "give another file, or rename this one"
        )
    unsaid = [k for k in columns.having(h.UNKNOWN) if not all(map(_is_text, table.cells(k)))]
    are_zones = any(h.is_zone_code(meanings[k].name) or not meanings[k].name for k in unsaid)
    by_title, by_name = h.quantities_named(title), h.quantities_named(name)
    if are_zones and not columns.having(*h.QUANTITIES) and len(named := by_title or by_name) == 1:
        clue = "title" if by_title else "name"
        columns.notes.append(f"By its {clue}, {name} is taken to hold {_NOUNS[named[0]]}.")
        for k in unsaid:
            if not (named == [h.PRICE] and meanings[k].unit):
                meanings[k] = meanings[k]._replace(role=named[0])


def _pass_over_remarks(columns: Columns) -> None:
    """Whatever its words, a column without numbers is a remark, unless it is clearly needed."""
    table, meanings = columns.table, columns.meanings
    has_price = any(any(map(_is_figure, table.cells(k))) for k in columns.having(h.PRICE))
    for k, (heading, it) in enumerate(zip(table.columns, meanings, strict=True)):
        cells = table.cells(k)
        if heading == _INDEX and all(re.fullmatch(r"\d{1,7}", cell_text(c)) for c in cells):
            meanings[k] = Meaning(h.REMARK)  # it counts the rows
        elif it.role == h.DERIVED:
            columns.notes.append(
                f"The schedule's column {heading!r} is left out in favour of the others."
            )
        if it.is_exact or fold(heading) in (h.TIME, h.MINUTES) or any(map(_is_figure, cells)):
            continue
        is_text, is_empty = not all(map(is_missing, cells)), set(cells) == {None}
        if it.role == h.PRICE:
            is_remark = has_price and (is_text or (is_empty and not h.is_zone_code(it.name)))
        elif it.role in h.QUANTITIES:
            is_remark = is_text or is_empty
        elif it.role in (h.TIME, h.END):
            is_remark = not any(re.search(r"\d", cell_text(cell)) for cell in cells)
        else:
            is_remark = it.role == h.UNKNOWN and ":" not in heading
        if is_remark:
            meanings[k] = Meaning(h.REMARK)
        if is_remark and (is_text or it.role in (h.LOAD, h.GENERATION)):
            columns.notes.append(
                f"The schedule's column {heading!r} holds no numbers and is ignored."
            )


def _question(unknown: Sequence[str], first: Meaning) -> str:
    """One question, however many columns no layout knows."""
    heading, name = unknown[0], unknown[0].partition(":")[2] or "total"
    known = [h.TIME, h.MINUTES, h.PRICE, *(f"{it}:{name}" for it in h.QUANTITIES[1:-1])]
    others = f", like {name_list(map(repr, unknown[1:]), 30)}" if unknown[1:] else ""
    return (
        f"column {heading!r} is unknown{suggestion(heading.lower(), known)}{others}; head it "
        f"{MEANINGS}, or say so, as in --column '{heading}={h.LOAD if first.unit else h.PRICE}'; "
        f"--column '{heading}=' leaves it out"
    )


def _is_text(cell: Any) -> bool:
    return not (is_missing(cell) or _is_figure(cell))


def _is_figure(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(re.match(r"\W*\d", cell) or split_amount(cell)[1])
    return is_number(cell)
