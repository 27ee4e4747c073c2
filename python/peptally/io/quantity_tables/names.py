"""Peptides and protein groups as other programs spell them."""

from pathlib import Path

import polars as pl

from peptally import journal
from peptally.model.notation import to_proforma

_PLAIN = "^[A-Z]+$"
_BRACKETED_FLANKS = r"^\[[A-Z-]+\]\.(.+)\.\[[A-Z-]+\]$"


def peptidoforms(path: Path, written: pl.Series) -> pl.DataFrame:
    """`peptide` and `sequence`. A name that is no peptide stands for both, as it is."""
    text = pl.col("written")
    bare = text.str.replace(_BRACKETED_FLANKS, "$1")
    # Proteome Discoverer shows that a residue is modified by a small letter, but not how.
    marked = bare.str.replace_all("[a-z]", "$0[*]").str.to_uppercase()
    by_case = bare.str.contains("^[A-Za-z]+$") & bare.str.contains("[A-Z]")
    notation = pl.when(by_case).then(marked.str.replace_all("*", "Modified", literal=True))
    names = written.to_frame("written").with_columns(
        modified=pl.when(~text.str.contains(_PLAIN)).then(notation.otherwise(bare))
    )
    names = names.hstack(to_proforma(names["modified"]))
    unread = names.filter(pl.col("modified").is_not_null(), pl.col("peptide").is_null())["written"]
    if len(unread):
        journal.note(
            f"{path.name}: {unread.n_unique():,} peptide names, such as '{unread[0]}', are in no "
            "known notation and are kept as they are."
        )
    return names.select(pl.col("peptide", "sequence").fill_null(text))


def group_lists(written: pl.Series, lists_groups: bool) -> pl.Series:
    """Each cell's protein groups. Groups of the same accessions are spelt in one way."""
    parts = pl.element().str.strip_chars()
    accessions = pl.col("written").str.split(";").list.eval(parts.filter(parts != ""))
    distinct = written.unique().to_frame("written")
    distinct = distinct.with_columns(groups=accessions.list.unique(maintain_order=True))
    groups = pl.col("groups")
    if lists_groups:
        distinct = distinct.with_columns(groups.list.sort())
    else:
        name = groups.list.join(";").min().over(groups.list.sort().list.join(";"))
        distinct = distinct.with_columns(name).with_columns(pl.concat_list("groups"))
    return written.to_frame("written").join(distinct, on="written", maintain_order="left")["groups"]
