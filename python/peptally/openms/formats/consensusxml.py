"""Writing consensusXML 1.7."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl

from peptally.arrays import Mask
from peptally.io.files import atomic_output
from peptally.io.prefetch import prefetched
from peptally.io.text.xml_text import attributes
from peptally.openms.formats.consensus import ConsensusMap
from peptally.openms.formats.consensusxml_identifications import (
    psm_elements,
    run_lines,
    unassigned_lines,
)
from peptally.openms.formats.xml_parts import history_lines, opening, user_param, user_params

_ELEMENTS_PER_SLICE = 60_000  # a few megabytes of text
_PSM = "PeptideIdentification"
_ELEMENT = "\t\t\t\t<element map="


def write_consensusxml(path: Path, consensus: ConsensusMap) -> None:
    with atomic_output(path) as scratch, scratch.open("wb", buffering=0) as out:
        _write_lines(pl.DataFrame({"text": list(_header(consensus))}), out)
        if run := consensus.identified:
            for text in chain(run_lines(run), unassigned_lines(run)):
                _write_lines(text.to_frame(), out)
        _write_lines(pl.DataFrame({"text": list(_map_list(consensus))}), out)
        for lines in prefetched(_feature_lines(consensus, *part) for part in _slices(consensus)):
            _write_lines(lines, out)
        _write_lines(pl.DataFrame({"text": ["\t</consensusElementList>", "</consensusXML>"]}), out)


def _write_lines(lines: pl.DataFrame, out: BinaryIO) -> None:
    """The columns are joined by quotation marks, so the CSV writer formats attribute values."""
    lines.write_csv(out, include_header=False, separator='"', quote_char="'", quote_style="never")


def _header(consensus: ConsensusMap) -> Iterator[str]:
    own = attributes(id=f"cm_{consensus.id}", experiment_type=consensus.experiment_type)
    yield from opening(f'consensusXML version="1.7"{own}', "ConsensusXML_1_7")
    yield from user_params(consensus.values, "\t")
    for step in consensus.history:
        yield from history_lines(step)


def _map_list(consensus: ConsensusMap) -> Iterator[str]:
    yield f'\t<mapList count="{len(consensus.columns)}">'
    for number, column in enumerate(consensus.columns):
        described = attributes(id=number, name=column.file, label=column.label, size=column.size)
        yield f"\t\t<map{described}>"
        yield from user_params(column.values, "\t\t\t")
        yield "\t\t</map>"
    yield "\t</mapList>"
    yield "\t<consensusElementList>"


def _slices(consensus: ConsensusMap) -> Iterator[tuple[int, int]]:
    features = consensus.features.height
    length = max(1, _ELEMENTS_PER_SLICE * features // max(1, consensus.elements.height))
    return ((start, length) for start in range(0, features, length))


def _feature_lines(consensus: ConsensusMap, start: int, length: int) -> pl.DataFrame:
    """A row per element. The first of a feature carries its opening, and the last its closing."""
    first, end = (bisect_left(consensus.elements["feature"], at) for at in (start, start + length))
    elements = consensus.elements.slice(first, end - first)
    features = consensus.features.slice(start, length)
    values = consensus.feature_values.slice(start, length)
    owner = elements["feature"].to_numpy().astype(np.int64) - start
    is_first, is_last = np.diff(owner, prepend=-1) > 0, np.diff(owner, append=length) > 0
    assert is_first.sum() == features.height, "every feature has an element"

    def around(texts: pl.Series, where: Mask, otherwise: str) -> pl.Series:
        return texts.append(pl.Series([otherwise]))[np.where(where, owner, features.height)]

    psms = _psm_texts(consensus, start, features.height)
    closings = values.select(row=features["id"], text=_closing(psms, values.schema))["text"]
    return elements.select(
        around(features.select(text=_opening())["text"], is_first, _ELEMENT).alias("before"),
        *("map", _key("id"), "id", _key("rt"), "rt", _key("mz"), "mz", _key("it"), "intensity"),
        around(closings, is_last, "/>").alias("after"),
    )


def _psm_texts(consensus: ConsensusMap, start: int, length: int) -> pl.Series:
    texts = pl.repeat(None, length, dtype=pl.String, eager=True)
    if not (run := consensus.identified):
        return texts
    psms = run.psms.filter(pl.col("feature").is_between(start, start + length, closed="left"))
    return texts.scatter(psms["feature"] - start, psm_elements(run, psms, _PSM, 3))


def _key(name: str) -> pl.Expr:
    return pl.lit(f" {name}=").alias(f"{name}=")


def _opening() -> pl.Expr:
    return pl.format(
        '\t\t<consensusElement id="e_{}" quality="{}" charge="{}">\n'
        '\t\t\t<centroid rt="{}" mz="{}" it="{}"/>\n'
        "\t\t\t<groupedElementList>\n" + _ELEMENT,
        *("id", "quality", "charge", "rt", "mz", "intensity"),
    )


def _closing(psms: pl.Series, values: pl.Schema) -> pl.Expr:
    return pl.concat_str(
        pl.lit("/>\n\t\t\t</groupedElementList>\n"),
        pl.lit(psms),
        *(_user_param_column(name, dtype) for name, dtype in values.items()),
        pl.lit("\t\t</consensusElement>"),
        ignore_nulls=True,
    )


def _user_param_column(name: str, dtype: pl.DataType) -> pl.Expr:
    kind = "int" if dtype.is_integer() else "float" if dtype.is_float() else "string"
    return user_param(kind, name, pl.col(name), 3, is_number=dtype.is_numeric())
