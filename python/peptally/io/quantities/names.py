"""Peptides and protein groups as other programs spell them."""

import re
from collections import Counter, defaultdict
from pathlib import Path

import polars as pl

from peptally import journal
from peptally.chem.notation import to_proforma

# `REV_HV1H2` is a real entry name, so capitals count only with MaxQuant's two underscores.
DECOY = (
    r"(?:REV__|rev_|(?i:#*decoy[_#:-]|reversed?[_:]|xxx_))[^;]*|[^;]*(?i:_decoy|_reversed)|Decoys"
)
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


def group_lists(written: pl.Series, lists: str) -> pl.Series:
    """Each cell's protein groups. Groups of the same accessions are spelt in one way."""
    parts = pl.element().str.strip_chars()
    accessions = pl.col("written").str.split(";").list.eval(parts.filter(parts != ""))
    distinct = written.unique().to_frame("written")
    distinct = distinct.with_columns(groups=accessions.list.unique(maintain_order=True))
    groups = pl.col("groups")
    if lists == "holders":
        held = _inferred_groups(distinct["groups"].to_list())
        distinct = distinct.with_columns(groups=pl.Series(held, dtype=pl.List(pl.String)))
    elif lists == "groups":
        distinct = distinct.with_columns(groups.list.sort())
    else:
        name = groups.list.join(";").min().over(groups.list.sort().list.join(";"))
        distinct = distinct.with_columns(name).with_columns(pl.concat_list("groups"))
    return written.to_frame("written").join(distinct, on="written", maintain_order="left")["groups"]


def _inferred_groups(holders: list[list[str]]) -> list[list[str]]:
    """For each list of proteins that hold a peptide, the groups among them that are needed.

    Proteins that are always listed together make a group. One with a peptide of its own is needed.
    Others are, from the largest down, as long as they explain a peptide that none does yet.
    """
    listed_in: defaultdict[str, set[int]] = defaultdict(set)
    for index, proteins in enumerate(holders):
        for protein in [one for one in proteins if not re.fullmatch(DECOY, one)] or proteins:
            listed_in[protein].add(index)
    members: defaultdict[frozenset[int], list[str]] = defaultdict(list)
    for protein in sorted(listed_in):
        members[frozenset(listed_in[protein])].append(protein)
    rivals = Counter(index for lists in members for index in lists)

    def rank(lists: frozenset[int]) -> tuple[bool, int, list[str]]:
        return all(rivals[index] > 1 for index in lists), -len(lists), members[lists]

    groups: list[list[str]] = [[] for _ in holders]
    for lists in sorted(members, key=rank):
        if not all(groups[index] for index in lists):
            for index in lists:
                groups[index].append(";".join(members[lists]))
    return groups


def fragment_name(ion: pl.Expr, charge: pl.Expr) -> pl.Expr:
    """As in `y7^2`; null without an ion."""
    return pl.coalesce(ion + "^" + charge.str.replace(r"\.0$", ""), ion).alias("ion")
