"""Protein scores from the PSMs of their peptides, by aggregation or in a Bayesian network."""

from dataclasses import dataclass

import polars as pl

from peptally import journal
from peptally.errors import SettingsError
from peptally.inference.bayesian_settings import BayesianSettings
from peptally.inference.settings import AggregationSettings
from peptally.model.identifications import Score

PROBABILITY = Score("Posterior Probability", higher_is_better=True)


@dataclass(frozen=True)
class ProteinScores:
    table: pl.DataFrame  # `accession`, `score`, `group_score`, `evidences`
    kind: Score


def aggregate(
    psms: pl.DataFrame, kind: Score, links: pl.DataFrame, settings: AggregationSettings
) -> ProteinScores:
    """Combine, for each protein, the scores s₁…sₙ of its pieces of evidence.

    A piece of evidence is a peptide, by default in one modified form and charge, and has the score
    of its best PSM. `best` is max sᵢ. When accumulating, `product` is 1 − Π(1 − sᵢ) of
    probabilities and `sum` is Σsᵢ; as in OpenMS they are Πsᵢ over sᵢ > 0, and Σsᵢ/n.
    """
    if not settings.use_shared_peptides:
        psms = psms.filter(pl.col("proteins").list.len() == 1)
    keys = ["sequence"]
    keys += ["peptide"] * settings.treat_modification_variants_separately
    keys += ["charge"] * settings.treat_charge_variants_separately
    score = pl.col("score")
    best = score.max() if kind.higher_is_better else score.min()
    pieces = psms.lazy().group_by(keys).agg(best)
    evidence = pieces.select("sequence", "score").collect(engine="streaming")

    method = settings.score_aggregation_method
    combined = best
    if method in ("product", "sum"):
        # Sorted, so that rounding does not depend on the order of the PSMs.
        combined, kind = _combination(method, settings.combination, kind, score.sort(), evidence)
    worst = float("-inf" if kind.higher_is_better else "inf")
    scored = links.filter("telling").join(evidence, on="sequence")
    table = (
        links.select("accession")
        .unique()
        .join(scored.group_by("accession").agg(combined), on="accession", how="left")
        .join(
            links.join(evidence, on="sequence").group_by("accession").len("evidences"),
            on="accession",
            how="left",
        )
        .with_columns(score.fill_null(worst), pl.col("evidences").fill_null(0))
    )
    return ProteinScores(table.with_columns(group_score="score"), kind)


def _combination(
    method: str, combination: str, kind: Score, score: pl.Expr, evidence: pl.DataFrame
) -> tuple[pl.Expr, Score]:
    if combination == "openms":
        return (score.filter(score > 0).product() if method == "product" else score.mean()), kind
    if method == "product":
        return (1 - (1 - score).product()).alias("score"), kind
    if kind.higher_is_better:
        return score.sum(), Score(f"sum of {kind.name}", higher_is_better=True)
    if (evidence["score"] < 0).any():
        return score.sum(), Score(f"sum of {kind.name}", higher_is_better=False)
    summed = -score.clip(1e-300).log10().sum()
    return summed, Score(f"sum of -log10 {kind.name}", higher_is_better=True)


def posterior_scores(
    psms: pl.DataFrame, links: pl.DataFrame, settings: BayesianSettings
) -> ProteinScores:
    """Posteriors of the network of `psms`, whose `score` is the probability of being right."""
    from peptally.inference.bayesian import Graph, protein_posteriors

    nodes = psms.select("sequence", "score").join(links, on="sequence", how="semi")
    if not settings.model_parameters.extended_model:
        nodes = nodes.group_by("sequence").agg(pl.col("score").max())
    nodes = nodes.sort("sequence", "score").with_row_index("node")
    proteins = (
        links.select("accession", "decoy").unique().sort("accession").with_row_index("protein")
    )
    edges = links.join(nodes, on="sequence").join(proteins, on="accession")
    graph = Graph(
        probability=nodes["score"].to_numpy(),
        psm=edges["node"].cast(pl.Int64).to_numpy(),
        protein=edges["protein"].cast(pl.Int64).to_numpy(),
        decoy=proteins["decoy"].to_numpy(),
    )
    posteriors = protein_posteriors(graph, settings)
    table = proteins.select(
        "accession", score=pl.Series(posteriors.protein), group_score=pl.Series(posteriors.group)
    )
    counts = edges.group_by("accession").len("evidences")
    return ProteinScores(table.join(counts, on="accession"), PROBABILITY)


def with_peps(psms: pl.DataFrame, kind: Score) -> pl.DataFrame:
    """Make sure of the column `pep`: if any PSM lacks one, all are estimated from the decoys."""
    if not psms["pep"].has_nulls():
        return psms
    if not psms["decoy"].any():
        raise SettingsError(
            "This way of scoring proteins needs posterior error probabilities. The PSMs have none, "
            "and no decoys to estimate them from. Give unfiltered search results, or score "
            "proteins by aggregation with the method 'best'."
        )
    from peptally.scoring.pep import estimate_peps

    journal.note("Posterior error probabilities are estimated from the targets and decoys.")
    score = psms.select(kind.oriented()).to_series().to_numpy()
    return psms.with_columns(pep=pl.Series(estimate_peps(score, psms["decoy"].to_numpy())))
