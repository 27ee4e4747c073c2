"""Statistics of each row of a matrix, in which NaN stands for a missing value."""

from collections.abc import Sequence

import numpy as np

from peptally.arrays import Floats, Ints

BATCH_CELLS = 2_000_000  # the size of the temporary arrays


def row_means(matrix: Floats) -> Floats:
    """The mean of each row's values; NaN for a row without any."""
    counts = (~np.isnan(matrix)).sum(axis=1)
    means: Floats = np.nansum(matrix, axis=1) / np.where(counts > 0, counts, np.nan)
    return means


def moments(matrix: Floats) -> tuple[Ints, Floats, Floats]:
    """Each row's number of values, their mean, and their variance over n - 1."""
    n = (~np.isnan(matrix)).sum(axis=1)
    mean = np.nansum(matrix, axis=1) / np.where(n > 0, n, np.nan)
    squares = np.nansum((matrix - mean[:, None]) ** 2, axis=1)
    return n, mean, squares / np.where(n > 1, n - 1, np.nan)


def row_medians(matrix: Floats) -> Floats:
    """The median of each row's values; NaN for a row without any."""
    if matrix.shape[1] == 1:
        return matrix[:, 0]
    ordered = np.sort(matrix, axis=1)
    counts, rows = (~np.isnan(ordered)).sum(axis=1), np.arange(len(matrix))
    medians: Floats = (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
    return medians


def medians_of(matrix: Floats, groups: Sequence[Ints]) -> Floats:
    """Rows by groups: the median over each group of columns."""
    medians = matrix[:, [columns[0] for columns in groups]]
    for at, columns in enumerate(groups):
        if len(columns) > 1:
            medians[:, at] = row_medians(matrix[:, columns])
    return medians
