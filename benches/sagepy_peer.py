"""Sage's search through sagepy, in its own environment: `sagepy_peer.py PEAKS.npz FASTA OUT.npy`.

It gets spectra that are already read, and does no rescoring, inference or writing.
"""

import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
from sagepy.core import (
    EnzymeBuilder,
    Precursor,
    RawSpectrum,
    SageSearchConfiguration,
    Scorer,
    SpectrumProcessor,
    Tolerance,
)

THREADS = 2
FIXED = {"C": "[UNIMOD:4]", "K": "229.162932", "^": "229.162932"}
VARIABLE = {"M": ["[UNIMOD:35]"]}


def main(peaks: str, fasta: str, out: str) -> None:
    database = SageSearchConfiguration(
        fasta=Path(fasta).read_text(),
        static_mods=FIXED,
        variable_mods=VARIABLE,
        enzyme_builder=EnzymeBuilder(2, 6, 45, "KR", "P", True, False),
        peptide_max_mass=6000,
        bucket_size=8192,
    ).generate_indexed_database()
    run = dict(np.load(peaks))
    raw = [
        RawSpectrum(
            0,
            str(row),
            float(run["intensity"][start:end].sum()),
            [Precursor(float(run["precursor"][row]), charge=int(run["charge"][row]))],
            run["mz"][start:end],
            run["intensity"][start:end],
        )
        for row, (start, end) in enumerate(pairwise(run["offsets"]))
    ]
    scorer = Scorer(
        precursor_tolerance=Tolerance(ppm=(-20, 20)),
        fragment_tolerance=Tolerance(ppm=(-20, 20)),
        min_matched_peaks=4,
        min_isotope_err=0,
        max_isotope_err=2,
        annotate_matches=False,
    )
    spectra = SpectrumProcessor(150).process_collection(raw, THREADS)
    hits = filter(None, scorer.score_collection(database, spectra, THREADS))
    np.save(out, [(hit.hyperscore, hit.label < 0) for hit in hits])


if __name__ == "__main__":
    main(*sys.argv[1:])
