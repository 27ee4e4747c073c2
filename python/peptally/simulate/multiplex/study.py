"""A SILAC, dimethyl or ICPL study with known answers: spectra, search results and design."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from peptally.arrays import Mask
from peptally.errors import SettingsError
from peptally.io.spectra.mzml_writer import write_mzml
from peptally.simulate.detector import GAIN
from peptally.simulate.dia.elution import Elution
from peptally.simulate.folder import make_folder, write_table
from peptally.simulate.idxml import write_idxml
from peptally.simulate.multiplex.labelling import by_site, marked, plain_marks, site_count
from peptally.simulate.multiplex.plan import MultiplexPlan
from peptally.simulate.multiplex.sample import lay_out_channels, random_sample
from peptally.simulate.multiplex.search import search, variable_modifications
from peptally.simulate.multiplex.signal import elute, ionise, with_covers
from peptally.simulate.multiplex.spectra import dda_scans, pick_precursors, survey_times
from peptally.simulate.proteome import write_fasta

__all__ = ["MultiplexPlan", "MultiplexStudy", "write_multiplex_study"]


@dataclass(frozen=True)
class MultiplexStudy:
    """The files, and the truth behind them.

    `channels`, per mixture and channel: replicate, channel, condition, sample, loading.

    `proteins`, per target: accession, protein_group, a log2 ratio per comparison (named as
    `treated/control`; infinite if one side lacks the protein), and an abundance per sample, with
    biological scatter but not loading.

    `precursors`, per run, peptide (ProForma without labels), charge and channel, identified or
    not: proteins, sites (that bear a label), mz (monoisotopic), rt (apex), area (intensity times
    seconds, of all isotopes and outcomes of labelling), intact_share (of that area, the molecules
    that are labelled as meant), absent and covered.

    `psms`: run, spectrum, rt, mz, charge, sequence (as written), peptide, channel, proteins, decoy,
    score, correct, missed_sites (left unlabelled) and contradicts (labels falsified on purpose).
    """

    runs: list[Path]
    ids: list[Path]
    design: Path
    fasta: Path
    channels: pl.DataFrame
    proteins: pl.DataFrame
    precursors: pl.DataFrame
    psms: pl.DataFrame


def write_multiplex_study(folder: Path, plan: MultiplexPlan) -> MultiplexStudy:
    """Write the study into `folder`. The same plan gives the same files."""
    rng = np.random.default_rng(plan.seed)
    channels = lay_out_channels(rng, plan)
    sample = random_sample(rng, plan, channels)
    mixture = ionise(rng, plan, sample.peptides)
    table = mixture.table
    peptide = table["peptide"].to_numpy()
    names = _names(sample.peptides).gather(peptide)
    coverable = (table["known"] & table["intact"]).to_numpy()
    coverable = coverable & (rng.random(len(table)) < plan.covered_share)
    make_folder(folder)

    runs, design, precursors, psms = [], [], [], []
    for replicate, fraction in np.ndindex(plan.replicates, plan.fractions):
        path = folder / f"mixture{replicate + 1}_fraction{fraction + 1}.mzML"
        mixed = channels["replicate"] == replicate + 1
        share = sample.fractions[:, [fraction]]
        elution = elute(rng, plan, table, sample.amounts[:, mixed.to_numpy()] * share)
        picks = pick_precursors(rng, plan, mixture, elution)
        found = search(rng, plan, table, picks) if len(picks) else picks
        if found.is_empty():
            raise SettingsError(f"Nothing is identified in {path.stem}. Add proteins or signal.")
        in_run = share[peptide, 0] > 0
        covered = coverable & in_run & (elution.height == 0)
        everything = with_covers(rng, mixture, elution, np.flatnonzero(covered))
        scans = dda_scans(rng, plan, *everything, picks)
        write_mzml(path, scans, len(survey_times(plan)) + len(picks))
        write_idxml(
            path.with_suffix(".idXML"),
            found,
            sample.proteome,
            path.name,
            variable=variable_modifications(plan),
            missed_cleavages=1,
        )
        run = pl.lit(path.stem).alias("run")
        truth = _precursor_truth(plan, table.with_columns(peptide=names), elution, covered, in_run)
        runs.append(path)
        design.append(
            channels.filter(mixed).with_columns(file=pl.lit(path.name), fraction=fraction + 1)
        )
        precursors.append(truth.select(run, pl.all()))
        psms.append(found.select(run, pl.all()))

    columns = ["file", "channel", "sample", "condition", "replicate", "fraction"]
    write_table(folder / "design.tsv", pl.concat(design).select(columns))
    write_fasta(folder / "proteins.fasta", sample.proteome)
    return MultiplexStudy(
        runs=runs,
        ids=[path.with_suffix(".idXML") for path in runs],
        design=folder / "design.tsv",
        fasta=folder / "proteins.fasta",
        channels=channels,
        proteins=sample.proteins,
        precursors=pl.concat(precursors),
        psms=pl.concat(psms),
    )


def _names(peptides: pl.DataFrame) -> pl.Series:
    rows = peptides.select("sequence", "acetylated", "oxidised").iter_rows()
    return pl.Series([marked(row[0], plain_marks(*row)).proforma for row in rows])


def _precursor_truth(
    plan: MultiplexPlan, ions: pl.DataFrame, elution: Elution, covered: Mask, in_run: Mask
) -> pl.DataFrame:
    ions = ions.with_columns(
        channel=pl.Series(plan.scheme.channels).gather(ions["channel"]),
        rt=elution.apex,
        area=GAIN * elution.areas() / ions["share"].to_numpy(),
        covered=covered,
    )
    return ions.filter(pl.Series(in_run), "known", "intact").select(
        "peptide",
        "charge",
        "channel",
        "proteins",
        pl.sum_horizontal(map(site_count, by_site(plan.scheme.labels))).alias("sites"),
        "mz",
        "rt",
        "area",
        intact_share="share",
        absent=pl.col("area") == 0,
        covered="covered",
    )
