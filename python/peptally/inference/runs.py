"""Error rates for precursors that are identified across a study, and then in each of its runs."""

from dataclasses import replace

import polars as pl

from peptally import journal
from peptally.errors import EmptyResultError
from peptally.inference.fdr import ErrorControl
from peptally.inference.proteins import infer_proteins
from peptally.inference.settings import InferenceSettings
from peptally.model.identifications import Identifications
from peptally.model.inference import Inference

_MISSES_THAT_REFUTE = 2


def infer_across_runs(ids: Identifications, settings: InferenceSettings, fdr: float) -> Inference:
    """The measurements that pass both across the study, by `score`, and in their run.

    Those with a `run_score` compete with the decoys of their own run. In the result, `q_value` is
    the larger of `global_q_value` and `run_q_value`; `protein_run_q_value` is that of the group in
    the run, by its best precursor there.
    """
    rows = ids.psms.with_row_index("row")
    rows = rows.with_columns(precursor=pl.col("row").first().over("peptide", "charge", "decoy"))
    distinct = rows.filter(pl.col("row") == pl.col("precursor"))
    control = ErrorControl(settings.fdr_formula, has_decoys=True)
    if settings.parsimony:
        distinct = _without_refuted_holders(distinct, control, fdr)
    inference = infer_proteins(replace(ids, psms=distinct), settings, fdr, fdr, noun="precursors")
    accepted = inference.psms.with_columns(precursor=distinct["row"][inference.psms["row"]])

    peaks = rows.drop_nulls("run_score").select(
        "row", "run", "precursor", "decoy", "proteins", score="run_score"
    )
    judged = [_judge_run(run, control, fdr) for run in peaks.partition_by("run")]
    psms = (
        pl.concat(judged)
        .join(accepted.drop("row").rename({"q_value": "global_q_value"}), on="precursor")
        .with_columns(q_value=pl.max_horizontal("global_q_value", "run_q_value"))
        .drop("precursor")
        .sort("row")
    )
    journal.count("precursors accepted in their run", psms.height)
    if psms.is_empty():
        raise EmptyResultError(
            f"{accepted.height:,} precursors pass an FDR of {fdr:g} across the runs, but none in a "
            "single run. Check the runs' quality, or allow a higher FDR."
        )
    return replace(inference, psms=psms)


def _without_refuted_holders(
    precursors: pl.DataFrame, control: ErrorControl, fdr: float
) -> pl.DataFrame:
    """Take shared precursors from proteins whose own were sought in vain, if another holds them.

    Parsimony alone would prefer such a protein to two present ones that share a peptide with it.
    """
    judged = control.judge(precursors.select("proteins", "decoy", "score"), "", fdr, needed=False)
    own = judged.filter(pl.col("proteins").list.len() == 1).explode("proteins")
    refuted = (
        own.group_by("proteins")
        .agg(refuted=~pl.col("accepted").any() & (pl.len() >= _MISSES_THAT_REFUTE))
        .filter("refuted")["proteins"]
    )
    left = pl.col("proteins").list.filter(~pl.element().is_in(refuted.implode()))
    return precursors.with_columns(
        proteins=pl.when(left.list.len() > 0).then(left).otherwise("proteins")
    )


def _judge_run(peaks: pl.DataFrame, control: ErrorControl, fdr: float) -> pl.DataFrame:
    peaks = control.judge(peaks, "precursors", fdr, needed=False)
    peaks = peaks.with_columns(holders=pl.col("proteins").list.join(";"))
    groups = peaks.group_by("holders", "decoy").agg(pl.col("score").max())
    groups = control.judge(groups, "protein groups", fdr, needed=False)
    return (
        peaks.filter("accepted", ~pl.col("decoy"))
        .join(
            groups.select("holders", "decoy", protein_run_q_value="q_value"),
            on=["holders", "decoy"],
        )
        .select("row", "precursor", "protein_run_q_value", run_q_value="q_value")
    )
