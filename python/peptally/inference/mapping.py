"""Finding the proteins of each peptide in a database, with I and L taken as one residue."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import polars as pl

from peptally import _core, journal
from peptally.errors import InputError
from peptally.model.identifications import DecoyTag, Identifications
from peptally.model.ions import batches

DEFAULT_TAG = DecoyTag("DECOY_")

# A protease cuts at the residues that end many peptides, and far more often than by chance.
_FEWEST_ENDS = 5
_LEAST_SHARE_OF_ENDS = 0.05
_LEAST_ENRICHMENT = 2
_LEAST_SHARE_EXPLAINED = 0.6
# Shorter stretches occur in a proteome by chance.
_SHORTEST_TRACEABLE = 6
_RESIDUES_AT_ONCE = 1 << 25


def map_to_database(
    found: Identifications, database: pl.DataFrame, database_tag: DecoyTag | None
) -> Identifications:
    """Replace the PSMs' proteins, whose `decoy` columns are filled, by those of `database`.

    A decoy PSM is mapped only if one of the database's decoys holds its peptide. Otherwise the
    search had decoys of its own, and the PSM stays with those, renamed after the database's
    targets. Targets that are found nowhere keep their proteins too.
    """
    tag = database_tag or found.decoy_tag or DEFAULT_TAG
    accession, decoy = pl.col("accession"), pl.col("decoy")
    database = database.drop_nulls("sequence").with_columns(
        decoy=database_tag.marks(accession) if database_tag else pl.lit(False)
    )
    kinds, kind = _kinds(found.psms)
    own = kinds.rename({"proteins": "accession"}).explode("accession").drop_nulls("accession")
    matches = locate(kinds["sequence"], kinds.filter(~decoy)["sequence"], database)

    # Decoys without a known tag show by being called so, and holding the decoy peptide.
    own_decoys = found.proteins.filter(decoy)["accession"].implode()
    proven = own.filter(decoy & accession.is_in(own_decoys)).join(
        matches, on=["sequence", "accession"]
    )
    database = database.with_columns(decoy | accession.is_in(proven["accession"].implode()))
    in_decoy = accession.is_in(database.filter(decoy)["accession"].implode())
    mapped = kinds.join(matches, on="sequence").filter(~decoy | in_decoy.any().over("kind"))
    mapped = mapped.select("kind", "accession", decoy=in_decoy)
    _report(kinds, mapped)

    own = own.join(mapped, on="kind", how="anti").filter(decoy | ~accession.is_in(own_decoys))
    bare = found.decoy_tag.strip(accession) if found.decoy_tag else accession
    own = own.with_columns(renamed=_in_style_of(own.select(bare).to_series(), database))
    renamed = pl.when(decoy).then(tagged(tag, pl.col("renamed"))).otherwise("renamed")
    own = own.with_columns(renamed=pl.when(in_decoy).then(accession).otherwise(renamed))
    nameless = kinds.filter(decoy & (pl.col("proteins").list.len() == 0))
    traced = _trace_reversed(nameless.join(mapped, on="kind", how="anti"), database)
    links = pl.concat(
        [
            mapped,
            own.select("kind", accession="renamed", decoy="decoy"),
            traced.select("kind", accession=tagged(tag, accession), decoy="decoy"),
        ]
    )
    lists = links.group_by("kind").agg(proteins=accession.unique().sort(), all_decoys=decoy.all())
    now = (
        kinds.drop("proteins")
        .join(lists, on="kind", how="left", maintain_order="left")
        .select(pl.col("proteins").fill_null([]), decoy=pl.coalesce("all_decoys", decoy))
    )
    psms = found.psms.with_columns(now[kind])
    described = pl.concat([database, found.proteins]).unique("accession", keep="first")
    proteins = (
        links.group_by("accession")
        .agg(decoy.any())
        .join(described.drop("decoy"), on="accession", how="left")
        .sort("accession")
    )
    return Identifications(psms, proteins, found.score, tag if proteins["decoy"].any() else None)


def _kinds(psms: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
    """The distinct `sequence`, `decoy` and `proteins`, numbered as `kind`; and each PSM's kind."""
    keys = ["sequence", "decoy", "listed"]
    kinds, found = list[pl.DataFrame](), []
    for batch in batches(psms.height):
        own = psms[batch].select(*keys[:2], "proteins", listed=pl.col("proteins").list.join(" "))
        kinds = [pl.concat([*kinds, own]).unique(keys, keep="first", maintain_order=True)]
        numbers = kinds[0].select(keys).with_row_index("kind")
        own = own.select(keys).join(numbers, keys, "left", nulls_equal=True, maintain_order="left")
        found.append(own["kind"])
    return kinds[0].drop("listed").with_row_index("kind"), pl.concat(found)


