"""The settings of whole jobs, from a TOML file, `key=value` pairs and arguments."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypeVar, get_origin

from pydantic import Field, ValidationError

from peptally.errors import SettingsError, did_you_mean, file_error
from peptally.inference.settings import DecoySettings, InferenceSettings
from peptally.io.library_settings import LibrarySettings
from peptally.io.limits import MAX_SHORT_FILE_BYTES
from peptally.io.quantity_tables.settings import TableSettings
from peptally.io.text import read_text
from peptally.isobaric.settings import CorrectionSettings, DetectionSettings, ExtractionSettings
from peptally.matching.settings import MatchingSettings
from peptally.model.settings import Settings
from peptally.multiplex.settings import TracingSettings
from peptally.quantify.presets import PROTEOME_DISCOVERER, QuantifierSettings
from peptally.swath.dia_settings import SearchSettings
from peptally.workflows.cohort.settings import ClusterSettings

PathName = str | PathLike[str]
Names = str | Sequence[str]
Overrides = Mapping[str, object] | Sequence[str]
S = TypeVar("S", bound=Settings)


class ExportSettings(Settings):
    """Files for other programs."""

    msstats: bool = True
    """Write the input table of MSstats or MSstatsTMT, where one applies."""

    mztab: bool = True
    """Write isobaric results as mzTab, whose size grows with the square of the plexes."""

    anndata: bool = False
    """Write the proteins as an AnnData file. This needs the extra 'anndata'."""

    skyline: bool = False
    """Write the boundaries of DIA peaks, for import into Skyline."""

    xlsx: bool = False
    """Write the protein and comparison tables as an Excel workbook too."""


class JobSettings(QuantifierSettings):
    """Everything that shapes a result once the spectra have been read."""

    preset: Literal["native", "proteome-discoverer"] = "native"
    """'proteome-discoverer' starts from that program's defaults, and also writes its tables."""

    compare: tuple[str, ...] = ()
    """Conditions to compare, as 'A/B'. If none are given, each is compared with the control, or
    else with the first."""

    fdr: float = Field(0.01, gt=0, le=1)
    """The false discovery rate at which PSMs, peptides and protein groups are each filtered."""

    keep_contaminants: bool = False
    """Quantify contaminants like any other protein, as for spiked albumin. Otherwise they count in
    the FDR, but stay out of normalisation, tables and tests."""

    inference: InferenceSettings = Field(default_factory=InferenceSettings)
    exports: ExportSettings = Field(default_factory=ExportSettings)


class QuantifySettings(JobSettings):
    """Everything that shapes the result of `peptally quantify`."""

    table: TableSettings = Field(default_factory=TableSettings)


class SpectraSettings(JobSettings):
    """What the jobs that read runs have in common."""

    keep_going: bool = False
    """Finish without the runs that fail, and flag them, instead of stopping."""

    cluster: ClusterSettings = Field(default_factory=ClusterSettings)


class IsobaricSettings(SpectraSettings):
    """Everything that shapes the result of `peptally isobaric`."""

    kit: str | None = None
    """A kit's name, or the path of a table with your own channels. If unset, it is detected."""

    detection: DetectionSettings = Field(default_factory=DetectionSettings)
    extraction: ExtractionSettings = Field(default_factory=ExtractionSettings)
    correction: CorrectionSettings = Field(default_factory=CorrectionSettings)
    matching: MatchingSettings = Field(default_factory=MatchingSettings)
    decoys: DecoySettings = Field(default_factory=DecoySettings)


class DiaInferenceSettings(InferenceSettings):
    """How proteins are scored and grouped, and how error rates are estimated."""

    picked_fdr: bool = False
    """Let each protein compete with its own decoy, and count only the winner. If most of a library
    is present, that leaves too few decoys for a steady estimate."""


class SwathSettings(SpectraSettings):
    """Everything that shapes the result of `peptally swath`."""

    inference: DiaInferenceSettings = Field(default_factory=DiaInferenceSettings)
    library: LibrarySettings = Field(default_factory=LibrarySettings)
    search: SearchSettings = Field(default_factory=SearchSettings)


class MultiplexSettings(SpectraSettings):
    """Everything that shapes the result of `peptally multiplex`."""

    labels: str | None = None
    """The labels of each sample in brackets, as in '[][Lys8,Arg10]' or '[Dimethyl0][Dimethyl8]'."""

    tracing: TracingSettings = Field(default_factory=TracingSettings)
    matching: MatchingSettings = Field(default_factory=MatchingSettings)
    decoys: DecoySettings = Field(default_factory=DecoySettings)


