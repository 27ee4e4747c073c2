"""sqMass is read as OpenMS, pynumpress and the same data in mzML say it should be."""

import gzip
import sqlite3
import subprocess
import zlib
from contextlib import closing

import numpy as np
import polars as pl
import pynumpress
import pytest
from polars.testing import assert_frame_equal

import peptally
from peptally.errors import InputError, OutputError
from peptally.io.files import run_name
from peptally.io.spectra import read_spectra, sqmass
from peptally.model import activation
from peptally.model.library import ASSAY_SCHEMA, TRANSITION_SCHEMA, Library
from peptally.openms.formats.chromatograms import chromatogram_writer
from peptally.openms.swath.traces import Traces
from spectra_files import array, mzml, precursor, read_whole, spectrum, term

TABLES = """
CREATE TABLE SPECTRUM(ID INT, RUN_ID INT, MSLEVEL INT, RETENTION_TIME REAL, NATIVE_ID TEXT);
CREATE TABLE CHROMATOGRAM(ID INT, NATIVE_ID TEXT);
CREATE TABLE DATA(SPECTRUM_ID INT, CHROMATOGRAM_ID INT, COMPRESSION INT, DATA_TYPE INT, DATA BLOB);
CREATE TABLE PRECURSOR(SPECTRUM_ID INT, ACTIVATION_METHOD INT, ISOLATION_TARGET REAL);
CREATE TABLE RUN_EXTRA(RUN_ID INT, DATA BLOB);
"""


def packed(values, code):
    """The blob, and what an independent decoder makes of it."""
    raw = values.tobytes()
    if len(values) and code >= 2:
        name, scale = [("linear", [100.0]), ("slof", [3000.0]), ("pic", [])][(code - 2) % 3]
        encoded = getattr(pynumpress, f"encode_{name}")(values, *scale)
        raw, values = encoded.tobytes(), getattr(pynumpress, f"decode_{name}")(encoded)
    return zlib.compress(raw) if code in (1, 5, 6, 7) else raw, values


def write(path, arrays, code=1):
    """MS1 and MS2 in turn, with gaps in the IDs, the rows out of order, and no index."""
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript(TABLES)
        for i in reversed(range(len(arrays))):
            row = [3 * i, 1 + i % 2, i / 2, f"scan={i}"]
            database.execute("INSERT INTO SPECTRUM VALUES (?, 0, ?, ?, ?)", row)
            if i % 2:
                database.execute("INSERT INTO PRECURSOR VALUES (?, 0, ?)", [3 * i, 400 + i])
            for kind, values in enumerate(arrays[i]):
                row = [3 * i, code, kind, packed(values, code)[0]]
                database.execute("INSERT INTO DATA VALUES (?, NULL, ?, ?, ?)", row)
    return path


def edit(path, statement):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(statement)


@pytest.fixture
def arrays():
    random = np.random.default_rng(1)
    return [
        (np.sort(random.uniform(100, 2000, n)), random.lognormal(6, 2, n))
        for n in (50, 0, 2, 3, 1500, 8)
    ]


@pytest.fixture
def small(arrays, tmp_path):
    return write(tmp_path / "run.sqMass", arrays)


@pytest.fixture
def convert(peer, tmp_path):
    def call(source, *flags):
        command = [peer("OpenSwathMzMLFileCacher"), "-in", source, "-out", tmp_path / "c.sqMass"]
        subprocess.run([*command, *flags], check=True, capture_output=True)
        return tmp_path / "c.sqMass"

    return call


def assert_peaks(found, expected, rtol=0.0):
    assert len(found) == len(expected)
    for peaks, (mz, intensity) in zip(found, expected, strict=True):
        np.testing.assert_allclose(peaks.mz, mz, rtol=rtol)
        np.testing.assert_allclose(peaks.intensity, intensity, rtol=rtol)


@pytest.mark.parametrize("code", range(8))
def test_each_compression_code(code, arrays, tmp_path):
    scans, _, found = read_whole(write(tmp_path / "run", arrays, code))
    expected = [[packed(values, code)[1] for values in pair] for pair in arrays]
    assert_peaks(found, expected, 1e-14)
    assert scans["peaks"].to_list() == [len(mz) for mz, _ in arrays]


