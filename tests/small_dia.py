"""A few peptides in a small noisy run, with windows that may overlap as those of SONAR do."""

import numpy as np
import polars as pl

from peptally.io.spectra.mzml_writer import Precursor, Scan, write_mzml

SEQUENCES = ("ELVSTLIVESK", "SAMPLETSR", "YSTGFEDLK", "GASTHVNWEK", "LTSDYQAPR")
DETECTING, TARGETS, DECOYS = 4, 3, 2  # per assay; the last two kinds identify
CYCLES, CYCLE_TIME = 70, 1.7


def small_library(random):
    """The first identifying target of an assay is absent from the run, as are its decoys."""
    count = DETECTING + TARGETS + DECOYS
    return pl.DataFrame(
        {
            "TransitionGroupId": f"a{assay}",
            "TransitionId": f"a{assay}_t{row}",
            "PrecursorMz": 506.3 + 6.1 * assay,
            "PrecursorCharge": 2,
            "ProductMz": 300 + 70 * row + 9 * assay + random.uniform(0, 2),
            "ProductCharge": 1,
            "FragmentType": "y",
            "LibraryIntensity": random.uniform(0.3, 1),
            "NormalizedRetentionTime": 35.0 + 12 * assay,
            "PeptideSequence": sequence,
            "ModifiedPeptideSequence": sequence.replace("S", "S(UniMod:21)", 1),
            "ProteinId": f"P{assay}",
            "Decoy": int(row >= count - DECOYS),
            "DetectingTransition": int(row < DETECTING),
            "IdentifyingTransition": int(row >= DETECTING),
            "QuantifyingTransition": int(row < DETECTING),
            "present": row < count - DECOYS and row != DETECTING,
        }
        for assay, sequence in enumerate(SEQUENCES)
        for row in range(count)
    )


def write_small_run(folder, windows):
    """Writes run.mzML with these (lower, upper) windows, and library.tsv."""
    random = np.random.default_rng(5)
    library = small_library(random)
    library.drop("present").write_csv(folder / "library.tsv", separator="\t")
    precursor, fragment, apex, present, height = (
        library[name].to_numpy()
        for name in (
            *("PrecursorMz", "ProductMz", "NormalizedRetentionTime"),
            *("present", "LibraryIntensity"),
        )
    )

    def scan(level, time, mz, signal, step, precursors=()):
        delay = time - apex
        elution = np.exp(-0.5 * (delay / np.where(delay > 0, 6, 4)) ** 2)
        pattern = np.array([0, 1, 0.45, 0.15])
        mz = (mz[:, None] + step * np.arange(-1, 3)).ravel()
        intensity = np.outer(2e4 * signal * elution, pattern).ravel()
        intensity = intensity * random.normal(1, 0.08, len(mz)) + random.uniform(5, 150, len(mz))
        mz = np.r_[100, mz + random.normal(0, 0.002, len(mz)), 1500]
        order = np.argsort(mz)
        return Scan(level, time, mz[order], np.r_[9, intensity, 9][order], precursors)

    scans = []
    for start in CYCLE_TIME * np.arange(CYCLES):
        scans.append(scan(1, start, precursor, present * height, 0.50168))
        for position, (lower, upper) in enumerate(windows):
            time = start + CYCLE_TIME * (position + 1) / (len(windows) + 1)
            passed = present & (lower < precursor) & (precursor < upper)
            isolation = (Precursor((lower + upper) / 2, (upper - lower) / 2),)
            scans.append(scan(2, time, fragment, passed * height, 1.00335, isolation))
    write_mzml(folder / "run.mzML", scans, len(scans))
