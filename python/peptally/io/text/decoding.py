"""From the bytes of a file to UTF-8 with LF line ends, whichever editor saved it."""

import codecs
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO
from itertools import islice
from pathlib import Path

from peptally.errors import InputError, file_error
from peptally.io.files import open_input, report_progress
from peptally.io.limits import MAX_INFLATION, MAX_LINE_BYTES, most_inflated

_BLOCK_BYTES = 1 << 20
_PROBED_BYTES = 1 << 12
_LINES_IN_A_CELL = 1000
_BYTE_ORDER_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def read_bytes(path: Path, most: int | None = None) -> bytes:
    """The whole (inflated) file. `most` is the size beyond which it must be the wrong file."""
    content, unbroken = BytesIO(), 0
    with open_input(path) as stream:
        limit = _inflation_limit(path)
        while block := stream.read(_BLOCK_BYTES):
            content.write(block)
            last_break = block.rfind(b"\n") + 1 or block.rfind(b"\r") + 1
            if unbroken + len(block) > MAX_LINE_BYTES:
                first_break = re.search(b"[\r\n]", block)
                if not first_break or unbroken + first_break.start() > MAX_LINE_BYTES:
                    raise _overlong_line(path)
            unbroken = len(block) - last_break + (0 if last_break else unbroken)
            if most and content.tell() > most:
                raise file_error(
                    path, f"it has over {most >> 20} MB, too much for its kind. Check the path."
                )
            if content.tell() > limit:
                raise _inflates_too_far(path)
    return content.getvalue()


def read_text(path: Path, most: int | None = None) -> bytes:
    return plain_text(path, read_bytes(path, most))


def text_pieces(path: Path, size: int) -> Iterator[bytes]:
    """`read_text` in pieces of about `size` bytes that end with a row. See `can_be_cut`."""
    with open_input(path) as stream:
        left = _inflation_limit(path)

        def rest_of_line(begun: int = 0) -> bytes:
            line = stream.readline(MAX_LINE_BYTES + 1)
            if begun + len(line) > MAX_LINE_BYTES:
                raise _overlong_line(path)
            return line

        while piece := stream.read(size):
            piece += rest_of_line(len(piece) - piece.rfind(b"\n") - 1)
            if b'"' in piece and piece.count(b'"') % 2:
                piece += _rest_of_quoted_cell(iter(rest_of_line, b""))
            if (left := left - len(piece)) < 0:
                raise _inflates_too_far(path)
            report_progress(path, stream)
            yield plain_text(path, piece)


def can_be_cut(head: bytes) -> bool:
    """Whether a text that starts so can be cut at its line feeds."""
    return bool(head.strip()) and b"\n" in head and not _wide_encoding(head)


def as_utf8(data: bytes) -> bytes:
    """From UTF-8, UTF-16 or else Windows-1252. What is none of them becomes U+FFFD."""
    if encoding := _wide_encoding(data):
        data = data.decode(encoding, "replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace").encode()
    return data


def plain_text(path: Path, data: bytes) -> bytes:
    """As `as_utf8`, with LF line ends, and with plain spaces for those that do not break."""
    text = as_utf8(data).rstrip(b"\x1a")
    if b"\0" in text:
        raise file_error(
            path,
            "this is neither text nor a workbook, or it is damaged: it holds NUL bytes. Copy it "
            "again, or save it as text (UTF-8) or, if it is a table, as xlsx.",
        )
    if len(data) % 2 and _wide_encoding(data):
        raise file_error(path, "the UTF-16 text is cut off within a letter. Copy the file again.")
    if b"\r" in text:
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not text.isascii():
        text = text.replace("\u00a0".encode(), b" ").replace("\u202f".encode(), b" ")
    return text


def _wide_encoding(data: bytes) -> str | None:
    if data.startswith(_BYTE_ORDER_MARKS):
        return "utf-16"
    head = data[:400]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 4 else None


def _rest_of_quoted_cell(lines: Iterator[bytes]) -> bytes:
    rest = bytearray()
    for line in islice(lines, _LINES_IN_A_CELL):
        rest += line
        if line.count(b'"') % 2 or len(rest) > MAX_LINE_BYTES:
            break
    return bytes(rest)


def _inflation_limit(path: Path) -> int:
    """A gzip stream that starts too dense is measured first, before its rows fill the memory."""
    limit = most_inflated(path.stat().st_size)
    start = b""
    if path.is_file():
        with path.open("rb") as stored, suppress(zlib.error):
            start = zlib.decompressobj(wbits=31).decompress(stored.read(_PROBED_BYTES))
    if len(start) > MAX_INFLATION * _PROBED_BYTES // 2:
        with open_input(path) as stream:
            for _ in range(limit // _BLOCK_BYTES + 1):
                stream.read(_BLOCK_BYTES)
            if stream.read(1):
                raise _inflates_too_far(path)
    return limit


def _inflates_too_far(path: Path) -> InputError:
    return file_error(
        path,
        f"it inflates to over {MAX_INFLATION} times its size, which no real file does. "
        "If it is sound, unpack it first.",
    )


def _overlong_line(path: Path) -> InputError:
    return file_error(
        path,
        f"it has a line of over {MAX_LINE_BYTES >> 20} MB, so it is damaged or of another kind. "
        "Check the path, or copy the file again.",
    )
