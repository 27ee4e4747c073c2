"""From scored PSMs to the PSMs, peptides, proteins and groups that pass an FDR."""

import re
from collections.abc import Iterator

import polars as pl

from peptally import journal
from peptally.errors import EmptyResultError, SettingsError
from peptally.inference.decoys import tag_of_decoys
from peptally.inference.groups import drop_redundant_groups, resolve_greedily, with_groups
from peptally.inference.protein_scores import (
    PROBABILITY,
    ProteinScores,
    aggregate,
    posterior_scores,
    with_peps,
)
from peptally.inference.settings import AggregationSettings, InferenceSettings
from peptally.model.identifications import DecoyTag, Identifications, Score
from peptally.model.inference import Inference
from peptally.model.ions import batches
from peptally.scoring.error_probabilities import peptide_errors, with_group_errors
from peptally.scoring.fdr import ErrorControl, pick_winners

_PEP = Score("Posterior Error Probability", higher_is_better=False)
JUDGED_COLUMNS = ("peptide", "sequence", "charge", "proteins", "decoy", "score", "pep")


def infer_proteins(
    ids: Identifications,
    settings: InferenceSettings,
    psm_fdr: float,
    protein_fdr: float,
    other_score: tuple[pl.Series, Score] | None = None,
    noun: str = "PSMs",
) -> Inference:
    """Score, group and filter. Scores and groups are not computed again after the protein filter.

    `other_score` is what the input has stored for the `score_type` RAW or q-value, per PSM.
    `noun` is what messages call the measurements.
    """
    control = ErrorControl(settings.fdr_formula, ids.has_decoys, ids.psms["pep"].count() > 0)
    if control.by_errors:
        journal.note("There are no decoys, so the FDR rests on the search's own error estimates.")
    elif not control.has_decoys:
        journal.warn(
            "The PSMs are taken as already filtered, and have no q-values. The FDR of their "
            "proteins is whatever that filter left."
        )
    hits, kind = _ranked_hits(ids, settings, other_score)
    best = _judge_psms(hits.filter(rank=1), kind, settings, control, psm_fdr, noun)
    links, scores = score_proteins(
        _evidence(hits, best, settings), kind, ids.proteins, settings, other_score
    )
    tag = _picking_tag(ids) if settings.picked_fdr and control.has_decoys else None
    if control.by_errors:
        links = with_group_errors(links, best)
    proteins, groups = _judge_proteins(links, scores, settings, control, tag, protein_fdr)
    outcome = _outcome(best, links, proteins, groups, scores.kind, settings)
    journal.count(f"{noun} accepted", outcome.psms.height)
    journal.count("protein groups accepted", outcome.groups.height)
    return outcome


def _ranked_hits(
    ids: Identifications, settings: InferenceSettings, other_score: tuple[pl.Series, Score] | None
) -> tuple[pl.DataFrame, Score]:
    """The hits with `row`, and `rank` among those that are left; and what `score` then holds."""
    hits, kind = ids.psms.select(JUDGED_COLUMNS).with_row_index("row"), ids.score
    if other_score:
        hits = hits.with_columns(other=other_score[0])
    bayesian = settings.method == "bayesian"
    if bayesian and not hits["pep"].has_nulls():
        hits, kind = hits.with_columns(score="pep"), _PEP
    # A filter may have taken the first hit of a spectrum, and the PEP may order them anew.
    if "query" in ids.psms and not ids.psms["query"].is_unique().all():
        rank = kind.oriented().rank("ordinal", descending=True).over(pl.lit(ids.psms["query"]))
        hits = hits.with_columns(rank=rank)
    else:
        hits = hits.with_columns(rank=1)
    if bayesian or _needs_peps(settings.aggregation):
        hits = with_peps(hits, kind)
    if bayesian:
        hits = hits.filter(1 - pl.col("pep") >= settings.bayesian.psm_probability_cutoff)
    if hits.is_empty():
        step = "psm_probability_cutoff" if ids.psms.height else "the score filters"
        raise EmptyResultError(f"No PSM is left after {step}. Check the search, or loosen that.")
    return hits, kind


