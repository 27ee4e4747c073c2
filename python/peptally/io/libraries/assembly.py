"""From the rows of a library's file to a checked `Library`, whatever the format."""

import numpy as np
import polars as pl

from peptally.chem.residues import openms_notation
from peptally.errors import file_error
from peptally.io.libraries.peptides import with_peptides
from peptally.io.libraries.rows import UNREAD, LibraryRows, Problems
from peptally.io.libraries.settings import LibrarySettings
from peptally.model.library import ASSAY_SCHEMA, TRANSITION_SCHEMA, Library

# Rows of one assay may have been rounded differently.
_SAME_MZ = 0.01
_SAME_RT = 0.01


def assemble(rows: LibraryRows, settings: LibrarySettings) -> Library:
    """Assays come in the order of their first rows, and take their values from those."""
    problems = rows.problems
    if rows.fragments.is_empty():
        problems.stop_if_any()
        raise file_error(problems.path, "the library holds no transitions.")
    precursors = with_peptides(rows.precursors, settings, problems)
    precursors = _with_ids(precursors.with_columns(_known_charge()), problems)
    _check_numbers(precursors, "assay", {"mz": "precursor m/z", "rt": "retention time"}, problems)
    assays, assay_of_row = _merged(precursors, problems)
    transitions = _transitions(rows.fragments, assay_of_row, problems)
    assays = _with_decoys(assays, transitions, problems)
    problems.stop_if_any()
    if not settings.override_group_label_check:
        assays = _with_one_sequence_per_label(assays, problems)
    accessions = pl.col("proteins").fill_null("").str.extract_all(r"[^;\s](?:[^;]*[^;\s])?")
    assays = assays.with_columns(
        accessions, pl.when(pl.col("mobility").fill_nan(None) > 0).then("mobility")
    )
    return Library(
        assays.select(ASSAY_SCHEMA.names()).rechunk(),
        transitions.select(TRANSITION_SCHEMA.names()).rechunk(),
        transitions.filter("identifying").select(
            "id", "decoy", pl.col("peptidoforms").fill_null("").str.extract_all(r"[^|\s]+")
        ),
    )


def _known_charge() -> pl.Expr:
    return pl.when(pl.col("charge") != 0).then("charge")


def _with_ids(precursors: pl.DataFrame, problems: Problems) -> pl.DataFrame:
    if not precursors["id"].has_nulls():
        return precursors
    name = pl.coalesce(pl.lit(openms_notation(precursors["peptide"])), "compound", "modified")
    made = name + "_" + pl.col("charge").cast(pl.String).fill_null("")
    precursors = precursors.with_columns(pl.coalesce("id", made))
    problems.add(
        precursors.filter(pl.col("id").is_null()),
        "nothing tells which assay this is. Give a TransitionGroupId, a peptide or a compound.",
    )
    return precursors.with_columns(pl.coalesce("id", "line"))


def _check_numbers(
    rows: pl.DataFrame, what: str, required: dict[str, str], problems: Problems
) -> None:
    for column, name in required.items():
        value = pl.col(column)
        problems.add(
            rows.filter(~value.is_finite().fill_null(False)),
            f"the {what} '{{id}}' has no {name} that is a finite number. Give it one.",
        )
    problems.add(
        rows.filter(pl.col("mz") <= 0),
        f"the {what} '{{id}}' has the m/z {{mz}}. It must be above 0.",
    )


