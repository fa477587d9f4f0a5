"""Aligned rows and wrapped paragraphs."""

import textwrap
from collections.abc import Iterable


def study_text(name: str, summary: str) -> str:
    return paragraph(name.replace("_", " ").capitalize(), summary)


def aligned(rows: Iterable[tuple[str, str]]) -> list[str]:
    return [f"  {label:<20}{value}" for label, value in rows]


def paragraph(label: str, text: str) -> str:
    return textwrap.fill(f"{label}: {text}", 100, subsequent_indent="  ", break_on_hyphens=False)
