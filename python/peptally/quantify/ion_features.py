"""From the accepted measurements of any front end to the quantifier's features."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
import polars as pl

from peptally.arrays import Columns, Floats, Ints
from peptally.model.design import Design
from peptally.model.features import FEATURE_SCHEMA, GROUP_SCHEMA, Features
from peptally.model.inference import Inference
from peptally.model.ions import Ions, reason_code
from peptally.model.reporter_gaps import with_gaps_filled
from peptally.model.row_statistics import BATCH_CELLS, row_medians
from peptally.model.schemas import conformed
from peptally.quantify.interference.correction import weigh_psms
from peptally.quantify.interference.settings import InterferenceSettings
from peptally.quantify.plexes import plex_columns
from peptally.quantify.samples.repeats import merged_repeats
from peptally.quantify.samples.sums import sum_into_samples, with_repeats_merged
from peptally.quantify.sequences import with_sequences


class PeaksByRun(Protocol):
    def read(self, index: int, /) -> Columns: ...


def features_of(
    ions: Ions,
    inference: Inference,
    proteins: pl.DataFrame,
    design: Design,
    interference: InterferenceSettings | None,
    fill_gaps: bool = False,
) -> Features:
    """A feature per peptide and charge: the sum of its measurements in each sample.

    `interference` is given for isobaric data, whose PSMs are then weighted. With `fill_gaps`, a
    reporter that only some PSMs of a feature lack is no zero in their sum.
    """
    psms = inference.psms.filter("peptide_accepted")
    counted = ions.take(psms["row"].to_numpy())
    table = counted.measurements.select("peptide", "sequence", "charge", "rt", "proteins")
    rows = (
        table.with_columns(psms["groups"], q_value=psms["peptide_q_value"])
        .with_row_index("members")
        .group_by("peptide", "charge", maintain_order=True)
        .agg(
            "members",
            pl.col("rt").median(),
            pl.col("sequence", "q_value", "groups", "proteins").first(),
        )
    )
    feature = np.empty(psms.height, dtype=np.int64)
    feature[rows["members"].explode()] = np.repeat(
        np.arange(rows.height), rows["members"].list.len()
    )

    if interference is None:
        abundance, weight = sum_into_samples(counted, feature, rows.height, design), None
    else:
        group = psms["group"].cast(pl.Int64).fill_null(-1).to_numpy()
        values, weights = weigh_psms(counted, group, design, interference)
        if fill_gaps:
            plexes = design.rows.select("run", pl.col("plex").rank("dense")).unique("run")
            plex = counted.measurements["run"].replace_strict(*plexes, default=0).fill_null(0)
            values = with_gaps_filled(values, feature * (plexes.height + 1) + plex.to_numpy())
        abundance, weight = _weighted_sums(counted.with_abundance(values), weights, feature, design)
    abundance = with_repeats_merged(abundance, counted, feature, design, interference is not None)

    absent = None
    if interference is None and len(ions.channels) > 1:
        marks = counted.with_abundance((counted.reason == reason_code("absent")).astype(float))
        absent = sum_into_samples(marks, feature, rows.height, design) > 0

    features = Features(
        rows,
        inference.groups,
        design.sample_table,
        abundance,
        weight,
        isobaric=interference is not None,
        absent=absent,
    )
    return _described(features, proteins)


def precursor_features(
    precursors: pl.DataFrame,
    inference: Inference,
    runs: Sequence[str],
    accepted: PeaksByRun,
    proteins: pl.DataFrame,
    design: Design,
) -> Features:
    """`features_of` for the peaks that each DIA run accepts, where each is there once."""
    psms, samples = inference.psms, {name: at for at, name in enumerate(design.samples)}
    sample_of = {run: samples[name] for run, name in design.used.select("run", "sample").rows()}
    sums, times = np.zeros((len(samples), psms.height)), np.full((len(runs), psms.height), np.nan)
    appearance = np.full(psms.height, np.inf)
    for at, run in enumerate(runs):
        peaks = accepted.read(at)
        times[at, peaks["accepted"]] = peaks["rt"]
        np.minimum.at(appearance, peaks["accepted"], at + np.arange(len(peaks["rt"])) / psms.height)
        if run in sample_of:
            sums[sample_of[run], peaks["accepted"]] += np.nan_to_num(peaks["abundance"])

    def of_run(run: str) -> Floats:
        peaks, values = accepted.read(runs.index(run)), np.full((psms.height, 1), np.nan)
        values[peaks["accepted"], 0] = np.where(peaks["abundance"] > 0, peaks["abundance"], np.nan)
        return values

    for sample, values in merged_repeats(design, of_run, isobaric=False).items():
        sums[sample] = np.nan_to_num(values)
    batches = np.array_split(times.T, times.size // BATCH_CELLS + 1)
    rt = np.concatenate([row_medians(batch) for batch in batches])
    del times, batches
    kept = np.flatnonzero(psms["peptide_accepted"].to_numpy() & ~np.isnan(rt))
    kept = kept[appearance[kept].argsort()]
    rows = precursors[psms["row"]].with_columns(
        psms["groups"], q_value=psms["peptide_q_value"], rt=rt
    )
    abundance = np.ascontiguousarray(sums.T[kept])
    abundance[abundance == 0] = np.nan
    features = Features(rows[kept], inference.groups, design.sample_table, abundance)
    return _described(features, proteins)


def _described(features: Features, proteins: pl.DataFrame) -> Features:
    decoys = proteins.filter("decoy")["accession"].implode()
    targets = pl.col("proteins").list.eval(~pl.element().is_in(decoys)).list.sum()
    rows = conformed(features.rows.with_columns(targets), FEATURE_SCHEMA)
    groups = conformed(features.groups, GROUP_SCHEMA)
    return with_sequences(replace(features, rows=rows, groups=groups), proteins)


def _weighted_sums(
    ions: Ions, weights: Floats, feature: Ints, design: Design
) -> tuple[Floats, Floats | None]:
    """Σw·a, rescaled in each plex to the plain total; and the mean weight, which undoes that."""
    features = int(feature.max(initial=-1)) + 1
    plain = sum_into_samples(ions, feature, features, design)
    if (weights == 1).all():
        return plain, None
    scaled = ions.with_abundance(ions.abundance * weights[:, None])
    weighted = sum_into_samples(scaled, feature, features, design)
    mean_weight = np.zeros_like(plain)
    for columns in plex_columns(design.sample_table).values():
        total, weighted_total = (np.nansum(x[:, columns], axis=1) for x in (plain, weighted))
        mean_weight[:, columns] = (weighted_total / np.where(total > 0, total, 1))[:, None]
    return weighted / mean_weight, mean_weight
