"""Whether a job's search results allow an FDR, and by what: decoys or error probabilities."""

from collections.abc import Sequence
from math import log
from pathlib import Path

import polars as pl

from peptally import journal
from peptally.errors import InputError, listed
from peptally.inference.settings import DecoySettings
from peptally.model.identifications import Score
from peptally.scoring.error_probabilities import peps_from_q_values, q_values_from_errors

_DECLARE = "If they were filtered before, set decoys.already_filtered=true."
# Decoys are a remnant if the engine itself expects this many times as many false targets.
_REMNANT = 10
# The runs of one file were treated alike, unless one lacks so many decoys.
_MISSED_WITHIN_A_FILE = 50
_USUAL_FDR = 0.01


def with_error_measure(
    paths: Sequence[Path], tables: Sequence[pl.DataFrame], score: Score, settings: DecoySettings
) -> list[pl.DataFrame]:
    """The PSMs of each file: with their decoys, or as targets that all have a `pep`, or, if they
    are declared filtered, as targets without one. That tells inference what to do, also in a redo.
    """
    if settings.already_filtered:
        unrated = pl.lit(None, pl.Float64)
        return [table.with_columns(pep=unrated) for table in _without_decoys(tables)]
    if any(table["decoy"].any() for table in tables):
        if not _are_a_remnant(tables, score):
            _check_all_have_decoys(paths, tables)
            return list(tables)
        journal.note("Most decoys were removed or left unscored, so the rest are not counted.")
    rated = [_with_peps(table) for table in _without_decoys(tables)]
    lacking = [path for path, table in zip(paths, rated, strict=True) if _is_unrated(table)]
    if lacking:
        raise InputError(
            f"The PSMs of {_names(lacking)} have no decoys, q-values or error probabilities, so "
            "false ones cannot be filtered out. Search with decoys and keep them in the results, "
            f"or name their tag with decoys.tag. {_DECLARE}"
        )
    if gaps := sum(table["pep"].null_count() for table in rated):
        journal.warn(
            f"{gaps:,} PSMs have no q-value or error probability while others have, and count "
            "as false. If they matter, rescore all PSMs together."
        )
    return [table.with_columns(pl.col("pep").fill_null(1)) for table in rated]


def _targets(psms: pl.DataFrame) -> pl.DataFrame:
    return psms.filter(~pl.col("decoy"))


def _without_decoys(tables: Sequence[pl.DataFrame]) -> list[pl.DataFrame]:
    psms = pl.concat(table.select("run", "decoy") for table in tables)
    if barren := sorted(set(psms["run"].unique()) - set(_targets(psms)["run"].unique())):
        raise InputError(f"All PSMs of {listed(barren)} are decoys. Leave that run out.")
    return [_targets(table) for table in tables]


def _is_unrated(psms: pl.DataFrame) -> bool:
    return psms.height > 0 and not psms["pep"].count()


def _names(paths: Sequence[Path]) -> str:
    return listed(list(dict.fromkeys(path.name for path in paths)))


def _with_peps(targets: pl.DataFrame) -> pl.DataFrame:
    """Of a file's own PEPs and those that its q-values imply, the stricter."""
    q, own = targets["stated_q"], targets["pep"]
    if not q.count():
        return targets
    implied = own.clear(len(q)).scatter(
        q.is_not_null().arg_true(), peps_from_q_values(q.drop_nulls().to_numpy())
    )
    # The q-values of a small search never reach the usual FDR, however good its hits are.
    if own.count() and not 0 < _passing(implied) < _passing(own):
        return targets
    return targets.with_columns(pep=implied)


def _passing(peps: pl.Series) -> int:
    error = peps.drop_nulls().to_numpy()
    return int((q_values_from_errors(error, error) <= _USUAL_FDR).sum())


def _are_a_remnant(tables: Sequence[pl.DataFrame], score: Score) -> bool:
    """A list that was cut at some score keeps a decoy per false target, and is no such case."""
    merit = score.oriented()
    psms = pl.concat(table.select("decoy", merit) for table in tables)
    # Hits that lack the score were given the worst, where they count for nothing.
    scored = merit > psms["score"].min()
    limit = _REMNANT * (psms.filter("decoy", pl.col("score") > pl.min("score")).height + 1)
    if limit >= psms.height:
        return False
    peps = pl.concat(_with_peps(_targets(table)).filter(scored)["pep"] for table in tables)
    return peps.sum() > limit and _passing(peps) > 0


def _check_all_have_decoys(paths: Sequence[Path], tables: Sequence[pl.DataFrame]) -> None:
    """Targets without their decoys add false hits that nothing counts.

    A small or filtered run may have none by chance, which is e^−n if the others let one expect n.
    """
    runs = (
        pl.concat(
            table.group_by("run", maintain_order=True)
            .agg(pl.len(), pl.sum("decoy"))
            .with_columns(file=i, file_has_some=table["decoy"].any())
            for i, table in enumerate(tables)
        )
        .group_by("run", maintain_order=True)
        .agg(pl.sum("len"), pl.sum("decoy"), pl.first("file"), pl.col("file_has_some").any())
    )
    having = runs.filter(pl.col("decoy") > 0)
    expected = pl.col("len") * (having.select(pl.sum("decoy") / pl.sum("len")).item())
    limit = pl.when("file_has_some").then(_MISSED_WITHIN_A_FILE).otherwise(log(100 * runs.height))
    lacking = runs.filter(pl.col("decoy") == 0, expected > limit)
    if lacking.height:
        raise InputError(
            f"The PSMs of {listed(lacking['run'].to_list())} (in "
            f"{_names([paths[i] for i in lacking['file']])}) include no decoys, while those of "
            f"{listed(having['run'].to_list())} do, so the FDR would come out too low. Give all "
            f"results with their decoys, under one tag, or all without. {_DECLARE}"
        )
