"""The best peptides for each spectrum, with their evidence."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from peptally import _core
from peptally.arrays import Floats
from peptally.chem.masses import C13_SHIFT, PROTON
from peptally.experiments.search.settings import Tolerance
from peptally.experiments.search.spectra import FragmentSpectra

# Tried where a spectrum states none.
_CHARGES = (1, 2, 3, 4)
_WHOLE = ("query", "start", "length", "channel", "modifications", "missed")


@dataclass(frozen=True)
class Searcher:
    spectra: FragmentSpectra
    precursor: Tolerance
    fragment: Tolerance
    isotope_errors: int
    tag_mass: float = 0

    @cached_property
    def queries(self) -> pl.DataFrame:
        """Each guess at a precursor, in order of the `observed` mass without its isotope error."""
        scans = self.spectra.scans.with_row_index("row")
        guesses = pl.when(charge=0).then(list(_CHARGES)).otherwise(pl.concat_list("charge"))
        # A window of daltons holds the isotopes anyway.
        isotopes = range(1 if self.precursor.absolute > 0.5 else self.isotope_errors + 1)
        mass = (pl.col("mz") - PROTON) * pl.col("charge") - pl.col("isotope") * C13_SHIFT
        return (
            scans.select("row", "mz", charge=guesses, isotope=list(isotopes))
            .explode("charge")
            .explode("isotope")
            .select("row", "charge", "isotope", observed=mass)
            .sort("observed", maintain_order=True)
        )

    @cached_property
    def windows(self) -> Floats:
        centre = self.queries["observed"].to_numpy() * (1 - self.precursor.offset * 1e-6)
        reach = self.precursor.absolute + centre * self.precursor.ppm * 1e-6
        return np.column_stack([centre - reach, centre + reach])

    @cached_property
    def _prepared(self) -> _core.SearchSpectra:
        spectra, tag = self.spectra, self.tag_mass
        # Reporters, and the tag as an ion.
        reporters = (113.0, 121.2) if 100 < tag < 200 or 304.19 < tag < 304.206 else (126.0, 135.2)
        regions = [reporters, (tag + PROTON - 0.01, tag + PROTON + 0.01)] if tag else []
        precursors = spectra.scans["mz"].to_numpy(), spectra.scans["charge"].to_numpy()
        peaks = spectra.mz, spectra.intensity, spectra.offsets
        return _core.SearchSpectra(peaks, precursors, self.fragment, regions, tag)

    def search(self, slices: Iterable[_core.PeptideDatabase], most: int) -> pl.DataFrame:
        """By `row` of the spectra and falling `likelihood`. `error` is in ppm."""
        asked = np.column_stack([self.queries["row"], self.queries["charge"], self.windows])
        parts = []
        for database in slices:
            names, values = database.search(self._prepared, np.ascontiguousarray(asked), most)
            part = pl.DataFrame(values.reshape(-1, len(names)), names, orient="row")
            parts.append(part.cast(dict.fromkeys(_WHOLE, pl.Int64)))
            del database  # before the next is made
        hits = pl.concat(parts)
        hits = hits.hstack(self.queries[hits["query"]]).with_columns(
            decoy=pl.col("decoy") > 0, error=(pl.col("observed") / pl.col("mass") - 1) * 1e6
        )
        order = ("row", -pl.col("likelihood"), "mass", "start", "modifications", "query")
        return hits.sort(order).filter(pl.int_range(pl.len()).over("row") < most)