def test_batches_list_every_spectrum_with_the_wanted_peaks(small, arrays, monkeypatch):
    monkeypatch.setattr(sqmass, "BATCH_BYTES", 60)
    assert len(list(read_spectra(small))) > 2
    scans, precursors, found = read_whole(small, pl.col("level") == 2)
    assert scans.select("index", "id", "level", "rt", "peaks").rows() == [
        (i, f"scan={i}", 1 + i % 2, i / 2, len(mz)) for i, (mz, _) in enumerate(arrays)
    ]
    assert precursors.select("index", "mz").rows() == [(1, 401), (3, 403), (5, 405)]
    assert_peaks(found, [pair if i % 2 else ([], []) for i, pair in enumerate(arrays)])


def test_a_gzipped_file_with_an_odd_name_is_read_and_left_alone(small, arrays):
    before = small.read_bytes()
    for name, content in (("a ?%41#.sqMass", before), ("a ?%41#.sqMass.gz", gzip.compress(before))):
        (path := small.with_name(name)).write_bytes(content)
        assert_peaks(read_whole(path)[2], arrays)
        assert (run_name(path), path.read_bytes()) == ("a ?%41#", content)
    assert len(list(small.parent.iterdir())) == 3


@pytest.mark.parametrize(
    "flags",
    ["-lossy_compression false", "", "-full_meta false", "-process_lowmemory -lowmem_batchsize 7"],
)
def test_conversions_by_openms(flags, convert, data, oms):
    source = data / "openms/swath/OpenSwathWorkflow_1_input.mzML"
    path = convert(source, *flags.split())
    scans, precursors, found = read_whole(path)
    twin_scans, twin_precursors, twin_peaks = read_whole(source)
    columns = ["index", "id", "level", "rt", "peaks"]
    assert_frame_equal(scans[columns], twin_scans[columns], rel_tol=1e-10)
    columns = ["index", "mz", "lower_offset", "upper_offset"]
    assert_frame_equal(precursors[columns], twin_precursors[columns], rel_tol=1e-10)
    assert_peaks(
        found, [(p.mz, p.intensity) for p in twin_peaks], 1e-7 if "lossy" in flags else 1e-3
    )
    loaded = oms.MSExperiment()
    oms.SqMassFile().load(str(path), loaded)
    assert_peaks(found, [each.get_peaks() for each in loaded], 1e-7)  # it holds 32-bit intensities


def test_the_embedded_mzml_gives_what_the_tables_lack(small, arrays, tmp_path):
    notches = [precursor(500.5, parent=1), precursor(600.5, parent=1)]
    described = [spectrum(i, 1 + i % 3, {}, notches[: i % 3], faims=-45) for i in range(6)]
    source = mzml(tmp_path / "described.mzML", described)
    edit(small, f"INSERT INTO RUN_EXTRA VALUES (0, x'{zlib.compress(source.read_bytes()).hex()}')")
    expected_scans, expected_precursors, _ = read_whole(source)
    scans, precursors, found = read_whole(small)
    assert_frame_equal(scans.drop("peaks"), expected_scans.drop("peaks"))
    assert_frame_equal(precursors, expected_precursors)
    assert_peaks(found, arrays)

    edit(small, "DELETE FROM SPECTRUM WHERE NATIVE_ID IN ('scan=0', 'scan=1')")
    scans, precursors, found = read_whole(small)
    assert scans.select("index", "id", "faims").rows()[0] == (0, "scan=2", -45)
    assert precursors["index"].to_list() == [0, 0, 2, 3, 3]
    assert_peaks(found, arrays[2:])

    edit(small, "UPDATE SPECTRUM SET NATIVE_ID = 'other ' || ID")
    assert read_whole(small)[1]["mz"].to_list() == [403, 405]


def test_activation_methods_are_numbered_as_in_openms(oms, small, tmp_path):
    run = oms.MSExperiment()
    for number in range(len(activation.BITS)):
        ion, scan = oms.Precursor(), oms.MSSpectrum()
        ion.setMZ(500.0)
        ion.setActivationMethods({oms.Precursor.ActivationMethod(number)})
        scan.setMSLevel(2)
        scan.setNativeID(f"scan={number}")
        scan.setPrecursors([ion])
        run.addSpectrum(scan)
    oms.MzMLFile().store(str(tmp_path / "twin.mzML"), run)
    oms.SqMassFile().store(str(small), run)
    edit(small, "DELETE FROM RUN_EXTRA")
    found, expected = (read_whole(path)[1] for path in (small, tmp_path / "twin.mzML"))
    assert found["activation"].to_list() == expected["activation"].to_list()


