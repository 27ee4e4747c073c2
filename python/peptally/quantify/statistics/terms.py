"""From the columns of a design to the terms of the linear model.

A table of samples holds each column of its design as text, under the prefix `FACT`. A term is a
column with the prefix `TERM`, of text for a factor or of numbers. One with the prefix `PAIR` only
sharpens a comparison, and is dropped for one that it would rule out, as between patients.
"""

import re
from collections.abc import Sequence

import polars as pl

from peptally.errors import SettingsError, did_you_mean, listed
from peptally.model.design import Design

FACT, TERM, PAIR = "fact:", "term:", "pair:"
OWN_COLUMNS = ("condition", "replicate", "block", "plex", "channel")

_NUMBERED = r"(?: ?(?:id|no|nr|num|number|name|code))?"
_BATCH = re.compile(rf"(?:\w+ )*(?:\w{{2,10}})?batch(?:es)?{_NUMBERED}|plate{_NUMBERED}")
_SUBJECT = re.compile(
    rf"(?:patient|subject|donor|individual|participant|volunteer|pair(?:ing)?|animal|mouse|rat)s?"
    rf"{_NUMBERED}"
)
_UNKNOWN = ("", "-", "?", "na", "n/a", "nan", "none", "unknown", "not available", "not applicable")
_MEASURE = r"^([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,][^\d]*)?$"


def described_samples(design: Design) -> pl.DataFrame:
    """`Design.sample_table`, with all that the design says of each sample."""
    extras = design.extras.drop(OWN_COLUMNS, strict=False)
    facts = design.rows.select(OWN_COLUMNS).hstack(extras).select(pl.all().name.prefix(FACT))
    # The fractions of a sample may have been measured in several batches.
    text = pl.all().str.strip_chars().drop_nulls().unique().sort().str.join(" & ")
    by_sample = facts.group_by(design.rows["sample"]).agg(text)
    return design.sample_table.join(by_sample, "sample", "left", maintain_order="left")


def design_columns(samples: pl.DataFrame) -> list[str]:
    """Those that say something."""
    facts = samples.select(pl.selectors.starts_with(FACT))
    return [one.name.removeprefix(FACT) for one in facts if one.str.len_bytes().sum()]


def _plain(name: str) -> str:
    """SDRF writes `age` as `characteristics[age]`."""
    inner = re.sub(r"^[^\[]*\[(.*)\]$", r"\1", name.strip())
    return re.sub(r"[\W_]+", " ", inner.casefold()).strip()


def column_named(samples: pl.DataFrame, name: str) -> str | None:
    columns = design_columns(samples)
    fitting = (column for column in columns if _plain(column) == _plain(name))
    return name if name in columns else next(fitting, None)


def levels_of(samples: pl.DataFrame, column: str) -> pl.Series:
    """Null where it is unknown. `B1` is `b1`, and `2.0` is `2`."""
    text = samples[FACT + column].str.to_lowercase().str.replace(r"^(\d+)[.,]0+$", "$1")
    # "None" is a treatment as often as a gap, so it is one only among numbers.
    return text.replace([word for word in _UNKNOWN if word != "none"], None)


def numbers_of(samples: pl.DataFrame, column: str) -> pl.Series | None:
    """The column as numbers, which may share a unit; None if most of it is text."""
    text = levels_of(samples, column).replace("none", None)
    parts = text.str.extract_groups(_MEASURE).struct
    digits, units = parts[0], parts[1].drop_nulls().unique().sort().to_list()
    if digits.count() <= text.count() / 2:
        return None
    odd = text.filter(digits.is_null() | digits.str.contains(r"^[1-9]\d{0,2},\d{3}$")).drop_nulls()
    if len(odd) or len(units) > 1:
        found = f"'{odd[0]}'" if len(odd) else f"the units {listed(units)}"
        raise SettingsError(
            f"The design's column '{column}' has {found} among its numbers. Write plain numbers "
            "in one unit, or, if they are only names, start each with a letter."
        )
    return digits.str.replace(",", ".").cast(pl.Float64)


def term_of(samples: pl.DataFrame, column: str) -> pl.Series:
    """Numbers are a covariate, unless they are names: of batches, or 1 to n over and over."""
    levels, name = levels_of(samples, column), _plain(column)
    if _SUBJECT.fullmatch(name) or column == "replicate":
        return levels.alias(PAIR + column)
    counts = levels.drop_nulls().value_counts(name="count of samples")
    counted = set(counts[:, 0]) == set(map(str, range(1, counts.height + 1)))
    if _BATCH.fullmatch(name) or column in OWN_COLUMNS or (counted and (counts[:, 1] > 1).all()):
        return levels.alias(TERM + column)
    numbers = numbers_of(samples, column)
    return (levels if numbers is None else numbers).alias(TERM + column)


def with_terms(samples: pl.DataFrame, adjust: Sequence[str], find: bool) -> pl.DataFrame:
    """With a term for each column to `adjust` for and, if to `find` them, for plain nuisances."""
    columns = [_asked_column(samples, name) for name in adjust]
    for column in design_columns(samples) if find else []:
        name, levels = _plain(column), levels_of(samples, column).drop_nulls()
        is_nuisance = _BATCH.fullmatch(name) or _SUBJECT.fullmatch(name)
        # SDRF marks what a study is about as a factor value.
        studied = any(
            _plain(one) == name and one.casefold().startswith("factor")
            for one in design_columns(samples)
        )
        if is_nuisance and not studied and 1 < levels.n_unique() < len(levels):
            columns.append(column)
    return samples.with_columns(term_of(samples, column) for column in dict.fromkeys(columns))


def _asked_column(samples: pl.DataFrame, name: str) -> str:
    if not (column := column_named(samples, name)):
        known = design_columns(samples)
        raise SettingsError(
            f"--adjust {name} needs a column '{name}' in the design.{did_you_mean(name, known)} "
            f"It has {listed(known, 12)}."
        )
    if levels_of(samples, column).drop_nulls().n_unique() < 2:
        raise SettingsError(f"--adjust {name}: that column has one value only. Leave it out.")
    return column


def term_columns(samples: pl.DataFrame, *prefixes: str) -> list[str]:
    return [name for name in samples.columns if name.startswith(prefixes or (TERM, PAIR))]


def term_name(column: str) -> str:
    return column.split(":", 1)[-1]
