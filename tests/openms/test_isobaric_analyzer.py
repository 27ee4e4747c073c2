import shlex
import subprocess
import sys

import numpy as np
import pytest
from lxml import etree

from consensus_files import (
    assert_same_consensus,
    feature_values,
    intensities,
    load_in_openms,
    read_consensus,
)
from peptally.chem.impurities import DEFAULT_IMPURITIES
from peptally.chem.kits import KITS
from peptally.errors import EmptyResultError, InputError, SettingsError
from peptally.experiments.isobaric.correction import correct_impurities
from peptally.experiments.isobaric.impurities import matrix_from_rows
from peptally.io.parameters.ini import read_ini
from peptally.openms import run_tool
from peptally.openms.isobaric.reporters import normalize_to_reference

ITRAQ = "-in IsobaricAnalyzer_input_1.mzML -ini IsobaricAnalyzer.ini"
TMT = "-in TMTTenPlexMethod_test.mzML -ini TMTTenPlexMethod_test.ini"
CID = "-type tmt10plex -extraction:select_activation 'Collision-induced dissociation'"
MS3 = f"-in MS3_nonHierarchical.mzML {CID}"
RAW = "-quantification:isotope_correction false"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.consensusXML"


@pytest.fixture
def analyze(data, out, monkeypatch):
    monkeypatch.chdir(data / "openms/isobaric")

    def analyze(line):
        run_tool("IsobaricAnalyzer", [*shlex.split(line), "-out", str(out)])
        return read_consensus(out)

    return analyze


def assert_same_but_for_noise(found, expected):
    """OpenMS's channel counts include its solver's rounding noise, such as 6e-13. Ours do not."""
    content = read_consensus(expected)
    names = [f"isoquant:quantifyable_ch{each['channel_name']}" for each in content["columns"]]
    assert_same_consensus(found, expected, ignore=names)
    counts = dict(zip(names, (intensities(content) > 1e-9).sum(axis=0), strict=True))
    written = {name: n for name, n in read_consensus(found)["values"].items() if name in names}
    assert written == {name: n for name, n in counts.items() if name in content["values"]}


def without_spectra(source, target, unwanted):
    """A copy of an mzML file, less the spectra for which `unwanted(id, level)` holds."""
    run = next(etree.parse(source).iter("{*}mzML"))
    for spectrum in list(run.iter("{*}spectrum")):
        level = spectrum.find("{*}cvParam[@accession='MS:1000511']").get("value")
        if unwanted(spectrum.get("id"), int(level)):
            spectrum.getparent().remove(spectrum)
    spectra = next(run.iter("{*}spectrumList"))
    spectra.set("count", str(len(spectra)))
    target.write_bytes(etree.tostring(run))
    return target


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (ITRAQ, "IsobaricAnalyzer_output_1"),
        (TMT, "TMTTenPlexMethod_test"),
        (MS3, "MS3TMT10Plex_test"),
    ],
)
def test_gives_the_results_of_openms(analyze, out, oms, line, expected):
    features = analyze(line)["features"]
    assert_same_but_for_noise(out, f"{expected}.consensusXML")
    assert len({each.getUniqueId() for each in load_in_openms(oms, out)}) == len(features)


def test_gives_the_results_of_openms_on_a_real_tmt10_run(analyze, data, out):
    folder = data / "msstitch-tmt10"
    analyze(
        f"-in {folder}/few_spectra.mzML.gz -type tmt10plex -extraction:reporter_mass_shift 0.0013 "
        "-extraction:select_activation 'High-energy collision-induced dissociation'"
    )
    # Another program centroided the survey scans for the expected file.
    assert_same_consensus(out, folder / "few_spectra.consXML.gz", ignore={"precursor_purity"})


def test_gives_the_results_of_openms_on_a_timstof_run(analyze, data, out):
    folder = data / "msstitch-tmt10"
    analyze(
        f"-in {folder}/few_spec_timstof.mzML.gz -type tmt16plex "
        "-extraction:reporter_mass_shift 0.0013 -extraction:select_activation any"
    )
    assert_same_but_for_noise(out, folder / "few_spec_timstof.consXML.gz")


@pytest.mark.parametrize("step", ["IsotopeCorrector", "Normalizer"])
def test_single_steps_match_openms(data, step):
    before, after = (
        intensities(read_consensus(data / f"openms/isobaric/Isobaric{step}{end}.consensusXML"))
        for end in ("", "_out")
    )
    if step == "Normalizer":
        found = normalize_to_reference(before, 0, True)
    else:
        matrix = matrix_from_rows(KITS["itraq4plex"], DEFAULT_IMPURITIES["itraq4plex"], "total")
        found = correct_impurities(before, matrix)
    assert found == pytest.approx(after, rel=1e-4, abs=1e-4)


