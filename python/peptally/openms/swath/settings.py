"""Settings of extraction and scoring. The core reads them by these names."""

from typing import Literal

from pydantic import Field

from peptally.model.settings import Settings
from peptally.openms.swath.picking_settings import ElutionModelSettings, GroupPickingSettings

MassUnit = Literal["Th", "ppm"]


class ExtractionSettings(Settings):
    """Which chromatograms are extracted. Every window is a full width."""

    rt_extraction_window: float = 600.0
    """Seconds to extract, centred on an assay's expected time. Negative: the whole run."""

    mz_extraction_window: float = Field(50.0, ge=0)
    """Width of the m/z window around a fragment."""

    mz_extraction_window_unit: MassUnit = "ppm"
    """The unit of that width."""

    ion_mobility_window: float = -1.0
    """Width of the window around an assay's ion mobility, in the library's unit. 0.06 suits
    diaPASEF. Not positive: all mobilities count."""

    enable_ms1: bool = True
    """Also extract and score the precursor in MS1."""

    mz_extraction_window_ms1: float = Field(50.0, ge=0)
    """Width of the m/z window around a precursor's isotope."""

    mz_extraction_window_ms1_unit: MassUnit = "ppm"
    """The unit of that width."""

    im_extraction_window_ms1: float = -1.0
    """Width of the mobility window for the MS1 traces. Not positive: all mobilities count."""

    use_ms1_ion_mobility: bool = True
    """With false, mobility plays no part in MS1, neither for its traces nor for its scores."""

    ms1_isotopes: int = Field(3, ge=0, le=30)
    """How many isotopes to extract after the monoisotopic peak. SONAR takes none."""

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

    dia_centroided: bool = False
    """Take only the peak nearest to an ion's m/z, and not the sum of all in the window."""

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

    use_elution_model_score: bool = False
    """How well an exponentially modified Gaussian fits the fragments' profiles."""

    use_ion_mobility_scores: bool = False
    """The ions' distance from the library's mobility, and the likeness of their mobilograms."""

    use_sonar_scores: bool = False
    """Whether the fragments come and go as the quadrupole sweeps over the precursor."""

    use_uis_scores: bool = False
    """The scores of each identifying transition, from which IPF tells peptidoforms apart."""

    use_peak_shape_metrics: bool = False
    """The widths, tailing and asymmetry of each identifying transition."""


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

    spectrum_merge_method_type: Literal["fixed", "dynamic"] = "fixed"
    """Pool add_up_spectra spectra, or a number that grows with the group's width."""

    merge_spectra_by_peak_width_fraction: float = Field(0.15, ge=0, le=1)
    """With 'dynamic': this share of the group's width, rounded up to an odd number."""

    merged_width_unit: Literal["spectra", "seconds"] = "spectra"
    """What that width is counted in. OpenMS takes a spectrum for each second, whatever the time
    that a cycle lasts."""

    spectrum_addition_method: Literal["simple", "resample"] = "simple"
    """Whether pooled spectra keep their peaks, or share them out to evenly spaced m/z."""

    spacing_for_spectra_resampling: float = Field(0.005, gt=0)
    """That spacing, in Th. The spectra of SONAR's steps are always resampled."""

    uis_threshold_sn: float = -1.0
    """An identifying transition is scored only above this ratio of signal to noise."""

    uis_threshold_peak_area: float = 0.0
    """Its area must also be above this. With -1, those without signal are scored too."""

    scoring_model: Literal["default", "single_transition"] = "default"
    """'single_transition' builds xx_lda_prelim_score from time, noise and the elution model alone.
    That score ranks the groups if use_dia_scores is off."""

    elution_model_weight: Literal["positive", "openms"] = "positive"
    """With 'openms', a better fit of the elution model lowers the default xx_lda_prelim_score."""

    im_extra_drift: float = Field(0.0, ge=0)
    """For the mobility scores, widen the mobility window by this share of it on each side."""

    apply_im_peak_picking: bool = False
    """For the mobility scores, keep only the highest peak of the summed mobilograms, between its
    valleys, after smoothing with a Gaussian of 0.3% of the mobility."""

    use_ms1_ion_mobility: bool = True
    """With false, the scores from MS1 spectra disregard mobility."""

    missing_mobility: Literal["worst", "openms"] = "worst"
    """Where no ion has signal, the mobility is left out and its error is half the window. 'openms'
    puts -1 or 0 for both, which rewards the absence."""

    elution_model: ElutionModelSettings = Field(default_factory=ElutionModelSettings)
    picking: PickingSettings = Field(default_factory=PickingSettings)
    spectra: SpectrumScoringSettings = Field(default_factory=SpectrumScoringSettings)
    scores: ScoreSwitches = Field(default_factory=ScoreSwitches)


# The values that give the numbers of OpenMS.
OPENMS_EXTRACTION = ExtractionSettings(ms1_isotope_spacing="openms", edge_peaks="openms")
OPENMS_SCORING = ScoringSettings.model_validate(
    {
        "elution_model_weight": "openms",
        "merged_width_unit": "seconds",
        "missing_mobility": "openms",
        "picking": {
            "quality_lag": "openms",
            "traces": {"noise_min_points": 10, "border_precision": "single"},
        },
        "spectra": {"missing_fragment_error": "openms", "precursor_pattern": "sequence"},
    }
)
