"""False and true calls at 5% FDR on known mixtures, with the default settings."""

from collections.abc import Iterator

import polars as pl

from harness import DATA, Figure
from known_calls import BACTERIAL, CALLED, GROUP, UNCHANGED, UP, comparisons, spike_changes


def _false_calls(data: str, measure: str, nulls: pl.DataFrame) -> Figure:
    called, tested = nulls.filter(CALLED).height, nulls["p_value"].count()
    value = f"{called} of {tested:,} ({called / tested:.2%})"
    return Figure(data, f"called at 5% FDR: {measure}", value, "none", not called)


def _share(data: str, measure: str, rows: pl.DataFrame, called: pl.Expr = CALLED) -> Figure:
    measured = rows.drop_nulls("p_value")
    share = measured.select(called.mean()).item()
    return Figure(data, f"called at 5% FDR: {measure}", f"{share:.1%} of {measured.height:,}")


def spike_figures() -> Iterator[Figure]:
    name = "tmt10-ecoli-spike"
    for amount, own in spike_changes(DATA).items():
        against = f"{amount} against 7.5 µg"
        yield _share(name, f"E. coli up, {against}", own.filter(BACTERIAL), CALLED & UP)
        yield _share(name, f"human (unchanged), {against}", own.filter(~BACTERIAL))
        false = own.filter(CALLED).select((~BACTERIAL).mean()).item()
        yield Figure(name, f"share of the calls that are false, {against}", f"{false:.1%}")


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
    for name, study in UNCHANGED.items():
        for measure, nulls in study(DATA / name):
            yield _false_calls(name, measure, nulls)
    yield from spike_figures()
