import re
import subprocess

import numpy as np
import polars as pl
import pytest
from lxml import etree
from pyteomics.mass import Composition, nist_mass

from peptally.chem.isotopes import ISOTOPE_STEP, exact_envelopes
from peptally.chem.residues import element_counts
from peptally.errors import SettingsError
from peptally.io.design import read_design
from peptally.simulate.multiplex.study import MultiplexPlan, write_multiplex_study

SMALL = {"proteins": 12, "replicates": 1, "noise_peaks": 20}
CLEAR = {"unknown_proteins": 0, "median_height": 5000, "mass_offset": 0}


def make(folder, **changes):
    return write_multiplex_study(folder, MultiplexPlan(**SMALL | changes))


def surveys(oms, path):
    experiment = oms.MSExperiment()
    oms.MzMLFile().load(str(path), experiment)
    return [spectrum for spectrum in experiment if spectrum.getMSLevel() == 1]


def area_at(spectra, mz, rt):
    """Within 10 ppm and 25 s."""
    peaks = (one.get_peaks() for one in spectra if abs(one.getRT() - rt) < 25)
    return 1.5 * sum(height[abs(at / mz - 1) < 1e-5].sum() for at, height in peaks)


def strongest(study, count=25):
    rows = study.precursors.filter(pl.col("sites") == 1, pl.col("rt").is_between(20, 125))
    return rows.filter(channel="heavy").top_k(count, by="area")


def test_envelopes_agree_with_adding_atom_after_atom():
    sequences = ["GASPK", "MCMCWEDNQR", "ACDEFGHIKLMNPQRSTVWYACDEFGHIKLMNPQR"]
    masses, shares = exact_envelopes(element_counts(pl.Series(sequences)), 10)
    for sequence, mass, share in zip(sequences, masses, shares, strict=True):
        expected, moment = np.eye(6)[0], np.zeros(6)
        for element, count in Composition(sequence=sequence).items():
            lightest = round(nist_mass[element][0][0])
            weight, abundance = np.array(
                [nist_mass[element].get(lightest + k, (0, 0)) for k in range(6)]
            ).T
            for _ in range(count):
                moment = np.convolve(moment, abundance) + np.convolve(expected, abundance * weight)
                expected, moment = np.convolve(expected, abundance)[:6], moment[:6]
        assert share[:6] == pytest.approx(expected, abs=1e-9)
        assert mass[:6] == pytest.approx(moment / expected, abs=1e-5)


@pytest.mark.parametrize(
    "labels",
    [
        "[][Lys4,Arg6][Lys8,Arg10]",
        "[][Lys6,Arg6]",
        "[][Leu3]",
        "[Dimethyl0][Dimethyl4][Dimethyl6][Dimethyl8]",
        "[ICPL0][ICPL4][ICPL6][ICPL10]",
    ],
)
def test_true_psms_have_the_mass_of_what_is_written(tmp_path, oms, labels):
    study = make(tmp_path, labels=labels, efficiency=0.9, mass_offset=0, mass_error=0)
    true = study.psms.filter("correct")
    rows = true.select("sequence", "charge").iter_rows()
    expected = [oms.AASequence.fromString(sequence).getMZ(charge) for sequence, charge in rows]
    assert true["mz"].to_list() == pytest.approx(expected, rel=2e-7)
    assert set(true["channel"]) == set(study.channels["channel"])
    assert true["missed_sites"].max() > 0
    assert 0 < study.psms["decoy"].sum() < (~study.psms["correct"]).sum()


def test_spectra_hold_the_true_areas_and_the_side_products(tmp_path, oms):
    study = make(tmp_path, **CLEAR, efficiency=0.9, proline_conversion=0.2)
    spectra, intact, converted = surveys(oms, study.runs[0]), [], []
    for row in strongest(study, 60).iter_rows(named=True):
        steps = np.arange(5) * ISOTOPE_STEP / row["charge"]
        areas = [area_at(spectra, row["mz"] + step, row["rt"]) for step in steps]
        intact.append(sum(areas) / row["area"] / row["intact_share"])
        if re.fullmatch("[^P]*P[^P]*R", row["peptide"]):
            converted.append(
                area_at(spectra, row["mz"] + 6.0138 / row["charge"], row["rt"]) / areas[0]
            )
    assert np.median(intact) == pytest.approx(1, abs=0.03)
    assert np.median(converted) == pytest.approx(0.2 / 0.8, abs=0.03)


def test_impure_labels_leave_a_peak_below_the_envelope(tmp_path, oms):
    study = make(tmp_path, **CLEAR, labels="[][Lys6,Arg6]", isotope_purity=0.99)
    spectra = surveys(oms, study.runs[0])
    below = [
        area_at(spectra, mz - ISOTOPE_STEP / charge, rt) / area_at(spectra, mz, rt)
        for mz, charge, rt in strongest(study).select("mz", "charge", "rt").iter_rows()
    ]
    assert np.median(below) == pytest.approx(6 * 0.01 / 0.99, abs=0.015)


