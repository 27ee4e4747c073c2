"""Spectra from whichever format a file has."""

import re
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from peptally.errors import file_error
from peptally.io.files import read_head
from peptally.io.prefetch import prefetched
from peptally.io.spectra.mzml import read_mzml
from peptally.io.spectra.mzxml import read_mzxml
from peptally.io.spectra.repairs import Repairs
from peptally.io.spectra.sqmass_spectra import read_sqmass
from peptally.io.sqlite import MAGIC
from peptally.io.vendor_files import conversion_advice
from peptally.model.spectra import Spectra


def spectra_format(path: Path, expected: str = "spectra") -> str:
    """`mzML`, `mzXML` or `sqMass`, by content. Anything else is an error."""
    head = b"" if path.is_dir() and conversion_advice(path) else read_head(path)
    root = re.search(rb"<(?:indexed)?(mzML|mzXML)[\s>]", head)
    if root and not head.startswith(MAGIC):
        return root[1].decode()
    if advice := conversion_advice(path, head):
        raise file_error(path, advice)
    if head.startswith(MAGIC):
        return "sqMass"
    found = "neither mzML nor mzXML nor sqMass" if head else "empty"
    raise file_error(path, f"{expected} were expected, but the file is {found}. Check the path.")


def read_spectra(
    path: Path, wanted: pl.Expr | None = None, *, with_mobility: bool = False, traced: bool = False
) -> Iterator[Spectra]:
    """Stream a run in batches, with the peaks in their stored order.

    Every spectrum is listed, but only those whose row in the scan table satisfies `wanted` get
    their peaks. Ion mobility arrays are decoded only on request. What is implausible is
    repaired (`io.spectra_repairs`), and warned of after the last batch. If the run is to be
    `traced` through time, doubtful times are refused there instead.
    """
    wanted = pl.lit(True) if wanted is None else wanted.fill_null(False)
    repairs = Repairs(path, traced)
    match spectra_format(path):
        case "sqMass":
            batches = read_sqmass(path, wanted, repairs)
        case "mzML":
            batches = read_mzml(path, wanted, with_mobility, repairs)
        case _:
            batches = read_mzxml(path, wanted, repairs)
    return prefetched(repairs.applied_to(batches))
