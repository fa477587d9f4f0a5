"""rpd's own case format: JSON with one element a line, and defaults left out."""

import json
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import MISSING, fields
from typing import Any

from rpd.case import Case
from rpd.case.elements import TABLES, Element
from rpd.case.validation import size_problem
from rpd.errors import InputError, suggestion

FORMAT = "rpd-case"
VERSION = 4  # each version has only added fields, which a file of an earlier one lacks
_IF_GIVEN = ("time", "offer_currency")
_HEADER = ("name", "base_mva", "frequency_hz", "source", "notes", "warnings", *_IF_GIVEN)
_KEYS = ("format", "version", *_HEADER, *TABLES)
_REQUIRED_KEYS = ("format", "version", "base_mva", "buses")
_TABLE_TEXT = re.compile(rf'"({"|".join(TABLES)})"\s*:\s*\[[^\]]*')


class _Object(dict[str, Any]):
    """A JSON object that remembers its repeated keys, which `json` would silently overwrite."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        counts = Counter(key for key, _ in pairs) if len(pairs) > len(self) else {}
        self.repeated = [key for key, count in counts.items() if count > 1]


def case_to_text(case: Case) -> str:
    header = {"format": FORMAT, "version": VERSION} | {key: getattr(case, key) for key in _HEADER}
    header = {key: value for key, value in header.items() if value or key not in _IF_GIVEN}
    entries = [f'  "{key}": {_json(value)}' for key, value in header.items()]
    for table in TABLES:
        rows = ",".join(f"\n    {_json(_given(element))}" for element in getattr(case, table))
        entries.append(f'  "{table}": [{rows}\n  ]')
    return "{\n" + ",\n".join(entries) + "\n}\n"


def parse_json(text: str, where: str) -> Any:
    for table in _TABLE_TEXT.finditer(text):
        if too_many := size_problem(table[1], text.count('"name"', *table.span())):
            raise InputError(f"{where}: {too_many}")
    try:
        return json.loads(text, object_pairs_hook=_Object)
    except json.JSONDecodeError as error:
        at_end = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        cut_short = ", which looks cut short" if at_end else ""
        raise InputError(
            f"{where}: line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}); "
            f"correct the file{cut_short}"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{where}: the JSON is nested too deeply or holds an endless number; correct the file"
        ) from None


def is_native(document: Any) -> bool:
    """True also for a native case with a damaged header, so that it gets a native message."""
    if not isinstance(document, dict):
        return True
    marks = {"format", "base_mva", "buses", "units"} & document.keys()
    return document.get("format") == FORMAT or (len(marks) > 1 and "generators" not in document)


def case_from_document(document: Any, where: str) -> Case:
    """The case in what `parse_json` returned, or one error with all of its faults."""
    if not isinstance(document, _Object) or document.get("format") != FORMAT:
        raise InputError(
            f'{where}: not an rpd case; it must be an object with "format": "{FORMAT}"'
        )
    version = _whole(document.get("version"))
    if type(version) is not int or version < 1:
        raise InputError(f'{where}: version is {version!r}; write "version": {VERSION}')
    if version > VERSION:
        raise InputError(
            f"{where}: the file has format version {version}, and this rpd reads up to "
            f"{VERSION}; upgrade reactive-predispatch"
        )
    problems = list(_key_problems(document, _KEYS, _REQUIRED_KEYS))
    values = {key: document[key] for key in _HEADER if key in document}
    for key in ("notes", "warnings"):
        if not isinstance(values.get(key, []), list):
            problems.append(f"{key} is {values.pop(key)!r}; give a list of texts")
    for table in TABLES:
        values[table] = list(_elements(table, document.get(table, []), problems))
    try:
        case = Case(**values)
    except InputError as error:
        problems += error.problems
    if problems:
        raise InputError.listing(where, problems)
    return case


def _elements(table: str, rows: Any, problems: list[str]) -> Iterator[Element]:
    if not isinstance(rows, list):
        problems.append(f"{table} is not a list; write it as [{{...}}, {{...}}]")
        return
    kind = TABLES[table]
    known = {field.name for field in fields(kind)}
    required = tuple(field.name for field in fields(kind) if field.default is MISSING)
    counts = {field.name for field in fields(kind) if field.type in (int, tuple[int, int] | None)}
    for number, row in enumerate(rows, 1):
        if not isinstance(row, _Object):
            problems.append(
                f"{table}, entry {number}: {row!r:.40} is not an object; write it as {{...}}"
            )
            continue
        if faults := list(_key_problems(row, known, required)):
            name = f" ({row['name']!r})" if "name" in row else ""
            problems += (f"{table}, entry {number}{name}: {fault}" for fault in faults)
            if not all(key in row for key in required):
                continue
            row = {key: row[key] for key in known & row.keys()}
        yield kind(**row | {key: _whole(row[key]) for key in counts & row.keys()})


def _key_problems(row: _Object, known: Collection[str], required: tuple[str, ...]) -> Iterator[str]:
    for key in row.repeated:
        yield f"{key!r} is given more than once; keep one"
    for key in row:
        if key not in known:
            yield f"unknown key {key!r}{suggestion(key.lower(), known)}; correct or remove it"
    for key in required:
        if key not in row:
            yield f"{key!r} is missing; add it"


def _whole(value: Any) -> Any:
    """JSON does not tell 17.0 from 17."""
    if isinstance(value, list):
        return list(map(_whole, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _given(element: Element) -> dict[str, Any]:
    values = ((field, getattr(element, field.name)) for field in fields(element))
    return {field.name: value for field, value in values if value != field.default}


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=lambda number: number.item())
