"""Extracting, picking and scoring the assays of one isolation window."""

import numpy as np
import polars as pl

from peptally import _core
from peptally.arrays import Floats, offsets_of
from peptally.chem.residues import element_counts, residue_masses
from peptally.experiments.dia.core_tables import AssayArrays, assay_arrays, matrix_table
from peptally.model.library import Library
from peptally.openms.swath.calibration.curves import TimeScales
from peptally.openms.swath.peak_groups import PeakGroups
from peptally.openms.swath.settings import ExtractionSettings, ScoringSettings
from peptally.openms.swath.traces import Traces

Fragments = _core.SpectrumMap | list[tuple[_core.SpectrumMap, float, float]]
"""The MS2 spectra of one window or, for SONAR, of several, each with its limits."""


def analyse_window(
    ms2: Fragments | None,
    ms1: _core.SpectrumMap | None,
    library: Library,
    scales: TimeScales,
    extraction: ExtractionSettings,
    scoring: ScoringSettings,
    batch_size: int = 0,
) -> PeakGroups:
    """The best peak groups of each assay. Without `ms2`, they are sought in MS1 alone.

    `enable_ms1` turns on the MS1 correlation and spectrum scores, and without it there are none.
    A thread holds the traces of at most `batch_size` assays, if that is not 0.
    """
    on = extraction.enable_ms1
    switches = {"use_ms1_correlation": on, "use_ms1_fullscan": on}
    switches["use_ms1_mi"] = on and scoring.scores.use_ms1_mi
    mobile = extraction.use_ms1_ion_mobility and scoring.use_ms1_ion_mobility
    scoring = scoring.model_copy(
        update={
            "scores": scoring.scores.model_copy(update=switches),
            "use_ms1_ion_mobility": on and mobile,
        }
    )
    found = _core.analyse_window(
        (ms2, ms1),
        _arrays(library, scales, scoring),
        _curve(scales),
        extraction.model_dump_json(),
        scoring.model_dump_json(),
        batch_size or library.assays.height,
    )
    return _peak_groups(library, found)


def analyse_traces(
    fragments: Traces,
    isotopes: Traces,
    library: Library,
    scales: TimeScales,
    scoring: ScoringSettings,
) -> PeakGroups:
    """The same from traces at hand: one per transition, and equally many per assay of MS1."""
    arrays, settings = _arrays(library, scales, scoring), scoring.model_dump_json()
    found = _core.analyse_traces(fragments, isotopes, arrays, _curve(scales), settings)
    return _peak_groups(library, found)


def extract_assays(
    spectra: Fragments,
    library: Library,
    scales: TimeScales,
    extraction: ExtractionSettings,
    *,
    precursors: bool = False,
) -> tuple[Floats, Traces]:
    """The m/z and trace of each transition or, for `precursors`, of each assay's MS1 isotopes."""
    arrays = _arrays(library, scales, None)
    mz, (time, intensity, points) = _core.extract_assays(
        spectra, arrays, extraction.model_dump_json(), precursors
    )
    return mz, Traces(time, intensity, offsets_of(points))


def measure_ions(
    spectra: Fragments, ions: pl.DataFrame, half_width: pl.Expr, mobility_window: float
) -> pl.DataFrame:
    """Adds `seen` (the intensity), `seen_mz` and `seen_mobility`, as found at each ion's `rt`.

    The ions also have `mz`, their `precursor`'s m/z, and `mobility`.
    """
    windows = ions.select(
        "rt", "mz", half_width.alias("half"), "precursor", "mobility", reach=mobility_window / 2
    )
    found = matrix_table(_core.integrate_ions(spectra, windows.to_numpy().tolist()))
    return ions.hstack(found.select(seen="intensity", seen_mz="mz", seen_mobility="mobility"))


def _curve(scales: TimeScales) -> tuple[Floats, Floats]:
    return np.ascontiguousarray(scales.to_library.knots), scales.to_library.pieces.ravel()


def _arrays(library: Library, scales: TimeScales, scoring: ScoringSettings | None) -> AssayArrays:
    assays, formulas, residues = library.assays, None, None
    if (
        scoring
        and scoring.scores.use_ms1_fullscan
        and scoring.spectra.precursor_pattern == "sequence"
    ):
        # As in OpenMS, a residue that may be one of several has no atoms.
        formulas = element_counts(assays["sequence"].str.replace_all("[BZX]", ""))
    if scoring and scoring.scores.use_dia_scores and scoring.scores.use_ionseries_scores:
        residues = residue_masses(assays["peptide"])
    return assay_arrays(library, scales.to_run(assays["rt"].to_numpy()), residues, formulas)


def _peak_groups(library: Library, found: "list[_core.Matrix]") -> PeakGroups:
    features, parts, shapes, profiles, mobility, sonar, identifying, own_shapes = map(
        matrix_table, found
    )
    return PeakGroups(
        library,
        _widened(features, mobility, sonar),
        _widened(parts, shapes),
        profiles,
        _widened(identifying, own_shapes),
    )


def _widened(table: pl.DataFrame, *optional: pl.DataFrame) -> pl.DataFrame:
    """With the further columns of those tables that were filled."""
    filled = (column for each in optional if each.height for column in each)
    return table.hstack([column for column in filled if column.name not in table.columns])
