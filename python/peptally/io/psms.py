"""Search results in any supported format, recognised by content."""

import codecs
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from peptally.errors import file_error
from peptally.io.files import read_head
from peptally.io.idxml import read_idxml
from peptally.io.pepxml import read_pepxml
from peptally.model.identifications import Identifications

_ROOT_ELEMENT = re.compile(
    rb"(?:\xef\xbb\xbf)?(?:\s|<\?.*?\?>|<!--.*?-->|<![^>]*>)*+<([\w:.-]+)", re.S
)


class _Format(NamedTuple):
    name: str
    recognises: Callable[[bytes], bool]  # given the first bytes of the file
    read: Callable[[Path], Identifications]


def _xml_root(head: bytes) -> str | None:
    root = _ROOT_ELEMENT.match(head)
    return root[1].decode().rpartition(":")[2] if root else None


_FORMATS = (
    _Format("idXML", lambda head: _xml_root(head) == "IdXML", read_idxml),
    _Format("pepXML", lambda head: _xml_root(head) == "msms_pipeline_analysis", read_pepxml),
)


def read_psms(path: Path) -> Identifications:
    """All hits of a file of search results, gzipped or not, whatever its name."""
    head = read_head(path)
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        head = head.decode("utf-16", errors="replace").encode()
    for known in _FORMATS:
        if known.recognises(head):
            return known.read(path)
    names = ", ".join(known.name for known in _FORMATS)
    raise file_error(path, f"{_describe(head)}. Give search results in one of: {names}.")


def _describe(head: bytes) -> str:
    if not head.strip():
        return "the file is empty"
    if root := _xml_root(head):
        return f"this is XML of the kind <{root}>, which is not a known format of PSMs"
    start = head.strip().splitlines()[0][:40].decode(errors="replace")
    return f"the file starts with {start!r}, which is not a known format of PSMs"
