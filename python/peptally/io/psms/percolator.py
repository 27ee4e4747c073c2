"""Percolator's input (pin), and its output as a table or as XML. mokapot's tables are read too."""

from collections.abc import Callable
from pathlib import Path

import polars as pl

from peptally import journal
from peptally.chem.masses import PROTON
from peptally.chem.notation import to_proforma
from peptally.chem.sites import modification_sites, neutral_masses
from peptally.errors import file_error
from peptally.io.psms.engine_table import EngineTable
from peptally.io.psms.rows import (
    assemble,
    decoy_by_label,
    is_true,
    mz_of,
    title_parts,
    with_numbers,
)
from peptally.io.psms.table import Problems, attach
from peptally.io.text.xml_tables import Element, read_xml_tables
from peptally.model.identifications import OWN_SCORE, Identifications, Score

PERCOLATOR_SCORE = Score("Percolator score", higher_is_better=True)

_COLUMNS = {
    "spectrum": ("specid", "psmid"),
    "label": ("label",),
    "file": ("filename",),
    "scan": ("scannr",),
    "observed": ("expmass",),
    "calculated": ("calcmass",),
    "written": ("peptide",),
    "proteins": ("proteins", "proteinids"),
}
_OUTPUT_COLUMNS = {
    "score": ("score", "mokapot score"),
    "pep": ("posterior_error_prob", "mokapot pep"),
    "stated_q": ("q-value", "mokapot q-value"),
}
_EXPECT = Score("expect", higher_is_better=False)
# In order of preference, each with the way back from the feature to the engine's own score.
_KNOWN_FEATURES: dict[str, tuple[Score, Callable[[pl.Expr], pl.Expr]]] = {
    "lnexpect": (_EXPECT, lambda x: x.exp()),
    "comet:lnexpect": (_EXPECT, lambda x: x.exp()),
    "log10_evalue": (_EXPECT, lambda x: 10**x),
    "lnspecevalue": (Score("SpecEValue", higher_is_better=False), lambda x: (-x).exp()),
    "lnevalue": (Score("EValue", higher_is_better=False), lambda x: (-x).exp()),
    "peptally_score": (OWN_SCORE, lambda x: x),
    "sage_discriminant_score": (Score("Sage discriminant score", True), lambda x: x),
}
_CHARGE_FEATURE = r"^(?:charge_?|z=)(\d+)$"
_XML_VALUES = {
    "svm_score": "score",
    "pep": "pep",
    "q_value": "stated_q",
    "exp_mass": "observed",
    "calc_mass": "calculated",
}
_PEPTIDES_WEIGHED = 300


def read_pin(path: Path) -> Identifications:
    table = EngineTable(path, "scannr")
    described = {name for names in _COLUMNS.values() for name in names}
    features = [name for name in table.header if name not in described]
    known = next((name for name in _KNOWN_FEATURES if name in features), None)
    numbers = pl.Series(features, dtype=pl.String).str.extract(_CHARGE_FEATURE)
    charges = {name: int(z) for name, z in zip(features, numbers, strict=True) if z}
    needed = [known, *charges] if known else features
    columns = _COLUMNS | {f"feature {name}": (name,) for name in needed}
    # Sage, MSFragger and peptally write `retentiontime` in minutes; other names have no set unit.
    columns |= {"rt": ("retentiontime",), "charge": ("charge", "z=other")}
    rows = table.read(columns, ("label", "written", "proteins"), ragged="proteins")
    rows = rows.filter(pl.col("spectrum").str.to_lowercase().ne_missing("defaultdirection"))
    problems = Problems(path)
    rows = rows.with_columns(decoy=decoy_by_label(rows, problems))
    if known:
        feature, (score, restore) = known, _KNOWN_FEATURES[known]
        reason = "the search engine's own measure of significance"
    else:
        feature, higher_is_better = _most_separating(rows, features, path)
        score, restore = Score(table.as_written(feature), higher_is_better), lambda x: x
        good = "high" if higher_is_better else "low"
        reason = f"which parts targets from decoys best ({good} is good)"
    journal.note(f"{path.name}: PSMs are ranked by '{table.as_written(feature)}', {reason}.")
    rows = rows.with_columns(score=f"feature {feature}")
    flagged = (
        pl.when(pl.col(f"feature {name}").cast(pl.Float64, strict=False) == 1).then(z)
        for name, z in charges.items()
    )
    rows = with_numbers(rows, problems, "observed", "calculated").with_columns(
        score=restore(pl.col("score")),
        charge=pl.coalesce(pl.col("charge").replace(0, None), *flagged),
        rt=pl.col("rt") * 60,
        proteins=_protein_lists(),
    )
    return _hits(rows, score, problems, protonated="lnexpect" in features)


def _protein_lists() -> pl.Expr:
    """Percolator parts proteins by tabs, Sage by semicolons."""
    return pl.col("proteins").str.replace_all(";", "\t").str.split("\t")


