"""Aligned rows and wrapped paragraphs."""

import textwrap
from collections.abc import Iterable

from rpd.report.headline import Headline


def headline_lines(headline: Headline) -> list[str]:
    """A lone part is the gain itself, and is only named."""
    if len(headline.parts) == 1:
        source = f", all by {headline.parts[0].name.lower()}" * bool(headline.gain)
        return wrapped(f"{headline.sentence}{source}.")
    amounts = [f"{part.amount:z,.2f}" for part in headline.parts]
    width = max(map(len, amounts))
    rows = (
        (part.name, f"{amount:>{width}} {headline.unit} ({part.meaning})")
        for part, amount in zip(headline.parts, amounts, strict=True)
    )
    return [*wrapped(f"{headline.sentence}:"), *aligned(rows)]


def aligned(rows: Iterable[tuple[str, str]]) -> list[str]:
    return [f"  {label:<20}{value}" for label, value in rows]


def wrapped(*texts: str) -> list[str]:
    """Each text that is not empty, as a paragraph. A percent sign stays with its number."""
    layout = textwrap.TextWrapper(100, subsequent_indent="  ", break_on_hyphens=False)
    return [layout.fill(text.replace(" %", "\0%")).replace("\0%", " %") for text in texts if text]


def paragraph(label: str, text: str) -> str:
    return wrapped(f"{label}: {text}")[0]
