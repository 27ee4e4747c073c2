"""The FDR holds whatever the search results look like. The truth is the generator's."""

import numpy as np
import polars as pl
import pytest

from peptally import run_isobaric, run_quantify
from peptally.errors import InputError, SettingsError
from peptally.inference.proteins import infer_proteins
from peptally.inference.settings import DecoySettings, InferenceSettings
from peptally.io.psms import read_psms
from peptally.jobs.psm_files import load_psms
from peptally.model.identifications import DecoyTag
from peptally.scoring.error_rates import q_values
from peptally.simulate.isobaric.study import IsobaricPlan, write_isobaric_study
from peptally.simulate.proteome import random_abundances, random_proteome
from peptally.simulate.psms import random_psms

TARGET = ~pl.col("decoy")


def search(seed, proteins=1500, spectra=10_000):
    rng = np.random.default_rng(seed)
    proteome = random_proteome(rng, proteins)
    present = random_abundances(rng, proteome, absent_share=0.5)
    amounts = dict(zip(proteome.proteins["accession"], present, strict=False))
    owners = proteome.peptides.filter(TARGET)["proteins"]
    weights = np.array([sum(amounts[name] for name in names) for names in owners.to_list()])
    psms = random_psms(rng, proteome, weights, spectra, false_share=0.4, separation=3.5)
    return with_q(psms)


def with_q(psms):
    return psms.with_columns(q=q_values(psms["score"].to_numpy(), psms["decoy"].to_numpy()))


@pytest.fixture(scope="module")
def psms():
    return search(0, 600, 4000)


def write(path, psms, measure=None):
    """As Percolator's table with its PEPs, or as that of MS-GF+ with or without q-values."""
    proteins = pl.col("proteins").list.join(";")
    if measure == "pep":
        columns = {"PSMId": "spectrum", "score": "score", "posterior_error_prob": "pep"}
        columns |= {"peptide": "sequence", "proteinIds": proteins}
    else:
        columns = {"SpecID": "spectrum", "Precursor": "mz", "Charge": "charge"}
        columns |= {"Peptide": "sequence", "Protein": proteins}
        columns |= {"SpecEValue": 10 ** (-pl.col("score") / 3)}
        columns |= {"QValue": "q"} if measure == "q" else {}
    psms.select(**columns).write_csv(path, separator="\t")
    return path


def inferred(*paths, inference=None, **decoys):
    runs = sorted({path.name.partition(".")[0] for path in paths})
    ids = load_psms(paths, runs, DecoySettings(**decoys))
    return ids, infer_proteins(ids, InferenceSettings(**inference or {}), 0.01, 0.01)


def outcome(path, psms):
    """How many PSMs, peptides and groups are accepted; and how many of them are false."""
    ids, found = inferred(path)
    rows = ids.psms[found.psms["row"]].select("spectrum", passes=found.psms["peptide_accepted"])
    rows = rows.join(psms, on="spectrum")
    peptides = rows.filter("passes").group_by("sequence").agg(pl.col("correct").any())
    supported = rows.filter("correct")["proteins"].explode().implode()
    levels = rows["correct"], peptides["correct"]
    levels += (found.groups["members"].list.first().is_in(supported),)
    return [[len(true) for true in levels], [(~true).sum() for true in levels]]


def test_the_true_error_without_decoys(tmp_path):
    cut = pl.col("q") <= 0.01
    kinds = {"decoys": (True, None), "decoys, cut": (cut, "pep"), "PEP": (TARGET, "pep")}
    kinds |= {"q": (TARGET, "q"), "PEP, cut": (TARGET & cut, "pep"), "q, cut": (TARGET & cut, "q")}
    totals = dict.fromkeys(kinds, 0)
    for psms in map(search, range(5)):
        for kind, (kept, measure) in kinds.items():
            path = write(tmp_path / "run.tsv", psms.filter(kept), measure)
            totals[kind] = totals[kind] + np.array(outcome(path, psms))
    for kind, (accepted, false) in totals.items():
        print(kind, accepted / totals["decoys"][0], false / accepted)
    for accepted, false in totals.values():
        # Chance alone moves the 30 false groups that are allowed by 5.
        assert (false <= 0.01 * accepted + 2 * np.sqrt(0.01 * accepted)).all()
        assert (accepted >= 0.95 * totals["decoys"][0]).all()


