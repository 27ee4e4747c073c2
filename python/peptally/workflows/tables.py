"""From the ions of any front end to the tables of PSMs, peptides and proteins."""

import numpy as np
import polars as pl

from peptally import journal
from peptally.errors import EmptyResultError
from peptally.inference.identify import Identified
from peptally.model.design import Design
from peptally.model.ions import Ions, columns_of
from peptally.quantify.sums import positions_in, sum_into_samples, sum_rows


def psm_table(ions: Ions, identified: Identified | None) -> pl.DataFrame:
    """The accepted PSMs with their channels; without identifications, every spectrum."""
    labels = [
        pl.lit(None, pl.String).alias("protein_group"),
        pl.lit(None, pl.Float64).alias("q_value"),
    ]
    if identified:
        ions = ions.take(identified.psms["row"].to_numpy())
        labels = [pl.lit(identified.psms[name]) for name in ("protein_group", "q_value")]
    table = ions.measurements.select("run", "spectrum", "peptide", "charge", *labels, "purity")
    return table.hstack(columns_of(ions.abundance, ions.channels))


def abundance_tables(
    ions: Ions, identified: Identified, design: Design
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Peptides, as sums of their accepted PSMs, and proteins, as sums of their unique peptides."""
    peptides = identified.peptides.sort("peptide")
    groups = identified.groups.sort("q_value", "protein_group")

    peptide = positions_in(identified.psms["peptide"], peptides["peptide"])
    counted = ions.take(identified.psms["row"].to_numpy()[peptide >= 0])
    by_peptide = sum_into_samples(counted, peptide[peptide >= 0], peptides.height, design)

    group = positions_in(peptides["protein_group"], groups["protein_group"])
    by_group = sum_rows(by_peptide[group >= 0], group[group >= 0], groups.height)
    quantified = int((~np.isnan(by_group)).any(axis=1).sum())
    journal.count("protein groups quantified", quantified)
    if not quantified:
        raise EmptyResultError(
            f"{identified.psms.height:,} PSMs and {groups.height:,} protein groups pass the FDR, "
            "but no group has a peptide of its own with signal in a sample. Check that the PSMs "
            "name their proteins, and that the design lists the channels in use."
        )
    return (
        peptides.select("peptide", "protein_group", "q_value").hstack(
            columns_of(by_peptide, design.samples)
        ),
        groups.hstack(columns_of(by_group, design.samples)),
    )
