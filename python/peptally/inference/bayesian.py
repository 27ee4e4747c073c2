"""The probability that each protein is present, given the probabilities of its PSMs."""

from dataclasses import dataclass

import numpy as np

from peptally import _core, journal
from peptally.arrays import Floats, Ints, Mask
from peptally.inference.bayesian_grid import Parameters, grid_points, objective
from peptally.inference.bayesian_settings import BayesianSettings

# Components with loops are enumerated up to this many configurations. The search solves each
# dozens of times and only ranks the parameters, so it approximates sooner.
_MOST_CONFIGURATIONS = 2**14
_MOST_CONFIGURATIONS_IN_SEARCH = 2**8


@dataclass(frozen=True)
class Graph:
    """PSMs and the proteins that they map to."""

    probability: Floats
    """Per PSM."""
    psm: Ints
    """Per edge."""
    protein: Ints
    """Per edge."""
    decoy: Mask
    """Per protein."""


@dataclass(frozen=True)
class Posteriors:
    protein: Floats
    group: Floats
    """Per protein, the probability that any protein with exactly its PSMs is present."""
    parameters: Parameters


def protein_posteriors(graph: Graph, settings: BayesianSettings) -> Posteriors:
    """Marginals of the model in which a set x of present proteins has the weight

        Πᵢ γ^xᵢ (1 − γ)^(1 − xᵢ) · Πₖ [uₖ (1 − pₖ)(1 − π) + (1 − uₖ) pₖ π],

    where uₖ = (1 − β)(1 − α)^Nₖ and Nₖ of the proteins of PSM k are present.
    """
    if not settings.param_optimize.regularized_fdr:
        journal.warn("regularized_fdr has no effect: the grid search counts all proteins alike.")
    network = _core.ProteinNetwork(
        np.ascontiguousarray(graph.probability, np.float64),
        np.ascontiguousarray(graph.psm, np.int64),
        np.ascontiguousarray(graph.protein, np.int64),
        len(graph.decoy),
    )
    parameters = _best_parameters(network, graph.decoy, settings)
    [(protein, group, unsettled)] = network.solve([parameters], settings, _MOST_CONFIGURATIONS)
    if unsettled:
        journal.warn(
            f"Belief propagation did not settle in {len(unsettled):,} of the tangles of proteins "
            f"that share peptides. Their {sum(unsettled):,} proteins keep their last estimate, "
            "which may be off. Try a higher max_nr_iterations or dampening_lambda, or another "
            "scheduling_type."
        )
    return Posteriors(protein, group, parameters)


def _best_parameters(
    network: _core.ProteinNetwork, decoy: Mask, settings: BayesianSettings
) -> Parameters:
    points = grid_points(settings.model_parameters)
    if len(points) == 1 or not len(decoy):
        return points[0]
    if not decoy.any():
        journal.warn(
            "No decoy protein has a PSM, so the grid search favours whichever parameters give the "
            "highest posteriors. Keep the decoys in the input, or set pep_emission, "
            "pep_spurious_emission and prot_prior."
        )
    solved = network.solve(points, settings, _MOST_CONFIGURATIONS_IN_SEARCH)
    scores = [objective(protein, decoy, settings.param_optimize) for protein, _, _ in solved]
    best = points[int(np.argmax(scores))]
    journal.note(
        f"The grid search chose pep_emission {best.alpha:g}, pep_spurious_emission {best.beta:g} "
        f"and prot_prior {best.gamma:g}."
    )
    return best
