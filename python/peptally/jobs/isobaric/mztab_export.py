"""The accepted PSMs, proteins and quantities of an isobaric study, as mzTab."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from peptally.arrays import Floats
from peptally.chem.kits import Kit
from peptally.io.exports.mztab_writer import Quantities, slices, write_mztab
from peptally.io.files import run_name
from peptally.model.design import Design
from peptally.model.identifications import PROTEIN_SCHEMA, Score
from peptally.model.identified import PLACE_COLUMNS, IdentificationRun
from peptally.model.inference import Inference
from peptally.model.ions import PsmIons, batches


def export_mztab(
    path: Path,
    ions: PsmIons,
    inference: Inference,
    design: Design,
    kit: Kit,
    run_files: Sequence[Path],
    protein_abundance: pl.DataFrame,
    proteins: pl.DataFrame | None = None,
    peptide_abundance: pl.DataFrame | None = None,
) -> None:
    """Write an mzTab file. What is missing is null in it, and peptides are ProForma.

    `inference.psms["row"]` points into `ions`. `protein_abundance` has `protein_group`, and ends
    in a column per sample of the design. So does `peptide_abundance`, with `peptide`.
    `proteins` gives the descriptions.
    """
    has_peps = inference.psms["pep"].count() > 0

    def with_reporters(psms: pl.DataFrame) -> tuple[pl.DataFrame, Floats]:
        own = ions.take(psms["row"].to_numpy())
        accepted = own.measurements.with_columns(psms)
        return _described_psms(accepted, ions.score, run_files, has_peps), own.abundance

    best, abundance = with_reporters(inference.psms[_representatives(ions, inference)])
    run = _run_of(best, ions.score, inference, run_files, proteins)
    peptides, values = pl.Series(dtype=pl.String), np.empty((0, len(design.samples)))
    if peptide_abundance is not None:
        peptides = peptide_abundance["peptide"]
        values = _by_position(peptide_abundance, design).to_numpy()
    found = quantities(run, design, kit, abundance, protein_abundance)
    # The cells of a cohort's PSMs would not fit into memory all at once.
    parts = slices(inference.psms.height, len(kit.channels) + 40)
    psms = (with_reporters(inference.psms[part]) for part in parts)
    write_mztab(path, run, found, peptides, values, psms)


def _representatives(ions: PsmIons, inference: Inference) -> pl.Series:
    """Ascending places in `inference.psms`: the best of each ion, and the first of each run."""
    rows = inference.psms["row"].to_numpy()
    best, firsts = list[pl.DataFrame](), list[pl.Series]()
    for batch in batches(len(rows)):
        own = ions.select(["run", "spectrum", "peptide", "charge", "score"], rows[batch])
        own = own.with_row_index("place", batch.start)
        firsts.append(own.drop_nulls("spectrum").group_by("run").agg(pl.min("place"))["place"])
        rivals = pl.concat([*best, own.drop("run", "spectrum")]).sort(
            "score", descending=ions.score.higher_is_better, nulls_last=True, maintain_order=True
        )
        best = [rivals.unique(["peptide", "charge"], keep="first")]
    return pl.concat([best[0]["place"], *firsts]).unique().sort()


def identification_run(
    psms: pl.DataFrame,
    score: Score,
    inference: Inference,
    run_files: Sequence[Path],
    proteins: pl.DataFrame | None,
) -> IdentificationRun:
    """The rows of `psms` and `proteins` that `inference` accepts, with its findings."""
    accepted = psms[inference.psms["row"]].with_columns(inference.psms)
    accepted = _described_psms(accepted, score, run_files, accepted["pep"].count() > 0)
    return _run_of(accepted, score, inference, run_files, proteins)


def _described_psms(
    accepted: pl.DataFrame, score: Score, run_files: Sequence[Path], has_peps: bool
) -> pl.DataFrame:
    positions = {run_name(path): position for position, path in enumerate(run_files)}
    accepted = accepted.with_columns(
        *(pl.lit(None, pl.List(pl.String)).alias(name) for name in PLACE_COLUMNS),
        pl.col("score").alias(f"float:{score.name}_score"),
        file=pl.col("run").replace_strict(positions, return_dtype=pl.UInt32),
        written="peptide",
        references="proteins",
    )
    if has_peps:
        accepted = accepted.with_columns(
            pl.col("pep").alias("float:Posterior Error Probability_score")
        )
    return accepted


def _run_of(
    accepted: pl.DataFrame,
    score: Score,
    inference: Inference,
    run_files: Sequence[Path],
    proteins: pl.DataFrame | None,
) -> IdentificationRun:
    described = (PROTEIN_SCHEMA.to_frame() if proteins is None else proteins).drop("decoy")
    listed = inference.proteins.join(described, "accession", "left", maintain_order="left")
    listed = listed.with_columns(
        pl.when(pl.col("score").is_finite())
        .then("score")
        .alias(f"float:{inference.protein_score.name}_score"),
        pl.col("evidences").alias("int:nr_found_peptides"),
    )
    files = [str(path) for path in run_files]
    return IdentificationRun(
        files, accepted, listed, inference.groups, score, inference.protein_score
    )


def quantities(
    run: IdentificationRun,
    design: Design,
    kit: Kit,
    psm_abundance: Floats,
    protein_abundance: pl.DataFrame,
) -> Quantities:
    """Samples are numbered as in the design, in every section."""
    samples = design.samples
    runs = [run_name(file) for file in run.files]
    assays = (
        design.used.with_columns(
            number=pl.col("sample").replace_strict(samples, range(1, len(samples) + 1)),
            file=pl.col("run").replace_strict(runs, range(len(runs))),
        )
        .group_by("number", "sample", "plex", "channel", maintain_order=True)
        .agg(pl.col("file").sort())
        .sort("number", maintain_order=True)
    )
    numbered = _by_position(protein_abundance, design)
    by_group = run.groups.select("protein_group").join(
        numbered.with_columns(protein_abundance["protein_group"]),
        on="protein_group",
        how="left",
        maintain_order="left",
    )
    groups = by_group.drop("protein_group").to_numpy()
    return Quantities(kit, assays, psm_abundance, groups)


def _by_position(table: pl.DataFrame, design: Design) -> pl.DataFrame:
    """The samples' columns, numbered, since a sample may have any name."""
    columns = table.get_columns()[-len(design.samples) :]
    return pl.DataFrame({str(n): column.cast(pl.Float64) for n, column in enumerate(columns)})
