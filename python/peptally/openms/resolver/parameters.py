"""The parameters of `peptally MultiplexResolver`."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, create_model

from peptally.chem.labels import LABELS, LabelScheme
from peptally.errors import SettingsError
from peptally.model.settings import Settings
from peptally.openms.command.parameters import File, Mount
from peptally.openms.command.tool import Tool, Values
from peptally.openms.resolver.settings import BookkeepingSettings, ResolverSettings


class ResolverFiles(Settings):
    multiplets: Annotated[Path, File("input", ("consensusXML",))]
    """The multiplets, with peptides mapped to their features."""

    in_blacklist: Annotated[Path, File("input", ("mzML",))] | None = None
    """The peaks that feature detection has claimed. A dummy feature that falls on one, with one of
    its first three isotopes, gets the intensity NaN in place of 0."""

    out: Annotated[Path, File("output", ("consensusXML",))]
    """Where to write the multiplets that agree with their peptides, each made complete."""

    out_conflicts: Annotated[Path, File("output", ("consensusXML",))] | None = None
    """Where to write the others, and those without a peptide."""


class Labelling(Settings):
    labels: str = "[][Lys8,Arg10]"
    """Each sample's labels in a pair of brackets, which is empty for an unlabelled sample:
    [][Lys4,Arg6][Lys8,Arg10], [Dimethyl0][Dimethyl6], [ICPL0][ICPL4], [][Leu3], or masses in Da,
    as in [0][6.02]."""


def _mass_section() -> type[Settings]:
    fields: dict[str, Any] = {
        name: (float, Field(label.mass, ge=0, description=f"What {label.modification} adds."))
        for name, label in LABELS.items()
    }
    return create_model("Masses", __base__=Settings, **fields)


FILES = Mount(ResolverFiles, renamed={"multiplets": "in"})

LABELLING = Mount(Labelling, "algorithm")

ALGORITHM = Mount(
    ResolverSettings,
    "algorithm",
    "How multiplets are checked and completed.",
    defaults={"label_sites": "patterns"},
)

MASSES = Mount(
    _mass_section(), "labels", "The masses of the named labels, in Da.", advanced=tuple(LABELS)
)

BOOKKEEPING = Mount(
    BookkeepingSettings,
    "output",
    "Indices, IDs and counts in the output files.",
    defaults={
        "map_index": "hit",
        "feature_id": "dropped",
        "dummy_ids": "zero",
        "conflict_sizes": "input",
    },
    advanced=tuple(BookkeepingSettings.model_fields),
)


def _checked_scheme(scheme: LabelScheme) -> LabelScheme:
    """With the unlabelled partner that a lone sample of labelled amino acids implies."""
    if len(scheme.samples) == 1 and scheme.family in ("SILAC", "Leu"):
        scheme = LabelScheme(((), *scheme.samples))
    if any(len({one.sites for one in sample}) < len(sample) for sample in scheme.samples):
        raise SettingsError(
            f"In {scheme}, a sample has several labels that compete for the same sites. Write one "
            "pair of brackets per sample."
        )
    kinds = {frozenset((one.sites, one.mass) for one in own if one.mass) for own in scheme.samples}
    if len(kinds) < len(scheme.samples):
        raise SettingsError(
            f"In {scheme}, two samples have labels of the same mass, and cannot be told apart."
        )
    return scheme


def _scheme(values: Values) -> LabelScheme:
    return _checked_scheme(LabelScheme.parse(values[LABELLING].labels, values[MASSES].model_dump()))


def _check_labels(values: Values) -> str | None:
    try:
        _scheme(values)
    except SettingsError as error:
        return f"-algorithm:labels: {error}"
    return None


def _run(values: Values) -> None:
    from peptally.interrupts import Workers
    from peptally.openms.formats.consensusxml_editing import ConsensusDocument

    files = values[FILES]
    with Workers(1) as beside:
        document = beside.submit(ConsensusDocument, files.multiplets)
        from peptally.openms.resolver.workflow import resolve_file

        resolution = resolve_file(
            files.multiplets, files.in_blacklist, _scheme(values), values[ALGORITHM]
        )
    resolution.write(document.result(), files.out, files.out_conflicts, values[BOOKKEEPING])


TOOL = Tool(
    "MultiplexResolver",
    [FILES, LABELLING, ALGORITHM, MASSES, BOOKKEEPING],
    run=_run,
    checks=[_check_labels],
    aliases={"algorithm:max_nr_labelled_aas": "algorithm:missed_cleavages"},
)
