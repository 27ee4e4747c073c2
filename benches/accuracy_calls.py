"""False and true calls at 5% FDR on known mixtures, with the default settings."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

import peptally
from harness import DATA, Figure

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


def _false_calls(data: str, measure: str, nulls: pl.DataFrame) -> Figure:
    called, tested = nulls.filter(CALLED).height, nulls["p_value"].count()
    value = f"{called} of {tested:,} ({called / tested:.2%})"
    return Figure(data, f"called at 5% FDR: {measure}", value, "none", not called)


def _share(data: str, measure: str, rows: pl.DataFrame, called: pl.Expr = CALLED) -> Figure:
    measured = rows.drop_nulls("p_value")
    share = measured.select(called.mean()).item()
    return Figure(data, f"called at 5% FDR: {measure}", f"{share:.1%} of {measured.height:,}")


def spike_splits() -> Iterator[Figure]:
    name = "tmt10-ecoli-spike"
    for partner in "BCD":
        sides = {f"{x}_70_15": "one" if x in ("A", partner) else "other" for x in "ABCD"}
        found = comparisons(DATA / name / "edgeR_input.txt.gz", sides)
        yield _false_calls(name, f"15 µg channels A and {partner} against the rest", found)


def spike_changes() -> Iterator[Figure]:
    name, table = "tmt10-ecoli-spike", DATA / "tmt10-ecoli-spike" / "edgeR_input.txt.gz"
    columns = pl.read_csv(table, separator="\t", infer_schema=False)
    amounts = {column: column.split("_")[-1] for column in columns.columns[2:]}
    found = comparisons(table, amounts, ["15/7pt5", "45/7pt5"])
    for amount in ("15", "45"):
        own, against = found.filter(comparison=f"{amount}/7pt5"), f"{amount} against 7.5 µg"
        bacterial, up = GROUP.str.contains("ECOLI"), pl.col("log2_ratio") > 0
        yield _share(name, f"E. coli up, {against}", own.filter(bacterial), CALLED & up)
        yield _share(name, f"human (unchanged), {against}", own.filter(~bacterial))
        false = own.filter(CALLED).select((~bacterial).mean()).item()
        yield Figure(name, f"share of the calls that are false, {against}", f"{false:.1%}")


def constant_background() -> Iterator[Figure]:
    name, table = "diann-ups1-ecoli", DATA / "diann-ups1-ecoli" / "diann_report.tsv.gz"
    runs = {f"RD139_Narrow_UPS1_0_{x}fmol_inj{n}": x for x in ("1", "25") for n in (1, 2)}
    found = comparisons(table, runs).filter(~GROUP.str.contains("(?i)ups"))
    yield _false_calls(name, "E. coli, injections as replicates", found)
    design = DATA / name / "PXD026600.sdrf_openms_design.tsv"
    repeats = peptally.run_quantify(table, design=design).comparisons
    assert repeats is not None
    found = repeats.filter(~GROUP.str.contains("(?i)ups"))
    yield _false_calls(name, "E. coli, injections as technical repeats", found)


def null_multiplex() -> Iterator[Figure]:
    name, levels = "tmt10-null-multiplex", ("0.125", "0.5", "0.667", "1")
    pairs = [f"{a}/{b}" for at, a in enumerate(levels) for b in levels[:at]]
    found = comparisons(DATA / name / "input_pd.tsv.gz", None, pairs)
    yield _false_calls(name, "all six comparisons", found)


def with_species(name: str) -> pl.DataFrame:
    """The comparison A/B of a three-species mixture."""
    columns = {f"{side}{n}": side for side in "AB" for n in (1, 2, 3)}
    if name == "lfqbench-hye124":
        found = comparisons(
            DATA / name / "Spectronaut_TTOF6600_64w_peptides.tsv.gz", columns, ["A/B"]
        )
        species = GROUP.str.extract("(HUMAN|YEAS|ECOLI)").replace("YEAS", "YEAST")
        return found.with_columns(species=species)
    columns = {f"abundance_{column[0]}_{column[1]}": side for column, side in columns.items()}
    found = comparisons(
        DATA / name / "WOMBAT_stand_ion_quant_mergedproline.csv.gz", columns, ["A/B"]
    )
    members = GROUP.str.replace_all(",", ";").str.split(";").list.sort()
    species = pl.read_csv(DATA / name / "wombat_species.tsv", separator="\t").with_columns(members)
    return found.with_columns(members).join(species, on="protein_group")


def figures() -> Iterator[Figure]:
    for part in (spike_splits, constant_background, null_multiplex, spike_changes):
        yield from part()