THIRD = "WHERE SPECTRUM_ID = 9 AND DATA_TYPE = 0"


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("DROP TABLE SPECTRUM", "no sqMass: it has no table SPECTRUM"),
        ("ALTER TABLE DATA DROP COMPRESSION", "no column COMPRESSION"),
        (f"UPDATE DATA SET COMPRESSION = 8 {THIRD}", "'scan=3'.*m/z.*compression code is 8"),
        (f"UPDATE DATA SET COMPRESSION = NULL {THIRD}", "DATA is incomplete"),
        (f"UPDATE DATA SET DATA_TYPE = 9 {THIRD}", "'scan=3'.*DATA_TYPE 9"),
        (f"UPDATE DATA SET DATA = substr(DATA, 1, 20) {THIRD}", "'scan=3'.*zlib data are damaged"),
        (f"UPDATE DATA SET COMPRESSION = 0, DATA = zeroblob(16) {THIRD}", "2 m/z values but 3"),
        (f"UPDATE DATA SET COMPRESSION = 0, DATA = zeroblob(25) {THIRD}", "no whole number"),
        (f"UPDATE DATA SET COMPRESSION = 2, DATA = zeroblob(10) {THIRD}", "numpress"),
        (f"UPDATE DATA SET COMPRESSION = 3, DATA = zeroblob(14) {THIRD}", "not a finite"),
        (f"DELETE FROM DATA {THIRD}", "'scan=3': it has no m/z array"),
        (f"INSERT INTO DATA SELECT * FROM DATA {THIRD}", "'scan=3': it has 2 m/z arrays"),
        ("UPDATE SPECTRUM SET RUN_ID = ID % 2", "holds 2 runs"),
        ("UPDATE SPECTRUM SET ID = 0 WHERE ID = 3", "no ID of its own"),
        ("UPDATE SPECTRUM SET MSLEVEL = NULL WHERE ID = 3", "'scan=1'.*MS level"),
        ("UPDATE SPECTRUM SET RETENTION_TIME = 'late' WHERE ID = 3", "'scan=1'.*retention time"),
        ("UPDATE PRECURSOR SET ISOLATION_TARGET = 'x'", "'scan=1'.*isolation window"),
        ("INSERT INTO RUN_EXTRA VALUES (0, x'0102')", "RUN_EXTRA are damaged"),
        (
            f"INSERT INTO RUN_EXTRA VALUES (0, x'{zlib.compress(b'<mzML>').hex()}')",
            "in its table RUN_EXTRA, it ends before",
        ),
    ],
)
def test_a_damaged_file_is_refused(statement, message, small):
    edit(small, statement)
    with pytest.raises(InputError, match=f"run.sqMass.*{message}"):
        read_whole(small)


@pytest.mark.parametrize("kept", [16, 100, 8192, -4096, -1])
def test_a_truncated_file_is_refused(kept, small):
    small.write_bytes(small.read_bytes()[:kept])
    with pytest.raises(InputError, match="cannot be read as sqMass"):
        read_whole(small)


def test_changed_bytes_give_spectra_or_an_input_error(small):
    whole, random, refused = np.fromfile(small, np.uint8), np.random.default_rng(2), 0
    used = np.flatnonzero(whole[: 7 * 4096])
    for _ in range(100):
        changed = whole.copy()
        changed[random.choice(used, 2)] = random.integers(256, size=2)
        changed.tofile(small)
        try:
            list(read_spectra(small))
        except InputError:
            refused += 1
    assert refused > 30


