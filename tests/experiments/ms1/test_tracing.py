"""Single multiplets, drawn by hand or recorded, through `run_multiplex`."""

import re
from collections import defaultdict

import numpy as np
import polars as pl
import pytest
from pyteomics import mass

import peptally
from spectra_files import mzml, precursor, spectrum

PROTON = 1.007276467
FILTERED = {"decoys.already_filtered": True}
TIMES = np.arange(60.0, 140.0)


def idxml(path, psms):
    """PSMs as (peptide in OpenMS's notation, charge, time, m/z), each of a protein of its own."""
    proteins = "".join(f'<ProteinHit id="H{i}" accession="P{i}"/>' for i in range(len(psms)))
    kind = 'score_type="hyperscore" higher_score_better="true"'
    hits = "".join(
        f'<PeptideIdentification {kind} MZ="{mz}" RT="{rt}"><PeptideHit score="{50 - i}" '
        f'sequence="{peptide}" charge="{z}" protein_refs="H{i}"/></PeptideIdentification>'
        for i, (peptide, z, rt, mz) in enumerate(psms)
    )
    path.write_text(
        f"<IdXML><IdentificationRun><ProteinIdentification {kind}>{proteins}"
        f"</ProteinIdentification>{hits}</IdentificationRun></IdXML>"
    )
    return path


def mz_of(sequence, shift=0.0, charge=2):
    return (mass.fast_mass(sequence) + shift) / charge + PROTON


class Run:
    """Gaussian peaks with the isotope patterns of pyopenms."""

    def __init__(self, oms):
        self.oms, self.lines, self.psms = oms, [], []
        self.add("SAMPLEPEPTIDEK", 0, 1e5, apex=85, identified=True)
        self.add("SAMPLEPEPTIDEK", 8.0142, 1e5, apex=85)

    def add(self, sequence, shift, height, apex=100, charge=2, identified=False, faims=None):
        formula = self.oms.AASequence.fromString(sequence).getFormula()
        if heavy := {8.0142: "C6N2", 12.0403: "C12"}.get(shift):
            formula = formula - self.oms.EmpiricalFormula(heavy)
        pattern = formula.getIsotopeDistribution(self.oms.CoarseIsotopePatternGenerator(12))
        mz = mz_of(sequence, shift, charge)
        for k, isotope in enumerate(pattern.getContainer()):
            line = (mz + k * 1.0029 / charge, height * isotope.getIntensity(), apex, faims)
            self.lines.append(line)
        if identified:
            written = sequence if identified is True else identified
            self.psms.append((written, charge, apex + 2, mz))
        return self

    def peaks(self, time, faims=None):
        merged = defaultdict(list)
        for mz, height, apex, voltage in self.lines:
            if voltage in (None, faims):
                near = next((known for known in merged if abs(known - mz) < 0.015), mz)
                merged[near].append((mz, height * np.exp(-0.5 * ((time - apex) / 4) ** 2) + 1e-9))
        centroids = {
            np.average([mz for mz, _ in lines], weights=[y for _, y in lines]): total
            for lines in merged.values()
            if (total := sum(y for _, y in lines)) > 100
        }
        return dict(sorted(({300.0 + i: 110.0 for i in range(30)} | centroids).items()))

    def quantified(self, folder, labels, sequence, scans=None):
        scans = scans or [spectrum(i, 1, self.peaks(t), rt=t) for i, t in enumerate(TIMES)]
        ids = idxml(folder / "run.idXML", self.psms)
        self.results = peptally.run_multiplex(
            mzml(folder / "run.mzML", scans), ids=ids, labels=labels, set=FILTERED
        )
        return self.results.precursors.filter(peptide=sequence)


@pytest.fixture
def run(oms):
    return Run(oms)


def test_equal_shifts_of_lysine_and_arginine_add_up(run, tmp_path):
    run.add("AKLDER", 0, 1e6, identified=True).add("AKLDER", 12.0403, 3e6)
    run.add("AKLDER", 6.0201, 9e6)
    rows = run.quantified(tmp_path, "[][Lys6,Arg6]", "AKLDER")
    assert rows["mz"].diff()[1] * 2 == pytest.approx(12.0403, abs=1e-4)
    assert rows["abundance"][1] / rows["abundance"][0] == pytest.approx(3, rel=0.03)
    assert rows["abundance"][0] == pytest.approx(1e6 * 4 * np.sqrt(2 * np.pi), rel=0.02)


@pytest.mark.parametrize("ratio", [1 / 20, 1, 20])
def test_the_tail_of_the_light_envelope_is_taken_off(run, tmp_path, ratio):
    large = "GYSFTTTAEREIVADIWEMLCYVALDFEQK"
    run.add(large, 0, 1e7, charge=3, identified=True).add(large, 4.0251, 1e7 * ratio, charge=3)
    rows = run.quantified(tmp_path, "[][Lys4][Lys8]", large)
    assert rows["status"].to_list()[:2] == ["measured", "measured"]
    assert rows["status"][2] != "measured"
    assert rows["abundance"][1] / rows["abundance"][0] == pytest.approx(ratio, rel=0.05)


