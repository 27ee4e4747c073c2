"""The tables of a PQP, built from a library that came in another format."""

import sqlite3

import polars as pl

from peptally.chem.notation import to_proforma
from peptally.chem.residues import unimod_notation
from peptally.io.sqlite import insert
from peptally.model.library import Library

_KEY = "ID INT PRIMARY KEY NOT NULL"
_DECOY = "DECOY INT NOT NULL"
_TABLES = {
    "VERSION": "ID INT NOT NULL",
    "GENE": f"{_KEY}, GENE_NAME TEXT NOT NULL, {_DECOY}",
    "PROTEIN": f"{_KEY}, PROTEIN_ACCESSION TEXT NOT NULL, {_DECOY}",
    "PEPTIDE": f"""{_KEY}, UNMODIFIED_SEQUENCE TEXT NOT NULL, MODIFIED_SEQUENCE TEXT NOT NULL,
        {_DECOY}""",
    "COMPOUND": f"""{_KEY}, COMPOUND_NAME TEXT NOT NULL, SUM_FORMULA TEXT NOT NULL,
        SMILES TEXT NOT NULL, ADDUCTS TEXT NOT NULL, {_DECOY}""",
    "PRECURSOR": f"""{_KEY}, TRAML_ID TEXT, GROUP_LABEL TEXT, PRECURSOR_MZ REAL NOT NULL,
        CHARGE INT, LIBRARY_INTENSITY REAL, LIBRARY_RT REAL, LIBRARY_DRIFT_TIME REAL, {_DECOY}""",
    "TRANSITION": f"""{_KEY}, TRAML_ID TEXT, PRODUCT_MZ REAL NOT NULL, CHARGE INT, TYPE CHAR(1),
        ANNOTATION TEXT, ORDINAL INT, DETECTING INT NOT NULL, IDENTIFYING INT NOT NULL,
        QUANTIFYING INT NOT NULL, LIBRARY_INTENSITY REAL, {_DECOY}""",
    **{
        f"{one}_{other}_MAPPING": f"{one}_ID INT NOT NULL, {other}_ID INT NOT NULL"
        for one, other in (
            ("PEPTIDE", "GENE"),
            ("PEPTIDE", "PROTEIN"),
            ("PRECURSOR", "PEPTIDE"),
            ("PRECURSOR", "COMPOUND"),
            ("TRANSITION", "PRECURSOR"),
            ("TRANSITION", "PEPTIDE"),
        )
    },
}
_VERSION = 3
_ROW = pl.int_range(pl.len())


def write_pqp_tables(database: sqlite3.Connection, library: Library) -> None:
    """The ID of a precursor or transition is its row in the library; its name is in TRAML_ID."""
    for table, columns in _TABLES.items():
        database.execute(f"CREATE TABLE {table}({columns})")
    assays = library.assays.with_row_index("PRECURSOR_ID").rename({"decoy": "DECOY"})
    transitions = library.transitions.with_columns(
        DECOY=assays["DECOY"].gather(library.transitions["assay"])
    ).join(library.identifying, on="id", how="left", maintain_order="left")
    tables = {
        "VERSION": pl.DataFrame({"ID": [_VERSION]}),
        **_assay_tables(assays, transitions),
        **_peptide_tables(assays.filter(pl.col("compound").is_null()), _peptidoforms(transitions)),
        **_compound_tables(assays.filter(pl.col("compound").is_not_null())),
    }
    for table, rows in tables.items():
        insert(database, table, rows)


