from functools import partial

import numpy as np
import pytest

from peptally import _core, journal
from peptally.inference.bayesian import Graph, protein_posteriors
from peptally.inference.bayesian_grid import grid_points, objective
from peptally.inference.bayesian_settings import BayesianSettings, ModelParameters, ParameterSearch
from peptally.jobs.threads import using_threads
from peptally.scoring.error_rates import q_values

SCHEDULES = ["priority", "fifo", "subtree"]
close = partial(np.testing.assert_allclose, rtol=0, equal_nan=False)


def graph_of(psms, decoy=None):
    """From pairs of a probability and its proteins."""
    psm, protein = np.array(
        [(k, i) for k, (_, proteins) in enumerate(psms) for i in proteins]
    ).T.copy()
    decoy = np.zeros(protein.max() + 1, bool) if decoy is None else np.asarray(decoy)
    return Graph(np.array([p for p, _ in psms], float), psm, protein, decoy)


def fixed(alpha=0.5, beta=0.01, gamma=0.5, pi=0.1, regularize=False, **propagation):
    model = ModelParameters(
        pep_emission=alpha,
        pep_spurious_emission=beta,
        prot_prior=gamma,
        pep_prior=pi,
        regularize=regularize,
    )
    return BayesianSettings(model_parameters=model, loopy_belief_propagation=propagation)


def brute_force(graph, settings):
    model, r = settings.model_parameters, settings.loopy_belief_propagation.p_norm_inference

    def total(weights, axis=None):
        return weights.max(axis) if r <= 0 else (weights**r).sum(axis) ** (1 / r)

    n, p = len(graph.decoy), graph.probability
    links = np.zeros((n, len(p)), int)
    links[graph.protein, graph.psm] = 1
    x = np.arange(2**n)[:, None] >> np.arange(n) & 1
    present = x @ links
    u = (1 - model.pep_spurious_emission) * (1 - model.pep_emission) ** present
    g = total(np.array([u * (1 - p) * (1 - model.pep_prior), (1 - u) * p * model.pep_prior]), 0)
    if model.regularize:
        g /= np.maximum(present, 1)
    weight = np.where(x, model.prot_prior, 1 - model.prot_prior).prod(1) * g.prod(1)
    weight /= weight.max()

    def any_of(members):
        count = x[:, members].sum(1)
        by_count = [total(weight[count == c]) for c in range(len(members) + 1)]
        return 1 - by_count[0] / sum(by_count)

    twins = [np.flatnonzero((links == row).all(1)) for row in links]
    return np.array([any_of([i]) for i in range(n)]), np.array([any_of(t) for t in twins])


def tangle(rng, proteins, psms, widest=3):
    """Every protein has a PSM; some have just the same ones."""
    sets = [rng.choice(proteins, rng.integers(1, widest + 1), replace=False) for _ in range(psms)]
    sets += [[i] for i in set(range(proteins)) - set(np.concatenate(sets))]
    sets = [[*s, proteins] if 0 in s else s for s in sets]
    return graph_of([(rng.beta(4, 0.5), s) for s in sets], rng.random(proteins + 1) < 0.3)


def propagated(graph, settings):
    """Belief propagation, however small the graph."""
    network = _core.ProteinNetwork(graph.probability, graph.psm, graph.protein, len(graph.decoy))
    [(protein, _, unsettled)] = network.solve(grid_points(settings.model_parameters), settings, 0)
    assert not unsettled
    return protein


EXAMPLE = [(0.99, [0]), (0.95, [0, 1, 2]), (0.6, [1, 2]), (0.3, [3])]


@pytest.mark.parametrize(
    ("options", "a", "b", "d", "bc"),
    [
        ({}, 0.874055, 0.413809, 0.343849, 0.657107),
        ({"regularize": True}, 0.834510, 0.259397, 0.343849, 0.471855),
        ({"p_norm_inference": 2}, 0.875374, 0.403093, 0.333595, 0.586905),
        ({"p_norm_inference": 0}, 0.858005, 0.426950, 0.333333, 0.541039),
    ],
)
def test_undamped_openms_values(options, a, b, d, bc):
    found = protein_posteriors(graph_of(EXAMPLE), fixed(**options))
    close(found.protein, [a, b, b, d], atol=1e-6)
    close(found.group, [a, bc, bc, d], atol=1e-6)
    assert found.parameters == (0.5, 0.01, 0.5)


