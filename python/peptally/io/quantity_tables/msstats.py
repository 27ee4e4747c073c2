"""The long tables that MSstats and MSstatsTMT take in."""

import polars as pl

from peptally import journal
from peptally.io.quantity_tables.implied_design import with_label_free_samples
from peptally.io.quantity_tables.layout import Layout, Values
from peptally.io.quantity_tables.source import Source

_PEPTIDE = ("PeptideModifiedSequence", "PeptideSequence")
_LABELS = {"l": "light", "m": "medium", "h": "heavy"}


def msstats(source: Source) -> Layout | None:
    if not (source.has("ProteinName") and source.find("Run", "IsotopeLabelType")):
        return None
    if not source.find(*_PEPTIDE) or not source.find("Intensity", "Area", "BioReplicate"):
        return None
    kind = "an MSstats table"
    label = pl.col("channel").str.to_lowercase().replace(_LABELS)
    parts = (pl.col(name).replace("NA", None) for name in ("ion", "product_charge"))
    return Layout(
        kind,
        [Values(source.need(kind, "Intensity", "Area"))],
        _text(source, kind)
        | {
            "channel": source.find("IsotopeLabelType"),
            "ion": source.find("FragmentIon"),
            "product_charge": source.find("ProductCharge"),
        },
        {"charge": source.find("PrecursorCharge", "Charge"), "rt": source.find("RetentionTime")},
        [label, fragment_name(*parts)],
        rt_unit=1,
        design=_label_free_design,
        design_facts=("condition", "replicate", "fraction"),
    )


def msstats_tmt(source: Source) -> Layout | None:
    if not source.has("ProteinName", "Channel", "Intensity") or not source.find(*_PEPTIDE):
        return None
    kind = "an MSstatsTMT table"
    return Layout(
        kind,
        [Values(source.need(kind, "Intensity"))],
        _text(source, kind)
        | {
            "channel": source.find("Channel"),
            "mixture": source.find("Mixture"),
            "injection": source.find("TechRepMixture"),
        },
        {"charge": source.find("Charge", "PrecursorCharge"), "rt": source.find("RetentionTime")},
        rt_unit=1,
        design=_isobaric_design,
        design_facts=("condition", "replicate", "fraction", "mixture", "injection"),
    )


def fragment_name(ion: pl.Expr, charge: pl.Expr) -> pl.Expr:
    """As in `y7^2`; null without an ion."""
    return pl.coalesce(ion + "^" + charge.str.replace(r"\.0$", ""), ion).alias("ion")


def _text(source: Source, kind: str) -> dict[str, str | None]:
    return {
        "protein": source.find("ProteinName"),
        "peptide": source.find(*_PEPTIDE),
        "run": source.need(kind, "Run", "FileName"),
        "condition": source.find("Condition"),
        "replicate": source.find("BioReplicate"),
        "fraction": source.find("Fraction"),
    }


def _label_free_design(runs: pl.DataFrame) -> pl.DataFrame | None:
    if runs["condition"].is_null().all():
        return None
    if (
        runs["channel"].n_unique() > 1
        and runs.select((pl.col("condition").n_unique().over("run") == 1).all()).item()
    ):
        journal.note("The heavy channel shares its run's condition, and is taken as a reference.")
        runs = runs.with_columns(role=pl.when(pl.col("channel") == "heavy").then(pl.lit("bridge")))
    return _with_blocks(with_label_free_samples(runs))


def _isobaric_design(runs: pl.DataFrame) -> pl.DataFrame | None:
    if runs["condition"].is_null().all():
        return None
    roles = {"norm": "bridge", "empty": "empty"}
    mixture, replicate = pl.coalesce("mixture", "run"), pl.col("replicate")
    injection = pl.when(pl.col("injection").n_unique().over(mixture) > 1).then("injection")
    runs = runs.with_columns(
        role=pl.col("condition").str.to_lowercase().replace_strict(roles, default=None),
        plex=pl.concat_str(mixture, injection, separator="_", ignore_nulls=True),
    ).with_columns(sample=pl.concat_str("plex", "channel", separator="_"))
    if (
        runs.filter(pl.col("role").is_null())
        .select((replicate == pl.col("condition")).all())
        .item()
    ):
        journal.note("BioReplicate only repeats Condition, so each mixture counts as a replicate.")
        return runs.with_columns(replicate=mixture)
    return _with_blocks(runs)


def _with_blocks(runs: pl.DataFrame) -> pl.DataFrame:
    """To MSstats, one BioReplicate in two conditions means a paired design."""
    study = runs.filter(pl.col("role").is_null()) if "role" in runs.columns else runs
    conditions = study.drop_nulls("replicate").group_by("replicate").agg(pl.n_unique("condition"))
    if conditions.height < 2 or not (conditions["condition"] > 1).any():
        return runs
    journal.note("Some BioReplicate is in several conditions, so samples are paired by it.")
    return runs.with_columns(block="replicate")
