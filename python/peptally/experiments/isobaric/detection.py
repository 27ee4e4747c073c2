"""Deciding on a run's kit, reporter MS level and tolerance, and checking that they fit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from peptally import journal
from peptally.chem.impurities import DEFAULT_IMPURITIES
from peptally.chem.kits import KIT_FAMILIES, KITS, Kit, plain_label
from peptally.chem.peptidoform import isobaric_tag_mass
from peptally.errors import InputError, SettingsError
from peptally.experiments.isobaric.reporters import (
    ReporterScans,
    describe_channels,
    extract_reporters,
)
from peptally.experiments.isobaric.settings import DetectionSettings
from peptally.experiments.isobaric.survey import Survey, survey_reporters
from peptally.model.activation import HCD
from peptally.model.design import Design

_LEAST_SCANS_WITH_SIGNAL = 0.2
_LARGEST_OFFSET = 0.005
# TMTpro and iTRAQ 8-plex tags differ by 0.002, which a search's rounded masses can blur.
_SAME_TAG = 0.01


@dataclass(frozen=True)
class KitEvidence:
    """What is known of the kit besides the spectra."""

    named: Kit | None = None  # by the user
    tag_mass: float | None = None  # on the identified peptides, else as the design states it
    design: Design | None = None


@dataclass(frozen=True)
class Layout:
    """Where a run's reporters are."""

    kit: Kit
    level: int
    offset: float
    tolerance: float
    empty_channels: tuple[str, ...]


class Doubt(NamedTuple):
    """What speaks against a layout."""

    finding: str
    remedy: str = ""  # in the options of `peptally isobaric`
    better_kit: str | None = None

    def __str__(self) -> str:
        return f"{self.finding} {self.remedy}".rstrip()


class ReporterError(InputError):
    """The signal contradicts the kit."""

    doubt: Doubt
    channels: str  # a table of what was found at the kit's masses


def tag_mass_of(peptides: pl.Series | None, design: Design | None) -> float | None:
    searched = None if peptides is None else isobaric_tag_mass(peptides)
    if searched and design and design.tag_mass and abs(searched - design.tag_mass) > _SAME_TAG:
        raise InputError(
            f"{design.source} states a tag of {design.tag_mass:.3f} Da, but the peptides "
            f"carry one of {searched:.3f} Da. Correct the one that is wrong, or give --kit."
        )
    return searched or (design.tag_mass if design else None)


def detect_layout(
    name: str,
    run: ReporterScans,
    evidence: KitEvidence,
    settings: DetectionSettings,
    tolerance: float | None,
) -> Layout:
    """Find the reporters of the run called `name`. Signal that contradicts the kit is an error."""
    named = evidence.named
    families = [[named]] if named and named.name not in KITS else KIT_FAMILIES
    surveys = {
        level: _survey_level(run, scans, families, settings.reporter_offset)
        for level in (3, 2)
        if len(scans := run.scans.filter(level=level))
    }
    level = _choose_level(name, surveys, settings.ms_level)
    survey = surveys[level]
    kit, conflict = (named, None) if named else _choose_kit(name, survey, evidence)
    if tolerance is not None and tolerance > kit.largest_tolerance:
        raise SettingsError(
            f"extraction.reporter_mass_shift is {tolerance}, so one peak could count for two "
            f"channels of {kit.name}. Give at most {kit.largest_tolerance:.5f}."
        )

    offset, offset_problem = survey.offset, None
    if settings.reporter_offset is None and abs(offset) > max(_LARGEST_OFFSET, 3 * survey.scatter):
        offset, offset_problem = 0.0, _describe_offset(survey.offset)
    empty = tuple(survey.empty_channels(kit))
    layout = Layout(kit, level, offset, tolerance or survey.tolerance(kit), empty)
    problem = (
        _lack_of_signal(level, surveys)
        or offset_problem
        or conflict
        or _lack_of_resolution(name, survey, kit)
        or _signal_elsewhere(name, survey, kit)
        or _doubt_of_six_plex(survey, kit, evidence)
        or _doubt_of_parents(run.scans, level)
    )
    if problem and settings.check_reporters:
        index = run.scans.filter(pl.col("level") == level)["index"]
        summary = extract_reporters(run, index, kit, layout.tolerance, offset).summary()
        channels = f"At the masses of {kit.name}, in MS{level}:\n{describe_channels(summary)}"
        error = ReporterError(
            f"{name}: {problem}\n{channels}\n"
            "To quantify all the same, add --set detection.check_reporters=false."
        )
        error.doubt, error.channels = problem, channels
        raise error
    if problem:
        journal.warn(f"{name}: {problem}")
    return layout


