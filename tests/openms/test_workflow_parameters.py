"""What each parameter of IsobaricWorkflow does, on a run small enough to work out by hand."""

import re

import numpy as np
import pytest

from consensus_files import feature_values, load_in_openms
from peptally.chem.kits import KITS
from peptally.errors import EmptyResultError, InputError, SettingsError
from spectra_files import mzml, precursor, spectrum, term
from workflow_calls import Outcome

CID, HCD = "MS:1000133", "MS:1000422"
PEP = "Posterior Error Probability"
PROTEINS = {"A": "AAAKCCCKDDDKPEEEKFFFRG", "B": "FFFKGGGK", "C": "HHHK", "D": "HHHK", "E": "IIIK"}
# peptide, charge, proteins, PEP, reporters
PSMS = [
    ("AAAK", 2, "A", 0.01, (10, 20, 0, 1)),
    ("AAAK", 3, "A", 0.02, (5, 1, 2, 1)),
    ("C(Carbamidomethyl)CCK", 2, "A", 0.03, (60, 30, 5, 1)),
    ("CCCK", 2, "A", 0.04, (40, 20, 4, 1)),
    ("DDDK", 2, "A", 0.05, (30, 0, 8, 1)),
    ("EEEK", 2, "A", 0.06, (1, 60, 4, 1)),
    ("FFFK", 2, "A B", 0.07, (999, 999, 999, 999)),
    ("GGGK", 2, "B", 0.08, (7, 7, 7, 7)),
    ("HHHK", 2, "C D", 0.09, (3, 3, 3, 3)),
    ("MMMK", 2, "no_A", 0.2, (2, 2, 2, 2)),
    ("NNNK", 2, "no_E", 0.3, (2, 2, 2, 2)),
    ("IIIK", 2, "E", 0.4, (0, 0, 0, 0)),
]


def write_ids(path):
    def status(accession):
        kind = "decoy" if accession.startswith("no_") else "target"
        return f'<UserParam type="string" name="target_decoy" value="{kind}"/>'

    proteins = "".join(
        f'<ProteinHit id="{name}" accession="{name}" score="{10 - n}" '
        f'sequence="{PROTEINS.get(name, "")}">{status(name)}</ProteinHit>'
        for n, name in enumerate(["no_A", "no_E", *PROTEINS])
    )
    psms = "".join(
        f'<PeptideIdentification score_type="{PEP}" higher_score_better="false" '
        f'spectrum_reference="scan={10 * n + 10}"><PeptideHit score="{pep}" sequence="{peptide}" '
        f'charge="{charge}" protein_refs="{references}">{status(references)}'
        f'<UserParam type="float" name="XTandem_score" value="{50 - n}"/>'
        f'<UserParam type="float" name="q-value" value="{pep / 10}"/></PeptideHit>'
        + f'<PeptideHit score="0.5" sequence="WWWK" charge="2" protein_refs="B">{status("B")}'
        "</PeptideHit></PeptideIdentification>"
        for n, (peptide, charge, references, pep, _) in enumerate(PSMS)
    )
    path.write_text(
        '<IdXML><IdentificationRun><ProteinIdentification higher_score_better="true">'
        f"{proteins}</ProteinIdentification>{psms}</IdentificationRun></IdXML>"
    )
    return path


