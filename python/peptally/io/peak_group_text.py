"""What the text formats of peak groups have in common."""

import polars as pl

from peptally.model.peak_groups import PeakGroups


def isotope_name(assay: pl.Expr, isotope: pl.Expr) -> pl.Expr:
    return pl.concat_str(assay, pl.lit("_Precursor_i"), isotope)


def trace_names(groups: PeakGroups, parts: pl.DataFrame) -> pl.Series:
    """Of these among the groups' parts."""
    library = groups.library
    assays = library.assays["id"].gather(groups.features["assay"].gather(parts["feature"]))
    of_transition = library.transitions["id"].gather(parts["transition"])
    of_isotope = isotope_name(pl.lit(assays), pl.col("isotope"))
    return parts.select(name=pl.coalesce(of_transition, of_isotope)).to_series()


def outlier_names(groups: PeakGroups) -> pl.Series:
    """Per feature the trace that fits the others least, or 'none'; null if it was not rated."""
    features, parts = groups.features, groups.parts.select("feature", "transition", "isotope")
    rated = features["peak_quality"].is_not_null()
    if not rated.any():
        return pl.repeat(None, features.height, dtype=pl.String, eager=True)
    first = parts["feature"].search_sorted(pl.int_range(features.height, eager=True))
    names = trace_names(groups, parts.select(pl.all().gather(first + features["outlier"])))
    return pl.select(pl.when(rated).then(names.fill_null("none"))).to_series()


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
