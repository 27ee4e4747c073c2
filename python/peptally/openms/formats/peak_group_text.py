"""What the text formats of peak groups have in common."""

import numpy as np
import polars as pl

from peptally.openms.swath.peak_groups import PeakGroups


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


# Our name of each list that IPF reports, and the one that follows `id_target_` and `id_decoy_`.
IDENTIFYING_LISTS = {
    "name": "transition_names",
    "area": "area_intensity",
    "total_xic": "total_area_intensity",
    "height": "apex_intensity",
    "apex": "peak_apex_position",
    **{
        name: name
        for name in """width_at_50 total_mi intensity_score intensity_ratio_score ind_log_intensity
        ind_log_sn_score ind_xcorr_coelution ind_xcorr_shape ind_mi_score ind_mi_ratio_score
        ind_massdev_score ind_isotope_correlation ind_isotope_overlap""".split()  # noqa: SIM905
    },
}


def identifying_lists(groups: PeakGroups, separator: str) -> pl.DataFrame:
    """A row per feature with the joined values of its identifying targets, then of its decoys, and
    how many there are of each. It is null if the assay has none of that kind."""
    library, rows, count = groups.library, groups.identifying, groups.features.height
    is_decoy = pl.col("id").is_in(library.identifying.filter("decoy")["id"].implode())
    transitions = library.transitions.select("assay", "id", "identifying", decoy=is_decoy)
    rows = rows.hstack(transitions.select("decoy", name="id")[rows["transition"]])
    names = {
        ours: IDENTIFYING_LISTS.get(ours, f"ind_{ours}")
        for ours in ["name", *groups.identifying.columns[2:]]
        if rows[ours].count()
    }
    columns = []
    for kind, decoy in (("id_target", False), ("id_decoy", True)):
        own = rows.filter(decoy=decoy)
        owners = transitions.filter(identifying=True, decoy=decoy)["assay"]
        has_any = groups.features["assay"].is_in(owners.implode())
        counts = pl.Series(np.bincount(own["feature"], minlength=count))
        columns.append(pl.select(pl.when(has_any).then(counts).alias(f"{kind}_num_transitions")))
        if own.height:
            texts = {f"{kind}_{theirs}": pl.col(ours) for ours, theirs in names.items()}
            columns.append(joined(own, "feature", count, separator, **texts))
    return pl.concat(columns, how="horizontal")
