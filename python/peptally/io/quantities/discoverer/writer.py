"""The quantifier's results under Proteome Discoverer's column names."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from peptally.arrays import Floats, Ints
from peptally.io.design.labels import WEIGHTS
from peptally.io.quantities.discoverer.notation import modifications_of
from peptally.model.quantities import Grouped, Level, Quantities

_FILE_AND_CHANNEL = re.compile(r"(F\d+)(?:_(.+))?")
_RATIO_COLUMNS = {
    # Rounding takes away what the logarithm left on a capped ratio.
    "Abundance Ratio": pl.lit(2.0).pow(pl.col("log2_ratio")).round_sig_figs(14),
    "Abundance Ratio (log2)": pl.col("log2_ratio"),
    "Abundance Ratio P-Value": pl.col("p_value"),
    "Abundance Ratio Adj. P-Value": pl.col("adj_p_value"),
    "Abundance Ratio Variability [%]": pl.col("variability"),
    "Abundance Ratio Weight": pl.col("weight"),
    "Ratio Status": pl.col("status"),
    "Fold Change Level": pl.col("fold_change_level"),
}


def discoverer_tables(quantities: Quantities) -> dict[str, pl.DataFrame]:
    """`pd_proteins` and, unless the input was a table of proteins, `pd_peptide_groups`."""
    labels = _sample_labels(quantities.samples)
    proteins, peptides = quantities.proteins, quantities.peptides
    tables = {"pd_proteins": _protein_facts(proteins).hstack(list(_values(proteins, labels)))}
    if peptides is not None:
        tables["pd_peptide_groups"] = _peptide_facts(peptides).hstack(
            list(_values(peptides, labels))
        )
    return {name: table.fill_nan(None) for name, table in tables.items()}


def _sample_labels(samples: pl.DataFrame) -> list[str]:
    """As in `F1: 127N, Sample, Treated`. Our own samples have their name in the channel's place."""
    names = samples["sample"].to_list()
    places = [_FILE_AND_CHANNEL.fullmatch(name) for name in names]
    files = names if samples["plex"].has_nulls() else samples["plex"].to_list()
    numbers = {file: number for number, file in enumerate(dict.fromkeys(files), 1)}
    labels = []
    for place, file, sample in zip(places, files, samples.iter_rows(named=True), strict=True):
        run, tag = (
            place.groups() if place and all(places) else (f"F{numbers[file]}", sample["sample"])
        )
        if tag in WEIGHTS:
            tag = tag.title()
        parts = (tag, sample["role"].title(), sample["condition"])
        labels.append(f"{run}: {', '.join(filter(None, parts))}")
    return labels


def _protein_facts(proteins: Level) -> pl.DataFrame:
    names = {
        "protein_group": "Accession",
        "description": "Description",
        "q_value": "Exp. q-value: Combined",
        "coverage": "Coverage [%]",
        "peptides": "# Peptides",
        "razor_peptides": "# Razor Peptides",
        "length": "# AAs",
    }
    facts = proteins.rows.select(pl.col(ours).alias(name) for ours, name in names.items())
    return facts.with_columns(Master=pl.lit("IsMasterProtein"))


def _peptide_facts(peptides: Level) -> pl.DataFrame:
    unmeasured = pl.Series(peptides.abundances.counts.sum(axis=1) == 0)
    facts = {
        "Sequence": pl.col("sequence"),
        "Modifications": pl.lit(modifications_of(peptides.rows["peptide"])),
        "ProForma": pl.col("peptide"),
        "Qvality q-value": pl.col("q_value"),
        "# Protein Groups": pl.col("groups").list.len(),
        "# Proteins": pl.col("proteins"),
        "Master Protein Accessions": pl.col("groups").list.join("; ").replace("", None),
        "Top Apex RT [min]": pl.col("rt") / 60,
        "Quan Info": pl.when(unmeasured)
        .then(pl.lit("NoQuanValues"))
        .when(~pl.col("unique"))
        .then(pl.lit("NotUnique")),
    }
    return peptides.rows.select(**facts)


def _values(level: Level, labels: Sequence[str]) -> Iterator[pl.Series]:
    yield from _ratios(level)
    if level.grouped is not None:
        yield from _grouped(level.grouped, level.scaled_grouped)
    abundances = level.abundances
    if level.scaled is not None:
        yield from _columns("Abundances (Scaled)", labels, level.scaled)
    yield from _columns("Abundances (Normalized)", labels, abundances.normalized)
    only_imputed = abundances.imputed & np.isnan(abundances.raw)
    yield from _columns("Abundance", labels, np.where(only_imputed, 0.0, abundances.raw))
    yield from _counts("Abundances Count", labels, abundances.counts)
    if abundances.imputed.any():
        origin = np.where(abundances.imputed, 2, ~np.isnan(abundances.normalized))
        for column in _columns("Abundances Origin", labels, origin):
            yield column.replace_strict({0: None, 1: "Det", 2: "Imp"}, return_dtype=pl.String)


def _grouped(grouped: Grouped, scaled: Floats | None) -> Iterator[pl.Series]:
    abundance = grouped.abundance if scaled is None else scaled
    yield from _columns("Abundances (Grouped)", grouped.conditions, abundance)
    yield from _columns("Abundances (Grouped) CV [%]", grouped.conditions, grouped.cv)
    yield from _counts("Abundances (Grouped) Count", grouped.conditions, grouped.counts)
    replicates = [", ".join(names) for names in grouped.replicates]
    yield from _columns("Abundances (by Bio. Rep.)", replicates, grouped.by_replicate)


def _ratios(level: Level) -> Iterator[pl.Series]:
    rows = level.rows.with_row_index("row").select("row")
    conditions = level.grouped.conditions if level.grouped else []
    labels = {f"{a}/{b}": f"({a}) / ({b})" for a in conditions for b in conditions}
    parts = level.comparisons.partition_by("comparison", maintain_order=True)
    aligned = {
        labels.get(name := part["comparison"][0], name): rows.join(
            part, "row", "left", maintain_order="left"
        )
        for part in parts
    }
    for prefix, value in _RATIO_COLUMNS.items():
        for label, part in aligned.items():
            yield part.select(value).to_series().alias(f"{prefix}: {label}")


def _columns(prefix: str, labels: Sequence[str], matrix: Floats | Ints) -> Iterator[pl.Series]:
    for label, values in zip(labels, matrix.T, strict=True):
        yield pl.Series(f"{prefix}: {label}", values)


def _counts(prefix: str, labels: Sequence[str], counts: Ints) -> Iterator[pl.Series]:
    """A count of zero is left blank."""
    return (column.replace(0, None) for column in _columns(prefix, labels, counts))
