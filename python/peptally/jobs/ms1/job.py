"""SILAC and dimethyl runs, from survey scans and PSMs to protein ratios."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from peptally import journal
from peptally.chem.labels import LabelScheme
from peptally.errors import SettingsError
from peptally.experiments.ms1.label_sites import fitted_scheme
from peptally.jobs.check.fit import fit_psms
from peptally.jobs.inputs import distinct_paths, paths
from peptally.jobs.ms1.multiplet_ions import holds_multiplets, read_multiplet_ions
from peptally.jobs.ms1.outputs import labelled_design, multiplex_outputs
from peptally.jobs.ms1.run import Tracing
from peptally.jobs.psm_files import with_stray_psms
from peptally.jobs.quantifier import check_job, reference_databases
from peptally.jobs.results import Results
from peptally.jobs.settings import (
    Files,
    MultiplexSettings,
    Names,
    Overrides,
    PathName,
    Request,
)
from peptally.jobs.settings.idle import refuse_idle
from peptally.jobs.stages.job import Job, before_stage, spectra_job
from peptally.jobs.stages.stage import Table
from peptally.model.design import Design
from peptally.model.identifications import Identifications
from peptally.model.ions import Ions
from peptally.quantify.samples.runs import default_design


def run_multiplex(
    runs: Files,
    *,
    ids: Files | None = None,
    labels: str | None = None,
    fasta: Files | None = None,
    out: PathName | None = None,
    design: Files | None = None,
    compare: Names | None = None,
    adjust: Names | None = None,
    min_fold_change: float | None = None,
    preset: str | None = None,
    fdr: float | str | None = None,
    xlsx: bool | None = None,
    threads: int | None = None,
    keep_going: bool | None = None,
    scheduler: str | None = None,
    config: Files | None = None,
    set: Overrides | None = None,
) -> Results:
    """Quantify SILAC or dimethyl runs. The arguments are the options of `peptally multiplex`.

    Args:
        runs: mzML or mzXML files, or consensusXML files of identified multiplets.
        ids: The search results of the spectra.
        labels: Those of each sample in brackets, as in `[][Lys8,Arg10]`.
        fasta: A database to map the peptides to, in place of the search's own mapping.
        out: The results folder. Without it nothing is written.
        design: Which sample is in which run and channel.
        compare: `A/B`, `(A+B)/C`, `(A/B)/(C/D)`, `slope(COLUMN)` or `any`. If not given, each
            condition is compared with the control or the first.
        adjust: Columns of the design to adjust for, besides batches and patients.
        min_fold_change: Test for changes beyond this one.
        preset: `proteome-discoverer` for that program's defaults and tables.
        fdr: The false discovery rate at each level, as 0.01 (the default) or `1%`.
        xlsx: Also write the protein and comparison tables as a workbook.
        threads: All cores if not given.
        keep_going: Finish without the runs that fail, and flag them.
        scheduler: The address of a Dask scheduler, whose workers are to read the runs.
        config: TOML files of settings; a later one wins.
        set: Settings by their dotted names, as a mapping or as `key=value` strings.

    Raises:
        PeptallyError: If an input or a setting is at fault, or no result is left.
    """
    request = Request.of(
        configs := distinct_paths(config),
        set,
        labels=labels,
        compare=compare,
        comparisons={"adjust": adjust, "min_fold_change": min_fold_change},
        preset=preset,
        fdr=fdr,
        exports={"xlsx": xlsx},
        keep_going=keep_going,
        cluster={"scheduler": scheduler},
    )
    settings = request.settings(MultiplexSettings)
    refuse_idle(request.chosen(settings), settings, ["multiplex"])
    if not settings.labels:
        raise SettingsError('Name the labels of each sample, as in --labels "[][Lys8,Arg10]".')
    scheme = LabelScheme.parse(settings.labels)
    has_deuterium = any(label.deuterium for sample in scheme.samples for label in sample)
    if settings.tracing.deuterium_shift and not has_deuterium:
        raise SettingsError(
            "'tracing.deuterium_shift' would have no effect: no label holds deuterium. "
            "Leave that out."
        )
    given = {"ids": ids, "fasta": fasta, "design": design, "config": configs}
    inputs = {"run": paths(runs)} | {role: distinct_paths(files) for role, files in given.items()}
    inputs = with_stray_psms(inputs) | {"normalization": reference_databases(settings)}

    with spectra_job("multiplex", settings, inputs, out, threads) as job:
        plan = job.read_design()
        read = _from_multiplets if any(map(holds_multiplets, inputs["run"])) else _from_spectra
        found = read(job, scheme, plan, settings)
        warnings = job.warned.so_far()
        proteins, tag = found.ids.proteins, found.ids.decoy_tag
        outputs = multiplex_outputs(found.ions, proteins, tag, found.design, settings)
        outputs.findings.update(warnings, labels=str(found.scheme), runs=found.runs)
        return job.finish(outputs)


class _Found(NamedTuple):
    ions: Ions
    ids: Identifications
    scheme: LabelScheme
    design: Design
    runs: dict[str, dict[str, Any]]  # for `run.json`


def _from_spectra(
    job: Job,
    scheme: LabelScheme,
    design: Design | None,
    settings: MultiplexSettings,
) -> _Found:
    names = job.admit()
    if not job.inputs["ids"]:
        raise SettingsError(
            "The channels of a peptide are found from its sequence. Give the search results with "
            "--ids, or a consensusXML of identified multiplets in place of the spectra."
        )
    with journal.timed("reading PSMs and design"):
        psms = job.load_psms(names, settings.decoys)
        scheme = fitted_scheme(scheme, psms.psms["peptide"])
        design = _fitted_design(design, names, scheme)
        check_job(design, settings)
    by_run = psms.psms.partition_by("run", as_dict=True)
    stage = Tracing(
        scheme=scheme, score=psms.score, tracing=settings.tracing, matching=settings.matching
    )
    with journal.timed("reading spectra"):
        tasks = [job.task(name, stage, {"psms": Table.of(by_run[name,])}) for name in job.runs]
        done = job.perform(tasks, lambda run: fit_psms(run, psms.psms, settings.matching))
    ions = Ions.concatenate([stage.ions_of(stored) for stored in done.values()])
    records = {
        name: {"file": str(job.runs[name]), **stored.facts, "warnings": stored.said["warnings"]}
        for name, stored in done.items()
    }
    return _Found(ions, psms, scheme, job.without_failed(design), records)


def _from_multiplets(
    job: Job,
    scheme: LabelScheme,
    design: Design | None,
    settings: MultiplexSettings,
) -> _Found:
    inputs, files, usual = job.inputs, job.inputs["run"], MultiplexSettings()
    if settings.keep_going or settings.cluster.is_used or before_stage.get():
        raise SettingsError(
            "A consensusXML has no per-run stage. Leave out --keep-going and the cluster, and run "
            "the command as a whole."
        )
    if other := [path for path in files if not holds_multiplets(path)]:
        raise SettingsError(f"{other[0]} is no consensusXML, as others are. Give one kind of file.")
    if inputs["ids"] or (settings.tracing, settings.matching) != (usual.tracing, usual.matching):
        raise SettingsError(
            "A consensusXML brings its own PSMs and abundances. Leave out --ids and the settings "
            "under 'tracing' and 'matching', or give the spectra."
        )
    with journal.timed("reading multiplets"):
        ions, ids, scheme = read_multiplet_ions(files, scheme, settings.decoys, inputs["fasta"])
    names = ions.measurements["run"].unique(maintain_order=True).to_list()
    design = _fitted_design(design, names, scheme)
    return _Found(ions, ids, scheme, design, {name: {"warnings": []} for name in names})


def _fitted_design(design: Design | None, runs: Sequence[str], scheme: LabelScheme) -> Design:
    samples = (str(LabelScheme((sample,))) for sample in scheme.samples)
    journal.note(f"Channels: {', '.join(map('{} {}'.format, scheme.channels, samples))}.")
    if design is None:
        return default_design(runs, scheme.channels)
    return labelled_design(design, runs, scheme.channels)
