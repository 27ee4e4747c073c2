"""From a table's rows to features by columns."""

from pathlib import Path

import numpy as np
import polars as pl

from peptally import journal
from peptally.io.files import run_name
from peptally.io.quantity_tables.layout import Layout
from peptally.io.quantity_tables.names import group_lists, peptidoforms
from peptally.io.quantity_tables.rows import Rows, sifted
from peptally.model.arrays import Floats, Ints
from peptally.model.features import COLUMN_SCHEMA, FEATURE_SCHEMA, GROUP_SCHEMA, Features
from peptally.model.kits import plain_label

_WRITTEN = ("protein", "peptide", "charge", "ion")


def features_of(
    path: Path, rows: Rows, layout: Layout, fdr: float, keep_contaminants: bool
) -> Features:
    """One feature per ion, or per group in a table of proteins."""
    kept = sifted(path, rows, layout, fdr, keep_contaminants)
    # A run stays a column even if none of its rows is kept.
    columns, place = _columns(rows.facts, layout)
    facts = rows.facts.with_columns(place=place).filter(kept)
    values = rows.values if kept.all() else rows.values[kept]
    entries, entry = _entries(path, facts, layout)
    feature = entries["feature"].to_numpy()
    listed = entries["listed"].to_numpy()

    cells = _combined(
        path, values, listed[entry], facts["place"].to_numpy(), layout, columns.height
    )
    feature_of_listed = np.empty(len(cells), np.int64)
    feature_of_listed[listed] = feature
    abundance = _reduced(np.fmax, cells, feature_of_listed)
    isobaric = all(plain_label(channel or "") for channel in columns["channel"].unique())
    described = _feature_rows(entries, layout), _groups(entries)
    return Features(*described, columns, abundance, isobaric=isobaric)


def _numbered(table: pl.DataFrame, *keys: str) -> pl.Series:
    """Each row's group, counted in order of first appearance."""
    first = pl.col("index").first().over(keys)
    return table.select(keys).with_row_index().select(first.rank("dense").cast(pl.Int64) - 1)[:, 0]


def run_names(files: pl.Series) -> pl.Series:
    """Without folders and extensions, unless only those tell two runs apart."""
    written = files.unique().drop_nulls().cast(pl.String).to_list()
    names = [run_name(file) for file in written]
    if len(set(names)) < len(names) or not written:
        return files.cast(pl.String)
    return files.cast(pl.String).replace(written, names)


def _columns(facts: pl.DataFrame, layout: Layout) -> tuple[pl.DataFrame, pl.Series]:
    """The table's columns, and for each row which stretch of them its values fill."""
    place = _numbered(facts, "run", "channel")
    stated = facts.select("run", "channel")[place.arg_unique()]
    stated = stated.with_columns(run_names(stated["run"])).cast(pl.String)
    own = pl.DataFrame([one[1:] for one in layout.values], COLUMN_SCHEMA, orient="row")
    columns = stated.join(own, how="cross", maintain_order="left_right").select(
        pl.coalesce(name, f"{name}_right") for name in COLUMN_SCHEMA
    )
    return columns, place


def _entries(path: Path, facts: pl.DataFrame, layout: Layout) -> tuple[pl.DataFrame, Ints]:
    """The ions as written, and each row's. `listed` numbers the ions under each protein."""
    entry = _numbered(facts, *_WRITTEN)
    entries = facts.group_by(entry.alias("entry"), maintain_order=True).agg(
        pl.col(*_WRITTEN, "description", "holders").first(),
        pl.col("rt").median(),
        pl.col("peptide_q", "protein_q", "run_q").min(),
        pl.col("peptides").max(),
    )
    entries = entries.with_columns(pl.col(pl.Categorical).cast(pl.String))
    entries = entries.with_columns(
        *peptidoforms(path, entries["peptide"]),
        groups=group_lists(entries["protein"], layout.lists_groups),
        charge=pl.when(pl.col("charge") > 0).then("charge"),
    ).with_columns(protein=pl.col("groups").list.join(";"))
    identity = ("peptide", "charge", "ion") if layout.text.get("peptide") else ("protein", "ion")
    entries = entries.with_columns(
        feature=_numbered(entries, *identity), listed=_numbered(entries, *_WRITTEN)
    )
    return entries, entry.to_numpy()


