"""What is kept of a labelled run: its survey scans, and where its MS2 scans were taken."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from peptally import _core
from peptally.model.spectra import Spectra


@dataclass(frozen=True)
class Surveys:
    maps: dict[float | None, _core.SpectrumMap]  # centroided, by FAIMS voltage
    fragments: pl.DataFrame  # the MS2 scans, with their precursor's `mz`, `charge` and `window`
    spectra: int


def collect_surveys(batches: Iterable[Spectra]) -> Surveys:
    maps: dict[float | None, _core.SpectrumMap] = defaultdict(_core.SpectrumMap)
    fragments, spectra = [], 0
    for batch in batches:
        spectra += batch.scans.height
        peaks = batch.centroided().peaks
        usable = (pl.col("level") == 1) & pl.col("rt").is_finite()
        surveys = batch.scans.with_row_index("row").filter(usable)
        for (voltage,), scans in surveys.group_by("faims", maintain_order=True):
            rows = scans["row"].to_numpy().astype(np.int64)
            maps[voltage].add(peaks, rows, scans["rt"].to_list())
        isolated = batch.precursors.unique("index", keep="first").select(
            "index",
            "mz",
            "charge",
            window=(pl.col("lower_offset") + pl.col("upper_offset")).fill_nan(None),
        )
        own = batch.scans.filter(level=2)
        fragments.append(own.join(isolated, on="index", how="left", maintain_order="left"))
    filled = {voltage: one for voltage, one in maps.items() if len(one.times())}
    return Surveys(filled, pl.concat(fragments) if fragments else pl.DataFrame(), spectra)
