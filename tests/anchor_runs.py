"""Small DIA runs with known elution times and a known m/z error."""

import numpy as np
import polars as pl

from peptally.io.spectra.mzml_writer import Precursor, Scan, write_mzml

CENTRES = (412.5, 437.5, 462.5)


def true_time(library_rt, bend):
    return 100 + 8 * library_rt + bend * np.sin(library_rt * np.pi / 100)


def true_ppm(mz):
    return 4 + mz / 100


def write_study(folder, bend=0.0, count=60):
    """Writes run.mzML and anchors.tsv. Every tenth anchor is astray, and anchor 7 is absent."""
    random = np.random.default_rng(5)
    library_rt = np.linspace(0, 100, count)
    apex = true_time(library_rt, bend) + random.normal(0, 2, count)
    apex[5::10] = (apex[5::10] + 300) % 800 + 100
    window = np.arange(count) % 3
    mz = random.permutation(np.linspace(300, 1200, count * 4)).reshape(count, 4)
    height = random.uniform(2e3, 2e4, (count, 4))
    present = height * (np.arange(count) != 7)[:, None]
    present[::4, 0] = 0

    def scans():
        for time in np.arange(0, 1000, 3.0):
            yield Scan(1, time, np.array([500.0]), np.ones(1, np.float32))
            for number, centre in enumerate(CENTRES):
                rows = (window == number) & (np.abs(apex - time) < 30)
                signal = present[rows] * np.exp(-(((time - apex[rows, None]) / 6) ** 2) / 2)
                signal *= random.uniform(0.9, 1.1, signal.shape)
                at = np.concatenate([mz[rows].ravel(), [100, 2000]])
                values = np.concatenate([signal.ravel(), [1, 1]]).astype(np.float32)
                order = np.argsort(at)
                at = at * (1 + true_ppm(at) / 1e6)
                yield Scan(2, time + 0.5, at[order], values[order], (Precursor(centre, 12.5),))

    write_mzml(folder / "run.mzML", scans(), 334 * 4)
    assay = np.repeat(np.arange(count), 4)
    columns = {
        "PrecursorMz": np.array(CENTRES)[window][assay] + assay / 100,
        "ProductMz": mz.ravel(),
        "LibraryIntensity": height.ravel(),
        "NormalizedRetentionTime": library_rt[assay],
        "TransitionGroupId": [f"anchor{i}" for i in assay],
        "TransitionId": [f"t{i}" for i in range(len(assay))],
        "PeptideSequence": "PEPTIDEK",
        "ModifiedPeptideSequence": "PEPTIDEK",
        "ProteinId": "P1",
        "PrecursorCharge": 2,
    }
    pl.DataFrame(columns).write_csv(folder / "anchors.tsv", separator="\t")
    return folder


def write_windows(path, windows, cycles=3, start=0.0):
    """A run that cycles through `windows`: (centre, half width), or None for MS1."""
    scans = [
        Scan(
            2 if window else 1,
            start + i,
            np.array([300.0, 200.0]),
            np.array([1, window[0] if window else 5], np.float32),
            (Precursor(*window),) if window else (),
        )
        for i, window in enumerate(windows * cycles)
    ]
    write_mzml(path, scans, len(scans))
    return path
