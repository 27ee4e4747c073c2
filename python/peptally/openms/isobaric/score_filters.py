"""Filtering hits by their search scores, and finding the other scores that they carry."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from peptally import journal
from peptally.errors import EmptyResultError, InputError
from peptally.model.identifications import Identifications, Score

_KINDS = {
    "q-value": [
        Score(name, higher_is_better=False)
        for name in ("q-value", "qvalue", "q-Value", "qval", "MS:1001491")
    ],
    "RAW": [
        Score("XTandem", higher_is_better=True),
        Score("OMSSA", higher_is_better=False),
        Score("SEQUEST:xcorr", higher_is_better=True),
        Score("Mascot", higher_is_better=True),
        Score("mvh", higher_is_better=True),
        Score("Sage", higher_is_better=True),
        Score("hyperscore", higher_is_better=True),
        Score("expect", higher_is_better=False),
        Score("SpecEValue", higher_is_better=False),
    ],
}


def filter_psms(ids: Identifications, threshold: float) -> Identifications:
    """Keep the hits whose main score is at least as good as `threshold`."""
    score = ids.score
    bound = threshold if score.higher_is_better else -threshold
    kept = ids.psms.filter(score.oriented() >= bound)
    rule = f"'{score.name}' {'≥' if score.higher_is_better else '≤'} {threshold:g}"
    if kept.is_empty():
        best = ids.psms.select(pl.col("score").get(score.oriented().arg_max())).item()
        raise EmptyResultError(f"No PSM has {rule}; the best has {best:g}. Loosen psm_score.")
    journal.note(f"{kept.height:,} of {ids.psms.height:,} hits have {rule}.")
    return replace(ids, psms=kept)


def filter_proteins(
    ids: Identifications, scores: pl.DataFrame, threshold: float
) -> Identifications:
    """Keep the proteins that score at least as well as `threshold` in some file.

    `scores` has `accession`, `score` and `higher` (whether that is better). PSMs stay, but lose
    their references to the other proteins.
    """
    score = pl.col("score")
    passing = scores.filter(
        pl.when("higher").then(score >= threshold).otherwise(score <= threshold)
    )
    if passing.is_empty():
        low, high = scores.select(low=score.min(), high=score.max()).row(0)
        found = "the files give no protein scores" if low is None else f"they span {low} to {high}"
        raise EmptyResultError(
            f"No protein's score is as good as {threshold:g}: {found}. Loosen protein_score, or "
            "set it to NaN."
        )
    kept = passing["accession"].implode()
    proteins = ids.proteins.filter(pl.col("accession").is_in(kept))
    journal.note(f"{proteins.height:,} of {ids.proteins.height:,} proteins pass protein_score.")
    references = pl.col("proteins").list.filter(pl.element().is_in(kept))
    return replace(ids, psms=ids.psms.with_columns(references), proteins=proteins)


def stored_score(
    ids: Identifications, values: Sequence[str], kind: str
) -> tuple[pl.Series, Score] | None:
    """The hits' score of this kind: the main one, else one in a column of `values`."""
    candidates = _KINDS.get(kind, [])
    if _is_one_of(ids.score, candidates):
        return ids.psms["score"], ids.score
    for score in candidates:
        names = (score.name, f"{score.name}_score")
        if columns := [key for key in values if key.partition(":")[2] in names]:
            stored = ids.psms.select(pl.coalesce(columns).cast(pl.Float64, strict=False))
            numbers = stored.to_series().fill_nan(None)
            if lacking := numbers.filter(ids.psms["rank"] == 1).null_count():
                raise InputError(
                    f"score_type is {kind}, but {lacking:,} PSMs lack the value '{score.name}' "
                    "that the others have. Choose another score_type, or leave it empty."
                )
            return numbers, score
    is_derived = _is_one_of(ids.score, _KINDS["q-value"]) or any(
        ids.psms["pep"].equals(main) for main in (ids.psms["score"], 1 - ids.psms["score"])
    )
    if kind == "RAW" and is_derived:
        raise InputError(
            f"score_type is RAW, but the main score is '{ids.score.name}' and the hits carry none "
            f"of {', '.join(score.name for score in candidates)}. Leave score_type empty."
        )
    return None


def _is_one_of(score: Score, candidates: Sequence[Score]) -> bool:
    return score.name in (each.name for each in candidates)
