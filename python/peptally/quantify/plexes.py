"""Joining multiplexed runs, and scaling rows for display."""

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Floats, Ints
from peptally.errors import InputError, SettingsError
from peptally.model.features import Features
from peptally.model.row_statistics import row_means


def plex_columns(samples: pl.DataFrame) -> dict[str, Ints]:
    """The samples of each plex. Label-free samples all count as one plex."""
    if samples["plex"].has_nulls() or samples["plex"].is_unique().all():
        return {"": np.arange(samples.height)}
    plex = samples["plex"].to_numpy()
    return {name: np.flatnonzero(plex == name) for name in sorted(set(plex))}


def bridge_columns(samples: pl.DataFrame) -> dict[str, Ints]:
    """The bridge channels of each plex; none if there is nothing to bridge, or nothing to use."""
    plexes, is_bridge = plex_columns(samples), (samples["role"] == "bridge").to_numpy()
    if len(plexes) == 1 or not is_bridge.any():
        return {}
    bridges = {name: columns[is_bridge[columns]] for name, columns in plexes.items()}
    if lacking := [name for name, columns in bridges.items() if not len(columns)]:
        raise InputError(
            f"The plex {', '.join(lacking)} has no bridge channel, while others have. Give its "
            "reference channel the role 'bridge', or add --set plexes.bridge=false."
        )
    return bridges


def bridged(abundance: Floats, samples: pl.DataFrame) -> Floats:
    """Internal reference scaling: multiply a row in plex p by geomean(R)/Rₚ.

    Rₚ is the mean of the plex's bridge channels. A row without one is missing in that plex.
    """
    bridges = bridge_columns(samples)
    if not bridges:
        return abundance
    references = np.column_stack([row_means(abundance[:, own]) for own in bridges.values()])
    factors = np.exp(row_means(np.log(references)))[:, None] / references
    scaled = abundance.copy()
    for factor, columns in zip(factors.T, plex_columns(samples).values(), strict=True):
        scaled[:, columns] *= factor[:, None]
    return scaled


def are_repeats(features: Features) -> bool:
    """Whether each plex is a whole SILAC or dimethyl experiment, so that none needs a bridge."""
    conditions = features.columns.group_by("plex").agg(pl.col("condition").unique().sort())
    return not features.isobaric and conditions["condition"].n_unique() == 1


def warn_of_unbridged(samples: pl.DataFrame) -> None:
    if len(plex_columns(samples)) > 1:
        journal.warn(
            "The plexes are not bridged, so abundances cannot be compared from one to another; "
            "only comparisons within plexes are sound. Give each plex's reference channel the role "
            "'bridge'."
        )


def on_all_average(abundance: Floats) -> Floats:
    """100·S·n/Σn, where S counts all samples, missing ones too."""
    totals = np.nansum(abundance, axis=1, keepdims=True)
    scaled: Floats = 100 * abundance.shape[1] * abundance / np.where(totals > 0, totals, np.nan)
    return scaled


def on_controls_average(abundance: Floats, samples: pl.DataFrame) -> Floats:
    """100·n over the mean of the controls present, in each plex for itself."""
    is_control = (samples["role"] == "control").to_numpy()
    scaled = np.empty_like(abundance)
    for name, columns in plex_columns(samples).items():
        if not is_control[columns].any():
            where = f"the plex {name}" if name else "the design"
            raise SettingsError(
                f"Scaling on controls needs samples with the role 'control', and {where} has none."
            )
        controls = row_means(abundance[:, columns[is_control[columns]]])
        scaled[:, columns] = 100 * abundance[:, columns] / controls[:, None]
    return scaled
