"""The quantifier on its own: for an earlier results folder, or another program's table."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

import polars as pl

from peptally import journal
from peptally.errors import SettingsError, file_error
from peptally.io.design import read_design
from peptally.io.fasta import read_fasta
from peptally.io.ions import (
    read_features,
    read_ions,
    read_precursor_ions,
    stored_kind,
)
from peptally.io.results_folder import check_stored_tables, holding, read_record, read_sequences
from peptally.io.tsv import read_tsv
from peptally.model.design import Design
from peptally.model.identifications import DecoyTag
from peptally.model.kits import Kit
from peptally.quantify.presets import QuantifierSettings
from peptally.quantify.samples import check_runs, fit_channels, without_named_blanks
from peptally.report.methods import FIXED_SCORE
from peptally.workflows.isobaric_outputs import isobaric_outputs
from peptally.workflows.multiplex_outputs import labelled_design, multiplex_outputs
from peptally.workflows.quantifier import check_job, reference_databases
from peptally.workflows.quantify_table import table_features, table_outputs
from peptally.workflows.results import Outputs, Results, finish_job
from peptally.workflows.runs import warn_of_failures
from peptally.workflows.settings import (
    JobSettings,
    Names,
    Overrides,
    PathName,
    QuantifySettings,
    job_settings,
    paths,
)
from peptally.workflows.swath_outputs import add_runs, label_free, swath_outputs
from peptally.workflows.threads import using_threads


def run_quantify(
    table: PathName,
    *,
    out: PathName | None = None,
    design: PathName | None = None,
    compare: Names | None = None,
    preset: str | None = None,
    fasta: PathName | None = None,
    proteins: PathName | None = None,
    fdr: float | None = None,
    xlsx: bool | None = None,
    threads: int | None = None,
    config: PathName | None = None,
    set: Overrides | None = None,
) -> Results:
    """Normalise, roll up and compare. The arguments are the options of `peptally quantify`.

    Args:
        table: Another program's quantities, or one of our results folders. A folder's design and
            settings hold unless they are given anew.
        out: The results folder. Without it nothing is written.
        design: Which sample is in which column, or run and channel.
        compare: Conditions as `A/B`. If not given, each is compared with the control or the first.
        preset: `proteome-discoverer` for that program's defaults and tables.
        fasta: The database, for descriptions, coverage and protein termini.
        proteins: With a peptide export of Proteome Discoverer, its protein export.
        fdr: The false discovery rate at each level; 0.01 if not given.
        xlsx: Also write the protein and comparison tables as a workbook.
        threads: All cores if not given.
        config: A TOML file of settings.
        set: Settings by their dotted names, as a mapping or as `key=value` strings.

    Raises:
        PeptallyError: If an input or a setting is at fault, or no result is left.
    """
    source = Path(table)
    record = read_record(source) if source.is_dir() else None
    earlier = _earlier_settings(record, new_design=bool(design), new_preset=bool(preset))
    settings = job_settings(
        QuantifySettings,
        config,
        set,
        earlier,
        compare=compare,
        preset=preset,
        fdr=fdr,
        exports={"xlsx": xlsx},
    )
    given = {"table": source / "ions.parquet" if record else source, "proteins": proteins}
    given |= {"design": design, "fasta": fasta, "config": config}
    inputs = {role: paths(files) for role, files in given.items()}
    inputs["normalization"] = reference_databases(settings)
    folder = None if out is None else Path(out)
    held = holding(folder) if folder else nullcontext()

    with held, journal.recording() as said, using_threads(threads):
        plan = read_design(Path(design)) if design else None
        database = read_fasta(Path(fasta)) if fasta else None
        if record is None:
            with journal.timed("reading the table"):
                features, plan = table_features(source, plan, paths(proteins), settings)
            outputs = table_outputs(features, plan, database, settings)
        elif proteins:
            raise SettingsError(
                "--proteins goes with a table of Proteome Discoverer, not a folder."
            )
        else:
            check_stored_tables(source, record)
            outputs = _folder_outputs(source, record, plan, database, settings)
            outputs.findings.update(_origin(record))
            if read_record(source).get("timings") != record.get("timings"):
                raise file_error(source, "another job replaced its results meanwhile. Start again.")
        return finish_job(folder, outputs, "quantify", settings, inputs, said)


def _origin(record: dict[str, Any]) -> dict[str, object]:
    """How the spectra were read, which the methods of the new report must still tell."""
    own = {
        name: record["settings"][name]
        for name in record["settings"].keys() - JobSettings.model_fields
    }
    warn_of_failures(failed := record.get("failed_runs", {}))
    return {
        "failed_runs": failed,
        "spectra_settings": record.get("spectra_settings", dict(sorted(own.items()))),
        "spectra_inputs": record.get("spectra_inputs", record["inputs"]),
    }


def _earlier_settings(
    record: dict[str, Any] | None, new_design: bool, new_preset: bool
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
        kinds = {"dia_search": "swath", "labels": "multiplex", "kit": "isobaric"}
        command = next(command for key, command in kinds.items() if key in record)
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
    if (matrix := folder / "correction_matrix.tsv").exists():
        outputs.tables[matrix.stem] = read_tsv(matrix, ["observed"], 1)
    return outputs


def _lost_its_contaminants(record: dict[str, Any]) -> bool:
    """Format 1 stored a table's contaminants only if they were quantified."""
    return record["format_version"] == 1 and not record["settings"].get("keep_contaminants")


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
