"""The peptides of a library, from any notation to ProForma with known masses."""

import polars as pl

from peptally.io.library_rows import Problems
from peptally.model.masses import RESIDUE_MASSES
from peptally.model.modifications import label_mass
from peptally.model.notation import SQUARE_BRACKETS, to_proforma

_CHARGE_SUFFIX = r"/(-?[0-9]{1,3})$"


def with_peptides(precursors: pl.DataFrame, force: bool, problems: Problems) -> pl.DataFrame:
    """Adds `peptide` and makes `sequence` agree with it. With `force`, a peptide whose
    modifications cannot be weighed becomes its plain sequence."""
    written = pl.when(pl.col("compound").is_null()).then(pl.coalesce("modified", "sequence"))
    rows = precursors.with_columns(
        modified=written.str.replace(_CHARGE_SUFFIX, ""),
        charge=pl.coalesce(written.str.extract(_CHARGE_SUFFIX).cast(pl.Int32), "charge"),
    ).rename({"sequence": "stated"})
    rows = rows.hstack(_translated(rows["modified"]))
    invalid = _has_unknown_label(rows["peptide"]) | (
        rows["peptide"].is_null() & rows["modified"].is_not_null()
    )
    if force and invalid.any():
        rows, invalid = _unmodified(rows, invalid, problems)
    problems.add(
        rows.filter(invalid).unique("modified", keep="first", maintain_order=True),
        "'{modified}' is no peptide, or has a modification that is not known. Write it as in "
        "PEPM(UniMod:35)K or PEPM[+15.9949]K, or set force_invalid_mods to use the plain sequence.",
    )
    problems.warn(
        rows.filter(pl.col("stated") != pl.col("sequence"), pl.col("stated") != pl.col("modified")),
        "the sequence {stated} is not that of the modified peptide {modified}, which is used.",
    )
    problems.warn(
        rows.filter(pl.col("sequence").str.contains(f"[^{''.join(RESIDUE_MASSES)}]")),
        "{sequence} has a residue without a definite mass, so its ion series and isotope pattern "
        "cannot be predicted.",
    )
    return rows.drop("stated")


def _translated(written: pl.Series) -> pl.DataFrame:
    """Most peptides are plain, and need no translation."""
    plain = pl.when(written.str.contains("^[A-Z]+$"))
    rest = pl.select(plain.then(None).otherwise(written)).to_series()
    return to_proforma(rest).select(
        plain.then(written).otherwise(name).alias(name) for name in ("peptide", "sequence")
    )


def _has_unknown_label(peptides: pl.Series) -> pl.Series:
    labels = peptides.str.extract_all(SQUARE_BRACKETS).explode().drop_nulls().unique()
    unknown = [label for label in labels if label_mass(label[1:-1]) is None]
    if not unknown:
        return pl.repeat(False, len(peptides), eager=True)
    return peptides.str.contains_any(unknown).fill_null(False)


def _unmodified(
    rows: pl.DataFrame, invalid: pl.Series, problems: Problems
) -> tuple[pl.DataFrame, pl.Series]:
    """The rows with plain sequences for invalid peptides, and those that have not even that."""
    plain = pl.coalesce("sequence", pl.col("stated").str.extract("^([A-Z]+)$"))
    rows = rows.with_columns(
        # Without this, peptides that differ only in what is dropped would become one assay.
        id=pl.coalesce(
            "id",
            pl.when(invalid).then(
                pl.col("modified") + "_" + pl.col("charge").cast(pl.String).fill_null("")
            ),
        ),
        peptide=pl.when(invalid).then(plain).otherwise("peptide"),
        sequence=plain,
    )
    hopeless = invalid & rows["peptide"].is_null()
    problems.warn(
        rows.filter(invalid & ~hopeless),
        "the modifications of '{modified}' cannot be read, and it is taken as {peptide}.",
    )
    return rows, hopeless
