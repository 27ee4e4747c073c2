import polars as pl
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from peptally.io.text.xml_text import attributes, escape, escape_column

AWKWARD = st.text(st.sampled_from("<>&\"' \t\r\n;#amp{}]µ😀"))


@given(AWKWARD)
def test_text_comes_back_from_an_attribute(text):
    assert etree.fromstring(f"<a{attributes(b=text, c=None)}/>").attrib == {"b": text}


@given(st.text() | AWKWARD)
def test_columns_are_escaped_like_strings_and_always_parse(text):
    assert pl.select(escape_column(pl.lit(text))).item() == escape(text)
    assert len(etree.fromstring(f'<a b="{escape(text)}"/>').get("b")) == len(text)


def test_characters_that_xml_cannot_hold_are_replaced():
    assert escape("a\x00\x1b\udcff\uffff") == "a" + "\ufffd" * 4
