"""Comet's tab-separated text output."""

from pathlib import Path

import polars as pl

from peptally.io.psms.engine_table import EngineTable
from peptally.io.psms.rows import (
    assemble,
    entries,
    entry_position,
    modified,
    mz_of,
    signed,
    with_numbers,
)
from peptally.io.psms.table import Problems
from peptally.model.identifications import Identifications, Score

_COLUMNS = {
    "scan": ("scan",),
    "charge": ("charge",),
    "mass": ("exp_neutral_mass",),
    "score": ("e-value",),
    "sequence": ("plain_peptide",),
    "proteins": ("protein",),
    "written": ("modified_peptide", "peptide"),
    "modifications": ("modifications",),
    "rt": ("retention_time_sec",),
}


def read_comet(path: Path) -> Identifications:
    table = EngineTable(path, "plain_peptide")
    rows = table.read(_COLUMNS, ("scan", "charge", "score", "proteins"))
    problems = Problems(path)
    titles = [line.split("\t") for line in table.preamble if line.startswith("CometVersion")]
    file = next((cells[1] for cells in titles if len(cells) > 1), None)
    if "modifications" in table.header:
        rows = rows.with_columns(modified(rows, _sites(rows), problems))
    rows = with_numbers(rows, problems, "mass").with_columns(
        file=pl.lit(file, pl.String),
        mz=mz_of(pl.col("mass")),
        # An accession may itself end in a comma.
        proteins=pl.col("proteins").str.replace_all(",([^,])", "\t${1}").str.split("\t"),
    )
    return assemble(rows, Score("expect", higher_is_better=False), problems, unsigned="shift")


def _sites(rows: pl.DataFrame) -> pl.DataFrame:
    """An entry is position, kind and mass, and a letter if it is terminal: `1_S_229.162932_n`."""
    return entries(rows, pl.col("modifications").replace("-", None)).with_columns(
        position=entry_position("_[nN]$", "_[cC]$", r"^(\d+)_"),
        label=signed(pl.col("entry").str.extract(r"^\d+_[A-Za-z]_(-?[\d.]+)")),
    )
