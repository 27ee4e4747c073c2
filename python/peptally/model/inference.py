"""The outcome of protein inference."""

from dataclasses import dataclass

import polars as pl

from peptally.model.identifications import Score


@dataclass(frozen=True)
class Inference:
    """The targets that pass their FDR. Every `q_value` is null for input taken as filtered.

    `psms`, the best hits in input order:
        `row` (in the input), `q_value`, `pep` (as given or estimated, else null),
        `peptide_q_value`, `peptide_accepted` (whether that passes too),
        `proteins` (the accepted ones that it still maps to),
        `groups` (all that hold it, accepted or not), `protein_group` (those joined by `;`),
        `group` (the row in `groups` that it is quantified for, or null).
    `proteins`, best first:
        `accession`, `score`, `q_value`, `evidences` (how many its score rests on), `group`.
    `groups`, best first:
        `protein_group`, `members` (sorted; the first is the leader), `score`, `q_value`,
        `peptides` (distinct sequences).
    """

    psms: pl.DataFrame
    proteins: pl.DataFrame
    groups: pl.DataFrame
    protein_score: Score
