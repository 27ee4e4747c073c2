"""Rewriting the multiplets of a consensusXML file. Whatever is not changed keeps its bytes."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

from lxml import etree

from peptally import _core
from peptally.errors import file_error
from peptally.interrupts import checkpoint
from peptally.io.files import open_input

_BLOCK_BYTES = 1 << 22


@dataclass(frozen=True)
class Completion:
    """What changes in one multiplet."""

    feature: int  # its position in the file
    maps: Sequence[int]  # the new map of each element, in the file's order
    identified: int  # the new map of the element that its first hit names
    mz: float  # of the centroid
    charge: int
    dummies: Sequence[tuple[int, float, bool]]  # map, m/z, and whether another signal hides it


@dataclass(frozen=True)
class Bookkeeping:
    update_queries: bool  # the `map_index` of identifications, beside that of their hits
    keep_feature_id: bool
    unique_ids: bool  # for dummies


class _NoTree:
    """As a parser's target, it leaves only the check that a document is well-formed."""

    def close(self) -> None:
        pass


class ConsensusDocument:
    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._content = _well_formed(path)
            self._last_id = int.from_bytes(hashlib.sha256(self._content).digest()[:8]) // 4
            if b"\0" in self._content[:4]:  # UTF-16, which the core does not edit
                tree = etree.parse(BytesIO(self._content), _parser())
                self._content = etree.tostring(tree, xml_declaration=True, encoding="UTF-8")
        except etree.XMLSyntaxError as error:
            raise file_error(
                path, f"{error.msg}. The file is cut off or damaged: copy or export it again."
            ) from None

    def rewritten(
        self,
        completions: Sequence[Completion],
        books: Bookkeeping,
        selections: Sequence[tuple[Sequence[bool], bool]],
    ) -> list[memoryview]:
        """A document under a new ID for each selection: which multiplets it keeps, and whether
        each map gets the number of its elements as its size, with absent maps added."""
        texts = _core.rewrite_multiplets(
            self._content, self._last_id, completions, books, selections
        )
        if texts is None:
            raise file_error(
                self._path,
                "its multiplets are not all in one consensusElementList, or their parts or the "
                "mapList are out of place. Export it again.",
            )
        return [text.data for text in texts]


def _parser(target: _NoTree | None = None) -> etree.XMLParser:
    return etree.XMLParser(
        resolve_entities=False,
        no_network=True,
        huge_tree=True,
        target=target,  # type: ignore[arg-type]  # lxml needs only `close`, unlike its stubs
    )


def _well_formed(path: Path) -> bytes:
    parser, blocks = _parser(_NoTree()), []
    with open_input(path) as stream:
        while block := stream.read(_BLOCK_BYTES):
            checkpoint()
            parser.feed(block)
            blocks.append(block)
    parser.close()
    return b"".join(blocks)
