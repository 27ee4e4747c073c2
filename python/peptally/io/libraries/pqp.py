"""Assay libraries in PQP, the SQLite format of OpenSWATH.

Each table is read once from end to end and joined here, so that no index is needed.
"""

import sqlite3
from pathlib import Path

import polars as pl

from peptally.io.libraries.rows import FRAGMENT_ROWS, PRECURSOR_ROWS, LibraryRows, Problems
from peptally.io.sqlite import column_names, read_only, select
from peptally.model.schemas import conformed

# Our name for each column that is read.
_COLUMNS = {
    "PRECURSOR": {
        "GROUP_LABEL": "group_label",
        "PRECURSOR_MZ": "mz",
        "CHARGE": "charge",
        "LIBRARY_RT": "rt",
        "LIBRARY_DRIFT_TIME": "mobility",
        "DECOY": "decoy",
    },
    "TRANSITION": {
        "PRODUCT_MZ": "mz",
        "CHARGE": "charge",
        "TYPE": "ion_type",
        "ANNOTATION": "annotation",
        "ORDINAL": "ordinal",
        "DETECTING": "detecting",
        "IDENTIFYING": "identifying",
        "QUANTIFYING": "quantifying",
        "LIBRARY_INTENSITY": "intensity",
        "DECOY": "decoy",
    },
    "PEPTIDE": {"UNMODIFIED_SEQUENCE": "sequence", "MODIFIED_SEQUENCE": "modified"},
    "COMPOUND": {
        "COMPOUND_NAME": "compound",
        "SUM_FORMULA": "formula",
        "SMILES": "smiles",
        "ADDUCTS": "adducts",
    },
    "PROTEIN": {"PROTEIN_ACCESSION": "proteins"},
    "GENE": {"GENE_NAME": "gene"},
}
_REQUIRED = {
    "PRECURSOR": ("ID", "PRECURSOR_MZ", "LIBRARY_RT"),
    "TRANSITION": ("ID", "PRODUCT_MZ", "LIBRARY_INTENSITY", "DECOY"),
    "TRANSITION_PRECURSOR_MAPPING": ("TRANSITION_ID", "PRECURSOR_ID"),
}
_KINDS = {**PRECURSOR_ROWS, **FRAGMENT_ROWS}


def read_pqp_rows(path: Path) -> LibraryRows:
    """Assays by precursor m/z, and their transitions by fragment m/z. IDs are the integer ones."""
    problems = Problems(path)
    with read_only(path, "PQP") as database:
        _check_tables(database, problems)
        precursors = _precursors(database, problems)
        transitions = _entities(database, "TRANSITION", problems)
        links = _links(database, "TRANSITION", "PRECURSOR")
    precursors = precursors.filter(pl.col("PRECURSOR_ID").is_in(links["PRECURSOR_ID"].implode()))
    precursors = precursors.sort("mz", "PRECURSOR_ID").with_row_index("precursor")
    order = (
        transitions.select("TRANSITION_ID", "mz")
        .with_row_index("row")
        .join(links, on="TRANSITION_ID", how="left")
        .join(precursors["PRECURSOR_ID", "precursor"], on="PRECURSOR_ID", how="left")
        .sort("precursor", "mz", "TRANSITION_ID")
    )
    problems.add(
        order.filter(pl.col("precursor").is_null()),
        "the transition {TRANSITION_ID} is mapped to no precursor. Export the library again.",
    )
    order = order.drop_nulls("precursor")
    fragments = transitions[order["row"]].with_columns(order["precursor"], id="TRANSITION_ID")
    _check_decoys(precursors, fragments, problems)
    return LibraryRows(
        conformed(precursors.with_columns(id="PRECURSOR_ID"), PRECURSOR_ROWS),
        conformed(fragments, FRAGMENT_ROWS),
        problems,
    )


def _check_tables(database: sqlite3.Connection, problems: Problems) -> None:
    for table, required in _REQUIRED.items():
        present = column_names(database, table)
        lacking = [f"the column {table}.{name}" for name in required if name not in present]
        problems.found += [
            f"{what} is missing, so this database is no PQP. Give an OpenSWATH library."
            for what in (lacking if present else [f"the table {table}"])
        ]
    problems.stop_if_any()


def _check_decoys(precursors: pl.DataFrame, fragments: pl.DataFrame, problems: Problems) -> None:
    """OpenSWATH goes by the flag of the transitions, and PyProphet by that of the precursor."""
    stated = precursors["decoy"].gather(fragments["precursor"])
    differs = (stated != fragments["decoy"]) & fragments["detecting"].fill_null(True)
    problems.add(
        precursors[fragments["precursor"].filter(differs).unique(maintain_order=True)],
        "the precursor {PRECURSOR_ID} and its transitions disagree on being a decoy. "
        "Give them the same DECOY.",
    )


def _entities(database: sqlite3.Connection, table: str, problems: Problems) -> pl.DataFrame:
    """A table under our names, with its ID as `<table>_ID`."""
    key, names = f"{table}_ID", _COLUMNS[table]
    kinds = {column: _KINDS[name] for column, name in names.items()}
    rows = select(database, table, pl.Schema({"ID": pl.Int64(), **kinds}))
    rows = rows.rename({"ID": key, **names})
    if rows[key].n_unique() < rows.height or rows[key].has_nulls():
        problems.add(
            rows.filter(~pl.col(key).is_first_distinct() | pl.col(key).is_null()),
            f"the ID {{{key}}} in the table {table} is not unique. Export the library again.",
        )
    return rows.with_columns(pl.col(pl.String).replace("NA", None))


def _links(database: sqlite3.Connection, one: str, other: str) -> pl.DataFrame:
    schema = pl.Schema({f"{one}_ID": pl.Int64(), f"{other}_ID": pl.Int64()})
    links = select(database, f"{one}_{other}_MAPPING", schema)
    if links[f"{one}_ID"].n_unique() == links.height:
        return links
    return links.unique(maintain_order=True)


def _precursors(database: sqlite3.Connection, problems: Problems) -> pl.DataFrame:
    def linked(one: str, other: str, rows: pl.DataFrame) -> pl.DataFrame:
        links = _links(database, one, other)
        return links.join(rows, on=f"{other}_ID", maintain_order="left").drop(f"{other}_ID")

    peptides = _entities(database, "PEPTIDE", problems)
    for table, field in (("PROTEIN", "proteins"), ("GENE", "gene")):
        names = linked("PEPTIDE", table, _entities(database, table, problems)).drop_nulls()
        joined = names.group_by("PEPTIDE_ID").agg(field).with_columns(pl.col(field).list.join(";"))
        peptides = peptides.join(joined, on="PEPTIDE_ID", how="left")
    precursors = _entities(database, "PRECURSOR", problems)
    compounds = _entities(database, "COMPOUND", problems)
    for table, rows in (("PEPTIDE", peptides), ("COMPOUND", compounds)):
        analytes = linked("PRECURSOR", table, rows)
        is_first = pl.col("PRECURSOR_ID").is_first_distinct()
        problems.add(
            analytes.filter(~is_first),
            f"the precursor {{PRECURSOR_ID}} is mapped to several rows of {table}. Keep one.",
        )
        precursors = precursors.join(analytes.filter(is_first), on="PRECURSOR_ID", how="left")
    return precursors
