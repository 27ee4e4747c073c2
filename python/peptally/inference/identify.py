"""From scored measurements to the PSMs, peptides and protein groups that pass an FDR."""

from dataclasses import dataclass

import polars as pl

from peptally import journal
from peptally.errors import EmptyResultError
from peptally.inference.fdr import accepted, q_values
from peptally.inference.groups import indistinguishable_groups
from peptally.model.identifications import Score


@dataclass(frozen=True)
class Identified:
    """The targets that pass, each at its own level. `q_value` is null for input without decoys.

    `psms`: `row` (in the measurements), `peptide`, `protein_group`, `q_value`.
    `peptides`: `peptide`, `sequence`, `protein_group`, `q_value`, `unique`.
    `groups`: `protein_group`, `q_value`, `peptides` (distinct sequences).
    A peptide shared by several groups lists the accessions of them all.
    """

    psms: pl.DataFrame
    peptides: pl.DataFrame
    groups: pl.DataFrame


def identify(
    measurements: pl.DataFrame, proteins: pl.DataFrame, score: Score, fdr: float
) -> Identified:
    """Each level is scored by its best PSM. Only PSMs that pass shape the protein groups."""
    has_decoys = measurements["decoy"].any()
    if not has_decoys:
        journal.warn(
            "The PSMs include no decoys, so they are taken as already filtered and have no "
            "q-values. If they do include decoys, name their tag with --set decoys.tag=TEXT."
        )

    def passing(items: pl.DataFrame, level: str) -> pl.DataFrame:
        if has_decoys:
            items = _control_fdr(items, level, fdr)
        else:
            items = items.with_columns(q_value=pl.lit(None, pl.Float64))
        journal.count(f"{level} accepted", int((~items["decoy"]).sum()))
        return items

    scored = measurements.select(
        "peptide", "sequence", "proteins", "decoy", score=score.oriented()
    ).with_row_index("row")
    best = (pl.col("score").max(), pl.col("decoy").all())
    psms = passing(scored, "PSMs")
    peptides = passing(scored.group_by("peptide", "sequence").agg(best), "peptides")

    links = psms.select("score", "decoy", peptide="sequence", accession="proteins")
    links = links.explode("accession").drop_nulls("accession")
    # A target peptide that a decoy protein holds by chance says nothing about that decoy.
    links = links.join(proteins, on=["accession", "decoy"], how="semi")
    links = links.join(indistinguishable_groups(links), on="accession")
    groups = links.group_by("protein_group").agg(*best, peptides=pl.col("peptide").n_unique())
    groups = passing(groups, "protein groups")
    homes = links.group_by(sequence="peptide").agg(
        protein_group=pl.col("accession").unique().sort().str.join(";"),
        unique=pl.col("protein_group").n_unique() == 1,
    )

    def targets(items: pl.DataFrame) -> pl.DataFrame:
        return items.filter(~pl.col("decoy")).join(homes, on="sequence", how="left")

    return Identified(
        targets(psms).select("row", "peptide", "protein_group", "q_value").sort("row"),
        targets(peptides).select("peptide", "sequence", "protein_group", "q_value", "unique"),
        groups.filter(~pl.col("decoy")).select("protein_group", "q_value", "peptides"),
    )


def _control_fdr(items: pl.DataFrame, level: str, fdr: float) -> pl.DataFrame:
    score, decoy = items["score"].to_numpy(), items["decoy"].to_numpy()
    q = q_values(score, decoy)
    keep, too_few = accepted(score, decoy, q, fdr)
    if not (keep & ~decoy).any():
        raise EmptyResultError(
            f"No {level} pass an FDR of {fdr:g}: of {(~decoy).sum():,} targets and "
            f"{decoy.sum():,} decoys, the best has a q-value of {q.min(initial=1):.3g}. Check the "
            "search's database, modifications and tolerances, or raise --fdr."
        )
    if too_few:
        journal.warn(
            f"There are too few {level} to reach an FDR of {fdr:g}. The {keep.sum():,} that beat "
            f"every decoy are reported, with their true q-values (up to {q[keep].max():.3g})."
        )
    return items.with_columns(q_value=pl.Series(q)).filter(keep)
