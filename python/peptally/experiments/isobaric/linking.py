"""Which scan each fragment scan was isolated from."""

import numpy as np
import polars as pl

from peptally.arrays import Floats, Ints
from peptally.model.spectra import scan_number

# Filter strings round m/z to two decimals on older instruments.
SAME_PRECURSOR = 0.011


def with_voltage(scans: pl.DataFrame) -> pl.DataFrame:
    """Add `voltage`, a key that is equal for scans under one FAIMS voltage and never null."""
    return scans.with_columns(voltage=pl.col("faims").forward_fill().fill_null(0.0))


def nearest_scan(queries: pl.DataFrame, candidates: pl.DataFrame, *, later: bool) -> pl.Series:
    """For each query, the index of the nearest earlier (or later) candidate at its voltage."""
    return queries.select("index", "voltage").join_asof(
        candidates.select("index", "voltage", found="index"),
        on="index",
        by="voltage",
        strategy="forward" if later else "backward",
        check_sortedness=False,
    )["found"]


def link_parents(scans: pl.DataFrame, precursors: pl.DataFrame) -> pl.DataFrame:
    """Add `parent`, the index of the earlier scan one level lower at the same FAIMS voltage.

    It is the scan that a precursor refers to; else, for an MS3, the latest MS2 with a precursor
    that the MS3 lists too; else simply the latest one, which `guessed` marks. An MS3 that refers
    to a scan which is not in the file gets no guess: its reporters belong to another peptide.
    """
    scans = with_voltage(scans)
    index, level, faims = (scans[name].to_numpy() for name in ("index", "level", "faims"))
    parent, guessed = np.full(len(index), np.nan), np.full(len(index), np.nan)

    def link(children: Ints, parents: Ints | Floats, *, is_guess: bool) -> None:
        """Of the links that are offered for a scan, the first holds."""
        is_new = np.isnan(parent[children]) & ~np.isnan(parents)
        parent[children[is_new][::-1]] = parents[is_new][::-1]
        guessed[children[is_new]] = is_guess

    referring = precursors["index", "reference"].drop_nulls()
    child = np.searchsorted(index, referring["index"].to_numpy())
    named = _named_scans(referring["reference"], scans["id"])
    sound = (named >= 0) & (named < child) & (level[child] > 1) & (level[named] == level[child] - 1)
    # A voltage that is only carried over from the scan before cannot refute a reference.
    sound &= ~(np.abs(faims[named] - faims[child]) > 0)
    link(child[sound], index[named[sound]], is_guess=False)

    dangling = child[(named < 0) & (np.diff(child, prepend=-1) > 0)]
    for own_level in np.unique(level[np.isnan(parent) & (level > 1)]):
        rows = np.flatnonzero(np.isnan(parent) & (level == own_level))
        lower = scans.filter(level=own_level - 1)
        if own_level > 2:
            shared = _by_shared_precursor(scans[rows], lower, precursors)
            children = np.searchsorted(index, shared["index"].to_numpy())
            link(children, shared["parent"].to_numpy(), is_guess=False)
            rows = np.setdiff1d(rows, dangling)
        link(rows, nearest_scan(scans[rows], lower, later=False).to_numpy(), is_guess=True)
    return scans.hstack(
        [
            pl.Series("parent", parent, nan_to_null=True).cast(pl.Int64),
            pl.Series("guessed", guessed, nan_to_null=True).cast(pl.Boolean),
        ]
    )


def _named_scans(references: pl.Series, ids: pl.Series) -> Ints:
    """The position of the one scan that each names by native ID or else by scan number, or -1."""

    def look_up(keys: pl.Series, among: pl.Series) -> pl.Series:
        known = among.to_frame("key").with_row_index("position")
        # Few scans are named, and only those need to be told apart.
        known = known.filter(among.is_in(keys.unique().implode())).unique("key", keep="none")
        found = keys.to_frame("key").join(known, on="key", how="left", maintain_order="left")
        return found["position"].cast(pl.Int64)

    def numbers(names: pl.Series) -> pl.Series:
        return pl.select(scan_number(pl.lit(names))).to_series()

    positions = look_up(references, ids)
    if positions.has_nulls():
        positions = positions.fill_null(look_up(numbers(references), numbers(ids)))
    return positions.fill_null(-1).to_numpy()


def _by_shared_precursor(
    children: pl.DataFrame, lower: pl.DataFrame, precursors: pl.DataFrame
) -> pl.DataFrame:
    """Link through the MS2's precursor m/z, which an MS3 repeats in its filter or last entry."""
    last_listed = precursors.filter(pl.len().over("index") > 1).group_by("index").last()
    wanted = children.join(last_listed, on="index", how="left").select(
        "index", "voltage", wanted=pl.coalesce("parent_mz", "mz")
    )
    offered = lower.select("index", "voltage").join(precursors, on="index")
    offered = offered.select("voltage", parent="index", offered=pl.concat_list("mz", "target"))
    offered = offered.explode("offered")
    # Joining on bins keeps this linear; the neighbouring bins catch pairs across a border.
    bin_ = (pl.col("wanted") / SAME_PRECURSOR).floor()
    return (
        wanted.with_columns(bin=pl.concat_list(bin_ - 1, bin_, bin_ + 1))
        .explode("bin")
        .join(
            offered.with_columns(bin=(pl.col("offered") / SAME_PRECURSOR).floor()),
            on=["voltage", "bin"],
        )
        .filter(
            (pl.col("wanted") - pl.col("offered")).abs() < SAME_PRECURSOR,
            # An instrument acquires the MS3 within the same cycle.
            (pl.col("index") - pl.col("parent")).is_between(1, 100),
        )
        .group_by("index")
        .agg(pl.col("parent").max())
    )
