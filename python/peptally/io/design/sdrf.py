"""SDRF-Proteomics: one row per sample and data file.

Refused, as each could be read in two ways: different sources or conditions of one organism in one
file and label; one file for all samples without labels; a row without a label beside rows with
tags; a source whose biological replicate changes with the fraction; fractions of a plex that agree
in most channels but not all; labels of one kit with the tag of another.
"""

import re
from dataclasses import replace

import polars as pl

from peptally import journal
from peptally.chem.kits import KITS
from peptally.chem.unimod import ISOBARIC_TAGS
from peptally.errors import file_error
from peptally.io.design.labels import WEIGHTS, channels_of, term_fields
from peptally.io.design.rules import complete_design, lines_text, runs_of
from peptally.io.design.sheet import Sheet
from peptally.io.text.table import Table, folded
from peptally.model.design import RESERVED_SAMPLE_NAMES, Design

_REQUIRED = ("source name", "comment[data file]")
_COLUMNS = {
    "source name": (),
    "comment[data file]": ("comment[file uri]", "comment[file url]"),
    "comment[label]": (),
    "comment[fraction identifier]": (),
    "comment[technical replicate]": ("characteristics[technical replicate]",),
    "characteristics[biological replicate]": ("comment[biological replicate]",),
    "characteristics[pooled sample]": ("comment[pooled sample]",),
    "characteristics[sample type]": ("comment[sample type]",),
    "characteristics[organism]": (),
    "characteristics[individual]": (),
}
_UNSTATED = r"(?i)^not (available|applicable)$"
_REFERENCE = r"(?i)(^|[^a-z])(pool(ed)?|ref(erence)?|bridge|norm)([^a-z]|$)"
_SAME_TAG = 0.0005  # Da; iTRAQ 8-plex and TMTpro differ by 0.0018
_PLACE = ("run", "channel")


def sdrf_design(sheet: Sheet) -> Design:
    table = sheet.table(sheet.rows, _COLUMNS, repeats=True)
    if problems := table.missing_columns(_REQUIRED):
        raise file_error(sheet.path, problems)
    rows = pl.DataFrame(
        {
            "line": table.lines,
            "file": table.names("comment[data file]"),
            "channel": _channels(table),
            "sample": table.names("source name"),
            "condition": _conditions(table),
            "replicate": _stated(table, "characteristics[biological replicate]"),
            # Without fractions, a second file of a sample is a repeat.
            "fraction": _stated(table, "comment[fraction identifier]").fill_null("1"),
            "repeat": _stated(table, "comment[technical replicate]"),
            "pooled": _stated(table, "characteristics[pooled sample]"),
            "type": _stated(table, "characteristics[sample type]"),
            "organism": _stated(table, "characteristics[organism]").str.to_lowercase(),
            "individual": _stated(table, "characteristics[individual]"),
        }
    )
    rows = _with_replicates(table, _with_roles(_one_row_per_channel(_with_files(rows))))
    rows = _with_sample_names(rows)
    tag_mass = _tag_mass(table, rows["channel"].drop_nulls().unique().to_list(), problems)
    design = replace(complete_design(sheet.path, rows, problems, "sdrf"), tag_mass=tag_mass)
    return design.with_extras(_extras(table, rows))


