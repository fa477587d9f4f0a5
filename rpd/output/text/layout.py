"""Aligned rows and wrapped paragraphs."""

import textwrap
from collections.abc import Iterable


def study_text(name: str, summary: str) -> str:
    return paragraph(name.replace("_", " ").capitalize(), summary)


def aligned(rows: Iterable[tuple[str, str]]) -> list[str]:
    return [f"  {label:<20}{value}" for label, value in rows]


def wrapped(*texts: str) -> list[str]:
    """Each text that is not empty, as a paragraph. A percent sign stays with its number."""
    layout = textwrap.TextWrapper(100, subsequent_indent="  ", break_on_hyphens=False)
    return [layout.fill(text.replace(" %", "\0%")).replace("\0%", " %") for text in texts if text]


def paragraph(label: str, text: str) -> str:
    return wrapped(f"{label}: {text}")[0]
