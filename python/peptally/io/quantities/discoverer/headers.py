"""What Proteome Discoverer's abundance headers say: the kind of value, the sample, the design.

They come as `Abundance: F1: 127N, Sample, A`, without punctuation, or with dots for spaces.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import polars as pl

from peptally import journal
from peptally.chem.kits import plain_label
from peptally.io.design.labels import WEIGHTS
from peptally.model.design import DESIGN_SCHEMA, Design

KINDS = ("raw", "normalised", "scaled", "grouped")  # in order of preference

_GAP = r"[\W_]+"
_BEFORE_LABEL = r"\)?(?::\s*|[\s._]+)"
# The file ID may be hidden. Then a colon or a channel shows that the header is of this program.
_SAMPLE = r"((?:F\d+|1[1-3]\d[NC]?D?|Light|Medium|Heavy)(?![a-z0-9]).*|(?<=: )\S.*)"
_GROUPED = rf"Abundances{_GAP}Grouped"
_SPREAD = rf"{_GAP}(?:CV|Standard{_GAP}Error)(?:\W*%\]|{_GAP}in{_GAP}Percent)?"
_HEADERS = {
    "raw": rf"(?:Abundances?|Area){_BEFORE_LABEL}{_SAMPLE}",
    "normalised": rf"Abundances?{_GAP}Normali[sz]ed{_BEFORE_LABEL}{_SAMPLE}",
    "scaled": rf"Abundances?{_GAP}Scaled{_BEFORE_LABEL}{_SAMPLE}",
    "grouped": rf"{_GROUPED}(?!{_SPREAD}\b|(?:\) |[\s._]+)Count\b){_BEFORE_LABEL}(.+)",
    "spread": rf"{_GROUPED}{_SPREAD}{_BEFORE_LABEL}(.+)",
    "reporter": rf"(?:Abundance{_BEFORE_LABEL}|X)?(1[1-3]\d[ _]?[NC]?D?)",
}
_RATIO = re.compile(r"(?i)Abundance Ratio[^:]*: \((.+)\) / \((.+)\)")
_ROLES = {
    "sample": "sample",
    "standard": "sample",
    "control": "control",
    "bridge": "bridge",
    "blank": "empty",
}
_NOT_STATED = re.compile(r"(?i)n[/. ]?a|")


@dataclass(frozen=True)
class Column:
    """One sample's abundances."""

    header: str
    label: str
    run: str  # the file ID
    channel: str | None = None
    name: str | None = None  # a sample name that stands in place of the channel
    role: str = "sample"
    factors: tuple[str, ...] = ()


def labels_of(headers: Iterable[str], kind: str) -> dict[str, str]:
    """The label of each header of one kind."""
    matches = (re.fullmatch(_HEADERS[kind], header, re.IGNORECASE) for header in headers)
    return {match[0]: match[1] for match in matches if match}


def abundance_columns(
    headers: Sequence[str], named: Sequence[str] = ()
) -> tuple[str, list[Column]] | None:
    """The least processed kind of abundance that a table holds, and its columns.

    A kind comes first if the headers that a design has `named` are of it.
    """
    for kind in sorted(KINDS, key=lambda kind: not labels_of(named, kind)):
        if not (labels := labels_of(headers, kind)):
            continue
        if kind == "grouped":
            return kind, [Column(h, text, text, factors=(text,)) for h, text in labels.items()]
        files = Counter(_parts(label)[0].upper() for label in labels.values())
        return kind, [_column(header, label, files) for header, label in labels.items()]
    return None


def channel_of(text: str) -> str | None:
    return text.casefold() if text.casefold() in WEIGHTS else plain_label(text)


def _parts(label: str) -> list[str]:
    """The file first. Where that is hidden, channels are of one file and a name is its own."""
    if not re.match(r"(?i)F\d+(?![a-z0-9])", label):
        first = re.split(r"[\s.,:]", label)[0]
        return (
            _parts(f"F1: {label}" if ", " in label else f"F1 {label}")
            if channel_of(first)
            else label.split(", ")
        )
    if re.match(r"(?i)F\d+:", label) or ", " in label:
        return re.split(r"(?<=\d):\s*|,\s+", label)
    return re.split(r"[\s.]+", re.sub(r"(?i)^(F\d+)_", r"\1 ", label).strip(" ."))


