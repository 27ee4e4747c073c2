"""The modifications of pepXML hits.

A hit gives the total mass at each modified site. Its search's declarations add what engines may
leave out: fixed modifications, and the parts of a mass where two share a site.
"""

from typing import NamedTuple

import polars as pl

from peptally.chem.masses import unmodified_mass
from peptally.chem.modifications import Place, resolve_mass
from peptally.chem.notation import insert_modifications
from peptally.chem.sites import site_positions
from peptally.io.psms.table import Problems, attach
from peptally.io.text.xml_tables import Element

_DECLARED = ("massdiff", "mass", "variable", "protein_terminus")
MODIFICATION_ELEMENTS = {
    "aminoacid_modification": Element(("aminoacid", "peptide_terminus", *_DECLARED)),
    "terminal_modification": Element(("terminus", *_DECLARED)),
    "modification_info": Element(("mod_nterm_mass", "mod_cterm_mass")),
    "mod_aminoacid_mass": Element(("position", "mass")),
}

_SAME_MASS = 0.006  # totals are written with as few as two decimals
_AVERAGE_MASS_EXCESS = 0.2  # no residue's average mass is further above its monoisotopic one


class _Declaration(NamedTuple):
    search: int
    site: str  # a residue, `n` or `c`
    shift: float
    total: float | None
    fixed: bool
    peptide_termini: str  # `n`, `c` or both, if the residue must be there
    protein_termini: str

    @property
    def label(self) -> str:
        return _signed(self.shift)


def _signed(shift: float, decimals: int = 6) -> str:
    """Without trailing zeros, which in a search's settings are padding and not precision."""
    return f"{shift:+.{decimals}f}".rstrip("0").rstrip(".")


def modified_peptides(
    hits: pl.DataFrame, tables: dict[str, pl.DataFrame], problems: Problems
) -> pl.Series:
    """Each hit's peptide with mass shifts in brackets."""
    hits = _with_search(hits, tables["search_summary"]).with_row_index("row")
    hits = hits.with_columns(length=pl.col("peptide").str.len_chars().cast(pl.Int64))
    declarations = _declarations(tables, problems)
    listed = _labelled(_listed_masses(hits, tables, problems), declarations)
    implied = [
        _fixed_sites(hits, declared).join(listed, on=["row", "position"], how="anti")
        for declared in _fixed_by_rule(declarations)
    ]
    return insert_modifications(hits["peptide"], pl.concat([listed, *implied]))


def _with_search(hits: pl.DataFrame, summaries: pl.DataFrame) -> pl.DataFrame:
    """Add `search`: the summary that the hit's result names, else the first of its run."""
    searches = summaries.select("search_id", run_node="parent", search="node")
    key = ["run_node", "search_id"]
    hits = attach(hits, searches.unique(key, keep="first"), key)
    hits = attach(hits, searches.group_by("run_node").agg(first=pl.min("search")), "run_node")
    return hits.with_columns(search=pl.coalesce("search", "first"))


def _declarations(tables: dict[str, pl.DataFrame], problems: Problems) -> list[_Declaration]:
    on_terminus = pl.col("terminus").str.to_lowercase()
    of_protein = pl.col("protein_terminus").str.to_lowercase().fill_null("")
    # On a residue, protein_terminus names a terminus; on a terminus, it is Y or N.
    residues = tables["aminoacid_modification"].with_columns(
        site="aminoacid", protein_termini=pl.when(of_protein != "y").then(of_protein)
    )
    termini = tables["terminal_modification"].with_columns(
        site=on_terminus, protein_termini=pl.when(of_protein == "y").then(on_terminus)
    )
    rows = pl.concat([residues, termini], how="diagonal")
    rows = rows.select(
        "parent",
        "site",
        problems.numbers(rows, "massdiff", required=True),
        problems.numbers(rows, "mass"),
        pl.col("variable").str.to_uppercase().eq_missing("N"),
        pl.col("peptide_terminus").str.to_lowercase().fill_null(""),
        pl.col("protein_termini").fill_null(""),
    )
    rows = rows.drop_nulls(["site", "massdiff"]).unique(maintain_order=True)
    return [_Declaration(*row) for row in rows.iter_rows()]


