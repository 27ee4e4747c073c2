"""The generated files are read back with pyopenms, which shares no code with the generator."""

import numpy as np
import polars as pl
import pytest

from peptally.io.design import read_design
from peptally.simulate.detector import merge_unresolved
from peptally.simulate.dia.study import DiaPlan, write_dia_study

OFFSET = 15  # ppm
SMALL = {"precursors": 200, "windows": 4, "lowest_mz": 600, "gradient": 180, "noise_peaks": 40}


def make(folder, **changes):
    return write_dia_study(folder, DiaPlan(**SMALL | {"runs": 1} | changes))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return make(tmp_path_factory.mktemp("dia"), runs=None, replicates=2, mass_offset=OFFSET)


def table(path):
    return pl.read_csv(path, separator="\t")


def load(oms, path):
    """Per spectrum: time, isolation window (None in a survey scan), m/z and intensity."""
    experiment = oms.MSExperiment()
    oms.MzMLFile().load(str(path), experiment)
    return [(scan.getRT(), window(scan), *scan.get_peaks()) for scan in experiment]


def window(scan):
    if scan.getMSLevel() == 1:
        return None
    (ion,) = scan.getPrecursors()
    lower, upper = ion.getIsolationWindowLowerOffset(), ion.getIsolationWindowUpperOffset()
    return ion.getMZ() - lower, ion.getMZ() + upper


def fragment_traces(spectra, library, precursor):
    """Times, and per library fragment the signal within 20 ppm of its shifted m/z."""
    rows = library.filter(TransitionGroupId=precursor)
    centres = rows["ProductMz"].to_numpy()[:, None] * (1 + OFFSET * 1e-6)
    own = max(w for _, w, _, _ in spectra if w and w[0] < rows["PrecursorMz"][0])
    points = [
        (time, (abs(mz / centres - 1) < 20e-6) @ intensity)
        for time, isolated, mz, intensity in spectra
        if isolated == own
    ]
    return tuple(map(np.array, zip(*points, strict=True)))


def strongest(study, count):
    return study.precursors.filter(run="A1").sort("height").tail(count).iter_rows(named=True)


def test_library_masses_are_those_of_its_sequences(study, oms):
    library = table(study.library)
    assert library["ModifiedPeptideSequence"].str.contains("UniMod:4").any()
    kinds = {"b": oms.Residue.ResidueType.BIon, "y": oms.Residue.ResidueType.YIon}
    for row in library.iter_rows(named=True):
        peptide = oms.AASequence.fromString(row["ModifiedPeptideSequence"])
        assert peptide.getMZ(row["PrecursorCharge"]) == pytest.approx(row["PrecursorMz"], abs=1e-4)
        cut = peptide.getSuffix if row["FragmentType"] == "y" else peptide.getPrefix
        charge = row["ProductCharge"]
        mass = cut(row["FragmentSeriesNumber"]).getMonoWeight(kinds[row["FragmentType"]], charge)
        assert mass / charge == pytest.approx(row["ProductMz"], abs=1e-4)


def test_decoys_match_targets_and_can_be_left_out(study, tmp_path):
    library = table(study.library)
    targets, decoys = library.filter(Decoy=0), library.filter(Decoy=1)
    assert targets["TransitionGroupId"].n_unique() == SMALL["precursors"]
    assert library["TransitionId"].is_unique().all()
    alike = ["PrecursorMz", "LibraryIntensity", "NormalizedRetentionTime"]
    assert targets[alike].equals(decoys[alike])
    assert (targets["ProductMz"] == decoys["ProductMz"]).mean() < 0.05
    assert table(make(tmp_path, replicates=2, decoys=False).library).equals(targets)


def test_strong_precursors_peak_at_their_true_apex_and_tail(study, oms):
    spectra, library = load(oms, study.runs[0]), table(study.library)
    shifts = []
    for truth in strongest(study, 15):
        times, traces = fragment_traces(spectra, library, truth["precursor"])
        trace = traces.sum(axis=1)
        assert truth["start"] < times[trace.argmax()] < truth["end"]
        near = abs(times - truth["apex"]) < 20
        shifts.append(np.average(times[near], weights=trace[near]) - truth["apex"])
    assert np.median(shifts) > 0.5


def test_only_present_precursors_show_their_fragments_together(study, oms):
    spectra, library = load(oms, study.runs[0]), table(study.library)

    def share_complete(present):
        chosen = study.precursors.filter(run="A1", present=present)["precursor"][:40]
        counts = [(fragment_traces(spectra, library, name)[1] > 0).sum(axis=1) for name in chosen]
        return np.mean([count.max() >= 5 for count in counts])

    assert share_complete(False) < 0.1
    assert 0.5 < share_complete(True) < 0.95  # the others are too weak
    assert study.precursors["apex"].is_null().equals(~study.precursors["present"])


def test_areas_follow_the_true_abundances_across_runs(study, oms):
    first, second = (load(oms, run) for run in study.runs[:2])
    library = table(study.library)
    errors = []
    for truth in strongest(study, 20):
        name = truth["precursor"]
        a, b = (fragment_traces(spectra, library, name)[1].sum() for spectra in (first, second))
        in_b = study.precursors.filter(run="B1", precursor=name)["abundance"].item()
        errors.append(np.log2(a / b * in_b / truth["abundance"]))
    assert np.median(np.abs(errors)) < 0.08


