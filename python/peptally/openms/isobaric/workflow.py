"""Isobaric runs and their PSMs, to a consensus map with a feature per PSM and to mzTab."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from peptally import journal
from peptally.chem.kits import Kit
from peptally.chem.residues import openms_notation
from peptally.errors import EmptyResultError
from peptally.inference.decoys import named_tag
from peptally.inference.proteins import infer_proteins
from peptally.io.design import read_openms_design
from peptally.io.files import outputs_together, run_name
from peptally.jobs.isobaric.mztab_export import identification_run, quantities
from peptally.model.design import Design
from peptally.model.identifications import Identifications
from peptally.model.identified import PLACE_COLUMNS, IdentificationRun, has_value, named_values
from peptally.model.inference import Inference
from peptally.model.ions import Ions, columns_of
from peptally.openms.command.tool import Values
from peptally.openms.formats.consensus import ConsensusMap
from peptally.openms.formats.consensusxml import write_consensusxml
from peptally.openms.formats.mztab import write_openms_mztab
from peptally.openms.isobaric.channel_maps import channel_map
from peptally.openms.isobaric.paired_psms import PairedPsms, read_paired_psms
from peptally.openms.isobaric.psm_reporters import PsmReporters, read_psm_reporters
from peptally.openms.isobaric.reporters import Reading
from peptally.openms.isobaric.score_filters import filter_proteins, filter_psms, stored_score
from peptally.openms.isobaric.top_n import protein_quantities
from peptally.openms.isobaric.top_n_settings import TopNSettings
from peptally.openms.isobaric.workflow_parameters import (
    ANNOTATION,
    DECOYS,
    INFERENCE,
    MATCHING,
    OPTIONS,
    PROTEIN_QUANTITIES,
    REPORTERS,
)
from peptally.quantify.samples.runs import check_runs, default_design, fit_channels


def run_workflow(values: Values) -> None:
    options, reading = values[OPTIONS], REPORTERS.reading(values)
    kit, names = reading.kit, [run_name(path) for path in options.spectra]
    history = values.processing("Quantitation")
    with journal.timed("reading PSMs and design"):
        design = _design(options.exp_design, names, kit)
        paired = read_paired_psms(options.in_id, names, named_tag(values[DECOYS]))
    # Inference needs no spectra, so its mistakes show before the long work.
    with journal.timed("inference"):
        ids, inference = _infer(paired, values)
    with journal.timed("reading spectra"):
        reporters = _read_runs(paired.ids.psms.filter(rank=1), design, reading, values)
    with journal.timed("protein quantification"):
        run = _identified(ids, inference, paired, reporters.scans, values)
        queries = run.psms["query"].to_numpy()
        abundance, reason = reporters.abundance[queries], reporters.reason[queries]
        ions = Ions(run.psms, kit.channels, abundance, reason, ids.score)
        proteins = _protein_abundance(ions, run, design, values[PROTEIN_QUANTITIES])
        run = replace(
            run,
            time=history.time,
            groups=run.groups.join(proteins, "protein_group", "semi", maintain_order="left"),
        )
    with journal.timed("writing"), outputs_together():
        facts = _feature_values(reporters.scans, options.calculate_id_purity)
        consensus = _consensus(reporters, facts, reading, options.spectra)
        write_consensusxml(options.out, replace(consensus, history=[history], identified=run))
        in_feature = run.psms["feature"].is_not_null().to_numpy()[:, None]
        zeroed = np.where(in_feature, np.nan_to_num(abundance), np.nan)
        write_openms_mztab(
            options.mztab, run, quantities(run, design, kit, zeroed, proteins), facts[queries]
        )
    journal.note(
        f"Wrote {consensus.features.height:,} features, {run.psms.height:,} PSMs and "
        f"{run.groups.height:,} quantified protein groups to {options.out} and {options.mztab}."
    )


def _design(path: Path | None, runs: Sequence[str], kit: Kit) -> Design:
    if path is None:
        return default_design(runs, kit.channels)
    return fit_channels(check_runs(read_openms_design(path), runs), kit)


def _infer(paired: PairedPsms, values: Values) -> tuple[Identifications, Inference]:
    ids, options, settings = paired.ids, values[OPTIONS], values[INFERENCE]
    if options.protein_score is not None:
        ids = filter_proteins(ids, paired.protein_scores, options.protein_score)
    if options.psm_score is not None:
        ids = filter_psms(ids, options.psm_score)
    stored = None
    if settings.method == "aggregation":
        stored = stored_score(ids, named_values(ids.psms), settings.aggregation.score_type)
    return ids, infer_proteins(ids, settings, options.psm_fdr, options.protein_fdr, stored)


def _read_runs(
    best_hits: pl.DataFrame, design: Design, reading: Reading, values: Values
) -> PsmReporters:
    """A row per query, with `file` and `feature` added to its scans."""
    by_run = best_hits.partition_by("run", as_dict=True)
    parts = []
    for path in values[OPTIONS].spectra:
        name = run_name(path)
        unused = design.rows.filter(run=name, role="empty")["channel"]
        parts.append(
            read_psm_reporters(path, by_run[name,], reading, values[MATCHING], frozenset(unused))
        )
    scans = pl.concat(part.scans.with_columns(file=file) for file, part in enumerate(parts))
    return PsmReporters(
        scans.with_columns(feature=pl.when("is_feature").then(pl.col("is_feature").cum_sum() - 1)),
        np.concatenate([part.abundance for part in parts]),
        np.concatenate([part.reason for part in parts]),
    )


def _identified(
    ids: Identifications,
    inference: Inference,
    paired: PairedPsms,
    scans: pl.DataFrame,
    values: Values,
) -> IdentificationRun:
    run = identification_run(ids.psms, ids.score, inference, values[OPTIONS].spectra, ids.proteins)
    own = scans[run.psms["query"]]
    psms = run.psms.with_columns(
        own["feature"],
        *_places(run.psms, paired.places),
        spectrum=pl.coalesce(own["ms2_id"], "spectrum"),
        rt=pl.coalesce("rt", own["ms2_rt"]),
        mz=pl.coalesce("mz", own["ms2_mz"]),
        written=_written(ids.psms.select("peptide", "written")[run.psms["row"]]),
    )
    stated = "string:target_decoy"
    target = pl.lit("target")
    psms = psms.with_columns(
        (pl.coalesce(stated, target) if stated in psms else target).alias(stated)
    )
    proteins = run.proteins.with_columns(target.alias(stated))
    if values[ANNOTATION].skip_count_annotation:
        proteins = proteins.drop("int:nr_found_peptides")
    return replace(
        run,
        psms=psms,
        proteins=proteins,
        search=paired.search,
        by_peptide=values[INFERENCE].psm_filter_level == "PSM+peptide",
    )


def _places(psms: pl.DataFrame, places: pl.DataFrame) -> pl.DataFrame:
    """For each PSM, the places of its peptide in the proteins that it still maps to."""
    links = psms.select("hit", accession="proteins").explode("accession").drop_nulls()
    listed = (
        links.join(places, ["hit", "accession"], "left", maintain_order="left_right")
        .group_by("hit")
        .agg(*PLACE_COLUMNS, references="accession")
    )
    return psms.select("hit").join(listed, "hit", "left", maintain_order="left").drop("hit")


def _written(psms: pl.DataFrame) -> pl.Series:
    """As the idXML has it. Other formats' peptides are translated."""
    written = psms["written"]
    return written.fill_null(openms_notation(psms["peptide"])) if written.has_nulls() else written


