"""Calls at 5% FDR on known mixtures, as the tests and the benchmarks measure them."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

import peptally

CALLED = (pl.col("adj_p_value") < 0.05).fill_null(False)
GROUP = pl.col("protein_group")


def comparisons(
    table: Path,
    conditions: Mapping[str, str] | None,
    compare: Sequence[str] | None = None,
    **options: Any,
) -> pl.DataFrame:
    """`conditions` has an entry per column or run, and each counts as a biological replicate."""
    with tempfile.TemporaryDirectory() as folder:
        design = None
        if conditions:
            design, names = Path(folder) / "design.csv", list(conditions)
            rows = {"file": names, "sample": names, "condition": list(conditions.values())}
            pl.DataFrame(rows).write_csv(design)
        found = peptally.run_quantify(table, design=design, compare=compare, **options).comparisons
    assert found is not None
    return found


def spike_splits(folder: Path) -> Iterator[tuple[str, pl.DataFrame]]:
    for partner in "BCD":
        sides = {f"{x}_70_15": "one" if x in ("A", partner) else "other" for x in "ABCD"}
        found = comparisons(folder / "edgeR_input.txt.gz", sides)
        yield f"15 µg channels A and {partner} against the rest", found


def constant_background(folder: Path) -> Iterator[tuple[str, pl.DataFrame]]:
    table, background = folder / "diann_report.tsv.gz", ~GROUP.str.contains("(?i)ups")
    runs = {f"RD139_Narrow_UPS1_0_{x}fmol_inj{n}": x for x in ("1", "25") for n in (1, 2)}
    yield "E. coli, injections as replicates", comparisons(table, runs).filter(background)
    design = folder / "PXD026600.sdrf_openms_design.tsv"
    repeats = peptally.run_quantify(table, design=design).comparisons
    assert repeats is not None
    yield "E. coli, injections as technical repeats", repeats.filter(background)


def null_multiplex(folder: Path) -> Iterator[tuple[str, pl.DataFrame]]:
    levels = ("0.125", "0.5", "0.667", "1")
    pairs = [f"{a}/{b}" for at, a in enumerate(levels) for b in levels[:at]]
    yield "all six comparisons", comparisons(folder / "input_pd.tsv.gz", None, pairs)


# By data set: named comparisons in which no protein changes.
UNCHANGED = {
    "tmt10-ecoli-spike": spike_splits,
    "diann-ups1-ecoli": constant_background,
    "tmt10-null-multiplex": null_multiplex,
}
BACTERIAL, UP = GROUP.str.contains("ECOLI"), pl.col("log2_ratio") > 0


def spike_changes(data: Path) -> dict[str, pl.DataFrame]:
    """Each higher amount of E. coli, in µg, against 7.5 µg."""
    table = data / "tmt10-ecoli-spike" / "edgeR_input.txt.gz"
    columns = pl.read_csv(table, separator="\t", infer_schema=False)
    amounts = {column: column.split("_")[-1] for column in columns.columns[2:]}
    found = comparisons(table, amounts, ["15/7pt5", "45/7pt5"])
    return {amount: found.filter(comparison=f"{amount}/7pt5") for amount in ("15", "45")}
