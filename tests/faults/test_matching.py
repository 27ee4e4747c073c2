"""Search results that name their runs and spectra in other ways than the spectrum files do."""

import polars as pl
import pytest

import peptally
from peptally.chem.kits import KITS
from peptally.chem.masses import PROTON
from peptally.model.run_names import run_name

RUN, SCAN = pl.col("run"), pl.col("spectrum").str.extract(r"scan=(\d+)").cast(pl.Int64)
PEPTIDE, PROTEINS = pl.col("sequence").str.strip_prefix("."), pl.col("proteins").list.join(";")
LABEL = 1 - 2 * pl.col("decoy").cast(pl.Int64)


def as_sage(study, folder, file=RUN, spectrum=SCAN):
    study.psms.select(
        "charge",
        psm_id=pl.int_range(pl.len()),
        peptide=PEPTIDE,
        proteins=PROTEINS,
        filename=file,
        scannr=spectrum,
        label=LABEL,
        expmass=(pl.col("mz") - PROTON) * pl.col("charge"),
        rt=pl.col("rt") / 60,
        sage_discriminant_score="score",
        posterior_error=0,
    ).write_csv(folder / "results.sage.tsv", separator="\t")
    return folder / "results.sage.tsv"


def same_reporters(results, plain):
    columns = ["run", "spectrum", "protein_group", "126", "131C"]
    return results.psms[columns].equals(plain.psms[columns])


@pytest.mark.parametrize(
    ("file", "spectrum"),
    [
        (RUN + ".raw", pl.format("scan={}", SCAN)),
        ("D:\\data\\" + RUN + ".d\\analysis.tdf", SCAN),
        (RUN.str.to_uppercase(), pl.format("index={}", SCAN - 1)),
        (RUN + "_calibrated.mzML", pl.format("{}.{}.{}.{}", RUN, SCAN, SCAN, "charge")),
    ],
    ids=["short", "bruker", "capitals", "msfragger"],
)
def test_other_names_of_runs_and_spectra(plexes, tmp_path, file, spectrum):
    study, plain = plexes
    ids = as_sage(study, tmp_path, file, spectrum)
    assert same_reporters(peptally.run_isobaric(study.runs, ids=ids), plain)


@pytest.mark.parametrize(
    "path", ["file:///C:/my%20data/a%20b.raw", "a b.wiff.scan", "a b.d.zip", "C:\\x\\a b.d\\"]
)
def test_the_run_in_a_path(path):
    assert run_name(path) == "a b"


def test_one_name_for_all_runs_is_refused(plexes, tmp_path):
    study, _ = plexes
    with pytest.raises(peptally.InputError, match=r"analysis\.tdf.*several runs may be mixed"):
        peptally.run_isobaric(study.runs, ids=as_sage(study, tmp_path, pl.lit("analysis.tdf")))


def test_the_psms_of_another_run_fail_by_their_share(plexes, tmp_path):
    study, _ = plexes
    with pytest.raises(peptally.InputError, match=r"of 250 PSMs \(1?\d\.\d%\) match a spectrum"):
        peptally.run_isobaric(study.runs, ids=as_sage(study, tmp_path, RUN.reverse()))


@pytest.mark.parametrize("slip", [0, 1])
def test_scan_numbers_without_masses_must_suit_their_peptides(plexes, tmp_path, slip):
    study, plain = plexes
    study.psms.select(
        SpecId=pl.format("{}_{}_{}_1", RUN, SCAN + slip, "charge"),
        Label=LABEL,
        ScanNr=SCAN + slip,
        score="score",
        Peptide=PEPTIDE,
        Proteins=PROTEINS,
    ).write_csv(ids := tmp_path / "all.pin", separator="\t")
    if slip:
        with pytest.raises(peptally.InputError, match="do not follow the masses of the scans"):
            peptally.run_isobaric(study.runs, ids=ids)
    else:
        assert same_reporters(peptally.run_isobaric(study.runs, ids=ids), plain)


def test_three_runs_with_psms_that_state_no_mz(small_tmt, tmp_path):
    study = small_tmt(tmp_path, fractions=3, scans=120)
    study.psms.select(
        SpecId=pl.format("{}_{}_{}_1", RUN, SCAN, "charge"),
        Label=LABEL,
        ScanNr=SCAN,
        score="score",
        Peptide=PEPTIDE,
        Proteins=PROTEINS,
    ).write_csv(ids := tmp_path / "all.pin", separator="\t")
    found, plain = (peptally.run_isobaric(study.runs, ids=own).psms for own in (ids, study.ids))
    assert found["run"].n_unique() == 3
    assert found["run", "spectrum", "126"].equals(plain["run", "spectrum", "126"])


def test_a_design_whose_channels_are_shifted_is_refused(small_tmt, tmp_path):
    study = small_tmt(tmp_path, empty_channels=("126",))
    rows = [
        f"{study.runs[0].name}\t{c}\tS{c}\ta\tsample\n" for c in KITS["tmt10plex"].channels[:-1]
    ]
    (design := tmp_path / "own.tsv").write_text(
        "file\tchannel\tsample\tcondition\trole\n" + "".join(rows)
    )
    with pytest.raises(peptally.InputError, match=r"samples in 126, .* no row for 131"):
        peptally.run_isobaric(study.runs, ids=study.ids, design=design)
    design.write_text(f"{design.read_text()}{study.runs[0].name}\t131\t\t\tempty\n")
    assert peptally.run_isobaric(study.runs, ids=study.ids, design=design).proteins.height
