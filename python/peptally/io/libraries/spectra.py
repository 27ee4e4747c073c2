"""From whole spectra, as MSP and BLIB hold them, to the fragments of assays.

Only peaks that are ions of the peptide are kept, at their calculated m/z. Reporter and immonium
ions are in every spectrum, and would let targets outscore their decoys for no reason.
"""

import polars as pl

from peptally import journal
from peptally.chem.fragments import fragment_mz, parsed_ions, precursor_mz
from peptally.io.libraries.peptides import with_peptides
from peptally.io.libraries.rows import FRAGMENT_ROWS, PRECURSOR_ROWS, LibraryRows, Problems
from peptally.io.libraries.settings import LibrarySettings
from peptally.model.schemas import conformed

_MATCH_PPM = 25
_NAMED_PEAK_SLACK = 1.0  # m/z; enough for ion traps
_PRECURSOR_SLACK = 3.2  # Da; the stated mass may be an isotope's or the average


def rows_of_spectra(
    spectra: pl.DataFrame, peaks: pl.DataFrame, settings: LibrarySettings, problems: Problems
) -> LibraryRows:
    """`spectra` has columns of `PRECURSOR_ROWS`; `peaks` has `precursor`, `mz`, `intensity`,
    `annotation` and perhaps `line`. Each spectrum stays an assay of its own."""
    spectra = conformed(spectra, PRECURSOR_ROWS)
    peptides = with_peptides(spectra, settings, problems)["peptide"]
    calculated = precursor_mz(peptides, spectra["charge"]).fill_nan(None)
    spectra = spectra.with_columns(calculated=pl.when(peptides.is_not_null()).then(calculated))
    error = (pl.col("mz") - pl.col("calculated")).abs() * pl.col("charge")
    problems.add(
        spectra.filter(error > _PRECURSOR_SLACK),
        "{modified} has the m/z {calculated:.4f}, but {mz} is stated. Name all its modifications.",
    )
    problems.stop_if_any()
    spectra = spectra.with_columns(
        mz=pl.coalesce("calculated", "mz"),
        id=pl.concat_str(
            pl.coalesce(peptides, "compound"),
            "charge",
            pl.row_index() + 1,
            separator="_",
            ignore_nulls=True,
        ),
        rt=pl.col("rt") * (60 if settings.retention_time_interpretation == "minutes" else 1),
    )
    fragments = _fragments(peptides, spectra["charge"], peaks)
    kept = fragments["precursor"].unique(maintain_order=True)
    if lost := spectra.height - len(kept):
        journal.warn(
            f"{problems.path}: {lost:,} of {spectra.height:,} spectra have no peak that is an ion "
            "of their peptide, and are left out."
        )
    fragments = fragments.with_columns(pl.col("precursor").rle_id(), id=pl.row_index() + 1)
    return LibraryRows(
        conformed(spectra[kept], PRECURSOR_ROWS), conformed(fragments, FRAGMENT_ROWS), problems
    )


def _fragments(peptides: pl.Series, charges: pl.Series, peaks: pl.DataFrame) -> pl.DataFrame:
    peaks = peaks.hstack(parsed_ions(peaks["annotation"]))
    peaks = peaks.with_columns(
        calculated=fragment_mz(peptides, peaks),
        identified=peptides.is_not_null().gather(peaks["precursor"]),
        named=pl.col("ordinal").is_not_null().any().over("precursor"),
    )
    near = (pl.col("mz") - pl.col("calculated")).abs() < _NAMED_PEAK_SLACK
    ions = pl.concat(
        [
            peaks.filter(near),
            _matched(peptides, charges, peaks.filter("identified", ~pl.col("named"))),
        ],
        how="diagonal",
    )
    ions = (
        ions.with_columns(mz="calculated")
        .sort("precursor", "mz", -pl.col("intensity"), maintain_order=True)
        .unique(["precursor", "mz"], keep="first", maintain_order=True)
    )
    others = peaks.filter(~pl.col("identified"))
    return pl.concat([ions, others], how="diagonal").sort("precursor", maintain_order=True)


def _matched(peptides: pl.Series, charges: pl.Series, peaks: pl.DataFrame) -> pl.DataFrame:
    """The peaks that lie at a singly or doubly charged b or y ion."""
    length = peptides.str.count_matches("[A-Z]")  # at least that; surplus ions have no m/z
    kinds = pl.DataFrame(
        {"ion_type": ["y", "b", "y", "b"], "charge": pl.Series([1, 1, 2, 2], dtype=pl.Int32)}
    )
    ions = (
        peaks.select(pl.col("precursor").unique(maintain_order=True))
        .with_columns(ordinal=pl.int_ranges(1, pl.lit(length).gather("precursor"), dtype=pl.Int32))
        .explode("ordinal")
        .join(kinds, how="cross", maintain_order="left_right")
        .filter(pl.col("charge") <= pl.lit(charges.fill_null(2)).gather("precursor"))
        .with_columns(loss=pl.lit(None, pl.String))
    )
    ions = (
        ions.with_columns(calculated=fragment_mz(peptides, ions))
        .drop_nulls("calculated")
        .sort("precursor", "calculated", "charge", maintain_order=True)
    )
    return (
        peaks.drop("ion_type", "ordinal", "charge", "loss", "calculated")
        .sort("precursor", "mz")
        .join_asof(
            ions,
            left_on="mz",
            right_on="calculated",
            by="precursor",
            strategy="nearest",
            check_sortedness=False,
        )
        .filter((pl.col("mz") / pl.col("calculated") - 1).abs() < _MATCH_PPM * 1e-6)
    )
