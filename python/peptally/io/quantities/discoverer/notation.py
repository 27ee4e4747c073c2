"""Proteome Discoverer's `Modifications` column, to and from ProForma.

Peptide groups have `2xOxidation [M3; M]`, and PSMs `N-Term(Acetyl); M3(Oxidation)`. A modification
whose site is open stands before the peptide, with its candidates: `[Oxidation|Position:M]?PEMMK`.
"""

import re

import polars as pl

from peptally.chem.modifications import Place, resolve
from peptally.chem.notation import SQUARE_BRACKETS, insert_modifications, to_proforma
from peptally.chem.unimod import BY_NAME

_OF_GROUP = re.compile(r"(\d+)[x\u00d7](.+?)\s*\[([^\[\]]*)\]")
_OF_PSM = re.compile(r"([A-Z]\d+|[NC]-Term)(?:\(Prot\))?\((.+)\)", re.IGNORECASE)
_ENTRY = r"(?:[^;\[\s]|\[[^\]]*\])(?:[^;\[]|\[[^\]]*\])*"
_SITE = re.compile(r"([A-Z])(\d+)|([NC])-Term", re.IGNORECASE)
_CANDIDATES = "|Position:"
_C_TERMINUS = -1

# A label, and its position and residue, or else the residues that it may be on.
_Site = tuple[str, int | None, str | None]
_SITE_SCHEMA = pl.Schema(
    {"entry": pl.String, "label": pl.String, "position": pl.Int64, "residue": pl.String}
)


def peptides_from(sequences: pl.Series, modifications: pl.Series) -> pl.Series:
    """ProForma for each row; null where the modifications are unreadable or do not fit."""
    entries = pl.DataFrame({"sequence": sequences, "entry": modifications.str.extract_all(_ENTRY)})
    entries = entries.with_row_index("row").explode("entry").drop_nulls("entry")
    parsed = [(e, *site) for e in entries["entry"].unique() for site in _sites(e.strip())]
    sites = entries.join(
        pl.DataFrame(parsed, _SITE_SCHEMA, orient="row"), "entry", "left", maintain_order="left"
    )
    position, residue, sequence = pl.col("position"), pl.col("residue"), pl.col("sequence")
    misplaced = (position > 0) & (sequence.str.slice(position - 1, 1) != residue)
    bad = sites.filter(pl.col("label").is_null() | misplaced)["row"]
    sites = sites.filter(~pl.col("row").is_in(bad.implode()), sequence.is_not_null())
    placed = sites.drop_nulls("position").with_columns(
        position=pl.when(position == _C_TERMINUS)
        .then(sequence.str.len_chars() + 1)
        .otherwise(position)
    )
    tag = pl.concat_str(pl.lit("["), "label", _CANDIDATES + residue, pl.lit("]"), ignore_nulls=True)
    open_sites = sites.filter(position.is_null()).group_by("row").agg(open=tag.sort().str.join())
    return (
        to_proforma(insert_modifications(sequences, placed))
        .with_row_index("row")
        .join(open_sites, "row", "left", maintain_order="left")
        .select(
            peptide=pl.when(~pl.col("row").is_in(bad.implode())).then(
                (pl.col("open") + "?").fill_null("") + pl.col("peptide")
            )
        )
        .to_series()
    )


def _sites(entry: str) -> list[_Site]:
    """Nothing if the entry is unreadable."""
    if of_psm := _OF_PSM.fullmatch(entry):
        return [_site(of_psm[2], of_psm[1])]
    if not (of_group := _OF_GROUP.fullmatch(entry)):
        return []
    count, name = int(of_group[1]), of_group[2]
    written = [re.sub(r"\(.*\)", "", site).strip() for site in of_group[3].split(";")]
    if len(written) > count:  # every possible site is listed
        written = ["/".join(dict.fromkeys(site.rstrip("0123456789") for site in written))]
    unplaced = [site for site in written if not _SITE.fullmatch(site)] or [""]
    return [_site(name, site) for site in written + unplaced[-1:] * (count - len(written))]


def _site(name: str, site: str) -> _Site:
    if not (found := _SITE.fullmatch(site)):
        known = resolve(name, Place(site[:1], site[:1]))
        return known[0].label if known else name, None, site.replace("/", ",") or None
    if found[3]:
        return name, 0 if found[3].upper() == "N" else _C_TERMINUS, None
    return name, int(found[2]), found[1].upper()


def modifications_of(peptides: pl.Series) -> pl.Series:
    """The `Modifications` cell of each peptide group, from its ProForma, in Unimod's order."""
    part = pl.col("part")
    rows = peptides.to_frame("peptide").with_row_index("row")
    parts = (
        rows.filter(pl.col("peptide").str.contains("[", literal=True))
        .select("row", part=pl.col("peptide").str.extract_all(rf"{SQUARE_BRACKETS}|[A-Z?-]"))
        .explode("part")
    )
    is_residue = part.str.contains("^[A-Z]$")
    plain = pl.when(~part.str.starts_with("[")).then(part)
    parts = parts.with_columns(
        position=is_residue.cum_sum().over("row"),
        before=plain.forward_fill().over("row"),
        after=plain.backward_fill().over("row"),
    ).filter(part.str.starts_with("["))
    fields = part.str.slice(1).str.head(-1).str.split_exact(_CANDIDATES, 1).struct
    site = (
        pl.when(pl.col("after") == "?")
        .then(fields[1].str.replace_all(",", "/").fill_null(""))
        .when(pl.col("position") == 0)
        .then(pl.lit("N-Term"))
        .when(pl.col("before") == "-")
        .then(pl.lit("C-Term"))
        .otherwise(pl.concat_str("before", "position"))
    )
    sites = parts.select(
        "row", label=fields[0], site=site, open=pl.col("after").eq_missing("?")
    ).with_columns(terminal=pl.col("site").is_in(["N-Term", "C-Term"]))
    accessions = {name: known.accession for name, known in BY_NAME.items()}
    accession = pl.col("label").replace_strict(accessions, default=None)
    entries = (
        sites.sort("row", accession, "label", "terminal", "open", maintain_order=True)
        .group_by("row", "terminal", "label", maintain_order=True)
        .agg(count=pl.len(), sites=pl.col("site").str.join("; "))
        .group_by("row")
        .agg(text=pl.format("{}x{} [{}]", "count", "label", "sites").str.join("; "))
    )
    return rows.join(entries, "row", "left", maintain_order="left")["text"].alias("Modifications")
