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

    test: Literal["auto", "full", "moderated", "background", "anova", "none"] = "auto"
    """'moderated' is limma's t-test. 'full' adds to it weights, the disagreement of peptides, the
    error of bridges, and p-values for what one side lacks. 'background' holds each ratio against
    those of similar abundance and needs no replicates. 'anova' is Welch's test, or Tukey's for more
    than two conditions. 'auto' is 'background' without biological replicates or with pairwise
    ratios, and otherwise 'full'."""

    min_fold_change: float = Field(1, ge=1, le=1000)
    """Test whether a change exceeds this one (TREAT), and not just whether there is one."""

    adjust: tuple[str, ...] = ()
    """Columns of the design to adjust for, numeric or not. With --set, separate them by ';'."""

    find_nuisances: bool = True
    """Adjust for columns such as 'batch' and 'patient' unasked. The full test also looks in the
    data for pairs, repeated injections and an effect of the label."""

    weights: bool = True
    """In the full test, let noisy samples count less, and unlike conditions keep their own
    variances."""

    peptide_variance: bool = True
    """In the full test, add to each ratio's uncertainty the bias that makes peptides disagree, and
    that of values which are missing when low."""

    count_imputed: bool = False
    """Take imputed values for measurements, as Proteome Discoverer does. P-values are then too
    small. Otherwise ratios and tests rest on measured values alone."""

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
    find_nuisances=False,
    count_imputed=True,
)
