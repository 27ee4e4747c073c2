"""Reading the multiplets of a consensusXML file, with their identifications."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from peptally.errors import EmptyResultError, file_error
from peptally.io.consensusxml import is_consensusxml
from peptally.io.files import read_head
from peptally.io.psms import idxml
from peptally.io.psms.table import Problems, attach
from peptally.io.text.decoding import as_utf8
from peptally.io.text.xml_tables import Element, read_xml_tables
from peptally.model.identifications import Score

_QUERY = idxml.ELEMENTS["PeptideIdentification"]
_ELEMENTS = idxml.ELEMENTS | {
    "mapList": Element(),
    "map": Element(("id", "name")),
    "consensusElement": Element(("charge",)),
    "centroid": Element(("rt", "mz")),
    "groupedElementList": Element(),
    "element": Element(("map", "mz", "it", "charge")),
    "UnassignedPeptideIdentification": _QUERY,
    "UserParam": Element(("name", "value"), only=("name", {*idxml.USER_PARAMS, "map_index"})),
}


@dataclass(frozen=True)
class MultipletFile:
    """`feature` is a row of `features`. Charges are positive, or null if the file gives none."""

    path: Path
    maps: pl.DataFrame  # map, name
    features: pl.DataFrame  # line, rt, mz, charge
    # feature, member (its rank by map), listed (its rank in the file), map, mz, intensity, charge
    elements: pl.DataFrame
    queries: pl.DataFrame  # query, line, feature (null if unassigned), map_index
    tables: dict[str, pl.DataFrame]  # as text

    def holds_several_runs(self, channels: int) -> bool:
        return self.maps.height > channels and self.maps["name"].n_unique() > 1

    def first_hits(self) -> pl.DataFrame:
        """For each multiplet, its first identification's `line` and `map_index`, and the `peptide`
        and `hit_map_index` of that one's first hit. Nothing else of them has to be sound."""
        problems = Problems(self.path)
        queries = self.queries.drop_nulls("feature").filter(pl.col("feature").is_first_distinct())
        hits = self.tables["PeptideHit"].filter(
            pl.col("parent").is_first_distinct(), pl.col("parent").is_in(queries["query"].implode())
        )
        hits = hits.select(
            query="parent",
            peptide=problems.peptides(hits, "sequence", unsigned="total")["peptide"],
            hit_map_index=_map_indices(hits, self.tables, problems),
        )
        problems.raise_any()
        every = self.features.with_row_index("feature").select("feature")
        return attach(every, attach(queries, hits, "query"), "feature")

    def scored_hits(self) -> tuple[pl.DataFrame, pl.DataFrame, Score]:
        """All hits, with `feature`, `map_index` and `hit_map_index`; the proteins; the score."""
        problems, tables = Problems(self.path), self.tables
        hit_indices = _map_indices(tables["PeptideHit"], tables, problems)
        # Here it is the maps that name the runs.
        params = tables["UserParam"].filter(pl.col("name") != "spectra_data")
        hits, proteins, score = idxml.parse_hits(tables | {"UserParam": params}, problems)
        hits = hits.with_columns(hit_map_index=hit_indices)
        return hits.join(self.queries, on="query", maintain_order="left"), proteins, score


def read_multiplet_file(path: Path) -> MultipletFile:
    head = read_head(path)
    if not is_consensusxml(head):
        found = "something else" if as_utf8(head).strip() else "empty"
        raise file_error(
            path,
            f"consensusXML was expected, but the file is {found}. Give the multiplets of "
            "FeatureFinderMultiplex, after IDMapper.",
        )
    tables, problems = read_xml_tables(path, _ELEMENTS), Problems(path)
    listed = tables["consensusElement"].with_row_index("feature")
    if listed.is_empty():
        raise EmptyResultError(
            f"{path} holds no multiplet. Check the settings of the program that looked for them."
        )
    owners = listed.select("feature", parent="node")
    maps = tables["map"].filter(pl.col("parent").is_in(tables["mapList"]["node"].implode()))
    maps = maps.select("name", map=problems.numbers(maps, "id", whole=True, required=True))
    features = _features(listed, tables["centroid"], problems)
    elements = _elements(tables, owners, features, maps, problems)
    searched = pl.concat(
        [tables["PeptideIdentification"], tables.pop("UnassignedPeptideIdentification")]
    ).sort("node")
    tables["PeptideIdentification"] = searched
    queries = attach(searched, owners, "parent").select(
        "line", "feature", query="node", map_index=_map_indices(searched, tables, problems)
    )
    problems.raise_any()
    if queries["feature"].is_null().all():
        raise EmptyResultError(
            f"{path}: none of the {features.height:,} multiplets is identified. Map peptides to "
            "them first, as IDMapper does."
        )
    return MultipletFile(path, maps, features, elements, queries, tables)


def _finite(table: pl.DataFrame, column: str, problems: Problems) -> pl.Series:
    values = problems.numbers(table, column, required=True)
    infinite = f"{column} is '{{}}', which is not finite. Export the file again."
    problems.check(table, pl.lit(values).is_infinite(), column, infinite)
    return values


def _charges(table: pl.DataFrame, problems: Problems) -> pl.Series:
    return problems.numbers(table, "charge", whole=True).abs().replace(0, None)


def _features(listed: pl.DataFrame, centroids: pl.DataFrame, problems: Problems) -> pl.DataFrame:
    centroids = centroids.filter(pl.col("parent").is_first_distinct())
    features = attach(listed, centroids.select("rt", "mz", node="parent"), "node")
    return features.select(
        "line",
        _finite(features, "rt", problems),
        _finite(features, "mz", problems),
        _charges(features, problems),
    )


def _elements(
    tables: dict[str, pl.DataFrame],
    owners: pl.DataFrame,
    features: pl.DataFrame,
    maps: pl.DataFrame,
    problems: Problems,
) -> pl.DataFrame:
    lists = tables["groupedElementList"].join(owners, on="parent").select("feature", parent="node")
    written = tables.pop("element").join(lists, on="parent", maintain_order="left")
    rank = pl.int_range(pl.len()).over("feature")
    elements = written.select(
        "line",
        "feature",
        problems.numbers(written, "map", whole=True, required=True),
        _finite(written, "mz", problems),
        _charges(written, problems).fill_null(features["charge"].gather(written["feature"])),
        intensity=problems.numbers(written, "it"),
        listed=rank,
    )
    problems.check(
        elements,
        ~pl.col("map").is_in(maps["map"].implode()),
        "map",
        "the element's map, {}, is not in the mapList. Export the file again.",
    )
    problems.check(
        elements.with_columns(written["it"]),
        (pl.col("it").fill_null("") == "") | pl.col("intensity").is_infinite(),
        "it",
        "the element's intensity, '{}', is absent or infinite. Export the file again.",
    )
    problems.check(
        elements.with_columns(lacking=pl.col("charge").is_null()),
        pl.col("lacking") & ~pl.col("lacking").all().over("feature"),
        "map",
        "the element of map {} has no charge, unlike its partners. Export the file again.",
    )
    return elements.sort("feature", "map", "listed").with_columns(member=rank)


def _map_indices(
    owners: pl.DataFrame, tables: dict[str, pl.DataFrame], problems: Problems
) -> pl.Series:
    stated = idxml.user_param(owners, tables["UserParam"], "map_index")
    return problems.numbers(stated, "map_index", whole=True)
