"""The native commands."""

from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import peptally
from peptally.cli import stages
from peptally.cli.mix_ups import explaining_mix_ups
from peptally.cli.repeats import OnceOnly
from peptally.cli.stages import Threads
from peptally.errors import counted
from peptally.jobs.console import progress_bars
from peptally.openms import TOOLS

app = typer.Typer(
    help="Proteomics quantification, from spectra to protein ratios.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

Runs = Annotated[
    list[Path], typer.Argument(metavar="RUN", help="mzML or mzXML files, gzipped or not.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The results folder.")]
Ids = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="Search results: one file, or several."),
]
Design = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="Which sample is in which run and channel; may be repeated."),
]
Fasta = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="Map the peptides to this database; may be repeated."),
]
Compare = Annotated[
    list[str] | None,
    typer.Option(
        metavar="A/B",
        help="Two conditions, or (A+B)/C, (A/B)/(C/D), slope(COLUMN) or any; may be repeated. "
        "Default: each against the control or first.",
    ),
]
Adjust = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN", help="Adjust for this column of the design; may be repeated."),
]
MinFoldChange = Annotated[
    float | None, typer.Option(metavar="X", help="Test for changes beyond this one, as in 1.3.")
]
Preset = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="proteome-discoverer: that program's defaults and tables."),
]
Fdr = Annotated[
    str | None,
    typer.Option(metavar="RATE", help="False discovery rate at each level: 0.01 (default), or 1%."),
]
Xlsx = Annotated[bool, typer.Option("--xlsx", help="Also write the main tables as a workbook.")]
KeepGoing = Annotated[
    bool, typer.Option("--keep-going", help="Finish without the runs that fail, and flag them.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Let this Dask cluster read the runs.")
]
Config = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE.toml", help="A file of settings; of several, the later wins."),
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="One setting; see `peptally settings`."),
]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"peptally {peptally.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


@app.command(cls=OnceOnly)
def isobaric(
    runs: Runs,
    out: Out,
    ids: Ids = None,
    kit: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FILE",
            help="A kit such as tmt10plex, or a table of your own channels. Default: detected.",
        ),
    ] = None,
    correction: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="The certificate of the reagents' lot, or one per plex, named after it.",
        ),
    ] = None,
    fasta: Fasta = None,
    design: Design = None,
    compare: Compare = None,
    adjust: Adjust = None,
    min_fold_change: MinFoldChange = None,
    preset: Preset = None,
    fdr: Fdr = None,
    xlsx: Xlsx = False,
    threads: Threads = None,
    keep_going: KeepGoing = False,
    scheduler: Scheduler = None,
    config: Config = None,
    overrides: Set = None,
) -> None:
    """Quantify TMT or iTRAQ runs."""
    _run_job(peptally.run_isobaric, locals())


@app.command(cls=OnceOnly)
def swath(
    runs: Runs,
    library: Annotated[Path, typer.Option(metavar="FILE", help="The spectral library.")],
    out: Out,
    irt: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Spiked standards on the library's time scale. Used only for runs that cannot "
            "calibrate themselves.",
        ),
    ] = None,
    fasta: Fasta = None,
    design: Design = None,
    compare: Compare = None,
    adjust: Adjust = None,
    min_fold_change: MinFoldChange = None,
    preset: Preset = None,
    fdr: Fdr = None,
    xlsx: Xlsx = False,
    threads: Threads = None,
    memory: Annotated[
        str | None,
        typer.Option(
            metavar="SIZE",
            help="As in 8G; larger runs are kept on disk. Default: all that the machine allows.",
        ),
    ] = None,
    keep_going: KeepGoing = False,
    scheduler: Scheduler = None,
    config: Config = None,
    overrides: Set = None,
) -> None:
    """Search and quantify DIA runs with a spectral library."""
    _run_job(peptally.run_swath, locals())


@app.command(cls=OnceOnly)
def multiplex(
    runs: Annotated[
        list[Path],
        typer.Argument(
            metavar="RUN", help="mzML or mzXML files, or consensusXML files of multiplets."
        ),
    ],
    out: Out,
    ids: Ids = None,
    labels: Annotated[
        str | None,
        typer.Option(
            metavar="[..][..]",
            help='Brackets per channel, as in "[][Lys8,Arg10]" or "[Dimethyl0][Dimethyl4]".',
        ),
    ] = None,
    fasta: Fasta = None,
    design: Design = None,
    compare: Compare = None,
    adjust: Adjust = None,
    min_fold_change: MinFoldChange = None,
    preset: Preset = None,
    fdr: Fdr = None,
    xlsx: Xlsx = False,
    threads: Threads = None,
    keep_going: KeepGoing = False,
    scheduler: Scheduler = None,
    config: Config = None,
    overrides: Set = None,
) -> None:
    """Quantify SILAC, dimethyl or ICPL runs."""
    _run_job(peptally.run_multiplex, locals())


