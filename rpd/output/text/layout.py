"""Aligned rows and wrapped paragraphs."""

import textwrap
from collections.abc import Iterable


def study_text(name: str, summary: str) -> str:
    return paragraph(name.replace("_", " ").capitalize(), summary)


def aligned(rows: Iterable[tuple[str, str]]) -> list[str]:
    return [f"  {label:<20}{value}" for label, value in rows]


def wrapped(*texts: str) -> list[str]:
    """Each text that is not empty, as a paragraph."""
    layout = textwrap.TextWrapper(100, subsequent_indent="  ", break_on_hyphens=False)
    return [layout.fill(text) for text in texts if text]


def paragraph(label: str, text: str) -> str:
    return wrapped(f"{label}: {text}")[0]
