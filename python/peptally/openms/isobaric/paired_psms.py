"""The PSM files of an OpenMS-style job, which pair with its runs by position."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from peptally import journal
from peptally.errors import InputError, file_error
from peptally.inference.decoys import detect_decoy_tag, mark_decoys, occurs_in
from peptally.io.psms import read_psms
from peptally.jobs.psm_files import check_psm_files, name_decoys
from peptally.model.identifications import DecoyTag, Identifications
from peptally.model.identified import Search
from peptally.openms.formats.idxml_details import Details, read_details


@dataclass(frozen=True)
class PairedPsms:
    """`ids.psms` has all hits, with the columns of `Details.hits` and `hit`, which `places` names.

    `query` counts through all files.
    """

    ids: Identifications
    places: pl.DataFrame
    protein_scores: pl.DataFrame
    search: Search


def read_paired_psms(
    paths: Sequence[Path], runs: Sequence[str], tag: DecoyTag | None
) -> PairedPsms:
    files = [read_psms(path) for path in paths]
    check_psm_files(paths, files)
    details: list[Details] = []
    hits = queries = 0
    for position, (path, run, found) in enumerate(zip(paths, runs, files, strict=True)):
        more = read_details(path, found.score, found.psms.height)
        psms = _of_run(path, found.psms.hstack(more.hits).with_row_index("hit", hits), run, runs)
        psms = psms.with_columns(pl.col("query").rle_id() + queries)
        files[position] = replace(found, psms=psms)
        places = more.places.with_columns(pl.col("hit") + hits)
        details.append(replace(more, hits=more.hits.clear(), places=places))
        hits, queries = hits + found.psms.height, psms["query"][-1] + 1
    psms = pl.concat([found.psms for found in files], how="diagonal")
    proteins = pl.concat([found.proteins for found in files]).unique("accession", keep="first")
    tag = _decoy_tag(psms["proteins"].explode().drop_nulls().unique(), tag)
    return PairedPsms(
        name_decoys(Identifications(*mark_decoys(psms, proteins, tag), files[0].score, tag)),
        pl.concat([each.places for each in details]),
        pl.concat([each.protein_scores for each in details]),
        _joint_search([each.search for each in details]),
    )


def _of_run(path: Path, psms: pl.DataFrame, run: str, runs: Sequence[str]) -> pl.DataFrame:
    """A file that names one run may name any, as files get renamed, but not a sibling."""
    named = psms["run"].drop_nulls().unique(maintain_order=True).to_list()
    if run not in named and (len(named) > 1 or set(named) & set(runs)):
        raise file_error(
            path,
            f"its PSMs are of {', '.join(map(repr, named[:5]))}, but its place in -in_id pairs it "
            f"with '{run}'. Give -in and -in_id in the same order, with one file for each run.",
        )
    if len(named) > 1:
        journal.note(f"{path.name} holds {len(named)} runs. Those PSMs of {run} are taken.")
        return psms.filter(run=run)
    return psms.with_columns(run=pl.lit(run))


def _decoy_tag(accessions: pl.Series, named: DecoyTag | None) -> DecoyTag | None:
    if named and not occurs_in(accessions, named):
        raise InputError(
            f"No accession has the {named}. Correct -picked_decoy_string and "
            "-picked_decoy_prefix, or leave the first empty to have both detected."
        )
    if tag := named or detect_decoy_tag(accessions):
        journal.note(f"Decoys have the {tag}.")
    return tag


def _joint_search(searches: Sequence[Search]) -> Search:
    """The first. A modification that is not fixed in all of them is variable."""
    first = searches[0]
    fixed = [name for name in first.fixed if all(name in each.fixed for each in searches)]
    every = dict.fromkeys(name for each in searches for name in (*each.variable, *each.fixed))
    variable = [name for name in every if name not in fixed]
    return replace(first, fixed=tuple(fixed), variable=tuple(variable))