def test_survey_scans_show_envelopes_at_the_mass_offset(study, oms):
    surveys = [scan for scan in load(oms, study.runs[0]) if scan[1] is None]
    errors = []
    for truth in strongest(study, 15):
        mz = min(surveys, key=lambda scan: abs(scan[0] - truth["apex"]))[2]
        isotopes = truth["mz"] + np.arange(3)[:, None] * 1.003355 / truth["charge"]
        ppm = (mz / isotopes - 1) * 1e6
        errors += list(ppm[np.arange(3), abs(ppm).argmin(axis=1)])
    assert np.median(errors) == pytest.approx(OFFSET, abs=1)


def test_species_stand_at_their_ratios(study):
    wide = study.precursors.filter("present", pl.col("proteins").list.len() == 1).pivot(
        "run", index=["precursor", "proteins"], values="abundance"
    )
    ratio = (pl.col("A1") * pl.col("A2") / pl.col("B1") / pl.col("B2")).log(2) / 2
    joined = wide.with_columns(accession=pl.col("proteins").list.first()).join(
        study.proteins, on="accession"
    )
    truths = dict(joined.select("species", "log2_ratio").unique().rows())
    assert truths == {"HUMAN": 0, "YEAST": 1, "ECOLI": -2}
    # Loading shifts all ratios alike.
    assert joined.select((ratio - pl.col("log2_ratio")).std()).item() < 0.12
    assert joined.select((ratio - pl.col("sampled_log2_ratio")).std()).item() < 1e-9
    assert 1 - study.proteins["present"].mean() == pytest.approx(0.2, abs=0.05)


def test_anchors_are_present_and_span_the_gradient(study):
    names = table(study.anchors)["TransitionGroupId"].unique().implode()
    anchors = study.precursors.filter(pl.col("precursor").is_in(names))
    assert anchors["present"].all()
    assert anchors["apex"].max() - anchors["apex"].min() > 0.7 * SMALL["gradient"]


def test_design_names_the_runs(study):
    read_design(study.design)
    design = table(study.design)
    assert design["file"].to_list() == [run.name for run in study.runs]
    assert design["condition"].to_list() == ["A", "B", "A", "B"]


def test_runs_drift_apart(study):
    apexes = study.precursors.pivot("run", index="precursor", values="apex")
    assert 0.3 < (apexes["A1"] - apexes["B1"]).abs().median() < 8


@pytest.mark.parametrize(("curvature", "low", "high"), [(0, 0.0, 0.02), (2, 0.04, 0.1)])
def test_curvature_bends_the_rt_scale(tmp_path, curvature, low, high):
    study = make(tmp_path, rt_curvature=curvature)
    irt = table(study.library).select("NormalizedRetentionTime", precursor="TransitionGroupId")
    pairs = study.precursors.filter("present").join(irt.unique(), on="precursor")
    x, y = pairs["NormalizedRetentionTime"].to_numpy(), pairs["apex"].to_numpy()
    assert low < np.std(y - np.polyval(np.polyfit(x, y, 1), x)) / SMALL["gradient"] < high


def test_windows_overlap_or_are_staggered(study, tmp_path, oms):
    plain = [(599.5, 625.5), (624.5, 650.5), (649.5, 675.5), (674.5, 700.5)]
    assert [scan[1] for scan in load(oms, study.runs[0])] == [None, *plain] * 100
    staggered = make(tmp_path, staggered=True, overlap=0, windows=2, window_width=40)
    cycles = [None, (600, 640), (640, 680), None, (580, 620), (620, 660)]
    assert [scan[1] for scan in load(oms, staggered.runs[0])] == cycles * 50


def test_unresolved_peaks_of_one_scan_merge():
    peaks = np.array([0, 1, 0, 0]), np.array([500.1, 500.1, 500.01, 500]), np.array([2.0, 5, 1, 3])
    scan, mz, ions = merge_unresolved(peaks, 30_000)
    assert (scan.tolist(), ions.tolist()) == ([0, 0, 1], [4, 2, 5])
    assert mz == pytest.approx([500.0025, 500.1, 500.1], abs=1e-9)


def test_the_seed_decides_every_byte(study, tmp_path):
    again = make(tmp_path / "again", replicates=2, mass_offset=OFFSET)
    other = make(tmp_path / "other", replicates=2, mass_offset=OFFSET, seed=2)
    assert again.runs[0].read_bytes() == study.runs[0].read_bytes() != other.runs[0].read_bytes()
    assert again.library.read_bytes() == study.library.read_bytes() != other.library.read_bytes()


def test_a_library_can_have_nothing_from_the_sample(tmp_path, oms):
    study = make(tmp_path, absent_share=1, noise_peaks=0)
    assert not study.precursors["present"].any()
    assert table(study.anchors).is_empty()
    assert sum(len(scan[2]) for scan in load(oms, study.runs[0])) > 10_000


def test_a_lone_precursor_without_noise_leaves_most_spectra_empty(tmp_path, oms):
    study = make(tmp_path, precursors=1, unlisted=0, noise_peaks=0)
    sizes = np.array([len(scan[2]) for scan in load(oms, study.runs[0])])
    assert 0 < (sizes > 0).mean() < 0.15
