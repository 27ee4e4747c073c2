import subprocess

import numpy as np
import polars as pl
import pytest
from lxml import etree

from peptally.chem.kits import KITS
from peptally.errors import SettingsError
from peptally.simulate.isobaric.study import IsobaricPlan, write_isobaric_study

EXACT = {"reporter_noise": 0, "detection_limit": 0}


def make(folder, **changes):
    return write_isobaric_study(folder, IsobaricPlan(**{"scans": 400, "proteins": 80} | changes))


def load(oms, path):
    experiment = oms.MSExperiment()
    oms.MzMLFile().load(str(path), experiment)
    return {spectrum.getNativeID(): spectrum for spectrum in experiment}


def signal_near(spectrum, centres, distance):
    mz, intensity = spectrum.get_peaks()
    return (abs(mz - np.array(centres)[:, None]) < distance) @ intensity.astype(float)


def parent(spectrum):
    return spectrum.getPrecursors()[0].getMetaValue("spectrum_ref")


@pytest.mark.parametrize("level", [2, 3])
def test_openms_recovers_the_true_reporters_through_the_impurities(tmp_path, peer, level):
    study = make(tmp_path, ms_level=level, **EXACT)
    out = tmp_path / "out.consensusXML"
    command = [peer("IsobaricAnalyzer"), "-type", "tmt10plex", "-in", study.runs[0], "-out", out]
    subprocess.run(command, check=True, capture_output=True)
    found = {
        feature.find("UserParam[@name='scan_id']").get("value"): [
            float(element.get("it")) for element in feature.iter("element")
        ]
        for feature in etree.parse(out).iter("consensusElement")
    }
    psms = study.psms.drop_nulls("reporter_spectrum")
    assert list(found) == psms["reporter_spectrum"].to_list()
    true = psms["reporters"].to_numpy() + psms["coisolated"].to_numpy()
    np.testing.assert_allclose(list(found.values()), true, rtol=1e-5)
    assert not np.allclose(psms["observed"].to_numpy(), true, rtol=0.01)


def test_purity_and_reporters_are_those_in_the_spectra(tmp_path, oms):
    study = make(tmp_path, coisolation=0.3, mass_offset=0.001, detection_limit=3000)
    spectra = load(oms, study.runs[0])
    purities = []
    for psm in study.psms.iter_rows(named=True):
        ms2 = spectra[psm["spectrum"]]
        survey = spectra[parent(ms2)]
        steps = np.arange(3) * 1.003355 / psm["charge"]
        own = signal_near(survey, psm["mz"] + steps[steps < 0.7], 2e-4).sum()
        purities.append(own / signal_near(survey, [psm["mz"]], 0.7)[0])
        reporters = signal_near(ms2, np.add(KITS["tmt10plex"].mz, 0.001), 0.0011)
        np.testing.assert_allclose(reporters, psm["observed"], rtol=1e-6)
    np.testing.assert_allclose(purities, study.psms["purity"], rtol=1e-5)
    assert np.mean(purities) == pytest.approx(0.7, abs=0.03)
    own, other = (study.psms[name].arr.sum() for name in ("reporters", "coisolated"))
    np.testing.assert_allclose(own / (own + other), purities, rtol=1e-5)
    observed = study.psms["observed"].to_numpy()
    assert 0 == observed.min() < 3000 <= observed[observed > 0].min()