def _needs_peps(settings: AggregationSettings) -> bool:
    accumulates = settings.combination == "accumulating"
    return settings.score_type == "PEP" or (
        accumulates and settings.score_aggregation_method == "product"
    )


def _judge_psms(
    best: pl.DataFrame,
    kind: Score,
    settings: InferenceSettings,
    control: ErrorControl,
    fdr: float,
    noun: str,
) -> pl.DataFrame:
    """Add the q-values of each PSM and of its peptide, which is scored by its best PSM."""
    by_peptide = settings.psm_filter_level == "PSM+peptide"
    key = "peptide" if settings.peptide_level == "peptidoform" else "sequence"
    items = best.select(key, "decoy", score=kind.oriented())
    peptides = _grouped(items, key, pl.col("score").max(), pl.col("decoy").all())
    if control.by_errors:
        place = pl.struct("error", -pl.col("score")).rank("dense")
        items = items.with_columns(error=best["pep"].fill_null(1)).with_columns(place=place)
        peptides = peptides.join(peptide_errors(best, key), on=key).with_columns(place=place)
    psms = control.judge(items, noun, fdr, needed=not by_peptide)
    peptides = control.judge(peptides, "peptides", fdr, needed=by_peptide or settings.parsimony)
    verdicts = peptides.select(key, peptide_q_value="q_value", peptide_accepted="accepted")
    own = (
        part.join(verdicts, on=key, how="left", maintain_order="left").drop(key)
        for part in _in_batches(best.select(key))
    )
    best = best.with_columns(psms["q_value"], psms["accepted"], *pl.concat(own, rechunk=True))
    journal.count("peptides accepted", peptides.filter("accepted", decoy=False).height)
    return best.with_columns(accepted="peptide_accepted") if by_peptide else best


