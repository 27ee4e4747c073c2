"""FragPipe's combined tables and Sage's `lfq.tsv`."""

import polars as pl

from peptally.io.quantity_tables.layout import Layout, Values
from peptally.io.quantity_tables.source import Source

_SAGE_FACTS = ("peptide", "charge", "proteins", "q_value", "score", "spectral_angle")


def fragpipe(source: Source) -> Layout | None:
    if not source.has("Protein", "Protein ID", "Entry Name"):
        return None
    peptide = source.find("Modified Sequence", "Peptide Sequence", "Sequence")
    values = _fragpipe_values(source, of_proteins=peptide is None)
    if not values:
        return None
    others = pl.col("others").str.replace_all(r",\s*", ";")
    with_others = pl.concat_str("protein", others, separator=";", ignore_nulls=True)
    voltage = pl.col("ion")
    return Layout(
        f"FragPipe's combined table of {'peptides' if peptide else 'proteins'}",
        values,
        {
            "protein": source.find("Protein"),
            "others": source.find("Mapped Proteins" if peptide else "Indistinguishable Proteins"),
            "peptide": peptide,
            "ion": source.find("Compensation Voltage"),
            "description": source.find("Protein Description", "Description"),
        },
        {"charge": source.find("Charge"), "peptides": source.find("Combined Total Peptides")},
        [
            with_others.alias("holders" if peptide else "protein"),
            pl.when(voltage.cast(pl.Float64, strict=False) != 0).then(voltage),
        ],
    )


def _fragpipe_values(source: Source, of_proteins: bool) -> list[Values]:
    max_lfq = source.matching("(.+) MaxLFQ Intensity")
    found = source.matching(
        r"(?!(?:.* )?(?:MaxLFQ|Unique|Total) Intensity$|Razor Intensity$)(.+) Intensity"
    )
    labelled = source.matching("(.+) (Light|Medium|Heavy) Intensity")
    if len({one[2] for one in labelled}) > 1:
        return [
            Values(one[0], one[1], one[2].lower()) for one in labelled if "MaxLFQ" not in one[1]
        ]
    return [Values(one[0], one[1]) for one in (max_lfq if of_proteins and max_lfq else found)]


def sage(source: Source) -> Layout | None:
    if not source.has("peptide", "proteins", "q_value", "spectral_angle"):
        return None
    run = source.find("filename") if source.has("intensity") else None
    text = {"protein": source.find("proteins"), "peptide": source.find("peptide")}
    numbers = {"charge": source.find("charge"), "peptide_q": source.find("q_value")}
    kind = "Sage's LFQ table"
    if run:
        text |= {"run": run, "decoy": source.find("is_decoy")}
        return Layout(kind, [Values(source.need(kind, "intensity"))], text, numbers)
    facts = set(map(source.find, _SAGE_FACTS))
    runs = [
        header for header in source.headers if header not in facts and source.is_numeric(header)
    ]
    return Layout(kind, [Values(header, header) for header in runs], text, numbers)
