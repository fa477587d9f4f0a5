"""One line of a RAW file: its fields, by position or by name."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from rpd.formats.psse.layouts import Layout

# A quote inside a name, as in 'KING'S HILL' or 'KING''S HILL', comes before a letter or a quote.
_TOKEN = re.compile(r"""'(?:[^']|''(?= +[^\W\d])|'(?='|[^\W\d]))*'|"[^"]*"|/.*|,|[^\s,/]+""")


@dataclass(slots=True)
class Line:
    """`source` is the line as written, and `start` its offset in the file's text."""

    number: int
    start: int = 0
    source: str = ""
    layout: Layout = field(default_factory=dict)
    fields: list[str] = field(init=False)

    def __post_init__(self) -> None:
        self.fields = [self.source[begin:end] for begin, end in self.spans()]
        while self.fields and not self.fields[-1]:
            self.fields.pop()

    def spans(self) -> Iterator[tuple[int, int]]:
        """Commas or blanks separate fields, two commas leave one empty, and a slash ends them."""
        after_comma = True
        for token in _TOKEN.finditer(self.source):
            if token[0].startswith("/"):
                break
            if token[0] != ",":
                yield token.span()
            elif after_comma:
                yield token.start(), token.start()
            after_comma = token[0] == ","

    @property
    def is_blank(self) -> bool:
        return not self.fields and not self.source.lstrip().startswith(",")

    @property
    def is_on(self) -> bool:
        return self.get("STAT", 1) != 0

    @property
    def circuit(self) -> str | None:
        """The id, unless it is the default: a line and a transformer may both have that."""
        circuit = self.given("ID").replace("'", " ").strip()
        return None if circuit in ("", "1") else circuit

    @property
    def place(self) -> str:
        return f"line {self.number}"

    def place_of(self, position: int) -> str:
        return f"{self.place}: field {position + 1}"

    def given(self, key: str | int) -> str:
        """A field without its quotes; empty if the line leaves it out."""
        if isinstance(key, str):
            key = self.layout[key].position if key in self.layout else len(self.fields)
        token = self.fields[key] if key < len(self.fields) else ""
        if token.startswith(("'", '"')):
            token = token[1:].removesuffix(token[0]).replace("''", "'").strip()
        return token

    def text(self, name: str) -> str:
        return self.given(name) or self.layout[name].default

    def get(self, name: str, otherwise: float = 0.0) -> float:
        """A field that some revisions lack."""
        return self[name] if name in self.layout else otherwise

    def __getitem__(self, key: str | int) -> float:
        """A field as a number; a ValueError names the place."""
        text = self.text(key) if isinstance(key, str) else self.given(key) or "0"
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not math.isfinite(number) or "_" in text:
            position = self.layout[key].position if isinstance(key, str) else key
            raise ValueError(f"{self.place_of(position)} is {text!r}; give a number")
        return number

    def __setitem__(self, name: str, value: str | float) -> None:
        position = self.layout[name].position
        self.fields += [""] * (position + 1 - len(self.fields))
        self.fields[position] = str(value)
