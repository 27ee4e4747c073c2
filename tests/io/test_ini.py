from contextlib import suppress
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from peptally.errors import InputError
from peptally.io.parameters.ini import IniItem, read_ini, write_ini

TEXT = st.text(st.sampled_from("<>&\"' \n:aµ"))
SMALL = '<?xml version="1.0" encoding="{}"?>\r\n<PARAMETERS><ITEM name="a" value="µ"/></PARAMETERS>'


@given(st.dictionaries(st.sampled_from(["a", "b:c", "b:d:e", "f:c"]), TEXT | st.tuples(TEXT, TEXT)))
def test_written_values_are_read_back(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "round.ini"
    write_ini(path, [IniItem(name, text, "string", "<&>") for name, text in values.items()], {})
    assert {name: value.text for name, value in read_ini(path).items()} == values


def test_reads_the_items_that_openms_reads(data, oms):
    paths = sorted((data / "openms").glob("*/*.ini"))
    assert paths
    for path in paths:
        expected = oms.Param()
        oms.ParamXMLFile().load(str(path), expected)
        assert set(read_ini(path)) == {name.decode() for name in expected.keys()}  # noqa: SIM118


@pytest.mark.parametrize(
    ("declared", "saved"),
    [
        ("ISO-8859-1", "latin-1"),
        ("ISO-8859-1", "utf-8"),
        ("ISO-8859-1", "utf-8-sig"),
        ("ISO-8859-1", "utf-16"),
        ("UTF-8", "utf-8"),
        ("UTF-8", "cp1252"),
    ],
)
def test_editors_change_the_encoding_but_not_its_declaration(tmp_path, declared, saved):
    (tmp_path / "a.ini").write_bytes(("\n" + SMALL.format(declared)).encode(saved))
    assert read_ini(tmp_path / "a.ini")["a"].text == "µ"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no OpenMS INI"),
        ("[extraction]\na = 1", "no OpenMS INI"),
        ("<PARAMETERS>\n<NODE name='a'>", "line 2"),
        ("<mzML/>", "not <mzML>"),
        (
            "<!DOCTYPE PARAMETERS [<!ENTITY e 'x'>]>"
            "<PARAMETERS><ITEM name='a' value='&e;'/></PARAMETERS>",
            "entities",
        ),
        (
            "<PARAMETERS><ITEM name='a'/>\n<ITEM name='b' value='1'/>\n<ITEM name='b' value='2'/>"
            "<item name='c' value='1'/></PARAMETERS>",
            "(?s)3 problems.*lacks a value.*line 3.*line 2.*<item>",
        ),
    ],
)
def test_bad_files_are_refused(tmp_path, content, message):
    (tmp_path / "a.ini").write_text(content)
    with pytest.raises(InputError, match=message):
        read_ini(tmp_path / "a.ini")


INI_SCRAPS = st.sampled_from(
    [
        *(
            '<NODE name="n">',
            "</NODE>",
            '<ITEM name="a" value="1"/>',
            '<ITEM name="a"/>',
            "<ITEM/>",
        ),
        *('<ITEMLIST name="l">', "</ITEMLIST>", '<LISTITEM value="é"/>', '<ITEMLIST name="a"/>'),
        *("<!-- -->", "<![CDATA[x]]>", "<?x y?>", "<?xml ?>", "&amp;", "&e;", "&#0;", "<", "\0"),
    ]
)


@given(st.lists(INI_SCRAPS, max_size=5), st.sampled_from(["utf-8", "utf-16", "cp1252"]))
def test_scraps_are_read_as_elementtree_does_or_refused(tmp_path_factory, scraps, encoding):
    path = tmp_path_factory.getbasetemp() / "scraps.ini"
    text = f"<PARAMETERS>{''.join(scraps)}</PARAMETERS>"
    path.write_text(text, encoding)
    with suppress(InputError):
        names = {name.rpartition(":")[2] for name in read_ini(path)}
        root = ElementTree.fromstring(text.replace("<?xml ?>", ""))
        assert names == {each.get("name") for each in root.iter() if each.tag.startswith("ITEM")}
