"""The reports of DIA-NN and Spectronaut."""

import re

import polars as pl

from peptally.io.quantity_tables.implied_design import with_label_free_samples
from peptally.io.quantity_tables.layout import Layout, Values
from peptally.io.quantity_tables.msstats import fragment_name
from peptally.io.quantity_tables.source import Source

_DIANN_FACTS = (
    *("Protein.Group", "Protein.Ids", "Protein.Names", "Genes", "First.Protein.Description"),
    *("Proteotypic", "Stripped.Sequence", "Modified.Sequence", "Precursor.Charge", "Precursor.Id"),
    *("N.Sequences", "N.Proteotypic.Sequences", "N.All.Sequences", "Channel"),
)
# Unnormalised ones first.
_SPECTRONAUT_QUANTITIES = (
    *("FG.MS2RawQuantity", "FG.Quantity", "FG.MS2Quantity", "EG.TotalQuantity (Settings)"),
    *("FG.MS1RawQuantity", "FG.MS1Quantity", "PEP.Quantity", "PG.Quantity"),
)
_SPECTRONAUT_GROUPS = ("PG.ProteinGroups", "PG.ProteinAccessions")
_SPECTRONAUT_PEPTIDES = (
    *("EG.ModifiedSequence", "EG.ModifiedPeptide", "FG.LabeledSequence", "EG.PrecursorId"),
    *("PEP.StrippedSequence", "EG.StrippedSequence"),
)


def diann_report(source: Source) -> Layout | None:
    run = source.find("Run", "File.Name")
    if not (
        run and source.has("Protein.Group") and source.find("Precursor.Id", "Precursor.Charge")
    ):
        return None
    quantity = source.need("a DIA-NN report", "Precursor.Quantity", "Precursor.Normalised")
    channel = source.find("Channel")
    has_channels = channel and len(source.sample(channel).replace("", None).drop_nulls())
    return Layout(
        f"a DIA-NN report ({quantity})",
        [Values(quantity)],
        _diann_text(source)
        | {
            "peptide": source.need("a DIA-NN report", "Modified.Sequence", "Stripped.Sequence"),
            "run": run,
            "channel": channel if has_channels else None,
            "decoy": source.find("Decoy"),
        },
        {
            "charge": source.find("Precursor.Charge"),
            "rt": source.find("RT"),
            "run_q": source.find("Q.Value"),
            "channel_q": source.find("Channel.Q.Value") if has_channels else None,
            "peptide_q": source.find("Global.Q.Value"),
            "protein_q": source.find("Global.PG.Q.Value", "PG.Q.Value"),
        },
    )


def diann_matrix(source: Source) -> Layout | None:
    if not source.has("Protein.Group", "Protein.Names", "Genes", "First.Protein.Description"):
        return None
    facts = set(map(source.find, _DIANN_FACTS))
    runs = [
        header for header in source.headers if header not in facts and source.is_numeric(header)
    ]
    return Layout(
        "a DIA-NN matrix",
        [Values(header, header) for header in runs],
        _diann_text(source),
        {"charge": source.find("Precursor.Charge"), "peptides": source.find("N.Sequences")},
    )


def _diann_text(source: Source) -> dict[str, str | None]:
    return {
        "protein": source.find("Protein.Group"),
        "peptide": source.find("Modified.Sequence", "Stripped.Sequence"),
        "holders": source.find("Protein.Ids"),
        "description": source.find("First.Protein.Description"),
    }


def spectronaut(source: Source) -> Layout | None:
    if not source.find(*_SPECTRONAUT_GROUPS):
        return None
    run = source.find("R.FileName", "R.Raw File Name", "R.Label", "R.Condition")
    values = _spectronaut_values(source) if run else _pivoted_values(source)
    if not values:
        return None
    quantity = values[0].header
    level = next(
        (key for key in ("F", "PEP", "PG") if re.search(rf"(^|\.){key}\.[^.]+$", quantity)), "FG"
    )
    peptide = source.find(*_SPECTRONAUT_PEPTIDES[-2:]) if level == "PEP" else None
    if level != "PG":
        peptide = peptide or source.need("a Spectronaut report", *_SPECTRONAUT_PEPTIDES)
    of_ions, of_fragments = level in ("F", "FG"), level == "F"
    text = {
        "protein": source.find(*_SPECTRONAUT_GROUPS),
        "peptide": peptide,
        "description": source.find("PG.ProteinDescriptions"),
        "decoy": source.find("EG.IsDecoy"),
        "imputed": source.find("EG.IsImputed") if of_ions else None,
        "excluded": source.find("F.ExcludedFromQuantification") if of_fragments else None,
        "ion": source.need("a fragment report", "F.FrgIon") if of_fragments else None,
        "fragment_charge": source.find("F.Charge", "F.FrgZ"),
        "loss": source.find("F.FrgLossType"),
        "precursor": source.find("EG.PrecursorId") if of_ions else None,
        "condition": source.find("R.Condition"),
        "replicate": source.find("R.Replicate"),
        "fraction": source.find("R.Fraction"),
    }
    by_condition = run == text["condition"]
    prepare = _spectronaut_ions()
    if by_condition and text["replicate"]:
        prepare.append(pl.concat_str("run", "replicate", separator="_"))
    return Layout(
        f"a Spectronaut report ({quantity})" if run else "a Spectronaut pivot report",
        values,
        text | ({"run": run} if run else {}),
        {
            "charge": source.find("FG.Charge") if of_ions else None,
            "rt": source.find("EG.ApexRT") if of_ions else None,
            "run_q": source.find("EG.Qvalue"),
            "protein_q": source.find("PG.Qvalue"),
        },
        prepare,
        repeats_values=True,
        design=_spectronaut_design if run and (text["replicate"] or not by_condition) else None,
        design_facts=("condition", "replicate", "fraction"),
    )


def _spectronaut_values(source: Source) -> list[Values]:
    fragments = ("F.PeakArea", "F.NormalizedPeakArea")
    return [Values(source.need("a Spectronaut report", *fragments, *_SPECTRONAUT_QUANTITIES))]


def _pivoted_values(source: Source) -> list[Values]:
    """Headers such as `[1] run.raw.PG.Quantity`."""
    for quantity in _SPECTRONAUT_QUANTITIES:
        pattern = re.escape(quantity)
        if found := source.matching(rf"(?:\[\d+\] )?(.+?)(?:\.htrms)?\.{pattern}"):
            return [Values(one[0], one[1]) for one in found]
    return []


def _spectronaut_ions() -> list[pl.Expr]:
    loss = pl.col("loss")
    ion = pl.coalesce(pl.col("ion") + "-" + pl.when(loss != "noloss").then(loss), "ion")
    charge = pl.col("precursor").str.extract(r"\.(\d+)$").cast(pl.Float64)
    return [
        fragment_name(ion, pl.col("fragment_charge")),
        pl.col("peptide").str.replace(r"_\.\d+$", "_"),
        pl.coalesce("charge", charge),
    ]


def _spectronaut_design(runs: pl.DataFrame) -> pl.DataFrame | None:
    if (runs["condition"].fill_null("Not Defined") == "Not Defined").all():
        return None
    return with_label_free_samples(runs)