def test_reporters_follow_their_protein_in_every_plex_and_fraction(tmp_path):
    layout = {"plexes": 2, "fractions": 2, "bridge_channel": "126", "empty_channels": ("131",)}
    study = make(tmp_path, coisolation=0, impurities=False, absent_share=0.2, **layout, **EXACT)
    design = pl.read_csv(study.design, separator="\t", schema_overrides={"channel": pl.String})
    proteins = study.proteins.rows_by_key("accession", named=True, unique=True)
    assert len(study.runs) == 4
    for run in study.runs:
        channels = design.filter(file=run.name).join(
            study.channels, on=["plex", "channel"], maintain_order="left"
        )
        assert channels["role"].to_list() == ["bridge", *["sample"] * 8, "empty"]
        psms = study.psms.filter("correct", run=run.stem)
        amounts = [
            [sum(proteins[p].get(sample, 0) for p in holders) for sample in channels["sample"]]
            for holders in psms["proteins"]
        ] * channels["loading"].to_numpy()
        observed = psms["observed"].to_numpy()
        np.testing.assert_allclose(observed / observed[:, :1], amounts / amounts[:, :1])
    runs_per_peptide = study.psms.filter("correct").group_by("sequence").n_unique()["run"]
    assert runs_per_peptide.max() == 2
    assert (study.psms["purity"] == 1).all()
    assert (study.proteins["bridge_1"] == study.proteins["bridge_2"]).all()


def test_the_stated_share_changes_by_the_stated_folds(tmp_path):
    proteins = make(
        tmp_path, proteins=300, changing_share=1 / 3, fold_changes=(2, 4), biological_scatter=0
    ).proteins
    ratios = proteins["treated/control"]
    np.testing.assert_allclose(proteins["treated_5"] / proteins["control_1"], 2.0**ratios)
    assert set(ratios) == {0, 1, 2}
    assert (ratios != 0).mean() == pytest.approx(1 / 3, abs=0.02)


def test_ms3_scans_lag_but_keep_the_voltage_of_their_parents(tmp_path, oms):
    study = make(tmp_path, kit="tmt16plex", ms_level=3, faims_voltages=(-40, -60, -80))
    spectra = load(oms, study.runs[0])
    linked = study.psms.drop_nulls("reporter_spectrum")
    assert 0.9 < len(linked) / len(study.psms) < 1
    delays, voltages = set(), set()
    for ms2_id, ms3_id in linked.select("spectrum", "reporter_spectrum").iter_rows():
        ms2, ms3 = spectra[ms2_id], spectra[ms3_id]
        assert parent(ms3) == ms2_id
        assert ms3.getDriftTime() == ms2.getDriftTime() == spectra[parent(ms2)].getDriftTime()
        assert signal_near(ms2, [notch.getMZ() for notch in ms3.getPrecursors()], 0.03).all()
        assert not signal_near(ms2, KITS["tmt16plex"].mz, 0.003).any()
        delays.add(round(ms3.getRT() - ms2.getRT(), 3))
        voltages.add(ms3.getDriftTime())
    assert len(delays) > 3
    assert min(delays) > 0
    assert voltages == {-40, -60, -80}


@pytest.mark.parametrize("kit", KITS)
def test_every_kit_gives_psms_whose_tags_openms_knows(tmp_path, oms, kit):
    study = make(tmp_path, kit=kit, scans=3, proteins=1)
    found = oms.PeptideIdentificationList()
    oms.IdXMLFile().load(str(study.ids[0]), [], found)
    masses = [hit.getSequence().getMZ(hit.getCharge()) for q in found for hit in q.getHits()]
    np.testing.assert_allclose(masses, study.psms["mz"], atol=1e-4)
    assert study.psms["observed"].to_numpy().shape == (3, len(KITS[kit].channels))


def test_the_seed_decides_every_byte(tmp_path):
    def files(name, seed):
        make(tmp_path / name, seed=seed)
        return {path.name: path.read_bytes() for path in (tmp_path / name).iterdir()}

    assert files("a", 1) == files("b", 1) != files("c", 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kit": "tmt10"}, "Did you mean 'tmt10plex'"),
        ({"empty_channels": ("127",)}, "no channel '127'"),
        ({"empty_channels": ("126",), "bridge_channel": "126"}, "both bridge and empty"),
        ({"kit": "itraq4plex", "conditions": tuple("abcde")}, "5 conditions do not fit into 4"),
    ],
)
def test_a_plan_must_fit_its_kit(changes, message):
    with pytest.raises(SettingsError, match=message):
        IsobaricPlan(**changes)
