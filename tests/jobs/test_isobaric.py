import json
import re
import shutil

import numpy as np
import polars as pl
import pytest
from pyteomics import mztab

import peptally
from peptally import EmptyResultError, InputError, OutputError, SettingsError, run_isobaric
from peptally.chem.kits import KITS
from peptally.io.psms import read_psms
from peptally.simulate.isobaric.study import IsobaricPlan, write_isobaric_study

PXD = "pxd000001-tmt6/TMT_Erwinia_1uLSike_Top10HCD_isol2_45stepped_60min_01"
SHARES = {
    "P00924": [0.284, 0.175, 0.108, 0.063, 0.087, 0.277],
    "P02769": [0.061, 0.099, 0.174, 0.382, 0.211, 0.075],
    "P00489": [0.182, 0.185, 0.208, 0.201, 0.112, 0.113],
    "P62894": [0.123, 0.148, 0.140, 0.157, 0.148, 0.289],
}
PLAIN_SUMS = {
    "interference.weigh": False,
    "interference.correct": False,
    "normalization.mode": "none",
}
EXACT = {"reporter_noise": 0, "detection_limit": 0, "scans": 600, "proteins": 60}


def test_the_spike_ins_of_a_real_run(data):
    run = data / f"{PXD}.mzML.gz"
    results = [run_isobaric(run, ids=data / f"{PXD}.{kind}.gz") for kind in ("idXML", "pep.xml")]
    searched = read_psms(data / f"{PXD}.idXML.gz").psms
    searched = searched.with_columns(protein_group=pl.col("proteins").list.join(";"))
    for result in results:
        assert 2600 <= result.psms.height <= 2700
        for accession, expected in SHARES.items():
            own = pl.col("protein_group").str.contains(f"^[^;]*{accession}[^;]*$")
            # The listed shares are those of the PSMs that the search gave to this protein alone.
            spectra = searched.filter(own).select("spectrum")
            rows = result.psms.join(spectra, on="spectrum")
            channels = rows[:, -6:].drop_nulls().to_numpy()
            shares = np.median(channels / channels.sum(axis=1, keepdims=True), axis=0)
            np.testing.assert_allclose(shares, expected, atol=0.005)
            protein = result.proteins.filter(own)
            assert np.corrcoef(protein[:, -6:].row(0), expected)[0, 1] > 0.97
    # The idXML was mapped again with I = L, which turns two of the pepXML's decoys into targets.
    first, second = (result.psms.drop("protein_group", "q_value") for result in results)
    assert first.join(second, on="spectrum", how="semi", maintain_order="left").equals(second)
    assert first.height - second.height == 2
    with pytest.raises(InputError, match="channels 127, 129 of tmt6plex are empty"):
        run_isobaric(run, ids=data / f"{PXD}.idXML.gz", kit="tmt6plex")


def test_real_ms3_reporters(data, tmp_path):
    folder = data / "tmt11-sps-ms3-mouse"
    listed = re.findall(
        r"\| (\d+) \| \d+ \| \w+ \| ([\d ]+) \|", (folder / "README.md").read_text()
    )
    (tmp_path / "lot.txt").write_text("0/0/0/0\n" * 11)
    run, ids = folder / "MS3_TMT11_Mouse_snip.mzML.gz", folder / "MS3_TMT11_Mouse_snip.idXML"
    declared = {"decoys.already_filtered": True}  # searched without decoys
    result = run_isobaric(run, ids=ids, correction=tmp_path / "lot.txt", set=declared)
    assert len(listed) == 5
    for scan, reporters in listed:
        row = result.psms.filter(pl.col("spectrum").str.ends_with(f"={scan}"))[:, -11:].row(0)
        assert [int(value) for value in row] == [int(value) for value in reporters.split()]
    assert result.psms["q_value"].count() == 0
    assert any("already filtered" in warning for warning in result.warnings)
    with pytest.raises(InputError, match=r"MS3 has them\. Set detection\.ms_level to 3"):
        run_isobaric(run, ids=ids, set={"detection.ms_level": 2, **declared})


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    plan = IsobaricPlan(**EXACT, ms_level=3, fractions=2, empty_channels=("129C",))
    return write_isobaric_study(tmp_path_factory.mktemp("study"), plan)


def analyse(study, **arguments):
    return run_isobaric(study.runs, **{"ids": study.ids, "design": study.design, **arguments})


