"""OpenMS's consensusXML with identifications: label-free, isobaric or with isotope labels."""

import re
from pathlib import Path

import numpy as np
import polars as pl

from peptally import journal
from peptally.chem.kits import plain_label
from peptally.chem.notation import to_proforma
from peptally.errors import file_error
from peptally.io.design.labels import WEIGHTS, WEIGHTS_BY_COUNT
from peptally.io.quantities.dialect import Habits, Layout, Values
from peptally.io.quantities.labels import light_form
from peptally.io.quantities.rows import Rows, checked_rows, completed
from peptally.io.text.xml_tables import Element, read_xml_tables
from peptally.scoring.error_rates import accepted, q_values

_ELEMENTS = {
    "map": Element(("id", "name", "label")),
    "ProteinIdentification": Element(("score_type",)),
    "ProteinHit": Element(("id", "accession", "score")),
    "consensusElement": Element(("charge",)),
    "element": Element(("map", "it", "rt")),
    "PeptideIdentification": Element(("score_type", "higher_score_better")),
    "PeptideHit": Element(("score", "sequence", "charge", "protein_refs")),
    "UserParam": Element(
        ("name", "value"),
        slim=lambda params: params.filter(
            pl.col("name").str.contains("^(target_decoy$|indistinguishable_proteins_)")
        ),
    ),
}
_IS_Q_VALUE = pl.col("score_type").str.contains("(?i)q.?value")
_IS_ERROR_PROBABILITY = pl.col("score_type").str.contains("(?i)posterior.error|^pep$")
_SCORE = pl.col("score").cast(pl.Float64, strict=False)


def read_consensus_rows(path: Path, fdr: float) -> tuple[Rows, Layout]:
    """A row per element and protein group, for the features whose identifications agree."""
    tables = read_xml_tables(path, _ELEMENTS)
    maps = _maps(tables["map"])
    hits = _best_hits(path, tables, fdr, labelled=maps["channel"].is_in(WEIGHTS).any())
    elements = tables["element"].join(maps, on="map", how="left", maintain_order="left")
    intensity = pl.col("it").cast(pl.Float64, strict=False)
    faulty = elements.filter(pl.col("run").is_null() | intensity.is_infinite().fill_null(True))
    if faulty.height:
        raise file_error(
            path,
            f"line {faulty['line'][0]}: the element has an intensity that is absent or infinite, "
            "or its map is not in the mapList. Export the file again.",
        )
    # Rows without a value come first, to keep every map a column, in the file's order.
    cells = pl.concat(
        [
            maps.select("run", "channel", line=pl.lit(0, pl.UInt32)),
            elements.join(_with_groups(hits, tables), on="parent", maintain_order="left").select(
                *("line", "run", "channel", "protein", "peptide", "holders", "decoy"),
                pl.col("charge", "rt", "peptide_q", "protein_q").cast(pl.Float64, strict=False),
                intensity,
            ),
        ],
        how="diagonal",
    )
    layout = Layout(
        "consensusXML",
        [Values("it")],
        {"peptide": "sequence", "peptide_q": "peptide q-value", "protein_q": "protein q-value"},
        Habits(rt_unit=1, scale="linear"),
        placeholders=maps.height,
    )
    values = cells.select("it").to_numpy(writable=True)
    return checked_rows(path, Rows(completed(cells.drop("it"), layout), values), layout, []), layout


def _maps(maps: pl.DataFrame) -> pl.DataFrame:
    """Maps of one file are its channels: named by their reporter, else from light to heavy."""
    maps = maps.sort(pl.col("id").cast(pl.Int64, strict=False)).with_columns(
        pl.col("name", "label").fill_null("")
    )
    rows: list[tuple[str, str, str | None]] = []
    for (name,), own in maps.group_by("name", maintain_order=True):
        reporters = [plain_label(re.sub(r"^.*_", "", label)) for label in own["label"]]
        if own["label"].n_unique() < max(own.height, 2):
            alone = name and own.height == 1
            rows += [(one, name if alone else f"map {one}", None) for one in own["id"]]
            continue
        positions = [str(n) for n in range(1, own.height + 1)]
        channels = reporters if all(reporters) else WEIGHTS_BY_COUNT.get(own.height, positions)
        rows += [(one, name or "run", c) for one, c in zip(own["id"], channels, strict=True)]
    return pl.DataFrame(rows, dict.fromkeys(("map", "run", "channel"), pl.String), orient="row")


