"""The results as AnnData: samples by protein groups."""

from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from peptally.errors import SettingsError
from peptally.model.quantities import Quantities


def require_anndata() -> None:
    if find_spec("anndata") is None:
        raise SettingsError(
            "The AnnData export needs the package anndata. "
            "Install it with: pip install 'peptally[anndata]'"
        )


def write_anndata(path: Path, quantities: Quantities) -> None:
    """`X` holds the final abundances, linear and with NaN for missing."""
    require_anndata()
    import anndata
    import h5py

    proteins = quantities.proteins
    abundances = proteins.abundances
    layers = {"raw": abundances.raw, "imputed": abundances.imputed, "counts": abundances.counts}
    if proteins.scaled is not None:
        layers["scaled"] = proteins.scaled
    data = anndata.AnnData(
        np.ascontiguousarray(abundances.normalized.T),
        obs=_arrays(quantities.samples.rename({"sample": "obs_names"})),
        var=_arrays(proteins.rows.rename({"protein_group": "var_names"})),
        layers={name: np.ascontiguousarray(matrix.T) for name, matrix in layers.items()},
    )
    if proteins.comparisons.height:
        groups = proteins.rows["protein_group"].gather(proteins.comparisons["row"])
        comparisons = proteins.comparisons.drop("row").insert_column(0, groups)
        # The data frame's class is anndata's affair, and is taken from it.
        data.uns["comparisons"] = type(data.obs)(_arrays(comparisons))
    data.strings_to_categoricals()
    # In memory, since HDF5 crashes the process if the disk fills up under it.
    content = BytesIO()
    # Without the setting, anndata refuses the text columns of pandas 3.
    with (
        h5py.File(content, "w") as file,
        anndata.settings.override(allow_write_nullable_strings=True),
    ):
        file.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
        for name in ("X", "obs", "var"):
            anndata.io.write_elem(file, name, getattr(data, name))
        for name in ("obsm", "varm", "obsp", "varp", "layers", "uns"):
            anndata.io.write_elem(file, name, dict(getattr(data, name)))
    path.write_bytes(content.getbuffer())


def _arrays(table: pl.DataFrame) -> dict[str, Any]:
    """HDF5 has no missing text, so that becomes empty. Missing numbers become NaN."""
    filled = table.with_columns(
        pl.col(pl.String).fill_null(""), pl.col(pl.Boolean).fill_null(False)
    )
    return {column.name: column.to_numpy(writable=True) for column in filled}