def write_run(path, ms3=False):
    """The first scan has CID, the second a weak precursor, and the third an impure one."""
    scans = [spectrum(1, 1, {499.4983: 10, 500.0: 90, 600.0: 20, 600.3: 80})]
    for n, (*_, reporters) in enumerate(PSMS):
        peaks = {mz + 0.001: it for mz, it in zip(KITS["itraq4plex"].mz, reporters, strict=True)}
        selected = precursor(600.0 if n == 2 else 500.0, 1, activation=HCD if n else CID)
        if n in (1, 2):
            intensity = term("MS:1000042", 5 if n == 1 else 500)
            selected = selected.replace("</selectedIon>", f"{intensity}</selectedIon>")
        fragments = {700.0: 3, 700.3: 1, 800.0: 1}
        scans.append(spectrum(10 * n + 10, 2, fragments if ms3 else peaks | fragments, [selected]))
        notches = [precursor(mz, 10 * n + 10, None, activation=CID) for mz in (700.0, 800.0)]
        scans += [spectrum(10 * n + 11, 3, peaks, notches)] * (ms3 and n != 5)
    return mzml(path, [*scans, spectrum(201, 1, {500.0: 1, 600.0: 1})])


@pytest.fixture
def call(tmp_path_factory):
    def call(line="", ms3=False):
        folder = tmp_path_factory.mktemp("call")
        run, ids = write_run(folder / "r.mzML", ms3), write_ids(folder / "r.idXML")
        raw = "" if "isotope_correction" in line else "-quantification:isotope_correction false"
        return Outcome(folder, [run], [ids], f"{line} {raw}")

    return call


def test_defaults(call, oms):
    found = call()
    # `auto` leaves out the CID scan. Its PSM stays, as does the one without signal.
    np.testing.assert_array_equal(found.intensities, [psm[-1] for psm in PSMS[1:]])
    assert [len(found.psms), len(found.peptides)] == [10, 9]
    assert list(found.groups) == ["A", "B", "C,D"]
    assert list(found.proteins) == list(PROTEINS)
    loaded = load_in_openms(oms, found.consensus_path)
    assert len(loaded.getUnassignedPeptideIdentifications()) == 1
    held = [len(feature.getPeptideIdentifications()) for feature in loaded]
    assert held == [1] * 8 + [0, 0, 1]
    groups = loaded.getProteinIdentifications()[0].getIndistinguishableProteins()
    assert [group.accessions for group in groups] == [[b"A"], [b"B"], [b"C", b"D"]]


ANY = "-extraction:select_activation any"


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("", (30, 50, 8)),
        ("top:aggregate mean", (48.3333, 43.6667, 7)),
        ("top:aggregate weighted_mean", (76.7241, 49.9313, 7.6667)),
        ("top:N 0 -ProteinQuantification:top:aggregate sum", (146, 131, 23)),
        ("consensus:fix_peptides", (15, 50, 4)),
        ("method iBAQ", (29.2, 26.2, 4.6)),
        ("best_charge_and_fraction", (30, 50, 8)),
        ("best_charge_and_fraction -ProteinQuantification:top:N 0", (20, 35, 6)),
    ],
)
def test_protein_quantities(call, line, expected):
    found = call(f"{ANY} {line and '-ProteinQuantification:' + line}")
    np.testing.assert_allclose(found.groups["A"][:3], expected, rtol=1e-5)


def test_normalize_and_include_all(call):
    assert list(call("-ProteinQuantification:top:include_all false").groups) == ["A"]
    factors = call(f"{ANY} -ProteinQuantification:consensus:normalize").groups["B"] / 7
    # Times the channels' medians over the eight peptidoforms with signal.
    assert np.ptp(factors * [22.5, 20.5, 4.5, 1.5]) < 1e-4


def test_protein_quantification_modes(call):
    top = f"{ANY} -ProteinQuantification:top:aggregate sum -protein_quantification"
    assert call(f"{top} unique_peptides").groups["A"][0] == 145
    shared = call(f"{top} shared_peptides").groups
    assert (shared["A"][0], shared["B"][0]) == (1129, 7)
    assert list(call(f"{top} strictly_unique_peptides").groups) == ["A", "B"]


@pytest.mark.parametrize(
    ("line", "features"),
    [
        (ANY, 12),
        ("-extraction:select_activation 'Collision-induced dissociation'", 1),
        ("-extraction:min_precursor_intensity 10", 10),
        ("-extraction:keep_unannotated_precursor false", 2),
        ("-extraction:min_precursor_purity 0.5", 10),
    ],
)
def test_scan_filters_keep_the_psms(call, line, features):
    found = call(line)
    assert (len(found.intensities), len(found.psms)) == (features, 10)


