"""XML that remembers where each element stands, so that an edit leaves every other byte alone."""

import codecs
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from xml.parsers import expat
from xml.sax.saxutils import quoteattr

from rpd.errors import InputError
from rpd.files.text import decoded

_CHUNK = 1 << 20
_DECLARATION = re.compile(rb"\A(?:\xef\xbb\xbf)?\s*(?:<\?xml[^>]*>)?")
_DECLARED_ENCODING = re.compile(rb"""\A\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_START_TAG = re.compile(rb"""<[^\s/>]+(?:\s+[^\s=]+\s*=\s*(?:"[^"]*"|'[^']*'))*""")
_ATTRIBUTE = re.compile(rb"""\s([^\s=]+)\s*=\s*(["'])(.*?)\2""", re.S)
_PREFIX = re.compile(rb"<(?:[^\s/>:]+:)?")
_CLOSING = re.compile(rb"\s*/>|</[^>]*>")
_SPACE = re.compile(rb"\s*")
_ZONE = re.compile(r"(Z|[-+]\d\d:\d\d)?$")
_UTF16 = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_UTF16 |= {b"<\0": "utf-16-le", b"\0<": "utf-16-be"}


@dataclass(slots=True)
class Element:
    """`tag` has no namespace prefix. `start` and its end tag's `end` count bytes in the `body`."""

    tag: str
    attributes: dict[str, str]
    parent: "Element | None"
    depth: int
    start: int
    text: str = ""
    end: int = 0


@dataclass
class Document:
    """`body` is the content in UTF-8, less the declaration, whatever `codec` the file has."""

    name: str
    codec: str
    declaration: bytes
    body: bytes
    _edits: dict[tuple[int, int, str], bytes] = field(default_factory=dict)

    @classmethod
    def of(cls, data: bytes, name: str, encoding: str | None) -> "Document":
        """A byte-order mark wins, then `encoding`, then the declaration."""
        declared = _DECLARED_ENCODING.match(data[:200])
        codec = "utf-8" if data.startswith(codecs.BOM_UTF8) else _UTF16.get(data[:2]) or encoding
        # A declaration that can be read as ASCII is not in UTF-16, whatever it says.
        if codec is None and declared and b"16" not in declared[1]:
            codec = declared[1].decode()
        codec = codec or "utf-8"
        content = decoded(data, codec, name).encode()
        head = _end(_DECLARATION, content, 0)
        return cls(name, codec, content[:head], content[head:])

    def elements(self) -> Iterator[Element]:
        """Each element as it closes, so children come before their parent."""
        parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        stack: list[Element] = []
        closed: list[Element] = []

        def start(tag: str, attributes: dict[str, str]) -> None:
            parent, at = stack[-1] if stack else None, parser.CurrentByteIndex
            stack.append(Element(tag.rpartition(":")[2], attributes, parent, len(stack), at))

        def end(_: str) -> None:
            stack[-1].end = parser.CurrentByteIndex
            closed.append(stack.pop())

        def characters(text: str) -> None:
            if not text.isspace():
                stack[-1].text += text

        def doctype(*_: object) -> None:
            raise InputError(f"{self.name}: it has a DOCTYPE, which may pull in files; remove it")

        parser.StartElementHandler = start
        parser.EndElementHandler = end
        parser.CharacterDataHandler = characters
        parser.StartDoctypeDeclHandler = doctype
        for at in range(0, len(self.body) + 1, _CHUNK):
            try:
                parser.Parse(self.body[at : at + _CHUNK], at + _CHUNK > len(self.body))
            except expat.ExpatError as error:
                line = error.lineno + self.declaration.count(b"\n")
                raise InputError(
                    f"{self.name}: damaged or cut short at line {line} "
                    f"({expat.ErrorString(error.code)}); export it again"
                ) from None
            yield from closed
            closed.clear()

    def set_attribute(self, element: Element, name: str, value: str) -> None:
        end = _end(_START_TAG, self.body, element.start)
        for found in _ATTRIBUTE.finditer(self.body, element.start, end):
            if found[1].decode() == name:
                self._edits[*found.span(3), name] = value.encode()
                return
        self._edits[end, end, name] = f' {name}="{value}"'.encode()

    def set_text(self, element: Element, value: str) -> None:
        """Replace the text of an element that has some."""
        inside = _end(_START_TAG, self.body, element.start)
        at = self.body.index(element.text.strip().encode(), inside)
        self._edits[at, at + len(element.text.strip().encode()), ""] = value.encode()

    def prefix(self, element: Element) -> str:
        """That of its tag, with the colon."""
        return self.body[element.start + 1 : _end(_PREFIX, self.body, element.start)].decode()

    def append(
        self, parent: Element, tag: str, attributes: Mapping[str, str], inside: str = ""
    ) -> None:
        """Give a last child to an element that has some, laid out as the first."""
        after_tag = self.body.index(b">", _end(_START_TAG, self.body, parent.start)) + 1
        indent = self.body[after_tag : _end(_SPACE, self.body, after_tag)]
        at = self._before_space(parent.end)
        key = (at, at, "")
        self._edits[key] = (
            self._edits.get(key, b"") + indent + xml(tag, attributes, inside).encode()
        )

    def remove(self, element: Element) -> None:
        after_tag = _end(_START_TAG, self.body, element.start)
        end = _end(_CLOSING, self.body, after_tag)
        end = end if end > after_tag else _end(_CLOSING, self.body, element.end)
        self._edits[self._before_space(element.start), end, ""] = b""

    def _before_space(self, at: int) -> int:
        while self.body[at - 1 : at].isspace():
            at -= 1
        return at

    @property
    def is_edited(self) -> bool:
        return bool(self._edits)

    def edited_body(self) -> bytes:
        pieces, done = [], 0
        for (start, end, _), new in sorted(self._edits.items()):
            pieces += [self.body[done:start], new]
            done = end
        return b"".join([*pieces, self.body[done:]])

    def edited(self) -> bytes:
        """The file with its edits, in its own encoding."""
        text = (self.declaration + self.edited_body()).decode()
        return text.encode(self.codec, "xmlcharrefreplace")


def xml(tag: str, attributes: Mapping[str, str], inside: str = "") -> str:
    start = " ".join([tag, *(f"{name}={quoteattr(value)}" for name, value in attributes.items())])
    return f"<{start}>{inside}</{tag}>" if inside else f"<{start}/>"


def moved_time(old: str, time: str, *, in_utc: bool = False) -> str:
    """`time` as XML spells it. If it names no zone, it is taken to be in that of `old`."""
    moment = datetime.fromisoformat(time)
    if moment.tzinfo is None:
        return moment.isoformat(timespec="seconds") + "".join(_ZONE.findall(old))
    moment = moment.astimezone(UTC) if in_utc else moment
    return moment.isoformat(timespec="seconds").replace("+00:00", "Z")


def _end(pattern: re.Pattern[bytes], data: bytes, start: int) -> int:
    found = pattern.match(data, start)
    return found.end() if found else start
