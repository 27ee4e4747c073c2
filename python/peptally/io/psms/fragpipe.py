"""FragPipe's `psm.tsv`."""

from pathlib import Path

import polars as pl

from peptally.io.psms.engine_table import EngineTable
from peptally.io.psms.rows import (
    assemble,
    entries,
    entry_position,
    is_true,
    modified,
    signed,
    title_parts,
    with_numbers,
)
from peptally.io.psms.table import Problems
from peptally.model.identifications import Identifications, Score

_COLUMNS = {
    "spectrum": ("spectrum",),
    "sequence": ("peptide",),
    "modifications": ("assigned modifications",),  # unlike `Modified Peptide`, with the fixed ones
    "charge": ("charge",),
    "rt": ("retention",),
    "mz": ("observed m/z", "calibrated observed m/z"),
    "score": ("probability", "peptideprophet probability"),
    "stated_q": ("qvalue",),
    "protein": ("protein",),
    "others": ("mapped proteins",),
    "description": ("protein description",),
    "decoy": ("is decoy",),
}


def read_fragpipe(path: Path) -> Identifications:
    rows = EngineTable(path, "spectrum").read(_COLUMNS, ("sequence", "score", "protein"))
    problems = Problems(path)
    sites = entries(rows, pl.col("modifications")).with_columns(
        position=entry_position("^[Nn]", "^[Cc]", r"^(\d+)[A-Z]\("),
        label=signed(pl.col("entry").str.extract(r"\(([+-]?[\d.]+)\)$")),
    )
    listed = pl.concat_str("protein", "others", separator=",", ignore_nulls=True)
    rows = with_numbers(rows, problems).with_columns(
        modified(rows, sites, problems),
        *title_parts(rows["spectrum"]).select("file", "scan"),
        proteins=listed.str.split(","),
        decoy=is_true("decoy"),
        pep=1 - pl.col("score"),
    )
    proteins = rows.select("description", accession="protein").unique("accession", keep="first")
    return assemble(rows, Score("probability", higher_is_better=True), problems, proteins)
