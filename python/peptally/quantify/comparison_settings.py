"""Settings of ratios and tests."""

from typing import Annotated, Literal

from pydantic import Field

from peptally.model.settings import Settings

Prior = Literal["constant", "intensity", "count", "both"]


class ComparisonSettings(Settings):
    """How conditions are compared."""

    ratios: Literal["fitted", "abundance", "pairwise"] = "fitted"
    """'fitted' is the difference of mean log abundances within blocks and plexes, which is what the
    moderated test is about. 'abundance' divides the conditions' median abundances. 'pairwise' is
    the median of all peptide ratios between a sample of one condition and one of the other."""

    max_fold_change: float = Field(100, ge=1, le=100_000)
    """Larger changes, and those seen in one condition only, are reported as this one and marked."""

    thresholds: tuple[Annotated[float, Field(ge=0, le=1000)], ...] = Field(
        (2, 4, 6, 8, 10), max_length=5
    )
    """Up to five fold changes; a ratio's level is the last that it exceeds, up or down. 0 turns one
    off. With --set, separate them by ';'."""

    test: Literal["auto", "moderated", "background", "anova", "none"] = "auto"
    """'moderated' is limma's t-test. 'background' holds each ratio against those of similar
    abundance and needs no replicates. 'anova' is Welch's test, or Tukey's for more than two
    conditions. 'auto' is 'background' without biological replicates or with pairwise ratios, and
    otherwise 'moderated'."""

    prior: Prior = "constant"
    """What the moderated test expects a row's variance to depend on: nothing ('constant', plain
    limma), its 'intensity' (limma-trend), its peptide 'count' (DEqMS), or 'both'."""

    test_peptides: bool = True
    """Give p-values for peptides too."""

    background_weight: Literal["raw", "normalized"] = "raw"
    """The abundances by which the background test finds a row's neighbours."""

    background_null: Literal["adaptive", "normal"] = "adaptive"
    """How the background test expects unchanged ratios to scatter. 'adaptive' takes neighbours on
    both sides and fits the weight of the tails. 'normal' takes only the more abundant neighbours
    and a normal distribution, as Proteome Discoverer does, and makes more false calls."""

    test_one_sided: bool = False
    """Have the background test give one-sided and capped ratios p = 1e-17 instead of none."""

    pair_replicates: bool = False
    """If the design has no blocks, pair conditions that have the same replicate names."""


DISCOVERER_COMPARISONS = ComparisonSettings(
    ratios="pairwise",
    test="background",
    background_null="normal",
    test_one_sided=True,
    pair_replicates=True,
)
