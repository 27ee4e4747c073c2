"""What sits in each channel of a generated isobaric study."""

import numpy as np
import polars as pl

from peptally.arrays import Floats
from peptally.chem.kits import KITS
from peptally.simulate.isobaric.plan import IsobaricPlan
from peptally.simulate.proteome import Proteome, log2_ratios, random_abundances


def lay_out_channels(rng: np.random.Generator, plan: IsobaricPlan) -> pl.DataFrame:
    """A row per plex and channel, with its sample, condition, replicate, role and loading."""
    free = plan.sample_channels
    conditions = {
        channel: plan.conditions[index * len(plan.conditions) // len(free)]
        for index, channel in enumerate(free)
    }
    roles = dict.fromkeys(plan.empty_channels, "empty")
    if plan.bridge_channel:
        roles[plan.bridge_channel] = "bridge"
    channels = KITS[plan.kit].channels
    table = pl.DataFrame(
        {
            "plex": np.repeat(np.arange(plan.plexes) + 1, len(channels)),
            "channel": channels * plan.plexes,
            "condition": [conditions.get(channel) for channel in channels] * plan.plexes,
            "role": [roles.get(channel, "sample") for channel in channels] * plan.plexes,
            "loading": 2 ** rng.normal(0, plan.loading_scatter, len(channels) * plan.plexes),
        }
    )
    role, used = pl.col("role"), pl.col("role") != "empty"
    replicate = pl.int_range(1, pl.len() + 1).over("condition", "role")
    return table.with_columns(replicate=pl.when(used).then(replicate)).with_columns(
        sample=pl.format("{}_{}", pl.coalesce("condition", role), "replicate"),
        condition=pl.when(used).then(pl.coalesce("condition", role)),
        loading=pl.col("loading") * used,
    )


def protein_truth(
    rng: np.random.Generator, plan: IsobaricPlan, proteome: Proteome, channels: pl.DataFrame
) -> pl.DataFrame:
    """Per target: a log2 ratio per comparison (`treated/control`), and each sample's abundance."""
    leader = proteome.targets["leader"].to_numpy()
    base = random_abundances(rng, proteome, plan.absent_share)
    groups = int(leader.max()) + 1
    control, *others = plan.conditions
    ratios = {control: np.zeros(len(leader))}
    for condition in others:
        ratios[condition] = log2_ratios(rng, groups, plan.changing_share, plan.fold_changes)[leader]
    samples = channels.filter(role="sample")
    abundances = {
        sample: base * 2 ** (ratios[name] + rng.normal(0, plan.biological_scatter, groups)[leader])
        for sample, name in samples.select("sample", "condition").iter_rows()
    }
    pool = np.mean(list(abundances.values()), axis=0)
    abundances |= dict.fromkeys(channels.filter(role="bridge")["sample"], pool)
    comparisons = {f"{condition}/{control}": ratios[condition] for condition in others}
    return proteome.targets.select("accession", "protein_group").hstack(
        pl.DataFrame({"present": base > 0, **comparisons, **abundances})
    )


def loaded_amounts(proteins: pl.DataFrame, channels: pl.DataFrame) -> Floats:
    """Proteins by the channels of one plex: abundance times loading."""
    return np.column_stack(
        [
            proteins[sample].to_numpy() * loading if sample else np.zeros(len(proteins))
            for sample, loading in channels.select("sample", "loading").iter_rows()
        ]
    )
