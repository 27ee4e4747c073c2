"""Finding the spectrum of each PSM."""

import numpy as np
import polars as pl

from peptally import journal
from peptally.chem.masses import C13_SHIFT
from peptally.errors import InputError
from peptally.experiments.matching.peptide_masses import check_by_peptides
from peptally.experiments.matching.settings import MatchingSettings
from peptally.model.spectra import scan_number

# Search engines move the precursor to another isotope, by up to three.
_ISOTOPE_SLIP = 3.1
_SAME_MZ = 0.02
_WAYS = {"id": "native ID", "number": "scan number", "position": "position", "time": "time and m/z"}


def match_spectra(
    name: str, psms: pl.DataFrame, scans: pl.DataFrame, settings: MatchingSettings
) -> pl.Series:
    """For each PSM of the run called `name`, the index of its MS2 scan, or null.

    A native ID is tried first, then a scan number, then the position in the file, then time and
    m/z. Precursor m/z and time have to confirm each, since the IDs of another run look the same.
    """
    ms2 = scans.filter(pl.col("level") == 2)
    reference = pl.col("spectrum")
    position = reference.str.extract(r"^index=(\d+)$").cast(pl.Int64, strict=False)
    number = pl.coalesce("scan", scan_number(reference))
    own_number = scan_number(pl.col("id"))
    if not ms2.select(own_number.count()).item():
        own_number = pl.col("index") + 1  # as search engines number such spectra

    psms = psms.with_columns(timed=_by_time(psms, ms2, settings.rt_tolerance))
    keys = {
        "id": (reference, pl.col("id")),
        "number": (number, own_number),
        "position": (position, pl.col("index")),
    }
    found, index = {}, pl.repeat(None, psms.height, dtype=pl.Int64, eager=True)
    for way in _WAYS:
        if not index.has_nulls():
            break
        offered = psms["timed"]
        if way in keys:
            named = _named_scans(psms, ms2, *keys[way])
            offered = _confirmed(named, settings.rt_tolerance, exact_mz=way == "position")
        found[way] = offered.filter(index.is_null()).count()
        index = index.fill_null(offered).alias("index")
    check_by_peptides(name, psms.with_columns(index), ms2)
    _report(name, psms, ms2, found, index, settings.min_matched_share)
    return index


def _named_scans(
    psms: pl.DataFrame, ms2: pl.DataFrame, key: pl.Expr, own_key: pl.Expr
) -> pl.DataFrame:
    known = ms2.select("index", "window", key=own_key, own_mz="mz", own_rt="rt")
    return psms.select("mz", "rt", "charge", "timed", key=key).join(
        known.unique("key", keep="none"), on="key", how="left", maintain_order="left"
    )


def _confirmed(named: pl.DataFrame, rt_tolerance: float, exact_mz: bool) -> pl.Series:
    """The `index` that each PSM names, unless its m/z or time speaks against it.

    `timed` is the scan that time and m/z alone would give. A way of counting that fails for most
    PSMs is wrong, and where it seems to fit that is chance unless m/z and time both agree.
    """
    charge, timed = pl.col("charge").abs().fill_null(1).clip(1), pl.col("timed")
    gap = (pl.col("mz") - pl.col("own_mz")).abs()
    near = gap <= pl.max_horizontal(_ISOTOPE_SLIP / charge, "window")
    late = ((pl.col("rt") - pl.col("own_rt")).abs() > rt_tolerance).fill_null(False)
    counted_alike = (near.mean().fill_null(1) >= 0.5) & (
        (timed == pl.col("index")).mean().fill_null(1) >= 0.5
    )
    # Some files have other times: those of a feature's apex, aligned ones, or minutes.
    times_hold = timed.count() >= 0.5 * pl.col("rt").count()
    step = C13_SHIFT / charge
    is_isotope = (gap - (gap / step).round() * step).abs() <= _SAME_MZ
    refuted = times_hold & late & (timed.is_not_null() | ~is_isotope)
    same = (gap <= _SAME_MZ).fill_null(False)
    plausible = (same if exact_mz else near.fill_null(True)) & ~refuted.fill_null(False)
    believed = pl.when(counted_alike).then(plausible).otherwise(same & ~late)
    return named.select(pl.when(believed).then("index")).to_series()


def _by_time(psms: pl.DataFrame, ms2: pl.DataFrame, rt_tolerance: float) -> pl.Series:
    """The scan nearest in time among those with the PSM's precursor m/z."""
    ms2 = ms2.drop_nulls(["mz", "rt"]).sort("mz", "index")
    mz = psms["mz"].to_numpy()
    start, end = (
        np.searchsorted(ms2["mz"].to_numpy(), mz + side) for side in (-_SAME_MZ, _SAME_MZ)
    )
    candidate = pl.col("candidate")
    nearest = (
        psms.select("rt", candidate=pl.int_ranges(pl.Series(start), pl.Series(end)))
        .with_row_index("psm")
        .explode("candidate")
        .with_columns(
            index=pl.lit(ms2["index"]).gather(candidate),
            delay=(pl.lit(ms2["rt"]).gather(candidate) - pl.col("rt")).abs(),
        )
        .filter(pl.col("delay") <= rt_tolerance)
        .sort("delay", "index")
        .unique("psm", keep="first")
    )
    index = pl.repeat(None, psms.height, dtype=pl.Int64, eager=True)
    return index.scatter(nearest["psm"], nearest["index"])


def _report(
    name: str,
    psms: pl.DataFrame,
    ms2: pl.DataFrame,
    found: dict[str, int],
    index: pl.Series,
    least_share: float,
) -> None:
    share = index.count() / len(index)
    ways = ", ".join(f"{count:,} by {_WAYS[way]}" for way, count in found.items() if count)
    summary = f"{name}: {index.count():,} of {len(index):,} PSMs ({share:.1%}) match a spectrum"
    if share == 1:
        journal.note(f"{summary}: {ways}.")
        return
    psm = psms.filter(index.is_null()).row(0, named=True)
    label = psm["spectrum"] or (f"scan {psm['scan']}" if psm["scan"] is not None else "no ID")
    same_number = scan_number(pl.col("id")) == (psm["scan"] or -1)
    namesake = ms2.filter((pl.col("id") == label) | same_number)
    scan = pl.concat([namesake, ms2]).head(1).to_dicts()
    other = f"an MS2 of the run is {_place(scan[0]['id'], scan[0])}" if scan else "it has no MS2"
    example = f"One PSM without a match is {_place(label, psm)}; {other}."
    if share < least_share or share == 0:
        raise InputError(
            f"{summary}. {example} Check that the search was run on this very file. If only a part "
            "is meant to match, lower matching.min_matched_share."
        )
    say = journal.warn if share < 0.95 else journal.note
    say(f"{summary}: {ways}. The others are kept, without abundances. {example}")


def _place(label: str, row: dict[str, float | None]) -> str:
    mz, rt = row["mz"], row["rt"]
    return f"'{label}'" + (f" at m/z {mz:.4f}" if mz else "") + (f", {rt:.1f} s" if rt else "")
