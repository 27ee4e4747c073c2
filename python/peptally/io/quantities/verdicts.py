"""Which rows of a table are used, by the table's own verdicts."""

from pathlib import Path

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Mask
from peptally.errors import EmptyResultError
from peptally.io.quantities.layout import Q_VALUES, Layout
from peptally.io.quantities.names import DECOY
from peptally.io.quantities.rows import Rows
from peptally.io.text.table import warn_of_dates

_FLAGGED = {
    "only_by_site": "of proteins that are only identified by a modified site",
    "standard": "of standards",
    "imputed": "whose value was imputed",
    "excluded": "that are excluded from quantification",
    "truncated": "whose peak is truncated",
}
_DENIED = {
    "quantitative": "that are not meant for quantification",
    "identified": "that are not identified",
}
# DIA-NN and Spectronaut ask this much of a protein in each run, beside the FDR over all runs.
_RUN_PROTEIN_FDR = 0.05
_OF_CHANNELS = ("channel_q", "translated_q")


def sifted(path: Path, rows: Rows, layout: Layout, fdr: float) -> Mask:
    """A note tells how many rows are not used, and why."""
    facts = rows.facts
    faults = _faults(path, facts, layout, fdr)
    masks = {why: facts.select(f.fill_null(False))[:, 0].to_numpy() for why, f in faults.items()}
    masks["without any intensity"] = np.isnan(np.fmax.reduce(rows.values, axis=1))

    kept, losses = np.ones(facts.height, bool), []
    kept[: layout.placeholders] = False
    total = int(kept.sum())
    for reason, is_faulty in masks.items():
        if lost := np.count_nonzero(kept & is_faulty):
            losses.append(f"{lost:,} {reason}")
        kept &= ~is_faulty
    if not kept.any():
        raise EmptyResultError(f"{path}: no row is left. Left out: {', '.join(losses)}.")
    if losses:
        journal.note(f"{path.name}: of {total:,} rows, left out: {', '.join(losses)}.")
    journal.count("table rows used", int(kept.sum()))
    return kept


def _faults(path: Path, facts: pl.DataFrame, layout: Layout, fdr: float) -> dict[str, pl.Expr]:
    names = facts["protein"].unique().drop_nulls().cast(pl.String)
    warn_of_dates(path, names)

    def all_proteins(pattern: str) -> pl.Expr:
        matches = names.str.contains(rf"^(?:(?:{pattern})(?:;\s*|$))+$")
        return pl.col("protein").is_in(names.filter(matches).implode())

    faults = {"of decoys": pl.col("decoy") | all_proteins(DECOY)}
    faults |= {why: pl.col(role) for role, why in _FLAGGED.items() if role in layout.columns}
    faults |= {why: ~pl.col(role) for role, why in _DENIED.items() if role in layout.columns}
    has_channels = facts["channel"].is_not_null().any()
    for role in Q_VALUES:
        if role in layout.columns and (has_channels or role not in _OF_CHANNELS):
            most = max(fdr, _RUN_PROTEIN_FDR) if role == "run_protein_q" else fdr
            faults[f"with '{layout.columns[role]}' above {most:g}"] = pl.col(role) > most
    nameless = all_proteins(r"NA|NaN|#N/A|-|[;\s]*")
    faults["without a protein"] = pl.col("protein").is_null() | nameless
    if "peptide" in layout.columns:
        faults["without a peptide"] = pl.col("peptide").is_null()
    return faults
