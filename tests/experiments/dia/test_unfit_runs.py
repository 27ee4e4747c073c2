"""Where a run's windows lie, and runs and libraries that would give wrong quantities."""

import polars as pl
import pytest

from peptally import InputError, journal
from peptally.experiments.dia.run import collect_run
from peptally.experiments.dia.settings import SearchSettings
from peptally.io.design import read_design
from peptally.io.spectra import read_spectra
from peptally.jobs.dia.library import load_library
from peptally.jobs.dia.loading import load_run
from peptally.jobs.dia.outputs import _check_voltages
from peptally.jobs.settings import SwathSettings
from peptally.openms.swath import inputs as swath_inputs
from peptally.openms.swath.windows import WindowSettings
from spectra_files import mzml, precursor, spectrum, term

PEAKS = {300.0: 5.0}


def cycles(path, isolated, time=lambda number: number, faims=lambda number: None):
    """Sixty scans: a survey and a fragment spectrum in turn."""
    scans = [
        spectrum(n, 2 - n % 2, PEAKS, [] if n % 2 else isolated(n), faims(n), time(n))
        for n in range(1, 61)
    ]
    return mzml(path / "r.mzML", scans)


def window(_):
    return [precursor(500, offset=10)]


def library_of(folder, precursors):
    rows = [
        {
            "TransitionGroupId": f"a{number}",
            "ModifiedPeptide": peptide,
            "ProteinId": "P",
            "PrecursorMz": mz,
            "PrecursorCharge": 2,
            "iRT": 1,
            "ProductMz": fragment,
            "LibraryIntensity": 1,
        }
        for number, (peptide, mz) in enumerate(precursors)
        for fragment in (300, 400, 600)
    ]
    pl.DataFrame(rows).write_csv(folder / "library.tsv", separator="\t")
    return load_library(folder / "library.tsv", SwathSettings())[0]


def searched(path):
    library = library_of(path.parent, [("ELVISLIVESK", 615.37)])
    return load_run(path, SearchSettings(), library, 1 << 40)


def test_a_window_lies_around_its_target_wherever_the_selected_ion_is(tmp_path):
    def off_centre(number):
        selected = term("MS:1000744", 491 + number / 10)
        return [precursor(500, offset=10).replace(term("MS:1000744", 500), selected)]

    run = collect_run(read_spectra(cycles(tmp_path, off_centre)))
    assert run.windows.select("lower", "upper").rows() == [(490, 510)]


def test_several_windows_at_once_are_refused_but_not_one_listed_twice(tmp_path):
    assert searched(cycles(tmp_path, lambda n: 2 * window(n))).parts[0].run.windows.height == 1
    with pytest.raises(InputError, match="demultiplex"):
        searched(cycles(tmp_path, lambda n: [*window(n), precursor(700, offset=10)]))


@pytest.mark.parametrize(
    ("time", "unit", "complaint"),
    [
        (lambda n: n * 60_000, "UO:0000010", "not in the unit stated"),
        (lambda n: n / 100, "", "may be minutes"),
        (lambda n: n % 30, "UO:0000010", "joins several runs"),
    ],
)
def test_times_that_hold_no_elution_peaks_are_refused(tmp_path, time, unit, complaint):
    path = cycles(tmp_path, window, time)
    path.write_text(path.read_text().replace("UO:0000010", unit))
    with pytest.raises(InputError, match=complaint):
        searched(path)


def test_mixed_voltages_take_force_in_the_openms_command(tmp_path):
    path = cycles(tmp_path, window, faims=lambda n: -45 if n % 4 else -65)
    with pytest.raises(InputError, match="Split it by voltage"):
        swath_inputs.load_run([path], False, None, WindowSettings(), False, True)
    assert len(swath_inputs.load_run([path], False, None, WindowSettings(), True, True).maps) == 1


def test_heavy_forms_are_not_added_to_the_light_ones(tmp_path):
    precursors = [
        ("ELVISLIVESK(UniMod:259)", 619.378),
        ("ELVISLIVESK", 615.371),
        ("AAAAAAK(UniMod:259)", 291.178),  # its light form was not seen
        ("SAMPLER", 407.212),  # heavy, without saying so
        ("SAMPLER", 402.208),
        ("SAM(UniMod:35)PLER", 410.205),
        ("(UniMod:199)GGGGR", 218.134),
        ("(UniMod:36)GGGGR", 216.122),
    ]
    with journal.recording() as said:
        library = library_of(tmp_path, precursors)
    assert library.assays["mz"].to_list() == [216.122, 402.208, 410.205, 615.371]
    assert "4 precursors are heavy-labelled" in said.warnings[0]


def test_conditions_at_different_voltages_are_not_compared(tmp_path):
    (tmp_path / "design.tsv").write_text("file\tsample\tcondition\na\ta\tA\nb\tb\tB\n")
    design = read_design(tmp_path / "design.tsv")
    _check_voltages({"a": [-45], "b": [-45]}, design)
    with pytest.raises(InputError, match="differ in their FAIMS voltages"):
        _check_voltages({"a": [-45], "b": [-65]}, design)
