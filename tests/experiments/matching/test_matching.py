from pathlib import Path

import polars as pl
import pytest
from pyteomics import mass

from peptally import journal
from peptally.errors import InputError
from peptally.experiments.matching.runs import pair_with_runs
from peptally.experiments.matching.settings import MatchingSettings
from peptally.experiments.matching.spectra import match_spectra
from peptally.model.identifications import PSM_SCHEMA

SCANS = pl.DataFrame(
    {
        "index": range(4),
        "id": [f"controllerType=0 controllerNumber=1 scan={n}" for n in range(4710, 4714)],
        "level": [1, 2, 2, 2],
        "rt": [10.0, 10.2, 10.4, 10.6],
        "mz": [None, 500.0, 600.0, 600.0],
        "window": 1.4,
        "charge": 2,
    }
)


def match(*psms, scans=SCANS, **settings):
    table = pl.DataFrame([{"charge": 2, **psm} for psm in psms], schema=PSM_SCHEMA)
    return match_spectra("r", table, scans, MatchingSettings(**settings)).to_list()


def test_each_way_of_matching():
    with journal.recording() as said:
        found = match(
            {"spectrum": SCANS["id"][1], "mz": 499.5},
            {"spectrum": "scan=4712", "mz": 600.0},
            {"scan": 4713},
            {"spectrum": "index=1", "mz": 500.0},
            {"spectrum": "a title", "mz": 600.001, "rt": 10.55},
        )
    assert found == [1, 2, 3, 1, 3]
    assert "1 by native ID, 2 by scan number, 1 by position, 1 by time" in said.notes[0]


def test_spectra_without_scan_numbers_are_counted_from_one():
    scans = SCANS.with_columns(id=pl.format("cycle={} experiment=1", "index"))
    assert match({"scan": 2, "mz": 500.0}, scans=scans) == [1]


def test_the_ids_of_another_run_are_not_believed():
    stranger = {"spectrum": SCANS["id"][1], "mz": 777.0, "rt": 10.2}
    with pytest.raises(InputError, match=r"0 of 1 PSMs.*4711' at m/z 777.*4711' at m/z 500"):
        match(stranger)
    fitting = {"scan": 4712, "mz": 600.0}
    with journal.recording() as said:
        assert match(stranger, fitting) == [None, 2]
    assert "50.0%" in said.warnings[0]
    with pytest.raises(InputError, match="min_matched_share"):
        match(stranger, fitting, min_matched_share=0.9)


def run_of(mz, step=1):
    count = len(mz)
    return pl.DataFrame(
        {
            "index": range(count),
            "id": [f"scan={step * (n + 1)}" for n in range(count)],
            "rt": [10.0 * n for n in range(count)],
            "mz": mz,
        }
    ).with_columns(level=2, window=1.4, charge=2)


@pytest.mark.parametrize("other_mz", [600.3, 600.0])
def test_time_refutes_a_number_that_fits_by_chance(other_mz):
    mz = [500.0, other_mz, 700.0, 600.0, 800.0, 900.0]
    psms = [{"scan": n + 1, "mz": mz[n], "rt": 10.0 * n} for n in range(6)]
    assert match(*psms, scans=run_of(mz, step=2)) == list(range(6))


def test_numbers_that_are_one_off_in_a_narrow_range_of_mz():
    mz = [500 + 0.1 * n for n in range(6)]
    scans = run_of(mz).with_columns(pl.col("rt") / 100)
    psms = [{"scan": n, "mz": mz[n], "rt": 0.1 * n} for n in range(6)]
    assert match(*psms, scans=scans) == list(range(6))


def test_times_of_another_kind_refute_nothing():
    mz = [500.0, 600.0, 700.0, 800.0]
    psms = [{"scan": n + 1, "mz": mz[n] - 0.3, "rt": 99 + n / 6} for n in range(4)]
    assert match(*psms, scans=run_of(mz)) == list(range(4))


def test_a_few_psms_without_mz_are_held_against_their_masses():
    # [M+2H]2+ by pyteomics, with two TMT tags that the PSMs leave out
    sequences = ["PEPTIDEK", "ELVISLIVESK", "SAMPLEK"]
    scans = run_of([mass.fast_mass(s, charge=2) + 229.162932 for s in sequences])
    psms = [{"peptide": s, "sequence": s} for s in sequences]
    assert match(*({**p, "scan": n + 1} for n, p in enumerate(psms)), scans=scans) == [0, 1, 2]
    with pytest.raises(InputError, match="0 of 2 peptides have the mass"):
        match(*({**p, "scan": n} for n, p in enumerate(psms)), scans=scans)


def paired(files, runs):
    tables = [
        pl.DataFrame([{"run": run, "decoy": False}], schema=PSM_SCHEMA) for run in files.values()
    ]
    return [table["run"][0] for table in pair_with_runs(list(map(Path, files)), tables, runs)]


@pytest.mark.parametrize("inside", ["r%C3%A9p%20A", "re\u0301p A", "rép_A"])
def test_other_spellings_of_a_run(inside):
    assert paired({"x.tsv": inside, "y.tsv": "b%20B"}, ["b B", "rép A"]) == ["rép A", "b B"]


def test_a_similar_name_does_not_make_another_run_ours():
    assert paired({"a_2.idXML": "a_2"}, ["a"]) == ["a"]
    with pytest.raises(InputError, match=r"a_2\.idXML fits no run"):
        paired({"a.idXML": "a", "a_2.idXML": "a_2"}, ["a"])
    with pytest.raises(InputError, match="fits no run"):
        paired({"x.idXML": "x", "y.idXML": "y"}, ["a"])


def test_pairing_by_position_needs_the_masses_to_confirm_it():
    psm = {"scan": 1, "peptide": "PEPTIDEK", "sequence": "PEPTIDEK", "decoy": False}
    table, files = pl.DataFrame([psm], schema=PSM_SCHEMA), [Path("x.pout"), Path("y.pout")]
    first, _ = pair_with_runs(files, [table, table], ["a", "b"])
    own = run_of([mass.fast_mass("PEPTIDEK", charge=2)])
    assert match_spectra("a", first, own, MatchingSettings()).to_list() == [0]
    with pytest.raises(InputError, match="0 of 1 peptides have the mass"):
        match_spectra("a", first, run_of([777.0]), MatchingSettings())