def test_psms_hold_the_true_reporters_and_proteins_their_sums(study):
    result = analyse(study, set=PLAIN_SUMS)
    channels = list(KITS["tmt10plex"].channels)
    psms = result.psms.join(study.psms, on=["run", "spectrum"], maintain_order="left")
    truth = psms["reporters"].to_numpy() + psms["coisolated"].to_numpy()
    truth[psms["reporter_spectrum"].is_null().to_numpy()] = 0
    measured = psms[channels].fill_null(0).to_numpy()
    np.testing.assert_allclose(measured, truth, atol=1e-5 * truth.max(), rtol=1e-5)
    assert not psms["decoy"].any()

    sample = study.channels.filter(channel="127N")["sample"].item()
    accepted = result.psms.join(result.peptides, on="peptide", how="semi")
    sums = accepted.group_by("protein_group").agg(pl.col("127N").sum())
    both = result.proteins.join(sums, on="protein_group")
    assert both.height > 40
    np.testing.assert_allclose(both[sample].fill_null(0), both["127N"])
    assert result.proteins.width == 3 + 9
    assert result.proteins["protein_group"].str.contains(";").any()


def test_the_results_folder(study, tmp_path):
    results = [analyse(study, out=tmp_path / str(n), threads=n) for n in (1, 2)]
    for path in (tmp_path / "1").glob("*.tsv"):
        assert path.read_bytes() == (tmp_path / "2" / path.name).read_bytes()
    assert pl.read_csv(tmp_path / "1/proteins.tsv", separator="\t").equals(results[0].proteins)

    ions = pl.read_parquet(tmp_path / "1/ions.parquet")
    assert ions.height == 10 * study.psms.height
    assert ions["decoy"].any()
    assert ions["abundance"].is_null().equals(ions["missing_reason"].is_not_null())
    no_ms3 = ions.filter(missing_reason="no-ms3").height
    assert no_ms3 == 10 * study.psms["reporter_spectrum"].null_count()

    record = json.loads((tmp_path / "1/run.json").read_text())
    assert record["version"] == peptally.__version__
    assert record["runs"]["plex1_fraction1"]["level"] == 3
    assert record["inputs"][0]["bytes"] == study.runs[0].stat().st_size
    assert record["counts"]["PSMs accepted"] == results[0].psms.height


def test_earlier_results_are_replaced_but_other_files_are_not(study, tmp_path):
    analyse(study, out=tmp_path, ids=None)
    analyse(study, out=tmp_path, ids=None)
    assert not (tmp_path / "proteins.tsv").exists()
    (tmp_path / "proteins.tsv").write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(OutputError, match=r"proteins\.tsv"):
        analyse(study, out=tmp_path)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}


def test_ids_pair_by_inner_name_then_file_name_then_position(study, tmp_path):
    expected = analyse(study).psms
    assert analyse(study, ids=study.ids[::-1]).psms.equals(expected)

    def anonymous(*names):
        for name, ids in zip(names, study.ids, strict=True):
            (tmp_path / name).write_text(re.sub(".*spectra_data.*", "", ids.read_text()))
        return [tmp_path / name for name in names]

    by_file = anonymous("plex1_fraction1_comet.idXML", "plex1_fraction2.idXML")
    assert analyse(study, ids=by_file[::-1]).psms.equals(expected)
    by_position = anonymous("a.idXML", "b.idXML")
    assert analyse(study, ids=by_position).psms.equals(expected)
    with pytest.raises(InputError, match="match a spectrum"):
        analyse(study, ids=by_position[::-1])
    with pytest.raises(InputError, match="No PSMs name the run 'plex1_fraction2'"):
        analyse(study, ids=study.ids[:1])


def test_settings_come_from_a_file_pairs_and_arguments(study, tmp_path):
    config = tmp_path / "job.toml"
    config.write_text("fdr = 0.2\n[extraction]\nmin_precursor_purity = 0.95\n")
    loose = analyse(study, config=config).psms
    assert loose["q_value"].max() > 0.05
    assert loose.drop_nulls("126")["purity"].min() >= 0.95
    assert analyse(study, config=config, set=["fdr=0.05"]).psms["q_value"].max() <= 0.05
    assert analyse(study, set={"fdr": 0.2}, fdr=0.01).psms["q_value"].max() <= 0.01
    with pytest.raises(SettingsError, match=r"(?s)mean 'detection\.ms_level'.*fdr is '3'"):
        analyse(study, set=["ms_level=2", "fdr=3"])


def test_reporter_filters(study):
    limit = {"extraction.min_reporter_intensity": 10_000}
    assert np.nanmin(analyse(study, set=limit).psms[:, 7:].to_numpy()) >= 10_000
    whole = {**limit, "extraction.discard_low_intensity_quantifications": True}
    filled = analyse(study, set=whole).psms[:, 7:].drop("129C").to_numpy() > 0
    assert set(filled.sum(axis=1)) == {0, 9}
    with pytest.raises(EmptyResultError, match="MS3 has: beam-type"):
        analyse(study, set={"extraction.select_activation": "Electron transfer dissociation"})


