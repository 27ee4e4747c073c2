"""From the ions of any front end to the tables of PSMs, peptides and proteins."""

import numpy as np
import polars as pl

from peptally import journal
from peptally.errors import EmptyResultError
from peptally.model.design import Design
from peptally.model.inference import Inference
from peptally.model.ions import Ions, columns_of
from peptally.quantify.sums import positions_in, sum_into_samples, sum_rows


def psm_table(ions: Ions, inference: Inference | None) -> pl.DataFrame:
    """The accepted PSMs with their channels; without identifications, every spectrum."""
    labels = {"protein_group": pl.lit(None, pl.String), "q_value": pl.lit(None, pl.Float64)}
    if inference:
        ions = ions.take(inference.psms["row"].to_numpy())
        labels = {name: pl.lit(inference.psms[name]) for name in labels}
    table = ions.measurements.select(
        "run", "spectrum", "peptide", "charge", **labels, purity="purity"
    )
    return table.hstack(columns_of(ions.abundance, ions.channels))


def abundance_tables(
    ions: Ions, inference: Inference, design: Design
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Peptides, as sums of their accepted PSMs, and proteins, as sums of their own peptides."""
    psms = inference.psms.filter("peptide_accepted")
    counted = ions.take(psms["row"].to_numpy())
    psms = psms.with_columns(counted.measurements["peptide"])
    peptides = psms.unique("peptide").sort("peptide")
    peptide = positions_in(psms["peptide"], peptides["peptide"])
    by_peptide = sum_into_samples(counted, peptide, peptides.height, design)

    groups = inference.groups.select("protein_group", "q_value", "peptides")
    own = peptides["group"].is_not_null().to_numpy()
    by_group = sum_rows(by_peptide[own], peptides["group"].drop_nulls().to_numpy(), groups.height)
    quantified = int((~np.isnan(by_group)).any(axis=1).sum())
    journal.count("protein groups quantified", quantified)
    if not quantified:
        raise EmptyResultError(
            f"{inference.psms.height:,} PSMs and {groups.height:,} protein groups pass the FDR, "
            "but no group has a peptide of its own with signal in a sample. Check that the design "
            "lists the channels in use."
        )
    peptides = peptides.select("peptide", "protein_group", q_value="peptide_q_value")
    return (
        peptides.hstack(columns_of(by_peptide, design.samples)),
        groups.hstack(columns_of(by_group, design.samples)),
    )
