"""Samples that belong together across conditions: those of one patient, or of one replicate."""

import polars as pl

from peptally import journal
from peptally.errors import SettingsError
from peptally.quantify.statistics.contrasts import Contrast
from peptally.quantify.statistics.linear_model import LinearModel
from peptally.quantify.statistics.terms import PAIR, TERM, term_columns, term_name


def paired_by_subject(compared: pl.DataFrame, contrast: Contrast) -> pl.DataFrame:
    """A subject's samples in one condition are one replicate.

    The subject stays a term if the contrast can be made within subjects, and most take part in it.
    """
    asked = pl.col("condition").is_in(contrast.conditions) | bool(contrast.column)
    place = pl.struct("condition", *[TERM + contrast.column] * bool(contrast.column))
    for name in term_columns(compared, PAIR):
        unknown = pl.concat_str("condition", "replicate", separator=" ")
        compared = compared.with_columns(pl.col(name).fill_null(unknown))
        before = compared.filter(asked).n_unique(["condition", "replicate"])
        unit = pl.col("replicate").min().over(place, name)
        # Where the samples of one replicate are of several subjects, the subject tells.
        compared = compared.with_columns(replicate=pl.concat_str(unit, name, separator=" "))
        own = compared.filter(asked)
        linked = own.select((place.n_unique().over(name) > 1).mean()).item()
        within = own.with_columns(block=None, plex=None).drop(set(term_columns(own, PAIR)) - {name})
        if linked < 0.5 or not LinearModel.of(within).can_estimate([contrast]):
            compared = _between_subjects(compared, own, name, contrast, before)
    return compared


def _between_subjects(
    compared: pl.DataFrame, own: pl.DataFrame, name: str, contrast: Contrast, before: int
) -> pl.DataFrame:
    subjects = own.n_unique(["condition", name])
    if before > subjects and subjects <= own["condition"].n_unique():
        raise SettingsError(
            f"{contrast.name} is confounded with the design's column '{term_name(name)}': each "
            "condition has only one. If its samples are true replicates all the same, leave it out "
            "of --adjust, or add --set comparisons.find_nuisances=false."
        )
    if contrast.column:
        return compared.with_columns(replicate=name).drop(name)
    for pool in contrast.sides:
        side = own.filter(pl.col("condition").is_in(pool))
        if side.n_unique(["condition", name]) > side[name].n_unique():
            raise SettingsError(
                f"{contrast.name} is between different values of '{term_name(name)}', and would "
                "count some of them twice. Compare two conditions at a time, as A/B."
            )
    if before > subjects:
        journal.note(f"Samples of one {term_name(name)} and condition count as one replicate.")
    # A subject's further conditions are no independent evidence of the variance.
    spans = compared.n_unique(["condition", name]) > compared[name].n_unique()
    return (own if spans else compared).drop(name)


def paired_by_replicate(compared: pl.DataFrame, contrast: Contrast) -> pl.DataFrame:
    """Replicates become blocks, among the conditions that have the same ones as the contrast."""
    names = {
        condition: set(own["replicate"])
        for (condition,), own in compared.group_by("condition", maintain_order=True)
    }
    first, *others = [names[condition] for condition in contrast.conditions] or [set()]
    if not others or any(own != first for own in others):
        if any(own & first for own in others):
            journal.warn(
                f"{' and '.join(contrast.conditions)} share only some replicates, and are compared "
                "unpaired. To pair those, give the design a column 'block'."
            )
        return compared
    alike = [condition for condition, own in names.items() if own == first]
    return compared.filter(pl.col("condition").is_in(alike)).with_columns(block="replicate")
