"""What the text formats of peak groups have in common."""

import polars as pl

from peptally.model.peak_groups import PeakGroups


def isotope_name(assay: pl.Expr, isotope: pl.Expr) -> pl.Expr:
    return pl.concat_str(assay, pl.lit("_Precursor_i"), isotope)


def named_parts(groups: PeakGroups) -> pl.DataFrame:
    """The parts, each with the `name` of its trace and the row of its `assay`."""
    library = groups.library
    parts = groups.parts.with_columns(
        assay=groups.features["assay"].gather(groups.parts["feature"])
    )
    of_isotope = isotope_name(pl.lit(library.assays["id"]).gather("assay"), pl.col("isotope"))
    of_transition = pl.lit(library.transitions["id"]).gather("transition")
    return parts.with_columns(name=pl.coalesce(of_transition, of_isotope))


def outlier_names(groups: PeakGroups, parts: pl.DataFrame) -> pl.Series:
    """Per feature the trace that fits the others least, or 'none'; null if it was not rated."""
    features = groups.features
    first = parts["feature"].search_sorted(pl.int_range(features.height, eager=True))
    names = parts["name"].gather(first + features["outlier"]).fill_null("none")
    return features.select(pl.when(pl.col("peak_quality").is_not_null()).then(names)).to_series()


def joined(
    rows: pl.DataFrame, owner: str, owners: int, separator: str, **texts: pl.Expr
) -> pl.DataFrame:
    """A row per owner, numbered from 0, with the texts of its rows joined; null if it has none."""
    spelled = rows.select(owner, **{name: text.cast(pl.String) for name, text in texts.items()})
    lists = spelled.set_sorted(owner).group_by(owner, maintain_order=True).all()
    found = lists.select(pl.col(*texts).list.join(separator))
    if found.height == owners:
        return found
    places = pl.repeat(None, owners, dtype=pl.UInt32, eager=True)
    places.scatter(lists[owner], pl.int_range(lists.height, dtype=pl.UInt32, eager=True))
    return found.select(pl.all().gather(places))
