"""Implausible values in spectra of any format: repaired where their meaning is certain.

Each kind is counted through the file and gives one warning. `docs/input-files.md` lists them.
"""

from collections import Counter
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Floats, Ints, Mask
from peptally.errors import file_error
from peptally.model.spectra import Peaks, Spectra, scan_number

_HIGHEST_CHARGE = 100

_LONGEST_RUN = 7 * 24 * 3600.0
_MOST_SCANS_PER_SECOND = 1000
_FEWEST_TIMES = 1000  # to judge a run's scan rate by
_MOST_MINUTES, _SLOWEST_PER_MINUTE = 600, 30  # of a gradient, and of an instrument's scans
_FEWEST_SURVEYS = 10  # that could be those of several runs
_SPECTRA_SAMPLED = 9
_FEWEST_PROFILE_POINTS = 100

_AGAIN = "convert the file again."
_WARNINGS = {
    "level": "spectra state no MS level. It is taken from their filter string.",
    "unit": f"scan times have no unit and are taken as seconds. If they are minutes, {_AGAIN}",
    "pace": "scan times are too far apart or too close to be in the unit stated. They are used as "
    f"they are; for settings in seconds to fit, {_AGAIN}",
    "order": "spectra have an earlier time than the one before them at their MS level. Their times "
    "are used as they are. If the file joins several runs, split it.",
    "duplicate": "spectra have the ID of an earlier one, so no PSM or MS3 can name them by it. If "
    "the file joins several runs, split it.",
    "signed": "isolation windows have a negative lower offset, which is read as a distance.",
    "bounds": "isolation windows give their limits in place of offsets, and are read so.",
    "width": "isolation windows have a negative or impossible width, a fault of some converters. "
    "It is taken as unknown, and so is their purity.",
    "zero": "isolation windows have a width of 0, which is taken as not stated.",
    "target": "isolation windows have no target, and are centred on their selected ion.",
    "precursor": f"precursors have an m/z of 0 or less, which is taken as unknown. Best {_AGAIN}",
    "sign": "precursors have a negative charge, whose sign is dropped.",
    "charge": f"precursors have a charge that is no whole number up to {_HIGHEST_CHARGE}. It is "
    "taken as unknown.",
    "dangling": "spectra refer to a parent that is not in the file, as in an excerpt. Such an MS2 "
    "is given the MS1 before it; such an MS3, only an MS2 with its precursor.",
    "parent": "spectra refer to a parent that is later or of no lower MS level. That is ignored.",
    "unsorted": "spectra have peaks out of order, which are sorted.",
    "negative": "spectra have negative intensities, which are taken as 0.",
    "profile": "spectra are not flagged as profile, though their level has the points of one. "
    "Where centroids are needed, the spacing of the points decides.",
}


def whole_charges(stated: Floats) -> Floats:
    """Ready for a column of integers: what would not survive the cast becomes too high a charge."""
    unfit = (stated % 1 > 0) | (np.abs(stated) > _HIGHEST_CHARGE)
    return np.where(unfit, _HIGHEST_CHARGE + 1, stated)


