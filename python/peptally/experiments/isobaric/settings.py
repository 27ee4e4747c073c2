"""Settings of the isobaric steps. Defaults are those of the native command."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from peptally.model.activation import ActivationChoice, activation_named
from peptally.model.settings import Settings


class ExtractionSettings(Settings):
    """Which scans are quantified, and how their reporters and purity are read."""

    select_activation: ActivationChoice = "any"
    """Quantify only scans fragmented this way. 'auto' stands for HCD under any of its names;
    'any', or no text, admits every scan."""

    reporter_mass_shift: Annotated[float, Field(ge=1e-4, le=0.5)] | None = None
    """A peak counts as a reporter if it is nearer than this to the channel's m/z, in Th. It may
    not exceed half the gap between two channels. If unset, it follows the run's mass accuracy."""

    min_precursor_intensity: float = Field(0.0, ge=0)
    """Leave a scan unquantified if its precursor is recorded as weaker than this."""

    keep_unannotated_precursor: bool = True
    """Let scans with no recorded precursor intensity pass min_precursor_intensity."""

    min_reporter_intensity: float = Field(0.0, ge=0)
    """Reporters weaker than this count as missing."""

    discard_low_intensity_quantifications: bool = False
    """Leave a whole scan unquantified if one of its reporters is missing."""

    min_precursor_purity: float = Field(0.0, ge=0, le=1)
    """Leave a scan unquantified if its precursor makes up less than this share of the signal in
    the isolation window."""

    precursor_isotope_deviation: float = Field(10.0, ge=0)
    """How far, in ppm, a peak may lie from an isotope of the precursor and still belong to it."""

    purity_interpolation: bool = True
    """Interpolate purity in time between the survey scans before and after the fragment scan,
    instead of using only the one before."""

    purity_method: Literal["isotopes", "openms", "openms-workflow"] = "isotopes"
    """'isotopes' looks for the precursor's 13C isotopes in the window that was isolated, and
    judges an MS3 in its MS2. 'openms' gives the values of IsobaricAnalyzer, which misses many
    isotope peaks, does not centroid profile survey scans, and so reads too low. 'openms-workflow'
    measures as IsobaricWorkflow does: in the same way, but an MS3 in its MS2."""

    @field_validator("select_activation", mode="before")
    @classmethod
    def _however_spelled(cls, written: object) -> object:
        return activation_named(written) if isinstance(written, str) else written


class DetectionSettings(Settings):
    """Overrides for what is otherwise read from the spectra."""

    ms_level: Annotated[int, Field(ge=2, le=3)] | None = None
    """The MS level that holds the reporters. If unset, it is detected in each run."""

    reporter_offset: Annotated[float, Field(ge=-0.5, le=0.5)] | None = None
    """Observed minus true m/z of the reporters, in Th. If unset, it is measured in each run, and
    an offset too large for a calibrated instrument is an error."""

    check_reporters: bool = True
    """Stop when the reporter signal does not fit the kit. If false, that is only a warning."""


class CorrectionSettings(Settings):
    """How the tags' isotopic impurities are undone."""

    isotope_correction: bool = True
    """Undo the spill-over between channels that comes from the tags' isotopic impurities."""

    impurity_basis: Literal["auto", "total", "main-peak"] = "auto"
    """Whether impurities are percentages of a tag's total signal or of its main peak. 'auto'
    follows a certificate's own main-peak column; without one it takes the main peak for TMT
    certificates, and the total for iTRAQ and for the built-in values."""
