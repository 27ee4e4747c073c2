import hashlib
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from lxml import etree
from psims.controlled_vocabulary.controlled_vocabulary import ControlledVocabulary
from psims.controlled_vocabulary.vendor import _use_vendored_psims_obo
from pyteomics import mzml

from peptally.io.spectra.mzml_writer import Precursor, Scan, native_id, write_mzml


def peaks(count):
    rng = np.random.default_rng(count)
    return np.sort(rng.uniform(100, 2000, count)), rng.uniform(1, 1e7, count).astype(np.float32)


SCANS = [
    Scan(1, 60.0, *peaks(5000), faims=-45.0),
    Scan(2, 60.3, *peaks(40), (Precursor(500.25, 0.7, 2, 1e6, 0, "CID"),), faims=-45.0),
    Scan(3, 60.6, *peaks(1), (Precursor(300.1, 1.0, parent=1), Precursor(400.2, 1.0, parent=1))),
    Scan(2, 60.9, *peaks(0), (Precursor(612.5, 12.5),)),
]


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "1 <µg> & more.mzML"
    write_mzml(path, iter(SCANS), len(SCANS))
    return path


def test_pyteomics_reads_the_same_spectra(path):
    vocabulary = ControlledVocabulary.from_obo(_use_vendored_psims_obo())
    with mzml.MzML(str(path), cv=vocabulary) as reader:
        spectra = list(reader)
    for spectrum, scan in zip(spectra, SCANS, strict=True):
        assert spectrum["ms level"] == scan.level
        assert spectrum.get("FAIMS compensation voltage") == scan.faims
        np.testing.assert_array_equal(spectrum["m/z array"], scan.mz)
        np.testing.assert_array_equal(spectrum["intensity array"], scan.intensity)
    parents = [entry["spectrumRef"] for entry in spectra[2]["precursorList"]["precursor"]]
    assert parents == [spectra[1]["id"]] * 2


def test_pyopenms_reads_the_same_spectra(path, oms):
    experiment = oms.MSExperiment()
    oms.MzMLFile().load(str(path), experiment)
    for spectrum, scan in zip(experiment, SCANS, strict=True):
        assert spectrum.getRT() == pytest.approx(scan.rt)
        np.testing.assert_array_equal(spectrum.get_peaks(), (scan.mz, scan.intensity))
        assert [
            (found.getMZ(), found.getIsolationWindowUpperOffset(), found.getCharge() or None)
            for found in spectrum.getPrecursors()
        ] == [(given.mz, given.half_width, given.charge) for given in scan.precursors]


def test_the_file_is_valid_by_schema_and_vocabulary(path, peer, oms):
    schemas = Path(oms.__file__).parent / "share" / "OpenMS" / "SCHEMAS"
    etree.XMLSchema(file=str(schemas / "mzML_idx_1_10.xsd")).assertValid(etree.parse(path))
    # FAIMS is written as msconvert does, which is newer than the vocabulary of OpenMS 2.6.
    plain = path.with_name("run.mzML")
    write_mzml(plain, [replace(scan, faims=None) for scan in SCANS], len(SCANS))
    info = subprocess.run([peer("FileInfo"), "-in", plain, "-v"], capture_output=True, text=True)
    assert "Success - the file is semantically valid" in info.stdout


def test_offsets_and_checksum_count_bytes(path):
    content = path.read_bytes()
    offsets = re.findall(rb'<offset idRef="[^"]+">(\d+)', content)
    assert len(offsets) == len(SCANS)
    for position, offset in enumerate(offsets):
        start = f'<spectrum index="{position}" id="{native_id(position)}"'
        assert content.startswith(start.encode(), int(offset))
    assert content.startswith(b"<indexList ", int(re.search(rb"ListOffset>(\d+)", content)[1]))
    summed, tag, rest = content.partition(b"<fileChecksum>")
    assert rest.startswith(hashlib.sha1(summed + tag).hexdigest().encode())


def test_a_wrong_count_leaves_no_file(tmp_path):
    with pytest.raises(ValueError, match="5 spectra were announced, but 4"):
        write_mzml(tmp_path / "run.mzML", SCANS, 5)
    assert not list(tmp_path.iterdir())
