import numpy as np
import polars as pl
import pytest

from peptally import journal
from peptally.errors import EmptyResultError, SettingsError
from peptally.inference.decoys import mark_decoys, tag_of_decoys
from peptally.inference.proteins import infer_proteins, score_proteins
from peptally.inference.settings import OPENMS_INFERENCE, InferenceSettings
from peptally.io.psms import read_psms
from peptally.model.identifications import (
    PROTEIN_SCHEMA,
    PSM_SCHEMA,
    DecoyTag,
    Identifications,
    Score,
)
from peptally.scoring.error_rates import q_values
from peptally.scoring.fdr import pick_winners
from peptally.simulate.proteome import random_proteome
from peptally.simulate.psms import random_psms

PEP = Score("Posterior Error Probability", higher_is_better=False)
EXPECT = Score("expect", higher_is_better=False)
TAG = DecoyTag("rev_")


def identifications(*rows, score=PEP):
    """Rows are (peptide, proteins, score), and optionally the charge and the query."""
    psms = [
        {
            "query": rest[1] if len(rest) > 1 else 100 + number,
            "peptide": peptide,
            "sequence": peptide.partition("[")[0],
            "charge": rest[0] if rest else 2,
            "proteins": proteins.split(),
            "score": value,
            "pep": value if score == PEP else None,
        }
        for number, (peptide, proteins, value, *rest) in enumerate(rows)
    ]
    marked = mark_decoys(pl.DataFrame(psms, schema=PSM_SCHEMA), PROTEIN_SCHEMA.to_frame(), TAG)
    return Identifications(*marked, score, TAG)


def infer(ids, psm_fdr=1.0, protein_fdr=1.0, native=False, **settings):
    settings = InferenceSettings(**{**({} if native else OPENMS_INFERENCE), **settings})
    return infer_proteins(ids, settings, psm_fdr, protein_fdr)


def scores(inference):
    return dict(inference.proteins.select("accession", "score").iter_rows())


def counted_for(inference):
    names = inference.groups["protein_group"]
    return [None if group is None else names[group] for group in inference.psms["group"]]


EXAMPLE = identifications(
    ("ONE", "A", 0.1),
    ("ONE", "A", 0.2),
    ("ONE", "A", 0.3, 3),
    ("TWO", "A B C", 0.2),
    ("TRI", "B C", 0.4),
)


@pytest.mark.parametrize(
    ("method", "combination", "a", "b"),
    [
        ("best", "openms", 0.9, 0.8),
        ("maximum", "openms", 0.9, 0.8),
        ("sum", "openms", 0.8, 0.7),
        ("product", "openms", 0.504, 0.48),
        ("sum", "accumulating", 2.4, 1.4),
        ("product", "accumulating", 1 - 0.1 * 0.3 * 0.2, 1 - 0.2 * 0.4),
    ],
)
def test_aggregation(method, combination, a, b):
    aggregation = {"score_aggregation_method": method, "combination": combination}
    result = infer(EXAMPLE, aggregation=aggregation)
    assert scores(result) == pytest.approx({"A": a, "B": b, "C": b})
    assert result.groups["protein_group"].to_list() == ["A", "B;C"]


def test_what_counts_as_evidence():
    ids = identifications(
        ("ONE", "A", 0.1), ("ONE", "A", 0.2, 3), ("ONE[+1]", "A", 0.3), ("TWO", "A B", 0.1)
    )

    def evidences(**aggregation):
        return dict(infer(ids, aggregation=aggregation).proteins["accession", "evidences"].rows())

    assert evidences() == {"A": 4, "B": 1}
    assert evidences(treat_charge_variants_separately=False) == {"A": 3, "B": 1}
    assert evidences(treat_modification_variants_separately=False) == {"A": 3, "B": 1}
    assert evidences(use_shared_peptides=False) == {"A": 3}
    assert evidences(use_shared_peptides=False, min_peptides_per_protein=0) == {"A": 3, "B": 0}
    assert evidences(min_peptides_per_protein=2) == {"A": 4}
    with pytest.raises(EmptyResultError, match="min_peptides_per_protein"):
        evidences(min_peptides_per_protein=5)


def test_e_values_add_up_as_logarithms():
    ids = identifications(("ONE", "A", 1e-3), ("TWO", "A", 1e-2), ("TRI", "B", 1e-4), score=EXPECT)
    result = infer(ids, aggregation={"score_aggregation_method": "sum"})
    assert scores(result) == pytest.approx({"A": 5, "B": 4})
    with pytest.raises(SettingsError, match="no decoys"):
        infer(ids, method="bayesian")


@pytest.mark.parametrize("score", [PEP, EXPECT])
def test_the_three_ways_to_treat_shared_peptides(score):
    rows = ("ONE", "A", 0.1), ("TWO", "A B C", 0.2), ("TRI", "B C", 0.4)
    ids = identifications(*rows, score=score)
    for mode, expected in {
        "unique_peptides": ["A", None, "B;C"],
        "shared_peptides": ["A", "A", "B;C"],
        "strictly_unique_peptides": ["A", None, None],
    }.items():
        assert counted_for(infer(ids, protein_quantification=mode)) == expected


