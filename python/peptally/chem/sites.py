"""The modification sites and masses of a whole column of peptides."""

import numpy as np
import polars as pl

from peptally.chem.masses import WATER
from peptally.chem.modifications import label_mass
from peptally.chem.notation import SQUARE_BRACKETS
from peptally.chem.residues import MASS_OF_BYTE


def modification_sites(peptides: pl.Series) -> pl.DataFrame:
    """A row per modification in canonical ProForma, in order.

    It has `row`, `label`, `position` (0 for the N-terminus, n + 1 for the C-terminus) and `site`
    (a residue, `N-term` or `C-term`).
    """
    pieces = (
        peptides.str.extract_all(rf"[A-Z-]*{SQUARE_BRACKETS}")
        .to_frame("piece")
        .with_row_index("row")
        .explode("piece")
        .drop_nulls()
        .select("row", pl.col("piece").str.splitn("[", 2).struct.rename_fields(["lead", "label"]))
        .unnest("piece")
    )
    lead, residues, passed = pl.col("lead"), pl.col("residues"), pl.col("passed")
    is_first = pl.col("row").ne_missing(pl.col("row").shift(1))
    # A second modification of one site has nothing before it, and takes the site of the first.
    last = pl.when(is_first | (lead != "")).then(lead.str.tail(1)).forward_fill()
    return (
        pieces.with_columns(residues=lead.str.strip_chars("-").str.len_bytes(), site=last)
        .with_columns(passed=residues.cum_sum())
        .select(
            "row",
            pl.col("label").str.strip_suffix("]"),
            position=passed
            - pl.when(is_first).then(passed - residues).forward_fill()
            + (pl.col("site") == "-"),
            site=pl.col("site").replace({"": "N-term", "-": "C-term"}),
        )
    )


def neutral_masses(sequences: pl.Series, sites: pl.DataFrame) -> pl.Series:
    """Water + residues + the shifts of `sites`; null where one of them has no known mass."""
    letters = np.frombuffer(sequences.str.join().item().encode(), np.uint8)
    owner = np.arange(len(sequences)).repeat(sequences.str.len_bytes().fill_null(0).to_numpy())
    known = {label: label_mass(label) for label in sites["label"].unique()}
    shifts = sites["label"].replace_strict(known, default=None, return_dtype=pl.Float64)
    mass = np.bincount(owner, MASS_OF_BYTE[letters], len(sequences)) + WATER
    mass += np.bincount(sites["row"].to_numpy(), shifts.to_numpy(), len(sequences))
    return pl.Series(mass, nan_to_null=True)


def site_positions(sequences: pl.Series, site: str) -> pl.DataFrame:
    """`row` and `position` of each residue `site`, or of each `N-term` or `C-term`."""
    sequence = pl.col("sequence")
    if site in ("N-term", "C-term"):
        positions = pl.concat_list((sequence.str.len_chars() + 1) * int(site == "C-term"))
    else:
        positions = sequence.str.find_many([site]).list.eval(pl.element() + 1)
    found = sequences.to_frame("sequence").select(position=positions.cast(pl.List(pl.Int64)))
    return found.with_row_index("row").explode("position").drop_nulls()
