"""A mapping of retention times as it is stored: a model's name, its parameters, and its pairs."""

from collections.abc import Mapping
from dataclasses import dataclass

from peptally.arrays import Floats


@dataclass(frozen=True)
class Transformation:
    """Without pairs, the model is the identity, or 'linear' with a `slope` and an `intercept`."""

    model: str
    parameters: Mapping[str, float | int | str]
    run_times: Floats
    library_times: Floats
