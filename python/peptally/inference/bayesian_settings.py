"""Settings of Bayesian protein inference."""

from typing import Literal

from pydantic import ConfigDict, Field

from peptally.model.settings import Settings


class ModelParameters(Settings):
    """The probabilities that define the model."""

    prot_prior: float = Field(-1.0, ge=-1, le=1)
    """Gamma, the chance that a protein is present before any PSM is seen. Negative: take the best
    of 0.2, 0.5 and 0.7."""
    pep_emission: float = Field(-1.0, ge=-1, le=1)
    """Alpha, the chance that a present protein gives rise to one of its peptides. Negative: take
    the best of 0.1, 0.25, 0.5, 0.65 and 0.8."""
    pep_spurious_emission: float = Field(-1.0, ge=-1, le=1)
    """Beta, the chance that a peptide turns up although none of its proteins gave rise to it.
    Negative: take the best of 0.01, 0.2 and 0.4."""
    pep_prior: float = Field(0.1, ge=0, le=1)
    """The prior that multiplies each PSM's probability. A PSM speaks for its proteins only when
    its probability exceeds 1 minus this value, and against them otherwise."""
    regularize: bool = False
    """Divide a peptide's weight by the number of its present proteins, which favours explaining
    it by one."""
    extended_model: bool = False
    """Count every PSM as evidence of its own, instead of the best one of each sequence."""


class BeliefPropagation(Settings):
    """How tangles of proteins that are too large to solve exactly are approximated."""

    scheduling_type: Literal["priority", "fifo", "subtree"] = "priority"
    """The order of updates. priority: where the input changed most. fifo: where it changed first.
    subtree: up and down a spanning tree, drawn anew in each round."""
    convergence_threshold: float = Field(1e-5, ge=1e-9, le=1)
    """A message has settled when none of its log weights changes by more than this."""
    dampening_lambda: float = Field(1e-3, ge=0, le=0.49999)
    """The share of the old message that an update keeps. More calms oscillation and takes longer.
    It is raised for a tangle that does not settle."""
    max_nr_iterations: int = Field(2**31 - 1, ge=1, lt=2**63)
    """The most messages to send in one tangle. A lower limit follows from the tangle's size."""
    p_norm_inference: float = 1.0
    """The norm that replaces sums over configurations, in exact solutions too. 1 gives
    probabilities, higher values favour the likeliest configurations, and 0 or less counts only
    the best."""


class ParameterSearch(Settings):
    """How the grid search judges a set of model parameters."""

    aucweight: float = Field(0.3, ge=0, le=1)
    """The weight of separating targets from decoys. The rest goes to agreement between the
    posteriors and the FDR that the decoys show."""
    conservative_fdr: bool = True
    """Take that FDR as decoys over targets, rather than decoys over all proteins."""
    regularized_fdr: bool = True
    """Has no effect, as in OpenMS: all proteins count alike. Switching it off gives a warning."""


class BayesianSettings(Settings):
    """Bayesian protein inference."""

    model_config = ConfigDict(protected_namespaces=())

    psm_probability_cutoff: float = Field(1e-3, ge=0, le=1)
    """PSMs with a lower probability are no evidence for or against a protein."""
    top_PSMs: int = Field(1, ge=0)  # noqa: N815
    """How many of each spectrum's best hits are evidence; 0 for all."""
    keep_best_PSM_only: bool = True  # noqa: N815
    """Has no effect: the model uses the best PSM of each sequence, and no PSM is ever deleted."""
    model_parameters: ModelParameters = Field(default_factory=ModelParameters)
    loopy_belief_propagation: BeliefPropagation = Field(default_factory=BeliefPropagation)
    param_optimize: ParameterSearch = Field(default_factory=ParameterSearch)