def test_a_second_psm_is_more_evidence():
    found = protein_posteriors(graph_of([*EXAMPLE, (0.98, [0])]), fixed())
    close(found.protein[0], 0.955670, atol=1e-6)


@pytest.mark.parametrize("r", [1, 0.5, 3, -1])
@pytest.mark.parametrize("shape", ["loopy", "tree"])
def test_small_graphs_equal_brute_force(shape, r):
    rng = np.random.default_rng(1)
    for _ in range(40):
        if shape == "loopy":
            graph = tangle(rng, rng.integers(3, 10), rng.integers(1, 16))
        else:
            sets = [[rng.integers(i), i, i + 1] for i in range(1, 9, 2)]
            sets += [[i] for i in rng.integers(9, size=6)]
            graph = graph_of([(rng.beta(4, 0.5), s) for s in sets])
        settings = fixed(*rng.uniform(0.02, 0.9, 4), rng.random() < 0.5, p_norm_inference=r)
        found = protein_posteriors(graph, settings)
        close([found.protein, found.group], brute_force(graph, settings), atol=1e-9)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("damping", [0, 0.4])
def test_propagation_is_close_on_loops(schedule, damping):
    rng = np.random.default_rng(2)
    settings = fixed(scheduling_type=schedule, dampening_lambda=damping)
    graphs = [tangle(rng, 11, 16) for _ in range(20)]
    errors = np.abs([propagated(g, settings) - brute_force(g, settings)[0] for g in graphs])
    assert 0 < errors.mean() < 0.003
    assert errors.max() < 0.05


def test_schedules_and_damping_take_other_ways_to_one_answer():
    graph = tangle(np.random.default_rng(3), 200, 400)
    ways = [{"scheduling_type": s} for s in SCHEDULES] + [{"dampening_lambda": 0.3}]
    rough = [propagated(graph, fixed(convergence_threshold=0.1, **way)) for way in ways]
    fine = [propagated(graph, fixed(convergence_threshold=1e-9, **way)) for way in ways]
    assert len({answer.tobytes() for answer in rough}) == len(ways)
    close(fine, [fine[0]] * len(ways), atol=1e-8)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_an_unsettled_component_is_reported_and_keeps_its_estimate(schedule):
    graph = tangle(np.random.default_rng(3), 200, 400)
    with journal.recording() as said:
        cut = protein_posteriors(graph, fixed(max_nr_iterations=900, scheduling_type=schedule))
    [warning] = said.warnings
    assert "did not settle in 1 of" in warning
    assert np.abs(cut.protein - protein_posteriors(graph, fixed()).protein).mean() < 0.05


def test_threads_and_numbering_leave_no_trace():
    rng = np.random.default_rng(4)
    graph = tangle(rng, 300, 500)
    psms, proteins, edges = (
        rng.permutation(len(of)) for of in (graph.probability, graph.decoy, graph.psm)
    )
    shuffled = Graph(
        graph.probability[np.argsort(psms)],
        psms[graph.psm][edges],
        proteins[graph.protein][edges],
        graph.decoy[np.argsort(proteins)],
    )
    with using_threads(1):
        first = protein_posteriors(graph, BayesianSettings())
    with using_threads(3):
        second = protein_posteriors(shuffled, BayesianSettings())
    assert first.parameters == second.parameters
    assert np.array_equal(first.protein, second.protein[proteins])


def test_proteins_that_mirror_each_other_score_alike():
    ring = graph_of([(0.99, [i, (i + 1) % 30]) for i in range(30)])
    assert len(set(protein_posteriors(ring, fixed()).protein)) == 1


