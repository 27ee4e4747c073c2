"""mzTab in the layout of OpenMS, which departs from the specification but has its own readers."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import polars as pl

from peptally.arrays import Floats
from peptally.io.exports.mztab_metadata import metadata
from peptally.io.exports.mztab_writer import (
    Peptidoforms,
    Quantities,
    group_table,
    peptide_cells,
    protein_rows,
    psm_cells,
    psm_rows,
    slices,
    write_sections,
)
from peptally.model.identified import IdentificationRun, has_value


def write_openms_mztab(
    path: Path, run: IdentificationRun, quantities: Quantities, feature_values: pl.DataFrame
) -> None:
    """Each protein, then each group that has a quantity; a peptide row per quantified PSM.

    `feature_values` has a row per PSM, with what else its peptide row is to say.
    """
    forms = Peptidoforms.of(run.psms)
    psms, assays = psm_cells(run, run.psms.with_row_index("number"), forms), quantities.assays
    singles = run.proteins.with_columns(
        members=pl.lit(None, pl.String), kind=pl.lit("protein_details")
    )
    nothing = np.broadcast_to(np.nan, (singles.height, quantities.groups.shape[1]))
    quantified = has_value(quantities.groups)
    groups = group_table(run, pl.col("members").list.join(",")).filter(quantified)
    write_sections(
        path,
        metadata(run, quantities.kit, assays, forms.table["sequence"], forms.sites),
        chain(
            protein_rows(run, singles, nothing, assays),
            protein_rows(run, groups, quantities.groups[quantified], assays),
        ),
        _feature_rows(run, psms, quantities, feature_values),
        psm_rows(run, psms),
    )


def _feature_rows(
    run: IdentificationRun, psms: pl.DataFrame, quantities: Quantities, values: pl.DataFrame
) -> Iterator[pl.DataFrame]:
    names = {f"feature {name}": name for name in values.columns}
    for part in slices(psms.height, 3 * quantities.groups.shape[1] + 20):
        abundance = quantities.psms[part]
        by_sample = _by_sample(abundance, psms["file"][part], quantities)
        rows = psms[part].with_columns(values[part].select(pl.all().name.prefix("feature ")))
        yield peptide_cells(run, rows, by_sample, names).filter(has_value(abundance))


def _by_sample(abundance: Floats, files: pl.Series, quantities: Quantities) -> Floats:
    """PSMs by samples. A sample that has two channels in one file gets their sum."""
    result = np.full((len(files), quantities.groups.shape[1]), np.nan, order="F")
    cells = quantities.assays.explode("file")
    for file in files.unique():
        rows = (files == file).arg_true().to_numpy()
        for number, channel in cells.filter(file=file).select("number", "channel").rows():
            old = result[rows, number - 1]
            new = abundance[rows, quantities.kit.channels.index(channel)]
            result[rows, number - 1] = np.where(np.isnan(old), new, old + np.nan_to_num(new))
    return result