def test_a_peptide_stays_shared_when_its_other_protein_fails():
    targets = [(f"PEP{n}", f"T{n}", 0.001) for n in range(20)]
    ids = identifications(
        *targets,
        ("OWN", "A", 0.001),
        ("BOTH", "A B", 0.5),
        ("DECOY", "rev_X", 0.4),
        ("WEAK", "B", 0.6),
    )
    result = infer(ids, protein_fdr=0.05)
    assert "B" not in scores(result)
    assert counted_for(result)[-3:] == ["A", None, None]
    assert result.psms["proteins"][-2:].to_list() == [["A"], []]
    assert infer(ids, protein_fdr=0.05, delete_unreferenced_peptide_hits=True).psms.height == 22


def test_parsimony():
    ids = identifications(
        ("ONE", "A SUBSET rev_X", 0.1), ("TWO", "A", 0.2), ("TRI", "A B", 0.01), ("FOR", "B", 0.3)
    )
    result = infer(ids, native=True)
    assert counted_for(result) == ["A", "A", None, "B"]
    assert result.psms["protein_group"].to_list() == ["A", "A", "A;B", "B"]
    assert scores(result) == pytest.approx({"A": 0.9, "B": 0.7})


def test_peptide_q_values_come_from_the_best_psm():
    rows = [("ONE", "A", 0.9), ("DEC", "rev_B", 0.5), ("ONE", "A", 0.1), ("TWO", "A", 0.2)]
    for order in (rows, rows[::-1]):
        result = infer(identifications(*order), psm_fdr=0.34, psm_filter_level="PSM+peptide")
        assert result.psms["peptide_q_value"].to_list() == pytest.approx([1 / 3] * 3)
    assert infer(identifications(*rows), psm_fdr=0.34).psms["row"].to_list() == [2, 3]


def test_lower_hits_join_only_the_network():
    ids = identifications(
        ("ONE", "A", 0.01, 2, 0), ("TWO", "B", 0.02, 2, 0), ("TRI", "B", 0.2, 2, 1)
    )
    fixed = {"prot_prior": 0.5, "pep_emission": 0.5, "pep_spurious_emission": 0.01}
    shallow, deep = (
        infer(ids, method="bayesian", bayesian={"top_PSMs": n, "model_parameters": fixed})
        for n in (1, 0)
    )
    assert deep.psms["row"].to_list() == shallow.psms["row"].to_list() == [0, 2]
    assert scores(deep)["B"] > scores(shallow)["B"]


def test_the_extended_model_counts_every_psm():
    rows = [("ONE", "A", 0.01), ("TWO", "A B C", 0.05), ("TRI", "B C", 0.4), ("FOR", "D", 0.7)]
    ids = identifications(*rows, ("ONE", "A", 0.02))
    fixed = {"prot_prior": 0.5, "pep_emission": 0.5, "pep_spurious_emission": 0.01}
    for extended, expected in ((False, 0.874055), (True, 0.955670)):
        model = {"model_parameters": {**fixed, "extended_model": extended}}
        result = infer(ids, method="bayesian", bayesian=model)
        assert scores(result)["A"] == pytest.approx(expected, abs=1e-6)
        assert result.psms.height == 5


def test_picking_counts_each_pair_once():
    items = pl.DataFrame(
        {
            "members": [["A", "B"], ["rev_B"], ["C"], ["rev_C"], ["D"], ["rev_D"], ["rev_E"]],
            "decoy": [False, True, False, True, False, True, True],
            "score": [9.0, 8, 1, 2, 5, 5, 3],
        }
    )
    assert pick_winners(items, TAG)["score"].to_list() == [9, 2, 5, 3]


def test_an_unusual_tag_is_learnt_from_the_flagged_decoys():
    def tag(*decoys):
        names = ["sp|P1", "sp|P2", *decoys]
        return tag_of_decoys(
            pl.DataFrame({"accession": names, "decoy": [n in decoys for n in names]})
        )

    assert tag("FAKE_sp|P1", "FAKE_sp|P2") == DecoyTag("FAKE_")
    assert tag("sp|P1-fake", "sp|P2-fake") == DecoyTag("-fake", is_prefix=False)
    assert tag("sp|Q1", "sp|Q2") is None


def _reference(oms, path):
    proteins, peptides = [], oms.PeptideIdentificationList()
    oms.IdXMLFile().load(str(path), proteins, peptides)
    return proteins, peptides


def test_the_protein_inference_case(data, oms):
    folder = data / "openms/inference"
    ids = read_psms(folder / "ProteinInference_1_input.idXML")
    result = infer(
        ids, aggregation={"use_shared_peptides": False}, delete_unreferenced_peptide_hits=True
    )
    (run,), peptides = _reference(oms, folder / "ProteinInference_1_output.idXML")
    (hit,) = run.getHits()
    expected = (
        hit.getAccession(),
        pytest.approx(hit.getScore()),
        hit.getMetaValue("nr_found_peptides"),
    )
    assert result.proteins["accession", "score", "evidences"].rows() == [expected]
    kept = ids.psms[result.psms["row"]]["sequence"].to_list()
    assert kept == [one.getHits()[0].getSequence().toString() for one in peptides]


