"""Samples with next to nothing in them, which normalising would lift to the level of the rest."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Floats, Mask
from peptally.errors import SettingsError, listed
from peptally.model.features import Features, Members
from peptally.quantify.plexes import plex_columns
from peptally.quantify.samples.replicates import compared_samples
from peptally.quantify.statistics.contrasts import Contrast, contrasts_of

_LIFT = 10
_PROTEIN_SHARE = 0.5
_IF_MEANT = "If so little is meant to be there, set normalization.mode to 'none' or 'proteins'."


def find_blanks(features: Features, members: Members, factors: Floats) -> Mask:
    """Those that `factors` lift over 10-fold, and that have under half the proteins.

    Both are held against the median sample of the plex, and of two the stronger.
    """
    samples, plexes = features.columns, plex_columns(features.columns).values()
    lift, share = np.ones((2, samples.height))
    for own in plexes:
        lift[own] = factors[own] / np.quantile(factors[own], 0.5, method="lower")
    # A bridge sets the scale of its plex, however weak it is.
    blank: Mask = (lift > _LIFT) & (samples["role"] != "bridge").to_numpy()
    if not blank.any():
        return blank
    proteins = (members.count(~np.isnan(features.abundance)) > 0).sum(axis=0)
    for own in plexes:
        share[own] = proteins[own] / max(np.quantile(proteins[own], 0.5, method="higher"), 1)
    blank &= share < _PROTEIN_SHARE
    if blank.any():
        journal.warn(
            "Taken for blank, so left unscaled and out of the tests: "
            f"{listed(samples['sample'].filter(blank).to_list(), 10)}, with at most "
            f"{share[blank].max():.0%} of the usual number of proteins and down to 1/"
            f"{lift[blank].max():.0f} of the usual signal. {_IF_MEANT}"
        )
    return blank


def contrasts_without_blanks(samples: pl.DataFrame, asked: Sequence[str]) -> list[Contrast]:
    """`contrasts_of`, where a condition of nothing but blanks is compared with none."""
    planned, left = contrasts_of(samples, asked), set(compared_samples(samples)["condition"])
    lost = sorted({name for contrast in planned for name in contrast.conditions} - left)
    if lost and (asked or len(left) < 2):
        raise SettingsError(
            f"All samples of {listed(lost)} are blank, so it cannot be compared. {_IF_MEANT}"
        )
    return contrasts_of(samples.filter(pl.col("condition").is_in(left)), []) if lost else planned
