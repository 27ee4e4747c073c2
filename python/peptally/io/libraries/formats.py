"""Assay libraries in any format, recognised by their content."""

from pathlib import Path
from typing import Literal

from peptally import journal
from peptally.errors import file_error
from peptally.io.files import read_head
from peptally.io.libraries.assembly import assemble
from peptally.io.libraries.rows import LibraryRows
from peptally.io.libraries.settings import LibrarySettings
from peptally.io.text.decoding import as_utf8
from peptally.model.library import Library

LibraryKind = Literal["tsv", "traml", "pqp"]

_NAMES = {"tsv": "a table", "traml": "TraML", "pqp": "PQP"}


def library_kind(path: Path) -> LibraryKind:
    head = read_head(path)
    if head.startswith(b"SQLite format 3\0"):
        return "pqp"
    if head.startswith(b"PAR1"):
        raise file_error(path, "Parquet libraries are not supported. Export TSV, TraML or PQP.")
    text = as_utf8(head).lstrip()
    if not text.startswith(b"<"):
        return "tsv"
    if b"TraML" not in text:
        raise file_error(path, "this XML is not TraML. Give an assay library: TSV, TraML or PQP.")
    return "traml"


def read_library(
    path: Path, settings: LibrarySettings | None = None, kind: LibraryKind | None = None
) -> Library:
    """Read and check a library. If `kind` is given, the file must be of that kind."""
    settings = settings or LibrarySettings()
    found = library_kind(path)
    if kind and kind != found:
        raise file_error(
            path,
            f"it was to be read as {_NAMES[kind]}, but it looks like {_NAMES[found]}. "
            "Leave the type out, or give another file.",
        )
    in_minutes = settings.retention_time_interpretation == "minutes"
    if in_minutes and found != "tsv":
        journal.warn(
            f"{path}: only the times of a TSV library can be declared as minutes. "
            f"Those of {_NAMES[found]} are taken as the file gives them."
        )
    return assemble(_rows(path, found, in_minutes), settings)


def _rows(path: Path, kind: LibraryKind, in_minutes: bool) -> LibraryRows:
    if kind == "pqp":
        from peptally.io.libraries.pqp import read_pqp_rows

        return read_pqp_rows(path)
    if kind == "traml":
        from peptally.io.libraries.traml import read_traml_rows

        return read_traml_rows(path)
    from peptally.io.libraries.table import read_table_rows

    return read_table_rows(path, in_minutes)