def test_the_epifany_case(data, oms):
    folder = data / "openms/inference"
    ids = read_psms(folder / "FidoAdapter_1_input_singlerun.idXML")
    fixed = {"prot_prior": 0.7, "pep_emission": 0.1, "pep_spurious_emission": 0.001}
    settings = InferenceSettings(
        **OPENMS_INFERENCE,
        method="bayesian",
        protein_quantification="shared_peptides",
        bayesian={"model_parameters": fixed},
    )
    psms = ids.psms.filter(1 - pl.col("pep") >= 0.001)
    links, found = score_proteins(psms, ids.score, ids.proteins, settings)
    (run,), _ = _reference(oms, folder / "Epifany_4_out_singlerun.idXML")
    groups = {
        ";".join(sorted(name.decode() for name in group.accessions)): group.probability
        for group in run.getIndistinguishableProteins()
    }
    ours = links.join(found.table, on="accession")
    assert dict(ours["protein_group", "group_score"].rows()) == pytest.approx(groups, abs=0.005)
    expected = {hit.getAccession(): hit.getScore() for hit in run.getHits()}
    assert dict(ours["accession", "score"].rows()) == pytest.approx(expected, abs=0.005)

    # The reference's q-values hang on its rounding noise between equal posteriors.
    (run,), _ = _reference(oms, folder / "Epifany_4_out_singlerun_fdr.idXML")
    hits = run.getHits()
    posterior = np.array([hit.getMetaValue("Posterior Probability_score") for hit in hits])
    decoy = np.array([hit.getMetaValue("target_decoy") == "decoy" for hit in hits])
    q = q_values(posterior, decoy, settings.fdr_formula)
    np.testing.assert_allclose(q, [hit.getScore() for hit in hits], rtol=1e-4)


@pytest.mark.parametrize("picked", [False, True])
def test_q_values_equal_pyopenms(data, oms, picked):
    path = next((data / "pxd000001-tmt6").glob("*_01.idXML.gz"))
    ids = read_psms(path)
    ours = infer(ids, picked_fdr=picked)
    proteins, peptides = _reference(oms, path)
    oms.BasicProteinInferenceAlgorithm().run(peptides, proteins)
    if picked:
        oms.FalseDiscoveryRate().applyPickedProteinFDR(
            proteins[0], oms.String("DECOY_"), True, False
        )
    else:
        oms.FalseDiscoveryRate().applyBasic(proteins[0], True)
    theirs = {hit.getAccession(): hit.getScore() for hit in proteins[0].getHits()}
    found = dict(ours.proteins["accession", "q_value"].rows())
    assert found == pytest.approx({name: theirs[name] for name in found})
    assert {name for name, q in theirs.items() if q < 0.01} <= found.keys()


def simulated(seed):
    rng = np.random.default_rng(seed)
    proteome = random_proteome(rng, 3000)
    present = rng.random(3000) < 0.6
    amounts = proteome.peptide_amounts(present * rng.lognormal(0, 1.5, 3000))
    psms = random_psms(rng, proteome, amounts, 20_000, 0.4)
    psms = psms.with_columns(peptide="sequence", pep=pl.lit(None, pl.Float64))
    marked = mark_decoys(psms, PROTEIN_SCHEMA.to_frame(), DecoyTag("DECOY_"))
    return Identifications(*marked, Score("score", higher_is_better=True))


@pytest.mark.parametrize("method", ["aggregation", "bayesian"])
def test_the_true_error_at_one_percent(method):
    errors = []
    for seed in range(20):
        ids = simulated(seed)
        with journal.recording():
            result = infer(ids, 0.01, 0.01, native=True, method=method)
        # A group is true only if a correct PSM supports it, which is stricter than being present.
        psms = result.psms.with_columns(ids.psms["correct"][result.psms["row"]])
        supported = psms.filter("correct")["proteins"].explode().implode()
        true = result.groups["members"].list.first().is_in(supported)
        assert result.groups.height > 1000
        errors.append((1 - psms["correct"].mean(), 1 - true.mean()))
    print(f"true error of PSMs and groups by {method}:", np.mean(errors, axis=0))
    assert (np.mean(errors, axis=0) <= 0.012).all()


def test_the_order_of_psms_changes_nothing():
    ids = simulated(0)
    shuffled = Identifications(
        ids.psms.sample(fraction=1, shuffle=True, seed=1), ids.proteins, ids.score
    )
    settings = {"native": True, "aggregation": {"score_aggregation_method": "sum"}}
    assert infer(ids, 0.01, 0.01, **settings).groups.equals(
        infer(shuffled, 0.01, 0.01, **settings).groups
    )