def _extras(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """Every column but source and file. Rows that were merged have their values joined."""
    cells = pl.DataFrame(table.names(name) for name in table.cells.columns if name not in _REQUIRED)
    if not cells.width:
        return cells
    members = rows.select("line", "lines").explode("lines")
    cells = cells[table.lines.search_sorted(members["lines"])]
    if members.height == rows.height:
        return cells
    joined = pl.all().drop_nulls().unique(maintain_order=True).str.join("; ").replace("", None)
    return cells.group_by(members["line"].alias(""), maintain_order=True).agg(joined).drop("")


def _channels(table: Table) -> pl.Series:
    """Of several labels in a row, the isobaric tag counts, or else the heaviest residue."""
    headers = [name for name in table.unknown if folded(name).startswith("commentlabel")]
    headers = ["comment[label]", *(name for name in headers if re.search(r"\] \(\d+\)$", name))]
    labels = [pl.lit(channels_of(table.text(name))) for name in headers]
    tags = (pl.when(label.str.contains(r"^1[1-3]\d")).then(label) for label in labels)
    weights = (pl.when(label == one).then(label) for one in WEIGHTS[::-1] for label in labels)
    return pl.select(pl.coalesce(*tags, *weights, *labels)).to_series()


def _stated(table: Table, column: str) -> pl.Series:
    text = table.text(column).str.replace(r"^(\d+)[.,]0$", "$1")
    return text.set(text.str.contains(_UNSTATED).fill_null(False), None)


def _columns(table: Table, start: str) -> list[pl.Series]:
    return [table.names(name) for name in table.unknown if folded(name).startswith(start)]


def _conditions(table: Table) -> pl.Series:
    """The factor values, joined by `|`. Letter case does not count in an SDRF."""
    factors = [factor for factor in _columns(table, "factorvalue") if factor.count()]
    if not factors:
        journal.note(f"{table.path} has no factor value, so its samples have no conditions.")
        return table.names("factor value")
    values = [pl.lit(factor) for factor in factors]
    stated = pl.any_horizontal(value.is_not_null() for value in values)
    joined = pl.concat_str((value.fill_null("") for value in values), separator="|")
    written = pl.col("written")
    conditions = pl.select(written=pl.when(stated).then(joined))
    plain = written.str.normalize("NFKC").str.to_lowercase()
    return conditions.select(written.first().over(plain)).to_series()


def _with_roles(rows: pl.DataFrame) -> pl.DataFrame:
    """A pool is a bridge unless it has a condition of its own and sits in only one plex."""

    def holds(column: str, pattern: str) -> pl.Expr:
        return pl.col(column).str.contains(pattern).fill_null(False)

    pool = (
        holds("pooled", r"(?i)^(pooled|SN=)")
        | holds("type", "(?i)pool")
        | holds("replicate", "(?i)^pool")
        | holds("sample", _REFERENCE)
    )
    no_subject = (
        pl.col("condition").is_null()
        | holds("condition", r"(?i)^(not (available|applicable)\|?)+$")
        | holds("condition", _REFERENCE)
    )
    shared = pl.len().over("sample", "channel", "fraction", "repeat") > 1
    bridge = holds("type", "(?i)reference|bridge") | holds("condition", "(?i)^norm$")
    bridge |= pool & ~pool.all().over("file") & (no_subject | shared.any().over("sample"))
    empty = holds("type", "(?i)empty|carrier") | holds("condition", "(?i)^empty$")
    empty |= holds("sample", r"(?i)^(empty|unused)[ _-]?(channel)?[ _-]?\d*$|^not applicable$")
    role = pl.when(empty).then(pl.lit("empty")).when(bridge).then(pl.lit("bridge"))
    rows = rows.with_columns(role=pl.when(pl.col("channel").is_not_null()).then(role))
    rows = rows.with_columns(pl.when(pl.col("role").is_null()).then("condition"))
    for (name,), group in rows.drop_nulls("role").group_by("role", maintain_order=True):
        sources = ", ".join(group["sample"].drop_nulls().unique(maintain_order=True))
        journal.note(f"The SDRF's channels of {sources} get the role {name}.")
    return rows


def _with_replicates(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """Replicates are numbered within a condition. Without a number, a source is its own."""
    numbered = pl.col("condition").is_not_null() & ~pl.col("replicate").str.contains("(?i)^pool")
    rows = rows.with_columns(pl.when(numbered).then("replicate"))
    # Many files number every patient 1, as the first replicate of that patient.
    individuals = pl.col("individual").drop_nulls().n_unique().over("condition", "replicate")
    own = pl.concat_str("individual", "replicate", separator="_")
    rows = rows.with_columns(replicate=pl.when(individuals > 1).then(own).otherwise("replicate"))
    merged = rows.filter(
        pl.col("role").is_null(),
        pl.col("replicate").is_not_null(),
        pl.col("sample").n_unique().over("condition", "replicate") > 1,
    )
    if merged.height:
        sources = merged.partition_by("condition", "replicate")[0]["sample"].drop_nulls()
        journal.warn(
            f"{table.path}: sources such as {', '.join(sources.unique(maintain_order=True)[:4])} "
            "share their factor values and biological replicate, so they count as technical "
            "repeats. If they are independent, number them in that column."
        )
    return rows


def _tag_mass(table: Table, labels: list[str], problems: list[str]) -> float | None:
    """The mass of the one isobaric tag among the modifications."""
    columns = _columns(table, "commentmodificationparameters")
    cells = {cell for column in columns for cell in column.drop_nulls().unique()}
    masses = {mass for cell in cells if (mass := _mass_if_tag(term_fields(cell)))}
    if len(masses) != 1:
        return None
    (mass,) = masses
    fitting = [kit for kit in KITS.values() if labels and kit.fits(labels)]
    if fitting and all(abs((kit.tag_mass or 0) - mass) > _SAME_TAG for kit in fitting):
        problems.append(
            f"the labels are those of {fitting[0].name} ({fitting[0].tag_mass:.3f} Da), "
            f"but comment[modification parameters] names a tag of {mass:.3f} Da. Correct one."
        )
    return mass


def _mass_if_tag(fields: dict[str, str]) -> float | None:
    accession, name = folded(fields.get("AC", "")), folded(fields.get("NT", ""))
    known = {folded(tag.name): tag.mass for tag in ISOBARIC_TAGS}
    known |= {kit.name: kit.tag_mass for kit in KITS.values() if kit.tag_mass}
    known |= {f"unimod{tag.accession}": tag.mass for tag in ISOBARIC_TAGS}
    # People write `TMT` for any of its kits, not for the zero-plex that Unimod calls so.
    del known["tmt"]
    return known.get(accession) or known.get(re.sub(r"^tmtpro\d+plex$", "tmtpro", name))


def _one_row_per_channel(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows of one run and channel become one, where they describe one sample or its ingredients.

    A row may stand for each organism of a mixture, each labelled residue, or each file of a run.
    `lines` has those of all that were merged.
    """
    rows = rows.with_columns(run=runs_of(rows["file"]))
    channel = pl.col("channel")
    # Beside a heavy sample, the one without a label is light.
    is_light = (channel == "heavy").any() & ~(channel == "light").any()
    rows = rows.with_columns(channel.fill_null(pl.when(is_light.over("run")).then(pl.lit("light"))))
    same = pl.struct("sample", "condition").n_unique() == 1
    mixed = (
        pl.col("organism").drop_nulls().n_unique() == pl.struct("sample", "condition").n_unique()
    )
    apart = pl.when(~(same | mixed).over(_PLACE) | pl.col("run").is_null()).then("line")
    merged = rows.group_by(*_PLACE, apart.alias("apart"), maintain_order=True).agg(
        pl.col("sample", "condition").drop_nulls().unique().sort().str.join("+"),
        pl.exclude("sample", "condition").drop_nulls().first(),
        lines="line",
    )
    return merged.with_columns(pl.col("sample", "condition").replace("", None)).drop("run", "apart")


def _with_files(rows: pl.DataFrame) -> pl.DataFrame:
    """Samples that were never measured have `not available` for a file."""
    absent = pl.col("file").str.contains(_UNSTATED).fill_null(False)
    lines = rows.filter(absent)["line"]
    if not 0 < len(lines) < rows.height:
        return rows
    journal.note(f"The SDRF names no data file in {lines_text(lines)}, which are left out.")
    return rows.filter(~absent)


def _with_sample_names(rows: pl.DataFrame) -> pl.DataFrame:
    """A source that stands for several samples gets what tells them apart appended."""
    sample, replicate = pl.col("sample"), pl.col("replicate")

    def appended(part: pl.Expr, varies: pl.Expr) -> pl.Expr:
        name = pl.concat_str(sample, pl.when(varies).then(part), separator="_", ignore_nulls=True)
        return pl.when(sample.is_not_null()).then(name).alias("sample")

    for column in ("condition", "role"):
        rows = rows.with_columns(appended(pl.col(column), pl.n_unique(column).over("sample") > 1))
    only = pl.when(replicate.drop_nulls().n_unique() == 1).then(replicate.drop_nulls().first())
    rows = rows.with_columns(replicate.fill_null(only.over("sample")))
    # A number that merely rises with the fraction may have been dragged down a spreadsheet.
    rows = rows.with_columns(several=replicate.n_unique().over("sample", "fraction") > 1)
    rows = rows.with_columns(appended(replicate, pl.col("several").any().over("sample")))
    reserved = sample.str.to_lowercase().is_in(RESERVED_SAMPLE_NAMES)
    return rows.with_columns(appended(pl.lit(""), reserved))
