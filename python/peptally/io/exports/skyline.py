"""Peak boundaries for Skyline's File > Import > Peak Boundaries."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import polars as pl

from peptally import journal
from peptally.chem.modifications import label_mass
from peptally.chem.peptidoform import Peptidoform


def skyline_sequence(peptide: str) -> str:
    """As in `A[+42.010565]M[+15.994915]K`, for canonical ProForma.

    Skyline adds a terminal modification to the outermost residue. It names a peptide by its light
    form, so isotope labels are left out.
    """
    form = Peptidoform.from_proforma(peptide)
    shifts = [0.0] * len(form.sequence)
    for position, label in form.modifications:
        if not label.startswith("Label:"):
            shifts[min(max(position, 1), len(shifts)) - 1] += label_mass(label) or 0.0
    return "".join(
        residue + (f"[{shift:+.6f}]" if shift else "")
        for residue, shift in zip(form.sequence, shifts, strict=True)
    )


def write_peak_boundaries(
    path: Path,
    precursors: Iterable[pl.DataFrame],
    files: Mapping[str, str],
    reaches: Mapping[str, float],
) -> None:
    """From parts of `precursors.tsv`; and each run's file name, and seconds from apex to border.

    Names stay verbatim, even if a spreadsheet would run them: Skyline skips a row that differs.
    """
    sequences: dict[str, str] = {}
    rows, reach = 0, pl.col("run").replace_strict(reaches, return_dtype=pl.Float64)
    with path.open("wb") as stream:
        for number, part in enumerate(precursors):
            new = set(part["peptide"].unique()) - sequences.keys()
            sequences |= {peptide: skyline_sequence(peptide) for peptide in new}
            table = part.sort("q_value", maintain_order=True).select(
                FileName=pl.col("run").replace_strict(files, return_dtype=pl.String),
                PeptideModifiedSequence=pl.col("peptide").replace_strict(
                    sequences, return_dtype=pl.String
                ),
                MinStartTime=((pl.col("rt") - reach) / 60).clip(0),
                MaxEndTime=(pl.col("rt") + reach) / 60,
                PrecursorCharge="charge",
            )
            # One row sets both the light and the heavy form, so the surer of them speaks.
            key = ["FileName", "PeptideModifiedSequence", "PrecursorCharge"]
            table = table.unique(key, keep="first").sort(key)
            table.write_csv(stream, include_header=not number, float_precision=4)
            rows += table.height
    journal.count("peak boundaries for Skyline", rows)
