"""Telling decoys from targets."""

import re
from os.path import commonprefix

import polars as pl

from peptally.inference.settings import DecoySettings
from peptally.model.identifications import DecoyTag

# Longest first, so that `reversed_` is not taken for `rev`.
_WORDS = "__id_decoy|reversed|shuffled|reverse|shuffle|random|pseudo|decoy|rev|dec|xxx"
# Real entry names start with these too (REV_HV1H2), so a few of them prove nothing.
_AMBIGUOUS = re.compile(r"(?i)_*(rev|dec)_*")
_LEAST_SHARE = 0.02


def named_tag(settings: DecoySettings) -> DecoyTag | None:
    return DecoyTag(settings.tag, settings.position == "prefix") if settings.tag else None


def occurs_in(accessions: pl.Series, tag: DecoyTag) -> bool:
    return bool(pl.select(tag.marks(pl.lit(accessions)).any()).item())


def detect_decoy_tag(accessions: pl.Series) -> DecoyTag | None:
    """The usual decoy prefix or suffix that most of these distinct accessions carry, if any."""
    candidates = []
    for is_prefix, pattern in (
        (True, rf"(?i)^(#*(?:{_WORDS})[_:#-]*)"),
        (False, rf"(?i)(_(?:{_WORDS}))$"),
    ):
        found = accessions.str.extract(pattern).drop_nulls().rename("text").value_counts()
        for text, count in found.iter_rows():
            set_apart = not (text[-1] if is_prefix else text[0]).isalpha()
            certain = set_apart and not _AMBIGUOUS.fullmatch(text)
            if certain or (count >= _LEAST_SHARE * len(accessions) and count > 2 - set_apart):
                candidates.append((count, is_prefix, text))
    if not candidates:
        return None
    _, is_prefix, text = max(candidates)
    return DecoyTag(text, is_prefix)


def with_tag_in_front(accession: pl.Expr) -> pl.Expr:
    """`sp|REV_P02769|ALBU_BOVIN` and `sp|P02769_REV|ALBU_BOVIN` as `REV_sp|P02769|ALBU_BOVIN`."""
    before = rf"(?i)^([a-z]+\|)((?:{_WORDS})[_-]+)([^|]+\|)"
    after = rf"(?i)^([a-z]+\|[^|]+)[_-]({_WORDS})\|"
    return accession.str.replace(before, "${2}${1}${3}").str.replace(after, "${2}_${1}|")


def tag_of_decoys(proteins: pl.DataFrame) -> DecoyTag | None:
    """The tag of the proteins known to be decoys: a usual one, else the text they all share."""
    decoys = proteins.filter("decoy")["accession"]
    if (usual := detect_decoy_tag(decoys)) or len(decoys) < 2:
        return usual
    for is_prefix, texts in ((True, decoys), (False, decoys.str.reverse())):
        shared = commonprefix([str(texts.min()), str(texts.max())])  # noqa: RUF071 (not paths)
        # Accessions often begin alike by themselves (sp|), so the tag ends at its first separator.
        if found := re.match(r"[\W_]*[^\W_]+[\W_]+", shared):
            tag = DecoyTag(found[0] if is_prefix else found[0][::-1], is_prefix)
            if proteins.select(tag.marks(pl.col("accession")).sum()).item() == len(decoys):
                return tag
    return None


def mark_decoys(
    psms: pl.DataFrame, proteins: pl.DataFrame, tag: DecoyTag | None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Fill the column `decoy` of both tables. A decoy is what its file or its accession calls so.

    The accession has a say because engines that were not told the tag call every hit a target.
    A PSM is a decoy if all of its proteins are.
    """
    flagged = pl.col("decoy").fill_null(False)
    links = psms.lazy().select("decoy", accession="proteins").explode("accession")
    by_protein = links.drop_nulls("accession").group_by("accession").agg(flagged.all())
    only_in_decoys = by_protein.collect(engine="streaming")
    proteins = (
        proteins.join(only_in_decoys, on="accession", how="full", coalesce=True)
        .with_columns(decoy=pl.coalesce("decoy", "decoy_right", False))
        .with_columns(flagged | (tag.marks(pl.col("accession")) if tag else False))
        .select(proteins.columns)
        .sort("accession")
    )
    decoys = proteins.filter("decoy")["accession"].implode()
    all_decoys = pl.col("proteins").list.eval(pl.element().is_in(decoys)).list.all()
    by_proteins = (all_decoys & (pl.col("proteins").list.len() > 0)).fill_null(False)
    return psms.with_columns(decoy=flagged | by_proteins), proteins
