"""Any XML document as one table per element name, without a Python object per element."""

from collections.abc import Callable, Collection, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import polars as pl

from peptally import _core
from peptally.errors import file_error
from peptally.interrupts import checkpoint
from peptally.io.files import open_input, read_head, report_progress
from peptally.io.limits import MAX_XML_FIELD_BYTES
from peptally.io.prefetch import prefetched
from peptally.io.text.decoding import as_utf8, read_bytes, utf8_text

_PIECE_BYTES = 1 << 22
_BATCH_ROWS = 200_000


@dataclass(frozen=True)
class Element:
    """What to keep of the elements with one name."""

    attributes: Sequence[str] = ()
    text: bool = False  # add the column `text`: what stands between the start tag and the next tag
    only: tuple[str, Collection[str]] | None = None  # an attribute, and the values that are kept
    slim: Callable[[pl.DataFrame], pl.DataFrame] | None = None  # applied per batch, to save memory
    landmark: bool = False  # an error names the last such element by its first attribute

    @property
    def columns(self) -> list[str]:
        return [*self.attributes, "text"] if self.text else list(self.attributes)


def read_xml_tables(path: Path, elements: Mapping[str, Element]) -> dict[str, pl.DataFrame]:
    """The asked-for elements, by name without namespace prefix, each table in document order.

    Beside the attributes, as nullable strings, a table has `node` (position among all kept
    elements, from 1), `parent` (node of the nearest kept ancestor, or 0) and `line`. Entities other
    than the five built-in ones are refused, never resolved.
    """
    batches = list(xml_table_batches(path, elements))
    return {name: pl.concat(batch[name] for batch in batches) for name in elements}


def xml_table_batches(
    path: Path, elements: Mapping[str, Element], *, progress: bool = False
) -> Iterator[dict[str, pl.DataFrame]]:
    """The tables of `read_xml_tables` in pieces, for documents that need not fit the memory."""
    for batch in prefetched(_scanned(path, elements, progress)):
        tables = {}
        for (name, element), (node, parent, line, texts) in zip(
            elements.items(), batch, strict=True
        ):
            columns = dict(zip(element.columns, map(text_column, texts), strict=True))
            table = pl.DataFrame({"node": node, "parent": parent, "line": line, **columns})
            tables[name] = element.slim(table) if element.slim else table
        yield tables


def _scanned(
    path: Path, elements: Mapping[str, Element], progress: bool
) -> "Generator[list[_core.XmlTable], None, None]":
    requests = [
        (
            name,
            list(e.attributes),
            e.text,
            e.only and (e.attributes.index(e.only[0]), [*e.only[1]]),
            e.landmark,
        )
        for name, e in elements.items()
    ]
    with open_input(path) as stream:
        pieces = _utf8_pieces(path, stream)
        scan = _core.XmlScan(lambda: next(pieces, b""), requests)
        try:
            while (batch := scan.next_batch(_BATCH_ROWS)) is not None:
                if progress:
                    report_progress(path, stream)
                yield batch
        except _core.DecodeError as error:
            raise file_error(
                path, f"{error}. The file is cut off or damaged: copy or export it again."
            ) from None


def text_column(packed: bytes) -> pl.Series:
    """Unpack strings from the core: each ends in a zero byte, and the byte 1 stands for null."""
    if not packed:
        return pl.Series(dtype=pl.String)
    text = as_utf8(packed)[:-1].decode(errors="replace")
    values = pl.Series(text.split("\0"), dtype=pl.String)
    return values.scatter((values == "\x01").arg_true(), None) if "\x01" in text else values


def _utf8_pieces(path: Path, stream: BinaryIO) -> Iterator[bytes]:
    """Each ends with a whole letter, in ASCII or at a tag. UTF-16 cannot be cut so."""
    if b"\0" in read_head(path, 4):
        yield utf8_text(path, read_bytes(path))
        return
    rest = b""
    while block := stream.read(_PIECE_BYTES):
        checkpoint()
        piece = rest + block
        end = len(piece) if piece.isascii() else piece.rfind(b">") + 1
        piece, rest = piece[:end], piece[end:]
        if piece:
            yield piece if piece.isascii() else utf8_text(path, piece)
        if len(rest) > MAX_XML_FIELD_BYTES:
            break  # the scanner reports where the document stops
    yield as_utf8(rest)
