import pytest
from hypothesis import given
from hypothesis import strategies as st

from peptally.errors import InputError
from peptally.io.text.decoding import as_utf8, decoded, plain_text

WESTERN = ["Müller", "5 µM", "37°C", "–", "±", "Größe", "™", "½", "P12345", "1.5", "126"]
OTHER = ["α", "对照", "контроль", "−¹³C", "✓", '<?xml version="1.0" encoding="windows-1252"?>']


def tables(words):
    return st.lists(st.sampled_from(words), max_size=30).map("\t".join)


@given(tables(WESTERN + OTHER), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_unicode_is_never_misread_however_little_it_is_like_prose(text, encoding):
    assert decoded(f"{text}\n".encode(encoding)) == f"{text}\n".encode()


@given(tables(WESTERN))
def test_windows_1252(text):
    assert decoded(text.encode("cp1252")) == text.encode()


def test_big_endian_utf_16():
    assert decoded("\ufeffa\tµ\n".encode("utf-16-be")) == "a\tµ\n".encode()


def test_a_head_may_end_within_a_letter():
    assert as_utf8("é\tµ".encode("utf-8-sig")[:-1]) == "é\t".encode()


@pytest.mark.parametrize(
    "data", [b"a\x81\n", "a\n".encode("utf-16-le"), "ab".encode("utf-16")[:-1]]
)
def test_what_is_no_text_is_refused(tmp_path, data):
    with pytest.raises(InputError, match="save it as text"):
        plain_text(tmp_path, data)