def test_reporter_settings(call):
    floor = f"{ANY} -extraction:min_reporter_intensity 3"
    assert call(floor).intensities[1].tolist() == [5, 0, 0, 0]
    whole = call(f"{floor} -extraction:discard_low_intensity_quantifications").intensities
    assert np.flatnonzero(whole.any(axis=1)).tolist() == [6, 7, 8]
    with pytest.raises(EmptyResultError, match="no-signal"):
        call("-extraction:reporter_mass_shift 0.0005")
    matrix = "-itraq4plex:correction_matrix 0/0/10/0 0/0/0/0 0/0/0/0 0/0/0/0"
    corrected = call(f"{matrix} -quantification:isotope_correction").intensities[5]
    np.testing.assert_allclose(corrected, [1110, 888, 999, 999])


def test_channel_settings(call):
    found = call("-itraq4plex:channel_115_description 'a <b>' -quantification:normalization")
    assert found.consensus["columns"][1]["channel_description"] == "a <b>"
    other = call("-itraq4plex:reference_channel 117 -quantification:normalization")
    raw = call().intensities
    np.testing.assert_array_equal(found.intensities[:, 0], raw[:, 0])
    np.testing.assert_array_equal(other.intensities[:, 3], raw[:, 3])


def purity(found, name="precursor_purity"):
    return feature_values(found.consensus, name)[0]


def test_purity(call):
    # The lighter isotope lies 5 ppm from where OpenMS looks for it.
    assert purity(call()) == pytest.approx(1)
    narrow = "-extraction:precursor_isotope_deviation 1"
    assert purity(call(narrow)) == pytest.approx(0.9 + 0.1 * 19 / 200)
    assert purity(call(f"{narrow} -extraction:purity_interpolation false")) == pytest.approx(0.9)


def test_ms3_labelled_as_cid(call):
    found = call(ms3=True)
    np.testing.assert_array_equal(found.intensities, [p[-1] for p in PSMS if p[0] != "EEEK"])
    assert len(found.psms) == 10
    assert purity(found, "quant_precursor_purity") == (0.75 + 1) / 2
    assert purity(found) is None
    assert feature_values(found.consensus, "scan_id")[0] == "scan=11"
    assert purity(call("-calculate_id_purity", ms3=True)) == pytest.approx(1)


def test_score_filters(call):
    assert len(call("-psm_score 0.05").psms) == 5
    found = call("-protein_score 7")
    assert (list(found.proteins), len(found.psms)) == (["A", "B"], 10)
    assert len(call("-protein_score 7 -delete_unreferenced_peptide_hits").psms) == 8
    with pytest.raises(EmptyResultError, match=r"the best has 0\.01"):
        call("-psm_score 0.001")
    with pytest.raises(EmptyResultError, match="Loosen protein_score"):
        call("-protein_score 11")


def test_error_rates(call):
    score = "search_engine_score[1]"
    assert [row[score] for row in call("-psmFDR 0.1").psms] == [0.1] * 9
    by_peptide = call("-FDR_type PSM+peptide -psmFDR 0.2")
    assert [row[score] for row in by_peptide.psms] == [0.125] * 9
    assert list(call("-proteinFDR 0.2").proteins) == ["A", "B", "C", "D"]
    assert len(call("-inference_method bayesian -psmFDR 0.1").psms) == 9


def test_decoys_without_proteins_count_against_the_proteins(tmp_path, call):
    run, ids = write_run(tmp_path / "r.mzML"), write_ids(tmp_path / "r.idXML")
    ids.write_text(re.sub('protein_refs="no_."', "", ids.read_text()))
    score = "best_search_engine_score[1]"
    assert Outcome(tmp_path, [run], [ids], "").proteins["E"][score] == call().proteins["E"][score]


