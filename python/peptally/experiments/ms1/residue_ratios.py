"""Whether peptides with lysine and those with arginine tell the same ratios."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from peptally import journal
from peptally.arrays import MAD_TO_SD, Floats
from peptally.errors import listed
from peptally.model.design import Design
from peptally.model.features import Features

_FEWEST = 8  # peptides of each kind
_LEAST_GAP = 0.5  # log2
_STANDARD_ERRORS = 5


def check_residue_ratios(features: Features, design: Design) -> None:
    """Both kinds come from the same proteins, so within a mixture their median ratios must agree.

    `features` has a column per sample.
    """
    mixtures = [] if features.isobaric else list(_mixtures(features, design))
    if not mixtures:
        return
    lysine, arginine = (
        features.rows["sequence"].str.contains(residue).fill_null(False).to_numpy()
        for residue in "KR"
    )
    names, found = features.columns["sample"], []
    for mixture in mixtures:
        gaps = []
        for below, above in combinations(mixture, 2):
            with np.errstate(divide="ignore", invalid="ignore"):
                ratio = np.log2(features.abundance[:, above] / features.abundance[:, below])
            known = np.isfinite(ratio)
            k, r = ratio[known & lysine & ~arginine], ratio[known & arginine & ~lysine]
            if gap := _clear_gap(k, r):
                medians = f"{2 ** np.median(k):.2f} by lysine, {2 ** np.median(r):.2f} by arginine"
                gaps.append((gap, f"{names[above]}/{names[below]} is {medians}"))
        found += [max(gaps)[1]] if gaps else []
    if found:
        journal.warn(
            "Peptides with lysine and with arginine disagree on the median ratio: "
            f"{listed(found, 3, quoted=False)}. A protein's ratio then depends on which peptides "
            "it has, and cannot be trusted. Check which lysine and arginine label each sample got, "
            "and that both were taken up. If that is the design, judge by peptides."
        )


def _mixtures(features: Features, design: Design) -> Iterator[list[int]]:
    """The columns of the samples that share a run. Fractions count once."""
    column = {sample: index for index, sample in enumerate(features.columns["sample"])}
    runs = design.used.drop_nulls("channel").group_by("run", maintain_order=True).agg("sample")
    for samples in dict.fromkeys(map(tuple, runs["sample"].to_list())):
        yield [column[sample] for sample in samples if sample in column]


def _clear_gap(one: Floats, other: Floats) -> float:
    """How far the medians lie apart, or 0 if that is little or may be chance."""
    if min(len(one), len(other)) < _FEWEST:
        return 0.0
    gap = float(abs(np.median(one) - np.median(other)))
    # The variance of a median is π/2 · σ²/n.
    variance = sum(
        np.pi / 2 * (MAD_TO_SD * np.median(np.abs(x - np.median(x)))) ** 2 / len(x)
        for x in (one, other)
    )
    return gap if gap > max(_LEAST_GAP, _STANDARD_ERRORS * variance**0.5) else 0.0
