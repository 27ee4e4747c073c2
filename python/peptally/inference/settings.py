"""Settings of protein inference and error control."""

from typing import Literal

from pydantic import Field

from peptally.inference.bayesian_settings import BayesianSettings
from peptally.model.settings import Settings


class DecoySettings(Settings):
    """How decoy proteins are named, or that the search results need none."""

    tag: str | None = None
    """The text that marks a decoy's accession, such as 'DECOY_'. If unset, it is detected."""

    position: Literal["prefix", "suffix"] = "prefix"
    """Where that text stands. It is detected along with an unset tag."""

    already_filtered: bool = False
    """Take every target PSM as it stands, with no q-values, because the search results were
    filtered before. Results with neither decoys, q-values nor error probabilities need this."""


class AggregationSettings(Settings):
    """How a protein's score is put together from those of its peptides."""

    min_peptides_per_protein: int = Field(1, ge=0)
    """Drop proteins with fewer distinct peptide sequences than this, in Bayesian inference too.
    With the combination 'openms', pieces of evidence are counted instead."""

    score_aggregation_method: Literal["best", "product", "sum", "maximum"] = "best"
    """'best' and 'maximum' both take the best piece of evidence. See combination for the others."""

    combination: Literal["accumulating", "openms"] = "accumulating"
    """With 'accumulating', more evidence never hurts: 'product' is 1 minus the product of the error
    probabilities, and 'sum' adds scores that grow with confidence (minus the logarithm, for
    e-values). With 'openms', 'product' multiplies the scores and 'sum' is their mean."""

    treat_charge_variants_separately: bool = True
    """Count each charge of a peptide as a piece of evidence of its own."""

    treat_modification_variants_separately: bool = True
    """Count each modified form of a peptide as a piece of evidence of its own."""

    use_shared_peptides: bool = True
    """Let peptides that occur in several proteins add to their scores."""

    score_type: Literal["", "PEP", "q-value", "RAW"] = ""
    """The PSM score to aggregate: the posterior error probability, the q-value, or the search
    engine's own. No text means the main score. The first two are estimated if the input lacks
    them."""


class InferenceSettings(Settings):
    """How proteins are scored and grouped, and how error rates are estimated."""

    method: Literal["aggregation", "bayesian"] = "aggregation"
    """Score each protein from its own peptides, or all together in a Bayesian network."""

    protein_quantification: Literal[
        "unique_peptides", "strictly_unique_peptides", "shared_peptides"
    ] = "unique_peptides"
    """Which peptides count for a protein: those that belong to one group; those that occur in one
    single protein, with no groups formed; or all, a shared one for its best-scoring group."""

    parsimony: bool = True
    """Build the groups from accepted PSMs only, and drop groups whose every peptide is also in a
    group with more peptides. If false, every PSM and every protein takes part, as in OpenMS."""

    picked_fdr: bool = True
    """Let each protein compete with its own decoy, and count only the winner."""

    fdr_formula: Literal["(D+1)/T", "(D+1)/(T+1)"] = "(D+1)/T"
    """The FDR among T targets, given D decoys. OpenMS uses the second, which is a little lower."""

    psm_filter_level: Literal["PSM", "PSM+peptide"] = "PSM"
    """Filter PSMs by their own q-value, or by that of their peptide."""

    peptide_level: Literal["peptidoform", "sequence"] = "peptidoform"
    """Whether the modified forms of a sequence get a q-value each, or share one."""

    protein_filter_level: Literal["group", "protein"] = "group"
    """Filter proteins by their group's q-value, or by their own."""

    delete_unreferenced_peptide_hits: bool = False
    """Drop the PSMs that are left without an accepted protein."""

    aggregation: AggregationSettings = Field(default_factory=AggregationSettings)
    bayesian: BayesianSettings = Field(default_factory=BayesianSettings)


# The values that give the numbers of OpenMS.
OPENMS_INFERENCE = {
    "parsimony": False,
    "picked_fdr": False,
    "fdr_formula": "(D+1)/(T+1)",
    "peptide_level": "sequence",
    "protein_filter_level": "protein",
}
