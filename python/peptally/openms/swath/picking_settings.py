"""Settings of picking and integration. The core reads them by these names."""

from typing import Literal

from pydantic import Field

from peptally.model.settings import Settings


class TracePickingSettings(Settings):
    """How the peaks of one chromatogram are found."""

    sgolay_frame_length: int = Field(11, ge=1, le=501)
    """Points in the frame of the Savitzky-Golay filter. An even number grows by one."""

    sgolay_polynomial_order: int = Field(3, ge=0)
    """Degree of the polynomial that the filter fits to each frame."""

    use_gauss: bool = False
    """Smooth with a Gaussian instead of the Savitzky-Golay filter."""

    gauss_width: float = Field(30.0, gt=0, le=10_000)
    """The Gaussian's full extent in seconds, which is eight standard deviations."""

    peak_width: float = -1.0
    """Move a border outwards at least this many seconds from the apex. Negative: not at all."""

    signal_to_noise: float = Field(0.1, ge=0)
    """A border stops before a point with a lower ratio of signal to noise."""

    apex_signal_to_noise: float = Field(1.0, ge=0)
    """An apex and its two neighbours need this ratio of signal to noise. OpenMS fixes it at 1."""

    noise_min_points: int = Field(1, ge=1)
    """Where the noise rests on fewer points than this, no peak is found. OpenMS demands 10 within
    200 seconds, and so finds nothing in sparse traces."""

    remove_overlapping_peaks: bool = True
    """Pull back the borders of neighbouring peaks that reach into each other."""

    method: Literal["corrected", "legacy", "crawdad"] = "corrected"
    """Whether the borders follow the smoothed trace ('corrected') or the raw one ('legacy').
    'crawdad' finds peaks and shoulders from the derivatives of the raw trace under a Gaussian
    filter of its own."""

    crawdad_width: float = Field(6.0, ge=1, le=500)
    """The width of that filter at half height, in points. It should not exceed that of a peak."""

    border_precision: Literal["double", "single"] = "double"
    """'single' rounds the times of borders as OpenMS does, which drops a border's own point from
    the peak about every other time."""


class IntegrationSettings(Settings):
    """How the area of a peak and of its background are computed."""

    integration_type: Literal["intensity_sum", "simpson", "trapezoid"] = "intensity_sum"
    """Add up the points, or integrate over time by Simpson's or the trapezoid rule."""

    baseline_type: Literal[
        "base_to_base", "vertical_division", "vertical_division_min", "vertical_division_max"
    ] = "base_to_base"
    """The baseline of 'exact' background subtraction: the line between a peak's ends, or a level
    at the lower ('vertical_division', 'vertical_division_min') or the higher of them."""

    fit_emg: bool = False
    """Take area, height and shape from a fitted exponentially modified Gaussian, which restores a
    saturated top or a flank that is cut off. Points that it does not describe stay as measured."""


class ElutionModelSettings(Settings):
    """How the model behind the elution model score is fitted to a profile."""

    max_iteration: int = Field(10, ge=1)
    """The fit stops after this many evaluations of the model."""

    init_mom: bool = False
    """Start the fit from the profile's mean, spread and skew, and not from its median alone."""


class GroupPickingSettings(Settings):
    """How the peaks of an analyte's traces are joined into peak groups."""

    stop_after_feature: int = -1
    """Stop looking after this many groups, found from the highest down. Below 1: no limit."""

    min_peak_width: float = -1.0
    """Drop groups that are narrower than this, in seconds."""

    peak_integration: Literal["original", "smoothed"] = "original"
    """Whether areas and heights come from the raw or the smoothed traces."""

    background_subtraction: Literal["none", "original", "exact"] = "none"
    """'original' takes off the mean of a peak's two end points, and 'exact' the baseline that the
    integration settings describe."""

    recalculate_peaks: bool = True
    """Replace a border of the highest peak by the median over all traces if it is an outlier."""

    recalculate_peaks_max_z: float = 0.75
    """How many standard deviations from the mean of the traces' borders make an outlier."""

    use_consensus: bool = True
    """Integrate all traces between the same borders. If false, each keeps those of its own peak."""

    compute_peak_quality: bool = False
    """Rate each group by how well its traces run together, and name a trace that does not."""

    minimal_quality: float = -1.5
    """With compute_peak_quality, drop the groups rated below this."""

    resample_boundary: float = Field(15.0, ge=0)
    """Seconds on each side of a group that count towards that rating."""

    quality_lag: Literal["lag", "openms"] = "lag"
    """'openms' averages the traces' shapes into their lag for that rating, as OpenMS does."""

    boundary_selection_method: Literal["largest", "widest"] = "largest"
    """Whether groups grow from the highest or from the widest peak that is still free."""

    traces: TracePickingSettings = Field(default_factory=TracePickingSettings)
    integration: IntegrationSettings = Field(default_factory=IntegrationSettings)