def test_thousands_of_psms_do_not_underflow():
    # Protein 0 explains the shared PSMs, but 1 must be absent: its own PSMs weigh more still.
    psms = [(1.0, [0, 1])] * 3000 + [(0.0, [1])] * 5000 + [(0.0, [0])] * 100 + [(0.9, [2, 0])]
    close(protein_posteriors(graph_of(psms), fixed()).protein, [1, 0, 0.5], atol=1e-9)


def test_hundreds_of_proteins_share_a_peptide():
    # A probability of 1 − π says nothing, but makes the proteins distinguishable.
    shared = [(0.999, range(600))] * 3
    apart = graph_of(shared + [(0.9, [i]) for i in range(600)])
    settings = fixed(gamma=0.002)
    together = protein_posteriors(graph_of(shared), settings)
    close(protein_posteriors(apart, settings).protein, together.protein, atol=1e-12)
    assert together.group[0] > 0.99 > 0.01 > together.protein[0] > 0.002


@pytest.mark.parametrize("r", [1, 2, 0])
@pytest.mark.parametrize("proteins", [5, 40])
def test_certainties_give_probabilities(proteins, r):
    rng = np.random.default_rng(5)
    graph = tangle(rng, proteins, 2 * proteins)
    graph.probability[:] = rng.integers(2, size=len(graph.probability))
    for alpha, beta, gamma, pi in rng.choice([0, 0.5, 1], (40, 4)):
        found = protein_posteriors(graph, fixed(alpha, beta, gamma, pi, p_norm_inference=r))
        assert ((found.protein >= 0) & (found.protein <= 1)).all()
        assert gamma == 0.5 or (found.protein == gamma).all()


def test_saturated_posteriors_pass_the_fdr():
    psms = [(1.0, [i]) for i in range(200) for _ in range(20)]
    graph = graph_of(psms + [(0.95, [i]) for i in range(200, 220)], np.arange(220) >= 200)
    posterior = protein_posteriors(graph, fixed()).protein
    assert (posterior[:200] == 1).all()
    assert (q_values(posterior, graph.decoy)[:200] == 1 / 200).all()


def test_an_empty_graph():
    nodes = np.empty(0, np.int64)
    graph = Graph(np.empty(0), nodes, nodes, np.empty(0, bool))
    assert not len(protein_posteriors(graph, BayesianSettings()).protein)


@pytest.mark.parametrize("p", [np.nan, 1.5])
def test_a_score_that_is_no_probability_is_refused(p):
    with pytest.raises(ValueError, match="probabilities"):
        protein_posteriors(graph_of([(p, [0])]), fixed())


def test_warnings_of_the_search():
    settings = BayesianSettings(param_optimize={"regularized_fdr": False})
    with journal.recording() as said:
        protein_posteriors(graph_of(EXAMPLE), settings)
    assert [w.split()[0] for w in said.warnings] == ["regularized_fdr", "No"]


def test_only_negative_parameters_are_searched():
    assert len(grid_points(ModelParameters())) == 42
    given = ModelParameters(pep_emission=0.1, pep_spurious_emission=0.4)
    assert grid_points(given) == [(0.1, 0.4, gamma) for gamma in (0.2, 0.5, 0.7)]


def test_objective_by_hand():
    # Estimated FDRs are 0, 0.1 and 0.2; observed ones 0, 1 (or 1/2) and 1/3.
    score = partial(objective, np.array([1, 0.8, 0.6]), np.array([False, True, False]))
    assert score(ParameterSearch(aucweight=1)) == pytest.approx(0.5)
    assert score(ParameterSearch(aucweight=0)) == pytest.approx(1 - (1.8 + 2 / 15) / 4)
    liberal = ParameterSearch(aucweight=0, conservative_fdr=False)
    assert score(liberal) == pytest.approx(1 - (0.8 + 2 / 15) / 4)


def load(oms, path):
    runs, spectra = [], oms.PeptideIdentificationList()
    oms.IdXMLFile().load(str(path), runs, spectra)
    return runs, spectra


