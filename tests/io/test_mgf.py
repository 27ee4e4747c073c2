"""MGF as a source of fragment spectra."""

import gzip

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import peptally
from peptally.io.spectra import mgf, read_spectra
from peptally.jobs.check.command import check_files
from peptally.model.spectra import Spectra
from peptally.simulate.isobaric.study import IsobaricPlan, write_isobaric_study

TITLES = (
    'TITLE=a.7.7.2 File:"a.raw", NativeID:"controllerType=0 controllerNumber=1 scan=7"',
    "TITLE=µ\nSCANS=8-9\nCHARGE=2+ and 3+",
    "TITLE=a.00010.00010.4\nCHARGE=4",
    "TITLE=nameless\nCHARGE=",
)
TEXT = "# by hand\nCHARGE=2+\n" + "".join(
    f"BEGIN IONS\n{title}\nPEPMASS=50{at}.5 1e3\nRTINSECONDS={at}-9\n"
    f"126.1 {at}\n200\t5 1+\nEND IONS\n\n"
    for at, title in enumerate(TITLES)
)


def whole(path):
    return Spectra.concatenate(list(read_spectra(path)))


@pytest.mark.parametrize("batch", [40, mgf.BATCH_BYTES])
@pytest.mark.parametrize("saved", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_what_is_stated_is_read_however_it_was_saved(tmp_path, monkeypatch, saved, batch):
    monkeypatch.setattr(mgf, "BATCH_BYTES", batch)
    (path := tmp_path / "a.txt").write_text(TEXT, saved, newline="\r\n")
    run = whole(path)
    ids = ["controllerType=0 controllerNumber=1 scan=7", "scan=8", "scan=10", "index=3"]
    assert run.scans.select("id", "rt", "level").rows() == [(i, t, 2) for t, i in enumerate(ids)]
    assert run.precursors["charge"].to_list() == [2, None, 4, None]
    assert run.precursors["mz"].to_list() == [500.5, 501.5, 502.5, 503.5]
    assert run.peaks.intensity.tolist() == [0, 5, 1, 5, 2, 5, 3, 5]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (TEXT[:-12], "last spectrum lacks"),
        (TEXT.replace("END IONS\n", "", 1), "number 1: .* lacks END IONS"),
        (TEXT.replace("\nBEGIN IONS\nTITLE=µ", "\nTITLE=µ"), "lacks the line BEGIN IONS"),
        (TEXT.replace("126.1 2", "126,1 2"), "number 3: it has a peak"),
        (TEXT.replace("126.1 2", "126.1"), "number 3: a peak lacks"),
        (TEXT.replace("SECONDS=1-9", "SECONDS=soon"), "number 2: .* time that is no number"),
        (TEXT.replace("=501.5", "=inf"), "number 2: .* infinite"),
    ],
    ids=range(7),
)
def test_damage_is_refused(tmp_path, text, problem):
    (path := tmp_path / "a.mgf").write_text(text, "utf-8")
    with pytest.raises(peptally.InputError, match=problem):
        whole(path)


def test_a_real_file_reads_as_in_openms(data, tmp_path):
    oms = pytest.importorskip("pyopenms")
    packed, plain, theirs = (
        data / "ptm/spectra/velos.mgf.gz",
        tmp_path / "v.mgf",
        oms.MSExperiment(),
    )
    plain.write_bytes(gzip.decompress(packed.read_bytes()))
    oms.MascotGenericFile().load(str(plain), theirs)
    ours = whole(packed)
    assert ours.precursors["mz"].to_list() == [one.getPrecursors()[0].getMZ() for one in theirs]
    assert ours.peaks.mz == pytest.approx(np.concatenate([one.get_peaks()[0] for one in theirs]))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mgf")
    plan = IsobaricPlan(scans=400, proteins=80, plexes=1, fractions=1, noise_peaks=10)
    made = write_isobaric_study(folder, plan)
    run, path = whole(made.runs[0]), made.runs[0].with_suffix(".mgf")
    rows = run.scans.filter(level=2).join(run.precursors, on="index", maintain_order="left")
    with path.open("w") as out:
        for index, name, rt, mz, charge in rows["index", "id", "rt", "mz", "charge"].iter_rows():
            peaks = run.peaks.take(np.array([index]))
            out.write(
                f"BEGIN IONS\nTITLE={name}\nRTINSECONDS={rt}\nPEPMASS={mz}\nCHARGE={charge}+\n"
            )
            np.savetxt(out, np.c_[peaks.mz, peaks.intensity])
            out.write("END IONS\n")
    return made, path


def test_reporters_are_those_of_the_mzml(study):
    made, path = study
    check_files([path, *made.ids, made.design])
    ours, theirs = (peptally.run_isobaric(run, ids=made.ids) for run in (path, made.runs[0]))
    assert_frame_equal(ours.psms.drop("purity"), theirs.psms.drop("purity"))
    assert ours.psms.select(pl.col("purity").count()).item() == 0
    assert any("purity is unknown" in warning for warning in ours.warnings)


def test_what_needs_survey_scans_is_refused(study):
    made, path = study
    for job, options in (
        (peptally.run_multiplex, {"ids": made.ids, "labels": "[][Lys8]"}),
        (peptally.run_swath, {"library": "unread.tsv"}),
        (peptally.run_isobaric, {"ids": made.ids, "set": ["interference.min_purity=0.5"]}),
    ):
        with pytest.raises(peptally.InputError, match="MGF has no MS1 spectra"):
            job(path, **options)
