"""Precursor purity of every fragment scan, computed while a run streams past."""

import numpy as np
import polars as pl

from peptally import _core
from peptally.isobaric.linking import SAME_PRECURSOR, link_parents, nearest_scan
from peptally.isobaric.settings import ExtractionSettings
from peptally.model.spectra import Peaks, Spectra

# How many scans of each level stay in memory as possible parents of the next batch.
_REMEMBERED = {1: 24, 2: 200}
# How far from its stated m/z the selected ion is sought, in Th. An MS2 is often an ion trap's.
_REACH_IN_MS1, _REACH_IN_MS2 = 0.02, 0.5


class PurityTracker:
    """Takes the batches of a run in order, and holds only the few scans it may still need.

    With p₀ and p₁ the purities in the survey scans at t₀ and t₁, around a fragment scan at t:
    p = p₀ + (p₁ − p₀)·|t − t₀|/|t₁ − t₀|. An MS3 gets the mean over its notches in its MS2.
    """

    def __init__(self, settings: ExtractionSettings) -> None:
        self._settings = settings
        self._as_openms = settings.purity_method == "openms"
        self._recent: Spectra | None = None
        self._waiting: list[pl.DataFrame] = []  # isolations whose next survey scan is yet to come
        self._done: list[pl.DataFrame] = []

    def add(self, batch: Spectra) -> None:
        parts = [self._recent, batch] if self._recent else [batch]
        precursors = pl.concat([part.precursors for part in parts])
        scans = link_parents(pl.concat([part.scans for part in parts]), precursors)
        isolations = self._isolations(scans, batch.precursors, precursors)
        isolations = isolations.with_columns(p0=self._measure(isolations, "survey", parts))

        to_interpolate = pl.col("in_ms1") & self._settings.purity_interpolation
        self._done.append(isolations.filter(~to_interpolate).select("index", purity="p0"))
        self._interpolate(
            pl.concat([*self._waiting, isolations.filter(to_interpolate)]), scans, batch
        )
        self._recent = _latest_scans(parts)

    def finish(self) -> pl.DataFrame:
        """`index` and `purity` of the scans that have one."""
        last = [waiting.select("index", purity="p0") for waiting in self._waiting]
        return pl.concat([*self._done, *last]).group_by("index").agg(pl.col("purity").mean())

    def _isolations(
        self, scans: pl.DataFrame, listed: pl.DataFrame, precursors: pl.DataFrame
    ) -> pl.DataFrame:
        """One row per window to measure, with its borders and the scan to measure it in."""
        own = scans.select("index", "level", "rt", "voltage", survey="parent")
        listed = listed.drop_nulls("mz").join(own, on="index", maintain_order="left")
        first = pl.col("index").is_first_distinct()
        lower, upper = pl.col("lower_offset"), pl.col("upper_offset")
        if self._as_openms:
            rows = listed.filter(first, pl.col("level") > 1)
            rows = rows.with_columns(survey=nearest_scan(rows, scans.filter(level=1), later=False))
            rows = rows.with_columns(pl.col("charge").abs().fill_null(1).clip(1), in_ms1=True)
            centre, lower, upper = pl.col("mz"), lower.fill_null(0), upper.fill_null(0)
            usable = (lower >= 0) & (upper >= 0)
        else:
            notches = _notches(listed.filter(pl.col("level") > 2), scans, precursors)
            rows = pl.concat([listed.filter(first, level=2), notches])
            rows = rows.with_columns(pl.col("charge").abs(), in_ms1=pl.col("level") == 2)
            centre = pl.when(pl.col("target") > 0).then("target").otherwise("mz")
            usable = (lower >= 0) & (upper >= 0) & (lower + upper > 0)
        return (
            rows.filter(usable)
            .join(scans.select(survey="index", t0="rt"), on="survey", maintain_order="left")
            .select(
                *("index", "rt", "voltage", "survey", "t0", "in_ms1", "mz"),
                pl.col("charge").fill_null(0).clip(0, 100),
                low=centre - lower,
                high=centre + upper,
                reach=pl.when("in_ms1").then(_REACH_IN_MS1).otherwise(_REACH_IN_MS2),
            )
            .filter(pl.col("high") - pl.col("low") < 1e4, pl.col("high") < 1e6)
        )

    def _measure(self, isolations: pl.DataFrame, survey: str, parts: list[Spectra]) -> pl.Series:
        surveys = isolations[survey].to_numpy()
        windows = isolations.select("mz", "charge", "low", "high", "reach").to_numpy(order="c")
        purity = np.full(len(surveys), np.nan)
        for part in parts:
            indices = part.scans["index"].to_numpy()
            here = np.isin(surveys, indices)
            purity[here] = _core.precursor_purity(
                part.peaks,
                np.searchsorted(indices, surveys[here]),
                windows[here],
                self._settings.precursor_isotope_deviation,
                self._as_openms,
            )
        return pl.Series(purity, nan_to_null=True)

    def _interpolate(self, isolations: pl.DataFrame, scans: pl.DataFrame, batch: Spectra) -> None:
        surveys = scans.filter(pl.col("index") >= batch.scans["index"][0], level=1)
        following = nearest_scan(isolations, surveys, later=True)
        self._waiting = [isolations.filter(following.is_null())]
        ready = isolations.with_columns(following=following).join(
            surveys.select(following="index", t1="rt"), on="following", maintain_order="left"
        )
        ready = ready.with_columns(p1=self._measure(ready, "following", [batch]))
        p0, p1, t0, t1 = (pl.col(name) for name in ("p0", "p1", "t0", "t1"))
        share = pl.when(t1 != t0).then(((pl.col("rt") - t0) / (t1 - t0)).abs().clip(0, 1))
        self._done.append(ready.select("index", purity=pl.coalesce(p0 + (p1 - p0) * share, p0, p1)))


def _notches(listed: pl.DataFrame, scans: pl.DataFrame, precursors: pl.DataFrame) -> pl.DataFrame:
    """The entries of MS3 scans that are fragments in their MS2, without the MS2's own precursor."""
    if listed.is_empty():
        return listed
    parents = scans.join(precursors.unique("index", keep="first"), on="index", how="left")
    rows = listed.join(
        parents.select(survey="index", survey_id="id", survey_mz="mz"),
        on="survey",
        maintain_order="left",
    )
    names_parent = (pl.col("reference") == pl.col("survey_id")).fill_null(False)
    elsewhere = pl.col("reference").is_not_null() & ~names_parent & names_parent.any().over("index")
    repeated = ((pl.col("mz") - pl.col("survey_mz")).abs() < SAME_PRECURSOR).fill_null(False)
    return rows.filter(~elsewhere, ~repeated).select(listed.columns)


def _latest_scans(parts: list[Spectra]) -> Spectra:
    scans = pl.concat([part.scans for part in parts])
    kept = pl.concat([scans.filter(level=level).tail(n) for level, n in _REMEMBERED.items()])
    kept = kept.sort("index")
    indices = kept["index"].to_numpy()
    peaks = [p.peaks.take(np.flatnonzero(np.isin(p.scans["index"], indices))) for p in parts]
    precursors = pl.concat([part.precursors for part in parts])
    return Spectra(
        kept, precursors.filter(np.isin(precursors["index"], indices)), Peaks.concatenate(peaks)
    )
