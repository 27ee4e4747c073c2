"""Labels as SDRF spells them, which designs derived from an SDRF keep."""

import re

import polars as pl

from peptally.chem.kits import plain_label

_UNLABELLED = re.compile(r"(?i)label[ _-]?free|unlabell?ed|MS:1002038|^not a(vailable|pplicable)$")
WEIGHTS = ("light", "medium", "heavy")
WEIGHTS_BY_COUNT = {2: WEIGHTS[::2], 3: WEIGHTS}
WEIGHT_BY_LETTER = {weight[0]: weight for weight in WEIGHTS}

_DIMETHYL = re.compile(r"(?i)dimethyl ?(\d)(?![\dA-Z(])")
_SILAC = re.compile(r"(?i)(?<![a-z])(light|medium|heavy)(?![a-z])")


def term_fields(cell: str) -> dict[str, str]:
    """The fields of `NT=name;AC=accession`. Plain text is the name."""
    pairs = re.findall(r"(?:^|;)\s*([A-Za-z]{2})\s*=([^;]*)", cell)
    return {key.upper(): value.strip() for key, value in pairs} or {"NT": cell}


def channels_of(labels: pl.Series) -> pl.Series:
    """`127N` or `heavy` for each label, and null for a label-free sample."""
    names = {label: _channel(label) for label in labels.drop_nulls().unique()}
    dimethyls = {label: found for label in names if (found := _DIMETHYL.search(label))}
    shifts = sorted({int(found[1]) for found in dimethyls.values()})
    if weights := WEIGHTS_BY_COUNT.get(len(shifts)):
        names |= {label: weights[shifts.index(int(one[1]))] for label, one in dimethyls.items()}
    return labels.replace_strict(names, default=None, return_dtype=pl.String).alias("channel")


def _channel(label: str) -> str | None:
    if _UNLABELLED.search(label):
        return None
    name = term_fields(label).get("NT", label)
    silac = _SILAC.search(name)
    return (
        silac[1].lower() if silac else plain_label(re.sub(r"(?i)\s+reagent\s+", " ", name)) or name
    )