class Repairs:
    """What is found in one file. The readers count what only they can see."""

    def __init__(self, path: Path, traced: bool = False) -> None:
        self.has_mobility = False  # then peaks are in the order of their mobility, by design
        self._path, self._traced = path, traced
        self._counts: Counter[str] = Counter()
        self._is_profile: dict[int, bool] = {}  # by MS level, of spectra not flagged so

    def count(self, kind: str, found: Mask | pl.Series) -> None:
        self._counts[kind] += int(found.sum())

    def applied_to(self, batches: Generator[Spectra, None, None]) -> Generator[Spectra, None, None]:
        scans, precursors = [], []
        with closing(batches):
            for batch in batches:
                peaks = self._peaks(batch)
                scans.append(batch.scans)
                precursors.append(batch.precursors)
                yield Spectra(self._flags(batch), self._precursors(batch.precursors), peaks)
        if scans:
            run = pl.concat(scans).select("index", "id", "level", "rt", "faims")
            self._count_times(run)
            self._count_parents(run, pl.concat(precursors)["index", "reference"].drop_nulls())
        for kind, text in _WARNINGS.items():
            if self._counts[kind]:
                journal.warn(f"{self._path.name}: {self._counts[kind]:,} {text}")

    def _precursors(self, table: pl.DataFrame) -> pl.DataFrame:
        names = ("mz", "target", "lower_offset", "upper_offset", "charge")
        mz, target, lower, upper, charge = (table[name].to_numpy().astype(float) for name in names)
        has_window = ~np.isnan(lower + upper) & (np.abs(lower) + np.abs(upper) > 0)
        changed: dict[str, Floats] = {}

        def repair(kind: str, found: Mask, **values: Floats | float) -> None:
            self.count(kind, found)
            for name, value in values.items() if found.any() else ():
                changed[name] = column = columns[name]
                column[found] = np.broadcast_to(value, found.shape)[found]

        columns = dict(zip(names, (mz, target, lower, upper, charge), strict=True))
        repair("precursor", mz <= 0, mz=np.nan, target=np.nan)
        repair("target", has_window & ~(target > 0) & (mz > 0), target=mz)
        repair("zero", (lower == 0) & (upper == 0), lower_offset=np.nan, upper_offset=np.nan)
        repair("signed", (lower < 0) & (upper > 0), lower_offset=-lower)
        # As offsets, these would reach from near 0 to twice the target.
        bounds = (lower <= target) & (target <= upper) & (lower < upper)
        bounds &= upper - lower <= target / 3
        repair("bounds", bounds, lower_offset=target - lower, upper_offset=upper - target)
        nonsense = (lower < 0) | (upper < 0) | (lower > target)
        self.count("width", nonsense)
        repair("charge", np.abs(charge) > _HIGHEST_CHARGE, charge=np.nan)
        repair("sign", charge < 0, charge=-charge)
        repair("unknown", charge == 0, charge=np.nan)  # a convention, so without a warning
        if changed:
            table = table.with_columns(
                pl.Series(name, values, nan_to_null=True).cast(table.schema[name])
                for name, values in changed.items()
            )
        if nonsense.any():
            offsets = pl.col("lower_offset", "upper_offset")
            table = table.with_columns(
                pl.when(pl.Series(~nonsense)).then(offsets).otherwise(np.nan).name.keep()
            )
        return table

    def _peaks(self, batch: Spectra) -> Peaks:
        peaks = batch.peaks
        descents = np.flatnonzero(peaks.mz[1:] < peaks.mz[:-1]) + 1
        # The lowest m/z is the first, or follows a descent.
        starts = np.append(descents, 0) if len(peaks.mz) else descents
        if len(below := starts[peaks.mz[starts] < 0]):
            name = batch.scans["id"][int(_owners(peaks, below)[0])]
            raise file_error(
                self._path, f"spectrum '{name}' has a negative m/z. It is damaged: {_AGAIN}"
            )
        if not self.has_mobility:
            inside = peaks.offsets[np.searchsorted(peaks.offsets, descents)] != descents
            self._counts["unsorted"] += len(_owners(peaks, descents[inside]))
        if peaks.intensity.min(initial=0) >= 0:
            return peaks
        self._counts["negative"] += len(_owners(peaks, np.flatnonzero(peaks.intensity < 0)))
        return replace(peaks, intensity=np.maximum(peaks.intensity, 0))

    def _flags(self, batch: Spectra) -> pl.DataFrame:
        """With `profile` null at a level whose first spectra are profiles, whatever they say."""
        scans, peaks = batch.scans, batch.peaks
        if self.has_mobility:
            return scans
        level = scans["level"].to_numpy()
        unflagged = scans["profile"].cast(pl.Float32).to_numpy() != 1
        telling = unflagged & (np.diff(peaks.offsets) >= _FEWEST_PROFILE_POINTS)
        for new in set(level[telling].tolist()) - self._is_profile.keys():
            sample = np.flatnonzero(telling & (level == new))[:_SPECTRA_SAMPLED]
            votes = [_is_profile(peaks.take(row)) for row in sample[:, None]]
            self._is_profile[new] = 2 * sum(votes) > len(votes)
        wrong = unflagged & np.isin(level, [one for one, yes in self._is_profile.items() if yes])
        if not wrong.any():
            return scans
        self.count("profile", wrong)
        return scans.with_columns(pl.when(pl.Series(~wrong)).then("profile").name.keep())

    def _count_times(self, scans: pl.DataFrame) -> None:
        timed = scans.drop_nulls("rt").filter(pl.col("level") > 0)
        self.count("order", timed.select(pl.col("rt").diff().over("level") < 0).to_series())
        times = np.unique(timed["rt"].to_numpy())
        span = times[-1] - times[0] if len(times) else 0
        if span > _LONGEST_RUN or len(times) > max(_FEWEST_TIMES, _MOST_SCANS_PER_SECOND * span):
            self._counts["pace"] = timed.height
        if self._traced and (problem := self._untraceable(timed, len(times), span)):
            raise file_error(self._path, problem)

    def _untraceable(self, timed: pl.DataFrame, times: int, span: float) -> str | None:
        """Why elution peaks cannot be told from these times."""
        if self._counts["pace"]:
            return (
                f"its {timed.height:,} scans span {span:,.4g} s, so their times are not in the "
                "unit stated. Convert it again."
            )
        if self._counts["unit"] and span < _MOST_MINUTES and times > _SLOWEST_PER_MINUTE * span > 0:
            return "its scan times have no unit, and may be minutes or seconds. Convert it again."
        # Some files are sorted by window or by voltage, so only the surveys of one voltage tell.
        surveys = timed.filter(level=1)
        setback = surveys.select(-pl.col("rt").diff().over("faims").min()).item()
        if surveys.height > _FEWEST_SURVEYS and (setback or 0) > span / 2:
            return (
                f"its survey scans go back in time by {setback:,.0f} s, as in a file that joins "
                "several runs. Give each run as a file of its own."
            )
        return None

    def _count_parents(self, scans: pl.DataFrame, references: pl.DataFrame) -> None:
        """`isobaric.linking` follows only the references that these checks pass."""
        is_first = scans["id"].is_first_distinct()
        self.count("duplicate", ~is_first)
        named = scans.select(reference="id", parent="index", parent_level="level").filter(is_first)
        links = references.join(named, on="reference", how="left")
        if links["parent"].has_nulls():
            number = scan_number(pl.col("reference")).alias("number")
            by_number = links.filter(pl.col("parent").is_null()).select(
                "index", "reference", number
            )
            numbered = named.select(number, "parent", "parent_level").unique("number", keep="none")
            by_number = by_number.join(numbered, on="number", how="left").drop("number")
            links = pl.concat([links.drop_nulls("parent"), by_number])
        sound = (pl.col("parent") < pl.col("index")) & (pl.col("parent_level") < pl.col("level"))
        each = (
            links.join(scans.select("index", "level").filter(pl.col("level") > 1), on="index")
            .group_by("index")
            .agg(sound=sound.any(), absent=pl.col("parent").is_null().any())
            .filter(~pl.col("sound"))
        )
        self.count("dangling", each["absent"])
        self.count("parent", ~each["absent"])


def _owners(peaks: Peaks, positions: Ints) -> Ints:
    """The spectra that have these peaks."""
    return np.unique(np.searchsorted(peaks.offsets, positions, side="right") - 1)


def _is_profile(spectrum: Peaks) -> bool:
    """Profiles are sampled evenly and rise smoothly; of centroids, one in three is a maximum."""
    step, rise = np.diff(spectrum.mz), np.diff(spectrum.intensity)
    even = (step[1:] < 0.3) & (np.abs(np.diff(step)) < 0.1 * step[1:])
    summits = (rise[:-1] > 0) & (rise[1:] < 0)
    return bool(even.mean() > 0.6 and summits.mean() < 0.25)
