"""What one call of OpenSwathWorkflow is asked to do."""

from dataclasses import dataclass
from pathlib import Path

from peptally.io.libraries.formats import LibraryKind
from peptally.io.libraries.settings import LibrarySettings
from peptally.openms.formats.consensus import Processing
from peptally.openms.swath.calibration.settings import (
    CalibrationSettings,
    RtNormalizationSettings,
    WindowSettings,
)
from peptally.openms.swath.settings import ExtractionSettings, ScoringSettings


@dataclass(frozen=True)
class Sources:
    spectra: list[Path]
    split: bool
    windows: Path | None
    library: Path
    library_kind: LibraryKind | None
    anchors: Path | None
    nonlinear_anchors: Path | None
    time_pairs: Path | None


@dataclass(frozen=True)
class Targets:
    featurexml: Path | None
    tsv: Path | None
    osw: Path | None
    chromatograms: Path | None
    qc: Path | None
    anchor_chromatograms: Path | None
    trafo: Path | None
    mz_errors: Path | None
    mobility_pairs: Path | None
    extra_seconds: float  # of the written chromatograms
    lossless: bool


@dataclass(frozen=True)
class Job:
    sources: Sources
    targets: Targets
    reading: LibrarySettings
    windows: WindowSettings
    calibration: CalibrationSettings
    normalization: RtNormalizationSettings
    extraction: ExtractionSettings
    scoring: ScoringSettings
    cache: Path | None  # a folder for the spectra, if they are not to stay in memory
    batch_size: int
    force: bool
    history: Processing
