"""OpenMS parameter files (.ini): nested NODEs that hold ITEMs and ITEMLISTs."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from lxml import etree

from peptally.errors import file_error
from peptally.io.files import atomic_output, open_input
from peptally.io.limits import MAX_INI_BYTES
from peptally.io.text.decoding import decoded
from peptally.io.text.xml_text import attributes

_ADVICE = "Write a new one with -write_ini, and edit that."
_SCHEMA = (
    "https://raw.githubusercontent.com/OpenMS/OpenMS/develop/share/OpenMS/SCHEMAS/Param_1_7_0.xsd"
)


@dataclass(frozen=True)
class IniValue:
    text: str | tuple[str, ...]
    line: int


@dataclass(frozen=True)
class IniItem:
    name: str  # with its nodes, as in a:b:c
    text: str | tuple[str, ...]
    type: str
    description: str
    required: bool = False
    advanced: bool = False
    restrictions: str | None = None
    supported_formats: str | None = None


def read_ini(path: Path) -> dict[str, IniValue]:
    """Every item by its full name. Declared types are passed over: they vary between releases."""
    values: dict[str, IniValue] = {}
    problems: list[str] = []
    for name, element in _items(_parse(path), "", problems):
        parts = [element] if element.tag == "ITEM" else list(element)
        texts = [part.get("value") for part in parts]
        place = f"line {element.sourceline}: '{name}'"
        if None in texts:
            problems.append(f'{place} lacks a value="..." attribute.')
            continue
        text = str(texts[0]) if element.tag == "ITEM" else tuple(map(str, texts))
        earlier = values.setdefault(name, IniValue(text, cast(int, element.sourceline)))
        if earlier.text != text:
            problems.append(f"{place} has another value on line {earlier.line}. Keep one of them.")
    if problems:
        raise file_error(path, problems)
    return values


def _parse(path: Path) -> etree._Element:
    with open_input(path) as stream:
        content = stream.read(MAX_INI_BYTES + 1)
    # Editors save in their own encoding and leave the file's declaration as it was.
    text = (decoded(content) or b"").decode()
    if len(content) > MAX_INI_BYTES or not text.lstrip().startswith("<"):
        raise file_error(path, f"this is no OpenMS INI file, which is a short XML text. {_ADVICE}")
    parser = etree.XMLParser(
        resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True
    )
    try:
        root = etree.fromstring(re.sub(r"<\?xml\s.*?\?>", "", text, count=1).encode(), parser)
    except etree.XMLSyntaxError as error:
        raise file_error(path, f"the XML is not well formed: {error.msg}. {_ADVICE}") from None
    # libxml2 expands entities inside attribute values whatever it is told.
    if root.getroottree().docinfo.internalDTD is not None:
        raise file_error(path, "an INI file may not have a DOCTYPE or entities. Remove them.")
    if root.tag != "PARAMETERS":
        raise file_error(path, f"an INI file starts with <PARAMETERS>, not <{root.tag}>. {_ADVICE}")
    return root


def _items(
    node: etree._Element, prefix: str, problems: list[str]
) -> Iterator[tuple[str, etree._Element]]:
    for child in node:
        name = child.get("name")
        if child.tag not in ("NODE", "ITEM", "ITEMLIST") or not name:
            problems.append(
                f"line {child.sourceline}: found <{child.tag}> where a NODE, ITEM or ITEMLIST "
                "with a name belongs."
            )
        elif child.tag == "NODE":
            yield from _items(child, f"{prefix}{name}:", problems)
        else:
            yield prefix + name, child


def write_ini(path: Path, items: Sequence[IniItem], descriptions: Mapping[str, str]) -> None:
    """Write `items` inside the nodes that their names imply; `descriptions` is by node name."""
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        f'<PARAMETERS version="1.7.0" xsi:noNamespaceSchemaLocation="{_SCHEMA}" '
        'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">',
        *_indented(_node_lines(items, "", descriptions)),
        "</PARAMETERS>\n",
    ]
    with atomic_output(path) as scratch:
        scratch.write_text("\n".join(lines), encoding="utf-8")


def _indented(lines: Iterable[str]) -> Iterator[str]:
    return (f"  {line}" for line in lines)


def _node_lines(
    items: Sequence[IniItem], prefix: str, descriptions: Mapping[str, str]
) -> Iterator[str]:
    nodes: dict[str, list[IniItem]] = {}
    for item in items:
        name, nested, _ = item.name.removeprefix(prefix).partition(":")
        if nested:
            nodes.setdefault(name, []).append(item)
        else:
            yield from _item_lines(name, item)
    for name, inner in nodes.items():
        yield f"<NODE{attributes(name=name, description=descriptions.get(prefix + name, ''))}>"
        yield from _indented(_node_lines(inner, f"{prefix}{name}:", descriptions))
        yield "</NODE>"


def _item_lines(name: str, item: IniItem) -> Iterator[str]:
    declaration = attributes(
        type=item.type,
        description=item.description,
        required=str(item.required).lower(),
        advanced=str(item.advanced).lower(),
        restrictions=item.restrictions,
        supported_formats=item.supported_formats,
    )
    if isinstance(item.text, str):
        yield f"<ITEM{attributes(name=name, value=item.text)}{declaration} />"
    else:
        yield f"<ITEMLIST{attributes(name=name)}{declaration}>"
        yield from _indented(f"<LISTITEM{attributes(value=text)}/>" for text in item.text)
        yield "</ITEMLIST>"
