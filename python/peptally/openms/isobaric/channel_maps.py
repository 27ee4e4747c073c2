"""What the consensus maps of isobaric runs have in common."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import polars as pl

from peptally.arrays import Floats, Ints
from peptally.chem.kits import Kit
from peptally.openms.formats.consensus import ConsensusMap, MapColumn
from peptally.openms.isobaric.reporters import Reading


def channel_map(
    reading: Reading,
    runs: Iterable[tuple[Path, int]],
    scans: pl.DataFrame,
    intensity: Floats,
    element_ids: Ints,
    feature_values: pl.DataFrame,
) -> ConsensusMap:
    """A feature per scan, and a column per channel of each run, which comes with its size.

    `scans` has `file`, `rt`, `total`, `ms2_rt`, `ms2_mz` and `ms2_charge`.
    """
    # Consecutive IDs from a digest: the same on each call, yet apart from other runs'.
    digest = hashlib.sha256(np.ascontiguousarray(intensity).data).digest()
    first = int.from_bytes(digest[:8]) // 4 + 1
    features = scans.select(
        id=pl.int_range(first + 1, first + 1 + scans.height, dtype=pl.Int64),
        rt=pl.col("ms2_rt").fill_null(-1.0),
        mz=pl.col("ms2_mz").fill_null(0.0),
        intensity="total",
        charge=pl.col("ms2_charge").fill_null(0),
        quality=0.0,
    )
    columns = [column for path, size in runs for column in _columns(path, reading, size)]
    elements = _elements(scans, intensity, reading.kit, element_ids)
    return ConsensusMap(first, "labeled_MS2", columns, features, feature_values, elements)


def _columns(path: Path, reading: Reading, scans: int) -> list[MapColumn]:
    kit = reading.kit
    return [
        MapColumn(
            file=str(path),
            label=f"{kit.name}_{name}",
            size=scans,
            values={
                "channel_name": name,
                "channel_id": number,
                "channel_description": reading.descriptions[number],
                "channel_center": kit.mz[number],
            },
        )
        for number, name in enumerate(kit.channels)
    ]


def _elements(scans: pl.DataFrame, intensity: Floats, kit: Kit, ids: Ints) -> pl.DataFrame:
    """An element per scan and channel. `ids` are broadcast."""
    features, channels = intensity.shape
    first_map = scans["file"].cast(pl.UInt32).to_numpy() * np.uint32(channels)
    return pl.DataFrame(
        {
            "feature": np.arange(features, dtype=np.uint32).repeat(channels),
            "map": (first_map[:, None] + np.arange(channels, dtype=np.uint32)).ravel(),
            "id": np.broadcast_to(ids.astype(np.uint32), intensity.shape).ravel(),
            "rt": scans["rt"].fill_null(-1.0).to_numpy().repeat(channels),
            "mz": np.tile(kit.mz, features),
            "intensity": intensity.astype(np.float32).ravel(),
        }
    )
