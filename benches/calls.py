"""Calls that are timed inside a process of their own, without its start-up and imports.

`calls.py NAME FILE` prints the seconds and the CPU seconds of one.
"""

import mmap
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path


def our_reporters(run: Path) -> Callable[[], object]:
    from peptally import run_isobaric

    return lambda: run_isobaric(run, kit="tmt10plex", threads=2).psms


def our_reporter_stage(run: Path) -> Callable[[], object]:
    """The per-run step of `isobaric` alone: in a job, other work runs beside it."""
    from peptally.experiments.isobaric.settings import ExtractionSettings
    from peptally.jobs.isobaric.reporter_scans import read_reporter_scans

    return lambda: read_reporter_scans(run, None, ExtractionSettings())


def pyopenms_reporters(run: Path) -> Callable[[], object]:
    import pyopenms as oms

    def call() -> object:
        spectra, raw, corrected = oms.MSExperiment(), oms.ConsensusMap(), oms.ConsensusMap()
        kit = oms.TMTTenPlexQuantitationMethod()
        oms.MzMLFile().load(str(run), spectra)
        oms.IsobaricChannelExtractor(kit).extractChannels(spectra, raw)
        oms.IsobaricQuantifier(kit).quantify(raw, corrected)
        assert corrected.size()
        return corrected

    return call


def our_reading(run: Path) -> Callable[[], object]:
    from peptally.io.spectra import read_spectra

    return lambda: sum(len(batch.peaks.mz) for batch in read_spectra(run))


def bare_decoding(run: Path) -> Callable[[], object]:
    """base64 and inflating alone: the arrays are in memory, and have been found beforehand."""
    import deflate
    import pybase64

    with run.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        arrays = re.findall(rb"<binary>([^<]+)</binary>", text)
    sizes = [len(deflate.zlib_decompress(pybase64.b64decode(a), 50 * len(a))) for a in arrays]

    def call() -> None:
        for array, size in zip(arrays, sizes, strict=True):
            deflate.zlib_decompress(pybase64.b64decode(array, validate=True), size)

    return call


CALLS = {
    call.__name__: call
    for call in (our_reporters, our_reporter_stage, pyopenms_reporters, our_reading, bare_decoding)
}

if __name__ == "__main__":
    prepared = CALLS[sys.argv[1]](Path(sys.argv[2]))
    wall, cpu = time.perf_counter(), time.process_time()
    prepared()
    print(f"\nTimed: {time.perf_counter() - wall} {time.process_time() - cpu}")
