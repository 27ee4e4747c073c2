"""The metadata section of an mzTab file."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from peptally import __version__
from peptally.chem.kits import Kit
from peptally.io.exports.mztab_text import modification_accession, parameter
from peptally.model.identified import IdentificationRun
from peptally.model.run_formats import format_named

Entries = Iterator[tuple[str, str]]

_TMT_TERMS = {
    **dict(zip(map(str, range(126, 132)), range(1002616, 1002622), strict=True)),
    **{
        f"{mass}{isotope}": 1002763 + 2 * (mass - 127) + (isotope == "C")
        for mass in range(127, 131)
        for isotope in "NC"
    },
}
_ITRAQ_TERMS = dict(zip(map(str, (*range(113, 120), 121)), range(1002623, 1002631), strict=True))
_ENGINES = {
    "comet": ("MS:1002251", "Comet"),
    "mascot": ("MS:1001207", "Mascot"),
    "msgfplus": ("MS:1002048", "MS-GF+"),
    "ms-gf+": ("MS:1002048", "MS-GF+"),
    "percolator": ("MS:1001490", "Percolator"),
    "xtandem": ("MS:1001476", "X!Tandem"),
}
_NONE_SEARCHED = {"fixed": "MS:1002453", "variable": "MS:1002454"}


def search_engine(run: IdentificationRun) -> str | None:
    name = run.search.engine
    return parameter(*_ENGINES.get(name.lower(), ("", name)), run.search.version) if name else None


def metadata(
    run: IdentificationRun,
    kit: Kit,
    assays: pl.DataFrame,
    sequences: pl.Series,
    sites: pl.DataFrame,
) -> Entries:
    """`assays` has `number` (the sample's, from 1), `sample`, `channel` and a list `file`.

    `sites` are the modifications of the distinct peptides, which have these `sequences`.
    """
    yield "mzTab-version", "1.0.0"
    yield "mzTab-mode", "Summary"
    yield "mzTab-type", "Quantification"
    yield "description", f"Proteins quantified by their {kit.name} reporter ions"
    yield "software[1]", parameter("MS:1000799", "custom unreleased software tool", _software())
    if engine := search_engine(run):
        yield "software[2]", engine
    yield from _scores(run)
    yield from _modifications(run, sequences, sites)
    yield "quantification_method", _method(kit)
    for level in ("protein", "peptide"):
        yield f"{level}-quantification_unit", parameter("MS:1001847", "reporter ion intensity")
    yield from _ms_runs(run)
    yield from _samples(kit, assays)


def _software() -> str:
    return f"peptally {__version__}"


def _scores(run: IdentificationRun) -> Entries:
    protein = "MS:1003117", "OpenMS:Target-decoy protein q-value"
    psm = "MS:1003115", "OpenMS:Target-decoy PSM q-value"
    if run.by_peptide:
        psm = "MS:1003116", "OpenMS:Target-decoy peptide q-value"
    if not run.has_q_values:
        protein, psm = ("", run.protein_score.name), ("", run.psm_score.name)
    yield "protein_search_engine_score[1]", parameter(*protein)
    yield "peptide_search_engine_score[1]", parameter("MS:1003114", "OpenMS:Best PSM Score")
    yield "psm_search_engine_score[1]", parameter(*psm)


def _modifications(run: IdentificationRun, sequences: pl.Series, sites: pl.DataFrame) -> Entries:
    searched = {"fixed": _searched(run.search.fixed), "variable": _searched(run.search.variable)}
    if not any(searched.values()):
        searched = _observed(sequences, sites)
    for kind, listed in searched.items():
        if not listed:
            none = parameter(_NONE_SEARCHED[kind], f"No {kind} modifications searched")
            yield f"{kind}_mod[1]", none
        for number, (label, site) in enumerate(listed, 1):
            key, terminus = f"{kind}_mod[{number}]", re.search("(Protein )?([NC]-term) ?", site)
            yield key, parameter(modification_accession(label), label)
            if not terminus:
                yield from [(f"{key}-site", site), (f"{key}-position", "Anywhere")] * bool(site)
            else:
                yield f"{key}-site", site[terminus.end() :] or terminus[2]
                yield f"{key}-position", (terminus[1] or "Any ") + terminus[2]


def _searched(names: Sequence[str]) -> list[tuple[str, str]]:
    parts = (re.fullmatch(r"(?s)(.*?)(?: \(([^()]*)\))?", name) for name in names)
    return [(part[1], part[2] or "") for part in parts if part]


def _observed(sequences: pl.Series, sites: pl.DataFrame) -> dict[str, list[tuple[str, str]]]:
    """Where the search is not described, what every site of its kind carries counts as fixed."""
    found: dict[str, list[tuple[str, str]]] = {"fixed": [], "variable": []}
    residues = sequences.str.join().item()
    for label, site, count in sites.group_by("label", "site").len().sort("label", "site").rows():
        possible = len(sequences) if site.endswith("-term") else residues.count(site)
        found["fixed" if count == possible else "variable"].append((label, site))
    return found


def _method(kit: Kit) -> str:
    if kit.name.startswith("tmt"):
        return parameter("MS:1002010", "TMT quantitation analysis")
    if kit.name.startswith("itraq"):
        return parameter("MS:1001837", "iTRAQ quantitation analysis")
    return parameter("MS:1002009", "isobaric label quantitation analysis")


def _reagent(kit: Kit, channel: str) -> str:
    """A channel that the vocabulary lacks is the value of its family's term."""
    for family, general, terms in (("TMT", 1002615, _TMT_TERMS), ("iTRAQ", 1002622, _ITRAQ_TERMS)):
        if kit.name.startswith(family.lower()):
            if channel in terms:
                return parameter(f"MS:{terms[channel]}", f"{family} reagent {channel}")
            return parameter(f"MS:{general}", f"{family} reagent", channel)
    return parameter("", kit.name, channel)


def _ms_runs(run: IdentificationRun) -> Entries:
    first_ids = dict(run.psms.group_by("file").agg(pl.col("spectrum").drop_nulls().first()).rows())
    for position, file in enumerate(run.files):
        key, known = f"ms_run[{position + 1}]", format_named(file)
        yield f"{key}-format", parameter(*known.term)
        yield f"{key}-location", Path(os.path.normpath(Path(file).absolute())).as_uri()
        yield f"{key}-id_format", parameter(*known.term_of_id(first_ids.get(position) or ""))


def _samples(kit: Kit, assays: pl.DataFrame) -> Entries:
    assays = assays.with_row_index("assay", 1)
    for assay, channel, files in assays.select("assay", "channel", "file").rows():
        yield f"assay[{assay}]-quantification_reagent", _reagent(kit, channel)
        yield f"assay[{assay}]-ms_run_ref", ",".join(f"ms_run[{file + 1}]" for file in files)
    samples = assays.group_by("number", "sample", maintain_order=True).agg("assay")
    for number, sample, own in samples.rows():
        yield f"study_variable[{number}]-assay_refs", ",".join(f"assay[{each}]" for each in own)
        yield f"study_variable[{number}]-description", sample
