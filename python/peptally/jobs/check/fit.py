"""Whether a run fits the other inputs. Each function tells what it found, or raises an error."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from peptally import journal
from peptally.chem.impurities import Certificate
from peptally.chem.kits import Kit
from peptally.errors import InputError, file_error
from peptally.experiments.dia.acquisition import no_dia, outside_windows
from peptally.experiments.isobaric.detection import KitEvidence
from peptally.experiments.isobaric.impurities import correction_matrix
from peptally.experiments.matching.settings import MatchingSettings
from peptally.experiments.matching.spectra import match_spectra
from peptally.jobs.check.outline import Outline, outline_of
from peptally.jobs.settings import IsobaricSettings
from peptally.quantify.samples.runs import fit_channels

Fit = Callable[[Outline], None]


def try_out(runs: Sequence[Path], fits: Fit, kit: Kit | None) -> None:
    """Before the long work on many runs, stop at a misfit that the first two of them share.

    A fault of one run alone, or a damaged file, must not keep the others from being done. `kit` is
    the user's own, if any.
    """
    misfits = []
    for path in runs[:2] if len(runs) > 2 else []:
        outline = None
        try:
            with journal.silenced():
                fits(outline := outline_of(path, kit))
        except InputError as error:
            misfits += [error] if outline else []
        if not misfits:
            return
    if len(misfits) == 2:
        raise misfits[0]


def fit_psms(run: Outline, psms: pl.DataFrame, settings: MatchingSettings) -> None:
    own = psms.filter(run=run.name)
    if run.fragments.is_empty() and not own["rt"].has_nulls():
        journal.note(f"{run.name} has no MS2, so its {own.height:,} PSMs go by their own times.")
    else:
        match_spectra(run.name, own, run.scans, settings)


def fit_library(run: Outline, precursors: pl.Series) -> None:
    """`precursors` are the m/z of the targets."""
    run.require_whole()
    if run.fragments.is_empty():
        raise file_error(run.path, "it has no MS2 spectra. Convert it with all MS levels.")
    if not run.is_dia:
        raise file_error(run.path, no_dia(run.fragments.height, run.windows.height))
    mz = np.sort(precursors.to_numpy())
    inside = np.zeros(len(mz), dtype=bool)
    for start, end in mz.searchsorted(run.windows["lower", "upper"].drop_nulls().to_numpy()):
        inside[start:end] = True
    if not inside.any():
        raise file_error(run.path, outside_windows(run.describe_windows(), mz))
    journal.note(f"{run.name}: its windows hold {inside.sum():,} of {len(mz):,} precursors.")


def fit_kit(
    run: Outline, evidence: KitEvidence, certificate: Certificate | None, settings: IsobaricSettings
) -> None:
    kit = run.layout(evidence, settings.detection).kit
    parts = []
    if evidence.design:
        fit_channels(evidence.design, kit)
        parts.append("the design's channels")
    if certificate:
        correction_matrix(kit, certificate, settings.correction.impurity_basis)
        parts.append("the certificate")
    if parts:
        journal.note(f"{run.name}: its kit, {kit.name}, fits {' and '.join(parts)}.")
