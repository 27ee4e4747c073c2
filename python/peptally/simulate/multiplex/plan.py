"""What a generated SILAC, dimethyl or ICPL study looks like."""

from typing import Annotated, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from peptally.chem.labels import NUMBERS, LabelScheme
from peptally.errors import SettingsError
from peptally.model.settings import Settings
from peptally.simulate.isobaric.plan import ProperShare, Share

SURVEY_RANGE = (350.0, 1600.0)

_CONDITIONS = ("control", "treated", "third", "fourth")
_SECONDS_PER_PROTEIN, _SHORTEST_GRADIENT = 5.0, 150.0
_FOLD_CHANGES = (1 / 20, 20.0, 1 / 4, 4.0, 1 / 2, 2.0, 1 / 10, 10.0)

Efficiency = Annotated[float, Field(ge=0.5, le=1)]


class MultiplexPlan(Settings):
    """The defaults are the demo."""

    seed: NonNegativeInt = 0
    labels: str = "[][Lys8,Arg10]"
    """The channels hold `control`, `treated`, `third` and `fourth`. Ratios are to the first."""
    replicates: PositiveInt = 3
    """Mixtures, each of one sample per condition."""
    label_swap: bool = True
    """In every second mixture, each condition moves on by one channel."""
    fractions: PositiveInt = 1
    """Runs per mixture. A peptide elutes in one of them, or in two."""

    proteins: PositiveInt = 100
    """Target proteins in the database."""
    unknown_proteins: NonNegativeFloat = 1.0
    """Per protein of the database: others in the sample, whose multiplets are never identified."""
    changing_share: Share = 0.32
    """Share of proteins that differ from the first condition, in each other one."""
    fold_changes: Annotated[tuple[PositiveFloat, ...], Field(min_length=1)] = _FOLD_CHANGES
    """The changing proteins take these in turn."""
    absent_share: ProperShare = 0.0
    """Share of proteins that one condition lacks altogether."""
    covered_share: Share = 0.0
    """Share of their precursors whose empty place lies under another peptide's envelope."""
    biological_scatter: NonNegativeFloat = 0.0
    """Standard deviation of a protein's log2 abundance among replicates."""
    peptide_scatter: NonNegativeFloat = 0.05
    """Standard deviation of a peptide's log2 yield among samples."""
    loading_scatter: NonNegativeFloat = 0.1
    """Standard deviation of the log2 amount of sample put into a channel."""

    efficiency: Efficiency = 1.0
    """Share of sites that get their label. The others stay light, or unmodified."""
    proline_conversion: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    """Share of prolines that were made from a channel's heavy arginine."""
    isotope_purity: Efficiency = 1.0
    """Share of a label's heavy atoms that are heavy. The rest make peaks below the envelope."""
    contradicting_share: Share = 0.0
    """Share of true PSMs that mix two channels' labels, or bear one from outside the scheme."""

    gradient: Annotated[float, Field(ge=60)] | None = None
    """Seconds. By default it grows with the proteins, which keeps the spectra equally crowded."""
    peak_width: PositiveFloat = 9.0
    """Seconds at half height, of a typical peptide."""
    tailing: NonNegativeFloat = 0.5
    """A typical peak's time constant, in units of its σ."""
    deuterium_shift: NonNegativeFloat = 0.25
    """Seconds by which a typical peptide elutes earlier, per atom of deuterium."""
    cycle_time: Annotated[float, Field(gt=0, le=20)] = 1.5
    """Seconds between survey scans."""
    top_n: PositiveInt = 10
    """The most MS2 scans that follow a survey scan."""

    median_height: PositiveFloat = 600.0
    """Ions per scan at the apex of a median peptide, in one channel and all isotopes."""
    detection_limit: PositiveInt = 5
    """Fewer ions leave no peak."""
    noise_peaks: NonNegativeInt = 300
    """Per survey scan."""
    fragment_noise_peaks: NonNegativeInt = 0
    """Per MS2 scan. They only give the file a realistic size."""
    resolution: PositiveFloat = 45_000.0
    """m/z over a peak's width at half height. Peaks closer than that width merge."""
    mass_offset: float = 2.0
    """Added to every m/z, in ppm."""
    mass_error: NonNegativeFloat = 3.0
    """Standard deviation of a weak peak's m/z, in ppm. Strong ones have less than half of it."""
    profile: bool = False
    """Leave the survey scans in profile mode."""

    @property
    def scheme(self) -> LabelScheme:
        return LabelScheme.parse(self.labels)

    @property
    def conditions(self) -> tuple[str, ...]:
        return _CONDITIONS[: len(self.scheme.samples)]

    @property
    def seconds(self) -> float:
        by_size = _SECONDS_PER_PROTEIN * self.proteins / self.fractions
        return self.gradient or max(by_size, _SHORTEST_GRADIENT)

    @model_validator(mode="after")
    def _can_be_made(self) -> Self:
        if self.scheme.family == NUMBERS:
            raise SettingsError("Plain mass shifts have no sites and no formula. Name the labels.")
        if not 2 <= len(self.scheme.samples) <= len(_CONDITIONS):
            raise SettingsError(f"Give labels for 2 to {len(_CONDITIONS)} samples.")
        return self
