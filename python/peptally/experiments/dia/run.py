"""A DIA run, and how its spectra are sorted into windows."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from peptally import _core, journal
from peptally.arrays import Floats, Ints, Mask
from peptally.errors import InputError
from peptally.model.spectra import Peaks, Spectra
from peptally.model.spectrum_store import NewStore, Spans, SpectrumStore

WINDOW_SCHEMA = pl.Schema(
    dict.fromkeys(("lower", "upper", "centre", "mobility_lower", "mobility_upper"), pl.Float64)
)

# mzML counts the offsets from the isolation target. The selected ion may lie anywhere within them.
_CENTRE = pl.when(pl.col("target") > 0).then("target").otherwise("mz")
_SAME_CENTRE = 1e-6
_SAME_IN_SPLIT_FILE = 0.1
_KEY = [0, 3, 4]  # what tells isolations apart: the centre and the limits of mobility


class UnusableSpectraError(InputError):
    """Its message speaks of the spectra alone: the caller knows the file."""


@dataclass(frozen=True)
class SwathRun:
    """`maps` has the fragment spectra of each row of `windows`. A run of MS1 alone has none."""

    windows: pl.DataFrame
    maps: list[SpectrumStore]
    ms1: SpectrumStore | None
    ms1_profile: bool | None = None  # None if the file does not say
    mixed: tuple[str, ...] = ()  # what makes its chromatograms unfit to quantify, with the remedy

    @property
    def has_mobility(self) -> bool:
        """Whether the peaks have an ion mobility. They are read with one only on request."""
        return any(spectra.has_mobility() for spectra in [*self.maps, self.ms1] if spectra)

    def surveys_around(
        self, mz: Floats, isotopes: int, spans: Spans | None = None
    ) -> _core.SpectrumMap | None:
        """The MS1 spectra, with at least what lies near these precursors and their isotopes."""
        if self.ms1 is None or not len(mz):
            return None
        return self.ms1.load(float(mz.min()) - 2, float(mz.max()) + 1.01 * isotopes + 1, spans)

    def recalibrate(self, coefficients: Floats) -> None:
        for spectra in [*self.maps, *([] if self.ms1 is None else [self.ms1])]:
            spectra.recalibrate(coefficients.tolist())


class _Isolation(NamedTuple):
    centre: float
    lower_offset: float
    upper_offset: float
    mobility_lower: float  # -1 if the spectrum states none
    mobility_upper: float


def collect_run(
    batches: Iterable[Spectra], *, split: bool = False, new_map: NewStore = _core.SpectrumMap
) -> SwathRun:
    """Sort spectra into maps, with their points as stored. A `split` file must make one map."""
    collector = _Collector(split, new_map)
    for batch in batches:
        collector.add(batch)
    return collector.finish()


def collect_by_voltage(
    batches: Iterable[Spectra], new_map: NewStore
) -> dict[float | None, SwathRun]:
    """As `collect_run`, with a run for each FAIMS voltage; None stands for no voltage."""
    collectors: dict[float | None, _Collector] = defaultdict(lambda: _Collector(False, new_map))
    for batch in batches:
        voltage = batch.scans["faims"]
        for own in (voltages := voltage.unique(maintain_order=True)):
            is_own = voltage.eq_missing(own).to_numpy()
            collectors[own].add(batch.filter(is_own) if len(voltages) > 1 else batch)
    fragmented = {own: collector for own, collector in collectors.items() if collector.maps}
    # Surveys that state no voltage, or another, serve fragment spectra that have none of their own.
    spare = [one.ms1 for one in collectors.values() if 1 in one.levels and not one.maps]
    for collector in fragmented.values():
        if 1 not in collector.levels and len(spare) == len(fragmented) == 1:
            collector.ms1 = spare[0]
    chosen = fragmented or collectors or {None: _Collector(False, new_map)}
    return {own: collector.finish() for own, collector in chosen.items()}


class _Collector:
    def __init__(self, split: bool, new_map: NewStore) -> None:
        self.split, self.new_map = split, new_map
        self.isolations: list[_Isolation] = []
        self.maps: list[SpectrumStore] = []
        self.window_by_centre: dict[float, list[int]] = {}
        self.ms1 = new_map()
        self.ms1_profile: set[bool | None] = set()
        self.levels: set[int] = set()
        self.voltages: set[float] = set()
        self.multiplexed = False

    def add(self, batch: Spectra) -> None:
        scans, peaks = batch.scans, batch.peaks.sorted()
        level, times = scans["level"].to_numpy(), scans["rt"].to_numpy()
        self.levels.update(np.unique(level).tolist())
        self.voltages.update(scans["faims"].drop_nulls().to_list())
        timeless = ~np.isfinite(times) & (np.diff(peaks.offsets) > 0)
        _refuse(batch, timeless & (level <= 2), "has no scan time. Convert the file again")
        if len(surveys := np.flatnonzero((level == 1) & np.isfinite(times))):
            _add(self.ms1, peaks, surveys, times)
            self.ms1_profile.update(scans["profile"].gather(surveys).to_list())
        if len(fragments := np.flatnonzero((level == 2) & np.isfinite(times))):
            windows = self._windows_of(batch, fragments)
            for window in np.unique(windows):
                _add(self.maps[window], peaks, fragments[windows == window], times)

    def _windows_of(self, batch: Spectra, rows: Ints) -> Ints:
        isolations = _isolations(batch, rows)
        self.multiplexed |= _is_multiplexed(batch, rows)
        if self.split:
            isolations[:, 3:] = -1
            if not self.isolations:
                self._open(_Isolation(*isolations[0].tolist()))
            other = np.abs(isolations - self.isolations[0]).max(axis=1) > _SAME_IN_SPLIT_FILE
            problem = (
                "has another isolation window than the file's first. Each of several input "
                "files, or with split_file_input, must hold one window of one run"
            )
            _refuse(batch, other, problem, rows)
            return np.zeros(len(rows), dtype=np.int64)
        _, first, kind = np.unique(
            isolations[:, _KEY], return_index=True, return_inverse=True, axis=0
        )
        windows = np.empty(len(first), dtype=np.int64)
        for position in np.argsort(first):
            windows[position] = self._window(_Isolation(*isolations[first[position]].tolist()))
        return windows[kind]

    def _window(self, isolation: _Isolation) -> int:
        # Centres are filed in bins as wide as the tolerance: a DDA run has one per spectrum.
        own = isolation.centre // _SAME_CENTRE
        near = (self.window_by_centre.get(own + step, []) for step in (-1, 0, 1))
        for window in sorted(window for windows in near for window in windows):
            if np.abs(np.subtract(self.isolations[window], isolation))[_KEY].max() < _SAME_CENTRE:
                return window
        self.window_by_centre.setdefault(own, []).append(len(self.maps))
        self._open(isolation)
        return len(self.maps) - 1

    def _open(self, isolation: _Isolation) -> None:
        self.isolations.append(isolation)
        self.maps.append(self.new_map())

    def finish(self) -> SwathRun:
        if not self.levels & {1, 2}:
            raise UnusableSpectraError(
                "there are no MS1 or MS2 spectra in it. Check the conversion."
            )
        if self.split and self.levels >= {1, 2}:
            raise UnusableSpectraError(
                "it holds both MS1 and MS2 spectra, but each of several input files, or with "
                "split_file_input, must hold one window or the MS1 spectra. Give one run at a time."
            )
        if max(self.levels) > 2:
            journal.warn("Spectra beyond MS2 are left out.")
        mixed = []
        if len(self.voltages) > 1:
            mixed.append(
                f"it switches between {len(self.voltages)} FAIMS voltages, whose spectra are not "
                "told apart and make jagged chromatograms. Split it by voltage first."
            )
        if self.multiplexed:
            mixed.append(
                "some of its spectra isolate several windows at once. Convert it again, with "
                "msconvert --filter demultiplex."
            )
        limits = [
            (centre - below, centre + above, centre, *(m if m >= 0 else None for m in mobility))
            for centre, below, above, *mobility in self.isolations
        ]
        return SwathRun(
            pl.DataFrame(limits, schema=WINDOW_SCHEMA, orient="row"),
            self.maps,
            self.ms1 if len(self.ms1.times()) else None,
            next(iter(self.ms1_profile)) if len(self.ms1_profile) == 1 else None,
            tuple(mixed),
        )


def _add(spectra: SpectrumStore, peaks: Peaks, rows: Ints, times: Floats) -> None:
    spectra.add(peaks, rows, times[rows].tolist())


def _isolations(batch: Spectra, rows: Ints) -> Floats:
    """An `_Isolation` for each of these scans, by its first precursor."""
    owners, wanted = batch.precursors["index"].to_numpy(), batch.scans["index"].to_numpy()[rows]
    first = np.searchsorted(owners, wanted)
    counts = np.searchsorted(owners, wanted, side="right") - first
    problem = "has no precursor m/z, so its window is unknown. Convert the file again"
    _refuse(batch, counts == 0, problem, rows)
    windows = batch.precursors.select(_CENTRE, "lower_offset", "upper_offset")
    centre, below, above = windows.to_numpy()[first].T
    _refuse(batch, ~(centre > 0), problem, rows)
    limits = batch.scans.select("mobility_lower", "mobility_upper").fill_null(-1).to_numpy()[rows]
    return np.column_stack([centre, np.nan_to_num(below), np.nan_to_num(above), limits])


def _is_multiplexed(batch: Spectra, rows: Ints) -> bool:
    """One window may be listed several times, as for each of its collision energies."""
    own = batch.precursors.filter(pl.col("index").is_in(batch.scans["index"][rows].implode()))
    further = (pl.col("index").diff() == 0) & (_CENTRE.diff().abs() > _SAME_CENTRE)
    return bool(own.select(further.any()).item())


def _refuse(batch: Spectra, faulty: Mask, problem: str, rows: Ints | None = None) -> None:
    if faulty.any():
        row = int(faulty.argmax() if rows is None else rows[faulty.argmax()])
        raise UnusableSpectraError(f"the spectrum '{batch.scans['id'][row]}' {problem}.")