def _survey_level(
    run: ReporterScans, scans: pl.DataFrame, families: list[list[Kit]], offset: float | None
) -> Survey:
    """Beside HCD scans, those of an ion trap or of ETD would only blur the reporters."""
    index = scans["index"]
    if "activation" in scans.columns:
        with_hcd = index.filter(scans["activation"] & HCD != 0)
        if 0.1 * len(index) < len(with_hcd) < len(index):
            survey = survey_reporters(run.peaks, with_hcd.to_numpy(), families, offset)
            if _has_signal(survey):
                return survey
    return survey_reporters(run.peaks, index.to_numpy(), families, offset)


def _choose_level(name: str, surveys: dict[int, Survey], forced: int | None) -> int:
    if not surveys:
        raise InputError(
            f"{name} has no MS2 or MS3 spectra, and so no reporter ions. Check that the "
            "conversion kept all MS levels."
        )
    if forced and forced not in surveys:
        raise InputError(
            f"{name} has no MS{forced} spectra. Leave detection.ms_level unset, or set it to "
            f"{next(iter(surveys))}."
        )
    # Where both levels have reporters, those of MS3 suffer less from co-isolation.
    return forced or next(filter(lambda level: _has_signal(surveys[level]), surveys), max(surveys))


def _has_signal(survey: Survey) -> bool:
    return survey.scans_with_signal >= _LEAST_SCANS_WITH_SIGNAL


def _choose_kit(name: str, survey: Survey, evidence: KitEvidence) -> tuple[Kit, Doubt | None]:
    """The smallest kit that explains the signal and fits the evidence; else the conflict."""

    def has_tag(kit: Kit) -> bool:
        return abs((evidence.tag_mass or kit.tag_mass or 0) - (kit.tag_mass or 0)) < _SAME_TAG

    by_fit = sorted(survey.kits, key=lambda kit: _misfit(survey, kit))
    by_signal = by_fit[0]
    tagged = [kit for kit in by_fit if has_tag(kit) and not _misfit(survey, kit)[0]]
    if agreed := [kit for kit in tagged if not evidence.design or evidence.design.fits(kit)]:
        return min(agreed, key=lambda kit: _doubts(name, survey, kit, evidence.design)), None
    if tagged:
        # Fitting the design to this kit will name each label that is wrong.
        return tagged[0], None
    if has_tag(by_signal):
        return by_signal, None
    expected = ", ".join(kit.name for kit in KITS.values() if has_tag(kit)) or "no known kit"
    return by_signal, Doubt(
        f"the reporter ions are those of {by_signal.name}, but the peptides are said to carry a "
        f"tag of {evidence.tag_mass:.3f} Da ({expected}). Check that the PSMs belong to this run "
        "and that the search used the right tag, or name the kit with --kit."
    )


def _doubts(name: str, survey: Survey, kit: Kit, design: Design | None) -> tuple[int, bool]:
    """What speaks against a kit that holds all the signal: samples in its empty channels; then,
    that it is the long discontinued 6-plex, whose masses a partly used 10-plex has too."""
    empty = set(survey.empty_channels(kit))
    in_design = design.channels_in_use(kit, name, empty) if design else set()
    is_old = kit.name.startswith("tmt6") and kit.name not in DEFAULT_IMPURITIES
    labels = design.rows["channel"].drop_nulls() if design else ()
    named_by_mass = any((plain_label(label) or "").endswith("C") for label in labels)
    return len(empty & in_design), is_old and (bool(empty) or named_by_mass)


def _misfit(survey: Survey, kit: Kit) -> tuple[int, int]:
    """The number of masses in use that the kit lacks, then its size."""
    return int((survey.used & ~survey.covered_by(kit)).sum()), len(kit.channels)


def _describe_offset(offset: float) -> Doubt:
    return Doubt(
        f"the peaks nearest to the reporter masses lie {offset:+.4f} Th away from them. Either "
        "these are no reporter ions (wrong kit, or no label), or the instrument's calibration was "
        "off.",
        f"If you are sure of the latter, add --set detection.reporter_offset={offset:.4f}.",
    )