def test_real_chromatograms_equal_their_mzml_and_pyopenms(data, oms):
    paths = sorted((data / "dia-spyogenes-chromatograms").glob("*.sqMass"))
    assert len(paths) == 3
    for path in paths:
        found = peptally.read_chromatograms(path)
        twin = peptally.read_chromatograms(path.with_suffix(".mzML.gz"))
        assert_frame_equal(found.drop("time", "intensity"), twin.drop("time", "intensity"))
        in_sqmass, in_mzml = oms.MSExperiment(), oms.MSExperiment()
        oms.SqMassFile().load(str(path), in_sqmass)
        oms.MzMLFile().load(str(path.with_suffix(".mzML.gz")), in_mzml)
        for table, loaded in ((found, in_sqmass), (twin, in_mzml)):
            for row, trace in zip(table.rows(), loaded.getChromatograms(), strict=True):
                ion = trace.getPrecursor()
                named = (trace.getNativeID(), ion.getMetaValue("peptide_sequence"), ion.getCharge())
                assert row[:5] == (*named, ion.getMZ(), trace.getProduct().getMZ())
                np.testing.assert_allclose(row[5:], trace.get_peaks(), rtol=1e-7)
        ours, theirs = (
            np.array([np.concatenate(t[name].to_list()) for name in ("time", "intensity")])
            for t in (found, twin)
        )
        np.testing.assert_allclose(ours[0], theirs[0], rtol=0, atol=0.05)
        np.testing.assert_allclose(ours[1] + 1, theirs[1] + 1, rtol=2e-4)


def test_real_chromatograms_can_be_picked(data):
    path = next((data / "dia-spyogenes-chromatograms").glob("*K120808*.sqMass"))
    ids = range(103114, 103120)
    found, expected = (
        peptally.pick_peak_groups(traces["time"][0], traces["intensity"].to_list())
        for file in (path, path.with_suffix(".mzML.gz"))
        for traces in [peptally.read_chromatograms(file, ids=ids)]
    )
    assert found["areas"].list.len().unique().to_list() == [6]
    assert found["rt"][0] == pytest.approx(expected["rt"][0], abs=0.1)
    assert found["area"][0] == pytest.approx(expected["area"][0], rel=1e-3)
    with pytest.raises(InputError, match=r"lacks 1 of .* 'absent'"):
        peptally.read_chromatograms(path, ids=["103114", "absent"])


def test_a_run_without_chromatograms(small):
    with pytest.raises(InputError, match="no chromatograms"):
        peptally.read_chromatograms(small)


def test_an_instruments_chromatograms_in_minutes(tmp_path):
    minutes = term("MS:1000595", extra='unitAccession="UO:0000031"')
    time = array("MS:1000595", [1, 2]).replace(term("MS:1000595"), minutes)
    records = "".join(
        f'<chromatogram id="{name}" defaultArrayLength="2"><binaryDataArrayList>'
        f"{time}{array(kind, [5, 6])}</binaryDataArrayList></chromatogram>"
        for name, kind in (("pressure", "MS:1000821"), ("TIC", "MS:1000515"))
    )
    path = tmp_path / "run.mzML"
    path.write_text(f"<mzML><run><chromatogramList>{records}</chromatogramList></run></mzML>")
    assert peptally.read_chromatograms(path).rows() == [
        ("pressure", None, None, None, None, [], []),
        ("TIC", None, None, None, None, [60, 120], [5, 6]),
    ]


def write_traces(path, time):
    names = ["it's'); --", "empty", "<é>"]
    transitions = [{"assay": 0, "id": name, "mz": 300.0 - i} for i, name in enumerate(names)]
    library = Library(
        pl.DataFrame([{"id": "a", "mz": 500.25}], ASSAY_SCHEMA),
        pl.DataFrame(transitions, TRANSITION_SCHEMA),
    )
    traces = Traces(np.array(time), np.zeros(3, np.float32), np.array([0, 1, 1, 3]))
    with chromatogram_writer(path, path, 2**62, lossless=False) as writer:
        writer.add_fragments(library, traces)


@pytest.mark.parametrize("name", ["c.sqMass", "c.mzML"])
@pytest.mark.parametrize("time", [[7.0, 1.0, 2.0], [-7.123, -1.0, 2.0]])
def test_short_traces_odd_names_and_times_beyond_numpress(name, time, tmp_path):
    write_traces(tmp_path / name, time)
    assert peptally.read_chromatograms(tmp_path / name).rows() == [
        ("<é>", None, None, 500.25, 298, time[1:], [0, 0]),
        ("it's'); --", None, None, 500.25, 300, time[:1], [0]),
    ]


def test_a_folder_that_is_not_there(tmp_path):
    with pytest.raises(OutputError, match="cannot be written"):
        write_traces(tmp_path / "absent/c.sqMass", [1.0, 2.0, 3.0])
