"""Sage's `lfq.tsv` and `lfq.parquet`."""

from peptally.io.quantities.dialect import OTHERS, Dialect, Habits

SAGE = (
    Dialect(
        "Sage's LFQ table",
        marks=("peptide", "proteins", "q_value", "spectral_angle|stripped_peptide"),
        quantities=("intensity", OTHERS),
        columns={
            "protein": "proteins",
            "holders": "proteins",
            "peptide": "peptide",
            "charge": "charge",
            "run": "filename",
            "decoy": "is_decoy",
            "peptide_q": "q_value",
        },
        habits=Habits(lists="holders"),
        facts="score",
    ),
)
