"""Bytes to text: the one place where input files are opened and decoded."""

import codecs
import io
import os
import re
import unicodedata
import zipfile
from pathlib import Path

from rpd.errors import InputError

MAX_FILE_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 1_000_000_000

_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
# Each of these keeps a byte-order mark in the text, so an edit gives the same bytes back.
_UNICODE = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
# Left to choose among all code pages, chardet takes many a Nordic name for Polish or Thai.
_CODE_PAGES = ("cp1252", "cp850", "mac-roman")
_FOREIGN_WORD = re.compile(r"\b\w{0,20}[^\x00-\x7f]\w{0,20}|[^\x00-\x7f]")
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


def verbatim(data: bytes, where: str, encoding: str | None = None) -> tuple[str, str]:
    """The text with its mark and line ends, and the encoding that turns it back into `data`.

    `encoding` decides, unless the file has a byte-order mark.
    """
    if not encoding or data.startswith(_MARKS):
        import chardet

        known = (*_UNICODE, *_CODE_PAGES)
        found = chardet.detect(
            data, max_bytes=len(data), include_encodings=known, compat_names=False
        )
        encoding = found["encoding"] or "latin-1"  # binary data, which `decode` refuses
    return decoded(data, encoding, where), codecs.lookup(encoding).name.removesuffix("-sig")


def decode(data: bytes, where: str, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text with plain line ends and composed letters, and a note on an inferred code page."""
    text, chosen = verbatim(data, where, encoding)
    notes = []
    if not encoding and chosen in _CODE_PAGES and (word := _FOREIGN_WORD.search(text)):
        notes.append(
            f"{Path(where).name} is not UTF-8 and was read as {chosen}, which gives "
            f"{word[0]!r}; if that is wrong, give its encoding."
        )
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS programs end a file with Ctrl-Z
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{where}: line {line} holds binary data, not text; export the file again")
    if not text.strip():
        raise InputError(f"{where}: the file is empty; save or export it again")
    return unicodedata.normalize("NFC", text), notes
