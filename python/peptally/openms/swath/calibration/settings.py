"""Settings of a DIA run's windows and of its calibration."""
# The names are those of OpenSwathWorkflow.
# ruff: noqa: N815

from typing import Literal

from pydantic import Field

from peptally.model.settings import Settings
from peptally.openms.swath.settings import MassUnit

MzCorrectionFunction = Literal[
    "none",
    "regression_delta_ppm",
    "unweighted_regression",
    "weighted_regression",
    "quadratic_regression",
    "weighted_quadratic_regression",
    "weighted_quadratic_regression_delta_ppm",
    "quadratic_regression_delta_ppm",
]


class WindowSettings(Settings):
    """Which isolation window an assay is sought in."""

    min_upper_edge_dist: float = 0.0
    """Leave out of a window the precursors that lie nearer than this to its upper limit, in Th."""

    matching_window_only: bool = False
    """Seek an assay only in the window whose centre is nearest, as PRM needs. The windows may then
    overlap and have gaps."""

    pasef: bool = False
    """The windows also have limits of ion mobility, and may then overlap. Of those that hold an
    assay's m/z and uncalibrated mobility, that with the nearest middle is taken. An assay without a
    mobility is refused."""

    sonar: bool = False
    """The quadrupole sweeps in overlapping steps. Sum an assay's traces over all that hold it."""

    sort_swath_maps: bool = False
    """Match the lines of the windows file to the run's windows by rising m/z, not in the order
    of acquisition."""


class CalibrationSettings(Settings):
    """How anchors are extracted, how well they must agree, and what else they correct."""

    irt_mz_extraction_window: float = Field(50.0, ge=0)
    """Full width of the m/z window around an anchor's fragment."""

    irt_mz_extraction_window_unit: MassUnit = "ppm"
    """The unit of that width."""

    irt_im_extraction_window: float = -1.0
    """Full width of the ion mobility window around an anchor; 0 for all mobilities. Negative:
    mobility is not calibrated."""

    min_rsq: float = Field(0.95, le=1)
    """The R² that a line through the anchors must reach."""

    min_coverage: float = Field(0.6, ge=0, le=1)
    """The share of the anchors found that must remain after outliers are removed."""

    mz_correction_function: MzCorrectionFunction = "none"
    """Correct every spectrum by a fit to the anchors' fragments: a line or a parabola, weighted
    by log intensity or not, to the m/z itself or to its error in ppm."""

    im_correction_function: Literal["none", "linear"] = "linear"
    """Map the library's mobilities to the run's by a line through those of the anchors, or not."""

    ms1_im_calibration: bool = False
    """Measure the anchors' mobilities at their precursors in MS1, and not at their fragments."""


class LowessSettings(Settings):
    """The local regression."""

    span: float = Field(0.05, ge=0, le=1)
    """The share of the anchors that each local line is fitted to."""


class BSplineSettings(Settings):
    """The smoothing spline."""

    num_nodes: int = Field(5, ge=0, le=1000)
    """How many evenly spaced nodes it has. Below 2: two per anchor, up to a thousand."""


class RtNormalizationSettings(Settings):
    """How anchors are chosen, and how a run's time is mapped to the library's scale."""

    alignmentMethod: Literal["linear", "interpolated", "lowess", "b_spline"] = "linear"
    """A straight line, a spline through every anchor, local regression, or a smoothing spline.
    Beyond the anchors a spline goes on along the line through the first and the last, lowess along
    that through the outermost two, and b_spline along its tangent."""

    outlierMethod: Literal["iter_residual", "iter_jackknife", "ransac", "none"] = "iter_residual"
    """Drop anchors one at a time, either the farthest from the line or the one that lowers R²
    most; keep the largest set that agrees with a random sample; or keep all."""

    useIterativeChauvenet: bool = False
    """Give up when the next anchor to be dropped is no outlier by Chauvenet's criterion."""

    RANSACMaxIterations: int = Field(1000, ge=1)
    """How many samples RANSAC draws."""

    RANSACMaxPercentRTThreshold: float = Field(3.0, gt=0)
    """How far an anchor may lie from a sample's line, in percent of the anchors' time range."""

    RANSACSamplingSize: int = 10
    """How many anchors a sample holds: at least 5."""

    estimateBestPeptides: bool = False
    """Use only anchors with a convincing peak group. For anchors of which many may be absent."""

    InitialQualityCutoff: float = 0.5
    """With estimateBestPeptides: the peak quality that a group needs to be scored."""

    OverallQualityCutoff: float = 5.5
    """With estimateBestPeptides: the score that an anchor's best group needs."""

    NrRTBins: int = Field(10, ge=1)
    """With estimateBestPeptides: into how many equal bins the anchors' time range is cut."""

    MinPeptidesPerBin: int = Field(1, ge=0)
    """How many anchors fill a bin."""

    MinBinsFilled: int = Field(8, ge=0)
    """How many bins must be filled."""

    lowess: LowessSettings = Field(default_factory=LowessSettings)
    b_spline: BSplineSettings = Field(default_factory=BSplineSettings)
