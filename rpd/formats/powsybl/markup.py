"""An XML file that is parsed safely, and written back in its own encoding."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import TypeAlias

from lxml import etree

from rpd.errors import InputError
from rpd.files.text import verbatim

Element: TypeAlias = etree._Element

# A declaration that can be read as ASCII is not in UTF-16, whatever it says.
_NOT_UTF16 = re.compile(rb"\s*<\?xml[^>]*UTF-16", re.I)
_DECLARATION = re.compile(r"\A\ufeff?\s*(?:<\?xml[^>]*>)?\s*")
_ZONE = re.compile(r"(Z|[-+]\d\d:\d\d)?$")


@dataclass
class Document:
    """A byte-order mark decides the encoding, else `encoding`, else the declaration."""

    name: str
    data: bytes
    encoding: str | None = None

    def __post_init__(self) -> None:
        if _NOT_UTF16.match(self.data):
            self.encoding = self.encoding or "utf-8"

    @property
    def ascii(self) -> bytes:
        """To search for tags without parsing, in UTF-16 too."""
        return self.data.replace(b"\0", b"")

    def parsed(self, *, comments: bool = False) -> Element:
        """A new tree. No entity is expanded, and nothing that the file points to is opened."""
        data = self.data.lstrip()
        parser = etree.XMLParser(
            encoding=self.encoding and "utf-8",
            resolve_entities=False,
            no_network=True,
            remove_comments=not comments,
        )
        if self.encoding:  # the parser knows code pages by other names than Python does
            data = verbatim(data, self.name, self.encoding)[0].encode()
        try:
            root = etree.fromstring(data, parser)
        except etree.XMLSyntaxError as error:
            problem = f"damaged or cut short at line {error.lineno} ({error.msg}); export it again"
            if error.code == etree.ErrorTypes.ERR_INVALID_ENCODING:
                problem = "not valid UTF-8, nor what it declares; give its encoding"
            raise InputError(f"{self.name}: {problem}") from None
        if root.getroottree().docinfo.doctype:
            raise InputError(f"{self.name}: it has a DOCTYPE, which may pull in files; remove it")
        return root

    @cached_property
    def root(self) -> Element:
        """The tree to edit."""
        root = self.parsed(comments=True)
        self._unedited = in_utf8(root)
        return root

    @property
    def is_edited(self) -> bool:
        return in_utf8(self.root) != self._unedited

    def edited(self) -> bytes:
        """The file with its edits, and with its own declaration, encoding and line ends."""
        if not self.is_edited:
            return self.data
        tree = self.root.getroottree()
        old, codec = verbatim(self.data, self.name, self.encoding or tree.docinfo.encoding)
        new = etree.tostring(tree, encoding="unicode")
        if "\r\n" in old:
            new = new.replace("\n", "\r\n")
        text = "".join([*_DECLARATION.findall(old), new, old[len(old.rstrip()) :]])
        return text.encode(codec, "xmlcharrefreplace")


def in_utf8(root: Element) -> bytes:
    return bytes(etree.tostring(root, encoding="utf-8"))


def tag_of(element: Element) -> str:
    """Without the namespace, which differs by version."""
    return str(element.tag.rpartition("}")[2])


def find_all(root: Element, *tags: str) -> Iterator[Element]:
    return iter(root.iter(*(f"{{*}}{tag}" for tag in tags)))


def append(parent: Element, tag: str, attributes: Mapping[str, str]) -> Element:
    """A new last child, indented as the first."""
    child = etree.SubElement(parent, tag, attributes)
    if (before := child.getprevious()) is not None:
        child.tail, before.tail = before.tail, parent.text
    return child


def moved_time(old: str, time: str, *, in_utc: bool = False) -> str:
    """`time` as XML spells it. If it names no zone, it is taken to be in that of `old`."""
    moment = datetime.fromisoformat(time)
    if moment.tzinfo is None:
        return moment.isoformat(timespec="seconds") + "".join(_ZONE.findall(old))
    moment = moment.astimezone(UTC) if in_utc else moment
    return moment.isoformat(timespec="seconds").replace("+00:00", "Z")
