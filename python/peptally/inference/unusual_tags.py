"""Finding a decoy tag that is no usual word, by how its accessions look and its PSMs score."""

from collections.abc import Iterator

import polars as pl

from peptally.model.identifications import DecoyTag, Score

_LONGEST = 16
_FEWEST_PROTEINS = 5
_FEWEST_PAIRS = 3
_TRIED = 5  # of each way to find tags, the commonest
_AFFIXES = {True: r"^([\W_]*[^\W_]+[\W_]+|[\W_]+)", False: r"([\W_]+[^\W_]+[\W_]*)$"}
_NO_DECOY = r"(?i)^[\W_]*(?:con(?:t|tam|taminant)?|crap|\d+)[\W_]*$"  # contaminants, isoforms


def unusual_tag(psms: pl.DataFrame, score: Score) -> DecoyTag | None:
    """The affix of accessions that are otherwise like the rest, and whose PSMs act like decoys."""
    accessions = psms["proteins"].explode().drop_nulls().unique()
    hits = psms.select("proteins", place=score.oriented().rank(descending=True) / (pl.len() + 1))
    found = []
    for tag in dict.fromkeys(_candidates(accessions)):
        marked = pl.select(tag.marks(pl.lit(accessions))).to_series()
        stems = pl.select(tag.strip(pl.lit(accessions.filter(marked)))).to_series()
        others = accessions.filter(~marked)
        is_alike = _shape(stems).is_in(_shape(others).implode()).sum() > 0.8 * len(stems)
        if len(stems) >= _FEWEST_PROTEINS and is_alike:
            pairs = int(stems.is_in(others.implode()).sum())
            if _act_like_decoys(hits, tag, are_paired=pairs >= _FEWEST_PAIRS):
                found.append((pairs, len(stems), tag.text, tag.is_prefix))
    return DecoyTag(*max(found)[2:]) if found else None


def _candidates(accessions: pl.Series) -> Iterator[DecoyTag]:
    """What a separator sets apart, and what turns one accession into another."""
    text, known = accessions.str, accessions.implode()
    for is_prefix, pattern in _AFFIXES.items():
        splits = (
            (text.head(n), text.slice(n)) if is_prefix else (text.tail(n), text.head(-n))
            for n in range(1, _LONGEST + 1)
        )
        added = pl.concat(affix.filter(rest.is_in(known)) for affix, rest in splits)
        for affixes in (added, text.extract(pattern).drop_nulls()):
            counts = affixes.filter(~affixes.str.contains(_NO_DECOY)).rename("text").value_counts()
            for affix in counts.sort("count", "text", descending=True)["text"].head(_TRIED):
                yield DecoyTag(affix, is_prefix)


def _shape(accessions: pl.Series) -> pl.Series:
    return accessions.str.replace_all(r"[^\W_]+", "x")


def _act_like_decoys(hits: pl.DataFrame, tag: DecoyTag, are_paired: bool) -> bool:
    """Decoys are all but absent from the best tenth of the PSMs, and lie lower than chance allows.

    Proteins of low abundance may do so too. But those are not named after other proteins, nor do
    they make up near half of the worst PSMs, as decoys do in an unfiltered search.
    """
    proteins = pl.col("proteins").list
    tagged = proteins.eval(tag.marks(pl.element())).list.all() & (proteins.len() > 0)
    place = hits.filter(tagged)["place"].to_numpy()
    if not len(place):
        return False
    lie_low = (place.mean() - 0.5) * (12 * len(place)) ** 0.5 > 3  # standard errors of even ranks
    fill_the_end = (place > 0.9).sum() > 0.3 * hits.filter(pl.col("place") > 0.9).height
    return bool(lie_low and (place < 0.1).mean() < 0.02 and (are_paired or fill_the_end))