def _best_hits(
    path: Path, tables: dict[str, pl.DataFrame], fdr: float, labelled: bool
) -> pl.DataFrame:
    """One hit per feature, whose node is `parent`."""
    features = tables["consensusElement"].select(feature="node", feature_charge="charge")
    spectra = tables["PeptideIdentification"].select(
        "score_type", "higher_score_better", parent="node", feature="parent"
    )
    flags = tables["UserParam"].filter(name="target_decoy").select("value", node="parent")
    merit = pl.when(pl.col("higher_score_better") == "true").then(-_SCORE).otherwise(_SCORE)
    hits = (
        tables["PeptideHit"]
        .join(spectra.join(features, on="feature"), on="parent")
        .join(flags, on="node", how="left")
        .sort(merit, "node", nulls_last=True)
        .unique("parent", keep="first", maintain_order=True)
    )
    if hits.is_empty():
        raise file_error(
            path, "no feature is identified. Map peptides to them first, as IDMapper does."
        )
    peptide = to_proforma(hits["sequence"])["peptide"].fill_null(hits["sequence"])
    hits = hits.with_columns(peptide_q=_q_values(path, hits, fdr))
    hits = hits.with_columns(peptide=light_form(pl.lit(peptide)) if labelled else peptide)
    agreed = hits.filter(pl.col("peptide").n_unique().over("feature") == 1)
    agreed = agreed.unique("feature", keep="first", maintain_order=True)
    identified = hits["feature"].n_unique()
    journal.note(
        f"{path.name}: of {features.height:,} features, {features.height - identified:,} have no "
        f"peptide and {identified - agreed.height:,} have several, and are left out."
    )
    charge = pl.when(pl.col("feature_charge") != "0").then("feature_charge").otherwise("charge")
    return agreed.select(
        "peptide",
        "peptide_q",
        parent="feature",
        charge=charge,
        id=pl.col("protein_refs").str.extract_all(r"\S+"),
        decoy=(pl.col("value") == "decoy").cast(pl.String),
    )


def _q_values(path: Path, hits: pl.DataFrame, fdr: float) -> pl.Expr:
    """The scores if they are q-values; else from decoys or error probabilities. Best hits first."""
    if hits.select(_IS_Q_VALUE.all()).item():
        return _SCORE
    decoy = (hits["value"] == "decoy").fill_null(False)
    if decoy.any() and hits["score_type"].n_unique() == 1:
        score = -hits.select(_SCORE.rle_id()).to_series().to_numpy().astype(float)
        journal.note(f"{path.name}: the peptides' q-values are estimated from its decoys.")
        q = q_values(score, decoy.to_numpy())
        passes, _ = accepted(score, decoy.to_numpy(), q, fdr)
        return pl.lit(pl.Series(np.where(passes & (q > fdr), np.nan, q), nan_to_null=True))
    if hits.select(_IS_ERROR_PROBABILITY.all()).item():
        journal.note(f"{path.name}: the peptides' q-values are means of error probabilities.")
        mean = hits.select(_SCORE, mean=_SCORE.cum_sum() / _SCORE.cum_count())
        return pl.lit(mean.select(pl.col("mean").max().over("score")).to_series())
    journal.warn(
        f"{path.name} has neither q-values, decoys nor error probabilities, so its peptides are "
        "taken to be filtered already."
    )
    return pl.when(_IS_Q_VALUE).then(_SCORE)


def _with_groups(hits: pl.DataFrame, tables: dict[str, pl.DataFrame]) -> pl.DataFrame:
    """The file's groups. If it has none, the proteins of each peptide make one."""
    runs = tables["ProteinIdentification"].select("score_type", parent="node")
    proteins = tables["ProteinHit"].join(runs, on="parent")
    proteins = proteins.select("id", "accession", protein_q=pl.when(_IS_Q_VALUE).then(_SCORE))
    members = (
        tables["UserParam"]
        .filter(pl.col("name") != "target_decoy")
        .select(group="node", id=pl.col("value").str.split(",").list.slice(1))
        .explode("id")
    )
    joined = pl.col("accession").drop_nulls().unique().sort().str.join(";")
    groups = members.join(proteins, on="id").select("accession", protein=joined.over("group"))
    links = (
        hits.explode("id")
        .join(proteins, on="id", how="left")
        .join(groups.sort("protein").unique("accession", keep="first"), on="accession", how="left")
        .with_columns(holders=joined.over("parent"))
    )
    group = pl.coalesce("protein", "accession") if groups.height else pl.col("holders")
    links = links.with_columns(protein=group).sort(
        "parent", "protein", "protein_q", nulls_last=True
    )
    return links.unique(["parent", "protein"], keep="first", maintain_order=True)
