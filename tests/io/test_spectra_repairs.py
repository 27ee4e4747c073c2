"""Implausible spectra give the values of the sound file and one counted warning, or a refusal."""

import base64
import re

import numpy as np
import pytest

from peptally import journal
from peptally.errors import InputError
from peptally.io.spectra import mzml_records, read_spectra
from peptally.io.text import xml_tables
from spectra_files import mzml, precursor, read_whole, spectrum, term

PEAKS = {126.1: 5.0, 127.1: 7.0}
SOUND = precursor(500, 1, offset=0.75)
LOWER, UPPER = term("MS:1000828", 0.75), term("MS:1000829", 0.75)


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(mzml_records, "BATCH_BYTES", 2048)

    def read(*spectra):
        with journal.recording() as said:
            return *read_whole(mzml(tmp_path / "r.mzML", spectra)), said.warnings

    return read


def run(*precursors):
    return spectrum(1, 1, PEAKS), *(spectrum(n, 2, PEAKS, [p]) for n, p in enumerate(precursors, 2))


def window(lower, upper):
    return SOUND.replace(LOWER + UPPER, term("MS:1000828", lower) + term("MS:1000829", upper))


@pytest.mark.parametrize(
    ("faulty", "changes", "warning"),
    [
        (window(-0.75, 0.75), {}, "negative lower offset"),
        (window(499.25, 500.75), {}, "limits in place of offsets"),
        (window(450, 1500), {"lower_offset": 450, "upper_offset": 1500}, None),
        (window(-0.5, -0.5), {"lower_offset": np.nan, "upper_offset": np.nan}, "negative or"),
        (window(700, 800), {"lower_offset": np.nan, "upper_offset": np.nan}, "impossible"),
        (window(0, 0), {"lower_offset": None, "upper_offset": None}, "width of 0"),
        (SOUND.replace(term("MS:1000827", 500), ""), {}, "no target"),
        (precursor(0, 1, offset=0.75), {"mz": None, "target": None}, "m/z of 0"),
        (precursor(500, 1, -2, 0.75), {}, "negative charge"),
        (precursor(500, 1, "0", 0.75), {"charge": None}, None),
        (precursor(500, 1, 2.5, 0.75), {"charge": None}, "no whole number"),
        (precursor(500, 1, 1e12, 0.75), {"charge": None}, "no whole number"),
        (precursor(500, 99, 2, 0.75), {"reference": "scan=99"}, "not in the file"),
        (precursor(500, 5, 2, 0.75), {"reference": "scan=5"}, "later or of no lower"),
        (precursor(500, 2, 2, 0.75), {"reference": "scan=2"}, "later or of no lower"),
        (SOUND.replace("scan=1", "c=0 scan=1"), {"reference": "c=0 scan=1"}, None),
    ],
)
def test_precursors(read, faulty, changes, warning):
    _, precursors, _, warnings = read(*run(SOUND, faulty, faulty), spectrum(5, 1, PEAKS))
    sound, *repaired = precursors.drop("index").to_dicts()
    np.testing.assert_equal(repaired, [sound | changes] * 2)
    assert len(warnings) == bool(warning)
    assert not warning or re.match(f"r.mzML: 2 .*{warning}", warnings[0])


@pytest.mark.parametrize(
    ("unit", "seconds"), [("UO:0000031", 120), ("UO:0000028", 0.002), ("UO:0000010", 2), ("", 2)]
)
def test_units(read, unit, seconds):
    scans, *_, warnings = read(spectrum(2, 1, PEAKS).replace("UO:0000010", unit))
    assert scans["rt"].to_list() == [seconds]
    assert ["1 scan times have no unit" in text for text in warnings] == [True] * (not unit)


@pytest.mark.parametrize(
    ("second", "warning"),
    [
        (spectrum(6, 1, PEAKS, rt=1), "1 spectra have an earlier time"),
        (spectrum(6, 1, PEAKS, rt=3.6e6), "2 scan times are too far apart"),
        (spectrum(5, 1, PEAKS), "1 spectra have the ID of an earlier one"),
        (spectrum(6, 1, {127.1: 7, 126.1: 5}), "1 spectra have peaks out of order"),
    ],
)
def test_what_is_only_told(read, second, warning):
    [said] = read(spectrum(5, 1, PEAKS), second)[3]
    assert warning in said


