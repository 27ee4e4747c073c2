"""Short names for the array types in signatures, and what all layers need of arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Columns = dict[str, NDArray[Any]]  # a table of numbers, with NaN for missing

MAD_TO_SD = 1.4826  # from the median absolute deviation, for a normal distribution


def offsets_of(counts: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
