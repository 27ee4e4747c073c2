"""The first run of an isobaric job is read beside its PSMs."""

import pytest

import peptally
from peptally.errors import InputError
from peptally.simulate.isobaric.study import IsobaricPlan, write_isobaric_study


def test_nothing_is_left_if_the_psms_are_refused(tmp_path):
    study = write_isobaric_study(tmp_path, IsobaricPlan(scans=100, proteins=20, noise_peaks=5))
    (broken := tmp_path / "broken.idXML").write_text("<IdXML>")
    with pytest.raises(InputError, match=r"broken\.idXML"):
        peptally.run_isobaric(study.runs[0], ids=broken, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
