import pytest

from peptally.errors import InputError
from peptally.io.text import xml_tables
from peptally.io.text.xml_tables import Element, read_xml_tables

DOCUMENT = """<r xmlns:p="u">
<a id="é&amp;1"><skipped><p:b k="x" v="">1 &lt; 2</p:b></skipped><b k="y"/></a>
<a><b k="x"/></a></r>"""
ELEMENTS = {"a": Element(["id"]), "b": Element(["k", "v"], text=True, only=("k", {"x"}))}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_tables(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr(xml_tables, "_BATCH_ROWS", 1)
    monkeypatch.setattr(xml_tables, "_PIECE_BYTES", 7)
    (tmp_path / "a.xml").write_text(DOCUMENT, encoding)
    tables = read_xml_tables(tmp_path / "a.xml", ELEMENTS)
    assert tables["a"].rows() == [(1, 0, 2, "é&1"), (3, 0, 3, None)]
    assert tables["b"].rows() == [(2, 1, 2, "x", "", "1 < 2"), (4, 3, 3, "x", None, "")]


@pytest.mark.parametrize(
    "text", [DOCUMENT[:-4], "", '<!DOCTYPE r [<!ENTITY e "x">]><r><a id="&e;"/></r>', "<a>" * 999]
)
def test_broken_documents_and_entities_are_refused(tmp_path, text):
    (tmp_path / "a.xml").write_text(text)
    with pytest.raises(InputError, match=r"line \d"):
        read_xml_tables(tmp_path / "a.xml", ELEMENTS)
