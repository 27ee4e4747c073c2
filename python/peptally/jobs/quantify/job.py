"""The quantifier on its own: for an earlier results folder, or another program's table."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from peptally import journal
from peptally.chem.kits import Kit
from peptally.errors import OutputError, SettingsError, file_error
from peptally.io.results.folder import (
    check_stored_tables,
    earlier_record,
    holding,
    read_record,
    read_sequences,
)
from peptally.io.results.ions import (
    read_features,
    read_ions,
    read_precursor_ions,
    stored_kind,
)
from peptally.io.text.tsv import read_tsv
from peptally.jobs.dia.outputs import add_runs, label_free, swath_outputs
from peptally.jobs.inputs import distinct_paths, one_path, read_databases, read_designs
from peptally.jobs.isobaric.outputs import isobaric_outputs
from peptally.jobs.ms1.outputs import labelled_design, multiplex_outputs
from peptally.jobs.quantifier import check_job, reference_databases
from peptally.jobs.quantify.format_1 import TODAY, settings_of_then
from peptally.jobs.quantify.stored_references import with_stored_references
from peptally.jobs.quantify.stored_warnings import InputWarnings, unsorted_warnings
from peptally.jobs.quantify.table import table_features, table_outputs
from peptally.jobs.results import Outputs, Results, finish_job
from peptally.jobs.runs import warn_of_failures
from peptally.jobs.settings import (
    Files,
    JobSettings,
    Names,
    Overrides,
    PathName,
    QuantifySettings,
    Request,
    flattened,
    job_settings,
)
from peptally.jobs.settings.idle import Trait, refuse_idle
from peptally.jobs.threads import using_threads
from peptally.model.design import Design
from peptally.model.identifications import DecoyTag
from peptally.quantify.presets import QuantifierSettings
from peptally.quantify.samples.runs import check_runs, fit_channels, without_named_blanks
from peptally.report.methods import FIXED_SCORE


def run_quantify(
    table: PathName,
    *,
    out: PathName | None = None,
    design: Files | None = None,
    compare: Names | None = None,
    adjust: Names | None = None,
    min_fold_change: float | None = None,
    preset: str | None = None,
    fasta: Files | None = None,
    proteins: PathName | None = None,
    fdr: float | str | None = None,
    xlsx: bool | None = None,
    threads: int | None = None,
    config: Files | None = None,
    set: Overrides | None = None,
) -> Results:
    """Normalise, roll up and compare. The arguments are the options of `peptally quantify`.

    Args:
        table: Another program's quantities, or one of our results folders. A folder's design and
            settings hold unless they are given anew.
        out: The results folder. Without it nothing is written.
        design: Which sample is in which column, or run and channel.
        compare: `A/B`, `(A+B)/C`, `(A/B)/(C/D)`, `slope(COLUMN)` or `any`. If not given, each
            condition is compared with the control or the first.
        adjust: Columns of the design to adjust for, besides batches and patients.
        min_fold_change: Test for changes beyond this one.
        preset: `proteome-discoverer` for that program's defaults and tables.
        fasta: The database, for descriptions, coverage and protein termini.
        proteins: With a peptide export of Proteome Discoverer, its protein export.
        fdr: The false discovery rate at each level, as 0.01 (the default) or `1%`.
        xlsx: Also write the protein and comparison tables as a workbook.
        threads: All cores if not given.
        config: TOML files of settings; a later one wins.
        set: Settings by their dotted names, as a mapping or as `key=value` strings.

    Raises:
        PeptallyError: If an input or a setting is at fault, or no result is left.
    """
    (source,) = one_path("`peptally quantify`", table)
    record = read_record(source) if source.is_dir() else None
    request = Request.of(
        configs := distinct_paths(config),
        set,
        compare=compare,
        comparisons={"adjust": adjust, "min_fold_change": min_fold_change},
        preset=preset,
        fdr=fdr,
        exports={"xlsx": xlsx},
    )
    earlier = _earlier_settings(record, new_design=bool(design), new_preset=bool(preset))
    # A new question gets today's answer.
    then = {} if not record or design or preset or adjust else settings_of_then(record)
    then = {
        name: then[name] for name in sorted(then.keys() - (request.filed | request.typed).keys())
    }
    settings = request.settings(QuantifySettings, dict(flattened(earlier)) | then)
    refuse_idle(request.chosen(settings), settings, _traits(record))
    inputs = {
        "table": [source / "ions.parquet" if record else source],
        "proteins": one_path("--proteins", proteins),
        "design": distinct_paths(design),
        "fasta": distinct_paths(fasta),
        "config": configs,
    }
    folder = None if out is None else Path(out)
    held = holding(folder) if folder else nullcontext()

    with held, journal.recording() as said, using_threads(threads):
        used = settings
        if record is None:
            if folder:
                _check_replaceable(folder, source)
            outputs = _from_table(source, inputs, settings)
        else:
            before = job_settings(QuantifySettings, None, None, _earlier_settings(record))
            if "normalization.proteins" not in request.typed:
                used = with_stored_references(settings, before, source, record, bool(design))
            if before.fdr == 1 and "fdr" not in request.filed | request.typed:
                journal.warn(
                    f"{source} was made with an FDR of 100%, so nothing is filtered. "
                    "If 1% was meant, give --fdr 1%."
                )
            if then:
                journal.warn(
                    f"{source} was made with earlier defaults, which make more false calls, and "
                    "they still hold. For today's, add "
                    + " ".join(f"--set {name}={TODAY[name]}" for name in then)
                    + "."
                )
            outputs = _from_folder(source, record, inputs, used)
        if "peptides" not in outputs.tables:
            refuse_idle(request.chosen(settings), settings, [*_traits(record), "proteins only"])
        inputs["normalization"] = reference_databases(used)
        return finish_job(folder, outputs, "quantify", settings, inputs, said)


def _traits(record: dict[str, Any] | None) -> list[Trait]:
    if record is None:
        return ["table"]
    if "runs" not in record:
        return ["table", "folder"]
    kind: Trait = (
        "swath" if "dia_search" in record else "multiplex" if "labels" in record else "isobaric"
    )
    return [kind, "folder"]


def _check_replaceable(folder: Path, table: Path) -> None:
    """A table holds less than the results that it came from, or any that came from spectra."""
    earlier = earlier_record(folder)
    own = {(folder / name).resolve() for name in earlier.get("outputs", ())}
    if "runs" in earlier or table.resolve() in own:
        raise OutputError(
            f"{folder} holds results that {table.name} cannot give back. Choose another folder "
            f"with --out, or redo those results with `peptally quantify {folder}`."
        )


def _from_table(table: Path, inputs: dict[str, list[Path]], settings: QuantifySettings) -> Outputs:
    warned = InputWarnings()
    with warned.about_design():
        design = read_designs(inputs["design"])
    with journal.timed("reading the table"):
        features, design = table_features(table, design, inputs["proteins"], settings)
    database, warnings = read_databases(inputs["fasta"]), warned.so_far()
    outputs = table_outputs(features, design, database, settings)
    outputs.findings.update(warnings)
    return outputs


def _from_folder(
    folder: Path, record: dict[str, Any], inputs: dict[str, list[Path]], settings: QuantifySettings
) -> Outputs:
    if inputs["proteins"]:
        raise SettingsError("--proteins goes with a table of Proteome Discoverer, not a folder.")
    check_stored_tables(folder, record)
    warned = InputWarnings()
    with warned.about_design():
        design = read_designs(inputs["design"])
    warned.repeat(record, is_new_design=bool(design))
    warnings = warned.so_far()
    outputs = _folder_outputs(folder, record, design, read_databases(inputs["fasta"]), settings)
    outputs.findings.update(warnings, **_origin(record))
    if read_record(folder).get("timings") != record.get("timings"):
        raise file_error(folder, "another job replaced its results meanwhile. Start again.")
    return replace(outputs, earlier=unsorted_warnings(record))


def _origin(record: dict[str, Any]) -> dict[str, object]:
    """How the spectra were read, which the methods of the new report must still tell."""
    own = {
        name: record["settings"][name]
        for name in record["settings"].keys() - QuantifySettings.model_fields
    }
    warn_of_failures(failed := record.get("failed_runs", {}))
    return {
        "failed_runs": failed,
        "contaminants_dropped": _lost_its_contaminants(record),
        "spectra_settings": record.get("spectra_settings", dict(sorted(own.items()))),
        "spectra_inputs": record.get("spectra_inputs", record["inputs"]),
    }


def _earlier_settings(
    record: dict[str, Any] | None, new_design: bool = False, new_preset: bool = False
) -> dict[str, object]:
    dropped = {"compare"} if new_design else set()
    if new_preset:
        dropped |= QuantifierSettings.model_fields.keys()
    stored = record["settings"] if record else {}
    kept = (stored.keys() & QuantifySettings.model_fields) - dropped
    return {name: stored[name] for name in kept}


def _folder_outputs(
    folder: Path,
    record: dict[str, Any],
    design: Design | None,
    database: pl.DataFrame | None,
    settings: QuantifySettings,
) -> Outputs:
    if "design" not in record:
        raise file_error(folder, "its spectra were not identified. Run them again with --ids.")
    stored, earlier = folder / "ions.parquet", Design.from_record(record["design"])
    if stored_kind(stored) == "features":
        if settings.fdr != record["settings"]["fdr"]:
            raise SettingsError(
                f"{folder} holds a table that was already filtered at an FDR of "
                f"{record['settings']['fdr']:g}. For another, start from the table."
            )
        if settings.keep_contaminants and _lost_its_contaminants(record):
            raise SettingsError(
                f"{folder} holds a table whose contaminants were dropped as it was read. For "
                "keep_contaminants, start from the table."
            )
        return table_outputs(read_features(stored), design or earlier, database, settings)

    if database is not None:
        command = _traits(record)[0]
        raise SettingsError(
            f"--fasta maps peptides before inference. Give it to `peptally {command}`."
        )
    if "dia_search" in record:
        design = label_free(design, list(record["runs"])) if design else earlier
        return _swath_folder_outputs(folder, record, design, settings)
    ions, proteins, names = read_ions(stored), read_sequences(folder), list(record["runs"])
    tag = DecoyTag(**record["decoy_tag"]) if record["decoy_tag"] else None
    if "labels" in record:
        design = labelled_design(design, names, ions.channels) if design else earlier
        outputs = multiplex_outputs(ions, proteins, tag, design, settings)
        outputs.findings["labels"] = record["labels"]
    else:
        name, channels, mz, tag_mass = record["kit"].values()
        kit = Kit(name, tuple(channels), tuple(mz), tag_mass)
        if design:
            silent = {name: run["empty_channels"] for name, run in record["runs"].items()}
            design = without_named_blanks(fit_channels(check_runs(design, names), kit), silent)
        design = design or earlier
        check_job(design, settings)
        runs = [Path(run["file"]) for run in record["runs"].values()]
        outputs = isobaric_outputs(ions, proteins, tag, kit, runs, design, settings)
    # What was found in the spectra still holds, and so do the warnings about them.
    outputs.findings["runs"] = record["runs"]
    for run in record["runs"].values():
        for warning in run["warnings"]:
            journal.warn(warning)
    matrices = [name for name in record["outputs"] if name.startswith("correction_matrix")]
    check_stored_tables(folder, record, matrices)
    for matrix in (folder / name for name in matrices):
        outputs.tables[matrix.stem] = read_tsv(matrix, ["observed"], 1)
    return outputs


def _lost_its_contaminants(record: dict[str, Any]) -> bool:
    """Format 1 stored a table's contaminants only if they were quantified."""
    if record["format_version"] > 1 or "runs" in record:
        return bool(record.get("contaminants_dropped"))
    return not record["settings"].get("keep_contaminants")


def _swath_folder_outputs(
    folder: Path, record: dict[str, Any], design: Design, settings: JobSettings
) -> Outputs:
    searched = record["dia_search"]
    if settings.fdr > searched["fdr"]:
        raise SettingsError(
            f"{folder} holds quantities only for the precursors that passed an FDR of "
            f"{searched['fdr']:g}. For a higher one, run `peptally swath` again with that --fdr."
        )
    check_job(design, settings)
    for warning in searched["warnings"]:
        journal.warn(warning)
    for note in record["notes"]:
        if FIXED_SCORE in note:
            journal.note(note)
    ions = read_precursor_ions(folder / "ions.parquet")
    outputs = swath_outputs(ions, read_sequences(folder), design, settings)
    add_runs(outputs, record["runs"], design, settings)
    outputs.findings.update(dia_search=searched)
    return outputs
