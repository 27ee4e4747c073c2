"""Protein groups."""

import polars as pl


def indistinguishable_groups(links: pl.DataFrame) -> pl.DataFrame:
    """Group the proteins that have the same peptides.

    `links` has a row per `peptide` and `accession`. The result has one per `accession`, with its
    `protein_group`: the sorted accessions of the group, joined by `;`.
    """
    return (
        links.group_by("accession")
        .agg(pl.col("peptide").unique().sort())
        .group_by("peptide")
        .agg("accession", protein_group=pl.col("accession").sort().str.join(";"))
        .explode("accession")
        .select("accession", "protein_group")
        .sort("accession")
    )