def test_an_empty_channel_is_a_warning_unless_the_design_knows(study):
    assert any("129C" in warning for warning in analyse(study, design=None).warnings)
    assert not any("129C" in warning for warning in analyse(study).warnings)


def test_a_channel_table_of_ones_own(study, tmp_path):
    table = tmp_path / "mine.tsv"
    table.write_text("name\tmz\nwild type\t126.127726\n=mutant\t130.141145\n")
    result = analyse(study, kit=table, design=None, out=tmp_path / "out")
    raw = analyse(study, set={"correction.isotope_correction": False}).psms
    assert result.psms["=mutant"].equals(raw["130C"], check_names=False)
    assert any("stay uncorrected" in warning for warning in result.warnings)
    assert (tmp_path / "out/psms.tsv").read_text().splitlines()[0].endswith("\t'=mutant")


def test_a_partly_used_plex_takes_the_kit_of_the_others(tmp_path):
    runs = []
    for name, empty in (("a", ("131C",)), ("b", ())):
        plan = IsobaricPlan(**EXACT, kit="tmt11plex", empty_channels=empty)
        made = write_isobaric_study(tmp_path / name, plan).runs[0]
        runs.append(shutil.move(made, tmp_path / f"{name}.mzML"))
    assert run_isobaric(runs).psms.columns[-2:] == ["131N", "131C"]


@pytest.mark.parametrize("method", ["aggregation", "bayesian"])
def test_every_format_of_one_search_agrees_under_its_sdrf(data, method):
    folder, profiles = (data / PXD).parent, []
    for kind in ("idXML", "pep.xml", "txt", "pin"):
        result = run_isobaric(
            data / f"{PXD}.mzML.gz",
            ids=data / f"{PXD}.{kind}.gz",
            design=folder / "PXD000001.sdrf.tsv",
            fasta=folder / "erwinia_carotovora.fasta.gz",
            set={"inference.method": method, **PLAIN_SUMS},
        )
        assert 400 < result.proteins.height < 520
        spiked = result.proteins.filter(pl.col("protein_group").str.contains("|".join(SHARES)))
        profiles.append(spiked.sort("protein_group")[:, -6:].to_numpy())
    shares = np.array(profiles) / np.sum(profiles, axis=2, keepdims=True)
    expected = [SHARES[accession] for accession in sorted(SHARES)]
    np.testing.assert_allclose(shares, np.broadcast_to(shares[0], shares.shape), atol=0.005)
    np.testing.assert_allclose(shares[0], expected, atol=0.04)


def test_mztab_and_msstats_hold_the_results(study, tmp_path, oms):
    result = analyse(study, out=tmp_path, fasta=study.fasta)
    oms.MzTabFile().load(str(tmp_path / "results.mzTab"), oms.MzTab())
    tables = mztab.MzTab(str(tmp_path / "results.mzTab"), table_format="dict")
    assert len({row["PSM_ID"] for row in tables.spectrum_match_table["rows"]}) == result.psms.height
    groups = tables.protein_table["rows"]
    first_sample = {row["accession"]: row["protein_abundance_study_variable[1]"] for row in groups}
    for name, value in result.proteins[:, [0, 3]].drop_nulls().iter_rows():
        assert first_sample[name.split(";")[0]] == pytest.approx(value)

    msstats = pl.read_csv(tmp_path / "msstats_tmt.csv")
    assert set(msstats["Condition"]) == {"control", "treated", "Empty"}
    assert set(msstats["ProteinName"]) <= set(result.proteins["protein_group"])
    assert pl.read_parquet(tmp_path / "sequences.parquet").filter(decoy=False)["sequence"].count()


def test_an_openms_design_names_channels_by_position(study, tmp_path):
    rows = [
        f"1\t{fraction}\t{run}\t{label}\tS{label}\n"
        for fraction, run in enumerate(study.runs, 1)
        for label in range(1, 11)
    ]
    header = "Fraction_Group\tFraction\tSpectra_Filepath\tLabel\tSample\n"
    (tmp_path / "design.tsv").write_text(header + "".join(rows))
    result = analyse(study, design=tmp_path / "design.tsv", set=PLAIN_SUMS)
    by_channel = analyse(study, set=PLAIN_SUMS)
    assert result.proteins["S2"].equals(by_channel.proteins[:, 4], check_names=False)
    assert any("impurities: 129C." in warning for warning in result.warnings)