def test_a_list_that_was_cut_by_its_q_values_keeps_its_psms(tmp_path, psms):
    kept = psms.filter(TARGET, pl.col("q") <= 0.01)
    found = inferred(write(tmp_path / "run.tsv", kept, "q"))[1]
    # At the very end, one or two may come out as more likely false than correct.
    assert found.psms.height >= kept.height - 2 > 2000


def test_probabilities_with_a_ceiling_lose_no_protein_of_many_runs(tmp_path, psms):
    sure = psms.filter("correct").with_columns(pep=0.001, score=1.0)
    sure = sure.filter(pl.col("sequence").n_unique().over(pl.col("proteins").list.join(";")) > 2)
    paths = [write(tmp_path / f"run{i}.tsv", sure, "pep") for i in range(8)]
    assert (
        inferred(*paths)[1].groups.height
        == inferred(*paths, already_filtered=True)[1].groups.height
    )


def test_a_remnant_of_decoys_is_not_trusted(tmp_path, psms):
    stray = pl.concat([psms.filter(TARGET), psms.filter("decoy").head(3)])
    accepted, false = outcome(write(tmp_path / "run.tsv", stray, "pep"), psms)
    assert false[0] < 0.015 * accepted[0]


def test_results_without_any_error_measure_must_be_declared_filtered(tmp_path, psms):
    path = write(tmp_path / "run.tsv", psms.filter(TARGET))
    with pytest.raises(InputError, match=r"decoys\.already_filtered=true"):
        inferred(path)
    for given in (path, write(tmp_path / "run.pout", psms, "pep")):
        found = inferred(given, already_filtered=True)[1]
        assert found.psms.height == found.psms["q_value"].null_count() == (~psms["decoy"]).sum()


def test_files_with_and_without_decoys_are_refused(tmp_path, psms):
    whole = write(tmp_path / "a.tsv", psms, "pep")
    with pytest.raises(InputError, match=r"'b' \(in 'b.tsv'\) include no decoys"):
        inferred(whole, write(tmp_path / "b.tsv", psms.filter(TARGET), "pep"))
    assert inferred(whole, write(tmp_path / "b.tsv", psms.filter(TARGET).head(6), "pep"))


def respelled(psms, target, decoy):
    name = pl.element().str.extract(r"(\d+)")
    is_decoy = pl.element().str.contains("(?i)decoy|rev")
    spelled = pl.when(is_decoy).then(pl.format(decoy, name)).otherwise(pl.format(target, name))
    return psms.with_columns(pl.col("proteins").list.eval(spelled))


@pytest.mark.parametrize("is_cut", [False, True])
@pytest.mark.parametrize(
    ("decoy", "tag"),
    [
        ("BOGUS_sp|P{}|X_HUMAN", DecoyTag("BOGUS_")),
        ("Zsp|P{}|X_HUMAN", DecoyTag("Z")),
        ("sp|P{}|X_HUMAN.inv", DecoyTag(".inv", is_prefix=False)),
        ("sp|REV_P{}|X_HUMAN", DecoyTag("REV_")),
        ("sp|P{}_REVERSED|X_HUMAN", DecoyTag("REVERSED_")),
    ],
)
def test_an_unusual_tag_is_found(tmp_path, psms, decoy, tag, is_cut):
    psms = psms.filter(pl.col("q") <= (0.01 if is_cut else 1))
    usual = inferred(write(tmp_path / "run.tsv", psms))[1]
    ids, found = inferred(write(tmp_path / "run.tsv", respelled(psms, "sp|P{}|X_HUMAN", decoy)))
    assert ids.decoy_tag == tag
    assert (found.psms.height, found.groups.height) == (usual.psms.height, usual.groups.height)