def test_deuterium_elutes_earlier(tmp_path):
    study = make(tmp_path, labels="[][Lys4,Arg6][Lys8,Arg10]")
    times = study.precursors.pivot("channel", index=["peptide", "charge"], values="rt")
    lysine = times["peptide"].str.contains("K")
    lead = times["light"] - times["medium"]
    assert 0.5 < lead.filter(lysine).median() < 2
    assert (lead.filter(~lysine) == 0).all()
    assert (times["light"] == times["heavy"]).all()


def test_empty_places_are_empty_unless_covered(tmp_path, oms):
    study = make(tmp_path, **CLEAR, absent_share=0.5, covered_share=0.5)
    spectra = surveys(oms, study.runs[0])
    partner = pl.col("area").max().over("peptide", "charge")
    empty = study.precursors.with_columns(partner=partner).filter(
        "absent", pl.col("sites") > 0, pl.col("partner") > 1e5
    )
    found = [area_at(spectra, *row) for row in empty.select("mz", "rt").iter_rows()]
    share = pl.Series(found) / empty["partner"]
    assert share.filter(empty["covered"]).median() > 0.1
    assert share.filter(~empty["covered"]).median() < 0.001
    assert study.proteins["treated/control"].is_infinite().sum() == 6


def test_contradicting_psms_fit_no_channel(tmp_path):
    psms = make(tmp_path, labels="[Dimethyl0][Dimethyl8]", contradicting_share=0.3).psms
    names = psms["sequence"].str.extract_all(r"Dimethyl(:2H\(\d\))?").list.unique()
    fits = (names.list.len() <= 1) & ~names.list.contains("Dimethyl:2H(4)")
    assert (fits != psms["contradicts"]).all()
    assert psms.filter("correct")["contradicts"].mean() == pytest.approx(0.3, abs=0.08)


def test_swaps_fractions_and_seeds(tmp_path):
    first, again = (make(tmp_path / name, replicates=2, fractions=2) for name in "ab")
    for ours, theirs in zip(first.runs + first.ids, again.runs + again.ids, strict=True):
        assert ours.read_bytes() == theirs.read_bytes()
    read_design(first.design)
    design = pl.read_csv(first.design, separator="\t").filter(channel="heavy")
    assert design["condition"].to_list() == ["treated", "treated", "control", "control"]
    assert design["fraction"].to_list() == [1, 2, 1, 2]


def test_profile_peaks_are_picked_where_they_were_planted(tmp_path, oms):
    study = make(tmp_path, **CLEAR, proteins=3, profile=True)
    profiles, picked = surveys(oms, study.runs[0]), []
    for spectrum in profiles:
        picked.append(oms.MSSpectrum())
        oms.PeakPickerHiRes().pick(spectrum, picked[-1])
    assert profiles[0].getType() == oms.SpectrumSettings.SpectrumType.PROFILE
    rows = strongest(study, 10).select("mz", "rt", "area").iter_rows()
    assert all(0.2 < area_at(picked, mz, rt) / area < 0.75 for mz, rt, area in rows)


def test_openms_finds_the_planted_ratios(tmp_path, peer):
    study = make(tmp_path, **CLEAR, changing_share=0.7, fold_changes=(0.5, 3))
    out = tmp_path / "multiplets.consensusXML"
    settings = ["-algorithm:charge", "2:3", "-algorithm:rt_typical", "20"]
    command = [peer("FeatureFinderMultiplex"), "-in", study.runs[0], "-out_multiplets", out]
    subprocess.run([*command, *settings], check=True, capture_output=True)
    truth = study.precursors.pivot(
        "channel", index=["peptide", "charge"], values=["mz", "rt", "area"]
    )
    errors = []
    for multiplet in etree.parse(out).iter("consensusElement"):
        light, heavy = multiplet.iter("element")
        same = truth.filter(
            (pl.col("mz_light") / float(light.get("mz")) - 1).abs() < 5e-6,
            (pl.col("rt_light") - float(light.get("rt"))).abs() < 10,
        )
        ratio = float(heavy.get("it")) / float(light.get("it"))
        errors += np.log2(same["area_heavy"] / same["area_light"] / ratio).to_list()
    assert len(errors) > 80
    assert np.median(np.abs(errors)) < 0.05


@pytest.mark.parametrize(
    "changes", [{"labels": "[0][8]"}, {"labels": "[Lys8]"}, {"median_height": 1e-6}]
)
def test_impossible_plans_are_refused(tmp_path, changes):
    with pytest.raises(SettingsError):
        make(tmp_path, **changes)
