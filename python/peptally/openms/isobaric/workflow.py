"""Isobaric runs and their PSMs, to a consensus map with a feature per PSM and to mzTab."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from peptally import journal
from peptally.chem.kits import Kit
from peptally.chem.residues import openms_notation
from peptally.errors import EmptyResultError
from peptally.inference.proteins import infer_proteins
from peptally.inference.settings import InferenceSettings
from peptally.io.design import read_openms_design
from peptally.io.files import outputs_together, run_name
from peptally.jobs.isobaric.mztab_export import identification_run, quantities
from peptally.model.design import Design
from peptally.model.identifications import DecoyTag, Identifications
from peptally.model.identified import PLACE_COLUMNS, IdentificationRun, has_value, named_values
from peptally.model.inference import Inference
from peptally.model.ions import Ions, columns_of
from peptally.openms.formats.consensus import ConsensusMap, Processing
from peptally.openms.formats.consensusxml import write_consensusxml
from peptally.openms.formats.mztab import write_openms_mztab
from peptally.openms.isobaric.channel_maps import (
    map_columns,
    map_elements,
    map_features,
    unique_ids,
)
from peptally.openms.isobaric.paired_psms import PairedPsms, read_paired_psms
from peptally.openms.isobaric.psm_reporters import PsmReporters, Reading, read_psm_reporters
from peptally.openms.isobaric.score_filters import filter_proteins, filter_psms, stored_score
from peptally.openms.isobaric.top_n import protein_quantities
from peptally.openms.isobaric.top_n_settings import TopNSettings
from peptally.quantify.samples.runs import check_runs, default_design, fit_channels


@dataclass(frozen=True)
class Study:
    runs: Sequence[Path]
    ids: Sequence[Path]
    design: Path | None
    reading: Reading
    decoy_tag: DecoyTag | None
    psm_score: float | None
    protein_score: float | None
    inference: InferenceSettings
    psm_fdr: float
    protein_fdr: float
    quantification: TopNSettings
    id_purity: bool  # whether an MS3's feature also states the purity of its MS2
    peptide_counts: bool  # whether proteins state theirs
    history: Processing


def run_workflow(study: Study, consensus_path: Path, mztab_path: Path) -> None:
    kit, names = study.reading.labelling.kit, [run_name(path) for path in study.runs]
    with journal.timed("reading PSMs and design"):
        design = _design(study.design, names, kit)
        paired = read_paired_psms(study.ids, names, study.decoy_tag)
    # Inference needs no spectra, so its mistakes show before the long work.
    with journal.timed("inference"):
        ids, inference = _infer(paired, study)
    with journal.timed("reading spectra"):
        reporters = _read_runs(paired.ids.psms.filter(rank=1), design, study)
    with journal.timed("protein quantification"):
        run = _identified(ids, inference, paired, reporters.scans, study)
        queries = run.psms["query"].to_numpy()
        abundance, reason = reporters.abundance[queries], reporters.reason[queries]
        ions = Ions(run.psms, kit.channels, abundance, reason, ids.score)
        proteins = _protein_abundance(ions, run, design, study.quantification)
        run = replace(
            run, groups=run.groups.join(proteins, "protein_group", "semi", maintain_order="left")
        )
    with journal.timed("writing"), outputs_together():
        values = _feature_values(reporters.scans, study.id_purity)
        consensus = _consensus(reporters, values, run, study)
        write_consensusxml(consensus_path, consensus)
        in_feature = run.psms["feature"].is_not_null().to_numpy()[:, None]
        zeroed = np.where(in_feature, np.nan_to_num(abundance), np.nan)
        write_openms_mztab(
            mztab_path, run, quantities(run, design, kit, zeroed, proteins), values[queries]
        )
    journal.note(
        f"Wrote {consensus.features.height:,} features, {run.psms.height:,} PSMs and "
        f"{run.groups.height:,} quantified protein groups to {consensus_path} and {mztab_path}."
    )


def _design(path: Path | None, runs: Sequence[str], kit: Kit) -> Design:
    if path is None:
        return default_design(runs, kit.channels)
    return fit_channels(check_runs(read_openms_design(path), runs), kit)


def _infer(paired: PairedPsms, study: Study) -> tuple[Identifications, Inference]:
    ids = paired.ids
    if study.protein_score is not None:
        ids = filter_proteins(ids, paired.protein_scores, study.protein_score)
    if study.psm_score is not None:
        ids = filter_psms(ids, study.psm_score)
    stored = None
    if study.inference.method == "aggregation":
        stored = stored_score(ids, named_values(ids.psms), study.inference.aggregation.score_type)
    return ids, infer_proteins(ids, study.inference, study.psm_fdr, study.protein_fdr, stored)


def _read_runs(best_hits: pl.DataFrame, design: Design, study: Study) -> PsmReporters:
    """A row per query, with `file` and `feature` added to its scans."""
    by_run = best_hits.partition_by("run", as_dict=True)
    parts = []
    for path in study.runs:
        name = run_name(path)
        unused = design.rows.filter(run=name, role="empty")["channel"]
        parts.append(read_psm_reporters(path, by_run[name,], study.reading, frozenset(unused)))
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
    study: Study,
) -> IdentificationRun:
    run = identification_run(ids.psms, ids.score, inference, study.runs, ids.proteins)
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
    return replace(
        run,
        psms=psms,
        proteins=proteins if study.peptide_counts else proteins.drop("int:nr_found_peptides"),
        search=paired.search,
        time=study.history.time,
        by_peptide=study.inference.psm_filter_level == "PSM+peptide",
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
    reporters: PsmReporters, values: pl.DataFrame, run: IdentificationRun, study: Study
) -> ConsensusMap:
    labelling, is_feature = study.reading.labelling, reporters.scans["is_feature"]
    intensity = np.nan_to_num(reporters.abundance[is_feature.to_numpy()]).astype(np.float32)
    scans = reporters.scans.filter(is_feature).with_columns(total=intensity.sum(axis=1))
    sizes = np.bincount(scans["file"].to_numpy(), minlength=len(study.runs)).tolist()
    ids = unique_ids(intensity, scans.height + 1)
    return ConsensusMap(
        id=ids[0],
        experiment_type="labeled_MS2",
        columns=[
            column
            for path, size in zip(study.runs, sizes, strict=True)
            for column in map_columns(path, labelling, size)
        ],
        features=map_features(scans, ids[1:]),
        feature_values=values.filter(is_feature),
        elements=map_elements(scans, intensity, labelling.kit, np.arange(intensity.shape[1])),
        history=[study.history],
        identified=run,
    )
