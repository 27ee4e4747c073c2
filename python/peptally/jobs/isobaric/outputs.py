"""From the ions of isobaric runs to all that their results folder holds."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import polars as pl

from peptally import journal
from peptally.chem.kits import Kit
from peptally.inference.proteins import JUDGED_COLUMNS, infer_proteins
from peptally.io.exports.msstats import write_msstats_tmt
from peptally.io.results.ions import write_ions
from peptally.jobs.contaminants import reported_part
from peptally.jobs.isobaric.mztab_export import export_mztab
from peptally.jobs.quantifier import quantifier_outputs
from peptally.jobs.results import LongTable, Outputs
from peptally.jobs.settings import JobSettings
from peptally.jobs.tables import psm_parts
from peptally.model.design import Design
from peptally.model.identifications import PROTEIN_SCHEMA, DecoyTag, Identifications
from peptally.model.inference import Inference
from peptally.model.ions import PsmIons
from peptally.quantify.reporter_features import reporter_features
from peptally.report.study import Tally


def isobaric_outputs(
    ions: PsmIons,
    proteins: pl.DataFrame,
    decoy_tag: DecoyTag | None,
    kit: Kit,
    runs: Sequence[Path],
    design: Design,
    settings: JobSettings,
) -> Outputs:
    with journal.timed("inference"):
        ids = Identifications(ions.select(JUDGED_COLUMNS), proteins, ions.score, decoy_tag)
        inference = infer_proteins(ids, settings.inference, settings.fdr, settings.fdr)
        del ids
    with journal.timed("quantification"):
        plain = settings.roll_up.method == "sum"
        features = reporter_features(
            ions, inference, proteins, design, settings.interference, not plain
        )
    outputs = quantifier_outputs(features, design, settings)
    inference = reported_part(inference, outputs.tables["proteins"], settings)
    outputs = _with_psms(outputs, ions, inference.psms["row", "protein_group", "q_value"])
    outputs.findings.update(kit=asdict(kit), decoy_tag=decoy_tag and asdict(decoy_tag))

    abundances, peptides = outputs.tables["proteins"], outputs.tables.get("peptides")
    outputs.writers["ions.parquet"] = lambda path: write_ions(path, ions)
    outputs.writers["sequences.parquet"] = proteins.write_parquet
    if settings.exports.mztab:
        outputs.exports["results.mzTab"] = lambda path: export_mztab(
            path, ions, inference, design, kit, runs, abundances, proteins, peptides
        )
    if settings.exports.msstats:
        outputs.exports["msstats_tmt.csv"] = lambda path: _msstats(path, ions, inference, design)
    return outputs


def unidentified_outputs(ions: PsmIons) -> Outputs:
    journal.warn(
        "Nothing was given to identify the spectra, so there are no peptide or protein tables: "
        "psms.tsv lists the reporters of every spectrum. Give --fasta, or --ids."
    )
    outputs = _with_psms(Outputs({}), ions, None)
    outputs.writers["ions.parquet"] = lambda path: write_ions(path, ions)
    outputs.writers["sequences.parquet"] = PROTEIN_SCHEMA.to_frame().write_parquet
    return outputs


def _with_psms(outputs: Outputs, ions: PsmIons, accepted: pl.DataFrame | None) -> Outputs:
    rows = None if accepted is None else accepted["row"].to_numpy()
    outputs.tables["psms"] = brief = ions.select(["run", "peptide", "purity"], rows)
    tally = Tally(dict(brief["run"].value_counts().iter_rows()), brief.height)
    return replace(outputs, psms=LongTable(partial(psm_parts, ions, accepted), tally))


def _msstats(path: Path, ions: PsmIons, inference: Inference, design: Design) -> None:
    psms = inference.psms["row", "group", "peptide_accepted"].filter("peptide_accepted")
    height = ions.select(["decoy"]).height
    none = pl.repeat(None, height, dtype=psms["group"].dtype, eager=True)
    groups = inference.groups["protein_group"].gather(none.scatter(psms["row"], psms["group"]))
    write_msstats_tmt(path, ions, groups, design)
