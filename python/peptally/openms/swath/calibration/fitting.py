"""A run's time scale, m/z error and mobility scale, from pairs of times or from anchors."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from peptally import journal
from peptally.errors import EmptyResultError
from peptally.experiments.dia.run import SwathRun
from peptally.model.library import Library
from peptally.model.transformation import Transformation
from peptally.openms.swath.analysis import Fragments, analyse_window, extract_assays, measure_ions
from peptally.openms.swath.calibration.curves import Curve, TimeScales
from peptally.openms.swath.calibration.mobility_correction import fit_mobilities, mobility_pairs
from peptally.openms.swath.calibration.mz_correction import fit_correction, mz_errors
from peptally.openms.swath.calibration.outliers import check_coverage, inliers, r_squared
from peptally.openms.swath.calibration.rt_models import describe, fit_scales
from peptally.openms.swath.calibration.settings import (
    CalibrationSettings,
    RtNormalizationSettings,
    WindowSettings,
)
from peptally.openms.swath.settings import ExtractionSettings, ScoringSettings
from peptally.openms.swath.traces import Traces
from peptally.openms.swath.windows import Placement, placements, ranges

_NONLINEAR_RT_WINDOW = 600.0  # seconds
_BATCH = 1000  # assays whose traces are held at once
_UNUSED_SCORES = (
    "use_rt_score",
    "use_dia_scores",
    "use_mi_score",
    "use_total_mi_score",
    "use_elution_model_score",
    "use_ion_mobility_scores",
    "use_sonar_scores",
    "use_uis_scores",
)


@dataclass(frozen=True)
class Calibration:
    """`transformation` holds the pairs of times that `scales` rest on.

    From anchors only: `mz_errors` as measured before any correction, and per window the first
    anchor library's assays with a trace for each of their transitions. If mobility is calibrated:
    its `mobility_pairs`, and the slope and intercept that take the library's to the run's.
    """

    scales: TimeScales
    transformation: Transformation
    mz_errors: pl.DataFrame | None = None
    chromatograms: list[tuple[Library, Traces]] = field(default_factory=list)
    mobility_pairs: pl.DataFrame | None = None
    mobility_line: tuple[float, float] | None = None


def calibrate_from_pairs(given: Transformation | None, rt: RtNormalizationSettings) -> Calibration:
    """Pairs are fitted anew, whatever model they came with. With nothing given, times stay."""
    given = given or Transformation("identity", {}, np.empty(0), np.empty(0))
    x, y = given.run_times, given.library_times
    if len(x):
        scales = fit_scales(x, y, rt)
        return Calibration(scales, describe(x, y, scales, rt))
    if rt.alignmentMethod != "linear":
        journal.warn(f"There are no pairs of times to fit the {rt.alignmentMethod} model to.")
    if given.model != "linear":
        return Calibration(TimeScales.identity(), given)
    slope, intercept = (float(given.parameters[name]) for name in ("slope", "intercept"))
    inverse = Curve.line(1 / slope, -intercept / slope)
    return Calibration(TimeScales(Curve.line(slope, intercept), inverse), given)


def calibrate(
    run: SwathRun,
    anchors: Library | Transformation | None,
    nonlinear: Library | None,
    *,
    settings: CalibrationSettings,
    rt: RtNormalizationSettings,
    windows: WindowSettings,
    extraction: ExtractionSettings,
    scoring: ScoringSettings,
    with_chromatograms: bool = True,
) -> Calibration:
    """Find the anchors, fit the time scales to them, and correct the m/z of `run` in place.

    With `nonlinear`, the `anchors` only give a line, near which that second library is sought.
    Pairs of times can stand in for them. `extraction` and `scoring` are those of the analysis.
    """
    extraction = extraction.model_copy(
        update={
            "mz_extraction_window": settings.irt_mz_extraction_window,
            "mz_extraction_window_unit": settings.irt_mz_extraction_window_unit,
            "ion_mobility_window": settings.irt_im_extraction_window,
            "rt_extraction_window": -1.0,
            "enable_ms1": False,
        }
    )
    windows = windows.model_copy(update={"matching_window_only": False})
    first = rt if nonlinear is None else rt.model_copy(update={"alignmentMethod": "linear"})
    search = _Search(run, settings, first, windows, extraction, scoring, TimeScales.identity())
    if isinstance(anchors, Library):
        result = search.calibrate(anchors)
        if with_chromatograms:
            result = replace(result, chromatograms=search.chromatograms(anchors))
    else:
        result = calibrate_from_pairs(anchors, first)
    if nonlinear is not None:
        search = replace(
            search,
            rt=rt.model_copy(update={"estimateBestPeptides": True}),
            extraction=extraction.model_copy(update={"rt_extraction_window": _NONLINEAR_RT_WINDOW}),
            expected=result.scales,
        )
        result = replace(search.calibrate(nonlinear), chromatograms=result.chromatograms)
    if result.mz_errors is None:
        if settings.mz_correction_function != "none":
            journal.warn("m/z is not corrected: that takes anchors (tr_irt), and there are none.")
    elif (fit := fit_correction(result.mz_errors, settings.mz_correction_function)) is not None:
        run.recalibrate(fit)
    if result.mobility_pairs is not None and settings.im_correction_function == "linear":
        result = replace(result, mobility_line=fit_mobilities(result.mobility_pairs))
    return result


@dataclass(frozen=True)
class _Search:
    """One pass over a library of anchors."""

    run: SwathRun
    settings: CalibrationSettings
    rt: RtNormalizationSettings
    windows: WindowSettings
    extraction: ExtractionSettings
    scoring: ScoringSettings
    expected: TimeScales

    def calibrate(self, anchors: Library) -> Calibration:
        found = self._convincing(self._best_groups(anchors), anchors.assays.height)
        x, y = found["rt"].to_numpy(), found["library_rt"].to_numpy()
        library_times = anchors.assays["rt"].to_numpy()
        kept = inliers(x, y, float(np.ptp(library_times)), self.settings, self.rt)
        x, y = x[kept], y[kept]
        if self.rt.estimateBestPeptides:
            check_coverage(y, library_times, self.rt)
        scales = fit_scales(x, y, self.rt)
        journal.note(
            f"Retention times are calibrated ({self.rt.alignmentMethod}) on {len(kept)} of "
            f"{anchors.assays.height} anchors, of which {found.height} were found: R² = "
            f"{r_squared(x, y):.4f}, median error {np.median(np.abs(scales.to_run(y) - x)):.1f} s."
        )
        ions, pairs = self._fragments(anchors, found[kept]), None
        if self.settings.irt_im_extraction_window >= 0:
            in_ms1 = self.settings.ms1_im_calibration
            pairs = mobility_pairs(self._precursors(ions) if in_ms1 else ions)
        transformation = describe(x, y, scales, self.rt)
        return Calibration(scales, transformation, mz_errors(ions), mobility_pairs=pairs)

    def chromatograms(self, anchors: Library) -> list[tuple[Library, Traces]]:
        return [
            (batch, self._traces(spectra, batch)) for _, spectra, batch in self._batches(anchors)
        ]

    def _placements(self, anchors: Library) -> list[Placement]:
        if found := placements(self.run.windows, anchors.assays, self.windows):
            return found
        raise EmptyResultError(
            f"None of the {anchors.assays.height} anchors lies in an isolation window: "
            f"{ranges(self.run.windows, anchors.assays, self.windows)}. Give other anchors, or "
            "pairs of times (rt_norm)."
        )

    def _batches(self, anchors: Library) -> Iterator[tuple[int, Fragments, Library]]:
        for window, placement in enumerate(self._placements(anchors)):
            spectra = placement.load(self.run)
            for start in range(0, len(placement.rows), _BATCH):
                yield window, spectra, anchors.take(placement.rows[start : start + _BATCH])

    def _traces(self, spectra: Fragments, anchors: Library) -> Traces:
        return extract_assays(spectra, anchors, self.expected, self.extraction)[1]

    def _best_groups(self, anchors: Library) -> pl.DataFrame:
        """By `id`: `library_rt`, and the `window`, `rt` and `quality` of the best peak group."""
        scoring, tables = _anchor_scoring(self.scoring, self.rt), []
        for window, spectra, batch in self._batches(anchors):
            seen = _with_signal(batch, self._traces(spectra, batch))
            if seen.assays.height:
                groups = analyse_window(
                    spectra, None, seen, self.expected, self.extraction, scoring
                ).features
                assays = seen.assays[groups["assay"]].select("id", library_rt="rt")
                tables.append(
                    assays.hstack(groups.select("rt", "quality")).with_columns(window=window)
                )
        if not any(table.height for table in tables):
            advice = ", and InitialQualityCutoff" if self.rt.estimateBestPeptides else ""
            if self.settings.irt_im_extraction_window > 0:
                advice += ", and irt_im_extraction_window"
            raise EmptyResultError(
                f"Calibration found no peak for any of the {anchors.assays.height} anchors. Check "
                f"that they are in the sample, and irt_mz_extraction_window{advice}."
            )
        # An anchor in overlapping windows counts once.
        ranked = pl.concat(tables).sort("id", "quality", "window", descending=[False, True, False])
        return ranked.unique("id", keep="first", maintain_order=True)

    def _convincing(self, found: pl.DataFrame, sought: int) -> pl.DataFrame:
        if not self.rt.estimateBestPeptides:
            return found
        cutoff = self.rt.OverallQualityCutoff
        convincing = found.filter(pl.col("quality") >= cutoff)
        if convincing.height < min(found.height, 3 - (self.rt.outlierMethod == "none")):
            raise EmptyResultError(
                f"Calibration found {found.height} of {sought} anchors, but only "
                f"{convincing.height} reach OverallQualityCutoff = {cutoff:g}; the best scores "
                f"{found['quality'].to_numpy().max():.2f}. Lower it, or give other anchors."
            )
        return convincing

    def _fragments(self, anchors: Library, kept: pl.DataFrame) -> pl.DataFrame:
        """Those of the anchors that were kept, as measured at their apices."""
        rows = anchors.assays.select("id", "mobility", precursor="mz").with_row_index("assay")
        fragments = kept.join(rows, on="id", maintain_order="left").join(
            anchors.transitions.select("assay", "mz"), on="assay", maintain_order="left_right"
        )
        places = self._placements(anchors)
        return pl.concat(
            self._measured(places[part["window"][0]].load(self.run), part)
            for part in fragments.partition_by("window", maintain_order=True)
        )

    def _precursors(self, fragments: pl.DataFrame) -> pl.DataFrame:
        ions = fragments.unique("id", maintain_order=True).select(
            "rt", "precursor", "mobility", mz="precursor"
        )
        if (surveys := self.run.surveys_around(ions["mz"].to_numpy(), 0)) is None:
            raise EmptyResultError("ms1_im_calibration needs MS1 spectra, and the run has none.")
        return self._measured(surveys, ions)

    def _measured(self, spectra: Fragments, ions: pl.DataFrame) -> pl.DataFrame:
        width = self.settings.irt_mz_extraction_window
        in_ppm = self.settings.irt_mz_extraction_window_unit == "ppm"
        half_width = pl.col("mz") * width / 2e6 if in_ppm else pl.lit(width / 2)
        return measure_ions(spectra, ions, half_width, self.settings.irt_im_extraction_window)


def _with_signal(anchors: Library, traces: Traces) -> Library:
    """Without the transitions that have no signal, and the assays that this leaves undetectable."""
    points = np.searchsorted(np.flatnonzero(traces.intensity), traces.offsets)
    if np.diff(points).all():
        return anchors
    transitions = anchors.transitions.filter(np.diff(points) > 0)
    detectable = np.unique(transitions.filter("detecting")["assay"].to_numpy()).astype(np.int64)
    return Library(anchors.assays, transitions).take(detectable)


def _anchor_scoring(scoring: ScoringSettings, rt: RtNormalizationSettings) -> ScoringSettings:
    """The best group by its traces alone: where it should elute is not known yet."""
    changed = scoring.model_dump()
    changed |= {"stop_report_after_feature": 1, "write_convex_hull": False}
    changed["scores"] |= dict.fromkeys(_UNUSED_SCORES, False)
    changed["picking"] |= {
        "use_precursors": False,
        "compute_total_mi": False,
        "compute_peak_quality": rt.estimateBestPeptides,
        "minimal_quality": rt.InitialQualityCutoff,
    }
    changed["picking"]["traces"]["signal_to_noise"] = 1.0
    return type(scoring).model_validate(changed)