@pytest.mark.parametrize("other", ["tr|A{}|X_HUMAN", "sp|P{}|X_YEAST", "CON__sp|P{}|X_HUMAN"])
def test_proteins_that_score_badly_are_no_decoys_for_that(tmp_path, psms, other):
    path = write(tmp_path / "run.tsv", respelled(psms, "sp|P{}|X_HUMAN", other), "pep")
    assert not inferred(path)[0].psms["decoy"].any()


@pytest.mark.parametrize("method", ["aggregation", "bayesian"])
def test_min_peptides_counts_sequences(tmp_path, psms, method):
    settings = {"method": method, "aggregation": {"min_peptides_per_protein": 2}}
    path = write(tmp_path / "run.tsv", psms)
    assert inferred(path, inference={"method": method})[1].groups["peptides"].min() == 1
    assert inferred(path, inference=settings)[1].groups["peptides"].min() == 2


def test_a_raw_score_that_is_not_kept_is_refused(tmp_path):
    path = tmp_path / "run.idXML"
    hit = '<ProteinHit id="A" accession="A"/><PeptideIdentification'
    text = Q_VALUES["idXML"].replace("<PeptideIdentification", hit).replace("0.25", "0.001")
    path.write_text(text.replace("charge=", 'protein_refs="A" charge='))
    assert inferred(path)[1].groups.height == 1
    with pytest.raises(SettingsError, match="score_type is RAW"):
        inferred(path, inference={"aggregation": {"score_type": "RAW"}})


@pytest.mark.parametrize("declared", [False, True])
def test_a_redo_filters_as_the_job_did(tmp_path, declared):
    study = write_isobaric_study(tmp_path, IsobaricPlan(proteins=150, scans=1200))
    targets = with_q(study.psms).filter(TARGET)
    ids = write(tmp_path / "ids.tsv", targets, "q")
    settings = {"decoys.already_filtered": declared}
    first = run_isobaric(study.runs, ids=ids, out=tmp_path / "out", set=settings)
    assert (first.psms.height == targets.height) == declared
    again = run_quantify(tmp_path / "out")
    assert again.psms.equals(first.psms)
    assert again.proteins.equals(first.proteins)


Q_VALUES = {
    "idXML": """<IdXML><IdentificationRun>
        <PeptideIdentification score_type="q-value" higher_score_better="false">
        <PeptideHit score="0.25" sequence="PEPK" charge="2"/>
        </PeptideIdentification></IdentificationRun></IdXML>""",
    "stored in idXML": """<IdXML><IdentificationRun>
        <PeptideIdentification score_type="xcorr" higher_score_better="true">
        <PeptideHit score="3" sequence="PEPK" charge="2"><UserParam name="q-value" value="0.25"/>
        </PeptideHit></PeptideIdentification></IdentificationRun></IdXML>""",
    "pepXML": """<msms_pipeline_analysis><msms_run_summary base_name="run">
        <spectrum_query start_scan="1" assumed_charge="2"><search_result>
        <search_hit peptide="PEPK" protein="A"><search_score name="expect" value="3"/>
        <search_score name="Percolator q-Value" value="0.25"/></search_hit>
        </search_result></spectrum_query></msms_run_summary></msms_pipeline_analysis>""",
    "mzTab": "MTD\tmzTab-version\t1.0.0\n"
    "MTD\tpsm_search_engine_score[1]\t[MS, MS:1001171, Mascot:score, ]\n"
    "PSH\tsequence\taccession\tsearch_engine_score[1]\topt_global_q-value\n"
    "PSM\tPEPK\tA\t30\t0.25\n",
    "Percolator": "PSMId\tscore\tq-value\tposterior_error_prob\tpeptide\tproteinIds\n"
    "scan=1\t1\t0.25\t0.5\tPEPK\tA\n",
}


@pytest.mark.parametrize("kind", Q_VALUES)
def test_q_values_are_read(tmp_path, kind):
    (tmp_path / "ids").write_text(Q_VALUES[kind])
    assert read_psms(tmp_path / "ids").psms["stated_q"].to_list() == [0.25]


@pytest.mark.parametrize("name", ["msgf.mzid", "results.sage.tsv", "results.sage.parquet"])
def test_q_values_of_real_files_are_read(data, name):
    assert not read_psms(data / "format-samples/ids" / name).psms["stated_q"].has_nulls()
