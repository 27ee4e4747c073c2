"""Reporter scans as instruments and converters write them, with known intensities."""

import re

import numpy as np
import pytest

import peptally
from peptally.chem.impurities import DEFAULT_IMPURITIES
from peptally.chem.kits import KITS
from spectra_files import mzml, precursor, spectrum

KIT, SCANS = KITS["tmt11plex"], 20
TRUE = 1000.0 * np.arange(5, 16)
REPORTERS = dict(zip(KIT.mz, TRUE, strict=True))
UNCORRECTED = {"correction.isotope_correction": False}


def ms2_run(folder, peaks=REPORTERS, profile=False, **isolation):
    scans = [spectrum(1, 1, {500.0: 1e5})]
    for number in range(2, 2 + SCANS):
        scans.append(spectrum(number, 2, peaks, [precursor(500, 1, **isolation)], profile=profile))
    return mzml(folder / "run.mzML", scans)


def ms3_run(folder, notches=lambda survey, parent: [precursor(700, parent)]):
    """Cycles of a survey, two MS2 and then their MS3. The second's reporters are twice as high."""
    scans = []
    for survey in range(1, 5 * SCANS, 5):
        scans.append(spectrum(survey, 1, {500.0: 1e5, 600.0: 1e5}))
        for step in (1, 2):
            scans.append(
                spectrum(survey + step, 2, {700.0: 9}, [precursor(400 + 100 * step, survey)])
            )
        for step in (1, 2):
            peaks = {mz: step * height for mz, height in REPORTERS.items()}
            scans.append(spectrum(survey + 2 + step, 3, peaks, notches(survey, survey + step)))
    return mzml(folder / "run.mzML", scans)


def reporters(run, out=None, **settings):
    results = peptally.run_isobaric(run, out=out, set=UNCORRECTED | settings)
    return results, results.psms.select(KIT.channels).to_numpy()


@pytest.mark.parametrize(
    ("asked", "written"),
    [
        ("High-energy collision-induced dissociation", "MS:1000422"),
        ("MS:1002481", "MS:1000422"),
        ("MS:1000422", "MS:1002481"),
        ("HCD", "MS:1002481"),
        ("cid", "MS:1002472"),
    ],
)
def test_an_activation_under_any_of_its_names(tmp_path, asked, written):
    run = ms2_run(tmp_path, activation=written)
    _, found = reporters(run, **{"extraction.select_activation": asked})
    np.testing.assert_allclose(found, [TRUE] * SCANS)


def test_an_activation_that_no_scan_has(tmp_path):
    with pytest.raises(peptally.EmptyResultError, match=r"MS2 has: beam.*MS3 has: beam.*'any'"):
        reporters(ms3_run(tmp_path), **{"extraction.select_activation": "ETD"})


def test_the_level_is_detected_and_a_wrong_one_refused(tmp_path, record):
    results, found = reporters(run := ms3_run(tmp_path), tmp_path / "out")
    np.testing.assert_allclose(found, [TRUE, 2 * TRUE] * SCANS)
    assert any("reporters in MS3" in note for note in record(results)["notes"])
    channels = record(results)["runs"]["run"]["channels"]
    assert [one["channel"] for one in channels] == list(KIT.channels)
    with pytest.raises(peptally.InputError, match=r"MS3 has them\. Set detection\.ms_level to 3"):
        reporters(run, **{"detection.ms_level": 2})


def test_reporters_beside_their_masses(tmp_path):
    run = ms2_run(tmp_path, {mz + 0.02: height for mz, height in REPORTERS.items()})
    with pytest.raises(peptally.InputError, match=r"(?s)\+0\.0200 Th.*kit.*calibration.*filled"):
        reporters(run)
    _, found = reporters(run, **{"detection.reporter_offset": 0.02})
    np.testing.assert_allclose(found, [TRUE] * SCANS)


def test_a_psm_without_its_ms3_is_kept_and_counted(small_tmt, tmp_path, record):
    study = small_tmt(tmp_path, kit=KIT.name, ms_level=3, missing_ms3_share=0.2)
    results = peptally.run_isobaric(study.runs, ids=study.ids, set=UNCORRECTED, out=tmp_path / "o")
    both = results.psms.join(study.psms, on="spectrum")
    found, lacking = both.select(KIT.channels).to_numpy(), both["reporter_spectrum"].is_null()
    assert lacking.sum() > 10
    assert np.isnan(found[lacking]).all()
    truth = both.filter(~lacking)["observed"].to_numpy()
    np.testing.assert_allclose(np.nan_to_num(found[~lacking]), truth, rtol=1e-6)
    count = study.psms["reporter_spectrum"].null_count()
    assert any(f"no-ms3: {count}" in note for note in record(results)["notes"])


