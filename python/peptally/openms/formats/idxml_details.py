"""What an idXML file says beyond its PSMs, for outputs that carry it on."""

from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from peptally.io.files import read_head
from peptally.io.psms.table import Problems, attach
from peptally.io.text.decoding import as_utf8
from peptally.io.text.xml_tables import Element, read_xml_tables
from peptally.model.identifications import Score
from peptally.model.identified import PLACE_COLUMNS, Search

_SETTINGS = (
    *("db", "db_version", "taxonomy", "mass_type", "charges", "enzyme", "missed_cleavages"),
    *("precursor_peak_tolerance", "precursor_peak_tolerance_ppm"),
    *("peak_mass_tolerance", "peak_mass_tolerance_ppm"),
)
_TYPES = [kind + many for kind in ("int", "float", "string") for many in ("", "List")]
_PLACES = pl.Schema({"hit": pl.UInt32} | dict.fromkeys(("accession", *PLACE_COLUMNS), pl.String))
_PROTEIN_SCORES = pl.Schema({"accession": pl.String, "score": pl.Float64, "higher": pl.Boolean})


@dataclass(frozen=True)
class Details:
    """`hits` has a row for each row of the file's PSM table: `written`, and the named values.

    `places` has `hit` (that row), `accession` and `PLACE_COLUMNS`. `protein_scores` has
    `accession`, `score`, and `higher` (whether that is better).
    """

    hits: pl.DataFrame
    places: pl.DataFrame = field(default_factory=_PLACES.to_frame)
    protein_scores: pl.DataFrame = field(default_factory=_PROTEIN_SCORES.to_frame)
    search: Search = field(default_factory=Search)


def _typed_names(params: pl.DataFrame) -> pl.DataFrame:
    kind = pl.when(pl.col("type").is_in(_TYPES)).then("type").otherwise(pl.lit("string"))
    key = pl.concat_str(kind, "name", separator=":").cast(pl.Categorical)
    return params.select("value", node="parent", key=key).drop_nulls()


_ELEMENTS = {
    "SearchParameters": Element(("id", *_SETTINGS)),
    "FixedModification": Element(("name",)),
    "VariableModification": Element(("name",)),
    "IdentificationRun": Element(
        ("search_engine", "search_engine_version", "search_parameters_ref")
    ),
    "ProteinIdentification": Element(("higher_score_better",)),
    "ProteinHit": Element(("id", "accession", "score")),
    "PeptideIdentification": Element(()),
    "PeptideHit": Element(("score", "sequence", "protein_refs", *PLACE_COLUMNS)),
    "UserParam": Element(("type", "name", "value"), slim=_typed_names),
}


def read_details(path: Path, score: Score, rows: int) -> Details:
    """The details of a file whose PSM table has so many `rows`. Other formats have none."""
    if b"<IdXML" not in as_utf8(read_head(path)):
        return Details(pl.select(written=pl.repeat(None, rows, dtype=pl.String)))
    tables = read_xml_tables(path, _ELEMENTS)
    problems = Problems(path)
    hits, proteins = tables["PeptideHit"], tables["ProteinHit"]
    hits = hits.with_columns(problems.numbers(hits, "score"))
    hits = hits.sort("parent", -score.oriented(), maintain_order=True)
    assert hits.height == rows, "the hits stand as in the PSM table"
    directions = tables["ProteinIdentification"].select(
        parent="node", higher=pl.col("higher_score_better").is_in(["true", "1"])
    )
    scores = attach(proteins, directions, "parent").select(
        "accession", problems.numbers(proteins, "score"), "higher"
    )
    problems.raise_any()
    values = _named_values(hits, tables["UserParam"])
    return Details(
        hits.select(*values, written="sequence"), _places(hits, proteins), scores, _search(tables)
    )


def _named_values(owners: pl.DataFrame, params: pl.DataFrame) -> list[pl.Series]:
    rows = owners.select("node").with_row_index("row")
    own = params.join(rows, on="node", maintain_order="left")
    empty = pl.repeat(None, owners.height, dtype=pl.String, eager=True)
    return [
        empty.clone().scatter(last["row"], last["value"]).alias(str(key))
        for (key,), values in own.group_by("key", maintain_order=True)
        for last in [values.unique("row", keep="last").sort("row")]
    ]


def _places(hits: pl.DataFrame, proteins: pl.DataFrame) -> pl.DataFrame:
    """A list that does not go along with the references cannot be placed, and is dropped."""
    lists = hits.select(pl.col("protein_refs", *PLACE_COLUMNS).str.extract_all(r"\S+"))
    size = pl.col("protein_refs").list.len()
    blank = pl.lit(None, pl.String).repeat_by(size)
    aligned = (
        lists.with_row_index("hit")
        .filter(size > 0)
        .with_columns(
            pl.when(pl.col(name).list.len() == size).then(name).otherwise(blank)
            for name in PLACE_COLUMNS
        )
    )
    accessions = proteins.select("accession", protein_refs="id").unique("protein_refs")
    places = attach(aligned.explode("protein_refs", *PLACE_COLUMNS), accessions, "protein_refs")
    return places.select(_PLACES.names())


def _search(tables: dict[str, pl.DataFrame]) -> Search:
    """That of the first run."""
    run = next(tables["IdentificationRun"].iter_rows(named=True), {})
    stated = tables["SearchParameters"].filter(id=run.get("search_parameters_ref") or "")
    settings = next(stated.iter_rows(named=True), {"node": 0})

    def modifications(element: str) -> tuple[str, ...]:
        return tuple(filter(None, tables[element].filter(parent=settings["node"])["name"]))

    values = tables["UserParam"].filter(pl.col("node") == settings["node"], stated.height > 0)
    return Search(
        engine=run.get("search_engine") or "",
        version=run.get("search_engine_version") or "",
        settings={name: str(settings[name]) for name in _SETTINGS if settings.get(name)},
        fixed=modifications("FixedModification"),
        variable=modifications("VariableModification"),
        values=dict(values.select("key", "value").iter_rows()),
    )
