"""Contaminants, by the tags that their accessions have in the usual databases."""

import polars as pl

_TAG = r"(?:CON__?|(?i:contam(?:inant)?s?[_|:-]|cont_|crap(?:[-_]|\d+\|)))"
_TAGGED = rf"^\s*((?:[a-z]{{2}}\|)?){_TAG}"


def contaminant_groups(names: pl.Series) -> pl.Series:
    """The distinct `names` in which every accession is tagged, or is the twin of a tagged one.

    Keratins are in the human database too, so theirs is a group such as `CON__P04264;P04264`.
    """
    suspects = names.unique().drop_nulls().cast(pl.String)
    groups = pl.DataFrame({"name": suspects.filter(suspects.str.contains(_TAG))})
    member = pl.col("member").str
    accession = member.replace(_TAGGED, "$1").str.extract(r"^\s*(?:[a-z]{2}\|)?([^|\s]*)")
    return (
        groups.with_columns(member=pl.col("name").str.split(";"))
        .explode("member")
        .filter(member.strip_chars() != "")
        .with_columns(member.contains(_TAGGED).any().over("name", accession).alias("tagged"))
        .filter(pl.col("tagged").all().over("name"))["name"]
        .unique()
    )
