"""Flaws of the labelling, measured and undone: unlabelled sites, and arginine turned proline."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from peptally.arrays import Floats, Ints, Mask
from peptally.chem.labels import LabelScheme
from peptally.experiments.ms1.envelopes import Targets
from peptally.experiments.ms1.label_sites import LabelSites
from peptally.experiments.ms1.tracing import ABSENT, MEASURED, Traced

# Proline keeps five carbons and one nitrogen of the arginine that it is made from.
_PROLINE_SHIFTS = {"Arg6": 5.016774, "Arg10": 6.013809}
_FEWEST = 5
# A satellite of a few percent shows only beside the strongest peptides.
_STRONGEST_SHARE, _STRONGEST_LEAST = 0.1, 40
# A smaller share of faulty sites is as likely to be noise beside the peaks.
LEAST_CORRECTED = 0.02
# What is left of a light signal must exceed this share of what was subtracted from it.
_LEAST_REMAINDER = 0.2

Trace = Callable[[Targets, Ints], Traced]


def searched_efficiency(sites: LabelSites, confident: Mask) -> float | None:
    """Labelled over free amines in these PSMs. None if all are labelled: then the search probably
    allowed no other outcome."""
    free = sites.counts[confident].sum(axis=1)
    labelled = np.minimum(sites.labelled[confident], free)
    return float(labelled.sum() / free.sum()) if (labelled < free).any() else None


@dataclass(frozen=True)
class Satellites:
    """Looks beside one channel's envelopes for forms that differ from it in one residue.

    `trace` reads targets that stand for some rows of `targets`.
    """

    scheme: LabelScheme
    channel: int
    sequences: pl.Series
    targets: Targets
    area: Floats
    trace: Trace

    def efficiency(self) -> float | None:
        """The chance e that a site has its label. With m sites of one residue, the form that lacks
        one of those labels is m·(1 − e)/e times the whole one.

        It takes a second site, as a form without any label cannot be told from the light sample.
        """
        labels = self.scheme.samples[self.channel]
        counts = [self._count(label.sites) for label in labels]
        odds = [
            self._odds(count * (sum(counts) > 1), -label.mass, -label.deuterium)
            for label, count in zip(labels, counts, strict=True)
        ]
        lacking = _share(np.concatenate([[], *odds]))
        return None if lacking is None else 1 - lacking

    def proline_conversion(self) -> float | None:
        """The chance c that a proline is heavy. With p prolines, the form that has one heavy is
        p·c/(1 − c) times the one that has none."""
        label = self.scheme.label_at(self.channel, "R")
        if label is None or label.name not in _PROLINE_SHIFTS:
            return None
        return _share(self._odds(self._count("P"), _PROLINE_SHIFTS[label.name], 0))

    def _count(self, residues: str) -> Ints:
        return self.sequences.str.count_matches(f"[{residues}]").to_numpy().astype(np.int64)

    def _odds(self, sites: Ints, shift: float, deuterium: int) -> Floats:
        """The satellite's area over the channel's, per site, for the strongest peptides."""
        satellite = self.targets.envelopes[:, self.channel].copy()
        satellite[:, Targets.MZ] += shift / self.targets.charge
        satellite[:, Targets.DEUTERIUM] += deuterium
        extended = replace(
            self.targets,
            identified=np.full(len(sites), self.channel),
            envelopes=np.concatenate([self.targets.envelopes, satellite[:, None]], axis=1),
        )
        area = self.area[:, self.channel]
        rows = np.flatnonzero((sites > 0) & (area > 0) & ~extended.coinciding().any(axis=1))
        strongest = max(int(_STRONGEST_SHARE * len(rows)), _STRONGEST_LEAST)
        rows = rows[np.argsort(-area[rows], kind="stable")[:strongest]]
        found = self.trace(extended.take(rows), rows)
        odds = np.nan_to_num(found.area[:, -1]) / found.area[:, self.channel] / sites[rows]
        return np.asarray(odds[np.isin(found.status[:, -1], (MEASURED, ABSENT)) & (odds >= 0)])


def without_satellites(
    area: Floats,
    sequences: pl.Series,
    scheme: LabelScheme,
    efficiency: Mapping[str, float | None],
    arg_to_pro: Mapping[str, float | None],
) -> tuple[Floats, Mask]:
    """Each sample's whole signal, and where nothing is left of the light one.

    With m label sites and p prolines, a channel shows e^m·(1 − c)^p of its sample, and
    ((1 − e)/e)^m times what it shows lies on the light form.
    """
    whole, leaked = area.copy(), np.zeros(len(area))
    prolines = sequences.str.count_matches("P").to_numpy()
    for channel, (name, labels) in enumerate(zip(scheme.channels, scheme.samples, strict=True)):
        if (c := arg_to_pro.get(name) or 0) >= LEAST_CORRECTED:
            whole[:, channel] /= (1 - c) ** prolines
        if (e := efficiency.get(name) or 1) <= 1 - LEAST_CORRECTED:
            residues = "".join(label.sites for label in labels)
            sites = sequences.str.count_matches(f"[{residues}]").to_numpy()
            whole[:, channel] /= e**sites
            leaked += np.nan_to_num(area[:, channel]) * ((1 - e) / e) ** sites
    explained = np.zeros(area.shape, bool)
    if not scheme.samples[0]:
        whole[:, 0] -= leaked
        explained[:, 0] = whole[:, 0] < _LEAST_REMAINDER * leaked
    return np.where(explained, np.nan, whole), explained


def _share(odds: Floats) -> float | None:
    if len(odds) < _FEWEST:
        return None
    typical = float(np.median(odds))
    return typical / (1 + typical)