def _assay_tables(assays: pl.DataFrame, transitions: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """What is unknown is written as OpenMS writes it, since its readers expect no NULL there."""
    return {
        "PRECURSOR": assays.select(
            "DECOY",
            ID="PRECURSOR_ID",
            TRAML_ID="id",
            GROUP_LABEL=pl.col("group_label").fill_null(""),
            PRECURSOR_MZ="mz",
            CHARGE="charge",
            LIBRARY_RT="rt",
            LIBRARY_DRIFT_TIME=pl.col("mobility").fill_null(-1),
        ),
        "TRANSITION": transitions.select(
            ID=_ROW,
            TRAML_ID="id",
            PRODUCT_MZ="mz",
            CHARGE="charge",
            TYPE=pl.col("ion_type").fill_null(""),
            ANNOTATION=pl.col("annotation").fill_null(""),
            ORDINAL=pl.col("ordinal").fill_null(-1),
            DETECTING="detecting",
            IDENTIFYING="identifying",
            QUANTIFYING="quantifying",
            LIBRARY_INTENSITY="intensity",
            DECOY=pl.coalesce("decoy", "DECOY"),
        ),
        "TRANSITION_PRECURSOR_MAPPING": transitions.select(
            TRANSITION_ID=_ROW, PRECURSOR_ID="assay"
        ),
    }


def _numbered(rows: pl.DataFrame, table: str, *keys: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The distinct `keys` as a table with IDs, and `rows` with those as `<table>_ID`.

    A decoy never shares an entry with a target: the two must compete in the FDR of each level.
    """
    distinct = rows.select(*keys, "DECOY").unique(maintain_order=True).with_row_index("ID")
    linked = rows.join(distinct, on=[*keys, "DECOY"], maintain_order="left")
    return distinct, linked.rename({"ID": f"{table}_ID"})


def _peptidoforms(transitions: pl.DataFrame) -> pl.DataFrame:
    """A row for each identifying transition and peptidoform that has it."""
    rows = transitions.select("DECOY", "peptidoforms", TRANSITION_ID=_ROW)
    rows = rows.filter(pl.col("peptidoforms").list.len() > 0).explode("peptidoforms")
    read = to_proforma(rows["peptidoforms"])
    return rows.with_columns(
        UNMODIFIED_SEQUENCE=read["sequence"].fill_null(""),
        MODIFIED_SEQUENCE=unimod_notation(read["peptide"]).fill_null(rows["peptidoforms"]),
    )


def _peptide_tables(assays: pl.DataFrame, forms: pl.DataFrame) -> dict[str, pl.DataFrame]:
    assays = assays.with_columns(
        UNMODIFIED_SEQUENCE=pl.col("sequence").fill_null(""),
        MODIFIED_SEQUENCE=unimod_notation(assays["peptide"]).fill_null(""),
    )
    both = pl.concat([assays, forms], how="diagonal")
    peptides, both = _numbered(both, "PEPTIDE", "UNMODIFIED_SEQUENCE", "MODIFIED_SEQUENCE")
    assays, forms = both[: assays.height], both[assays.height :]
    tables = {
        "PEPTIDE": peptides,
        "PRECURSOR_PEPTIDE_MAPPING": assays["PRECURSOR_ID", "PEPTIDE_ID"],
        "TRANSITION_PEPTIDE_MAPPING": forms["TRANSITION_ID", "PEPTIDE_ID"],
    }
    # OpenMS and PyProphet lose a peptide that is not mapped to a protein and to a gene.
    proteins = pl.col("proteins")
    for table, column, names in (
        ("PROTEIN", "PROTEIN_ACCESSION", pl.when(proteins.list.len() > 0).then(proteins)),
        ("GENE", "GENE_NAME", pl.concat_list("gene")),
    ):
        named = assays.select("PEPTIDE_ID", "DECOY", names.alias(column)).explode(
            column, keep_nulls=True
        )
        tables[table], links = _numbered(named.fill_null("NA"), table, column)
        links = links.select("PEPTIDE_ID", f"{table}_ID")
        tables[f"PEPTIDE_{table}_MAPPING"] = links.unique(maintain_order=True)
    return tables


def _compound_tables(assays: pl.DataFrame) -> dict[str, pl.DataFrame]:
    names = {
        "compound": "COMPOUND_NAME",
        "formula": "SUM_FORMULA",
        "smiles": "SMILES",
        "adducts": "ADDUCTS",
    }
    assays = assays.with_columns(pl.col(*names).fill_null("")).rename(names)
    compounds, assays = _numbered(assays, "COMPOUND", *names.values())
    return {
        "COMPOUND": compounds,
        "PRECURSOR_COMPOUND_MAPPING": assays["PRECURSOR_ID", "COMPOUND_ID"],
    }
