"""The parameters of `peptally IsobaricAnalyzer`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from peptally import journal
from peptally.cli.openms.kit_sections import (
    KIT_CHOICE,
    KIT_SECTIONS,
    chosen_kit,
    warn_of_foreign_flags,
)
from peptally.cli.openms.parameters import File, Mount
from peptally.cli.openms.tool import Tool, Values
from peptally.errors import PeptallyError
from peptally.isobaric.settings import ExtractionSettings, ScalingSettings
from peptally.model.settings import Settings

if TYPE_CHECKING:
    from peptally.model.arrays import Floats

_DEFAULT_SHIFT = 0.002


class Job(Settings):
    spectra: Annotated[Path, File("input", ("mzML", "mzXML"))]
    """The run to quantify, gzipped or not."""

    out: Annotated[Path, File("output", ("consensusXML",))]
    """Where to write the features, one for each quantified scan."""


JOB = Mount(Job, renamed={"spectra": "in"})

EXTRACTION = Mount(
    ExtractionSettings,
    "extraction",
    "Which scans are quantified, and how reporters and purity are read.",
    defaults={
        "select_activation": "auto",
        "reporter_mass_shift": _DEFAULT_SHIFT,
        "min_precursor_intensity": 1.0,
        "purity_method": "openms",
    },
    reworded={
        "reporter_mass_shift": "A peak counts as a reporter if it is nearer than this to the "
        "channel's m/z, in Th. It may not exceed half the gap between two channels."
    },
    advanced=("precursor_isotope_deviation", "purity_interpolation", "purity_method"),
)

QUANTIFICATION = Mount(
    ScalingSettings,
    "quantification",
    "Isotope correction and normalization.",
    defaults={"impurity_basis": "total", "normalized_reference": "one"},
    advanced=("impurity_basis", "normalized_reference"),
)


def _matrix(values: Values) -> "Floats | None":
    from peptally.isobaric.impurities import matrix_from_rows

    kit, correction = chosen_kit(values), values[QUANTIFICATION]
    rows = values[KIT_SECTIONS[kit.name]].correction_matrix
    if not (rows and correction.isotope_correction):
        return None
    return matrix_from_rows(kit, rows, correction.impurity_basis)


def _check_shift(values: Values) -> str | None:
    kit, shift = chosen_kit(values), values[EXTRACTION].reporter_mass_shift
    if shift is None:
        return "-extraction:reporter_mass_shift needs a number."
    # The margin admits 0.5 for kits whose channels lie a little under 1 Th apart.
    if shift <= max(1.01 * kit.largest_tolerance, _DEFAULT_SHIFT) or values.common.force:
        return None
    return (
        f"-extraction:reporter_mass_shift is {shift:g}, so that one peak could count for two "
        f"channels of {kit.name}. Give at most {kit.largest_tolerance:.5f}."
    )


def _check_matrix(values: Values) -> str | None:
    try:
        _matrix(values)
    except PeptallyError as error:
        return f"-{chosen_kit(values).name}:correction_matrix: {error}"
    return None


def _extraction(values: Values) -> ExtractionSettings:
    kit, extraction = chosen_kit(values), values[EXTRACTION]
    if values.common.force or (extraction.reporter_mass_shift or 0) <= kit.largest_tolerance:
        return extraction
    journal.note(
        f"reporter_mass_shift is narrowed to {kit.largest_tolerance:.5f} Th, half the smallest "
        f"gap between the channels of {kit.name}."
    )
    return extraction.model_copy(update={"reporter_mass_shift": kit.largest_tolerance})


def _run(values: Values) -> None:
    from peptally.io.consensusxml import write_consensusxml
    from peptally.workflows.isobaric_analyzer import Labelling, analyze_run

    job, kit = values[JOB], chosen_kit(values)
    section = values[KIT_SECTIONS[kit.name]]
    warn_of_foreign_flags(values)
    labelling = Labelling(
        kit,
        descriptions=[section.description(channel) for channel in kit.channels],
        reference=kit.channels.index(section.reference_channel),
        matrix=_matrix(values),
    )
    consensus = analyze_run(
        job.spectra,
        labelling,
        _extraction(values),
        values[QUANTIFICATION],
        skip_orphans=values.common.force,
    )
    with journal.timed("writing"):
        write_consensusxml(job.out, replace(consensus, history=[values.processing("Quantitation")]))
    journal.note(f"Wrote {consensus.features.height:,} features to {job.out}.")


TOOL = Tool(
    "IsobaricAnalyzer",
    [KIT_CHOICE, JOB, EXTRACTION, QUANTIFICATION, *KIT_SECTIONS.values()],
    run=_run,
    checks=[_check_shift, _check_matrix],
    force_help="Take reporter_mass_shift as given, however wide, and skip MS3 scans whose MS2 is "
    "not in the file.",
)
