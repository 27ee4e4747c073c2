"""Peptide tables for designs that trip up statistics, with the changes that are true."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from peptally.arrays import Floats

_RESIDUES = np.array(list("ACDEFGHMNPQSTVWY"))
_LIMIT, _LIMIT_WIDTH, _DROP_OUT = 16.5, 0.5, 0.02


@dataclass
class DesignedStudy:
    """Log2 amounts of proteins in samples, to which a scenario adds its effects.

    A tenth of the proteins change 2-fold, up or down. Peptides are noisier and more often missing
    the weaker they are, and proteins differ in how much they vary between replicates.
    """

    rng: np.random.Generator
    design: dict[str, list[str]]
    change: Floats  # the true answer for each protein
    amounts: Floats
    spread: Floats  # each protein's biological standard deviation
    loading: Floats
    technical: Floats  # each sample's factor on the noise of its peptides
    options: dict[str, object] = field(default_factory=dict)  # that the question needs

    @classmethod
    def of(cls, seed: int, proteins: int, **sizes: int) -> "DesignedStudy":
        """`sizes` has the samples of each condition. The changes are in `B`."""
        rng = np.random.default_rng(seed)
        conditions = [name for name, size in sizes.items() for _ in range(size)]
        names = [f"{name}{n + 1}" for name, size in sizes.items() for n in range(size)]
        change = rng.choice([-1.0, 1.0], proteins) * (rng.random(proteins) < 0.1)
        amounts = rng.normal(20, 2, (proteins, 1)) + np.outer(change, np.equal(conditions, "B"))
        design = {"file": names, "sample": names, "condition": conditions}
        spread, loading = rng.lognormal(np.log(0.2), 0.4, proteins), rng.normal(0, 0.15, len(names))
        return cls(rng, design, change, amounts, spread, loading, np.ones(len(names)))

    def within(self, *conditions: str) -> Floats:
        return np.isin(self.design["condition"], conditions).astype(np.float64)

    def vary(self, factor: Floats | float = 1, units: list[int] | None = None) -> None:
        """Biological variation, which samples of one of the `units` share."""
        units = units or list(range(self.amounts.shape[1]))
        draws = self.rng.normal(size=(len(self.change), max(units) + 1))[:, units]
        self.amounts += self.spread[:, None] * factor * draws

    def shift(self, levels: list[int], size: float) -> None:
        """An effect of each level on each protein."""
        self.amounts += self.rng.normal(0, size, (len(self.change), max(levels) + 1))[:, levels]

    def write(self, folder: Path) -> tuple[Path, Path]:
        """The table of peptides, and the design."""
        rng, samples = self.rng, self.design["sample"]
        owner = np.repeat(np.arange(len(self.change)), rng.geometric(0.25, len(self.change)))
        logs = self.amounts[owner] + rng.normal(0, 1.2, (len(owner), 1)) + self.loading
        noise = 0.1 + 0.25 / (1 + np.exp2(np.nan_to_num(logs, neginf=0) - 18))
        logs += noise * self.technical * rng.standard_t(8, logs.shape)
        seen = logs > rng.logistic(_LIMIT, _LIMIT_WIDTH, logs.shape)
        seen &= rng.random(logs.shape) > _DROP_OUT
        peptides = ["".join(row) + "K" for row in rng.choice(_RESIDUES, (len(owner), 11))]
        names = pl.DataFrame({"protein": [f"P{at}" for at in owner], "peptide": peptides})
        values = pl.DataFrame(np.where(seen, np.exp2(logs), 0).round(), samples, orient="row")
        table, design = folder / "peptides.tsv", folder / "design.tsv"
        names.hstack(values).write_csv(table, separator="\t")
        pl.DataFrame(self.design).write_csv(design, separator="\t")
        return table, design

    def score(self, comparisons: pl.DataFrame) -> tuple[int, int, int]:
        """At 5% FDR: the false calls, the true ones, and the changed proteins that have a row."""
        truth = self.change[comparisons["protein_group"].str.slice(1).cast(pl.Int64).to_numpy()]
        called = (comparisons["adj_p_value"] < 0.05).fill_null(False).to_numpy()
        right = comparisons["log2_ratio"].to_numpy() * truth > 0
        return int((called & ~right).sum()), int((called & right).sum()), int((truth != 0).sum())


def _plain(seed: int, proteins: int) -> DesignedStudy:
    (study := DesignedStudy.of(seed, proteins, A=4, B=4)).vary()
    return study


def _batch(seed: int, proteins: int) -> DesignedStudy:
    (study := DesignedStudy.of(seed, proteins, A=6, B=6)).vary()
    batch = [0, 0, 0, 0, 0, 1, 0, 1, 1, 1, 1, 1]
    study.shift(batch, 0.6)
    study.design["batch"] = [str(level + 1) for level in batch]
    return study


def _pairs(column: str) -> Callable[[int, int], DesignedStudy]:
    def generate(seed: int, proteins: int) -> DesignedStudy:
        (study := DesignedStudy.of(seed, proteins, A=5, B=5)).vary()
        study.shift([*range(5)] * 2, 0.9)
        study.design[column] = list("12345") * 2
        return study

    return generate


def _age(seed: int, proteins: int) -> DesignedStudy:
    (study := DesignedStudy.of(seed, proteins, A=8, B=8)).vary()
    age = (study.rng.normal(45, 10, 16) + 12 * study.within("B")).round()
    study.amounts += np.outer(study.rng.normal(0, 0.03, proteins), age - 50)
    study.design["age"] = [f"{years:.0f}" for years in age]
    study.options["adjust"] = "age"
    return study


def _interaction(seed: int, proteins: int) -> DesignedStudy:
    (study := DesignedStudy.of(seed, proteins, A=4, B=4, C=4, D=4)).vary()
    for sides in ("AB", "BD"):  # the two main effects
        effect = study.rng.normal(0, 1, proteins) * (study.rng.random(proteins) < 0.2)
        study.amounts += np.outer(effect, study.within(*sides))
    study.options["compare"] = "(B/A)/(D/C)"
    return study


def _quality_pool(seed: int, proteins: int) -> DesignedStudy:
    study = DesignedStudy.of(seed, proteins, A=4, B=4, QC=8)
    study.vary(1.5 * study.within("A", "B"))
    return study


def _noisy_minority(seed: int, proteins: int) -> DesignedStudy:
    study = DesignedStudy.of(seed, proteins, A=16, B=4)
    study.vary(0.7 + 1.1 * study.within("B"))
    study.technical += 0.5 * study.within("B")
    return study


def _degraded(seed: int, proteins: int) -> DesignedStudy:
    (study := DesignedStudy.of(seed, proteins, A=5, B=5)).vary()
    study.amounts[:, 7] += study.rng.normal(0, 1, proteins)
    study.technical[7] = 2
    return study


def _plex_per_condition(seed: int, proteins: int) -> DesignedStudy:
    study = DesignedStudy.of(seed, proteins, A=8, B=8, pool=2)
    study.vary(1.5 * study.within("A", "B"))
    plex = [0] * 8 + [1] * 8 + [0, 1]
    study.shift(plex, 0.7)
    study.design["plex"] = [str(level + 1) for level in plex]
    study.design["role"] = ["sample"] * 16 + ["bridge"] * 2
    return study


def _swapped_labels(seed: int, proteins: int) -> DesignedStudy:
    (study := DesignedStudy.of(seed, proteins, A=4, B=4)).vary(0.5)
    heavy = [0, 0, 1, 1, 1, 1, 0, 0]
    study.shift(heavy, 0.5)
    study.shift([*range(4)] * 2, 0.5)
    study.design["plex"] = list("1234") * 2
    study.design["channel"] = [("light", "heavy")[label] for label in heavy]
    return study


def _injections(seed: int, proteins: int) -> DesignedStudy:
    study = DesignedStudy.of(seed, proteins, A=9, B=9)
    study.vary(1.2, [at // 3 for at in range(18)])
    return study


def _pull_down(seed: int, proteins: int) -> DesignedStudy:
    study = _plain(seed, proteins)
    enrichment = study.rng.normal(2, 0.4, proteins) * (study.rng.random(proteins) < 0.7)
    study.amounts += np.outer(enrichment - study.change, study.within("B"))
    study.change = enrichment
    return study


def _imputed(seed: int, proteins: int) -> DesignedStudy:
    study = _plain(seed, proteins)
    study.loading -= 1
    study.options["set"] = {"imputation.mode": "low_abundance"}
    return study


def _unequal_loading(seed: int, proteins: int) -> DesignedStudy:
    (study := DesignedStudy.of(seed, proteins, A=6, B=6)).vary()
    study.loading -= 1 + 2 * study.within("B")
    study.options["set"] = {"normalization.mode": "robust"}
    return study


def _absent(seed: int, proteins: int) -> DesignedStudy:
    (study := DesignedStudy.of(seed, proteins, A=5, B=5)).vary()
    for sign, condition in ((1, "A"), (-1, "B")):
        study.amounts[np.ix_(study.change == sign, study.within(condition) > 0)] = 0
    return study


SCENARIOS: dict[str, Callable[[int, int], DesignedStudy]] = {
    "plain": _plain,
    "unbalanced batch": _batch,
    "pairs in patient": _pairs("patient"),
    "pairs in replicate": _pairs("replicate"),
    "age": _age,
    "interaction": _interaction,
    "quality pool": _quality_pool,
    "noisy minority": _noisy_minority,
    "degraded sample": _degraded,
    "plex per condition": _plex_per_condition,
    "swapped labels": _swapped_labels,
    "injections": _injections,
    "pull-down": _pull_down,
    "imputed": _imputed,
    "unequal loading": _unequal_loading,
    "absent": _absent,
}
