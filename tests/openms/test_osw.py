import gzip
import sqlite3
import subprocess
from contextlib import closing

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from libraries import HEADER, ROWS, write_pqp, write_tsv
from peptally.errors import OutputError
from peptally.io.libraries.formats import read_library
from peptally.openms.formats.osw import osw_writer
from peptally.openms.formats.osw_tables import RESULT_TABLES
from peptally.openms.swath.analysis import analyse_traces
from peptally.openms.swath.calibration.curves import TimeScales
from peptally.openms.swath.settings import ScoringSettings
from peptally.openms.swath.traces import Traces

LARGEST = 2**63 - 1


def traces(heights):
    time = np.arange(0, 200, 2.0)
    peak = np.exp(-(((time - 90.123456789) / 7) ** 2))
    offsets = np.arange(len(heights) + 1) * len(time)
    return Traces(np.tile(time, len(heights)), np.float32(np.outer(heights, peak).ravel()), offsets)


def groups_of(library, row, isotopes=()):
    part = library.take(np.array([row]))
    fragments = traces([1000.0, 3000.0])
    switches = ("use_ms1_correlation", "use_ms1_fullscan", "use_ms1_mi")
    scoring = ScoringSettings(scores=dict.fromkeys(switches, bool(isotopes)))
    return analyse_traces(fragments, traces(isotopes), part, TimeScales.identity(), scoring)


def write_osw(source, isotopes=()):
    """The second assay comes first, as from another window."""
    library, path = read_library(source), source.with_name(f"{source.name}.osw")
    found = [groups_of(library, row, isotopes) for row in (1, 0)]
    with osw_writer(path, library, source, "it's.mzML", LARGEST) as write:
        for window, groups in enumerate(found):
            write(groups, pl.Series([LARGEST - window], dtype=pl.UInt64))
    return path, found


def query(path, text):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(text).fetchall()


def test_features_lead_to_their_assays_in_full_precision(tmp_path):
    path, found = write_osw(write_tsv(tmp_path), [500.0, 0.0])
    assert query(path, "SELECT * FROM RUN") == [(LARGEST, "it's.mzML")]
    assert query(
        path,
        """SELECT F.ID, RUN_ID, TRAML_ID, DECOY, EXP_RT, AREA_INTENSITY, VAR_XCORR_SHAPE
        FROM FEATURE F JOIN PRECURSOR P ON P.ID = PRECURSOR_ID
        JOIN FEATURE_MS2 ON F.ID = FEATURE_ID ORDER BY F.ID DESC""",
    ) == [
        (*ids, *groups.features["rt", "intensity", "var_xcorr_shape"].row(0))
        for ids, groups in zip(
            [(LARGEST, LARGEST, "b", 1), (LARGEST - 1, LARGEST, "a", 0)], found, strict=True
        )
    ]
    areas = found[0].parts["area"]
    assert query(
        path,
        f"""SELECT TRAML_ID, AREA_INTENSITY, MASSERROR_PPM FROM FEATURE_TRANSITION
        JOIN TRANSITION ON ID = TRANSITION_ID WHERE FEATURE_ID = {LARGEST} ORDER BY ID""",
    ) == [("b1", areas[0], None), ("b2", areas[1], None)]
    assert (
        query(path, "SELECT ISOTOPE, AREA_INTENSITY FROM FEATURE_PRECURSOR") == [(0, areas[2])] * 2
    )


def test_every_score_has_a_column(tmp_path):
    groups = groups_of(read_library(write_tsv(tmp_path)), 0)
    written = {ours for columns in RESULT_TABLES.values() for ours in columns.values()}
    # Those of ion mobility and SONAR need spectra, and are followed into the file elsewhere.
    assert {name for name in groups.features.columns if name.startswith("var_")} == {
        name
        for name in written
        if name.startswith("var_") and not name.startswith(("var_im_", "var_sonar_"))
    }


def test_no_ms1_rows_without_ms1_scores(tmp_path):
    path, _ = write_osw(write_tsv(tmp_path))
    assert query(path, "SELECT * FROM FEATURE_MS1") == []


def test_a_pqp_is_copied_with_its_ids(tmp_path):
    changes = """UPDATE PRECURSOR SET ID = ID + 70; UPDATE TRANSITION SET ID = ID + 900;
        UPDATE PRECURSOR_PEPTIDE_MAPPING SET PRECURSOR_ID = PRECURSOR_ID + 70;
        UPDATE TRANSITION_PRECURSOR_MAPPING
            SET PRECURSOR_ID = PRECURSOR_ID + 70, TRANSITION_ID = TRANSITION_ID + 900;
        CREATE TABLE NOTES AS SELECT 'kept'; CREATE TABLE SCORE_MS2 AS SELECT 'stale';"""
    packed = tmp_path / "library.gz"
    packed.write_bytes(gzip.compress(write_pqp(tmp_path, changes).read_bytes()))
    first, _ = write_osw(packed)
    path, _ = write_osw(first)
    assert query(path, "SELECT PRECURSOR_ID FROM FEATURE ORDER BY ID") == [(70,), (71,)]
    assert query(path, "SELECT min(TRANSITION_ID), count(*) FROM FEATURE_TRANSITION") == [(900, 4)]
    assert query(path, "SELECT * FROM NOTES") == [("kept",)]
    assert query(path, "SELECT * FROM sqlite_master WHERE name = 'SCORE_MS2'") == []


def test_built_tables_hold_the_library(tmp_path):
    compound = [f"c|c{i}|700|{i}00|1|5|||-1|||0|it's|C6H12O6" for i in (1, 2)]
    source = write_tsv(tmp_path, [*ROWS, *compound], f"{HEADER}|CompoundName|SumFormula")
    given, written = read_library(source), read_library(write_osw(source)[0])
    assert_frame_equal(written.assays.drop("id"), given.assays.drop("id"))
    assert_frame_equal(written.transitions.drop("id"), given.transitions.drop("id"))


def test_openms_reads_the_built_tables(tmp_path, peer):
    source = write_tsv(tmp_path)
    path, back = write_osw(source)[0].rename(tmp_path / "osw.pqp"), tmp_path / "back.tsv"
    command = [peer("TargetedFileConverter"), "-in", path, "-out", back]
    subprocess.run(command, check=True, capture_output=True, timeout=60)
    given, theirs = read_library(source), read_library(back)
    columns = "mz", "charge", "rt", "peptide", "decoy"
    assert_frame_equal(theirs.assays[columns], given.assays[columns])
    assert_frame_equal(theirs.transitions["mz", "intensity"], given.transitions["mz", "intensity"])


def test_a_failure_leaves_the_old_file(tmp_path):
    source, path = write_tsv(tmp_path), tmp_path / "out.osw"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), osw_writer(path, read_library(source), source, "r", 1):
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert sorted(tmp_path.iterdir()) == [source, path]


def test_a_missing_folder(tmp_path):
    source = write_tsv(tmp_path)
    with (
        pytest.raises(OutputError, match="No such file or directory"),
        osw_writer(tmp_path / "absent" / "out.osw", read_library(source), source, "r", 1),
    ):
        pass
