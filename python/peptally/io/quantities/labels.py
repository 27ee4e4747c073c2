"""Isotope labels, which make a peptide's forms in one run different samples.

A table states the label in a column, in DIA-NN's tags such as `(mTRAQ-K-4)`, or only as a
modification such as `K[+8]`. Either way, all forms get the name of the light one.
"""

from dataclasses import replace
from pathlib import Path

import polars as pl

from peptally import journal
from peptally.errors import file_error
from peptally.io.design.labels import WEIGHT_BY_LETTER, WEIGHTS
from peptally.io.quantities.dialect import Layout
from peptally.io.quantities.names import peptidoforms
from peptally.io.quantities.rows import Rows

_DIANN_TAG = r"\(([^()-]+)-[A-Za-z]-([^()-]+)\)"
_HEAVY = r"\[(?:Label|Dimethyl|mTRAQ|ICPL):[^\]+]*\]"
_LIGHT_TAG = r"\[(?:Dimethyl|mTRAQ|ICPL)\]"
_MTRAQ = {
    r"UNIMOD:888|mTRAQ[^\]\d:]*0": "mTRAQ",
    r"UNIMOD:889|mTRAQ[^\]\d:]*4": "mTRAQ:13C(3)15N(1)",
    r"UNIMOD:1302|mTRAQ[^\]\d:]*8": "mTRAQ:13C(6)15N(2)",
}
_FEW = 0.05  # of the peptides; so few labelled ones are standards, spiked into a light sample
_SITE = r"[A-Z-]?(?:\[[^\]]*\])+|[A-Z]"


def light_form(peptide: pl.Expr) -> pl.Expr:
    bare = peptide.str.replace_all(r"\[(?:Label:[^\]+]*|SILAC)\]", "").str.strip_chars("-")
    return bare.str.replace_all(r"\[(Dimethyl|mTRAQ|ICPL):[^\]]*\]", "[$1]")


def with_labels(path: Path, rows: Rows, layout: Layout) -> tuple[Rows, pl.DataFrame]:
    """The rows with their channels, and `peptide` and `sequence` for each peptide as `written`."""
    if "form" in layout.columns and _forms(path, rows.facts["form"])["channel"].n_unique() > 1:
        raise file_error(
            path,
            f"'{layout.values[0].header}' adds up the labelled forms of a peptide. "
            "Export the table again with a quantity for each form, such as FG.Quantity.",
        )
    facts = rows.facts
    is_stated = facts["channel"].drop_nulls().n_unique() > 1
    forms = _forms(path, facts["peptide"], is_stated)
    is_derived = forms["channel"].drop_nulls().n_unique() > 1
    if is_derived and layout.values[0].channel:
        raise file_error(
            path,
            "its peptides carry different isotope labels besides the channels of its columns, and "
            "those are different samples. Give the rows of each label a table of their own.",
        )
    if is_stated or is_derived:
        forms = forms.with_columns(peptide="light")
    if is_derived:
        channels = forms.select(pl.col("written", "channel").cast(pl.Categorical))
        facts = facts.drop("channel").join(
            channels, left_on="peptide", right_on="written", how="left", maintain_order="left"
        )
    elif not is_stated:  # label-free tables call their one channel light
        facts = facts.with_columns(channel=pl.lit(None, pl.String))
    rows = replace(rows, facts=facts)
    if is_stated or is_derived:
        rows = _with_plain_names(rows)
    if is_derived or (is_stated and layout.habits.unlabelled_rows):
        rows = _labelled_only(path, rows)
    return rows, forms.select("written", "peptide", "sequence")


def _with_plain_names(rows: Rows) -> Rows:
    written = rows.facts["channel"].drop_nulls().unique().cast(pl.String).to_list()
    names = {name: WEIGHT_BY_LETTER.get(name.lower(), name.lower()) for name in written}
    if not set(names.values()) <= set(WEIGHTS):
        return rows
    channel = pl.col("channel").cast(pl.String).replace(names)
    return replace(rows, facts=rows.facts.with_columns(channel))