def test_purity_series_of_openms(analyze):
    content = analyze("-in IsobaricChannelExtractor_8.mzML -type tmt10plex")
    purities = [each for each in feature_values(content, "precursor_purity") if each is not None]
    assert purities == pytest.approx([0.132272, 0.175985, 0.093263, 0.165306], abs=1e-6)
    better = analyze(
        "-in IsobaricChannelExtractor_8.mzML -type tmt10plex -extraction:purity_method isotopes"
    )
    assert sum(filter(None, feature_values(better, "precursor_purity"))) > sum(purities)


@pytest.mark.parametrize(
    "flags",
    [
        "-extraction:min_precursor_intensity 6000000",
        "-extraction:min_precursor_purity 0.75",
        "-extraction:min_reporter_intensity 200000",
        "-extraction:min_reporter_intensity 2e5 -extraction:discard_low_intensity_quantifications",
        "-extraction:purity_interpolation false",
        "-quantification:normalization",
        "-quantification:normalization -itraq4plex:reference_channel 116",
        "-itraq4plex:correction_matrix 0/1/9/0 0/2/8/1 1/3/7/0 2/4/6/1",
        "-itraq4plex:channel_115_description '<a & \"b\">'",
        RAW,
    ],
)
def test_each_parameter_acts_as_in_openms(analyze, peer, out, tmp_path, flags):
    base = "-in IsobaricAnalyzer_input_1.mzML -extraction:reporter_mass_shift 0.1"
    expected = tmp_path / "expected.consensusXML"
    line = f"{base} {flags} -extraction:select_activation '' -out {expected}"
    subprocess.run([peer("IsobaricAnalyzer"), *shlex.split(line)], check=True, timeout=20)
    plain, changed = (
        analyze(f"{base} -extraction:select_activation any"),
        analyze(f"-out {out} {line}"),
    )
    assert (plain["features"], plain["columns"]) != (changed["features"], changed["columns"])
    assert_same_consensus(out, expected)


def test_isotopes_beyond_the_deviation_lower_the_purity(analyze):
    line = (
        "-in IsobaricChannelExtractor_8.mzML -type tmt10plex -extraction:purity_method isotopes "
        "-extraction:precursor_isotope_deviation"
    )
    strict, usual = (
        sum(filter(None, feature_values(analyze(f"{line} {ppm}"), "precursor_purity")))
        for ppm in (0, 10)
    )
    assert strict < usual


def test_unannotated_precursors_are_kept_unless_told(analyze, data):
    line = f"-in {data}/msstitch-tmt10/few_spec_timstof.mzML.gz -type tmt16plex"
    with pytest.raises(EmptyResultError, match=r"all 21 MS2 scans were left out.*precursor"):
        analyze(
            f"{line} -extraction:select_activation any -extraction:keep_unannotated_precursor false"
        )


def test_an_all_zero_matrix_corrects_nothing(analyze):
    zeros = analyze(f"{ITRAQ} -itraq4plex:correction_matrix" + " 0/0/0/0" * 4)
    assert zeros["features"] == analyze(f"{ITRAQ} {RAW}")["features"]


def test_impurities_may_be_shares_of_the_main_peak(analyze):
    matrix = "-itraq4plex:correction_matrix 25/0/0/0" + " 0/0/0/0" * 3
    raw, total, main_peak = (
        intensities(analyze(f"{ITRAQ} {matrix} {flags}"))[:, 0]
        for flags in (RAW, "", "-quantification:impurity_basis main-peak")
    )
    assert total == pytest.approx(raw / 0.75)
    assert main_peak == pytest.approx(raw * 1.25)


def test_normalization_can_spare_the_reference(analyze):
    flags = "-quantification:normalization -quantification:normalized_reference unchanged"
    plain, scaled = intensities(analyze(ITRAQ)), intensities(analyze(f"{ITRAQ} {flags}"))
    assert scaled[:, 0] == pytest.approx(plain[:, 0])
    assert np.median(scaled / scaled[:, :1], axis=0) == pytest.approx(1)


@pytest.mark.parametrize("kit", [name for name in KITS if name.startswith("tmt")])
def test_every_tmt_kit_finds_channel_126(analyze, caplog, kit):
    content = analyze(f"-in TMTTenPlexMethod_test.mzML -type {kit}")
    assert [each["channel_name"] for each in content["columns"]] == list(KITS[kit].channels)
    assert intensities(content)[:, 0].any()
    assert ("stay uncorrected" in caplog.text) == (not DEFAULT_IMPURITIES.get(kit))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            f"{TMT} -extraction:select_activation 'Electron transfer dissociation'",
            "6 MS2 scans with '.*collision-induced dissociation'",
        ),
        (f"{ITRAQ} -extraction:min_precursor_intensity 1e12", "all 5 MS2 scans were left out"),
        (f"{ITRAQ} -extraction:min_reporter_intensity 1e12", "min_reporter_intensity"),
        (
            f"{ITRAQ} -extraction:min_reporter_intensity 5e5 "
            "-extraction:discard_low_intensity_quantifications",
            "lacks a reporter",
        ),
        (f"{ITRAQ} -type tmt6plex -extraction:reporter_mass_shift 0.0001", "Check -type"),
    ],
)
def test_an_empty_result_says_where_the_scans_were_lost(analyze, out, line, message):
    with pytest.raises(EmptyResultError, match=message):
        analyze(line)
    assert not out.exists()