def best_psm_graph(spectra):
    best = {}
    for spectrum in spectra:
        hit = min(spectrum.getHits(), key=lambda hit: hit.getScore())
        proteins = {evidence.getProteinAccession() for evidence in hit.getPeptideEvidences()}
        sequence, p = hit.getSequence().toUnmodifiedString(), 1 - hit.getScore()
        if p >= 1e-3 and p > best.get(sequence, (0,))[0]:
            best[sequence] = p, proteins
    names = sorted(set().union(*(proteins for _, proteins in best.values())))
    psms = [(p, [names.index(name) for name in proteins]) for p, proteins in best.values()]
    return graph_of(psms, [name.endswith("_rev") for name in names]), names


def scores_of(run):
    return {hit.getAccession(): hit.getScore() for hit in run.getHits()}


def test_epifany_output(oms, data):
    folder = data / "openms" / "inference"
    graph, names = best_psm_graph(load(oms, folder / "FidoAdapter_1_input_singlerun.idXML")[1])
    found = dict(zip(names, protein_posteriors(graph, fixed(0.1, 0.001, 0.7)).protein, strict=True))
    expected = scores_of(load(oms, folder / "Epifany_4_out_singlerun.idXML")[0][0])
    assert len(expected) > 100
    close([found[name] for name in expected], list(expected.values()), atol=0.005)


def openms_identifications(oms, graph):
    run, spectra = oms.ProteinIdentification(), oms.PeptideIdentificationList()
    for number, decoy in enumerate(graph.decoy):
        hit = oms.ProteinHit()
        hit.setAccession(f"P{number}")
        hit.setMetaValue("target_decoy", "decoy" if decoy else "target")
        run.insertHit(hit)
    for number, p in enumerate(graph.probability):
        hit, spectrum = oms.PeptideHit(), oms.PeptideIdentification()
        sequence = "".join("ACDEFGHKLM"[int(digit)] for digit in str(number))
        hit.setSequence(oms.AASequence.fromString(sequence))
        hit.setScore(1 - p)
        hit.setMetaValue("target_decoy", "target")
        for protein in graph.protein[graph.psm == number]:
            evidence = oms.PeptideEvidence()
            evidence.setProteinAccession(f"P{protein}")
            hit.addPeptideEvidence(evidence)
        spectrum.setScoreType("Posterior Error Probability")
        spectrum.setHigherScoreBetter(False)
        spectrum.insertHit(hit)
        spectra.push_back(spectrum)
    return [run], spectra


@pytest.mark.parametrize(
    ("seed", "weight", "conservative"), [(1, 0.3, True), (2, 0.0, False), (3, 0.9, True)]
)
def test_the_grid_search_agrees_with_openms(oms, seed, weight, conservative):
    rng = np.random.default_rng(seed)
    present = np.arange(400) < 160
    psms = [
        (rng.uniform(0.8, 0.99) if present[i] else rng.uniform(0.3, 0.93), [i])
        for i in range(400)
        for _ in range(1 + rng.poisson(1.5 if present[i] else 0.2))
    ]
    psms += [(rng.uniform(0.9, 1), [i, i + 100]) for i in range(100)]
    graph = graph_of(psms, np.arange(400) >= 280)
    search = ParameterSearch(aucweight=weight, conservative_fdr=conservative)
    found = protein_posteriors(graph, BayesianSettings(param_optimize=search))

    epifany = oms.BayesianProteinInferenceAlgorithm()
    parameters = epifany.getParameters()
    parameters.setValue("loopy_belief_propagation:dampening_lambda", 0.0)
    parameters.setValue("loopy_belief_propagation:convergence_threshold", 1e-9)
    parameters.setValue("param_optimize:aucweight", weight)
    parameters.setValue("param_optimize:conservative_fdr", str(conservative).lower())
    epifany.setParameters(parameters)
    runs, spectra = openms_identifications(oms, graph)
    epifany.inferPosteriorProbabilities(runs, spectra, False)
    expected = scores_of(runs[0])
    close(found.protein, [expected[f"P{i}"] for i in range(400)], atol=1e-4)
