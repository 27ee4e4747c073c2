"""From the ions of DIA runs to all that their results folder holds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from peptally import journal
from peptally.errors import file_error
from peptally.inference.runs import infer_across_runs
from peptally.io.ions import write_ions
from peptally.model.design import Design
from peptally.model.identifications import Identifications
from peptally.model.ions import Ions, columns_of
from peptally.quantify.ion_features import features_of
from peptally.quantify.samples import check_runs
from peptally.swath.assays import DECOY_TAG
from peptally.workflows.quantifier import quantifier_outputs
from peptally.workflows.results import Outputs
from peptally.workflows.settings import JobSettings

_SPARSE_SHARE = 0.1


def label_free(design: Design, runs: Sequence[str]) -> Design:
    design = check_runs(design, runs)
    if design.rows["run"].is_duplicated().any():
        raise file_error(design.source, "a DIA run holds one sample. Give each run one row.")
    return replace(design, rows=design.rows.with_columns(channel=pl.lit(None, pl.String)))


def swath_outputs(
    ions: Ions, proteins: pl.DataFrame, design: Design, settings: JobSettings
) -> Outputs:
    with journal.timed("inference"):
        ids = Identifications(ions.measurements, proteins, ions.score, DECOY_TAG)
        inference = infer_across_runs(ids, settings.inference, settings.fdr)
    accepted, found = inference.psms, ions.take(inference.psms["row"].to_numpy())
    precursors = found.measurements.select(
        *("run", "peptide", "charge", accepted["protein_group"], accepted["q_value"], "rt"),
        *columns_of(found.abundance, ["abundance"]),
        *accepted.select("global_q_value", "run_q_value", "protein_run_q_value"),
    )
    _report_runs(precursors, design)
    with journal.timed("quantification"):
        features = features_of(ions, inference, proteins, design, interference=None)
    if settings.roll_up.method in ("auto", "robust_fit"):
        # Fragment areas scatter by counting noise, so strong ones deserve even more trust.
        features = replace(features, weight=np.sqrt(np.nan_to_num(features.abundance)))
    outputs = quantifier_outputs(features, design, settings)
    outputs.tables["precursors"] = precursors
    outputs.writers["ions.parquet"] = lambda path: write_ions(path, ions)
    outputs.writers["sequences.parquet"] = proteins.write_parquet
    return outputs


def _report_runs(precursors: pl.DataFrame, design: Design) -> None:
    counts = dict.fromkeys(design.rows["run"], 0) | dict(precursors["run"].value_counts().rows())
    for run, count in counts.items():
        journal.note(f"{run}: {count:,} precursors.")
        if count < _SPARSE_SHARE * max(counts.values()):
            journal.warn(
                f"{run} has only {count:,} precursors, against up to {max(counts.values()):,} in "
                "other runs. Unless it is a blank or a control, check the sample and the run. If "
                "it is one, normalisation will lift it: add --set normalization.mode=none."
            )
