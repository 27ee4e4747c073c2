"""The chromatograms of a file, for one's own picking and scoring."""

import os
from collections.abc import Iterable
from pathlib import Path

import polars as pl

from peptally.errors import file_error
from peptally.openms.formats.chromatograms import chromatogram_batches


def read_chromatograms(
    path: str | os.PathLike[str], *, ids: Iterable[str | int] | None = None
) -> pl.DataFrame:
    """The chromatograms of an sqMass or mzML file, gzipped or not, in the file's order.

    Args:
        path: The file.
        ids: Keep only those with these native IDs, which OpenSWATH takes from the transitions.
            The file is read in batches, so it need not fit into memory.

    Returns:
        Per chromatogram `id`, `sequence`, `charge`, `precursor_mz` and `product_mz` (null if
        unknown), and the lists `time` (seconds) and `intensity`.
    """
    batches = chromatogram_batches(Path(path))
    names = [] if ids is None else list(map(str, [ids] if isinstance(ids, str | int) else ids))
    kept = pl.lit(True) if ids is None else pl.col("id").is_in(names)
    if not (parts := [batch.filter(kept) for batch in batches]):
        raise file_error(Path(path), "there are no chromatograms in it. Check the path.")
    table = pl.concat(parts)
    if absent := sorted(set(names).difference(table["id"])):
        raise file_error(
            Path(path),
            f"it lacks {len(absent)} of the chromatograms asked for, such as '{absent[0]}'. "
            "Check that the IDs come from the library of this run.",
        )
    return table
