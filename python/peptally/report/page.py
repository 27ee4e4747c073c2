"""The report: one page that holds all that it needs."""

import json
from importlib.util import find_spec
from pathlib import Path

import jinja2

from peptally.report.figures import DARK_LEVEL, LEVEL_COLOURS
from peptally.report.methods import methods_paragraph
from peptally.report.proteins import MOST_COMPARISONS, packed_proteins
from peptally.report.quality import quality_figures
from peptally.report.run_quality import run_figures
from peptally.report.study import Study
from peptally.report.summary import summaries

_ASSETS = Path(__file__).with_name("assets")
_LARGEST_PAGE = 23_000_000  # bytes; mail servers commonly take 25 MB
_KINDS = {
    "isobaric": "Isobaric labelling",
    "swath": "Data-independent acquisition",
    "multiplex": "Stable-isotope labelling in MS1",
    "search": "Identifications",
    "table": "Quantities from a table",
}


def write_page(path: Path, study: Study) -> None:
    figures = [*quality_figures(study), *run_figures(study)]
    plots, library = _json([figure.plot() for figure in figures]), _plotly()
    data = None
    if study.is_quantified:
        data = packed_proteins(study, _LARGEST_PAGE - len(library) - len(plots))
    thresholds = study.record["settings"]["comparisons"]["thresholds"]
    style = {"levelColours": LEVEL_COLOURS, "darkLevel": DARK_LEVEL, "thresholds": thresholds}
    # What shows that the experiment has failed comes first.
    warnings = dict.fromkeys([*study.record.get("diagnosis", ()), *study.record["warnings"]])
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_ASSETS), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = environment.get_template("page.html").generate(
        kind=_KINDS[study.kind],
        record=study.record,
        counts=_counts(study),
        warnings=list(warnings),
        changes=summaries(study),
        most_comparisons=MOST_COMPARISONS,
        figures=figures,
        methods=methods_paragraph(study),
        settings=_flat({**study.record["settings"], "cluster": {}}),  # no business of a reader
        samples=study.design.rows.drop("line", "file"),
        blocks=data.blocks if data else {},
        facts=_json({**data.facts, **style}) if data else None,
        plots=plots,
        library=library,
        assets={
            name: (_ASSETS / name).read_text("utf-8")
            for name in ("page.css", "plots.js", "proteins.js")
        },
    )
    with path.open("w", encoding="utf-8", errors="replace", newline="\n") as file:
        file.writelines(page)


def _plotly() -> str:
    """Importing the package would take longer than writing the page."""
    found = find_spec("plotly")
    assert found
    assert found.origin
    return (Path(found.origin).parent / "package_data/plotly.min.js").read_text("utf-8")


def _json(value: object) -> str:
    """Without `<`, nothing in it can end its script element."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False, ensure_ascii=False)
    return text.replace("<", "\\u003c")


def _counts(study: Study) -> dict[str, int]:
    counts = {"runs": len(study.runs), "samples": study.samples.height}
    tables = study.tables
    if "psms" in tables:
        counts["PSMs" if "proteins" in tables else "spectra"] = tables["psms"].height
    if study.precursors:
        counts["precursors"] = study.precursors.distinct
    elif "precursors" in tables:
        counts["precursors"] = tables["precursors"].n_unique(["peptide", "charge"])
    counts["peptides"] = tables["peptides"].height if "peptides" in tables else 0
    counts["protein groups"] = tables["proteins"].height if "proteins" in tables else 0
    return {name.removesuffix("s" * (n == 1)): n for name, n in counts.items() if n}


def _flat(settings: dict[str, object], prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for name, value in settings.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = (
                "unset" if value is None else json.dumps(value, ensure_ascii=False)
            )
    return flat