def _lack_of_signal(level: int, surveys: dict[int, Survey]) -> Doubt | None:
    if _has_signal(surveys[level]):
        return None
    found = f"only {surveys[level].scans_with_signal:.0%} of its MS{level} scans have reporter ions"
    if others := [other for other, survey in surveys.items() if _has_signal(survey)]:
        return Doubt(
            f"{found}, but MS{others[0]} has them.", f"Set detection.ms_level to {others[0]}."
        )
    return Doubt(
        f"{found}. Likely causes: the sample is not labelled, or with another kit; the scans start "
        "above the reporter masses; the resolution is too low; the calibration is off. SILAC runs "
        "go to `peptally multiplex`, and DIA runs to `peptally swath`."
    )


def _lack_of_resolution(name: str, survey: Survey, kit: Kit) -> Doubt | None:
    # The deuterated kits have a channel of their own between N and C.
    usual = 0.6 if kit.largest_tolerance < 0.002 else 0.3
    merged = kit.largest_tolerance < 0.005 and survey.between_channels > usual
    if not merged and kit.largest_tolerance > survey.scatter:
        if kit.largest_tolerance <= 2 * survey.scatter:
            journal.warn(
                f"{name}: reporter peaks scatter by {survey.scatter:.4f} Th, so the channels of "
                f"{kit.name} are barely resolved. Some signal will count for the neighbouring "
                "channel, which compresses ratios."
            )
        return None
    return Doubt(
        f"the channels of {kit.name} lie as little as {2 * kit.largest_tolerance:.4f} Th apart, "
        "and these spectra do not keep them apart: peaks scatter by "
        f"{survey.scatter:.4f} Th, and {survey.between_channels:.0%} of the signal falls between "
        "the channels. Likely causes: too low a resolution, a drifting calibration, another kit."
    )


def _doubt_of_six_plex(survey: Survey, kit: Kit, evidence: KitEvidence) -> Doubt | None:
    if survey.is_coarse and kit.name.startswith("tmt6") and not (evidence.named or evidence.design):
        return Doubt(
            f"the reporter peaks scatter by {survey.scatter:.4f} Th, so a TMT 10-plex would look "
            "like a 6-plex, each peak a mixture of two samples.",
            f"If it is a 6-plex, say so with --kit {kit.name}.",
        )
    return None


def _doubt_of_parents(scans: pl.DataFrame, level: int) -> Doubt | None:
    """Guessing gives some MS2 several MS3, and others none, if the instrument interleaved them.

    If each MS3 lags by one MS2, all guesses are wrong, but only the last of a cycle shows it.
    """
    if level < 3:
        return None
    ms3 = scans.filter(level=3).drop_nulls("parent")
    guessed = ms3.filter("guessed")["parent"]
    surplus = len(guessed) - guessed.n_unique()
    childless = scans.filter(level=2).height - ms3["parent"].n_unique()
    if min(surplus, childless) <= 0.01 * ms3.height:
        return None
    return Doubt(
        f"{len(guessed):,} MS3 scans do not say which MS2 they come from, and {surplus:,} of them "
        "follow an MS2 that has one already. So the scans are interleaved, and reporters would go "
        "to the wrong peptides. Convert the raw file again with a current converter."
    )


def _signal_elsewhere(name: str, survey: Survey, kit: Kit) -> Doubt | None:
    """Signal outside the kit is a warning, and a problem if it seems to be an empty channel's."""
    outside = survey.used & ~survey.covered_by(kit)
    if not outside.any():
        return None
    better = min(survey.kits, key=lambda other: _misfit(survey, other))
    masses = ", ".join(f"{mz:.4f}" for mz in survey.mz[outside])
    fitting = None if _misfit(survey, better)[0] else better.name
    empty = survey.empty_channels(kit)
    empty_mz = np.array([kit.mz[kit.channels.index(channel)] for channel in empty])
    displaced = np.isin(np.round(empty_mz), np.round(survey.mz[outside])).any()
    # A 6-plex's `127` could then be either of two samples.
    doubled = np.isin(np.round(survey.mz[outside]), np.round(kit.mz)).sum() > 1
    if (
        displaced
        or (doubled and kit.name.startswith("tmt6"))
        or survey.strength[outside].sum() > survey.strength[survey.used & ~outside].sum()
    ):
        lacking = f"the channels {', '.join(empty)} of {kit.name} are empty, while " * bool(empty)
        found = f"{lacking}there is reporter signal at m/z {masses}."
        if not fitting:
            return Doubt(f"{found} No known kit has all those channels.")
        return Doubt(
            found, f"That fits {fitting}: leave out --kit, or give --kit {fitting}.", fitting
        )
    hint = f" It fits {fitting}." if fitting else ""
    journal.warn(f"{name}: signal at m/z {masses} is outside {kit.name}, and is not used.{hint}")
    return None
