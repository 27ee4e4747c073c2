"""A precursor's abundance in each run, from one set of fragments that are free of interference."""

import polars as pl

_FEWEST_FRAGMENTS = 3


def precursor_abundances(peaks: pl.DataFrame) -> pl.Series:
    """For each row (`assay`, `areas`, `coelutions`, `trusted`), the sum of its chosen fragments.

    A fragment is judged in the runs that are `trusted`: by how it coelutes with the others, and by
    how far its share of the precursor strays from run to run.
    """
    area, coelution = pl.col("areas"), pl.col("coelutions")
    fragments = (
        peaks.select("assay", "areas", "coelutions", "trusted")
        .with_row_index("peak")
        .with_columns(fragment=pl.int_ranges(area.list.len()), total=area.list.sum())
        .explode("areas", "coelutions", "fragment")
    )
    weight = pl.col("total").sqrt() * (pl.col("trusted") + 0.01)
    quality = pl.col("quality")
    chosen = (
        fragments.group_by("assay", "fragment", maintain_order=True)
        .agg(quality=(coelution * weight).sum() / weight.sum())
        .filter(
            (quality.rank("ordinal", descending=True).over("assay") <= _FEWEST_FRAGMENTS)
            | (quality >= quality.max().over("assay") - 0.15)
        )
    )
    used = fragments.join(chosen, on=["assay", "fragment"], maintain_order="left")
    return used.group_by("peak", maintain_order=True).agg(abundance=area.sum())["abundance"]
