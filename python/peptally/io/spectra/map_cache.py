"""A DIA run on disk, from which one window at a time is loaded."""

import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from threading import Lock
from typing import IO

import numpy as np
from numpy.typing import NDArray

from peptally import _core
from peptally.arrays import Floats, Ints, offsets_of
from peptally.errors import OutputError
from peptally.interrupts import checkpoint
from peptally.model.spectra import Peaks
from peptally.model.spectrum_store import NewStore

# Where each spectrum passes these m/z is noted, so that a part of it can be read alone.
_BORDERS = np.arange(200.0, 2000.0, 10.0)
_MARGIN = 2.0  # Th: more than any recalibration moves a peak
_BYTES_AT_ONCE = 1 << 23


def disk_maps(folder: Path | None = None) -> NewStore:
    """Makes maps that share one file in `folder`, which goes with the last of them.

    The file has no name, so no crash leaves it behind.
    """
    scratch = _Scratch(folder or Path(tempfile.gettempdir()))
    weakref.finalize(scratch, scratch.file.close)
    return lambda: _CachedMap(scratch)


class _Scratch:
    def __init__(self, folder: Path) -> None:
        self.folder, self.lock = folder, Lock()
        with self._reporting():
            self.file: IO[bytes] = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    def append(self, content: NDArray[np.uint8]) -> int:
        with self.lock, self._reporting():
            start = self.file.seek(0, 2)
            self.file.write(content.data)
            self.file.flush()
        return start

    def read(self, starts: Ints, offsets: Ints) -> NDArray[np.uint8]:
        content = np.empty(offsets[-1], np.uint8)
        spans = zip(starts.tolist(), offsets.tolist(), offsets[1:].tolist(), strict=False)
        with self.lock, self._reporting():
            for start, begin, end in spans:
                self.file.seek(start)
                self.file.readinto(content.data[begin:end])  # type: ignore[attr-defined]
        return content

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OutputError(
                f"The spectra cannot be cached in {self.folder}: {error.strerror}. Name a folder "
                "with room for the run, as -tempDirectory or in the variable TMPDIR."
            ) from None


class _CachedMap:
    """A `SpectrumStore` that gives what a map in memory would."""

    def __init__(self, scratch: _Scratch) -> None:
        self._scratch, self._with_mobility = scratch, False
        self._times: list[Floats] = []
        self._places: list[Ints] = []  # by spectra: their start, each border, and their end
        self._corrections: list[Sequence[float]] = []
        self._sample: _core.SpectrumMap | None = None

    def add(self, peaks: Peaks, chosen: Ints, times: Sequence[float]) -> None:
        spectra = _core.SpectrumMap()
        spectra.add(peaks, chosen, times)
        if not len(spectra.times()):
            return
        if not self._times:
            self._with_mobility = spectra.has_mobility()
        content, places = spectra.packed(_BORDERS.tolist(), self._with_mobility)
        self._places.append(places.reshape(-1, len(_BORDERS) + 2) + self._scratch.append(content))
        self._times.append(spectra.times())

    def times(self) -> Floats:
        return np.sort(np.concatenate([[], *self._times]))

    def has_mobility(self) -> bool:
        return self._with_mobility

    def recalibrate(self, coefficients: Sequence[float]) -> None:
        self._corrections.append(coefficients)

    def load(self, low: float = 0.0, high: float = np.inf) -> _core.SpectrumMap:
        if not self._times:
            return _core.SpectrumMap()
        first = int(np.searchsorted(_BORDERS, low - _MARGIN, side="right"))
        last = int(np.searchsorted(_BORDERS, high + _MARGIN)) + 1
        spectra = self._read(slice(None), first, last)
        if last - first <= len(_BORDERS):
            if self._sample is None:
                step = len(spectra.times()) // _core.SAMPLED_SPECTRA + 1
                self._sample = self._read(slice(None, None, step), 0, -1)
            spectra.take_faint_intensity(self._sample)
        for coefficients in self._corrections:
            spectra.recalibrate(coefficients)
        return spectra

    def _read(self, chosen: slice, first: int, last: int) -> _core.SpectrumMap:
        if len(self._times) > 1:
            times = np.concatenate(self._times)
            order = np.argsort(times, kind="stable")
            self._times, self._places = [times[order]], [np.concatenate(self._places)[order]]
        times, places = self._times[0][chosen], self._places[0][chosen]
        starts, sizes = places[:, first], places[:, last] - places[:, first]
        spectra = _core.SpectrumMap()
        pieces = np.flatnonzero(np.diff(np.cumsum(sizes) // _BYTES_AT_ONCE)) + 1
        for rows in np.split(np.arange(len(times)), pieces):
            checkpoint()
            offsets = offsets_of(sizes[rows])
            content = self._scratch.read(starts[rows], offsets)
            spectra.add_packed(content, offsets, times[rows].tolist(), self._with_mobility)
        return spectra
