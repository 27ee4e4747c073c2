"""From the bytes of a file to UTF-8 with LF line ends, whichever editor saved it."""

import math
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO
from itertools import islice
from pathlib import Path

from peptally.errors import InputError, file_error
from peptally.io.files import open_input, read_head, report_progress
from peptally.io.limits import MAX_INFLATION, MAX_LINE_BYTES, most_inflated

_BLOCK_BYTES = 1 << 20
_PROBED_BYTES = 1 << 12
_LINES_IN_A_CELL = 1000
_NOT_ASCII = bytes(range(128, 256))


def decoded(data: bytes) -> bytes | None:
    """UTF-8 without a byte order mark, from UTF-8, UTF-16 or Windows-1252; else None."""
    if data.isascii():
        return data
    from charset_normalizer import from_bytes

    # Tables are no prose, and editors leave a declared encoding as it was. Judged by either, valid
    # UTF-8 may pass for Windows-1252, so the library gets next to no sample to judge.
    best = from_bytes(
        data,
        cp_isolation=["utf_8", "utf_16", "cp1252"],
        steps=1,
        chunk_size=1,
        threshold=math.inf,
        preemptive_behaviour=False,
    ).best()
    return str(best).encode() if best else None


def as_utf8(head: bytes) -> bytes:
    """The start of a file, which may end within a letter. What is no text stays as it is."""
    return decoded(head.rstrip(_NOT_ASCII)) or head


def utf8_text(path: Path, data: bytes) -> bytes:
    text = decoded(data)
    if text is None or b"\0" in text:
        raise file_error(
            path,
            "this is neither text nor a workbook, or it is damaged or cut off: it holds NUL bytes "
            "or others that are no letters in UTF-8, UTF-16 or Windows-1252. Copy it again, or "
            "save it as text (UTF-8) or, if it is a table, as xlsx.",
        )
    return text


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
    """`read_text` in pieces of about `size` bytes that end with a row, if it `can_be_cut`."""
    if not can_be_cut(read_head(path)):
        yield read_text(path)
        return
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
    """Whether a text that starts so can be cut at its line feeds: no NUL may belong to one."""
    return bool(head.strip()) and b"\n" in head and b"\0" not in head


def plain_text(path: Path, data: bytes) -> bytes:
    """UTF-8 with LF line ends, and with plain spaces for those that do not break."""
    text = utf8_text(path, data).rstrip(b"\x1a")
    if b"\r" in text:
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not text.isascii():
        text = text.replace("\u00a0".encode(), b" ").replace("\u202f".encode(), b" ")
    return text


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
