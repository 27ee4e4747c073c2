"""The tables of DIA-NN, Spectronaut, Prosit, Skyline and EasyPQP, put into OpenSWATH's columns."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import polars as pl

from peptally.errors import file_error
from peptally.io.libraries.rows import LibraryRows
from peptally.io.libraries.table import (
    COLUMNS,
    FALSE_WORDS,
    PRECURSOR_FIELDS,
    TRUE_WORDS,
    rows_of_tables,
)
from peptally.io.text.numbers import is_missing
from peptally.io.text.table import Table, folded, read_table_pieces

_COLUMNS: dict[str, tuple[str, ...]] = {
    **COLUMNS,
    "RetentionTime": (
        "RT",
        "LibraryRetentionTime",
        "ExplicitRetentionTime",
        "AverageMeasuredRetentionTime",
        "PredictedRetentionTime",
        "PeptideRetentionTime",
    ),
    "ModifiedPeptideSequence": (
        "PeptideModifiedSequenceUnimodIds",
        "PeptideModifiedSequenceMonoisotopicMasses",
        "PeptideModifiedSequence",
        "PeptideModifiedSequenceFullNames",
    ),
    "ModifiedSequence": ("ModifiedSequenceUnimodIds", "ModifiedSequenceMonoisotopicMasses"),
    "ModifiedPeptide": ("IntModifiedPeptide",),
    "PrecursorIonMobility": ("IonMobility", "IM"),
    "GeneName": ("Genes", "ProteinGene"),
    "ProteinId": ("ProteinAccession", "Protein"),
    "IsDecoy": ("TransitionIsDecoy", "PrecursorIsDecoy"),
    "Annotation": ("FragmentIon",),
    # These have no counterpart in OpenSWATH.
    "LabeledPeptide": (),
    "ProteinGroup": ("ProteinGroups",),
    "ProteinIds": ("UniProtIds", "UniprotID"),
    "FragmentLossType": ("Losses",),
    "ExcludeFromAssay": ("ExcludeFromQuant", "ExcludeFromQuantification"),
}
_OPPOSITE = dict.fromkeys(TRUE_WORDS, "0") | dict.fromkeys(FALSE_WORDS, "1")
_PIECE_ROWS = 200_000


def read_text_rows(path: Path, in_minutes: bool) -> LibraryRows:
    return rows_of_tables(path, map(_translated, read_table_pieces(path, _COLUMNS)), in_minutes)


def read_parquet_rows(path: Path, in_minutes: bool) -> LibraryRows:
    return rows_of_tables(path, map(_translated, _parquet_pieces(path)), in_minutes)


def _parquet_pieces(path: Path) -> Iterator[Table]:
    """A row's number stands for its line."""
    try:
        scan = pl.scan_parquet(path, glob=False)
        headers = tuple(scan.collect_schema())
        present = {folded(header): header for header in headers}
        sources = {
            ours: present[spelling]
            for ours, others in _COLUMNS.items()
            for name in (*reversed(others), ours)
            if (spelling := folded(name)) in present
        }
        unknown = tuple(header for header in headers if header not in sources.values())
        known = scan.select(pl.col(sources[ours]).cast(pl.String).alias(ours) for ours in sources)
        for start in range(0, max(scan.select(pl.len()).collect().item(), 1), _PIECE_ROWS):
            cells = known.slice(start, _PIECE_ROWS).collect()
            lines = pl.int_range(start + 1, start + 1 + cells.height, dtype=pl.UInt32, eager=True)
            yield Table(path, cells, lines.alias("line"), headers, 1, None, unknown)
    except (pl.exceptions.PolarsError, OSError) as error:
        raise file_error(
            path,
            f"cannot be read as Parquet ({error}). Unpack it if it is gzipped, or copy it again.",
        ) from None


def _translated(table: Table) -> Table:
    def first(*columns: str) -> pl.Expr:
        given = [pl.when(~is_missing(pl.col(name))).then(name) for name in columns if name in table]
        return pl.coalesce(*given, pl.lit(None, pl.String))

    if table.cells.width == 0:
        return table
    cells = table.cells.with_columns(table.lines)
    if "ProteinGroup" in table:
        # Here ProteinName holds entry names, and IDs recur where libraries were merged.
        proteins = first("ProteinIds", "ProteinGroup", "ProteinId", "ProteinName")
        cells = cells.with_columns(ProteinName=proteins).drop("transition_name", strict=False)
    elif "ProteinIds" in table:
        cells = cells.with_columns(ProteinName=first("ProteinName", "ProteinId", "ProteinIds"))
    peptide = first(*PRECURSOR_FIELDS["modified"], *PRECURSOR_FIELDS["sequence"])
    if "LabeledPeptide" in table:
        # Spectronaut adds the isotope labels in this column, whereas Prosit strips it bare.
        labelled = first("LabeledPeptide")
        bare = labelled.str.contains("^_?[A-Z]+_?$") & peptide.is_not_null()
        peptide = pl.when(~bare).then(labelled).otherwise(peptide)
        cells = cells.with_columns(FullUniModPeptideName=peptide)
    if ("Decoy" in table or "IsDecoy" in table) and not any(
        name in table for name in PRECURSOR_FIELDS["id"]
    ):
        # A decoy may bear its target's sequence.
        decoy = first("Decoy", "IsDecoy").str.to_uppercase().is_in(TRUE_WORDS)
        parts = peptide, first(*PRECURSOR_FIELDS["charge"]), first("PrecursorMz")
        name = pl.concat_str(pl.lit("DECOY"), *parts, separator="_", ignore_nulls=True)
        cells = cells.with_columns(transition_group_id=pl.when(decoy).then(name))
    if "ExcludeFromAssay" in table:
        included = first("ExcludeFromAssay").str.to_uppercase().replace(_OPPOSITE)
        cells = cells.with_columns(Quantitative=included)
    kind = first("FragmentType", "FragmentIonType").str.to_lowercase()
    if "FragmentLossType" in table:
        loss = first("FragmentLossType")
        lost = pl.when(~loss.str.contains("(?i)^(noloss|none|unknown)$")).then("-" + loss)
        ordinal = first("FragmentSeriesNumber", "FragmentNumber", "FragmentIonOrdinal")
        ordinal = ordinal.str.extract("^([0-9]+)")
        cells = cells.with_columns(
            Annotation=pl.coalesce(kind + ordinal + lost, first("Annotation"))
        )
    # Skyline lists the isotopes of the precursor among the transitions.
    keep = kind.ne_missing("precursor") & first("Annotation").str.head(9).ne_missing("precursor")
    cells = cells.filter(cells.with_columns(keep=keep)["keep"])
    return replace(table, cells=cells.drop("line"), lines=cells["line"])
