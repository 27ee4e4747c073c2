"""Adding up abundances, where NaN stands for a missing value."""

import numpy as np
import polars as pl

from peptally.arrays import Floats, Ints
from peptally.model.design import Design
from peptally.model.ions import Ions
from peptally.quantify.samples.repeats import merged_repeats


def sum_rows(matrix: Floats, group: Ints, groups: int) -> Floats:
    """Sum the rows of each group. A sum of nothing but missing values is missing."""
    sums = np.empty((groups, matrix.shape[1]))
    for column, values in enumerate(matrix.T):
        sums[:, column] = np.bincount(group, np.nan_to_num(values), minlength=groups)
    sums[sums == 0] = np.nan
    return sums


def sum_into_samples(ions: Ions, group: Ints, groups: int, design: Design) -> Floats:
    """Groups by samples: the sum of each group's measurements, over fractions and charges."""
    runs = design.rows["run"].unique(maintain_order=True).to_list()
    cells = design.used.select(
        pl.col("run").cast(pl.Enum(runs)).to_physical(),
        pl.col("channel").fill_null("").cast(pl.Enum(ions.channels)).to_physical(),
        pl.col("sample").cast(pl.Enum(design.samples)).to_physical(),
    ).to_numpy()
    sample_of = np.full((len(runs), len(ions.channels)), -1)
    sample_of[cells[:, 0], cells[:, 1]] = cells[:, 2]

    run = ions.measurements["run"].cast(pl.Enum(runs)).to_physical().to_numpy()
    sums = np.zeros((groups, len(design.samples)))
    for channel, values in enumerate(ions.abundance.T):
        sample = sample_of[run, channel]
        counted = (sample >= 0) & ~np.isnan(values)
        np.add.at(sums, (group[counted], sample[counted]), values[counted])
    sums[sums == 0] = np.nan
    return sums


def with_repeats_merged(
    sums: Floats, ions: Ions, group: Ints, design: Design, isobaric: bool
) -> Floats:
    """The result of `sum_into_samples`, with repeated injections averaged instead of summed."""

    def of_run(run: str) -> Floats:
        rows = (ions.measurements["run"] == run).arg_true().to_numpy()
        labels = design.used.filter(run=run)["channel"].fill_null("")
        channels = [ions.channels.index(label) for label in labels]
        return sum_rows(ions.abundance[rows][:, channels], group[rows], len(sums))

    for sample, values in merged_repeats(design, of_run, isobaric).items():
        sums[:, sample] = values
    return sums


def positions_in(values: pl.Series, among: pl.Series) -> Ints:
    """Where each value stands in `among`, whose entries are distinct; -1 if it is not there."""
    known = among.to_frame("value").with_row_index("position")
    found = values.to_frame("value").join(known, on="value", how="left", maintain_order="left")
    return found["position"].cast(pl.Int64).fill_null(-1).to_numpy()