def _listed_masses(
    hits: pl.DataFrame, tables: dict[str, pl.DataFrame], problems: Problems
) -> pl.DataFrame:
    """`row`, `position`, `search`, `site` and total `mass` of all that the hits list."""
    owners = hits.select("row", "search", "peptide", "length", parent="node")
    infos = attach(tables["modification_info"], owners, "parent").drop_nulls("row")
    residues = tables["mod_aminoacid_mass"]
    residues = attach(
        residues.with_columns(
            problems.numbers(residues, "position", whole=True, required=True),
            problems.numbers(residues, "mass", required=True),
        ),
        infos.select("row", "search", "peptide", "length", parent="node"),
        "parent",
    )
    inside = pl.col("position").is_between(1, pl.col("length"))
    problems.check(
        residues,
        ~inside,
        "peptide",
        "the modification's position lies outside {}. Correct it, or export the file again.",
    )
    site = pl.col("peptide").str.slice(pl.col("position") - 1, 1)
    parts = [residues.filter(inside).select("row", "search", "position", "mass", site=site)]
    for terminus, position in (("n", pl.lit(0, pl.Int64)), ("c", pl.col("length") + 1)):
        mass = problems.numbers(infos, f"mod_{terminus}term_mass")
        part = infos.with_columns(position=position, mass=mass, site=pl.lit(terminus))
        parts.append(part.select(parts[0].columns))
    return pl.concat(parts).filter(pl.col("mass") != 0)


def _labelled(listed: pl.DataFrame, declarations: list[_Declaration]) -> pl.DataFrame:
    listed = listed.with_columns(pl.col("search").fill_null(0))
    key = ["search", "site", "mass"]
    distinct = listed.select(key).unique()
    by_site: dict[tuple[int, str], list[_Declaration]] = {}
    for declared in declarations:
        by_site.setdefault((declared.search, declared.site), []).append(declared)
    labels = [
        _labels(site, mass, by_site.get((search, site), []))
        for search, site, mass in distinct.iter_rows()
    ]
    distinct = distinct.with_columns(label=pl.Series(labels, dtype=pl.List(pl.String)))
    listed = attach(listed, distinct, key).select("row", "position", "label")
    return listed.explode("label").drop_nulls()


def _labels(site: str, total: float, declarations: list[_Declaration]) -> list[str]:
    """The signed shifts that make up a site's total mass."""
    shift = total - unmodified_mass(site)
    decimals = len(_signed(total).partition(".")[2])
    as_one = [f"{shift:+.{decimals}f}"]
    if resolve_mass(shift, decimals, Place(site, site)) is not None:
        return as_one
    fixed = [one for one in declarations if one.fixed]
    sums = [[one] for one in declarations]
    sums += [[first, second] for first in fixed for second in declarations if first != second]
    for parts in sums:
        excess = shift - sum(one.shift for one in parts)
        declared_total = abs((parts[-1].total or 0) - total) <= _SAME_MASS
        if abs(excess) <= (_AVERAGE_MASS_EXCESS if declared_total else _SAME_MASS):
            return [one.label for one in parts]
    return as_one


def _fixed_by_rule(declarations: list[_Declaration]) -> list[list[_Declaration]]:
    """Fixed modifications, grouped so that one which many searches share is placed once."""
    groups: dict[_Declaration, list[_Declaration]] = {}
    for declared in declarations:
        if declared.fixed:
            groups.setdefault(declared._replace(search=0, total=None), []).append(declared)
    return list(groups.values())


def _fixed_sites(hits: pl.DataFrame, alike: list[_Declaration]) -> pl.DataFrame:
    """Every site at which a fixed modification must be."""
    declared, position, length = alike[0], pl.col("position"), pl.col("length")
    hits = hits.filter(pl.col("search").is_in([one.search for one in alike]))
    site = {"n": "N-term", "c": "C-term"}.get(declared.site, declared.site)
    found = site_positions(hits["peptide"], site)
    sites = hits.select("row", "length", "peptide_prev_aa", "peptide_next_aa")[found["row"]]
    sites = sites.with_columns(found["position"])
    at_end = {"n": position <= 1, "c": position >= length}
    beyond = {"n": pl.col("peptide_prev_aa"), "c": pl.col("peptide_next_aa")}
    allowed = [at_end[end] for end in "nc" if end in declared.peptide_termini]
    allowed += [
        at_end[end] & (beyond[end] == "-") for end in "nc" if end in declared.protein_termini
    ]
    if allowed:
        sites = sites.filter(pl.any_horizontal(allowed))
    return sites.select("row", "position", label=pl.lit(declared.label))
