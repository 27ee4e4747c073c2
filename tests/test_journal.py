import json
import pickle

from peptally import journal
from peptally.errors import VendorFileError, file_error
from peptally.journal import Finding


def test_a_finding_survives_being_stored_and_is_kept_once():
    with journal.recording(silent=True) as first:
        journal.note("Plain.")
        journal.note("Typed.", Finding.COISOLATION_SUBTRACTED, plex="1", strength=0.5)
    stored = json.loads(json.dumps(first.stored()))
    with journal.recording(silent=True) as second:
        for _ in range(2):
            journal.repeat(journal.Journal(**stored))
    assert second.notes == ["Plain.", "Typed."]
    assert second.findings == [
        {"kind": "coisolation_subtracted", "message": "Typed.", "plex": "1", "strength": 0.5}
    ]


def test_an_error_comes_back_from_a_worker_with_its_type_and_fields():
    error = pickle.loads(pickle.dumps(file_error("a.raw", "convert it.", VendorFileError)))
    assert isinstance(error, VendorFileError)
    assert (str(error), error.files, error.problems) == (
        "a.raw: convert it.",
        ("a.raw",),
        ("convert it.",),
    )
