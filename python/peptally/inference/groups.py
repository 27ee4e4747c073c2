"""Protein groups, and what to do with the peptides that they share.

All functions work on `links`: a row per peptide `sequence` and protein `accession`, with the
protein's `decoy` and the peptide's number of `psms`.
"""

import polars as pl


def with_groups(links: pl.DataFrame) -> pl.DataFrame:
    """Add `protein_group`: the sorted accessions, joined by `;`, that have the same peptides."""
    groups = (
        links.group_by("accession")
        .agg(pl.col("sequence").sort().str.join(" "))
        .select(
            "accession", protein_group=pl.col("accession").sort().str.join(";").over("sequence")
        )
    )
    return links.join(groups, on="accession", maintain_order="left")


def resolve_greedily(links: pl.DataFrame, group_scores: pl.DataFrame) -> pl.DataFrame:
    """Leave each peptide only with its best group.

    `group_scores` has `protein_group` and `score`, higher being better. Ties go to a group with a
    target, then to the one with most PSMs, then to the first by name.
    """
    ranking = (
        _sizes(links)
        .join(group_scores, on="protein_group")
        .sort(-pl.col("score"), "decoy", -pl.col("psms"), "protein_group")
    )
    return links.filter(_wins(links, ranking))


def drop_redundant_groups(links: pl.DataFrame) -> pl.DataFrame:
    """Drop the groups whose every peptide is also in a larger one. The rest keep all their links.

    Adds `telling`, for the links that may add to a group's score: those of its own peptides or, if
    it has none, of the shared ones for which it is the largest group. A group must not pass the FDR
    on a peptide that another explains, since decoys never get such help.
    """
    ranking = _sizes(links).sort(-pl.col("peptides"), -pl.col("psms"), "protein_group")
    links = links.with_columns(razor=_wins(links, ranking))
    own = pl.col("protein_group").n_unique().over("sequence") == 1
    return (
        links.filter(pl.col("razor").any().over("protein_group"))
        .with_columns(own=own)
        .with_columns(
            telling=pl.when(pl.col("own").any().over("protein_group"))
            .then("own")
            .otherwise("razor")
        )
        .drop("razor", "own")
    )


def _sizes(links: pl.DataFrame) -> pl.DataFrame:
    per_peptide = links.group_by("protein_group", "sequence").agg(
        pl.col("decoy").all(), pl.col("psms").first()
    )
    return per_peptide.group_by("protein_group").agg(
        pl.col("decoy").all(), pl.col("psms").sum().cast(pl.Int64), peptides=pl.len().cast(pl.Int64)
    )


def _wins(links: pl.DataFrame, ranking: pl.DataFrame) -> pl.Series:
    """For each link, whether its group comes first in `ranking` among those of its peptide."""
    places = ranking.select("protein_group").with_row_index("place")
    ranked = links.join(places, on="protein_group", how="left", maintain_order="left")
    return ranked.select(pl.col("place") == pl.col("place").min().over("sequence")).to_series()