def _protein_abundance(
    ions: Ions, run: IdentificationRun, design: Design, settings: TopNSettings
) -> pl.DataFrame:
    """`protein_group` and a column per sample, for the groups that have a quantity."""
    leaders = run.groups.select(accession=pl.col("members").list.first())
    sequences = leaders.join(run.proteins, "accession", "left", maintain_order="left")["sequence"]
    group = run.psms["group"].cast(pl.Int64).fill_null(-1).to_numpy()
    found = protein_quantities(ions, group, sequences, design, settings)
    quantified = has_value(found)
    if not quantified.any():
        raise EmptyResultError(
            f"None of the {run.groups.height:,} accepted protein groups has enough peptides of its "
            "own with reporter signal. Loosen ProteinQuantification:top, protein_quantification or "
            "the filters in the extraction section."
        )
    columns = columns_of(np.nan_to_num(found), [str(n) for n in range(found.shape[1])])
    return run.groups.select("protein_group").hstack(columns).filter(quantified)


def _feature_values(scans: pl.DataFrame, id_purity: bool) -> pl.DataFrame:
    purity, ms2_purity = pl.col("purity"), pl.col("ms2_purity")
    return scans.select(
        precursor_purity=pl.when((pl.col("level") == 2) | id_purity, ms2_purity > 0).then(
            ms2_purity
        ),
        quant_precursor_purity=pl.when(purity > 0).then(purity),
        scan_id="id",
        precursor_intensity=pl.col("ms2_precursor_intensity").fill_null(0.0),
    )


def _consensus(
    reporters: PsmReporters, values: pl.DataFrame, reading: Reading, runs: Sequence[Path]
) -> ConsensusMap:
    is_feature = reporters.scans["is_feature"]
    intensity = np.nan_to_num(reporters.abundance[is_feature.to_numpy()]).astype(np.float32)
    scans = reporters.scans.filter(is_feature).with_columns(total=intensity.sum(axis=1))
    sizes = np.bincount(scans["file"].to_numpy(), minlength=len(runs)).tolist()
    sized, channels = zip(runs, sizes, strict=True), np.arange(intensity.shape[1])
    return channel_map(reading, sized, scans, intensity, channels, values.filter(is_feature))
