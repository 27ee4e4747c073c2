"""Single peptides, built and weighed one residue at a time."""

import polars as pl

from peptally.chem.masses import RESIDUE_MASSES, WATER
from peptally.chem.modifications import label_mass
from peptally.chem.notation import insert_modifications, to_proforma
from peptally.chem.peptidoform import Peptidoform


def parsed(written, unsigned=None):
    return Peptidoform.from_proforma(to_proforma(pl.Series([written]), unsigned)["peptide"][0])


def from_positions(sequence, modifications):
    """From pairs of a position and a name or a mass shift."""
    rows = [
        (0, position, what if isinstance(what, str) else f"{what:+.6f}".rstrip("0"))
        for position, what in modifications
    ]
    schema = {"row": pl.UInt32, "position": pl.Int64, "label": pl.String}
    sites = pl.DataFrame(rows, schema, orient="row")
    return parsed(insert_modifications(pl.Series([sequence]), sites)[0])


def proforma_of(form):
    return form.proforma


def mass_of(form):
    shifts = (label_mass(label) for _, label in form.modifications)
    return WATER + sum(map(RESIDUE_MASSES.get, form.sequence)) + sum(shifts)


def peptide_masses(peptides):
    masses = {
        one: mass_of(Peptidoform.from_proforma(one)) for one in peptides.drop_nulls().unique()
    }
    return peptides.replace_strict(masses, default=None, return_dtype=pl.Float64)