def _in_batches(psms: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """A join or an explosion of all PSMs of a cohort would take several times their memory."""
    return (psms[batch] for batch in batches(psms.height))


def _grouped(psms: pl.DataFrame, key: str, *values: pl.Expr) -> pl.DataFrame:
    return psms.lazy().group_by(key).agg(values).collect(engine="streaming")


def _evidence(hits: pl.DataFrame, best: pl.DataFrame, settings: InferenceSettings) -> pl.DataFrame:
    """The PSMs that shape the groups and their scores."""
    depth = settings.bayesian.top_PSMs if settings.method == "bayesian" else 1
    if settings.parsimony:
        if depth != 1:
            journal.warn("top_PSMs has no effect with parsimony, which uses accepted PSMs only.")
        return best.filter("accepted")
    return best if depth == 1 else hits.filter(pl.col("rank") <= (depth or hits.height))


def score_proteins(
    psms: pl.DataFrame,
    kind: Score,
    proteins: pl.DataFrame,
    settings: InferenceSettings,
    other_score: tuple[pl.Series, Score] | None = None,
) -> tuple[pl.DataFrame, ProteinScores]:
    """The links from peptides to proteins (see `inference.groups`), grouped; and the scores."""
    links = _links(psms, proteins, settings)
    if links.is_empty():
        raise EmptyResultError(
            f"None of the {psms.height:,} PSMs has a protein that it may count for. Map the "
            "peptides to their database, or check protein_quantification and the protein filters."
        )
    if settings.method == "bayesian":
        probabilities = psms.with_columns(score=1 - pl.col("pep"))
        scores = posterior_scores(probabilities, links, settings.bayesian)
    else:
        psms, kind = _chosen_score(psms, kind, settings.aggregation, other_score)
        scores = aggregate(psms, kind, links, settings.aggregation)
    links = _with_enough_peptides(links, psms, scores, settings)
    if settings.protein_quantification == "shared_peptides":
        group_scores = _group_scores(links, scores).with_columns(scores.kind.oriented())
        links = resolve_greedily(links, group_scores.select("protein_group", "score"))
    return links, scores


def _with_enough_peptides(
    links: pl.DataFrame, psms: pl.DataFrame, scores: ProteinScores, settings: InferenceSettings
) -> pl.DataFrame:
    aggregation = settings.aggregation
    if aggregation.combination == "openms":
        # OpenMS counts pieces of evidence, and its Bayesian inference has no such limit.
        least = aggregation.min_peptides_per_protein * (settings.method == "aggregation")
        counts = scores.table.select("accession", len="evidences")
    else:
        if settings.method == "aggregation" and not aggregation.use_shared_peptides:
            psms = psms.filter(pl.col("proteins").list.len() == 1)
        least = aggregation.min_peptides_per_protein
        counted = pl.col("sequence").is_in(psms["sequence"].unique().implode())
        counts = links.with_columns(len=counted).group_by("accession").agg(pl.sum("len"))
    links = links.join(counts.filter(pl.col("len") >= least), on="accession", how="semi")
    if links.is_empty():
        raise EmptyResultError("No protein has min_peptides_per_protein peptides. Lower that.")
    return links


def _links(psms: pl.DataFrame, proteins: pl.DataFrame, settings: InferenceSettings) -> pl.DataFrame:
    held = psms.select("sequence", accession="proteins", of_decoy="decoy")
    links = held.clear().explode("accession")
    for part in _in_batches(held):
        links = pl.concat([links, part.explode("accession")]).unique()
    links = links.join(proteins.select("accession", "decoy"), on="accession")
    if settings.parsimony:
        # A target peptide that a decoy protein holds by chance says nothing about that decoy.
        links = links.filter(pl.col("decoy") == pl.col("of_decoy"))
    links = links.unique(["sequence", "accession"]).drop("of_decoy")
    links = links.join(_grouped(psms, "sequence", pl.len().alias("psms")), on="sequence")
    if settings.protein_quantification == "strictly_unique_peptides":
        links = links.filter(pl.len().over("sequence") == 1)
    links = with_groups(links)
    return drop_redundant_groups(links) if settings.parsimony else links.with_columns(telling=True)


def _chosen_score(
    psms: pl.DataFrame,
    kind: Score,
    settings: AggregationSettings,
    other_score: tuple[pl.Series, Score] | None,
) -> tuple[pl.DataFrame, Score]:
    """The PSMs with the `score` that is to be aggregated. An error probability is complemented."""
    if _needs_peps(settings):
        return psms.with_columns(score=1 - pl.col("pep")), PROBABILITY
    if settings.score_type and other_score:
        return psms.with_columns(score="other").drop_nulls("score"), other_score[1]
    if settings.score_type == "RAW" and re.search("(?i)probability|q-value", kind.name):
        raise SettingsError(
            f"score_type is RAW, but these results are ranked by '{kind.name}', and no other score "
            "of theirs is kept. Leave score_type empty."
        )
    if settings.score_type == "q-value":
        if psms["q_value"].has_nulls():
            raise SettingsError("score_type is q-value, but there are no decoys to get them from.")
        return psms.with_columns(score="q_value"), Score("q-value", higher_is_better=False)
    if not kind.higher_is_better and psms["score"].equals(psms["pep"]):
        return psms.with_columns(score=1 - pl.col("pep")), PROBABILITY
    return psms, kind


def _group_scores(links: pl.DataFrame, scores: ProteinScores) -> pl.DataFrame:
    return (
        links.join(scores.table, on="accession")
        .group_by("protein_group")
        .agg(
            pl.col("decoy").all(),
            members=pl.col("accession").unique().sort(),
            score=pl.col("group_score").max(),
            peptides=pl.col("sequence").n_unique(),
        )
    )


def _picking_tag(ids: Identifications) -> DecoyTag | None:
    if tag := ids.decoy_tag or tag_of_decoys(ids.proteins):
        return tag
    journal.warn(
        "The decoy proteins share no prefix or suffix, so they cannot be paired with their "
        "targets. The protein FDR is the classic one, which is more conservative."
    )
    return None


def _judge_proteins(
    links: pl.DataFrame,
    scores: ProteinScores,
    settings: InferenceSettings,
    control: ErrorControl,
    tag: DecoyTag | None,
    fdr: float,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The accepted target proteins, and all groups that have one, each with its q-value."""

    def judge(items: pl.DataFrame, level: str, needed: bool) -> pl.DataFrame:
        items = items.with_columns(own_score="score", score=scores.kind.oriented())
        if control.by_errors:
            errors = links.select("protein_group", "error").unique("protein_group")
            items = items.join(errors, on="protein_group").with_columns(
                place=pl.struct(-pl.col("score"), "error").rank("dense")
            )
        return control.judge(pick_winners(items, tag) if tag else items, level, fdr, needed)

    by_group = settings.protein_filter_level == "group"
    groups = judge(_group_scores(links, scores), "protein groups", by_group)
    proteins = links.select("accession", "decoy", "protein_group").unique()
    proteins = proteins.join(scores.table, on="accession")
    proteins = judge(
        proteins.with_columns(members=pl.concat_list("accession")), "proteins", not by_group
    )
    proteins = proteins.filter(~pl.col("decoy"), True if by_group else "accepted")
    groups = groups.filter("accepted") if by_group else groups
    return proteins.join(groups, on="protein_group", how="semi"), groups


def _outcome(
    best: pl.DataFrame,
    links: pl.DataFrame,
    proteins: pl.DataFrame,
    groups: pl.DataFrame,
    kind: Score,
    settings: InferenceSettings,
) -> Inference:
    passes = pl.col("accepted") & ~pl.col("decoy")
    passing = _grouped(best, "sequence", passes.sum().alias("psms")).filter(pl.col("psms") > 0)
    # Whether a peptide is unique is settled among all targets, not just among those that pass.
    links = links.filter(~pl.col("decoy")).join(passing, on="sequence", how="semi")
    proteins = proteins.join(links, on="accession", how="semi")
    if proteins.is_empty():
        raise EmptyResultError(
            f"{passing['psms'].sum():,} PSMs pass, but none belongs to a protein that does. "
            "Check the search, or allow a higher FDR."
        )
    members = proteins.group_by("protein_group").agg(members=pl.col("accession").sort())
    groups = (
        groups.drop("members")
        .join(members, on="protein_group")
        .sort(-pl.col("score"), "protein_group")
        .with_row_index("group")
    )
    groups = groups.with_columns(name=pl.col("members").list.join(";"))
    numbers = groups.select("protein_group", "group", "name")
    homes = (
        links.join(numbers, on="protein_group", how="left")
        .join(proteins.select("accession", passes=True), on="accession", how="left")
        .sort("accession")
        .group_by("sequence")
        .agg(
            accepted_proteins=pl.col("accession").filter("passes"),
            groups=pl.coalesce("name", "protein_group").unique(maintain_order=True),
            group=pl.when(pl.col("protein_group").n_unique() == 1).then(pl.col("group").first()),
        )
    )
    psms = (_housed(part.filter(passes), homes, settings) for part in _in_batches(best))
    return Inference(
        pl.concat(psms),
        proteins.join(numbers, on="protein_group")
        .sort(-pl.col("score"), "accession")
        .select("accession", pl.col("own_score").alias("score"), "q_value", "evidences", "group"),
        groups.select(
            pl.col("name").alias("protein_group"),
            *("members", pl.col("own_score").alias("score"), "q_value", "peptides"),
        ),
        kind,
    )


def _housed(psms: pl.DataFrame, homes: pl.DataFrame, settings: InferenceSettings) -> pl.DataFrame:
    """As `Inference.psms`."""
    holders = pl.coalesce("groups", "proteins")
    psms = psms.join(homes, on="sequence", how="left", maintain_order="left").select(
        *("row", "q_value", "pep", "peptide_q_value", "peptide_accepted", "group"),
        groups=holders,
        protein_group=holders.list.join(";").replace("", None),
        proteins=pl.col("accepted_proteins").fill_null([]),
    )
    if settings.delete_unreferenced_peptide_hits:
        psms = psms.filter(pl.col("proteins").list.len() > 0)
    return psms
