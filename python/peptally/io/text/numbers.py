"""Numbers as people and spreadsheets write them."""

from itertools import product
from typing import Literal

import polars as pl

from peptally.io.text.cells import SPREADSHEET_ERRORS

Mark = Literal[".", ","]

MISSING_MARKERS = ("NA", "N/A", "N.A.", "NAN", "NULL", "NONE", "-", "--", "–", "—", ".")
TRUE_MARKERS = ("+", "true", "t", "1", "1.0", "1,0", "yes", "wahr", "vrai", "verdadero")
LIKE_A_NUMBER = r"^[+−-]?[\d.,][\d.,\s']*(?:[eE][+-]?\d+)?\s*%?$"
_WHOLE_NAME = "^([0-9]+)[.,]0+$"
_NAMES_SAMPLED = 10_000
_MONTH = "(?:jan|feb|mar|mrz|mär|apr|ma[iy]|jun|jul|aug|sept?|o[ck]t|nov|de[cz])"
# What spreadsheets make of SEPT2, MARCH1 or 1.5.
LIKE_A_DATE = (
    rf"(?i)^(?:\d\d?[-. /]+{_MONTH}(?:[-. /]+\d+)?|{_MONTH}[- ]\d\d"
    r"|\d{4}-\d\d-\d\d(?:[ T][\d:.]+)?|\d\d?[./]\d\d?[./]\d{4})$"
)
# Looking these up is much faster than changing the case of every cell.
_MISSING_IN_ANY_CASE = [
    "".join(spelling)
    for marker in (*MISSING_MARKERS, *SPREADSHEET_ERRORS)
    for spelling in product(*(dict.fromkeys((letter, letter.lower())) for letter in marker))
]


def is_missing(text: pl.Expr) -> pl.Expr:
    return text.is_null() | text.is_in(_MISSING_IN_ANY_CASE)


def whole_names(names: pl.Series) -> pl.Series:
    """Names that are whole numbers come back from some programs as 126.0."""
    if names.drop_nulls().head(_NAMES_SAMPLED).str.contains(_WHOLE_NAME).any():
        return names.str.replace(_WHOLE_NAME, "$1")
    return names


def decimal_marks(text: pl.Series) -> set[Mark]:
    """The decimal marks of those cells that can be read in only one way."""
    readings = _readings(text)
    marks: tuple[tuple[Mark, Mark], ...] = ((".", ","), (",", "."))
    return {
        mark
        for mark, other in marks
        if (readings[mark].is_not_null() & readings[other].is_null()).any()
    }


def parse_numbers(text: pl.Series, marks_nearby: set[Mark]) -> pl.DataFrame:
    """Each cell's `value`, and whether it is `bad` or `ambiguous`; in both cases it has no value.

    `1,234` takes the decimal mark that the rest of its column uses, else that of `marks_nearby`.
    `1.234` has a decimal point unless those say otherwise.
    """
    own = decimal_marks(text)
    marks = own or marks_nearby
    point, comma = pl.col("."), pl.col(",")
    has_comma = pl.col("text").str.contains(",", literal=True)
    if own == {","}:
        undecided = comma
    elif marks == {","}:
        undecided = pl.when(has_comma).then(comma)
    elif marks == {"."}:
        undecided = point
    else:
        undecided = pl.when(~has_comma).then(point)
    two_ways = (point != comma).fill_null(False)
    if len(own) > 1:
        # Beside 12.5, the cell 2.345.125 is what a spreadsheet with commas has made of 2345.125.
        regrouped = (
            pl.col("text").str.contains("[.,].*[.,]") & pl.coalesce(point, comma).is_not_null()
        )
        two_ways, undecided = two_ways | regrouped, pl.when(~regrouped).then(undecided)
    return _readings(text).select(
        value=pl.when(two_ways).then(undecided).otherwise(pl.coalesce(point, comma)),
        bad=point.is_null() & comma.is_null() & ~is_missing(pl.col("text")),
        ambiguous=two_ways & undecided.is_null(),
    )


def _readings(text: pl.Series) -> pl.DataFrame:
    """The value of each cell with a decimal point, and with a decimal comma."""
    plain = pl.col("text").str.replace_all("−", "-").str.replace_all("[\u00a0\u202f\u2009'’]", " ")
    return text.to_frame("text").with_columns(_read(plain, ".", ","), _read(plain, ",", "."))


def _read(text: pl.Expr, mark: Mark, grouping: Mark) -> pl.Expr:
    whole = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{grouping} ][0-9]{{3}})+)"
    valid = text.str.contains(rf"^[+-]?{whole}(?:[{mark}][0-9]*)?(?:[eE][+-]?[0-9]+)?$")
    digits = text.str.replace_all(f"[{grouping} ]", "").str.replace(mark, ".", literal=True)
    value = digits.cast(pl.Float64, strict=False)
    return pl.when(valid & value.is_finite()).then(value).alias(mark)
