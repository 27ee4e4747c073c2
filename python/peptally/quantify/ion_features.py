"""From the accepted measurements of any front end to the quantifier's features."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from peptally.arrays import Floats, Ints, offsets_of
from peptally.model.design import Design
from peptally.model.features import FEATURE_SCHEMA, GROUP_SCHEMA, Features
from peptally.model.inference import Inference
from peptally.model.ions import Ions, IonTable, parts_of, reason_code
from peptally.model.reporter_gaps import with_gaps_filled
from peptally.model.row_statistics import BATCH_CELLS
from peptally.model.schemas import conformed
from peptally.quantify.interference.correction import weigh_psms
from peptally.quantify.interference.settings import InterferenceSettings
from peptally.quantify.plexes import plex_columns
from peptally.quantify.samples.sums import sum_into_samples, with_repeats_merged
from peptally.quantify.sequences import with_sequences


def features_of(
    ions: IonTable,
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
    table = counted.identified.select("peptide", "sequence", "charge", "proteins")
    table = table.with_columns(psms["groups"], q_value=psms["peptide_q_value"])
    rows, feature = _feature_rows(counted, table)
    weight = absent = None
    if interference is None:
        abundance = sum_into_samples(counted, feature, rows.height, design)
        if len(counted.part(0)[1].channels) > 1:
            absent = (
                sum_into_samples(counted, feature, rows.height, design, reason_code("absent")) > 0
            )
    else:
        ((_, whole),) = parts_of(counted)  # a PSM is weighed against all of its protein
        group = psms["group"].cast(pl.Int64).fill_null(-1).to_numpy()
        values, weights = weigh_psms(whole, group, design, interference)
        if fill_gaps:
            plexes = design.rows.select("run", pl.col("plex").rank("dense")).unique("run")
            plex = whole.measurements["run"].replace_strict(*plexes, default=0).fill_null(0)
            values = with_gaps_filled(values, feature * (plexes.height + 1) + plex.to_numpy())
        abundance, weight = _weighted_sums(whole.with_abundance(values), weights, feature, design)
    isobaric = interference is not None
    abundance = with_repeats_merged(abundance, counted, feature, design, isobaric)
    features = Features(
        rows, inference.groups, design.sample_table, abundance, weight, isobaric, absent
    )
    return _described(features, proteins)


def _feature_rows(ions: IonTable, table: pl.DataFrame) -> tuple[pl.DataFrame, Ints]:
    """The features in order of appearance, with their median `rt`; and that of each row of `table`.

    A row that has no measurement has no feature.
    """
    first = pl.col("index").first().over("peptide", "charge")
    leader = table.with_row_index().select(first).to_series().to_numpy()
    counts, found = np.zeros(table.height, np.int64), []
    for rows, _ in parts_of(ions):
        own = pl.Series(leader[rows])
        found.append(own.filter(counts[own] == 0).unique(maintain_order=True))
        counts += np.bincount(own, minlength=table.height)
    order, number = pl.concat(found).to_numpy(), np.full(table.height, -1)
    number[order] = np.arange(len(order))
    rt = _median_times(ions, number[leader], offsets_of(counts[order]))
    return table[order].with_columns(rt), number[leader]


def _median_times(ions: IonTable, feature: Ints, offsets: Ints) -> pl.Series:
    """Those of feature `i` are gathered from `offsets[i]` on, which takes one number for each."""
    times, free = np.empty(offsets[-1]), offsets[:-1].copy()
    for rows, part in parts_of(ions):
        order = np.argsort(feature[rows], kind="stable")
        own = feature[rows][order]
        place = free[own] + np.arange(len(own)) - np.searchsorted(own, own)
        times[place] = part.measurements["rt"].to_numpy()[order]
        free += np.bincount(own, minlength=len(free))
    medians = [pl.Series("rt", dtype=pl.Float64)]
    for start, stop in pairwise(
        np.unique([*np.searchsorted(offsets, np.arange(0, len(times), BATCH_CELLS)), len(free)])
    ):
        owner = np.repeat(np.arange(start, stop), np.diff(offsets[start : stop + 1]))
        batch = pl.DataFrame(
            {"of": owner, "rt": times[offsets[start] : offsets[stop]]}, nan_to_null=True
        )
        medians.append(batch.group_by("of", maintain_order=True).agg(pl.median("rt"))["rt"])
    return pl.concat(medians)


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