def test_peak_values(read):
    *_, arrays, [warning] = read(spectrum(1, 1, {100: -3, 101: 4, 102: -1}))
    assert arrays[0].intensity.tolist() == [0, 4, 0]
    assert "1 spectra have negative intensities" in warning
    for peaks in ({-1: 1}, {5: 1, -1: 1}, {np.nan: 1}, {100: np.inf}, {100: np.nan}):
        with pytest.raises(InputError, match="spectrum 'scan=2'"):
            read(spectrum(1, 1, PEAKS), spectrum(2, 1, peaks))


def test_a_missing_level(read):
    text, level = spectrum(1, 2, PEAKS), term("MS:1000511", 2)
    told = term("MS:1000512", "FTMS + c NSI d Full ms2 574.33@hcd32.00 [100.00-1775.00]")
    scans, *_, [warning] = read(text.replace(level, told))
    assert scans["level"].to_list() == [2]
    assert "1 spectra state no MS level" in warning
    with pytest.raises(InputError, match="no valid MS level"):
        read(text.replace(level, ""))


def test_a_profile_that_is_flagged_as_centroids(tmp_path):
    mz = np.arange(126, 126.3, 0.001)
    points = dict(zip(mz, 1000 * np.exp(-(((mz - 126.1277) / 0.003) ** 2)), strict=True))
    with journal.recording() as said:
        [batch] = read_spectra(mzml(tmp_path / "r.mzML", [spectrum(1, 2, points)]))
    peaks = batch.centroided().peaks
    assert (*peaks.mz, *peaks.intensity) == pytest.approx((126.1277, 1000))
    assert "1 spectra are not flagged as profile" in said.warnings[0]


def test_fewer_spectra_than_stated(tmp_path):
    path = mzml(tmp_path / "r.mzML", run(SOUND))
    text = path.read_text().replace("<spectrumList>", '<spectrumList count="3">')
    path.write_text(text)
    with journal.recording() as said:
        read_whole(path)
    assert "announces 3 spectra but holds 2" in said.warnings[0]
    index = '<index name="spectrum">' + '<offset idRef="a">1</offset>' * 3 + "</index>"
    path.write_text(f"<indexedmzML>{text}<indexList>{index}</indexList></indexedmzML>")
    with pytest.raises(InputError, match="index lists 3 spectra, but it holds 2"):
        read_whole(path)


@pytest.mark.parametrize("rows", [1, 2, 100])
def test_mzxml_gets_the_same_repairs_in_any_batches(tmp_path, monkeypatch, rows):
    monkeypatch.setattr(xml_tables, "_BATCH_ROWS", rows)
    text = base64.b64encode(np.array([126.5, -1, 127.5, 7], ">f4").tobytes()).decode()
    peaks = f'<peaks precision="32">{text}</peaks>'
    (tmp_path / "r.mzXML").write_text(
        '<mzXML><msRun><scan num="1" msLevel="1" peaksCount="2" retentionTime="PT1M30.5S">'
        f'{peaks}<scan num="2" msLevel="2" peaksCount="2" retentionTime="PT91S">'
        f'<precursorMz precursorCharge="-2">500</precursorMz>{peaks}</scan></scan>'
        '<scan num="3" msLevel="1" peaksCount="0"><peaks>AAAAAAAAAAA=</peaks></scan>'
        "</msRun></mzXML>"
    )
    with journal.recording() as said:
        scans, precursors, arrays = read_whole(tmp_path / "r.mzXML")
    assert scans.select("id", "rt").rows() == [("scan=1", 90.5), ("scan=2", 91), ("scan=3", None)]
    assert precursors.select("index", "mz", "charge").rows() == [(1, 500, 2)]
    assert [peaks.intensity.tolist() for peaks in arrays] == [[0, 7], [0, 7], []]
    assert [text.split(" ")[1] for text in said.warnings] == ["1", "2"]