def test_picked_fdr(call):
    assert "E" not in call("-picked_fdr -picked_decoy_string no_").proteins
    assert "E" in call("-picked_fdr -picked_decoy_string no").proteins
    with pytest.raises(InputError, match="No accession has the suffix 'no_'"):
        call("-picked_fdr -picked_decoy_string no_ -picked_decoy_prefix suffix")


@pytest.mark.parametrize(
    ("line", "column", "expected"),
    [
        ("score_aggregation_method best", "Posterior_Probability_score", 0.93),
        ("score_aggregation_method maximum", "Posterior_Probability_score", 0.93),
        ("score_aggregation_method sum", "Posterior_Probability_score", 0.925),
        ("score_aggregation_method product", "Posterior_Probability_score", 0.93 * 0.92),
        ("use_shared_peptides false", "Posterior_Probability_score", 0.92),
        ("score_type PEP", "Posterior_Probability_score", 0.93),
        ("score_type RAW", "XTandem_score", 44),
        ("score_type q-value", "q-value_score", 0.007),
    ],
)
def test_aggregated_scores(call, line, column, expected):
    found = call(f"-BasicProteinInference:{line}").proteins["B"]
    assert found[f"opt_global_{column}"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("count", "finding"), [(1, "1 PSMs lack the value 'XTandem'"), (-1, "carry none of XTandem")]
)
def test_a_raw_score_that_is_not_there(tmp_path, count, finding):
    run, ids = write_run(tmp_path / "r.mzML"), write_ids(tmp_path / "r.idXML")
    ids.write_text(ids.read_text().replace("XTandem_score", "other", count))
    with pytest.raises(InputError, match=finding):
        Outcome(tmp_path, [run], [ids], "-BasicProteinInference:score_type RAW")


def test_counting_evidence(call):
    def counts(line):
        proteins = call(f"-BasicProteinInference:{line}").proteins
        return {name: row.get("opt_global_nr_found_peptides") for name, row in proteins.items()}

    assert counts("min_peptides_per_protein 2") == {"A": 7, "B": 2}
    assert counts("treat_charge_variants_separately false")["A"] == 6
    assert counts("treat_modification_variants_separately false")["A"] == 6
    unstated = "skip_count_annotation -BasicProteinInference:min_peptides_per_protein 2"
    assert counts(unstated) == {"A": None, "B": None}


def test_bayesian_settings_reach_the_model(call, caplog):
    def bayesian(line):
        model = "-BayesianProteinInference:model_parameters"
        return call(
            f"-inference_method bayesian {model}:prot_prior 0.5 {model}:pep_emission 0.5 "
            f"{model}:pep_spurious_emission 0.01 {line and '-BayesianProteinInference:' + line}"
        )

    column, usual = "opt_global_Posterior_Probability_score", bayesian("")
    absent, present = (u * 0.4 * 0.9 + (1 - u) * 0.6 * 0.1 for u in (0.99, 0.99 * 0.5))
    assert usual.proteins["E"][column] == pytest.approx(present / (absent + present))
    assert bayesian("top_PSMs 0").proteins["B"][column] < usual.proteins["B"][column]
    assert "E" not in bayesian("psm_probability_cutoff 0.65").proteins
    assert len(usual.psms) == len(bayesian("keep_best_PSM_only false").psms) == 10
    call("-BayesianProteinInference:top_PSMs 2")
    assert "because -inference_method is aggregation" in caplog.text


def test_files_must_pair(tmp_path):
    run, ids = write_run(tmp_path / "r.mzML"), write_ids(tmp_path / "r.idXML")
    with pytest.raises(SettingsError, match=r"(?s)-in has 2 files and -in_id 1.*more than once"):
        Outcome(tmp_path, [run, run], [ids], "")
