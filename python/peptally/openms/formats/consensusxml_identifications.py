"""The proteins and PSMs of a consensusXML file, as text."""

from collections.abc import Iterator

import polars as pl

from peptally.io.exports.mztab_text import number_cell
from peptally.io.text.xml_text import attributes, escape_column
from peptally.model.identifications import Score
from peptally.model.identified import PLACE_COLUMNS, IdentificationRun, Search, named_values
from peptally.openms.formats.xml_parts import user_param, user_params

_RUN_ID = "PI_0"
_ROWS_PER_SLICE = 5_000
# The schema requires the first six, and OpenMS the enzyme and its missed cleavages too.
_UNSTATED_SETTINGS = {
    "db": "",
    "db_version": "",
    "mass_type": "monoisotopic",
    "charges": "",
    "precursor_peak_tolerance": "0",
    "peak_mass_tolerance": "0",
    "enzyme": "unknown_enzyme",
    "missed_cleavages": "0",
}
_UNKNOWN_PLACE = dict(zip(PLACE_COLUMNS, ("X", "X", "-1", "-1"), strict=True))


def run_lines(run: IdentificationRun) -> Iterator[pl.Series]:
    """The element IdentificationRun, piece by piece."""
    described = attributes(
        id=_RUN_ID,
        date=f"{run.time:%Y-%m-%dT%H:%M:%S}",
        search_engine=run.search.engine,
        search_engine_version=run.search.version,
    )
    yield pl.Series(
        [
            f"\t<IdentificationRun{described}>",
            *_search_lines(run.search),
            f"\t\t<ProteinIdentification{_score_attributes(run, run.protein_score, 'q-value')}>",
        ]
    )
    proteins = run.proteins.with_columns(id=_protein_id(run, pl.col("accession")))
    for part in proteins.iter_slices(_ROWS_PER_SLICE):
        yield part.select(_protein_hit(run)).to_series()
    yield run.groups.select(
        pl.format(
            '\t\t\t<UserParam type="string" name="indistinguishable_proteins_{}" value="{},{}"/>',
            pl.int_range(pl.len()),
            number_cell(run.protein_main_score).fill_null("NaN"),
            _protein_ids(run, "members", ","),
        )
    ).to_series()
    files = user_params({"spectra_data": run.files}, "\t\t\t")
    yield pl.Series([*files, "\t\t</ProteinIdentification>", "\t</IdentificationRun>"])


def unassigned_lines(run: IdentificationRun) -> Iterator[pl.Series]:
    for part in run.psms.filter(pl.col("feature").is_null()).iter_slices(_ROWS_PER_SLICE):
        yield psm_elements(run, part, "UnassignedPeptideIdentification", 1).str.strip_suffix("\n")


def psm_elements(run: IdentificationRun, psms: pl.DataFrame, tag: str, depth: int) -> pl.Series:
    """Some of the run's PSMs, each as whole lines."""
    indent = "\t" * depth
    kind = _score_attributes(run, run.psm_score, "peptide q-value" if run.by_peptide else "q-value")
    placed = pl.col("references").list.len() > 0

    def places(name: str) -> pl.Expr:
        listed = pl.col(name).list.eval(pl.element().fill_null(_UNKNOWN_PLACE[name]))
        return _attribute(name, escape_column(pl.when(placed).then(listed.list.join(" "))))

    return psms.select(
        pl.concat_str(
            pl.lit(f'{indent}<{tag} identification_run_ref="{_RUN_ID}"{kind}'),
            _attribute("MZ", pl.col("mz")),
            _attribute("RT", pl.col("rt")),
            _attribute("spectrum_reference", escape_column(pl.col("spectrum"))),
            pl.lit(f">\n{indent}\t<PeptideHit"),
            _attribute("score", number_cell(run.psm_main_score).fill_null("NaN")),
            _attribute("sequence", escape_column(pl.col("written"))),
            _attribute("charge", pl.col("charge").fill_null(0)),
            *map(places, PLACE_COLUMNS),
            _attribute("protein_refs", pl.when(placed).then(_protein_ids(run, "references", " "))),
            pl.lit(">\n"),
            *_named_params(psms, depth + 2),
            pl.lit(f"{indent}\t</PeptideHit>\n"),
            user_param("int", "id_merge_index", pl.col("file"), depth + 1),
            pl.lit(f"{indent}</{tag}>\n"),
            ignore_nulls=True,
        )
    ).to_series()


def _search_lines(search: Search) -> Iterator[str]:
    yield f"\t\t<SearchParameters{attributes(**{**_UNSTATED_SETTINGS, **search.settings})}>"
    yield from (f"\t\t\t<FixedModification{attributes(name=name)}/>" for name in search.fixed)
    yield from (f"\t\t\t<VariableModification{attributes(name=name)}/>" for name in search.variable)
    for key, value in search.values.items():
        kind, name = key.split(":", 1)
        yield f"\t\t\t<UserParam{attributes(type=kind, name=name, value=value)}/>"
    yield "\t\t</SearchParameters>"


def _score_attributes(run: IdentificationRun, own: Score, q_name: str) -> str:
    score = Score(q_name, higher_is_better=False) if run.has_q_values else own
    higher = str(score.higher_is_better).lower()
    return attributes(score_type=score.name, higher_score_better=higher, significance_threshold=0)


def _protein_hit(run: IdentificationRun) -> pl.Expr:
    return pl.concat_str(
        pl.lit("\t\t\t<ProteinHit"),
        _attribute("id", pl.col("id")),
        _attribute("accession", escape_column(pl.col("accession"))),
        _attribute("score", number_cell(run.protein_main_score).fill_null("NaN")),
        _attribute("sequence", escape_column(pl.col("sequence").fill_null(""))),
        pl.lit(">\n"),
        user_param("string", "Description", pl.col("description"), 4),
        *_named_params(run.proteins, 4),
        pl.lit("\t\t\t</ProteinHit>"),
        ignore_nulls=True,
    )


def _named_params(table: pl.DataFrame, depth: int) -> Iterator[pl.Expr]:
    for key in named_values(table):
        kind, name = key.split(":", 1)
        yield user_param(kind, name, pl.col(key), depth)


def _protein_id(run: IdentificationRun, accession: pl.Expr) -> pl.Expr:
    known = run.proteins["accession"]
    return accession.replace_strict(
        known, "PH_" + pl.int_range(len(known), eager=True).cast(pl.String), default=None
    )


def _protein_ids(run: IdentificationRun, column: str, separator: str) -> pl.Expr:
    return pl.col(column).list.eval(_protein_id(run, pl.element())).list.join(separator)


def _attribute(name: str, value: pl.Expr) -> pl.Expr:
    return pl.concat_str(pl.lit(f' {name}="'), value, pl.lit('"'))
