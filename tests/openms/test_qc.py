import json
from collections import Counter

import numpy as np

from peptally import _core
from peptally.model.spectra import Peaks
from peptally.openms.swath.calibration.settings import WindowSettings
from peptally.openms.swath.inputs import load_run
from peptally.openms.swath.qc import charge_distribution


def spectrum_map(spectra):
    peaks = Peaks.concatenate([Peaks(mz, y, np.array([0, len(mz)])) for mz, y in spectra])
    result = _core.SpectrumMap()
    result.add(peaks, np.arange(len(spectra)), list(range(len(spectra))))
    return result


def envelope(charge, start=500.0):
    return start + np.arange(4) * 1.00335 / charge, np.array([9.0, 6, 3, 1])


def test_expected_file(data):
    folder = data / "openms/swath"
    paths = [folder / "OpenSwathWorkflow_1_input.mzML"]
    run = load_run(paths, False, None, WindowSettings(), False, True)
    expected = json.loads((folder / "OpenSwathWorkflow_1_output.json").read_text())
    assert charge_distribution(run.ms1) == dict(expected["ChargeDistributionMS1"])


def test_the_whole_run_is_sampled():
    spectra = spectrum_map([envelope(2)] * 200 + [envelope(3)] * 100)
    assert charge_distribution(spectra, False) == {2: 20, 3: 10}
    assert charge_distribution(_core.SpectrumMap()) == {}


def test_profile_spectra_are_centroided():
    (centres, heights), mz = envelope(2), np.arange(499.5, 503, 0.004)
    points = (heights * 1e4 * np.exp(-(((mz[:, None] - centres) / 0.01) ** 2))).sum(axis=1)
    assert charge_distribution(spectrum_map([(mz, points)]), True) == {2: 1}


def test_crowded_spectrum_equals_openms(oms):
    random = np.random.default_rng(0)
    mz, intensity = np.sort(random.uniform(400, 900, 2000)), np.floor(random.lognormal(8, 2, 2000))
    theirs = oms.MSSpectrum()
    theirs.set_peaks((mz, intensity))
    oms.Deisotoper.deisotopeAndSingleCharge(
        theirs, 0.04, False, 1, 10, True, 3, 10, False, True, False, True, 2, False, False
    )
    expected = Counter(theirs.getIntegerDataArrays()[0].get_data().tolist())
    assert charge_distribution(spectrum_map([(mz, intensity)]), False) == expected