def _combined(
    path: Path, values: Floats, ion: Ints, place: Ints, layout: Layout, columns: int
) -> Floats:
    """Ions by columns. Rows of one ion and run are summed."""
    places = columns // values.shape[1]
    cell = ion * places + place
    crowded = np.bincount(cell)[cell] > 1
    if places == 1 and not crowded.any():
        return values
    matrix = np.full(((ion.max() + 1) * places, values.shape[1]), np.nan)
    matrix[cell] = values
    if crowded.any():
        cell, values = cell[crowded], values[crowded]
        is_new = (
            pl.DataFrame(values)
            .with_columns(cell=cell)
            .select(pl.struct(pl.all()).is_first_distinct())[:, 0]
            .to_numpy()
        )
        if layout.repeats_values:
            cell, values = cell[is_new], values[is_new]
        elif not is_new.all():
            journal.warn(
                f"{path.name}: {np.count_nonzero(~is_new):,} rows repeat the name and the "
                "intensities of another, and are added to it. If they are copies, remove them."
            )
        cells, owner = np.unique(cell, return_inverse=True)
        matrix[cells] = _sums(values, owner)
        if surplus := len(cell) - len(cells):
            _report_sums(path, surplus, layout)
    return matrix.reshape(-1, columns)


def _report_sums(path: Path, surplus: int, layout: Layout) -> None:
    added = f"{path.name}: {surplus:,} rows are added to another of the same"
    if layout.text.get("peptide"):
        journal.note(f"{added} ion and run.")
    else:
        journal.warn(
            f"{added} protein group. If the rows are peptides, name them in a column 'peptide'."
        )


def _sums(values: Floats, owner: Ints) -> Floats:
    # Small to large, so that the order of the rows cannot change the last digit.
    order = np.lexsort([*values.T, owner])
    sums = _reduced(np.add, np.nan_to_num(values[order]), owner[order])
    return np.where(sums > 0, sums, np.nan)


def _reduced(operation: np.ufunc, values: Floats, owner: Ints) -> Floats:
    if np.array_equal(owner, np.arange(len(owner))):
        return values
    order = np.argsort(owner, kind="stable")
    starts = np.flatnonzero(np.diff(owner[order], prepend=-1))
    reduced: Floats = operation.reduceat(values[order], starts)
    return reduced


def _feature_rows(entries: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    rows = entries.group_by("feature", maintain_order=True).agg(
        pl.col("peptide", "sequence", "charge", "ion").first(),
        pl.col("groups").explode().unique().sort(),
        rt=pl.col("rt").median() * layout.rt_unit,
        q_value=pl.coalesce("peptide_q", "run_q").min(),
        holders=(pl.col("holders").str.count_matches(";") + 1).max(),
    )
    in_groups = pl.col("groups").list.join(";").str.count_matches(";") + 1
    return rows.with_columns(
        proteins=pl.max_horizontal("holders", in_groups), protein_n_term=None, protein_c_term=None
    ).select(pl.col(name).cast(dtype) for name, dtype in FEATURE_SCHEMA.items())


def _groups(entries: pl.DataFrame) -> pl.DataFrame:
    sequences = pl.col("sequence").drop_nulls().n_unique()
    groups = (
        entries.explode("groups")
        .group_by(protein_group="groups", maintain_order=True)
        .agg(
            q_value=pl.col("protein_q").min(),
            peptides=pl.when(sequences > 0).then(sequences).otherwise(pl.col("peptides").max()),
            description=pl.col("description").min(),
        )
    )
    return groups.with_columns(
        coverage=None, length=None, sequence=None, gene=None, contaminant=None
    ).select(pl.col(name).cast(dtype, strict=False) for name, dtype in GROUP_SCHEMA.items())
