"""The sections `extraction` and `quantification`, which the isobaric tools share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from peptally import journal
from peptally.errors import PeptallyError
from peptally.experiments.isobaric.settings import CorrectionSettings, ExtractionSettings
from peptally.openms.command.parameters import Mount
from peptally.openms.command.tool import Values
from peptally.openms.isobaric.kit_sections import KIT_SECTIONS, chosen_kit, warn_of_foreign_flags

if TYPE_CHECKING:
    from peptally.arrays import Floats
    from peptally.openms.isobaric.reporters import Reading

_DEFAULT_SHIFT = 0.002


class ScalingSettings(CorrectionSettings):
    """The correction, and then the scaling to one channel that OpenMS-style commands offer."""

    normalization: bool = False
    """Divide each channel by the median of its ratios to the reference channel."""

    normalized_reference: Literal["unchanged", "one"] = "unchanged"
    """What normalization does to the reference channel. 'one' overwrites it with 1, as OpenMS
    does, although the other channels remain intensities."""


def extraction_mount(purity_method: str, **reworded: str) -> Mount[ExtractionSettings]:
    return Mount(
        ExtractionSettings,
        "extraction",
        "Which scans are quantified, and how reporters and purity are read.",
        defaults={
            "select_activation": "auto",
            "reporter_mass_shift": _DEFAULT_SHIFT,
            "min_precursor_intensity": 1.0,
            "purity_method": purity_method,
        },
        reworded={
            "reporter_mass_shift": "A peak counts as a reporter if it is nearer than this to the "
            "channel's m/z, in Th. It may not exceed half the gap between two channels.",
            **reworded,
        },
        advanced=("precursor_isotope_deviation", "purity_interpolation", "purity_method"),
    )


@dataclass(frozen=True)
class ReporterSections:
    extraction: Mount[ExtractionSettings]
    quantification: Mount[ScalingSettings]

    def check_shift(self, values: Values) -> str | None:
        kit, shift = chosen_kit(values), values[self.extraction].reporter_mass_shift
        if shift is None:
            return "-extraction:reporter_mass_shift needs a number."
        # The margin admits 0.5 for kits whose channels lie a little under 1 Th apart.
        if shift <= max(1.01 * kit.largest_tolerance, _DEFAULT_SHIFT) or values.common.force:
            return None
        return (
            f"-extraction:reporter_mass_shift is {shift:g}, so that one peak could count for two "
            f"channels of {kit.name}. Give at most {kit.largest_tolerance:.5f}."
        )

    def check_matrix(self, values: Values) -> str | None:
        try:
            self._matrix(values)
        except PeptallyError as error:
            return f"-{chosen_kit(values).name}:correction_matrix: {error}"
        return None

    def _narrowed_extraction(self, values: Values) -> ExtractionSettings:
        kit, extraction = chosen_kit(values), values[self.extraction]
        if values.common.force or (extraction.reporter_mass_shift or 0) <= kit.largest_tolerance:
            return extraction
        journal.note(
            f"reporter_mass_shift is narrowed to {kit.largest_tolerance:.5f} Th, half the "
            f"smallest gap between the channels of {kit.name}."
        )
        return extraction.model_copy(update={"reporter_mass_shift": kit.largest_tolerance})

    def reading(self, values: Values) -> "Reading":
        from peptally.openms.isobaric.reporters import Reading

        kit = chosen_kit(values)
        section = values[KIT_SECTIONS[kit.name]]
        warn_of_foreign_flags(values)
        return Reading(
            kit,
            descriptions=[section.description(channel) for channel in kit.channels],
            reference=kit.channels.index(section.reference_channel),
            matrix=self._matrix(values),
            extraction=self._narrowed_extraction(values),
            scaling=values[self.quantification],
            force=values.common.force,
        )

    def _matrix(self, values: Values) -> "Floats | None":
        from peptally.experiments.isobaric.impurities import matrix_from_rows

        kit, correction = chosen_kit(values), values[self.quantification]
        rows = values[KIT_SECTIONS[kit.name]].correction_matrix
        if not (rows and correction.isotope_correction):
            return None
        return matrix_from_rows(kit, rows, correction.impurity_basis)
