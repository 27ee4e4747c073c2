"""The proteins and peptides of a generated multiplex study, before they are labelled."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from peptally.arrays import Floats
from peptally.simulate.multiplex.plan import MultiplexPlan
from peptally.simulate.proteome import Proteome, log2_ratios, random_abundances, random_proteome

_ACETYLATED = 0.7  # of proteins
_MISSED, _OXIDISED = 0.2, 0.4  # of the peptides that can be
_SIDE_YIELD = 0.35  # of a missed cleavage or an oxidation, beside the plain peptide
_LONGEST = 36
_UNKNOWN_YIELD = 0.5  # what goes unidentified is weaker on the whole
_IN_TWO_FRACTIONS = 0.2


@dataclass(frozen=True)
class Sample:
    """`peptides`: sequence, acetylated, oxidised (at its first M), proteins, known (to the
    database), position (in the gradient, 0 to 1). `amounts` is peptides by rows of the channel
    table, and `fractions` the share of each peptide in each fraction.
    """

    proteome: Proteome
    proteins: pl.DataFrame
    peptides: pl.DataFrame
    amounts: Floats
    fractions: Floats


def lay_out_channels(rng: np.random.Generator, plan: MultiplexPlan) -> pl.DataFrame:
    """A row per mixture and channel: replicate, channel, condition, sample, loading."""
    rows = [
        (replicate, channel, plan.conditions[index - (plan.label_swap and replicate % 2 == 0)])
        for replicate in range(1, plan.replicates + 1)
        for index, channel in enumerate(plan.scheme.channels)
    ]
    return pl.DataFrame(rows, ["replicate", "channel", "condition"], orient="row").with_columns(
        sample=pl.format("{}_{}", "condition", "replicate"),
        loading=2 ** rng.normal(0, plan.loading_scatter, len(rows)),
    )


def random_sample(rng: np.random.Generator, plan: MultiplexPlan, channels: pl.DataFrame) -> Sample:
    proteome = random_proteome(rng, plan.proteins)
    proteins, peptides, amounts = _digest(rng, plan, proteome, channels)
    peptides = peptides.with_columns(known=True)
    if unknown := round(plan.proteins * plan.unknown_proteins):
        _, others, their_amounts = _digest(rng, plan, random_proteome(rng, unknown), channels)
        peptides = pl.concat([peptides, others.with_columns(known=False)])
        amounts = np.vstack([amounts, _UNKNOWN_YIELD * their_amounts])
    rows = np.arange(len(peptides))
    own = rng.integers(plan.fractions, size=len(rows))
    spilt = rng.random(len(rows)) * (rng.random(len(rows)) < _IN_TWO_FRACTIONS)
    fractions = np.zeros((len(rows), plan.fractions))
    fractions[rows, own] = 1 - spilt
    fractions[rows, np.minimum(own + 1, plan.fractions - 1)] += spilt
    return Sample(proteome, proteins, peptides, amounts, fractions)


def _digest(
    rng: np.random.Generator, plan: MultiplexPlan, proteome: Proteome, channels: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame, Floats]:
    proteins = _protein_truth(rng, plan, proteome, channels)
    loaded = (
        proteins.select(channels["sample"].to_list()).to_numpy() * channels["loading"].to_numpy()
    )
    peptides = _peptides(rng, proteome)
    amounts = proteome.peptide_amounts(loaded)[peptides["peptide"].to_numpy()]
    amounts *= peptides["response"].to_numpy()[:, None]
    amounts *= 2 ** rng.normal(0, plan.peptide_scatter, amounts.shape)
    return proteins, peptides.drop("peptide", "response"), amounts


def _protein_truth(
    rng: np.random.Generator, plan: MultiplexPlan, proteome: Proteome, channels: pl.DataFrame
) -> pl.DataFrame:
    leader = proteome.targets["leader"].to_numpy()
    groups = int(leader.max()) + 1
    control, *others = plan.conditions
    levels = np.zeros((len(plan.conditions), groups))
    levels[1:] = [log2_ratios(rng, groups, plan.changing_share, plan.fold_changes) for _ in others]
    absent = rng.choice(groups, round(groups * plan.absent_share), replace=False)
    levels[np.arange(len(absent)) % len(levels), absent] = -np.inf
    level = dict(zip(plan.conditions, levels[:, leader], strict=True))
    base = random_abundances(rng, proteome) ** 1.25
    abundances = {
        sample: base * 2 ** (level[name] + rng.normal(0, plan.biological_scatter, groups)[leader])
        for sample, name in channels.select("sample", "condition").iter_rows()
    }
    ratios = {f"{name}/{control}": level[name] - level[control] for name in others}
    return proteome.targets.select("accession", "protein_group").hstack(
        pl.DataFrame(ratios | abundances)
    )


def _peptides(rng: np.random.Generator, proteome: Proteome) -> pl.DataFrame:
    """The tryptic peptides with the proteins' own ends, then missed cleavages and oxidations."""

    def drawn(table: pl.DataFrame, share: float) -> pl.DataFrame:
        chosen = table.filter(rng.random(len(table)) < share)
        return chosen.with_columns(response=_SIDE_YIELD * rng.lognormal(0, 1, len(chosen)))

    count = len(proteome.peptides) // 2
    ends = proteome.links.group_by("protein").agg(
        first=pl.col("peptide").min(), last=pl.col("peptide").max()
    )
    peptide, sequence = pl.col("peptide"), pl.col("sequence")
    plain = proteome.peptides[:count].with_columns(
        peptide=np.arange(count), response=rng.lognormal(0, 1, count), position=rng.random(count)
    )
    plain = plain.drop("decoy").with_columns(
        sequence=pl.when(peptide.is_in(ends["last"].implode()))
        .then(sequence.str.head(-1))
        .otherwise(sequence),
        acetylated=peptide.is_in(ends["first"].implode())
        & pl.Series(rng.random(count) < _ACETYLATED),
        oxidised=False,
    )
    joined = plain.with_columns(sequence + sequence.shift(-1), position=rng.random(count)).filter(
        pl.col("proteins") == pl.col("proteins").shift(-1), sequence.str.len_bytes() <= _LONGEST
    )
    cleaved = pl.concat([plain, drawn(joined, _MISSED)])
    oxidised = drawn(cleaved.filter(sequence.str.contains("M")), _OXIDISED).with_columns(
        pl.col("position") * 0.85, oxidised=True
    )
    return pl.concat([cleaved, oxidised]).unique(
        ["sequence", "acetylated", "oxidised"], keep="first", maintain_order=True
    )
