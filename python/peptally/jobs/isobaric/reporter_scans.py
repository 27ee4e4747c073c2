"""The one pass over the spectra of an isobaric run."""

from pathlib import Path

import polars as pl

from peptally import journal
from peptally.chem.kits import Kit
from peptally.errors import EmptyResultError, file_error
from peptally.experiments.isobaric.reporters import ReporterScans, collect_reporter_scans
from peptally.experiments.isobaric.settings import ExtractionSettings
from peptally.io.spectra import open_run
from peptally.model.activation import activation_bits, activation_names


def read_reporter_scans(path: Path, kit: Kit | None, settings: ExtractionSettings) -> ReporterScans:
    """Stream a run, keeping its metadata, its precursors' purities and its reporter regions."""
    source = open_run(path)
    run = collect_reporter_scans(source.spectra(pl.col("level") > 0), kit, settings)
    if run is None:
        raise file_error(path, "it holds no spectra. Check how it was converted.")
    if not source.format.is_whole_run:
        journal.warn(
            f"{path.name}: {source.format.name} has no MS1 spectra, so purity is unknown and "
            "interference is not corrected. Nor does it tie an MS3 to its MS2: give SPS-MS3 runs "
            "as mzML."
        )
    if guessed := run.scans.filter("guessed", pl.col("level") > 2).height:
        journal.warn(
            f"{path.name}: {guessed} MS3 scans do not say which MS2 they come from, so each is "
            "assigned to the MS2 before it. That is wrong if the instrument interleaved them: "
            "convert the raw file again with a current converter."
        )
    return run


def reporter_level(path: Path, scans: pl.DataFrame, activation: str) -> int:
    """The highest MS level at which some scan has the chosen activation."""
    fragments = scans.filter(pl.col("level") >= 2)
    if fragments.is_empty():
        raise EmptyResultError(f"{path} has no MS2 or MS3 scans, so there is nothing to quantify.")
    bits = activation_bits(activation)
    admitted = fragments if bits is None else fragments.filter(pl.col("activation") & bits != 0)
    advice = (
        f"The file has {_describe_activations(fragments)}. Set extraction:select_activation to "
        "the method of the scans that hold the reporters, or to 'any'."
    )
    if admitted.is_empty():
        raise EmptyResultError(f"{path}: no scan has the activation '{activation}'. {advice}")
    level, highest = (int(each["level"].to_numpy().max()) for each in (admitted, fragments))
    if level < highest:
        journal.warn(
            f"Reporters are read from MS{level}, as no MS{highest} scan has the activation "
            f"'{activation}'. {advice}"
        )
    return level


def _describe_activations(scans: pl.DataFrame) -> str:
    kinds = scans.group_by("level", "activation").len().sort("level", "activation")
    return "; ".join(
        f"{count:,} MS{level} scans with "
        + (" and ".join(f"'{name}'" for name in activation_names(bits)) or "no known activation")
        for level, bits, count in kinds.iter_rows()
    )
