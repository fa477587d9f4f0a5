"""What passes through a format's doors: a file on its way in, and the content for a new one."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from rpd.case import native
from rpd.errors import InputError
from rpd.files.text import decode, read_bytes, verbatim

MAX_RECORDS = 3_000_000  # more than the largest case has; each costs memory before it is judged


@dataclass
class GridFile:
    """A file or a folder. It is read, decoded and parsed once each, and only when asked."""

    path: Path
    encoding: str | None = None
    notes: list[str] = field(default_factory=list)  # on how it was decoded
    settles: bool = True  # whether the controls that a case has no fields for act as it is read

    @property
    def where(self) -> str:
        return str(self.path)

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    @cached_property
    def data(self) -> bytes:
        return read_bytes(self.path)

    @cached_property
    def text(self) -> str:
        text, self.notes = decode(self.data, self.where, self.encoding)
        if max(text.count("\n"), text.count("{") + text.count("[")) > MAX_RECORDS:
            raise InputError(
                f"{self.path}: past the limit of {MAX_RECORDS:,} lines or records; reduce it"
            )
        return text

    @cached_property
    def document(self) -> Any:
        return native.parse_json(self.text, self.where)

    def verbatim(self) -> tuple[str, str]:
        """The text with its mark and line ends, and the codec that gives the same bytes back."""
        return verbatim(self.data, self.where, self.encoding)


class Written(NamedTuple):
    content: bytes
    notes: list[str]  # on what the file could not take


@contextmanager
def blaming(where: object, failure: str) -> Iterator[None]:
    """The libraries behind the formats raise errors of any type, and none names the file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{where}: {failure} ({type(error).__name__}: {error})") from error
