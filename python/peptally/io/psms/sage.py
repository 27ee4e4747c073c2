"""Sage's `results.sage.tsv` and `results.sage.parquet`."""

from pathlib import Path

import polars as pl

from peptally.errors import file_error
from peptally.io.files import open_input
from peptally.io.psms.engine_table import EngineTable
from peptally.io.psms.rows import assemble, decoy_by_label, mz_of, title_parts, with_numbers
from peptally.io.psms.table import Problems
from peptally.model.identifications import Identifications, Score

_COLUMNS = {
    "written": "peptide",
    "proteins": "proteins",
    "file": "filename",
    "spectrum": "scannr",
    "mass": "expmass",
    "charge": "charge",
    "rt": "rt",
    "score": "sage_discriminant_score",
    "log_pep": "posterior_error",
}
_Q_VALUE = "spectrum_q"


def read_sage_tsv(path: Path) -> Identifications:
    columns = {ours: (name,) for ours, name in (_COLUMNS | {"label": "label"}).items()}
    rows = EngineTable(path, "scannr").read(columns | {"stated_q": (_Q_VALUE,)}, list(columns))
    problems = Problems(path)
    return _hits(rows.with_columns(decoy=decoy_by_label(rows, problems)), problems)


def read_sage_parquet(path: Path) -> Identifications:
    with open_input(path) as stream:
        content = stream.read()
    try:
        present = pl.read_parquet_schema(content)
        if absent := [name for name in (*_COLUMNS.values(), "is_decoy") if name not in present]:
            raise file_error(
                path,
                f"this Parquet file lacks the columns {', '.join(absent)}. "
                "Give Sage's results.sage.parquet.",
            )
        columns = _COLUMNS | ({"stated_q": _Q_VALUE} if _Q_VALUE in present else {})
        text = {ours: pl.col(name).cast(pl.String) for ours, name in columns.items()}
        rows = pl.scan_parquet(content).select(decoy="is_decoy", **text).collect()
    except pl.exceptions.PolarsError as error:
        raise file_error(
            path, f"the Parquet file is cut off or damaged ({error}). Copy it again."
        ) from None
    return _hits(rows.with_row_index("line", offset=1), Problems(path))


def _hits(rows: pl.DataFrame, problems: Problems) -> Identifications:
    log_pep = pl.col("log_pep")
    rows = with_numbers(rows, problems, "mass", "log_pep").with_columns(
        title_parts(rows["spectrum"])["scan"],
        proteins=pl.col("proteins").str.split(";"),
        rt=pl.col("rt") * 60,
        mz=mz_of(pl.col("mass")),
        # Where Sage could fit no model, it writes one value for all, which is no logarithm.
        pep=pl.when((log_pep < 0).any()).then(10 ** log_pep.clip(upper_bound=0)),
    )
    return assemble(rows, Score("Sage discriminant score", higher_is_better=True), problems)