def test_deuterium_may_elute_earlier(run, tmp_path):
    run.add("LVNELTEFAK", 0, 1e6, identified=True).add("LVNELTEFAK", 4.0251, 5e5, apex=96.5)
    rows = run.quantified(tmp_path, "[][Lys4][Lys8]", "LVNELTEFAK")
    assert rows["abundance"][1] / rows["abundance"][0] == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize(
    ("stranger", "status"),
    [
        (None, "absent"),
        ({"shift": 0, "apex": 130}, "absent"),
        ({"shift": 0, "apex": 107}, "not-quantifiable"),
        ({"shift": -1.0029}, "not-quantifiable"),
        ({"shift": 1.0029}, "not-quantifiable"),
        ({"shift": mass.fast_mass("LVNELTEFAK") / 2, "charge": 3}, "not-quantifiable"),
        ({"shift": mass.fast_mass("LVNELTEFAK"), "charge": 4}, "not-quantifiable"),
    ],
)
def test_a_missing_partner_is_absent_or_covered(run, tmp_path, stranger, status):
    run.add("LVNELTEFAK", 8.0142, 1e6, identified="LVNELTEFAK(Label:13C(6)15N(2))")
    if stranger:
        run.add("LVNELTEFAK", height=2e6, **stranger)
    rows = run.quantified(tmp_path, "[][Lys8,Arg10]", "LVNELTEFAK")
    assert rows["status"].to_list() == [status, "measured"]
    assert rows["abundance"][0] is None


def test_a_stranger_in_one_isotope_does_not_count(run, tmp_path):
    run.add("LVNELTEFAK", 0, 1e6, identified=True).add("LVNELTEFAK", 8.0142, 1e6)
    run.lines.append((mz_of("LVNELTEFAK", 9.017), 2e6, 101, None))
    rows = run.quantified(tmp_path, "[][Lys8,Arg10]", "LVNELTEFAK")
    assert rows["abundance"][1] / rows["abundance"][0] == pytest.approx(1, rel=0.02)


def test_a_peptide_without_a_site_has_no_channels(run, tmp_path):
    rows = run.add("LVNELTEFA", 0, 1e6, identified=True).quantified(
        tmp_path, "[][Lys8]", "LVNELTEFA"
    )
    assert rows["status"].to_list() == ["not-quantifiable"] * 2


def test_sequences_without_their_labels_are_placed_by_mass(run, tmp_path):
    run.add("LVNELTEFAK", 0, 1e6).add("LVNELTEFAK", 8.0142, 4e6, identified=True)
    rows = run.quantified(tmp_path, "[][Lys8]", "LVNELTEFAK")
    assert rows["abundance"][1] / rows["abundance"][0] == pytest.approx(4, rel=0.02)


def test_faims_voltages_are_read_apart(run, tmp_path):
    run.add("LVNELTEFAK", 0, 1e6, faims=-45, identified=True)
    run.add("LVNELTEFAK", 8.0142, 2e6, faims=-45).add("LVNELTEFAK", 8.0142, 9e6, faims=-65)
    scans = [
        spectrum(2 * i + step, 1, run.peaks(t, voltage), rt=t + step / 2, faims=voltage)
        for i, t in enumerate(TIMES)
        for step, voltage in enumerate((-45, -65))
    ]
    for i, (_, _, rt, mz) in enumerate(run.psms):
        scans.append(spectrum(900 + i, 2, {200.0: 1.0}, [precursor(mz)], faims=-45, rt=rt))
    rows = run.quantified(tmp_path, "[][Lys8]", "LVNELTEFAK", scans)
    assert rows["faims"].to_list() == [-45, -45]
    assert rows["abundance"][1] / rows["abundance"][0] == pytest.approx(2, rel=0.02)


def stand_in(light, heavy, charge, labels):
    """A made-up peptide with this mass and as many label sites as the spacing shows."""
    spacing, total = (heavy - light) * charge, (light - PROTON) * charge
    if "Dimethyl" in labels:
        sites = round(spacing / (8.044 if "8" in labels else 6.032))
        start, end = ".(Dimethyl)", "K(Dimethyl)" * (sites - 1) or "R"
        total -= sites * 28.0313
    else:
        start, end = "", "K" if spacing < 9 else "R"
    last = end.replace("(Dimethyl)", "")
    body = ("LEDAVSTNGFEPIQY" * 3)[: round((total - mass.fast_mass(last)) / 109)]
    return f"{start}{body}[{total - mass.fast_mass(body + last):+.6f}]{end}"


def test_real_profile_spectra_agree_with_feature_finder_multiplex(data, tmp_path):
    errors, unmeasured = [], []
    for case in (1, 2, 5, 10):
        stem = data / "openms/multiplex" / f"FeatureFinderMultiplex_{case}"
        ini, found = (
            stem.with_name(f"{stem.name}_{name}").read_text()
            for name in ("parameters.ini", "output.consensusXML")
        )
        labels = re.search(r'name="labels" value="(.*?)"', ini)[1]
        element = r'<element .*?rt="(.*?)" mz="(.*?)" it="(.*?)" charge="(.*?)"'
        groups = (re.findall(element, part) for part in found.split("<consensusElement "))
        pairs = [np.array(group, float) for group in groups if len(group) == 2]
        psms = [
            (stand_in(mz, heavy[1], z, labels), int(z), rt, mz) for (rt, mz, _, z), heavy in pairs
        ]
        ids = idxml(tmp_path / "ids.idXML", psms)
        rows = peptally.run_multiplex(
            f"{stem}_input.mzML", ids=ids, labels=labels, set=FILTERED
        ).precursors
        for light, heavy in pairs:
            own = (pl.col("mz").first().over("peptide") - light[1]).abs() < 1e-3
            ours = rows.filter(own)["abundance"].to_numpy()
            errors.append(abs(np.log2(ours[1] / ours[0] * light[2] / heavy[2])))
            unmeasured += [round(light[1], 2)] * bool(np.isnan(errors[-1]))
    # There OpenMS reads the far flanks of two peaks that lie 34 ppm away.
    assert (len(errors), unmeasured) == (9, [830.44])
    assert np.median(np.nan_to_num(errors, nan=np.inf)) <= 0.15
