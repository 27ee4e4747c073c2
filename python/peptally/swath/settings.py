"""Settings of extraction and scoring. The core reads them by these names."""

from typing import Literal

from pydantic import Field

from peptally.model.settings import Settings
from peptally.signal.settings import GroupPickingSettings

MassUnit = Literal["Th", "ppm"]


class ExtractionSettings(Settings):
    """Which chromatograms are extracted. Every window is a full width."""

    rt_extraction_window: float = 600.0
    """Seconds to extract, centred on an assay's expected time. Negative: the whole run."""

    mz_extraction_window: float = Field(50.0, ge=0)
    """Width of the m/z window around a fragment."""

    mz_extraction_window_unit: MassUnit = "ppm"
    """The unit of that width."""

    enable_ms1: bool = True
    """Also extract and score the precursor in MS1."""

    mz_extraction_window_ms1: float = Field(50.0, ge=0)
    """Width of the m/z window around a precursor's isotope."""

    mz_extraction_window_ms1_unit: MassUnit = "ppm"
    """The unit of that width."""

    ms1_isotopes: int = Field(3, ge=0, le=30)
    """How many isotopes to extract after the monoisotopic peak."""

    ms1_isotope_spacing: Literal["by_charge", "openms"] = "by_charge"
    """'openms' spaces the isotopes 1 Th apart whatever the charge, as OpenMS does, and so takes
    every second one of a doubly charged precursor."""

    extraction_function: Literal["tophat", "bartlett"] = "tophat"
    """Count every peak in the window fully, or the less the nearer it is to the window's edge."""

    edge_peaks: Literal["once", "openms"] = "once"
    """'openms' makes the tophat miss a spectrum's first peak or count its last one twice, in the
    cases where OpenMS does."""


class PickingSettings(GroupPickingSettings):
    """How the peaks of an assay's traces are joined into peak groups."""

    use_precursors: bool = False
    """Let peaks in the MS1 traces start groups too."""

    compute_total_mi: bool = False
    """Report the mutual information between the whole traces."""

    compute_peak_shape_metrics: bool = False
    """Report each trace's widths, tailing and asymmetry."""


class SpectrumScoringSettings(Settings):
    """How the spectra at a group's apex are searched."""

    dia_extraction_window: float = Field(0.05, ge=0)
    """Full width of the window in which an ion is sought."""

    dia_extraction_unit: MassUnit = "Th"
    """The unit of that width."""

    dia_byseries_intensity_min: float = Field(300.0, ge=0)
    """A b or y ion is present if it is stronger than this."""

    dia_byseries_ppm_diff: float = Field(10.0, ge=0)
    """It must also lie nearer than this to its m/z, in ppm."""

    dia_nr_isotopes: int = Field(4, ge=0, le=30)
    """How many isotopes after the first are compared with the expected pattern."""

    dia_nr_charges: int = Field(4, ge=0, le=100)
    """Up to which charge a stronger peak is sought one isotope before an ion."""

    peak_before_mono_max_ppm_diff: float = Field(20.0, ge=0)
    """How near, in ppm, such a peak must lie to its place."""

    missing_fragment_error: Literal["worst", "openms"] = "worst"
    """The mass error of a fragment that is not there: half the window, or none at all ('openms'),
    which rewards its absence and is listed as -1."""

    precursor_pattern: Literal["averagine", "sequence"] = "averagine"
    """Whether the precursor's isotope pattern follows from its mass or, as in OpenMS, from its
    sequence without the modifications."""


class ScoreSwitches(Settings):
    """Which scores are computed. One that is off counts as 0 when groups are ranked."""

    use_shape_score: bool = True
    """The highest cross-correlation between the fragments' profiles."""

    use_coelution_score: bool = True
    """The lag at which it is reached."""

    use_rt_score: bool = True
    """The distance from the library's retention time."""

    use_library_score: bool = True
    """The agreement of the areas with the library's intensities."""

    use_intensity_score: bool = True
    """The group's share of its traces' signal."""

    use_nr_peaks_score: bool = True
    """The number of detecting transitions."""

    use_total_xic_score: bool = True
    """The summed signal of the whole traces."""

    use_total_mi_score: bool = False
    """The mutual information of the whole traces, and the group's relative to it."""

    use_sn_score: bool = True
    """Signal to noise at the apex."""

    use_mi_score: bool = True
    """The mutual information between the fragments' profiles."""

    use_dia_scores: bool = True
    """All scores from the fragment spectrum at the apex."""

    use_ms1_correlation: bool = False
    """The cross-correlation scores of the MS1 profiles."""

    use_ms1_fullscan: bool = False
    """The precursor's mass error and isotope pattern in the survey scan at the apex."""

    use_ms1_mi: bool = True
    """The mutual information scores of the MS1 profiles."""

    use_ionseries_scores: bool = True
    """The numbers of b and y ions in the fragment spectrum."""

    use_ms2_isotope_scores: bool = True
    """The fit of the fragments' isotope patterns."""


class ScoringSettings(Settings):
    """How peak groups are picked, scored and reported."""

    stop_report_after_feature: int = 5
    """Report this many of an assay's best groups. Negative: all."""

    rt_normalization_factor: float = Field(100.0, gt=0)
    """The span of the library's time scale, by which the retention time score is divided."""

    quantification_cutoff: float = Field(0.0, ge=0)
    """Fragments at or below this m/z are left out of the reported intensity."""

    write_convex_hull: bool = False
    """Report every point of each trace between the borders."""

    add_up_spectra: int = Field(1, ge=1)
    """Pool this many spectra around the apex for the spectrum scores. An even number grows by
    one."""

    picking: PickingSettings = Field(default_factory=PickingSettings)
    spectra: SpectrumScoringSettings = Field(default_factory=SpectrumScoringSettings)
    scores: ScoreSwitches = Field(default_factory=ScoreSwitches)


# The values that give the numbers of OpenMS.
OPENMS_EXTRACTION = ExtractionSettings(ms1_isotope_spacing="openms", edge_peaks="openms")
OPENMS_SCORING = ScoringSettings.model_validate(
    {
        "picking": {
            "quality_lag": "openms",
            "traces": {"noise_min_points": 10, "border_precision": "single"},
        },
        "spectra": {"missing_fragment_error": "openms", "precursor_pattern": "sequence"},
    }
)
