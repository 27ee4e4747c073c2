"""The scores that mzIdentML and mzTab name by vocabulary, and which of them to rank by."""

from typing import NamedTuple

import polars as pl

from peptally import journal
from peptally.io.psms.table import Problems, attach
from peptally.model.identifications import Score


class _Term(NamedTuple):
    name: str
    higher_is_better: bool
    spellings: str  # accessions and names in lower case, between semicolons


_PEP, _Q_VALUE = "Posterior Error Probability", "q-value"
# In order of preference: rescored, then comparable between spectra, then raw. A q-value comes
# late because its many ties lose the order of the hits.
_TERMS = (
    _Term("Percolator score", True, "ms:1001492;percolator:score;percolator_score"),
    _Term(
        _PEP,
        False,
        "ms:1001493;percolator:pep;percolator:psm_pep;"
        "percolator_pep;percolator pep;andromeda:pep;pep;posterior error probability;"
        "posterior error probability_score;posterior_error_probability_score;psm-level local fdr",
    ),
    _Term("PeptideShaker score", True, "ms:1002466;peptideshaker psm score"),
    _Term("iProphet probability", True, "iprophet probability;interprophet probability"),
    _Term("PeptideProphet probability", True, "peptideprophet probability"),
    _Term("probability", True, "psm-level probability;scaffold:peptide probability"),
    _Term("SpecEValue", False, "ms:1002052;ms-gf:specevalue;specevalue"),
    _Term("EValue", False, "ms:1002053;ms-gf:evalue;evalue"),
    _Term("expect", False, "ms:1002257;comet:expectation value;expect"),
    _Term("Mascot expect", False, "ms:1001172;mascot:expectation value"),
    _Term("X!Tandem expect", False, "ms:1001330;x!tandem:expect;x\\!tandem:expect"),
    _Term("OMSSA e-value", False, "ms:1001328;omssa:evalue"),
    _Term("e-value", False, "psm-level e-value;e-value;sequest:expectation value"),
    _Term("p-value", False, "psm-level p-value;p-value"),
    _Term("Byonic score", True, "byonic:score"),
    _Term("PEAKS score", True, "peaks:peptidescore"),
    _Term("Paragon confidence", True, "paragon:confidence"),
    _Term("MetaMorpheus score", True, "metamorpheus:score;morpheus:morpheus score"),
    _Term("Amanda score", True, "amanda:amandascore"),
    _Term("Andromeda score", True, "ms:1002338;andromeda:score"),
    _Term("Mascot score", True, "ms:1001171;mascot:score;mascot"),
    _Term("hyperscore", True, "ms:1001331;x!tandem:hyperscore;hyperscore;ln(hyperscore)"),
    _Term("xcorr", True, "ms:1001155;ms:1002252;sequest:xcorr;comet:xcorr;xcorr"),
    _Term("MVH", True, "myrimatch:mvh"),
    _Term("MS-GF raw score", True, "ms:1002049;ms-gf:rawscore"),
    _Term("Phenyx z-score", True, "phenyx:pepzscore"),
    _Term("Spectrum Mill score", True, "spectrummill:score"),
    _Term("SequestMetaScore", True, "proteinscape:sequestmetascore"),
    _Term("FDR score", False, "psm-level fdrscore;psm-level combined fdrscore"),
    _Term(
        _Q_VALUE,
        False,
        "ms:1002354;ms:1001491;ms:1002054;psm-level q-value;percolator:q value;ms-gf:qvalue;"
        "ms:1003115;ms:1003116;percolator q-value;percolator_q-value;"
        "q-value;q-value_score;q_value;qvalue",
    ),
)
_PROBABILITIES = [term.name for term in _TERMS if term.name.endswith("probability")]
_BY_SPELLING = {spelling: term.name for term in _TERMS for spelling in term.spellings.split(";")}


def known_score(*spellings: pl.Expr) -> pl.Expr:
    """Our name for the score with any of these accessions or names; null if it is not known."""
    return pl.coalesce(
        text.str.strip_chars().str.to_lowercase().replace_strict(_BY_SPELLING, default=None)
        for text in spellings
    )


def with_scores(
    hits: pl.DataFrame, values: pl.DataFrame, problems: Problems
) -> tuple[Score, pl.DataFrame]:
    """Add `score`, `pep` and `stated_q` to hits with `node`.

    `values` has `node`, `line`, `kind` (from `known_score`) and `value`. The score is the most
    preferred of those that the most hits have.
    """
    values = values.join(hits, on="node", how="semi", maintain_order="left").drop_nulls("kind")
    values = values.with_columns(problems.numbers(values, "value")).drop_nulls("value")
    values = values.unique(["node", "kind"], keep="first")
    counts = dict(values["kind"].value_counts().iter_rows())
    term = max(_TERMS, key=lambda term: counts.get(term.name, 0))
    if hits.height and not counts:
        problems.found.append(
            "the hits have no score whose direction is known, such as an e-value or a posterior "
            "error probability. Export the search engine's own scores, or rescore with Percolator."
        )
    probability = next((name for name in _PROBABILITIES if name in counts), "")
    rate = next((name for name in (_Q_VALUE, "FDR score") if name in counts), "")
    columns = {"score": term.name, "pep": _PEP, "probability": probability, "stated_q": rate}
    for column, kind in columns.items():
        chosen = values.filter(kind=kind).select("node", pl.col("value").alias(column))
        hits = attach(hits, chosen, "node")
    score, pep = pl.col("score"), pl.col("pep").clip(upper_bound=1)  # MaxQuant's can exceed 1
    if counts and (unscored := hits["score"].null_count()):
        journal.warn(
            f"{problems.path}: no score is common to all hits. They are ranked by '{term.name}', "
            f"and the {unscored:,} without it count as the worst. If several engines' results "
            "are mixed, combine them into one score first."
        )
    pep = pl.coalesce(pep, 1 - pl.col("probability"))
    worst = score.min() if term.higher_is_better else score.max()
    return Score(term.name, term.higher_is_better), hits.with_columns(
        score.fill_null(worst), pep=pep
    )
