"""Libraries from any program, for the native search. The format is told from the content."""

import re
from pathlib import Path

import polars as pl

from peptally.chem.fragments import parsed_ions
from peptally.errors import file_error
from peptally.io.files import read_head
from peptally.io.libraries.assembly import assemble
from peptally.io.libraries.blib import read_blib_rows
from peptally.io.libraries.columns import read_parquet_rows, read_text_rows
from peptally.io.libraries.formats import library_kind, read_library
from peptally.io.libraries.msp import read_msp_rows
from peptally.io.libraries.settings import LibrarySettings
from peptally.io.text.decoding import as_utf8
from peptally.model.library import Library

_SQLITE = b"SQLite format 3"


def read_any_library(path: Path, settings: LibrarySettings | None = None) -> Library:
    settings = settings or LibrarySettings()
    in_minutes = settings.retention_time_interpretation == "minutes"
    head = as_utf8(read_head(path)).lstrip()
    _refuse_unsupported(path, head)
    if head.startswith(b"PAR1"):
        library = assemble(read_parquet_rows(path, in_minutes), settings)
    elif head.startswith(_SQLITE) and b"RefSpectra" in head:
        library = assemble(read_blib_rows(path, settings), settings)
    elif re.search(rb"(?im)(?:^|\r)[ \t]*Num ?peaks *:", head):
        library = assemble(read_msp_rows(path, settings), settings)
    elif library_kind(path) == "tsv":
        library = assemble(read_text_rows(path, in_minutes), settings)
    else:
        library = read_library(path, settings)
    proteins = pl.col("proteins").list.eval(_accessions(pl.element()))
    return Library(library.assays.with_columns(proteins), _with_named_ions(library.transitions))


def _with_named_ions(transitions: pl.DataFrame) -> pl.DataFrame:
    """Series in lower case, and what the columns leave open taken from the annotation."""
    kind = pl.col("ion_type").str.to_lowercase().replace("", None)
    transitions = transitions.with_columns(kind)
    columns = ("ion_type", "ordinal", "charge")
    if not any(transitions[name].has_nulls() for name in columns):
        return transitions
    named = parsed_ions(transitions["annotation"])
    return transitions.with_columns(pl.coalesce(name, named[name]) for name in columns)


def _refuse_unsupported(path: Path, head: bytes) -> None:
    if head.startswith(_SQLITE) and re.search(rb'(?i)CREATE TABLE "?entries\b', head):
        raise file_error(
            path,
            "this is an EncyclopeDIA library (DLIB or ELIB), which is not supported. Convert it "
            "in EncyclopeDIA to an OpenSWATH TSV, MSP or BLIB.",
        )
    if head.startswith(b"<mzSpecLib") or (head.startswith(b"{") and b"MS:1003186" in head):
        raise file_error(
            path,
            "this is an mzSpecLib library, which is not supported. Give the library that it was "
            "made from, or convert it to MSP.",
        )


def _accessions(protein: pl.Expr) -> pl.Expr:
    """Lists of accessions also come as `P1,P2`, and from SpectraST as `2/P1/P2`."""
    return (
        pl.when(protein.str.contains(r"^[0-9]+/\S+$"))
        .then(protein.str.extract_all("[^/]+").list.slice(1))
        .when(protein.str.contains(r"^\S+,\S+$"))
        .then(protein.str.extract_all("[^,]+"))
        .otherwise(protein.str.split(";"))
        .explode()
    )
