"""The two per-run stages of a DIA job: the search, and the second look at what the study found."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from typing import ClassVar

import numpy as np
import polars as pl
from pydantic import TypeAdapter

from peptally import journal
from peptally.errors import file_error
from peptally.experiments.dia.acquisition import (
    cycle_time,
    outside_windows,
)
from peptally.experiments.dia.consensus import Alignment
from peptally.experiments.dia.search import search_run
from peptally.experiments.dia.self_calibration import RunCalibration, calibrate_run
from peptally.experiments.dia.settings import SearchSettings
from peptally.experiments.dia.voltages import across_voltages
from peptally.io.files import run_name
from peptally.io.results.stage_store import StoredResult
from peptally.jobs.dia.kept_runs import keep_run, take_kept_run
from peptally.jobs.dia.loading import LoadedRun, Part, load_run
from peptally.jobs.stages.stage import Found, Stage, Table, Tables
from peptally.model.library import Library

_CANDIDATES = 3
_LIBRARY_WORDING = {
    "assays": "the library or its settings",
    "transitions": "the library or its settings",
    "standard_assays": "the standards",
    "standard_transitions": "the standards",
}


class Search(Stage):
    """Calibrates a run and searches it. It takes the tables of the library, and of any standards.

    It gives `candidates` and a calibration, or neither if the run cannot be calibrated.
    """

    name = "search"
    doing = "Searching"
    wording: ClassVar[Mapping[str, str]] = _LIBRARY_WORDING

    search: SearchSettings

    def work(self, path: Path, tables: Tables, memory: int) -> Found:
        library = _library_in(tables)
        loaded = load_run(path, self.search, library, memory)
        parts = loaded.parts
        _report_windows(path, parts, library)
        calibration = _calibrate(parts, library, self.search)
        if calibration is None and "standard_assays" in tables:
            standards = _library_in(tables, "standard_")
            calibration = _calibrate(parts, standards, self.search)
            calibration = calibration and replace(calibration, on_standards=True)
        return _search(path, loaded, library, calibration) if calibration else Found({}, {})


class BorrowedSearch(Stage):
    """As `Search`, with a calibration that is given."""

    name = "borrowed-search"
    doing = "Searching with the calibration of other runs"
    wording: ClassVar[Mapping[str, str]] = {**_LIBRARY_WORDING, "calibration": "the other runs"}

    search: SearchSettings
    calibration: RunCalibration

    def work(self, path: Path, tables: Tables, memory: int) -> Found:
        library = _library_in(tables)
        return _search(
            path, load_run(path, self.search, library, memory), library, self.calibration
        )


class SecondLook(Stage):
    """Gives `candidates` with their fragments' areas, near the places that all runs agree on.

    It takes the library of the assays sought, and `sought`: their `place`, and their row `assay` in
    the whole library. If the run's windows hold none of them, it gives no table.
    """

    name = "second-look"
    doing = "Quantifying"
    wording: ClassVar[Mapping[str, str]] = dict.fromkeys(
        ("assays", "transitions", "sought", "calibration", "alignment"),
        "what the runs have found together",
    )

    search: SearchSettings
    calibration: RunCalibration
    alignment: Alignment

    def work(self, path: Path, tables: Tables, memory: int) -> Found:
        library, sought = self.calibration.expecting(_library_in(tables)), tables["sought"]
        if not (loaded := take_kept_run(path)):
            loaded = load_run(path, self.search, library, memory)
            _correct(loaded, self.calibration)
        if not (parts := _holding(loaded.parts, library)):
            return Found({}, {})
        tolerances = replace(self.calibration.tolerances, rt_reach=4 * self.alignment.spread)
        expected = self.alignment.from_reference(sought["place"].to_numpy())
        seen = across_voltages(
            [
                search_run(run, segments, library, expected, tolerances, 2, with_fragments=True)
                for run, segments, _ in parts
            ],
            tolerances.peak_width,
        )
        return Found({"candidates": seen.with_columns(assay=sought["assay"][seen["assay"]])}, {})


def library_tables(library: Library, prefix: str = "") -> dict[str, Table]:
    """Only what is searched, so that other names of proteins are no reason to search again."""
    return {
        f"{prefix}assays": Table.of(
            library.assays.select("mz", "charge", "rt", "mobility", "peptide", "decoy", "pair")
        ),
        f"{prefix}transitions": Table.of(
            library.transitions.select(pl.exclude(pl.String, pl.Categorical))
        ),
    }


def _library_in(tables: Tables, prefix: str = "") -> Library:
    return Library(tables[f"{prefix}assays"], tables[f"{prefix}transitions"])


def calibration_of(stored: StoredResult) -> RunCalibration:
    return _calibrations().validate_python(stored.facts)


@cache
def _calibrations() -> TypeAdapter[RunCalibration]:
    return TypeAdapter(RunCalibration)


def _holding(parts: Sequence[Part], library: Library) -> list[Part]:
    return [part for part in parts if part.segments.assign(library.assays)]


def _calibrate(
    parts: Sequence[Part], library: Library, settings: SearchSettings
) -> RunCalibration | None:
    """Times and mass errors do not depend on the voltage, so the richest speaks for all."""
    found = (calibrate_run(run, segments, library, settings) for run, segments, _ in parts)
    return max(filter(None, found), key=lambda calibration: calibration.anchors, default=None)


def _correct(loaded: LoadedRun, calibration: RunCalibration) -> None:
    for part in loaded.parts:
        calibration.correct(part.run)


def _search(path: Path, loaded: LoadedRun, library: Library, calibration: RunCalibration) -> Found:
    _correct(loaded, calibration)
    keep_run(path, loaded)
    parts, library = loaded.parts, calibration.expecting(library)
    expected = calibration.to_run(library.assays["rt"].to_numpy())
    tolerances, found = calibration.tolerances, []
    for run, segments, _ in _holding(parts, library) if len(parts) > 1 else parts:
        found.append(search_run(run, segments, library, expected, tolerances, _CANDIDATES))
    cycle = max(cycle_time(run, segments) for run, segments, _ in parts)
    voltages = tuple(sorted(part.voltage for part in parts if part.voltage is not None))
    facts = asdict(replace(calibration, cycle_time=cycle, voltages=voltages))
    return Found({"candidates": across_voltages(found, tolerances.peak_width)}, facts)


def _report_windows(path: Path, parts: Sequence[Part], library: Library) -> None:
    targets = library.assays.select("mz", "mobility").filter(~library.assays["decoy"])
    rows = [own for part in parts for own in part.segments.assign(targets).values()]
    mz, inside = targets["mz"].to_numpy(), len(np.unique(np.concatenate([[], *rows])))
    limits = pl.concat(part.run.windows for part in parts)
    staggered = any(part.segments.staggered for part in parts)
    low, high = limits.select(pl.min("lower"), pl.max("upper")).row(0)
    windows = f"{limits.height} {'staggered ' * staggered}windows from m/z {low:.1f} to {high:.1f}"
    if limits["mobility_lower"].count():
        low, high = limits.select(pl.min("mobility_lower"), pl.max("mobility_upper")).row(0)
        windows += f" and ion mobility {low:.2f} to {high:.2f}"
    if len(parts) > 1:
        windows += f" at {len(parts)} FAIMS voltages"
    if not inside:
        raise file_error(path, outside_windows(windows, mz))
    journal.note(f"{run_name(path)}: {windows}, holding {inside:,} of {len(mz):,} precursors.")


def describe(name: str, calibration: RunCalibration) -> str:
    tolerances, reach = calibration.tolerances, calibration.tolerances.mobility_reach
    kind = "standards" if calibration.on_standards else "of its precursors"
    source = f"{calibration.anchors:,} {kind}" if calibration.anchors else "other runs"
    errors: Sequence[float] = [
        a + 700 * b for a, b in (calibration.ms2_error, calibration.ms1_error)
    ]
    return (
        f"{name}: calibrated on {source}. Peaks are {tolerances.peak_width:.1f} s wide and sought "
        f"within {tolerances.rt_reach or np.inf:.0f} s; fragments are {errors[0]:+.1f} ppm off and "
        f"sought within {tolerances.ms2_ppm:.1f}, precursors {errors[1]:+.1f} and "
        f"{tolerances.ms1_ppm:.1f}."
        + (f" Ion mobility is read within {reach:.3g} of the calibrated one." if reach else "")
    )
