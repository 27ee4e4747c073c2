"""The figures of quality that every kind of study has."""

from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

from peptally.arrays import Floats, Ints
from peptally.report import figures as fig
from peptally.report.figures import Figure, Json
from peptally.report.study import Scores, Study, centred

# The counts of `run.json` that are shown, in order.
_STEPS = (
    *(
        "spectra read",
        "spectra searched",
        "table rows used",
        "PSMs read",
        "PSMs accepted",
        "precursors accepted",
    ),
    *("precursors accepted in their run", "precursors quantified", "peptides accepted"),
    *("protein groups accepted", "protein groups quantified"),
)
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x", "cross", "star", "hexagon")
_MOST_CORRELATED = 250
_MOST_NAMED = 18


def quality_figures(study: Study) -> Iterator[Figure]:
    yield _rows_kept(study.record["counts"])
    if study.scores and study.scores.table.height:
        yield _scores(study.scores)
    if not study.is_quantified:
        return
    yield _missing(study)
    yield _abundances(study, study.raw_proteins, "before")
    yield _abundances(study, study.proteins, "after")
    yield from _variation(study)
    if study.samples.height > 1 and len(study.proteins) > 2:
        yield _correlation(study)
    yield from _components(study)


def _rows_kept(counts: dict[str, int]) -> Figure:
    steps = [step for step in _STEPS if step in counts]
    values = [counts[step] for step in steps]
    bars = {"type": "bar", "orientation": "h", "x": values, "y": [*range(len(steps))]}
    labels = {"text": [f"{value:,}" for value in values], "hoverinfo": "skip", "textangle": 0}
    names = {"tickvals": bars["y"], "ticktext": steps, "showgrid": False}
    return Figure(
        "Rows kept at each step",
        "Accepted means within the false discovery rate.",
        [bars | labels | {"marker": {"color": fig.colour(0)}}],
        fig.axis("Number"),
        fig.axis("Step", autorange="reversed", **names),
    )


def _scores(scores: Scores) -> Figure:
    values, decoy = (scores.table[name].to_numpy() for name in ("score", "decoy"))
    low, high = np.quantile(values, [0.001, 0.995])
    edges = np.linspace(low, max(high, low + 1e-6), 61)
    kinds = [("targets", ~decoy, fig.colour(0)), ("decoys", decoy, fig.colour(5))]
    return Figure(
        "Target and decoy scores",
        "Decoys are known to be false. They should match the low-scoring targets, and be absent "
        "from the high-scoring ones." if decoy.any() else "No decoy is among the hits.",
        [
            fig.histogram(values[own], edges, name=name, marker={"color": colour}, opacity=0.7)
            for name, own, colour in kinds
            if own.any()
        ],
        fig.axis(scores.name),
        fig.axis("Identifications"),
        {"barmode": "overlay", "bargap": 0},
    )  # fmt: skip


def _by_group(study: Study, trace: Callable[[Ints], Json]) -> list[Json]:
    """A trace for the samples of each condition, in its colour."""
    groups = study.samples.with_row_index("place").partition_by("group", maintain_order=True)
    traces = [trace(group["place"].to_numpy()) for group in groups]
    for number, (own, group) in enumerate(zip(traces, groups, strict=True)):
        own["name"] = fig.plain(group["group"][0])
        own.setdefault("marker", {})["color"] = fig.colour(number)
    return traces


def _sample_axis(study: Study) -> Json:
    return fig.named_axis("Sample", study.samples["sample"])


def _abundances(study: Study, logs: Floats, when: str) -> Figure:
    return Figure(
        f"Abundances {when} normalisation",
        "Boxes hold the middle half of the proteins, whiskers 90%. "
        + ("Offsets show unequal loading." if when == "before" else "They should line up."),
        _by_group(study, lambda own: fig.boxes(own.tolist(), logs[:, own].T)),
        _sample_axis(study),
        fig.axis("log2 protein abundance"),
    )


def _missing(study: Study) -> Figure:
    missing = np.isnan(study.raw_proteins)
    share = 100 * missing[~missing.all(axis=1)].mean(axis=0)
    names = study.samples["sample"]
    return Figure(
        "Missing values",
        "Of the proteins that have a value anywhere, before any imputation."
        if share.any()
        else "No value is missing.",
        _by_group(study, lambda own: fig.per_item("bar", own.tolist(), share[own], names[own])),
        _sample_axis(study),
        fig.axis("Proteins missing (%)", range=[0, max(5.0, 1.1 * float(share.max()))]),
    )


