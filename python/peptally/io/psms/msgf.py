"""The table that MS-GF+ makes of its mzIdentML."""

from pathlib import Path

import polars as pl

from peptally.io.psms.engine_table import EngineTable
from peptally.io.psms.rows import assemble, title_parts, with_numbers
from peptally.io.psms.table import Problems
from peptally.model.identifications import Identifications, Score

_COLUMNS = {
    "file": ("#specfile", "specfile"),
    "spectrum": ("specid",),
    "scan": ("scannum",),
    "title": ("title",),
    "rt": ("scantime(min)",),
    "mz": ("precursor",),
    "charge": ("charge",),
    "written": ("peptide",),
    "proteins": ("protein",),
    "score": ("specevalue",),
    "stated_q": ("qvalue",),
}


def read_msgf(path: Path) -> Identifications:
    rows = EngineTable(path, "specevalue").read(_COLUMNS, ("spectrum", "written", "proteins"))
    problems = Problems(path)
    scan = pl.col("scan")
    rows = with_numbers(rows, problems).with_columns(
        scan=pl.when(scan > 0).then(scan).otherwise(title_parts(rows["title"])["scan"]),
        rt=pl.col("rt") * 60,
        proteins=pl.col("proteins").str.replace_all(r"\(pre=.,post=.\)", "").str.split(";"),
    )
    return assemble(rows, Score("SpecEValue", higher_is_better=False), problems)