def test_falling_back_to_ms2_is_a_warning(analyze, caplog, data, tmp_path):
    source = (data / "openms/isobaric/MS3_nonHierarchical.mzML").read_text("latin-1")
    cid, hcd = 'accession="MS:1000133"', 'accession="MS:1000422"'
    spectra = [
        text.replace(cid, hcd) if 'name="ms level" value="2"' in text else text
        for text in source.split("<spectrum ")
    ]
    (tmp_path / "a.mzML").write_text("<spectrum ".join(spectra), "latin-1")
    with pytest.raises(EmptyResultError):
        analyze(f"-in {tmp_path}/a.mzML -type tmt10plex -extraction:min_reporter_intensity 1e12")
    assert "read from MS2, as no MS3 scan" in caplog.text


def test_an_ms3_without_its_ms2_needs_force(analyze, tmp_path, caplog):
    cut = without_spectra(
        "MS3_nonHierarchical.mzML",
        tmp_path / "cut.mzML",
        lambda name, level: level == 2 and int(name.rpartition("=")[2]) <= 3250,
    )
    with pytest.raises(InputError, match=r"no MS2 before them.*scan=3250.*-force"):
        analyze(f"-in {cut} {CID}")
    assert analyze(f"-in {cut} {CID} -force")["values"]["isoquant:scans_total"] < 106
    assert "They are skipped" in caplog.text


def test_a_run_without_fragment_scans(analyze, tmp_path):
    cut = without_spectra("TMTTenPlexMethod_test.mzML", tmp_path / "a.mzML", lambda _, n: n > 1)
    with pytest.raises(EmptyResultError, match="no MS2 or MS3"):
        analyze(f"-in {cut}")


def test_problems_across_parameters_come_with_the_others(analyze):
    with pytest.raises(SettingsError) as caught:
        analyze(
            "-type tmt16plex -extraction:reporter_mass_shift 0.01 -tmt16plex:correction_matrix 1"
        )
    for part in ("-in is required", "at most 0.00316", "-tmt16plex:correction_matrix:"):
        assert part in str(caught.value)


def test_force_admits_a_shift_that_merges_channels(analyze):
    wide = intensities(analyze(f"{TMT} {RAW} -extraction:reporter_mass_shift 0.02 -force"))
    assert np.count_nonzero(wide) > np.count_nonzero(intensities(analyze(f"{TMT} {RAW}")))


def test_reports_channels_and_flags_without_effect(analyze, caplog):
    caplog.set_level("INFO", "peptally")
    analyze(f"{TMT} -tmt6plex:reference_channel 127")
    assert "-tmt6plex:reference_channel has no effect" in caplog.text
    assert all(channel in caplog.text for channel in KITS["tmt10plex"].channels)


def test_history_holds_the_parameters_except_in_test_mode(analyze, out):
    assert analyze(TMT)["history"][0]["parameter: extraction:reporter_mass_shift"] == 0.002
    assert analyze(f"{MS3} -test -no_progress")["history"] == [{"parameter: mode": "test_mode"}]
    one_thread = out.read_bytes()
    analyze(f"{MS3} -test -threads 2")
    assert out.read_bytes() == one_thread


def test_has_every_parameter_of_openms_and_runs_its_ini(analyze, peer, oms, tmp_path):
    theirs, ours = tmp_path / "theirs.ini", tmp_path / "ours.ini"
    subprocess.run([peer("IsobaricAnalyzer"), "-write_ini", theirs], check=True)
    run_tool("IsobaricAnalyzer", ["-write_ini", str(ours)])
    loaded = oms.Param()
    oms.ParamXMLFile().load(str(ours), loaded)
    assert all(loaded.exists(name) for name in read_ini(theirs))
    line = "-in TMTTenPlexMethod_test.mzML -type tmt10plex"
    plain = analyze(line)["features"]
    assert analyze(f"{line} -ini {theirs}")["features"] == plain
    assert analyze(f"{line} -ini {ours}")["features"] == plain
    assert analyze(f"-type tmt16plex {line} -ini {theirs}")["features"]


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from peptally.openms import run_tool;"
        "run_tool('IsobaricAnalyzer', ['--helphelp']);"
        "assert not {'numpy', 'polars', 'scipy'} & sys.modules.keys()"
    )
    done = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True)
    assert "-tmt35plex:channel_135CD_description" in done.stdout