def _variation(study: Study) -> Iterator[Figure]:
    grouped = study.tables.get("proteins_grouped", pl.DataFrame())
    groups = study.samples["group"].unique(maintain_order=True).to_list()
    columns = {
        number: grouped.get_column(f"cv: {name}", default=None)
        for number, name in enumerate(groups)
    }
    known = {n: cv for n, cv in columns.items() if cv is not None and cv.count()}
    if known:
        yield Figure(
            "Variation among replicates",
            "Each protein's coefficient of variation. Boxes hold the middle half, whiskers 90%.",
            [
                fig.boxes(
                    [place], [cv.cast(pl.Float64).to_numpy()], marker={"color": fig.colour(n)}
                )
                for place, (n, cv) in enumerate(known.items())
            ],
            fig.named_axis("Condition", [groups[number] for number in known]),
            fig.axis("CV (%)", rangemode="tozero"),
            {"showlegend": False},
        )


def _correlation(study: Study) -> Figure:
    shown = np.arange(0, study.samples.height, -(-study.samples.height // _MOST_CORRELATED))
    logs, names = study.proteins[:, shown], study.samples["sample"][shown].to_list()
    present = (~np.isnan(logs)).astype(np.float64)
    x = np.nan_to_num(centred(logs.T).T).astype(np.float64)
    with np.errstate(divide="ignore", invalid="ignore"):
        shared, sums = present.T @ present, x.T @ present
        spread = (x * x).T @ present - sums**2 / shared
        r = (x.T @ x - sums * sums.T / shared) / np.sqrt(spread * spread.T)
    np.fill_diagonal(r, np.nan)
    some = f" Only {len(shown)} samples are shown." * (len(shown) < study.samples.height)
    return Figure(
        "Correlation of samples",
        f"Of log abundances. Replicates should form bright blocks along the diagonal.{some}",
        [fig.heatmap(r, names, names, "Pearson's r")],
        fig.named_axis("Sample", names),
        fig.named_axis("Sample", names, autorange="reversed", tickangle=0),
    )


def _components(study: Study) -> Iterator[Figure]:
    logs, samples = study.proteins, study.samples
    x = np.nan_to_num(centred(logs[(~np.isnan(logs)).mean(axis=1) >= 0.7])).astype(np.float64)
    if min(x.shape) < 3 or not x.any():
        return
    # Both products have the same eigenvalues, and the smaller is far quicker to solve.
    is_wide = x.shape[1] > x.shape[0]
    product = x @ x.T if is_wide else x.T @ x
    variance, vectors = (values[..., ::-1] for values in np.linalg.eigh(product))
    points = x.T @ vectors[:, :2] if is_wide else vectors[:, :2] * np.sqrt(variance[:2].clip(0))
    points *= np.where(points[0] > 0, -1, 1)  # the sign is arbitrary, and must not vary
    plexes = study.plexes
    is_named = samples["group"].n_unique() == 1 and samples.height <= _MOST_NAMED

    def symbol(plex: str) -> str:
        return _SYMBOLS[plexes.index(plex) % len(_SYMBOLS)] if plexes else _SYMBOLS[0]

    def of_group(own: Ints) -> Json:
        rows = samples[own].select("sample", "plex").rows()
        names = [fig.plain(f"{name}, plex {plex}" if plexes else name) for name, plex in rows]
        xy = dict(zip("xy", fig.numbers(points[own].T), strict=True))
        marker = {"size": 10, "opacity": 0.85, "symbol": [symbol(plex) for _, plex in rows]}
        trace = {"type": "scatter", "mode": "markers", **xy, "marker": marker}
        if is_named:
            trace |= {"mode": "markers+text", "textposition": "top center", "cliponaxis": False}
            trace["text"] = [*map(fig.plain, fig.shortened(samples["sample"]))]
        return trace | {"hovertext": names, "hoverinfo": "text"}

    traces = _by_group(study, of_group)
    traces += [
        {"type": "scatter", "mode": "markers", "x": [None], "y": [None]}
        | {"name": fig.plain(f"plex {plex}"), "marker": {"symbol": symbol(plex), "color": "#666"}}
        for plex in plexes * (len(plexes) <= len(_SYMBOLS))
    ]
    shares = 100 * variance[:2] / variance.sum()
    yield Figure(
        "Principal components",
        f"From the {len(x):,} proteins that most samples have. Samples should group by condition"
        + (" (colour), not by plex (shape)." if plexes else "."),
        traces,
        fig.axis(f"PC1 ({shares[0]:.0f}% of the variance)"),
        fig.axis(f"PC2 ({shares[1]:.0f}%)"),
    )
