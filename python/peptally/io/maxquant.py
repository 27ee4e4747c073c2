"""MaxQuant's `msms.txt` and `evidence.txt`."""

from pathlib import Path

import polars as pl

from peptally import journal
from peptally.io.engine_table import EngineTable
from peptally.io.psm_rows import assemble, with_numbers
from peptally.io.psm_table import Problems
from peptally.model.identifications import Identifications, Score

_COLUMNS = {
    "file": ("raw file",),
    "written": ("modified sequence",),
    "modifications": ("modifications",),
    "scan": ("scan number", "ms/ms scan number"),
    "charge": ("charge",),
    "rt": ("retention time",),
    "score": ("pep",),
    "proteins": ("proteins",),
    "leading": ("leading proteins",),
    "reverse": ("reverse", "decoy"),
    "type": ("type",),
}
_DECOY_PREFIX = "REV__"
_SILAC_LABELS = {"(ar)": ("Arg6", "Arg10"), "(ly)": ("Lys4", "Lys6", "Lys8")}


def read_maxquant(path: Path) -> Identifications:
    table = EngineTable(path, "raw file")
    # `m/z` is calculated, and without the labels, so that it is far from a labelled precursor's.
    labelled = any(
        name.startswith(("reporter intensity", "labeling state")) for name in table.header
    )
    mz = ("ms/ms m/z",) if labelled else ("ms/ms m/z", "m/z")
    rows = table.read(_COLUMNS | {"mz": mz}, ("written", "scan", "score"))
    transferred = pl.col("type").str.contains("MATCH").fill_null(False) | pl.col("scan").is_null()
    identified = rows.filter(~transferred)
    if left_out := rows.height - identified.height:
        journal.note(
            f"{path.name}: {left_out:,} rows were matched between runs, have no spectrum of their "
            "own, and are left out."
        )
    problems = Problems(path)
    decoy = (pl.col("reverse") == "+").fill_null(False)
    proteins = pl.coalesce(pl.when(decoy).then("leading"), "proteins", "leading").str.split(";")
    as_decoys = proteins.list.eval(_DECOY_PREFIX + pl.element().str.strip_prefix(_DECOY_PREFIX))
    rows = with_numbers(identified, problems).with_columns(
        written=with_full_label_names(),
        proteins=pl.when(decoy).then(as_decoys).otherwise(proteins),
        decoy=decoy,
        rt=pl.col("rt") * 60,
        pep=pl.col("score").clip(upper_bound=1),  # MaxQuant's estimate can exceed 1
    )
    return assemble(rows, Score("Posterior Error Probability", higher_is_better=False), problems)


def with_full_label_names() -> pl.Expr:
    """Older versions cut names to two letters; `Modifications` tells which label was meant."""
    written = pl.col("written")
    for short, names in _SILAC_LABELS.items():
        name = pl.col("modifications").str.extract(rf"\b((?:{'|'.join(names)})[^,;]*)")
        full = pl.coalesce("(" + name + ")", pl.lit(short))
        written = written.str.split(short).list.join(full)
    return written
