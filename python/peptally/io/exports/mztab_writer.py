"""Writing mzTab 1.0, of the mode Summary and the type Quantification."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Self

import numpy as np
import polars as pl

from peptally.arrays import Floats
from peptally.chem.kits import Kit
from peptally.chem.masses import PROTON
from peptally.chem.sites import modification_sites, neutral_masses
from peptally.io.exports.mztab_metadata import metadata, search_engine
from peptally.io.exports.mztab_text import (
    modification_accession,
    number_cell,
    optional_column,
    text_cell,
)
from peptally.io.files import atomic_output
from peptally.model.identified import PLACE_COLUMNS, IdentificationRun, named_values

_CELLS_PER_SLICE = 4_000_000
_NULL = pl.lit(None, pl.String)
_BEST_SCORE = "best_search_engine_score[1]"

Cells = dict[str, pl.Expr]


@dataclass(frozen=True)
class Quantities:
    kit: Kit

    assays: pl.DataFrame
    """A row per channel of a plex, sorted by `number` (the sample's, from 1), with `sample`,
    `channel`, and the list `file` of its fractions."""

    psms: Floats
    """PSMs by channels, NaN where missing."""

    groups: Floats
    """Protein groups by samples, likewise."""


@dataclass(frozen=True)
class Peptidoforms:
    """What is worked out once for each distinct peptide."""

    table: pl.DataFrame  # `peptide`, `sequence`, the cell `modifications`, and the neutral `mass`
    sites: pl.DataFrame  # see `modification_sites`

    @classmethod
    def of(cls, psms: pl.DataFrame) -> Self:
        table = psms.select("peptide", "sequence").unique("peptide")
        sites = modification_sites(table["peptide"])
        accessions = {label: modification_accession(label) for label in sites["label"].unique()}
        term = pl.col("label").replace_strict(accessions, default=None, return_dtype=pl.String)
        listed = (
            sites.select(pl.col("row").set_sorted(), text=pl.format("{}-{}", "position", term))
            .group_by("row", maintain_order=True)
            .agg("text")
        )
        blank = pl.repeat(None, table.height, dtype=pl.String, eager=True)
        cells = blank.scatter(listed["row"], listed["text"].list.join(","))
        mass = neutral_masses(table["sequence"], sites)
        return cls(table.with_columns(modifications=cells, mass=mass), sites)


def write_mztab(
    path: Path,
    run: IdentificationRun,
    quantities: Quantities,
    peptides: pl.Series,
    values: Floats,
    psms: Iterable[tuple[pl.DataFrame, Floats]],
) -> None:
    """As the specification has it. `values` are `peptides` (ProForma) by samples.

    A group is one protein row, a peptide or PSM has a row for each of its proteins, and an assay
    is one channel of one run. `psms` gives all PSMs with their reporters, some at a time; `run`
    need only have the best of each peptide and charge, and the first spectrum of each file.
    """
    assays = quantities.assays.explode("file").with_columns(pl.concat_list("file"))
    forms = Peptidoforms.of(run.psms)
    others = pl.col("members").list.slice(1).list.join(",")
    best = _best_psms(run, forms, peptides)
    write_sections(
        path,
        metadata(run, quantities.kit, assays, forms.table["sequence"], forms.sites),
        protein_rows(run, group_table(run, others), quantities.groups, assays),
        (
            peptide_cells(run, best[part], values[best["position"][part].to_numpy()], {})
            for part in slices(best.height, 3 * values.shape[1] + 20)
        ),
        _reporter_rows(run, forms, quantities.kit, psms),
    )


def _reporter_rows(
    run: IdentificationRun,
    forms: Peptidoforms,
    kit: Kit,
    parts: Iterable[tuple[pl.DataFrame, Floats]],
) -> Iterator[pl.DataFrame]:
    written = 0
    for own, abundance in parts:
        reporters = (
            pl.Series(f"float:reporter_{channel}", column, pl.Float32, nan_to_null=True)
            for channel, column in zip(kit.channels, abundance.T, strict=True)
        )
        psms = psm_cells(run, own.with_row_index("number", written), forms)
        written += own.height
        yield from psm_rows(run, _per_protein(psms.with_columns(reporters)))


def _best_psms(run: IdentificationRun, forms: Peptidoforms, peptides: pl.Series) -> pl.DataFrame:
    """For each peptide, with its `position`. One that is a sum over charges has no m/z."""
    best = (
        run.psms.select("peptide", "charge", "score")
        .with_row_index("place")
        .sort(
            "score", descending=run.psm_score.higher_is_better, nulls_last=True, maintain_order=True
        )
        .group_by("peptide")
        .agg(pl.first("place"), one_charge=pl.n_unique("charge") == 1)
    )
    listed = peptides.rename("peptide").to_frame().with_row_index("position")
    listed = listed.join(best, on="peptide", maintain_order="left")
    psms = psm_cells(run, run.psms[listed["place"]], forms).hstack(listed["position", "one_charge"])
    return _per_protein(
        psms.with_columns(pl.when("one_charge").then(pl.col("charge", "mz")).name.keep())
    )


def _per_protein(psms: pl.DataFrame) -> pl.DataFrame:
    rows = psms.explode("references", empty_as_null=True)
    return rows.with_columns(pl.concat_list("references"), proteins=pl.concat_list("references"))


def write_sections(
    path: Path,
    entries: Iterable[tuple[str, str]],
    proteins: Iterable[pl.DataFrame],
    peptides: Iterable[pl.DataFrame],
    psms: Iterable[pl.DataFrame],
) -> None:
    head = pl.DataFrame(list(entries), ["key", "value"], orient="row")
    with atomic_output(path) as scratch, scratch.open("wb", buffering=0) as out:
        _write_rows(out, "MTD", head.with_columns(value=text_cell(pl.col("value"))))
        _write_section(out, "PRH", "PRT", proteins)
        _write_section(out, "PEH", "PEP", peptides)
        _write_section(out, "PSH", "PSM", psms)


def _write_rows(out: BinaryIO, prefix: str, rows: pl.DataFrame) -> None:
    rows.select(pl.lit(prefix).alias("#"), pl.all()).write_csv(
        out, include_header=False, separator="\t", null_value="null", quote_style="never"
    )


def _write_section(out: BinaryIO, header: str, prefix: str, parts: Iterable[pl.DataFrame]) -> None:
    for number, rows in enumerate(part for part in parts if part.height):
        if number == 0:
            out.write(("\n" + "\t".join([header, *rows.columns]) + "\n").encode())
        _write_rows(out, prefix, rows)


def slices(rows: int, columns: int) -> Iterator[slice]:
    length = max(1, _CELLS_PER_SLICE // columns)
    return (slice(start, start + length) for start in range(0, rows, length))


def _search_cells(run: IdentificationRun) -> Cells:
    settings = run.search.settings
    return {
        "database": text_cell(pl.lit(settings.get("db"), pl.String)),
        "database_version": text_cell(pl.lit(settings.get("db_version"), pl.String)),
        "search_engine": pl.lit(search_engine(run), pl.String),
    }


def _optional_cells(table: pl.DataFrame, names: dict[str, str]) -> Cells:
    """Columns whose names mzTab spells alike share one."""
    cells: Cells = {}
    for column, name in names.items():
        cell = text_cell(pl.col(column)) if table.schema[column] == pl.String else pl.col(column)
        key = optional_column(name)
        cells[key] = pl.coalesce(cells[key], cell) if key in cells else cell
    return cells


def _named_cells(table: pl.DataFrame) -> Cells:
    return _optional_cells(table, {key: key.split(":", 1)[1] for key in named_values(table)})


def _abundance_cells(level: str, samples: int, of: Callable[[int], pl.Expr]) -> Cells:
    return {
        f"{level}_abundance_{kind}study_variable[{sample + 1}]": _NULL if kind else of(sample)
        for sample in range(samples)
        for kind in ("", "stdev_", "std_error_")
    }


def _column_of(matrix: Floats) -> Callable[[int], pl.Expr]:
    return lambda column: pl.lit(pl.Series(matrix[:, column].astype(np.float32), nan_to_null=True))


def group_table(run: IdentificationRun, members: pl.Expr) -> pl.DataFrame:
    """The groups under their first proteins. `members` makes a cell of the list of that name."""
    several = pl.col("members").list.len() > 1
    kind = pl.when(several).then(pl.lit("indistinguishable_protein_group"))
    return run.groups.select(
        *("score", "q_value"),
        accession=pl.col("members").list.first(),
        members=members,
        kind=kind.otherwise(pl.lit("single_protein")),
    ).join(run.proteins.drop("score", "q_value"), "accession", "left", maintain_order="left")


def protein_rows(
    run: IdentificationRun, table: pl.DataFrame, abundance: Floats, assays: pl.DataFrame
) -> Iterator[pl.DataFrame]:
    samples = abundance.shape[1]
    # Where a sample has several assays, only their joint abundance is known.
    measured = range(samples if assays.height == samples else 0)
    for part in slices(table.height, 4 * samples):
        of = _column_of(abundance[part])
        yield table[part].select(
            accession=text_cell(pl.col("accession")),
            description=text_cell(pl.col("description")),
            taxid=_NULL,
            species=_NULL,
            **_search_cells(run),
            **{_BEST_SCORE: number_cell(run.protein_main_score)},
            ambiguity_members=text_cell(pl.col("members")),
            modifications=_NULL,
            protein_coverage=_NULL,
            **{f"protein_abundance_assay[{assay + 1}]": of(assay) for assay in measured},
            **_abundance_cells("protein", samples, of),
            **_named_cells(table)
            | {
                "opt_global_cv_PRIDE:0000303_decoy_hit": pl.lit(0),
                "opt_global_result_type": pl.col("kind"),
            },
        )


def psm_cells(run: IdentificationRun, psms: pl.DataFrame, forms: Peptidoforms) -> pl.DataFrame:
    """Some of the run's PSMs, with the cells that their peptide rows and PSM rows share."""
    own = psms.select("peptide").join(forms.table, "peptide", "left", maintain_order="left")
    charge = pl.when(pl.col("charge") != 0).then("charge")
    return psms.with_columns(
        modifications=own["modifications"],
        calculated=(pl.lit(own["mass"]) + charge * PROTON) / charge.abs(),
        main=number_cell(run.psm_main_score),
        unique=(pl.col("proteins").list.len() == 1).cast(pl.UInt8),
        spectra_ref=pl.format("ms_run[{}]:{}", pl.col("file") + 1, text_cell(pl.col("spectrum"))),
        written=text_cell(pl.col("written")),
    )


_PEPTIDE_TERMS = {
    "opt_global_cv_MS:1000889_peptidoform_sequence": pl.col("written"),
    "opt_global_cv_MS:1002217_decoy_peptide": pl.lit(0),
}


def peptide_cells(
    run: IdentificationRun, psms: pl.DataFrame, abundance: Floats, optional: dict[str, str]
) -> pl.DataFrame:
    """A peptide row for each PSM. `optional` gives the names under which further columns appear."""
    return psms.select(
        "sequence",
        accession=text_cell(pl.col("proteins").list.first()),
        unique="unique",
        **_search_cells(run),
        **{_BEST_SCORE: pl.col("main")},
        modifications="modifications",
        retention_time="rt",
        retention_time_window=_NULL,
        charge="charge",
        mass_to_charge="mz",
        spectra_ref="spectra_ref",
        **_abundance_cells("peptide", abundance.shape[1], _column_of(abundance)),
        **_optional_cells(psms, optional),
        **_PEPTIDE_TERMS,
    )


def psm_rows(run: IdentificationRun, psms: pl.DataFrame) -> Iterator[pl.DataFrame]:
    values = _named_cells(psms) | _PEPTIDE_TERMS
    places = dict(zip(("pre", "post", "start", "end"), PLACE_COLUMNS, strict=True))
    for part in slices(psms.height, len(values) + 20):
        yield psms[part].select(
            "sequence",
            PSM_ID="number",
            accession=text_cell(pl.col("references").list.join(",")),
            unique="unique",
            **_search_cells(run),
            **{"search_engine_score[1]": pl.col("main")},
            modifications="modifications",
            retention_time="rt",
            charge="charge",
            exp_mass_to_charge="mz",
            calc_mass_to_charge="calculated",
            spectra_ref="spectra_ref",
            **{name: _places(own) if psms[own].count() else _NULL for name, own in places.items()},
            **values,
        )


def _places(column: str) -> pl.Expr:
    """mzTab counts from 1, and has a dash for either end of a protein."""
    if column in ("start", "end"):
        position = pl.element().cast(pl.Int64, strict=False)
        text = pl.when(position >= 0).then(position + 1).cast(pl.String)
    else:
        text = pl.element().replace({"[": "-", "]": "-", "X": None})
    joined = pl.col(column).list.eval(text.fill_null("null")).list.join(",")
    return text_cell(joined.str.replace("^null(,null)*$", ""))