def tagged(tag: DecoyTag, accession: pl.Expr) -> pl.Expr:
    return tag.text + accession if tag.is_prefix else accession + tag.text


def locate(sequences: pl.Series, targets: pl.Series, database: pl.DataFrame) -> pl.DataFrame:
    """Distinct pairs of `sequence` and `accession`.

    Of a peptide's occurrences, only those with the most ends at cleavage sites count. A protein's
    X, B and Z may stand for other residues, but only for `targets` that are found nowhere else.
    """
    proteins = database["sequence"]
    sequences, targets = sequences.unique(), _folded(targets).unique()
    wanted = pl.DataFrame({"sequence": sequences, "peptide": _folded(sequences)})
    exact = _occurrences(wanted["peptide"], proteins)
    lost = targets.filter(~targets.is_in(exact["peptide"].implode()))
    found = pl.concat([exact, _occurrences(lost, proteins, uncertain=True)])
    ends = _ends_at_cleavage_sites(found, proteins, targets)
    return (
        found.with_columns(ends=ends)
        .filter(pl.col("ends") == pl.col("ends").max().over("peptide"))
        .unique(["peptide", "protein"])
        .join(wanted, on="peptide")
        .select("sequence", accession=pl.lit(database["accession"]).gather("protein"))
    )


def _folded(sequences: pl.Series) -> pl.Series:
    return sequences.str.replace_many(["I", "J"], ["L", "L"])


def _slices(proteins: pl.Series) -> Iterator[tuple[int, str]]:
    """Each slice's first index and folded sequences, so that no whole database is ever copied."""
    block = proteins.str.len_bytes().cast(pl.Int64).cum_sum().to_numpy() // _RESIDUES_AT_ONCE
    starts = np.flatnonzero(np.diff(block, prepend=-1)).tolist()
    for start, end in pairwise([*starts, len(proteins)]):
        yield start, _folded(proteins[start:end]).str.join("\n").item()


def _occurrences(peptides: pl.Series, proteins: pl.Series, uncertain: bool = False) -> pl.DataFrame:
    """`peptide`, the index of the `protein`, and the `start` in it."""
    peptides = peptides.unique().sort()
    triples = pl.DataFrame(schema=dict.fromkeys(("peptide", "protein", "start"), pl.UInt32))
    if len(peptides) and len(proteins):
        wanted = peptides.str.join("\n").item()
        found = [
            _core.find_peptides(wanted, text, uncertain).reshape(-1, 3)
            + np.array([0, first, 0], np.uint32)
            for first, text in _slices(proteins)
        ]
        triples = pl.DataFrame(np.concatenate(found), triples.schema, orient="row")
    return triples.with_columns(
        peptide=peptides.gather(triples["peptide"]), start=pl.col("start").cast(pl.Int64)
    )