@app.command(cls=OnceOnly)
def quantify(
    table: Annotated[
        Path,
        typer.Argument(
            metavar="TABLE_OR_RESULTS_FOLDER", help="Another program's table, or earlier results."
        ),
    ],
    out: Out,
    design: Design = None,
    compare: Compare = None,
    adjust: Adjust = None,
    min_fold_change: MinFoldChange = None,
    preset: Preset = None,
    fasta: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="The database, for coverage and protein termini."),
    ] = None,
    proteins: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The protein export of a Proteome Discoverer table."),
    ] = None,
    fdr: Fdr = None,
    xlsx: Xlsx = False,
    threads: Threads = None,
    config: Config = None,
    overrides: Set = None,
) -> None:
    """Normalise and compare a table or earlier results."""
    _run_job(peptally.run_quantify, locals())


@app.command(cls=OnceOnly)
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")],
    xlsx: Xlsx = False,
) -> None:
    """Write the report of earlier results anew."""
    print(f"Report: {peptally.run_report(folder, xlsx=xlsx)}")


@app.command(cls=OnceOnly)
def check(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="Runs, search results, library, design and so on."),
    ],
) -> None:
    """Say what files hold, and whether they fit together."""
    from peptally.jobs.check.command import check_files
    from peptally.jobs.inputs import paths

    with progress_bars():
        check_files(paths(files))
    print("No problem was found.")


class Job(StrEnum):
    ISOBARIC = "isobaric"
    SWATH = "swath"
    MULTIPLEX = "multiplex"
    QUANTIFY = "quantify"


class Study(StrEnum):
    ISOBARIC = "isobaric"
    SWATH = "swath"
    MULTIPLEX = "multiplex"


@app.command(cls=OnceOnly)
def demo(
    study: Annotated[Study, typer.Argument(help="The kind of study.")] = Study.ISOBARIC,
    out: Out = Path("peptally-demo"),
) -> None:
    """Analyse a generated study with known ratios."""
    from peptally.jobs.demo import DEMOS

    with progress_bars():
        results, ratios = DEMOS[study](out)
    print(f"\n{'proteins':>9}{'true ratio':>12}{'measured':>10}")
    for proteins, true, measured in ratios.iter_rows():
        print(f"{proteins:>9}{true:>12.2f}{measured:>10.2f}")
    _summarise(results)


@app.command(cls=OnceOnly)
def settings(
    command: Annotated[Job, typer.Argument(help="Whose settings.")] = Job.ISOBARIC,
) -> None:
    """List the settings for --set and --config, as TOML."""
    from peptally.jobs.settings.reference import as_toml

    print(as_toml(command))


def _run_job(job: Callable[..., "peptally.Results"], options: dict[str, Any]) -> None:
    """Each option is the job's argument of the same name, and `overrides` is its `set`."""
    # A switch that is not given must leave the say to --set and --config.
    given = {name: value for name, value in options.items() if value is not False and value != []}
    with progress_bars(), explaining_mix_ups(options):
        results = job(set=given.pop("overrides", None), **given)
    _summarise(results)


def _summarise(results: "peptally.Results") -> None:
    from peptally.jobs.results import distinct_precursors

    tables = {"PSM": results.psms, "peptide": results.peptides, "protein": results.proteins}
    counts = [counted(table.height, name) for name, table in tables.items() if table is not None]
    if (precursors := distinct_precursors(results)) is not None:
        counts.insert(0, counted(precursors, "precursor"))
    for sentences in results.summary:
        print(sentences)
    print(f"\nWrote {', '.join(counts)} to {results.folder} (warnings: {len(results.warnings)}).")
    print(f"Report: {Path(results.folder or '', 'report.html')}")


app.add_typer(stages.app, name="stage")

# `main` runs these by itself. They are registered so that --help lists them.
for _name, _summary in TOOLS.items():
    app.command(_name, help=_summary, short_help=_summary)(lambda: None)
