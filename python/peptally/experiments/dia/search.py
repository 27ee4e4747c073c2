"""The native search: a few candidate peaks for each assay, with the evidence for each."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import accumulate

import numpy as np
import polars as pl

from peptally import _core
from peptally.arrays import Floats, Ints, offsets_of
from peptally.chem.residues import residue_masses
from peptally.experiments.dia.acquisition import Segments, spectra_of
from peptally.experiments.dia.core_tables import assay_arrays, matrix_table
from peptally.experiments.dia.run import SwathRun
from peptally.interrupts import side_by_side
from peptally.model.library import Library
from peptally.model.spectrum_store import Spans

_ASSAYS_IN_A_BLOCK = 8000

_ByWindow = dict[tuple[int, ...], Ints]  # see `Segments.assign`


@dataclass(frozen=True)
class Tolerances:
    ms2_ppm: float  # to each side
    ms1_ppm: float
    rt_reach: float | None  # seconds to each side; None for the whole run
    peak_width: float  # seconds at half height
    mobility_reach: float | None = None  # to each side; None for no limit

    def spans(self, expected_rt: Floats) -> Spans | None:
        """The times at which the core may look for these assays: see its `Search::target`."""
        if self.rt_reach is None:
            return None
        reach = max(self.rt_reach + 2 * self.peak_width, 6 * self.peak_width)
        return expected_rt - reach, expected_rt + reach


def search_run(
    run: SwathRun,
    segments: Segments,
    library: Library,
    expected_rt: Floats,
    tolerances: Tolerances,
    candidates: int,
    with_fragments: bool = False,
) -> pl.DataFrame:
    """A row per candidate, by assay: `assay`, `rt`, `delta_rt` and the evidence.

    `with_fragments` adds the lists `areas` and `coelutions`, with an entry per transition.
    """
    settings = json.dumps({**asdict(tolerances), "candidates": candidates})
    blocks = _blocks(segments.assign(library.assays))
    # Two windows at a time, so that loading and tables hide behind the core's work.
    # But a run that is on disk for want of memory has room for only one.
    is_tight = not isinstance(run.maps[0], _core.SpectrumMap)
    of_blocks, of_windows = (1, 1) if is_tight else (2, 1) if len(blocks) > 1 else (1, 2)

    def search(block: _ByWindow) -> pl.DataFrame:
        # In order of time, each batch of assays touches only a stretch of the run.
        rows = np.concatenate([own[expected_rt[own].argsort()] for own in block.values()])
        assays, expected = library.take(rows), expected_rt[rows]
        table, fragments = _search_block(
            run, block, assays, expected, tolerances, settings, of_windows
        )
        assay = table["assay"].to_numpy()
        if with_fragments:
            table = table.hstack(_lists(matrix_table(fragments), np.diff(assays.offsets)[assay]))
        if not run.has_mobility:
            table = table.drop("mobility", "mobility_width", *MOBILITY_EVIDENCE)
        # Single precision is plenty for evidence, and halves what a cohort has to hold.
        table = table.cast(dict.fromkeys(evidence_in(table), pl.Float32)).with_columns(
            assay=pl.Series(rows[assay], dtype=pl.UInt32), delta_rt=table["rt"] - expected[assay]
        )
        # Sorting also copies the other columns, which would keep the core's whole matrix alive.
        return table.sort("assay", maintain_order=True)

    table = pl.concat(side_by_side(search, blocks, of_blocks), rechunk=False)
    return table if table["assay"].is_sorted() else table.sort("assay", maintain_order=True)


def _blocks(by_window: _ByWindow) -> list[_ByWindow]:
    """Tables cost too much time window by window, and too much memory for a whole library."""
    blocks: dict[int, _ByWindow] = defaultdict(dict)
    ends = accumulate(map(len, by_window.values()))
    for (windows, rows), end in zip(by_window.items(), ends, strict=True):
        blocks[end // _ASSAYS_IN_A_BLOCK][windows] = rows
    return list(blocks.values())


def _search_block(
    run: SwathRun,
    block: _ByWindow,
    library: Library,
    expected_rt: Floats,
    tolerances: Tolerances,
    settings: str,
    at_once: int,
) -> "tuple[pl.DataFrame, _core.Matrix]":
    """The candidates and their fragments. `library` has the block's assays, window by window."""
    arrays = assay_arrays(library, expected_rt, residue_masses(library.assays["peptide"]))
    mz, ends = library.assays["mz"].to_numpy(), offsets_of(np.array([*map(len, block.values())]))

    def search(window: tuple[tuple[int, ...], int, int]) -> "list[_core.Matrix]":
        windows, start, end = window
        spans = tolerances.spans(expected_rt[start:end])
        spectra, surveys = (
            spectra_of(run, windows, spans),
            run.surveys_around(mz[start:end], 1, spans),
        )
        found = _core.search_window(spectra, surveys, arrays.between(start, end), settings)
        names, values = found[0]
        values.reshape(len(names), -1)[names.index("assay")] += start
        return found

    windows = list(zip(block, ends[:-1].tolist(), ends[1:].tolist(), strict=True))
    evidence, fragments = map(_stacked, zip(*side_by_side(search, windows, at_once), strict=True))
    return matrix_table(evidence), fragments


def _stacked(parts: "Sequence[_core.Matrix]") -> "_core.Matrix":
    names = parts[0][0]
    return names, np.hstack([values.reshape(len(names), -1) for _, values in parts]).ravel()


def _lists(fragments: pl.DataFrame, counts: Ints) -> pl.DataFrame:
    owner = pl.Series("owner", np.repeat(np.arange(len(counts)), counts))
    by_candidate = fragments.group_by(owner, maintain_order=True)
    return by_candidate.agg(areas="area", coelutions="coelution").drop("owner")


# The weights of the fixed score, which starts the training and serves where there is too little to
# train on. They are rounded from models trained on generated studies.
EVIDENCE = {
    "matched": 1.0,
    "lead": 0.0,
    "shape": 0.0,
    "shape_weighted": 1.0,
    "coelution": 1.0,
    "coelution_weighted": 1.0,
    "coelution_best": 0.0,
    "coelution_worst": 0.0,
    "library_cosine": 2.0,
    "library_distance": 0.0,
    "library_coeluting": 0.0,
    "log_area": 0.0,
    "log_supported_area": 0.0,
    "log_signal_to_noise": 0.0,
    "least_signal_to_noise": 0.0,
    "filled": 0.0,
    "fragments": 0.0,
    "mass_accuracy": 1.0,
    "mass_spread": 0.0,
    "isotope_after": 1.0,
    "isotope_before": -1.0,
    "other_ions": 1.0,
    "other_ions_share": 0.0,
    "ms1_coelution": 0.5,
    "ms1_isotope_coelution": 0.5,
    "ms1_before_coelution": -0.5,
    "ms1_log_area": 0.0,
    "ms1_mass_accuracy": 0.0,
    "ms1_pattern": 0.0,
}
MOBILITY_EVIDENCE = {
    "mobility_error": -1.0,
    "mobility_agreement": 1.0,
    "ms1_mobility_agreement": 0.5,
}


def evidence_in(candidates: pl.DataFrame) -> dict[str, float]:
    return EVIDENCE | (MOBILITY_EVIDENCE if "mobility_error" in candidates else {})


def fixed_score(candidates: pl.DataFrame) -> Floats:
    weights = evidence_in(candidates)
    terms = [weight * pl.col(name).fill_null(0) for name, weight in weights.items() if weight]
    return candidates.select(pl.sum_horizontal(terms).cast(pl.Float64)).to_series().to_numpy()
