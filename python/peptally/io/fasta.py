"""Protein sequences in FASTA."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from peptally import journal
from peptally.errors import InputError, file_error
from peptally.io.psms.table import Problems
from peptally.io.text.cells import PADDING, warn_of_open_ending
from peptally.io.text.decoding import text_pieces
from peptally.model.identifications import PROTEIN_SCHEMA

_PIECE_BYTES = 1 << 20
_TEXT = pl.col("text")
_IS_HEADER = _TEXT.str.starts_with(">")


def read_fasta(path: Path) -> pl.DataFrame:
    """One row per accession, which is the first word of a header. `decoy` is null."""
    problems = Problems(path)
    parts, foreign = [], []
    for lines in _whole_entries(path):
        residues = lines.filter(~_IS_HEADER)
        foreign.append(
            residues.select("line", foreign=_TEXT.str.extract(r"([^A-Za-z*\s-])")).drop_nulls()
        )
        parts.append(_proteins(lines.filter(_IS_HEADER), residues))
    problems.check(
        pl.concat(foreign),
        pl.lit(True),
        "foreign",
        "'{}' is not a residue. If a header begins here, put it on a line of its own after '>'.",
    )
    proteins = pl.concat(parts, rechunk=False)
    _check_entries(proteins, problems)
    return proteins.filter(pl.col("accession").is_first_distinct()).select(PROTEIN_SCHEMA.names())


def _pieces(path: Path) -> Iterator[bytes]:
    piece = before = b""
    for following in text_pieces(path, _PIECE_BYTES):
        before, piece = piece, following
        yield piece
    warn_of_open_ending(path, before + piece)


def _whole_entries(path: Path) -> Iterator[pl.DataFrame]:
    """The file in small parts, so that only the result takes memory: `line`, `text`, `entry`."""
    held = pl.DataFrame(schema={"line": pl.UInt32, "text": pl.String})
    passed = 0
    for piece in _pieces(path):
        read = pl.DataFrame({"text": piece.decode().removesuffix("\n").split("\n")})
        lines = (
            read.with_row_index("line", offset=passed + 1)
            .with_columns(_TEXT.str.strip_chars().str.strip_chars_start(PADDING))
            .filter(~_TEXT.str.contains(r"^(?:[;#]|$)"))
        )
        passed += read.height
        held = pl.concat([held, lines])
        if held.height and not held["text"][0].startswith(">"):
            raise _no_fasta(path, f"line {held['line'][0]} is {held['text'][0][:40]!r}")
        if (last := lines.select(_IS_HEADER.arg_true().last()).item()) is not None:
            # The last protein may go on in the next piece.
            end = held.height - lines.height + last
            yield held[:end].with_columns(entry=_IS_HEADER.cum_sum())
            held = held[end:]
    if held.is_empty():
        raise _no_fasta(path, "empty")
    yield held.with_columns(entry=_IS_HEADER.cum_sum())


def _no_fasta(path: Path, found: str) -> InputError:
    return file_error(path, f"not FASTA ({found}). Each protein must start with a '>' line.")


def _proteins(headers: pl.DataFrame, residues: pl.DataFrame) -> pl.DataFrame:
    sequences = residues.group_by("entry").agg(sequence=_TEXT.str.join(""))
    return headers.join(sequences, on="entry", how="left", maintain_order="left").select(
        "line",
        pl.col("sequence").str.replace_all(r"[*\s-]", "").str.to_uppercase(),
        accession=_TEXT.str.extract(r"^>\s*(\S+)"),
        decoy=pl.lit(None, pl.Boolean),
        description=_TEXT.str.extract(r"^>\s*\S+\s+(.+)"),
    )


def _check_entries(proteins: pl.DataFrame, problems: Problems) -> None:
    accession, sequence = pl.col("accession"), pl.col("sequence")
    problems.check(
        proteins, accession.is_null(), "accession", "the header is empty. Name the protein."
    )
    problems.check(
        proteins.filter(accession.is_duplicated()),
        sequence != sequence.first().over("accession"),
        "accession",
        "'{}' was already used for another sequence. Make the first word of each header unique.",
    )
    problems.raise_any()
    empty = proteins.filter(sequence.is_null())
    if empty.height:
        journal.warn(
            f"{problems.path}: {empty.height:,} proteins have no sequence, the first on line "
            f"{empty['line'][0]}. Check that the file is complete."
        )
