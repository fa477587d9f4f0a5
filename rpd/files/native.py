"""rpd's own case format: JSON with one element a line, and defaults left out."""

import json
from dataclasses import fields
from typing import Any

from rpd.case import Case
from rpd.case.elements import TABLES, Element

FORMAT = "rpd-case"
VERSION = 1
_HEADER = ("name", "base_mva", "frequency_hz", "source", "notes")


def case_to_text(case: Case) -> str:
    header = {"format": FORMAT, "version": VERSION} | {key: getattr(case, key) for key in _HEADER}
    entries = [f'  "{key}": {_json(value)}' for key, value in header.items()]
    for table in TABLES:
        rows = ",".join(f"\n    {_json(_given(element))}" for element in getattr(case, table))
        entries.append(f'  "{table}": [{rows}\n  ]')
    return "{\n" + ",\n".join(entries) + "\n}\n"


def case_from_text(text: str) -> Case:
    document = json.loads(text)
    tables = {table: [kind(**row) for row in document[table]] for table, kind in TABLES.items()}
    return Case(**{key: document[key] for key in _HEADER}, **tables)


def _given(element: Element) -> dict[str, Any]:
    values = ((field, getattr(element, field.name)) for field in fields(element))
    return {field.name: value for field, value in values if value != field.default}


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=lambda number: number.item())
