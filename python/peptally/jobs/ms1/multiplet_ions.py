"""consensusXML files of identified multiplets, in the place of spectra."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from peptally.chem.labels import LabelScheme
from peptally.errors import InputError
from peptally.experiments.ms1.label_sites import count_label_sites
from peptally.experiments.ms1.quantities import multiplet_ions
from peptally.inference.settings import DecoySettings
from peptally.io.files import read_head
from peptally.io.quantities.consensus import is_consensusxml
from peptally.jobs.ms1.multiplets import read_multiplets
from peptally.jobs.psm_files import join_psms
from peptally.model.identifications import Identifications
from peptally.model.ions import Ions, reason_code


def holds_multiplets(path: Path) -> bool:
    return path.is_file() and is_consensusxml(read_head(path))


def read_multiplet_ions(
    paths: Sequence[Path], scheme: LabelScheme, decoys: DecoySettings, fasta: Sequence[Path]
) -> tuple[Ions, Identifications, LabelScheme]:
    """Of several multiplets of one precursor the most intense is taken, for all its PSMs."""
    files = [read_multiplets(path, scheme) for path in paths]
    runs = [run for file in files for run in file.ids.psms["run"].unique(maintain_order=True)]
    if twice := [run for run, count in Counter(runs).items() if count > 1]:
        raise InputError(
            f"Several files hold multiplets of the run '{twice[0]}'. Give one of them."
        )
    abundance = np.concatenate([file.abundance for file in files])
    hidden = np.concatenate([file.hidden for file in files])
    mz = np.concatenate([file.mz for file in files])
    starts = np.cumsum([0, *(len(file.abundance) for file in files)])
    numbered = []
    for file, start in zip(files, starts, strict=False):
        psms = file.ids.psms.with_row_index("multiplet", int(start)).with_columns(
            identified_as="peptide",
            conflict=file.conflict,
            bare=count_label_sites(file.ids.psms["peptide"], file.scheme).peptide,
            total=np.where(file.quantified, np.nansum(file.abundance, axis=1), -1),
        )
        numbered.append(replace(file.ids, psms=psms))
    ids = join_psms(paths, numbered, runs, decoys, fasta)

    usable = pl.col("conflict").is_null() & (pl.col("total") >= 0)
    best = pl.col("multiplet").sort_by("total").filter(usable.sort_by("total")).last()
    psms = ids.psms.with_columns(best.over("run", "bare", "charge"), peptide="bare")
    rows = psms["multiplet"].fill_null(0).to_numpy()
    reason = np.where(hidden[rows], reason_code("covered"), reason_code("absent")).astype(np.uint8)
    reason[~np.isnan(abundance[rows])] = 0
    reason[psms["multiplet"].is_null().to_numpy()] = reason_code("no-multiplet")
    scheme = files[0].scheme
    return multiplet_ions(psms, scheme, mz[rows], abundance[rows], reason, ids.score), ids, scheme
