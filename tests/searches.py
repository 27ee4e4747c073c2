"""Measures of a search that the tests share with the benchmarks: Comet, and entrapment."""

import re
import subprocess

import numpy as np
import polars as pl

from peptally.io.fasta import read_fasta

PXD = "pxd000001-tmt6/TMT_Erwinia_1uLSike_Top10HCD_isol2_45stepped_60min_01.mzML.gz"
ERWINIA = "pxd000001-tmt6/erwinia_carotovora.fasta.gz"
STATED = {
    "fixed": ["TMT6plex (K, N-term)", "Methylthio (C)"],
    "variable": "Oxidation (M)",
    "set": {"search.isotope_errors": 1, "search.precursor_tolerance": "30 ppm"},
}
TMT = 229.162932


def write_fasta(path, entries):
    path.write_text("".join(f">{name}\n{sequence}\n" for name, sequence in entries))
    return path


def targets_of(fasta):
    proteins = read_fasta(fasta).filter(~pl.col("accession").str.contains("(?i)rev_|decoy"))
    return proteins.select("accession", "sequence").rows()


def with_entrapment(fasta, path, seed):
    """Each protein, and a twin whose residues are shuffled."""
    rng, real = np.random.default_rng(seed), targets_of(fasta)
    twins = [(f"TRAP_{name}", "".join(rng.permutation(list(text)))) for name, text in real]
    return write_fasta(path, real + twins)


def false_share(table):
    """2 E / (T + E) of Wen et al. (2025): as many false hits fall on real proteins as on twins."""
    is_trapped = (
        pl.col("protein_group").str.split(";").list.eval(pl.element().str.contains("TRAP_"))
    )
    return 2 * table.select(is_trapped.list.all().mean()).item()


def comet_command(folder, run, fasta, *, tag=0.0, ion_trap=False, **changes):
    """With Comet's advice for the analyser, and decoys of its own. It writes `comet.txt`."""
    subprocess.run(["comet-ms", "-p"], cwd=folder, capture_output=True, check=False)
    text = (folder / "comet.params.new").read_text()
    bins = (1.0005, 0.4, 1) if ion_trap else (0.02, 0, 0)
    names = ("fragment_bin_tol", "fragment_bin_offset", "theoretical_fragment_ions")
    values = dict(zip(names, bins, strict=True)) | {
        "database_name": fasta,
        "decoy_search": 1,
        "num_threads": 2,
        "peptide_mass_tolerance": 20,
        "peptide_mass_units": 2,
        "isotope_error": 2,
        "clip_nterm_methionine": 1,
        "peptide_length_range": "6 45",
        "max_variable_mods_in_peptide": 2,
        "add_Nterm_peptide": tag,
        "add_K_lysine": tag,
        "clear_mz_range": "125.5 131.5" if tag else "0 0",
        "spectrum_batch_size": 10_000,
        "output_txtfile": 1,
        "output_pepxmlfile": 0,
        "num_output_lines": 1,
    }
    for name, value in (values | changes).items():
        text, count = re.subn(rf"(?m)^{name} =.*", f"{name} = {value}", text)
        assert count == 1, name
    (folder / "comet.params").write_text(text)
    return ["comet-ms", f"-P{folder / 'comet.params'}", f"-N{folder / 'comet'}", run]


def comet_hits(folder):
    """`score`, where higher is better, and `decoy`.

    Against a few proteins, chance hits may meet no decoy. Those that Comet itself expects ten times
    over are left out.
    """
    options = {"separator": "\t", "skip_rows": 1, "truncate_ragged_lines": True}
    rows = pl.read_csv(folder / "comet.txt", **options, infer_schema=False).filter(num="1")
    in_decoys = pl.col("protein").str.split(",").list.eval(pl.element().str.starts_with("DECOY_"))
    rows = rows.filter(pl.col("e-value").cast(float) < 10)
    return rows.select(score=-pl.col("e-value").cast(float), decoy=in_decoys.list.all())


def accepted(hits, fdr=0.01):
    """Targets within D/T. Small runs have too few for (D+1)/T to accept any."""
    ranked = hits.sort("score", "decoy", descending=True)
    targets, decoys = (~pl.col("decoy")).cum_sum(), pl.col("decoy").cum_sum()
    return ranked.select(targets.filter(decoys <= fdr * targets).max().fill_null(0)).item()