def _labelled_only(path: Path, rows: Rows) -> Rows:
    facts = rows.facts
    if not (lost := facts["channel"].null_count()):
        return rows
    journal.note(
        f"{path.name}: {lost:,} rows are left out, as their peptide has no label, or several."
    )
    kept = facts["channel"].is_not_null()
    return Rows(facts.filter(kept), rows.values[kept.to_numpy()])


def _forms(path: Path, peptides: pl.Series, is_stated: bool = False) -> pl.DataFrame:
    """Each peptide as `written`, in ProForma, its `light` form, and the `channel` that it shows."""
    written = peptides.drop_nulls().unique(maintain_order=True).cast(pl.String).alias("written")
    channel = pl.Series("channel", [None] * len(written), pl.String)
    if not is_stated and written.str.contains(_DIANN_TAG).any():
        tags = written.str.extract_all(_DIANN_TAG)
        tags = tags.list.eval(pl.element().str.extract(_DIANN_TAG, 2)).list.unique()
        channel = tags.list.first().zip_with(tags.list.len() == 1, channel).alias("channel")
    untagged = written.str.replace_all(_DIANN_TAG, "($1)")
    forms = peptidoforms(path, untagged).with_columns(written, channel, light="peptide")
    peptide = pl.col("peptide")
    if forms["peptide"].str.contains("mTRAQ|UNIMOD:").any():
        for spellings, name in _MTRAQ.items():
            peptide = peptide.str.replace_all(rf"\[(?:{spellings})\]", f"[{name}]")
    named = forms.with_columns(peptide)
    if not named["peptide"].str.contains(rf"{_HEAVY}|\[SILAC\]").any():
        return forms
    named = named.with_columns(light=light_form(pl.col("peptide")))
    if is_stated:
        return named
    # Labelled peptides without a counterpart, such as standards, make no second sample.
    has_twins = named["light"].n_unique() < named["peptide"].n_unique()
    return _with_channels(path, named) if has_twins and channel.is_null().all() else named


def _with_channels(path: Path, forms: pl.DataFrame) -> pl.DataFrame:
    """At each kind of site, the heaviest label is `heavy`, and a lighter one `medium`."""
    text, site, atoms = pl.col("text"), pl.col("site"), pl.col("atoms")
    counts = text.str.extract(f"({_HEAVY})").str.extract_all(r"\(\d+\)")
    sites = (
        forms.select("peptide", text=pl.col("peptide").str.extract_all(_SITE))
        .unique("peptide")
        .explode("text")
        .with_columns(
            site=text.str.head(1),
            is_last=pl.col("peptide").is_last_distinct(),
            atoms=counts.list.eval(pl.element().str.strip_chars("()").cast(pl.Int64)).list.sum(),
        )
        .with_columns(rank=atoms.rank("dense", descending=True).over("site"))
    )
    if (sites["rank"] > 2).any():
        raise file_error(
            path,
            "its peptides carry more than three isotope labels. Add a column that names each "
            "row's label, and give it with --set table.channel=NAME.",
        )
    metabolic = sites.filter(text.str.contains(r"\[Label:"), site.is_in(["K", "R", "L"]))
    is_light = site.is_in(metabolic["site"].unique().implode())
    if metabolic["is_last"].all():  # synthetic peptides have only their last residue labelled
        is_light &= pl.col("is_last")
    channel = (
        pl.when(atoms.is_not_null())
        .then(pl.col("rank").replace_strict({1: "heavy", 2: "medium"}, default=None))
        .when(is_light | text.str.contains(_LIGHT_TAG))
        .then(pl.lit("light"))
    )
    sites = sites.with_columns(channel=channel)
    found = sites.group_by("peptide").agg(pl.col("channel").drop_nulls().unique())
    shown, is_twin = pl.col("channel").list, pl.col("peptide").n_unique().over("light") > 1
    is_spiked = pl.col("peptide").str.contains(_HEAVY).mean() < _FEW
    return (
        forms.drop("channel")
        .join(found, on="peptide", how="left", maintain_order="left")
        .with_columns(
            channel=pl.when(shown.len() == 1)
            .then(shown.first())
            .when(shown.len() == 0, is_twin | is_spiked)
            .then(pl.lit("light"))
        )
    )
