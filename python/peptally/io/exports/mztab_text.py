"""How mzTab spells cells, parameters and modifications."""

import re

import polars as pl

from peptally.chem.modifications import label_mass
from peptally.chem.unimod import BY_NAME
from peptally.io.text.tsv import as_text

_BREAKS = "[\x00-\x1f\x85\u2028\u2029]"


def text_cell(text: pl.Expr) -> pl.Expr:
    """Text that keeps to its cell. No cell may be empty, so blank text is null."""
    cleaned = text.str.replace_all(_BREAKS, " ").str.strip_chars()
    return as_text(cleaned).replace("", None)


def number_cell(value: pl.Expr) -> pl.Expr:
    """As in XML Schema, infinity is INF."""
    return value.cast(pl.String).str.replace("inf", "INF", literal=True)


def parameter(accession: str, name: str, value: str = "") -> str:
    """`[MS, MS:1000584, mzML format, ]`. Without an accession it is a user's parameter."""

    def quoted(text: str) -> str:
        text = re.sub(_BREAKS, " ", text).translate(str.maketrans('[]"|', "()'/"))
        return f'"{text}"' if "," in text else text

    return f"[{accession.partition(':')[0]}, {accession}, {quoted(name)}, {quoted(value)}]"


def optional_column(name: str) -> str:
    return "opt_global_" + re.sub(r"[^A-Za-z0-9_\[\]:-]", "_", name)


def modification_accession(label: str) -> str:
    if label in BY_NAME:
        return f"UNIMOD:{BY_NAME[label].accession}"
    if label_mass(label) is not None:
        return f"CHEMMOD:{label}"
    # A name without a mass has no spelling of its own; PSI-MOD's root term says "modified".
    return label if re.fullmatch(r"(UNI)?MOD:\d+", label) else "MOD:00000"