def _ends_at_cleavage_sites(
    found: pl.DataFrame, proteins: pl.Series, peptides: pl.Series
) -> pl.Series:
    """For each occurrence, how many of its two ends the protease or the protein's end explains."""
    cuts_after, cuts_before = _cleaved_residues(peptides, -1), _cleaved_residues(peptides, 0)
    if not cuts_after and not cuts_before:
        return pl.zeros(found.height, pl.UInt32, eager=True)
    # One array of all residues, because slicing text by characters walks it from its start.
    holders = found["protein"].unique().sort()
    proteins = _folded(proteins.gather(holders))
    text = "\n" + proteins.str.join("\n").item() + "\n"
    residues = pl.Series(np.frombuffer(text.encode(), np.uint8))
    spans = proteins.str.len_bytes().cast(pl.Int64) + 1
    starts = (spans.cum_sum() - spans + 1).gather(holders.search_sorted(found["protein"]))
    first = starts + found["start"]

    def is_site(position: pl.Series) -> pl.Series:
        left, right = residues.gather(position - 1), residues.gather(position)
        return left.is_in([*b"\n", *cuts_after]) | right.is_in([*b"\n", *cuts_before])

    after_initiator = (found["start"] == 1) & (residues.gather(first - 1) == ord("M"))
    at_start = is_site(first) | after_initiator
    return at_start.cast(pl.UInt32) + is_site(first + found["peptide"].str.len_bytes())


def _cleaved_residues(peptides: pl.Series, end: int) -> bytes:
    """The residues that a protease leaves at this end (0 or -1) of peptides; none if it has no
    such preference."""
    if peptides.is_empty():
        return b""
    text = peptides.str.join("").item()
    favoured = {
        residue: share
        for residue, count in peptides.str.slice(end, 1).value_counts().iter_rows()
        if count >= _FEWEST_ENDS
        and (share := count / len(peptides)) >= _LEAST_SHARE_OF_ENDS
        and share >= _LEAST_ENRICHMENT * text.count(residue) / len(text)
    }
    return "".join(favoured).encode() if sum(favoured.values()) >= _LEAST_SHARE_EXPLAINED else b""


def _in_style_of(accessions: pl.Series, database: pl.DataFrame) -> pl.Series:
    """The database's spelling of each accession, so that `P02769` becomes `sp|P02769|ALBU_BOVIN`.

    Accessions that name no target of the database, or several, stay as they are.
    """

    def core(accession: pl.Expr) -> pl.Expr:
        field = accession.str.extract(r"^(?:[a-z]{2,7}\|)?([^|]+)")
        return field.str.replace(r"(?:\.\d+|[,;])$", "")

    accession = pl.col("accession")
    targets = database.filter(~pl.col("decoy")).select(spelled=accession, core=core(accession))
    return (
        accessions.to_frame("accession")
        .with_columns(core=core(accession))
        .join(targets.unique("core", keep="none"), on="core", how="left", maintain_order="left")
        .select(pl.coalesce("spelled", accession))
        .to_series()
    )


def _trace_reversed(decoys: pl.DataFrame, database: pl.DataFrame) -> pl.DataFrame:
    """Add the `accession` of each target that a decoy peptide may have been reversed from.

    Engines differ in what they do with the outermost residues, so those are not compared.
    """
    targets = database.filter(~pl.col("decoy"))
    inner = _folded(decoys["sequence"]).str.slice(1).str.head(-1).str.reverse()
    decoys = decoys.with_columns(peptide=inner).filter(inner.str.len_bytes() >= _SHORTEST_TRACEABLE)
    found = _occurrences(decoys["peptide"], targets["sequence"])
    found = found.with_columns(accession=targets["accession"].gather(found["protein"]))
    return decoys.join(found, on="peptide")


def _report(kinds: pl.DataFrame, mapped: pl.DataFrame) -> None:
    targets = kinds.filter(~pl.col("decoy"))
    lost = targets.join(mapped, on="kind", how="anti", maintain_order="left")["sequence"]
    missing, total = lost.n_unique(), targets["sequence"].n_unique()
    if not missing:
        journal.note(f"All {total:,} target peptides are in the database.")
        return
    finding = (
        f"{missing:,} of {total:,} target peptides, such as {lost[0]}, are not in the FASTA file"
    )
    if missing > total / 2:
        raise InputError(f"{finding}. Give the database that was searched.")
    journal.warn(
        f"{finding}, and keep the proteins that the search gave them. They may be contaminants; "
        "otherwise check that this is the database that was searched."
    )