def test_a_run_that_lacks_most_ms3_is_a_warning(small_tmt, tmp_path):
    study = small_tmt(tmp_path, ms_level=3, missing_ms3_share=0.8)
    said = f"{study.psms['reporter_spectrum'].null_count()} of 250 spectra have no MS3"
    assert any(said in text for text in peptally.run_isobaric(study.runs, ids=study.ids).warnings)


@pytest.mark.parametrize("level", [2, 3])
def test_faims_voltages_that_one_level_does_not_state(small_tmt, tmp_path, level):
    study = small_tmt(tmp_path, kit=KIT.name, ms_level=3, faims_voltages=(-45, -65))
    (run,), expected = study.runs, reporters(study.runs)[1]
    voltage = rf'(?s)(MS:1000511[^>]*value="{level}".*?)<cvParam[^>]*MS:1001581[^>]*>'
    text, count = re.subn(voltage, r"\1", run.read_text())
    assert count > 200
    run.write_text(text)
    np.testing.assert_array_equal(reporters(run)[1], expected)


def test_interleaved_ms3_without_references_are_refused(tmp_path):
    with pytest.raises(peptally.InputError, match=r"40 MS3 scans.*20 of them.*wrong peptides"):
        reporters(ms3_run(tmp_path, lambda *_: [precursor(700)]))


@pytest.mark.parametrize("first", [True, False])
def test_a_precursor_entry_of_an_unrelated_survey(tmp_path, first):
    def notches(survey, parent):
        own = [precursor(700 + 10 * notch, parent) for notch in range(10)]
        stray = [precursor(500, max(survey - 5, 1))]
        return stray + own if first else own + stray

    results, found = reporters(ms3_run(tmp_path, notches))
    np.testing.assert_allclose(found, [TRUE, 2 * TRUE] * SCANS)
    assert results.psms["spectrum"][:4].to_list() == ["scan=2", "scan=3", "scan=7", "scan=8"]


@pytest.mark.parametrize("level", [2, 3])
def test_negative_isolation_offsets(tmp_path, level):
    if level == 2:
        run, truth = ms2_run(tmp_path, offset=-0.5), [TRUE] * SCANS
    else:
        run = ms3_run(tmp_path, lambda _, parent: [precursor(700, parent, offset=-0.5)])
        truth = [TRUE, 2 * TRUE] * SCANS
    results, found = reporters(run)
    np.testing.assert_allclose(found, truth)
    assert sum("negative" in warning for warning in results.warnings) == 1


def test_profile_reporters_keep_their_ratios(tmp_path):
    mz = np.concatenate([np.arange(126.11, 126.16, 0.0004) + 1.0033 * step for step in range(6)])
    signal = TRUE @ np.exp(-0.5 * ((mz - np.array(KIT.mz)[:, None]) / 0.0008) ** 2)
    _, found = reporters(ms2_run(tmp_path, dict(zip(mz, signal.round(3), strict=True)), True))
    np.testing.assert_allclose(found[0] / found[0, 0], TRUE / TRUE[0], rtol=0.01)


def test_an_eight_column_row_goes_where_its_isotopes_lead(tmp_path):
    kit = KITS["tmt16plex"]
    rows = dict.fromkeys(kit.channels, "0/0/0/0/0/0/0/0")
    rows["128N"] = "0.00/0.01/0.80/0.65/NA/6.90/NA/0.15"
    (sheet := tmp_path / "lot.txt").write_text("".join(f"{c} {row}\n" for c, row in rows.items()))
    spill = {"126": 1, "127N": 80, "127C": 65, "129N": 690, "130N": 15}
    peaks = {mz: 1e4 + spill.get(c, 0) for c, mz in zip(kit.channels, kit.mz, strict=True)}
    results = peptally.run_isobaric(ms2_run(tmp_path, peaks), correction=sheet, out=tmp_path / "o")
    truth = [1e4 + 851 * (channel == "128N") for channel in kit.channels]
    np.testing.assert_allclose(results.psms.select(kit.channels).row(0), truth)
    written = np.genfromtxt(tmp_path / "o" / "correction_matrix.tsv", skip_header=1)[:, 1:]
    column = dict(zip(kit.channels, 10851 * written[:, kit.channels.index("128N")], strict=True))
    assert column == pytest.approx(dict.fromkeys(kit.channels, 0) | spill | {"128N": 1e4})


def test_a_kit_without_impurities_is_said_to_stay_uncorrected(tmp_path):
    kit = KITS["tmt35plex"]
    assert kit.name not in DEFAULT_IMPURITIES
    results = peptally.run_isobaric(ms2_run(tmp_path, dict.fromkeys(sorted(kit.mz), 1e4)))
    assert set(results.psms.select(kit.channels).row(0)) == {1e4}
    assert any("tmt35plex, so its reporters stay uncorrected" in text for text in results.warnings)
