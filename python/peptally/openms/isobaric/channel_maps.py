"""What the consensus maps of isobaric runs have in common."""

import hashlib
from pathlib import Path

import numpy as np
import polars as pl

from peptally.arrays import Floats, Ints
from peptally.chem.kits import Kit
from peptally.openms.formats.consensus import MapColumn
from peptally.openms.isobaric.reporters import Reading


def map_columns(path: Path, reading: Reading, scans: int) -> list[MapColumn]:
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


def map_elements(scans: pl.DataFrame, intensity: Floats, kit: Kit, ids: Ints) -> pl.DataFrame:
    """An element per scan and channel. `scans` has `file` and `rt`; `ids` are broadcast."""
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


def map_features(scans: pl.DataFrame, ids: pl.Series) -> pl.DataFrame:
    """`scans` has `total`, and `ms2_rt`, `ms2_mz` and `ms2_charge`."""
    return scans.select(
        id=ids,
        rt=pl.col("ms2_rt").fill_null(-1.0),
        mz=pl.col("ms2_mz").fill_null(0.0),
        intensity="total",
        charge=pl.col("ms2_charge").fill_null(0),
        quality=0.0,
    )


def unique_ids(content: Floats, count: int) -> pl.Series:
    """Consecutive numbers from a digest: the same on each call, yet apart from other runs'."""
    first = int.from_bytes(hashlib.sha256(np.ascontiguousarray(content).data).digest()[:8]) // 4 + 1
    return pl.int_range(first, first + count, dtype=pl.Int64, eager=True)