def _column(header: str, label: str, files: Counter[str]) -> Column:
    run, *parts = _parts(label)
    multiplexed = files[run.upper()] > 1
    run = re.sub(r"^f(?=\d+$)", "F", run)
    typed = [at for at, part in enumerate(parts) if part.casefold() in _ROLES and at >= multiplexed]
    at = typed[0] if typed else int(multiplexed)
    role = _ROLES[parts[at].casefold()] if typed else "sample"
    tag = " ".join(parts[:at])
    known = channel_of(tag)
    name = None if known or _NOT_STATED.fullmatch(tag) else tag
    channel = known or (name if multiplexed else None)
    return Column(header, label, run, channel, name, role, tuple(parts[at + bool(typed) :]))


def implied_design(source: str, columns: Sequence[Column], headers: Sequence[str]) -> Design:
    """A sample per column. The channels of one file are a plex."""
    names = Counter(column.name for column in columns)
    conditions = _conditions(columns, _group_labels(headers))
    rows = []
    for column, condition in zip(columns, conditions, strict=True):
        by_place = f"{column.run}_{column.channel}" if column.channel else column.run
        sample = column.name if column.name and names[column.name] == 1 else by_place
        rows.append(
            {
                "file": column.run,
                "run": column.run,
                "channel": column.channel,
                "sample": None if column.role == "empty" else sample,
                "condition": condition,
                "replicate": sample,
                "plex": column.run,
                "role": column.role,
            }
        )
    return Design(pl.DataFrame(rows, schema=DESIGN_SCHEMA), source)


def _group_labels(headers: Sequence[str]) -> set[str]:
    grouped = {
        label for kind in ("grouped", "spread") for label in labels_of(headers, kind).values()
    }
    ratios = filter(None, map(_RATIO.fullmatch, headers))
    return grouped or {side for ratio in ratios for side in ratio.groups()}


def _conditions(columns: Sequence[Column], groups: set[str]) -> list[str | None]:
    """The groups that the export itself formed; else the study factors that vary."""
    grouped = [_group_of(column, groups) for column in columns]
    # Each file's channels may be groups of their own, as in (F2, Heavy) / (F2, Light).
    runs = {column.run for column in columns}
    by_file = (
        all(grouped)
        and 1 < len(runs) < len(columns)
        and all(
            re.search(rf"(?i)(?<![a-z0-9]){re.escape(column.run)}(?![a-z0-9])", group or "")
            for column, group in zip(columns, grouped, strict=True)
        )
    )
    if all(grouped) and not by_file:
        return grouped
    factors = [column.factors for column in columns]
    if len(set(map(len, factors))) == 1:
        varying = [values for values in zip(*factors, strict=True) if len(set(values)) > 1]
        factors = list(zip(*varying, strict=True)) or factors
    stated = [", ".join(values) for values in factors]
    if by_file and len(set(stated)) == 1:
        return _by_label(columns)
    if all(map(_NOT_STATED.fullmatch, stated)):
        return [None] * len(columns)
    return [condition or "n/a" for condition in stated]


def _by_label(columns: Sequence[Column]) -> list[str | None]:
    """Files of light and heavy are replicates; their sample types show if labels were swapped.

    Nothing says that an isobaric channel holds the same condition in each file.
    """
    if not all(column.channel in WEIGHTS for column in columns):
        journal.note("The export does not say which samples are alike. To compare, add --design.")
        return [None] * len(columns)
    controls = {column.channel for column in columns if column.role == "control"}
    return [
        (column.role if len(controls) > 1 else column.channel or "").title() for column in columns
    ]


def _group_of(column: Column, groups: set[str]) -> str | None:
    """The group with the most factors that are all the sample's, if there is just one."""
    if len(column.factors) == 1 and column.factors[0] in groups:
        return column.factors[0]
    own = [column.run, column.channel or "", *column.factors]
    punctuated = ":" in column.label
    fitting = {}
    for group in groups:
        parts = re.split(r"(?<=\d):\s*|,\s+" if punctuated else r"[\s.]+", group.strip(" ."))
        if not Counter(map(str.casefold, parts)) - Counter(map(str.casefold, own)):
            fitting[group] = len(parts)
    best = [group for group, size in fitting.items() if size == max(fitting.values())]
    return best[0] if len(best) == 1 else None
