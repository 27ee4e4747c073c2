"""Percolator's input: each spectrum's best peptide, target or decoy, with its evidence."""

from pathlib import Path

import polars as pl

from peptally.chem.masses import PROTON
from peptally.io.text.tsv import as_text
from peptally.model.spectra import scan_number

SCORE_FEATURE = "peptally_score"
_CHARGES = range(1, 7)


def write_pin(path: Path, psms: pl.DataFrame, features: pl.DataFrame) -> None:
    """`psms` have the calculated `mass` too. Masses are neutral, and times are minutes."""
    charge, run = pl.col("charge"), pl.col("run").str.replace_all(r"\s", " ")
    # A spectrum without a scan number gets one that no reader can take for another spectrum's.
    number = scan_number(pl.col("spectrum"))
    head = psms.select(
        SpecId=as_text(pl.col("spectrum").str.replace_all(r"\s", " ")),
        Label=pl.when("decoy").then(-1).otherwise(1),
        ScanNr=number.fill_null(pl.int_range(pl.len()) + 1_000_000_000),
        ExpMass=(pl.col("mz") - PROTON) * charge,
        CalcMass="mass",
        FileName=as_text(run),
        retentiontime=(pl.col("rt") / 60).fill_null(0),
        **{SCORE_FEATURE: "score"},
        **{f"charge{z}": (charge == z).cast(pl.Int8) for z in _CHARGES},
    )
    proteins = pl.col("proteins").list.eval(as_text(pl.element())).list.join("\t")
    tail = psms.select(Peptide="-." + pl.col("peptide") + ".-", Proteins=proteins)
    evidence = features.select(pl.exclude(r"^charge_\d$"))
    table = pl.concat([head, evidence, tail], how="horizontal")
    table.write_csv(path, separator="\t", quote_style="never", float_precision=6)
