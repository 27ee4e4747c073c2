"""False and true calls at 5% FDR on known mixtures, with the default settings."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import polars as pl

import peptally
from harness import DATA, Figure

CALLED = (pl.col("adj_p_value") < 0.05).fill_null(False)
GROUP = pl.col("protein_group")


def comparisons(
    table: Path, conditions: Mapping[str, str] | None, compare: Sequence[str] | None = None
) -> pl.DataFrame:
    """`conditions` has an entry per column or run, and each counts as a biological replicate."""
    with tempfile.TemporaryDirectory() as folder:
        design = None
        if conditions:
            design, names = Path(folder) / "design.csv", list(conditions)
            rows = {"file": names, "sample": names, "condition": list(conditions.values())}
            pl.DataFrame(rows).write_csv(design)
        found = peptally.run_quantify(table, design=design, compare=compare).comparisons
    assert found is not None
    return found


def _false_calls(data: str, measure: str, nulls: pl.DataFrame, allowed: float) -> Figure:
    called, tested = nulls.filter(CALLED).height, nulls["p_value"].count()
    value = f"{called} of {tested:,} ({called / tested:.2%})"
    target = f"at most {allowed:.0%}" if allowed else "none"
    return Figure(data, f"called at 5% FDR: {measure}", value, target, called <= allowed * tested)


def _share(data: str, measure: str, rows: pl.DataFrame, called: pl.Expr = CALLED) -> Figure:
    measured = rows.drop_nulls("p_value")
    share = measured.select(called.mean()).item()
    return Figure(data, f"called at 5% FDR: {measure}", f"{share:.1%} of {measured.height:,}")


def _power(data: str, found: pl.DataFrame, species: pl.Expr) -> Iterator[Figure]:
    up = pl.col("log2_ratio") > 0
    for name, code, right in (("yeast", "YEAS", up), ("E. coli", "ECOLI", ~up)):
        own = found.filter(species.str.contains(code))
        yield _share(data, f"{name}, in the right direction", own, CALLED & right)
    yield _share(data, "human (unchanged)", found.filter(species.str.contains("HUMAN")))


def spike_splits() -> Iterator[Figure]:
    name = "tmt10-ecoli-spike"
    for partner in "BCD":
        sides = {f"{x}_70_15": "one" if x in ("A", partner) else "other" for x in "ABCD"}
        found = comparisons(DATA / name / "edgeR_input.txt.gz", sides)
        yield _false_calls(name, f"15 µg channels A and {partner} against the rest", found, 0.01)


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


def constant_background() -> Iterator[Figure]:
    name, table = "diann-ups1-ecoli", DATA / "diann-ups1-ecoli" / "diann_report.tsv.gz"
    runs = {f"RD139_Narrow_UPS1_0_{x}fmol_inj{n}": x for x in ("1", "25") for n in (1, 2)}
    found = comparisons(table, runs).filter(~GROUP.str.contains("(?i)ups"))
    yield _false_calls(name, "E. coli, injections as replicates", found, 0.01)
    design = DATA / name / "PXD026600.sdrf_openms_design.tsv"
    repeats = peptally.run_quantify(table, design=design).comparisons
    assert repeats is not None
    found = repeats.filter(~GROUP.str.contains("(?i)ups"))
    yield _false_calls(name, "E. coli, injections as technical repeats", found, 0.01)


def null_multiplex() -> Iterator[Figure]:
    name, levels = "tmt10-null-multiplex", ("0.125", "0.5", "0.667", "1")
    pairs = [f"{a}/{b}" for at, a in enumerate(levels) for b in levels[:at]]
    found = comparisons(DATA / name / "input_pd.tsv.gz", None, pairs)
    yield _false_calls(name, "all six comparisons", found, 0)


def three_species() -> Iterator[Figure]:
    name, table = "proteobench-hye", "WOMBAT_stand_ion_quant_mergedproline.csv.gz"
    columns = {f"abundance_{side}_{n}": side for side in "AB" for n in (1, 2, 3)}
    found = comparisons(DATA / name / table, columns, ["A/B"])
    species = pl.read_csv(DATA / name / "wombat_species.tsv", separator="\t")
    species = species.with_columns(GROUP.str.split(",").list.sort())
    found = found.with_columns(GROUP.str.replace_all(",", ";").str.split(";").list.sort())
    yield from _power(name, found.join(species, on="protein_group"), pl.col("species"))

    name, table = "lfqbench-hye124", "Spectronaut_TTOF6600_64w_peptides.tsv.gz"
    columns = {f"{side}{n}": side for side in "AB" for n in (1, 2, 3)}
    yield from _power(name, comparisons(DATA / name / table, columns, ["A/B"]), GROUP)


def figures() -> Iterator[Figure]:
    for part in (spike_splits, constant_background, null_multiplex, spike_changes, three_species):
        yield from part()
