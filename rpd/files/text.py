"""Bytes to text: the one place where input files are opened and decoded."""

import codecs
import io
import os
import re
import unicodedata
import zipfile
from collections.abc import Iterable
from pathlib import Path

from rpd.errors import InputError

MAX_FILE_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 1_000_000_000

Splice = tuple[int, int, str]  # the text that takes the place of a span

_MARKS = [  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
]
_CODE_PAGES = {"cp1252": "Windows", "cp850": "DOS", "mac_roman": "Mac"}
_NORDIC_LETTERS = frozenset("åäöæøÅÄÖÆØéü")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content of a file that exists, is not empty and is within the size limit."""
    try:
        if Path(path).is_dir():
            raise InputError(f"{path}: this is a folder; name a file")
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            too_large = size > MAX_FILE_BYTES
            data = b"" if too_large else file.read(-1 if size else MAX_FILE_BYTES + 1)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read ({cause}); check the path") from error
    if too_large or len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: the file is past the limit of {MAX_FILE_BYTES / 1e6:g} MB; reduce it"
        )
    if not data.strip():
        raise InputError(f"{path}: the file is empty; save or export it again")
    return data


def check_unpacked_size(data: bytes, where: str) -> None:
    """Hold a zip archive (xlsx, CGMES) to the size limit before anything unpacks it."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise InputError(f"{where}: damaged or cut short ({error}); save it again") from error
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{where}: it unpacks past the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB; reduce it"
        )


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """A file's text, decoded as `decode` does."""
    return decode(read_bytes(path), str(path), encoding)[0]


def decoded(data: bytes, encoding: str, where: str) -> str:
    """Exactly what the bytes spell, or an error that names the encoding or the line."""
    try:
        return data.decode(encoding)
    except (LookupError, TypeError):
        raise InputError(
            f"{where}: {encoding!r} is not a known encoding; give one such as utf-8 or cp1252"
        ) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{where}: line {line} is not valid {encoding}; give the right encoding, or save the "
            "file again as UTF-8"
        ) from None


def decode(data: bytes, where: str, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text with plain line ends and composed letters, and a note if a code page was inferred.

    A byte-order mark wins, then `encoding`, then UTF-8. A legacy code page is taken only where
    exactly one of them turns every byte outside ASCII into a Nordic letter.
    """
    chosen, notes = _encoding_of(data, where, encoding)
    text = decoded(data, chosen, where) if chosen else data.decode("utf-8", "replace")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS programs end a file with Ctrl-Z
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{where}: line {line} holds binary data, not text; export the file again")
    if not text.strip():
        raise InputError(f"{where}: the file is empty; save or export it again")
    return unicodedata.normalize("NFC", text), notes


def verbatim(data: bytes, where: str, code_page: str | None = None) -> tuple[str, str]:
    """The text with its mark and line ends, and an encoding that turns it back into `data`."""
    try:
        encoding = _encoding_of(data, where, code_page)[0] or "utf-8"
        return data.decode(encoding), encoding
    except (InputError, UnicodeError):  # any code page comes through this one unharmed
        return data.decode("latin-1"), "latin-1"


def plain_line_ends(text: str) -> str:
    """Verbatim text as readers expect it, with every character still at its offset."""
    text = text.replace("\r\r\n", "  \n").replace("\r\n", " \n").replace("\r", "\n")
    return text.replace("\ufeff", " ").replace("\x1a", " ")


def spliced(text: str, splices: Iterable[Splice]) -> str:
    pieces, done = [], 0
    for start, end, new in sorted(splices):
        pieces += [text[done:start], new]
        done = end
    return "".join([*pieces, text[done:]])


def _encoding_of(data: bytes, where: str, encoding: str | None) -> tuple[str | None, list[str]]:
    chosen = _marked_encoding(data) or encoding or _unmarked_utf16(data)
    if chosen is None and not _CONTROL.search(data[:4096].decode("latin-1")):
        try:
            data.decode("utf-8")
        except UnicodeDecodeError as error:
            chosen = _nordic_code_page(data, where, error.start)
            word = _word_at(data, error.start).decode(chosen)
            return chosen, [
                f"{Path(where).name} is not UTF-8 and was read as {chosen}, which gives "
                f"{word!r}; if that is wrong, give its encoding."
            ]
    return chosen, []


def _marked_encoding(data: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    """Mostly-ASCII text in UTF-16 has a zero in every other byte."""
    even, odd = data[:200:2], data[1:200:2]
    for encoding, zeros, letters in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return encoding
    return None


def _nordic_code_page(data: bytes, where: str, first: int) -> str:
    high = data.translate(None, bytes(range(128)))
    fitting = [page for page in _CODE_PAGES if {*high.decode(page, "replace")} <= _NORDIC_LETTERS]
    if len(fitting) == 1:
        return fitting[0]
    word = _word_at(data, first)
    readings = ", ".join(
        f"{word.decode(page, 'replace')!r} in {page} ({system})"
        for page, system in _CODE_PAGES.items()
    )
    line = data.count(b"\n", 0, first) + 1
    raise InputError(
        f"{where}: line {line} is not UTF-8; it reads {readings}. Give the encoding, or save the "
        "file as UTF-8"
    )


def _word_at(data: bytes, position: int) -> bytes:
    before = re.split(rb"[^\w\x80-\xff]", data[max(0, position - 20) : position])[-1]
    return before + re.split(rb"[^\w\x80-\xff]", data[position : position + 20])[0]
