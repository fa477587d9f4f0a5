"""Bytes to text, and back."""

import pytest
from files_support import DATA

from rpd import InputError
from rpd.files.text import decode, verbatim

TEXT = (DATA / "fjord-units.csv").read_text(encoding="utf-8")
UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("text", [TEXT, "name,x_d\nG1,2\n"])
def test_unicode_needs_no_note_and_keeps_its_bytes(encoding, mark, text):
    data = (mark + text.replace("\n", "\r\n")).encode(encoding)
    assert decode(data, "a.csv") == (text, [])
    assert str.encode(*verbatim(data, "a.csv")) == data


@pytest.mark.parametrize("encoding", ["cp1252", "cp850", "mac-roman"])
def test_an_inferred_code_page_is_noted_with_a_word(encoding):
    text, (note,) = decode(TEXT.encode(encoding), "a.csv")
    assert text == TEXT
    assert f"read as {encoding}, which gives 'Älvkraft'" in note


def test_a_letter_far_into_the_file_counts():
    text = "1,2,3\n" * 50_000 + "Sør Ålesund\n"
    assert decode(text.encode("cp1252"), "a.csv")[0] == text


@pytest.mark.parametrize("encoding", ["cp1250", "cp1251", "cp1257", "shift_jis"])
def test_any_code_page_keeps_its_bytes_though_it_is_not_given(encoding):
    data = "name,owner\r\nG1,ŁÓDŹ ŤŽEMĖ Город 東京\r\n".encode(encoding, "ignore")
    assert str.encode(*verbatim(data, "a.csv")) == data


def test_a_given_encoding_decides_unless_the_file_has_a_mark():
    assert decode("ŁÓDŹ".encode("cp1250"), "a.csv", "cp1250") == ("ŁÓDŹ", [])
    assert decode(TEXT.encode("utf-8-sig"), "a.csv", "cp1250") == (TEXT, [])
    assert str.encode(*verbatim(b"plain", "a.csv", "utf-8-sig")) == b"plain"


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (b"a\n\xf8", "utf-8", "line 2 is not valid utf-8"),
        (b"a", "polish", "not a known encoding"),
        (bytes(range(256)), None, "binary data"),
    ],
)
def test_refusals(data, encoding, message):
    with pytest.raises(InputError, match=message):
        decode(data, "a.csv", encoding)