def _merged(precursors: pl.DataFrame, problems: Problems) -> tuple[pl.DataFrame, pl.Series]:
    """The first row of each assay, and the assay that each row describes."""
    is_first = precursors["id"].is_first_distinct()
    assays = precursors.filter(is_first).with_row_index("assay")
    if is_first.all():
        return assays, assays["assay"]
    rows = precursors.join(assays, on="id", how="left", suffix="_first", maintain_order="left")
    rows = rows.with_columns(pl.col("^(mz|rt)(_first)?$").replace(UNREAD, None))
    for column, name in (
        ("mz", "precursor m/z"),
        ("charge", "charge"),
        ("peptide", "peptide"),
        ("compound", "compound"),
    ):
        here, first = pl.col(column), pl.col(f"{column}_first")
        differs = (here - first).abs() > _SAME_MZ if column == "mz" else here != first
        problems.add(
            rows.filter(differs).unique("id", keep="first", maintain_order=True),
            f"the assay '{{id}}' has the {name} {{{column}}}, but {{{column}_first}} in its first "
            "row. Correct one, or give each precursor an ID of its own.",
        )
    problems.warn(
        rows.filter((pl.col("rt") - pl.col("rt_first")).abs() > _SAME_RT),
        "the assay '{id}' has the retention time {rt}, but {rt_first} in its first row, "
        "which is the one that counts.",
    )
    return assays, rows["assay"]


def _transitions(
    fragments: pl.DataFrame, assay_of_row: pl.Series, problems: Problems
) -> pl.DataFrame:
    _check_numbers(fragments, "transition", {"mz": "fragment m/z"}, problems)
    _check_unique_ids(fragments, problems)
    intensity = pl.col("intensity")
    problems.add(
        fragments.filter(~intensity.is_finite()),
        "the transition '{id}' has the intensity {intensity}. Give it a finite one.",
    )
    problems.warn(
        fragments.filter(intensity.is_null()),
        "the transition '{id}' has no intensity. It counts as 0, which spoils the library scores.",
    )
    transitions = fragments.with_columns(
        _known_charge(),
        intensity.fill_null(0.0),
        pl.when(pl.col("ordinal") > 0).then("ordinal"),
        pl.col("detecting", "quantifying").fill_null(True),
        pl.col("identifying", "decoy").fill_null(False),
        assay=assay_of_row.gather(fragments["precursor"]),
    )
    if transitions["assay"].is_sorted():
        return transitions
    return transitions.sort("assay", maintain_order=True)


def _check_unique_ids(fragments: pl.DataFrame, problems: Problems) -> None:
    # Sorting hashes takes a fraction of the time and memory of a set of millions of strings.
    hashes = np.sort(fragments["id"].hash().to_numpy())
    if (hashes[1:] == hashes[:-1]).any():
        problems.add(
            fragments.filter(~pl.col("id").is_first_distinct()),
            "the transition ID '{id}' was used before. Give each transition an ID of its own.",
        )


def _with_decoys(
    assays: pl.DataFrame, transitions: pl.DataFrame, problems: Problems
) -> pl.DataFrame:
    """An assay is a decoy if its detecting transitions are."""
    detecting = transitions.select("assay", "decoy").filter(transitions["detecting"])
    counts = np.bincount(detecting["assay"], minlength=assays.height)
    decoys = np.bincount(detecting.filter("decoy")["assay"], minlength=assays.height)
    problems.add(
        assays.filter(counts == 0),
        "the assay '{id}' has no detecting transition. Mark one, or remove the assay.",
    )
    problems.add(
        assays.filter((decoys > 0) & (decoys < counts)),
        "the assay '{id}' mixes target and decoy transitions. Give the decoy an ID of its own.",
    )
    return assays.with_columns(decoy=decoys > 0)


def _with_one_sequence_per_label(assays: pl.DataFrame, problems: Problems) -> pl.DataFrame:
    """A label is meant to join the isotopic forms of one peptide."""
    label, sequence = pl.col("group_label"), pl.col("sequence")
    labelled = assays.select(label.is_not_null() & (sequence != sequence.first().over(label)))
    strays = labelled.to_series().fill_null(False)
    problems.warn(
        assays.filter(strays & (assays["group_label"] != "light")),
        "the assay '{id}' shares the group label '{group_label}' with another sequence, and is "
        "labelled with its own ID instead. Set override_group_label_check to keep the label.",
    )
    return assays.with_columns(group_label=pl.when(strays).then("id").otherwise(label))