BY_COMMAND: dict[str, type[JobSettings]] = {
    "isobaric": IsobaricSettings,
    "swath": SwathSettings,
    "multiplex": MultiplexSettings,
    "quantify": QuantifySettings,
}
J = TypeVar("J", bound=JobSettings)


def paths(files: PathName | Sequence[PathName] | None) -> list[Path]:
    return [Path(files)] if isinstance(files, str | PathLike) else [*map(Path, files or [])]


def job_settings(
    model: type[J],
    config: PathName | None,
    overrides: Overrides | None,
    earlier: Mapping[str, object] | None = None,
    **arguments: object,
) -> J:
    """As `load_settings`, on top of the `earlier` settings of a folder, and those on the preset."""
    asked = {**dict(_flattened(earlier or {})), **_asked_for(config, overrides, arguments)}
    preset = (
        PROTEOME_DISCOVERER.model_dump() if asked.get("preset") == "proteome-discoverer" else {}
    )
    return _validated(model, {**dict(_flattened(preset)), **asked})


def load_settings(
    model: type[S], config: PathName | None, overrides: Overrides | None, **arguments: object
) -> S:
    """Arguments that are not None win over `overrides`, and those over the file `config`."""
    return _validated(model, _asked_for(config, overrides, arguments))


def _asked_for(
    config: PathName | None, overrides: Overrides | None, arguments: Mapping[str, object]
) -> dict[str, object]:
    return {
        **dict(_flattened(_read_toml(Path(config)) if config else {})),
        **dict(_flattened(_as_mapping(overrides))),
        **{name: value for name, value in _flattened(arguments) if value is not None},
    }


def _validated(model: type[S], flat: Mapping[str, object]) -> S:
    fields = dict(setting_fields(model))
    known = list(fields)
    problems = [_unknown(name, known) for name in flat if name not in known]
    nested: dict[str, Any] = {}
    for name in flat.keys() & known:
        *sections, leaf = name.split(".")
        section = nested
        for part in sections:
            section = section.setdefault(part, {})
        section[leaf] = _as_list(flat[name], fields[name].annotation)
    try:
        settings = model.model_validate(nested)
    except ValidationError as error:
        problems += [
            f"{'.'.join(map(str, fault['loc']))} is {fault['input']!r}. {fault['msg']}."
            for fault in error.errors()
        ]
    if problems:
        raise SettingsError("\n".join(problems))
    return settings


def setting_fields(model: type[Settings], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each setting's dotted name, with its pydantic field."""
    for name, field in model.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, Settings):
            yield from setting_fields(field.annotation, f"{prefix}{name}.")
        else:
            yield prefix + name, field


def _as_list(value: object, annotation: object) -> object:
    """One text for a setting that takes several values holds them all, separated by `;`."""
    if get_origin(annotation) is not tuple or not isinstance(value, str | PathLike | None):
        return value
    return [part.strip() for part in str(value or "").split(";") if part.strip()]


def _unknown(name: str, known: list[str]) -> str:
    by_leaf = [other for other in known if other.endswith(f".{name.rpartition('.')[2]}")]
    hint = f" Did you mean '{by_leaf[0]}'?" if by_leaf else did_you_mean(name, known)
    return f"There is no setting '{name}'.{hint or ' `peptally settings` lists them all.'}"


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, MAX_SHORT_FILE_BYTES).decode())
    except RecursionError:
        raise file_error(path, "its values are nested too deeply. Check the path.") from None
    except ValueError as error:
        raise file_error(path, f"this is not valid TOML: {error}.") from None


def _as_mapping(overrides: Overrides | None) -> Mapping[str, object]:
    if isinstance(overrides, Mapping):
        return overrides
    pairs = [overrides] if isinstance(overrides, str) else overrides or []
    if bad := [pair for pair in pairs if "=" not in pair]:
        raise SettingsError(f"--set takes key=value, but got '{bad[0]}'.")
    # Values stay text, which each setting then reads as its own type. No text unsets one.
    split = (pair.partition("=") for pair in pairs)
    return {key.strip(): value.strip() or None for key, _, value in split}


def _flattened(values: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