def _most_separating(rows: pl.DataFrame, features: list[str], path: Path) -> tuple[str, bool]:
    """The feature, and whether high is good, that accepts the most targets at 1% FDR (failing
    that, at 10%, then at 50%), with the FDR taken as decoys / targets."""
    if rows["decoy"].drop_nulls().n_unique() < 2 or not features:
        raise file_error(
            path,
            "no feature is a known e-value, and choosing one takes both targets and decoys. "
            "Give a file that has both, or Percolator's output.",
        )
    targets, decoys = pl.col("targets"), pl.col("decoys")

    def accepted(choice: tuple[str, bool]) -> tuple[int, ...]:
        value = pl.col(f"feature {choice[0]}").cast(pl.Float64, strict=False).fill_nan(None)
        return (
            rows.group_by(value=value)
            .agg(targets=(~pl.col("decoy")).sum(), decoys=pl.col("decoy").sum())
            .sort("value", descending=choice[1], nulls_last=True)
            .select(targets.cum_sum(), decoys.cum_sum())
            .select(
                targets.filter(decoys <= fdr * targets).max().fill_null(0).alias(str(fdr))
                for fdr in (0.01, 0.1, 0.5)
            )
            .row(0)
        )

    return max(((name, high) for name in features for high in (True, False)), key=accepted)


def read_pout(path: Path) -> Identifications:
    table = EngineTable(path, *_OUTPUT_COLUMNS["pep"])
    rows = table.read(_COLUMNS | _OUTPUT_COLUMNS, ("score", "written", "proteins"), "proteins")
    problems = Problems(path)
    rows = with_numbers(rows, problems, "observed", "calculated").with_columns(
        decoy=decoy_by_label(rows, problems),
        charge=pl.lit(None, pl.Int64),
        proteins=_protein_lists(),
    )
    return _hits(rows, PERCOLATOR_SCORE, problems)


def read_percolator_xml(path: Path) -> Identifications:
    elements = {name: Element(text=True) for name in (*_XML_VALUES, "protein_id")}
    elements["psm"] = Element(("p:psm_id", "p:decoy", "psm_id", "decoy"))
    elements["p_value"] = Element()  # or it would pass for a damaged `q_value`
    elements["peptide_seq"] = Element(("seq",))
    tables = read_xml_tables(path, elements)
    rows = tables["psm"].select(
        "line",
        parent="node",
        spectrum=pl.coalesce("p:psm_id", "psm_id"),
        decoy=pl.coalesce(is_true("p:decoy"), is_true("decoy")),
        file=pl.lit(None, pl.String),
        scan=pl.lit(None, pl.String),
        charge=pl.lit(None, pl.String),
    )
    for values in (
        *(tables[name].select("parent", **{ours: "text"}) for name, ours in _XML_VALUES.items()),
        tables["peptide_seq"].select("parent", written="seq"),
        tables["protein_id"].group_by("parent").agg(proteins="text"),
    ):
        rows = attach(rows, values, "parent")
    problems = Problems(path)
    return _hits(with_numbers(rows, problems, "observed", "calculated"), PERCOLATOR_SCORE, problems)


def _hits(
    rows: pl.DataFrame, score: Score, problems: Problems, protonated: bool = False
) -> Identifications:
    titled = title_parts(rows["spectrum"])
    spectrum = pl.col("spectrum")
    rows = rows.with_columns(
        *(pl.coalesce(name, titled[name]) for name in ("file", "scan")),
        charge=pl.coalesce(titled["charge"], "charge"),
        # A bare number counts PSMs, and must not be taken for a scan.
        spectrum=pl.when(~spectrum.str.contains(r"^\d+$")).then(spectrum),
        # MSFragger appends the charge to the peptide.
        written=pl.col("written").str.replace(r"^(.\..*[A-Z\]])\d+(\..)$", "${1}${2}"),
    )
    return assemble(rows.with_columns(mz=_observed_mz(rows, protonated)), score, problems)


def _observed_mz(rows: pl.DataFrame, protonated: bool) -> pl.Expr:
    """Engines write M, MH+ or m/z as the mass. Which it is shows in the calculated masses, unless
    fixed modifications are left out of all peptides; then m/z stays unknown."""
    readings: list[Callable[[pl.Expr], pl.Expr]] = [
        lambda mass: mz_of(mass - PROTON),
        mz_of,
        lambda mass: mass,
    ]
    if protonated:
        return readings[0](pl.col("observed"))
    sample = rows.drop_nulls(["calculated", "charge"])
    sample = sample.gather_every(sample.height // _PEPTIDES_WEIGHED + 1)
    peptide, sequence = to_proforma(sample["written"])
    masses = neutral_masses(sequence, modification_sites(peptide))
    expected = mz_of(pl.when(peptide.is_not_null()).then(masses))
    fits = [
        sample.select(((reading(pl.col("calculated")) - expected).abs() < 0.02).sum()).item()
        for reading in readings
    ]
    if max(fits) <= sample.height / 10:
        return pl.lit(None, pl.Float64)
    return readings[fits.index(max(fits))](pl.col("observed"))
